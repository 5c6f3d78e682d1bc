"""Saved states: nested plain data in a versioned `.npz` file that never holds a pickle."""

import json
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from oed.core.errors import InputError
from oed.files.atomic import atomic_path
from oed.files.store.result_json import check_version


class DamagedFileError(InputError):
    """A stored file is cut short or corrupt."""


def save_state(path: str | Path, kind: str, version: int, data: Any) -> None:
    """Write numbers, text, None, arrays, and lists and dicts of them, atomically.

    Args:
        kind: What the file holds, such as "checkpoint". `load_state` asks for the same.
        version: The version of that kind's layout.
    """
    arrays: dict[str, Any] = {}
    header = json.dumps({"kind": kind, "version": version, "data": _pack(data, arrays)})
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=np.frombuffer(header.encode(), dtype=np.uint8), **arrays)


def load_state(path: str | Path, kind: str, version: int) -> Any:
    """Return the data of `save_state`, with lists in place of tuples."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(_read_array(archive, "header").tobytes())
            if header["kind"] != kind:
                raise InputError(f"{path} holds a saved {header['kind']}. Give a saved {kind}.")
            check_version(path, header["version"], version)
            return _unpack(header["data"], archive)
    except InputError:
        raise
    except (
        *(OSError, EOFError, ValueError, TypeError, KeyError, RuntimeError),
        *(zipfile.BadZipFile, zlib.error),
    ) as error:
        raise DamagedFileError(
            f"{path} is damaged, or is not a saved {kind} ({error}). "
            "Use another copy, or make it again."
        ) from error


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(f"{name}.npy") as member:
        try:
            array = np.lib.format.read_array(member, allow_pickle=False)
        except (MemoryError, SyntaxError, TokenError, OverflowError):
            # The array's header is parsed before its checksum is reached.
            if archive.testzip() is None:
                raise
            raise ValueError("a checksum is wrong") from None
        # NumPy stops short of the checksum if the damage has shrunk the shape.
        if member.read(1):
            raise ValueError("an array is longer than its shape")
    return array


def _pack(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            raise TypeError("An array of Python objects cannot be saved.")
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if isinstance(value, dict):
        return {"items": [[_pack(key, arrays), _pack(item, arrays)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [_pack(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _unpack(value: Any, archive: Any) -> Any:
    if isinstance(value, list):
        return [_unpack(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return _read_array(archive, value["array"])
    return {key: _unpack(item, archive) for key, item in value["items"]}
