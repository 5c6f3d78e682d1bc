"""PEST control files: version 1, and version 2 with its keywords and external tables."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oed.core.arrays import Mask, Vector
from oed.core.errors import InputError, some_names, suggest, warn
from oed.files.numerals import NumberStyle
from oed.files.pest.words import (
    check_distinct,
    file_beside,
    finite_number,
    fortran_number,
    split_words,
)
from oed.files.tables.rows import split_lines
from oed.files.text import read_text

CONTROL_BYTES = 2**30

_NUMBERS = ("parlbnd", "parubnd", "weight", "standard_deviation")
_NO_LIMIT = 1e9
_TRANSFORMS = ("none", "log", "fixed", "tied")
_OPTION = re.compile(r"(\w+)\s*\(([^()]*)\)")
# The fields that are used: their place in a line of version 1, and their other name in a table.
_FIELDS = {
    "parameter data": {
        "parnme": (0, "name"),
        "partrans": (1, "transform"),
        "parlbnd": (4, "lower_bound"),
        "parubnd": (5, "upper_bound"),
    },
    "observation data": {"obsnme": (0, "name"), "weight": (2, "weight"), "obgnme": (3, "group")},
    "prior information": {"pilbl": (0, "name")},
}


class ParameterEntry(NamedTuple):
    """A parameter. `std` is from a table's column `standard_deviation`, and otherwise NaN."""

    name: str
    transform: str
    lower: float
    upper: float
    std: float


class ObservationEntry(NamedTuple):
    """An observation. `std` is from a table's column `standard_deviation`, and otherwise NaN."""

    name: str
    weight: float
    group: str
    std: float

    @property
    def is_measurement(self) -> bool:
        """Whether it stands for a reading, and not for regularisation or an inequality."""
        return not self.group.startswith(("regul", "less_", "greater_", "<@", ">@"))


@dataclass(frozen=True, eq=False)
class ControlFile:
    """What a control file says of parameters and observations. All names are in lower case.

    Attributes:
        prior_information: The labels of its equations, which are rows of a Jacobian too.
        options: The keywords of PEST++, and their values as text.
        correlated_groups: The observation groups that name a covariance file.
        tables: The external files that were read.
        has_superparameters: Whether it is the control file of an SVD-assisted run.
    """

    path: Path
    parameters: Sequence[ParameterEntry]
    observations: Sequence[ObservationEntry]
    prior_information: frozenset[str]
    options: dict[str, str]
    correlated_groups: Sequence[str]
    tables: Sequence[Path]
    has_superparameters: bool

    @cached_property
    def adjustable(self) -> list[ParameterEntry]:
        """The parameters that are neither fixed nor tied: the columns of a Jacobian."""
        return [entry for entry in self.parameters if entry.transform in ("none", "log")]

    def unbounded(self) -> list[str]:
        """Return the adjustable parameters whose bounds, such as 1e10, only stand for no limit."""
        return [
            name
            for name, transform, lower, upper, std in self.adjustable
            if np.isnan(std)
            and (upper >= _NO_LIMIT * lower if transform == "log" else upper - lower >= _NO_LIMIT)
        ]

    @property
    def forecasts(self) -> list[str]:
        """The observations that `++forecasts` names."""
        listed = self.option("forecasts", "predictions", "forecast_names") or ""
        return list(dict.fromkeys(re.findall(r"[^\s,\"']+", listed.lower())))

    def option(self, *spellings: str) -> str | None:
        """Return the value of a keyword of PEST++, under any of its names."""
        return next((self.options[key] for key in spellings if self.options.get(key)), None)

    def prior_std(self, sigma_range: float) -> Vector:
        """Return each adjustable parameter's standard deviation, of log10 where it is transformed.

        Unless a table gives it, the bounds are `sigma_range` standard deviations apart.
        """
        lower, upper, std = np.array([entry[2:] for entry in self.adjustable]).reshape(-1, 3).T
        logged = np.array([entry.transform == "log" for entry in self.adjustable], dtype=bool)
        bounded = np.isnan(std)
        self._require(~bounded | (lower <= upper), "has its lower bound above its upper one")
        self._require(~(bounded & logged) | (lower > 0), "is log-transformed, with a bound of 0")
        for bound in (lower, upper):
            np.log10(bound, out=bound, where=bounded & logged)
        with np.errstate(over="ignore"):
            std = np.where(bounded, (upper - lower) / sigma_range, std)
        self._require(std < 1e60, "has bounds too wide to stand for its uncertainty")
        return std

    def _require(self, holds: Mask, complaint: str) -> None:
        if not holds.all():
            name = self.adjustable[int(np.argmin(holds))].name
            raise InputError(
                f"{self.path}: the parameter '{name}' {complaint}. Correct its bounds."
            )


