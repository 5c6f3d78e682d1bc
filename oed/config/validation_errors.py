"""Turn pydantic's list of errors into one sentence about one key."""

import json
import re
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from oed.config.schema import TomlTable, homes
from oed.core.errors import InputError, nearest, respell, suggest

_WANTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in square brackets",
    "dict_type": "a table",
    "model_type": "a table",
    "path_type": "a file name in quotes",
    "greater_than": "a number above {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "a number below {lt:g}",
    "less_than_equal": "{le:g} or less",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of at most {max_length}",
    "literal_error": "{expected}",
}


def explain(
    error: ValidationError, document: dict[str, Any], schema: type[TomlTable] = TomlTable
) -> InputError:
    """Return the key, the cause and the remedy for the first fault in a document.

    A value that may take several forms fails once for each. The form that got furthest is the
    one that the user meant.
    """
    faults = [(_locate(fault, document), fault) for fault in error.errors()]
    first = faults[0][0]
    if faults[0][1]["type"].endswith("_type"):
        related = [(path, fault) for path, fault in faults if path[: len(first)] == first]
    else:
        related = [(path, fault) for path, fault in faults if path == first]
    path, fault = max(related, key=lambda pair: (len(pair[0]), not _is_wrong_type(pair[1])))
    alike = [other for place, other in related if place == path and _is_wrong_type(other)]
    key = dotted(path)
    if fault["type"] == "unknown_key":
        hint = _key_hint(path, fault["ctx"]["known"], schema)
        return InputError(f"{key} is not a known key. {hint}", key=key)
    if fault["type"] == "missing" and len(path) == 1:
        return missing_table(key)
    if fault["type"] == "value_error":
        # A table's validator may call the library, whose arguments are that table's keys.
        cause = respell(str(fault["ctx"]["error"]), lambda name: _key_of(name, key, schema))
        return InputError(cause, key=key)
    return InputError(_sentence(key, fault, alike if _is_wrong_type(fault) else [fault]), key=key)


def missing_table(name: str, remedy: str = "Add it.") -> InputError:
    """Return the error for a table that a file lacks."""
    return InputError(f"The table [{name}] is missing. {remedy}")


def _key_hint(path: list[str | int], known: list[str], schema: type[TomlTable]) -> str:
    """Offer the key in full: a near one in the same table, or the same one in another."""
    word = str(path[-1])
    keys = homes(word, schema)
    if (meant := nearest(word, known)) is not None:
        keys.append(dotted([*path[:-1], meant]))
    if keys:
        return "Did you mean " + " or ".join(f"'{key}'" for key in keys) + "?"
    table = f"keys of {dotted(path[:-1])}" if path[:-1] else "choices"
    return f"The {table} are {', '.join(known)}."


def dotted(path: Sequence[str | int]) -> str:
    """Return a key as users write it, such as model.wells[0].rate."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:]


def _is_wrong_type(fault: ErrorDetails) -> bool:
    return fault["type"].endswith("_type")


def _locate(fault: ErrorDetails, document: Any) -> list[str | int]:
    """Return the fault's path, without the names that pydantic gives to a union's members."""
    path: list[str | int] = []
    for part in fault["loc"]:
        in_list = isinstance(document, list) and isinstance(part, int) and part < len(document)
        if in_list or (isinstance(document, dict) and part in document):
            path.append(part)
            document = document[part]
    if fault["type"] == "missing":
        path.append(fault["loc"][-1])
    if fault["type"] in ("key", "unknown_key") and fault["ctx"]["key"]:
        path.append(fault["ctx"]["key"])
    return path


def _sentence(key: str, fault: ErrorDetails, forms: list[ErrorDetails]) -> str:
    kind, value = fault["type"], fault["input"]
    if kind == "key":
        return f"{key} {fault['ctx']['complaint']}"
    if kind == "missing":
        return f"{key} is missing. Add it."
    if kind == "literal_error" and isinstance(value, str):
        choices = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
        return f"{key} cannot be {_shown(value)}. {suggest(value, choices)}"
    if kind not in _WANTED:
        return f"{key} is {_shown(value)}. {fault['msg']}."
    wanted = dict.fromkeys(
        _WANTED.get(form["type"], "another value").format(**form.get("ctx", {})) for form in forms
    )
    unquoted = ", without quotes" if isinstance(value, str) and kind != "list_type" else ""
    return f"{key} is {_shown(value)}. Give {', or '.join(wanted)}{unquoted}."


def _key_of(argument: str, table: str, schema: type[TomlTable]) -> str:
    is_whole = "." in argument and argument.partition(".")[0] in schema.known_keys()
    return argument if is_whole or not table or table.endswith(argument) else f"{table}.{argument}"


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    text = repr(value) if isinstance(value, float) else json.dumps(value, default=str)
    return text if len(text) <= 60 else text[:57] + "..."
