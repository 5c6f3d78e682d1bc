"""Change a problem's keys without editing its file."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from oed.core.errors import InputError

Overrides: TypeAlias = Iterable[str] | Mapping[str, Any]
"""Texts of the form `table.key=VALUE`, or a mapping from `table.key` to a value or None."""

# Setting a key removes from the file the keys that it stands in place of.
REPLACES = {
    "design.penalty": ("design.budget", "design.money"),
    "design.budget": ("design.penalty",),
    "design.money": ("design.penalty",),
    "sensors.file": ("sensors.lattice",),
    "sensors.lattice": ("sensors.file",),
}
_KEY = re.compile(r"[\w-]+(\.[\w-]+|\[\d{1,9}\])*")
_BARE_TEXT = re.compile(r"(?:[^\W\d]|[./~\\]|\d+[^\W\d])[^\"'\[\]{}\n]*")


def apply_overrides(document: dict[str, Any], overrides: Overrides) -> None:
    """Set keys in a parsed document. An empty value, or None, removes the key."""
    if isinstance(overrides, Mapping):
        changes = [(key, _as_toml(value)) for key, value in overrides.items()]
    else:
        texts = [overrides] if isinstance(overrides, str) else overrides
        changes = [_parse(text) for text in texts]
    for key, value in changes:
        for replaced in REPLACES.get(key, ()) if value is not None else ():
            table, name = replaced.split(".")
            if isinstance(document.get(table), dict):
                document[table].pop(name, None)
    for key, value in changes:
        _assign(document, key, value)


def edit_text(text: str, overrides: Overrides) -> str:
    """Return a problem file's text with keys set, and its comments and layout kept."""
    import tomlkit

    document = tomlkit.parse(text)
    apply_overrides(document, overrides)
    return tomlkit.dumps(document)


def _parse(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--set {text}: there is no '='. Write --set table.key=VALUE.")
    if not value:
        return key, None
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        # The shell strips the quotes from --set design.method="greedy".
        if _BARE_TEXT.fullmatch(value):
            return key, value
        raise InputError(
            f"--set {text}: {value} is not a TOML value. "
            'Write a number like 0.5, a list like [8,16], or text like "greedy".'
        ) from None


def _as_toml(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _as_toml(entry) for key, entry in value.items()}
    return [_as_toml(entry) for entry in value] if isinstance(value, list | tuple) else value


def _assign(document: dict[str, Any], key: str, value: Any) -> None:
    if not _KEY.fullmatch(key):
        raise InputError(f"--set {key}: that is not a key. Write one like model.wells[0].rate.")
    *parents, last = re.findall(r"[\w-]+", key)
    holder: Any = document
    for part, inner in zip(parents, [*parents, last][1:], strict=True):
        slot = _slot(holder, part, key)
        given = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
        # One entry may stand for a list of them, and a file's name for a table of its options.
        if inner == "0" and given and isinstance(given, str | dict) and f"{part}[0]" in key:
            holder[slot] = [given]
        elif isinstance(given, str) and "." in given:
            holder[slot] = {"file": given}
        holder = holder[slot]
    slot = _slot(holder, last, key)
    if value is not None:
        holder[slot] = value
    elif isinstance(holder, list) or slot in holder:
        del holder[slot]
    else:
        raise InputError(f"--set {key}=: an empty value removes a key, and this one is not set.")


def _slot(holder: Any, part: str, key: str) -> Any:
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(f"--set {key}: what comes before '{part}' is a value, not a table.")
    if not (part.isdecimal() and int(part) < len(holder)):
        raise InputError(
            f"--set {key}: '{part}' is not an index into that list of {len(holder)}. "
            "Count from 0, or set the whole list."
        )
    return int(part)