def read_control(path: Path, *, with_parameters: bool = True) -> ControlFile:
    """Read a `.pst` file, and the external tables of its parameters and observations.

    Args:
        with_parameters: If not, they and the prior information are left out, as an ensemble of
            outputs needs neither.
    """
    sections = _Sections(path)
    sections.split(read_text(path, limit=CONTROL_BYTES))
    observations = [_observation(*row) for row in sections.rows("observation data")]
    counts = [word for _, words in sections.lines.get("control data", [])[1:2] for word in words]
    parameters, equations = [], []
    if with_parameters:
        parameters = [_parameter(*row) for row in sections.rows("parameter data")]
        equations = [row["pilbl"].lower() for _, row in sections.rows("prior information")]
        _check_count(path, "parameter", parameters, counts[:1])
    _check_count(path, "observation", observations, counts[1:2])
    groups = [words for _, words in sections.lines.get("observation groups", [])]
    return ControlFile(
        path,
        parameters,
        observations,
        frozenset(equations),
        sections.options,
        [words[0].lower() for words in groups if words[1:] and fortran_number(words[-1]) is None],
        sections.tables,
        "svd assist" in sections.lines,
    )


@dataclass
class _Sections:
    """The words of each section's lines, with their line numbers."""

    path: Path
    lines: dict[str, list[tuple[int, list[str]]]] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    tables: list[Path] = field(default_factory=list)

    def split(self, text: str) -> None:
        section = None
        for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
            if line.startswith("++"):
                for key, value in _OPTION.findall(line.partition("#")[0][:1_000_000]):
                    self.options[key.lower()] = value.strip("\"' ")
            elif line.startswith("~") or not (words := split_words(line)):
                continue
            elif line.startswith("*"):
                section = " ".join(split_words(line[1:].lower()))
            elif section == "control data keyword":
                self.options[words[0].lower()] = " ".join(words[1:])
            elif section is not None:
                self.lines.setdefault(section, []).append((number, words))
        if section is None:
            raise InputError(
                f"{self.path} is not a PEST control file: it has no section such as "
                "'* parameter data'. Name the .pst file."
            )

    def rows(self, section: str) -> Iterator[tuple[str, dict[str, str]]]:
        """Yield the place and the fields of each entry, from the file or from its tables."""
        fields = _FIELDS[section]
        width = 1 + max(position for position, _ in fields.values())
        for number, words in self.lines.get(section, []):
            place = f"{self.path}, line {number}"
            # Fortran reads a comma as a blank.
            whole, words = words, [part for w in words for part in w.split(",") if part] or words
            has_decimal_commas = section == "observation data" and _is_split(words, whole)
            is_tie = section == "parameter data" and len(words) == 2
            if is_tie and words[1].lower() not in _TRANSFORMS:
                continue
            if len(words) < width or has_decimal_commas:
                raise InputError(
                    f"{place}: '{' '.join(words)[:80]}' is not a line of '* {section}'. Give all "
                    "its fields, parted by blanks and with decimal points."
                )
            yield place, {key: words[position] for key, (position, _) in fields.items()}
        for number, words in self.lines.get(f"{section} external", []):
            yield from self._table(fields, words, f"{self.path}, line {number}")

    def _table(
        self, fields: dict[str, tuple[int, str]], words: list[str], place: str
    ) -> Iterator[tuple[str, dict[str, str]]]:
        name, *options = re.split(r" (\w+) ?= ?", " ".join(words))
        settings = dict(zip(*(map(str.lower, options[at::2]) for at in (0, 1)), strict=True))
        path = file_beside(self.path, name, place)
        self.tables.append(path)
        lines = read_text(path, limit=CONTROL_BYTES).split("\n")
        key, (_, alias) = next(iter(fields.items()))
        is_header = re.compile(rf"\b({key}|{alias})\b", re.IGNORECASE).search
        first = next((number for number, line in enumerate(lines[:100]) if is_header(line)), 0)
        # The header shows the delimiter more surely than `sep`, since a spreadsheet changes it.
        delimiter = max(",;\t|", key=lines[first].count)
        delimiter = delimiter if delimiter in lines[first] else " "
        rows = split_lines(lines[first:], delimiter, str(path), first + 1)
        headers = [str(cell).lower() for cell in next(rows, (0, []))[1]]
        columns = {key: _column(headers, key, alias, path) for key, (_, alias) in fields.items()}
        if "standard_deviation" in headers:
            columns["standard_deviation"] = headers.index("standard_deviation")
        missing, found = settings.get("missing_values"), []
        for number, cells in rows:
            texts = [str(cell) for cell in cells] + [""] * (len(headers) - len(cells))
            if cells and not texts[0].startswith("#") and texts[columns[key]].lower() != key:
                if len(cells) > len(headers):
                    raise InputError(
                        f"{path}, line {number}: the row has {len(cells)} cells, and the header "
                        f"{len(headers)}. Put quotation marks around a cell with a '{delimiter}'."
                    )
                row = {k: texts[at] * (texts[at].lower() != missing) for k, at in columns.items()}
                found.append((f"{path}, line {number}", row))
        if delimiter != ",":
            _respell_numbers(found, NumberStyle(delimiter))
        yield from found


