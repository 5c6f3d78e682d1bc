"""The memory of the arrays that a model or a prior holds, whoever wrote it."""

import gc
import types

import numpy as np

_SHARED = type, types.ModuleType, types.CodeType, types.FrameType
_PLAIN = {str, int, float, bool, bytes, type(None)}
# Past this many, the objects are a library's or the caller's, and no longer the model's own.
_MOST_OBJECTS = 200_000


def held_bytes(*owners: object) -> int:
    """Return the bytes of the NumPy arrays that these objects refer to, each counted once."""
    pending, seen, total = list(owners), set(map(id, owners)), 0
    inner: list[object]
    for held in pending:
        if isinstance(held, np.ndarray):
            total += held.nbytes if held.flags.owndata else 0
            inner = [held.base]
        elif isinstance(held, types.FunctionType):  # What it closes over, and not its module.
            inner = [held.__closure__]
        else:
            inner = gc.get_referents(held) if len(pending) < _MOST_OBJECTS else []
        for one in inner:
            if not (type(one) in _PLAIN or id(one) in seen or isinstance(one, _SHARED)):
                seen.add(id(one))
                pending.append(one)
    return total
