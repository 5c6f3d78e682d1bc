"""Rows of numbers that compiled loops keep in vector registers: 32 of them, or a strip of 8.

Numba cannot tell that two arrays do not overlap, so it writes every partial sum back to memory.
With these types a sparse product with a block runs several times faster. LLVM splits them into
whatever registers the processor has.
"""

import importlib
from typing import Any

LANES = 32
STRIP = 8


class _Operation:
    """Stands for a function of `intrinsics`, which needs Numba, until a loop is compiled."""

    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        operation = vars(importlib.import_module("oed.linalg.intrinsics"))[self._name]
        cpu_target.typing_context.refresh()
        return cpu_target.typing_context.resolve_value_type(operation)


zeros: Any = _Operation("zeros")
load: Any = _Operation("load")
zero_strip: Any = _Operation("zero_strip")
load_strip: Any = _Operation("load_strip")
store: Any = _Operation("store")
add_scaled: Any = _Operation("add_scaled")
dot: Any = _Operation("dot")