def _respell_numbers(rows: list[tuple[str, dict[str, str]]], style: NumberStyle) -> None:
    """Give a decimal point to the numbers of a table that a spreadsheet may have saved."""
    cells = [(place, row, key) for place, row in rows for key in _NUMBERS if row.get(key)]
    style.learn(row[key] for _, row, key in cells)
    for place, row, key in cells:
        try:
            row[key] = repr(style.parse(row[key]))
        except ValueError:
            if fortran_number(row[key].replace(",", ".")) is not None:
                raise InputError(
                    f"{place}: {key} is '{row[key]}', which could be read in two ways. Write it "
                    "with no mark between thousands."
                ) from None


def _is_split(words: list[str], whole: list[str]) -> bool:
    """Whether decimal commas have split an observation's two numbers into more."""
    return len(words) > max(len(whole), 4) and fortran_number(words[3]) is not None


def _column(headers: list[str], key: str, alias: str, path: Path) -> int:
    for name in (key, alias):
        if name in headers:
            return headers.index(name)
    raise InputError(
        f"{path} has no column '{key}'. Its header has {some_names(headers) or 'nothing'}."
    )


def _parameter(place: str, row: dict[str, str]) -> ParameterEntry:
    name, transform = _name(row["parnme"], place), row["partrans"].lower()
    if transform not in _TRANSFORMS:
        raise InputError(
            f"{place}: the parameter '{name}' has the transformation '{transform[:40]}'. "
            + suggest(transform, _TRANSFORMS)
        )
    lower = finite_number(row["parlbnd"], f"the lower bound of '{name}'", place)
    upper = finite_number(row["parubnd"], f"the upper bound of '{name}'", place)
    return ParameterEntry(name, transform, lower, upper, _std(row))


def _observation(place: str, row: dict[str, str]) -> ObservationEntry:
    name = _name(row["obsnme"], place)
    weight = finite_number(row["weight"], f"the weight of '{name}'", place)
    if weight < 0:
        raise InputError(f"{place}: the weight of '{name}' is negative. Give 0 or more.")
    return ObservationEntry(name, weight, row["obgnme"].lower(), _std(row))


def _name(text: str, place: str) -> str:
    if not text:
        raise InputError(f"{place}: the row has no name. Give it one, or remove it.")
    return text.lower()


def _std(row: dict[str, str]) -> float:
    """As in PEST++, a cell that is not a positive number gives none."""
    value = fortran_number(row.get("standard_deviation", ""))
    return value if value is not None and 0 < value < np.inf else np.nan


def _check_count(path: Path, what: str, entries: Sequence[Any], stated: list[str]) -> None:
    if not entries:
        raise InputError(
            f"{path} lists no {what}s. It may be truncated: it needs a section '* {what} data'."
        )
    check_distinct([entry.name for entry in entries], what, path)
    count = fortran_number(stated[0].rstrip(",")) if stated else None
    if count is not None and count != len(entries):
        warn(
            f"{path} announces {count:g} {what}s, and lists {len(entries)}. Those listed are used; "
            "check that the file is whole."
        )
