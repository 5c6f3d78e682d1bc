"""The prior covariance of parameters, from an uncertainty file (`.unc`) or from a matrix."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import sparse

from oed.core.arrays import Indices, Matrix
from oed.core.errors import InputError, some_names, suggest
from oed.files.pest.control import ControlFile
from oed.files.pest.matrix_file import open_matrix
from oed.files.pest.words import (
    check_distinct,
    file_beside,
    finite_number,
    match_names,
    split_words,
)
from oed.files.text import read_start, read_text
from oed.priors.matrix import MatrixPrior

_BLOCK = re.compile(r"^\s*start\s+(standard_dev|covariance_mat)", re.I | re.M)
_MATRIX_KEYS = (
    "file",
    "variance_multiplier",
    "parameter_list_file",
    "first_parameter",
    "last_parameter",
)


def read_prior(path: Path, control: ControlFile) -> tuple[MatrixPrior, list[Path]]:
    """Return the prior of the adjustable parameters, in their order, and the files that were read.

    As in PEST, it is that of log10 for a transformed parameter, and other names are ignored.
    """
    builder = _Builder(control, path)
    if path.suffix.lower() == ".unc" or _BLOCK.search(read_start(path)):
        for place, kind, lines in _blocks(path):
            if kind == "standard_deviation":
                builder.add_deviations(lines)
            else:
                builder.add_cited_matrix(place, lines)
    else:
        builder.add_matrix(path)
    missing = np.flatnonzero(np.isnan(builder.variances))
    if len(missing):
        raise InputError(
            f"{path} gives no uncertainty for {some_names([builder.names[i] for i in missing])}, "
            f"which {control.path.name} lists as adjustable. Check that the two files belong "
            "together; then add the names, or fix those parameters."
        )
    return builder.prior(), builder.files


def _blocks(path: Path) -> Iterator[tuple[str, str, list[tuple[str, list[str]]]]]:
    """Yield where each block starts, its kind, and the place and the words of its lines."""
    kinds = ("standard_deviation", "covariance_matrix")
    opened: tuple[str, str] | None = None
    lines: list[tuple[str, list[str]]] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        words, place = split_words(line), f"{path}, line {number}"
        if not words or words[0].startswith("~"):
            continue
        keyword, kind = words[0].lower(), "_".join(words[1:]).lower()
        if opened is None:
            if keyword != "start" or kind not in kinds:
                raise InputError(
                    f"{place}: '{line.strip()[:60]}' does not start a block that can be read. "
                    "Write START STANDARD_DEVIATION or START COVARIANCE_MATRIX."
                )
            opened, lines = (place, kind), []
        elif keyword == "end" and kind in ("", *kinds):
            yield *opened, lines
            opened = None
        elif keyword == "start" and kind in kinds:
            break
        elif len(words) != 2:
            raise InputError(
                f"{place}: '{line.strip()[:60]}' is not a name and one value. Put quotation marks "
                "around a file name with blanks."
            )
        else:
            lines.append((place, words))
    if opened is not None:
        raise InputError(
            f"{opened[0]}: the block has no END {opened[1].upper()}. Check that the file is whole."
        )


class _Builder:
    def __init__(self, control: ControlFile, path: Path) -> None:
        self._control, self._path = control, path
        self.names = [entry.name for entry in control.adjustable]
        self.variances, self.files = np.full(len(self.names), np.nan), [path]
        self._matrices: list[tuple[Path, Indices, Matrix | sparse.csr_array]] = []

    def add_deviations(self, lines: list[tuple[str, list[str]]]) -> None:
        given: list[tuple[str, float]] = []
        multiplier = 1.0
        for place, (name, word) in lines:
            value = _scale(word, f"the value of '{name}'", place)
            if name.lower() == "std_multiplier":
                multiplier = value
            else:
                given.append((name.lower(), value))
        places = self._places([name for name, _ in given], self._path)
        deviations = multiplier * np.array([value for _, value in given])
        self.variances[places[places >= 0]] = deviations[places >= 0] ** 2

    def add_cited_matrix(self, start: str, lines: list[tuple[str, list[str]]]) -> None:
        keys = {}
        for place, (key, value) in lines:
            if key.lower() not in _MATRIX_KEYS:
                raise InputError(f"{place}: '{key}' is not a keyword. {suggest(key, _MATRIX_KEYS)}")
            keys[key.lower()] = value
        if "file" not in keys:
            raise InputError(f"{start}: the block names no file. Add a line such as: file k.cov")
        names = None
        if "parameter_list_file" in keys:
            names = read_text(self._cited(keys["parameter_list_file"], start)).lower().split()
        elif "first_parameter" in keys or "last_parameter" in keys:
            every = [entry.name for entry in self._control.parameters]
            ends = [keys.get(f"{end}_parameter", "").lower() for end in ("first", "last")]
            if not set(ends) <= set(every):
                raise InputError(
                    f"{start}: first_parameter and last_parameter must both name a parameter of "
                    f"{self._control.path.name}. Check '{ends[0]}' and '{ends[1]}'."
                )
            names = every[every.index(ends[0]) : every.index(ends[1]) + 1]
        multiplier = _scale(keys.get("variance_multiplier", "1"), "variance_multiplier", start)
        self.add_matrix(self._cited(keys["file"], start), names, multiplier)

    def add_matrix(
        self, path: Path, names: Sequence[str] | None = None, multiplier: float = 1.0
    ) -> None:
        matrix = open_matrix(path)
        size = len(matrix.rows)
        if len(matrix.columns) != size or (names is not None and len(names) != size):
            wanted = "is square" if names is None else f"of {len(names)} parameters is wanted"
            raise InputError(
                f"{path} is {size} x {len(matrix.columns)}, and a covariance {wanted}. Check that "
                "it is the right file."
            )
        if names is None and not matrix.rows[0]:
            raise InputError(
                f"{path} ends without the names of its rows. Copy it again if it is truncated, or "
                "cite it in a .unc file with first_parameter and last_parameter."
            )
        rows, columns = names or matrix.rows, names or matrix.columns
        places = self._places(rows, path)
        kept = np.flatnonzero(places >= 0)
        if not len(kept):
            return
        # A JCO file cuts the names of its columns shorter than those of its rows.
        across = match_names(columns, [rows[row] for row in kept.tolist()])
        if (across >= 0).sum() != len(kept):
            raise InputError(
                f"{path} is not a covariance: its rows and its columns have other names. Check "
                "that it is the right file."
            )
        order = np.flatnonzero(across >= 0)[np.argsort(across[across >= 0])]
        values = matrix.to_compact()
        if len(kept) < size or (order != kept).any():
            values = values[kept][:, order]
        values *= multiplier
        if not np.isfinite(values.sum()):
            raise InputError(f"{path} holds a value that is not a number. Make the matrix again.")
        self.variances[places[kept]] = values.diagonal()
        self._matrices.append((path, places[kept], values))

    def prior(self) -> MatrixPrior:
        """Return the prior, which factors each independent block."""
        names = [f"'{name}'" for name in self.names]
        try:
            return MatrixPrior(self._joined(), names)
        except InputError as error:
            if len(self._matrices) == 1:
                raise error.replace(file=self._matrices[0][0]) from None
            for path, places, values in self._matrices:
                try:
                    MatrixPrior(values, [names[place] for place in places])
                except InputError as own:
                    raise own.replace(file=path) from None
            raise

    def _joined(self) -> Matrix | sparse.csr_array:
        if not self._matrices:
            return self.variances
        _, places, values = self._matrices[0]
        if len(places) == len(self.names):
            order = np.argsort(places)
            return values if (np.diff(places) > 0).all() else values[order][:, order]
        listed = np.concatenate([places for _, places, _ in self._matrices])
        others = np.setdiff1d(np.arange(len(self.names)), listed)
        blocks = [values for *_, values in self._matrices]
        blocks += [sparse.diags(self.variances[others])] if len(others) else []
        order = np.argsort(np.concatenate([listed, others]))
        joined = sparse.csr_array(sparse.block_diag(blocks))[order][:, order]
        joined.eliminate_zeros()
        return joined

    def _places(self, names: Sequence[str], path: Path) -> Indices:
        check_distinct(names, "parameter", path)
        places = match_names(names, self.names)
        again = [
            name
            for name, place in zip(names, places, strict=True)
            if place >= 0 and not np.isnan(self.variances[place])
        ]
        if again:
            raise InputError(
                f"{self._path} gives the uncertainty of {some_names(again)} twice. Keep each "
                "parameter in one block."
            )
        return places

    def _cited(self, name: str, place: str) -> Path:
        self.files.append(file_beside(self._path, name, place))
        return self.files[-1]


def _scale(word: str, meaning: str, place: str) -> float:
    value = finite_number(word, meaning, place)
    if not 0 <= value < 1e60:
        raise InputError(f"{place}: {meaning} is {word}. Give a number from 0 to 1e60.")
    return value
