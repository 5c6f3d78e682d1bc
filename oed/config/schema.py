"""The building blocks of a problem file's tables."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from inspect import isclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, get_args, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from oed.core.arrays import Vector
from oed.core.errors import InputError, suggest

# The fourth power of a scale must neither overflow nor vanish.
_WIDEST_SCALE = 1e60
_RESCALE = "Check it, or change units."


class TomlTable(BaseModel):
    """A TOML table. Nothing is coerced, numbers are finite, and every key must be known."""

    model_config = ConfigDict(
        strict=True, frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    @classmethod
    def known_keys(cls) -> list[str]:
        """Return the table's keys, as users write them."""
        return [entry.alias or name for name, entry in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _screen(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        entries = {entry.alias or name: entry for name, entry in cls.model_fields.items()}
        screened = {}
        for key, value in given.items():
            if key not in entries:
                raise PydanticCustomError(
                    "unknown_key", "", {"key": key, "known": cls.known_keys()}
                )
            if key != "nodata" and _is_vast(value):
                raise key_error(key, f"is too large to compute with. {_RESCALE}")
            screened[key] = _in_own_case(value, _literals(entries[key].annotation))
        return screened

    def _require_one(self, keys: Sequence[str], complaint: str) -> None:
        """Refuse a table that does not give exactly one of some keys."""
        if sum(value is not None for key, value in self if key in keys) != 1:
            raise key_error("", complaint)


def homes(key: str, document: type[TomlTable]) -> list[str]:
    """Return a key in full, for each of a document's tables that may hold it."""
    return [
        f"{name}.{key}"
        for name, entry in document.model_fields.items()
        for table in (entry.annotation, *get_args(entry.annotation))
        if isclass(table) and issubclass(table, TomlTable) and key in table.known_keys()
    ]


def _literals(annotation: Any) -> list[str]:
    """Return the words that a key of this type chooses among."""
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for member in get_args(annotation) for choice in _literals(member)]


def _in_own_case(value: Any, choices: Sequence[str]) -> Any:
    if choices and isinstance(value, list):
        return [_in_own_case(entry, choices) for entry in value]
    if not isinstance(value, str) or value in choices:
        return value
    return next((choice for choice in choices if choice.casefold() == value.casefold()), value)


def choose(value: Any, choices: Sequence[str], key: str = "") -> str:
    """Return the choice that a value names in any letter case, from within a validator."""
    if value is None:
        raise key_error(key, f"is missing. The choices are {', '.join(choices)}.")
    chosen = _in_own_case(value, choices)
    if chosen not in choices:
        raise key_error(key, f'cannot be "{value}". {suggest(str(value), choices)}')
    return chosen


def _is_vast(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_is_vast, value))
    return isinstance(value, int | float) and _WIDEST_SCALE < abs(value) < np.inf


def key_error(key: str, complaint: str) -> PydanticCustomError:
    """Return the error to raise from a table's validator about a key, or "" for the table."""
    return PydanticCustomError("key", "{complaint}", {"key": key, "complaint": complaint})


@dataclass
class FileContext:
    """The folder that paths are relative to, and the files named so far."""

    folder: Path
    inputs: set[Path] = field(default_factory=set)


def _find_file(name: Any, info: ValidationInfo) -> Path:
    if not isinstance(name, str | Path) or not str(name):
        raise PydanticCustomError("path_type", "a file name in quotes")
    context = info.context or FileContext(Path.cwd())
    # A problem file written on Windows should still work on the cluster.
    spellings = [context.folder / os.path.expanduser(name)]  # noqa: PTH111
    spellings.append(context.folder / str(name).replace("\\", "/"))
    for path in spellings:
        if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on an overlong name
            context.inputs.add(path)
            return path
    raise InputError(
        f"There is no file {spellings[0]}. Check the name; it is relative to the problem file."
    )


def _file_name(path: Path, info: Any) -> str:
    if isinstance(info.context, FileContext) and path.is_relative_to(info.context.folder):
        path = path.relative_to(info.context.folder)
    return path.as_posix()


InputFile: TypeAlias = Annotated[
    Path, BeforeValidator(_find_file), PlainSerializer(_file_name, when_used="json")
]
"""A file named relative to the problem file. Its contents are part of a job's identity."""


def _check_scale(value: float) -> float:
    if value < 1 / _WIDEST_SCALE:
        raise InputError(f"{value:g} is too small to compute with. {_RESCALE}")
    return value


Positive: TypeAlias = Annotated[float, Field(gt=0), AfterValidator(_check_scale)]
NonNegative: TypeAlias = Annotated[float, Field(ge=0)]
Count: TypeAlias = Annotated[int, Field(ge=1, le=10**12)]
Point: TypeAlias = Annotated[list[float], Field(min_length=1, max_length=3)]
PerAxis: TypeAlias = float | list[float]
PositivePerAxis: TypeAlias = Positive | list[Positive]

_Entry = TypeVar("_Entry")
OneOrMore: TypeAlias = Annotated[
    list[_Entry],
    BeforeValidator(lambda given: [given] if isinstance(given, str | Path | dict) else given),
]
"""A list of tables or of names, for which a single one may stand."""


def per_axis(value: float | Sequence[float], dimension: int, key: str) -> Vector:
    """Return a number for each axis, from one number or from a list of them."""
    if isinstance(value, Sequence) and len(value) != dimension:
        raise InputError(
            f"{key} is {list(value)}, but the domain is {dimension}-D. "
            "Give one number, or one for each axis.",
            key=key,
        )
    return np.broadcast_to(np.asarray(value, dtype=float), dimension).copy()


def check_point(point: Sequence[float], dimension: int, key: str) -> None:
    """Refuse a list that does not have one entry for each axis."""
    if len(point) != dimension:
        raise InputError(
            f"{key} is {list(point)}, but the domain is {dimension}-D. Give one for each axis.",
            key=key,
        )
