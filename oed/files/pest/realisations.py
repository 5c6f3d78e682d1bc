"""Ensembles of simulated values: the CSV and binary files of PEST++, and tables like them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oed.core.arrays import Matrix
from oed.core.errors import InputError, some_names
from oed.files.pest.matrix_file import open_matrix
from oed.files.pest.named_matrix import NamedMatrix, allocate
from oed.files.pest.words import check_distinct, match_names

# What PESTPP-SWP writes before the simulated values.
_FAILED = "failed_flag"
_BOOKKEEPING = ("run_id", "input_run_id", _FAILED, "phi", "meas_phi", "regul_phi")

_SUMMARIES = ("total", "sum", "mean", "average", "median", "std", "stdev", "min", "max")


@dataclass(frozen=True, eq=False)
class _Part:
    matrix: NamedMatrix
    turned: bool
    runs: Sequence[str]
    outputs: Sequence[str]


class EnsembleFiles:
    """The realisations that some files hold, one after the other.

    Args:
        known: The names of the observations, if a control file gives them. They show whether a
            file has a row or a column for each realisation.

    Attributes:
        runs: The name of each realisation.
        outputs: The names of the simulated values, in lower case. `spellings` has their own.
    """

    def __init__(self, paths: Sequence[Path], known: Collection[str] = ()) -> None:
        self._parts = [_oriented(open_matrix(path, ensemble=True), known) for path in paths]
        first = self._parts[0]
        self.spellings = first.matrix.spellings
        self.runs = [run for part in self._parts for run in part.runs]
        bookkeeping = _BOOKKEEPING if _FAILED in first.outputs else ()
        self.outputs = [name for name in first.outputs if name not in bookkeeping]

    def read(self, names: Sequence[str]) -> Matrix:
        """Return a row for each realisation and a column for each name. A failed run is NaN."""
        values = allocate(len(self.runs), len(names) + 1, self._parts[0].matrix.path)
        start = 0
        for part in self._parts:
            if absent := sorted(set(names) - set(part.outputs)):
                raise InputError(
                    f"{part.matrix.path} has no {some_names(absent)}, unlike "
                    f"{self._parts[0].matrix.path.name}. Name files with the same columns."
                )
            runs = start + np.arange(len(part.runs))
            columns = match_names(part.outputs, [*names, _FAILED])
            if part.turned:
                part.matrix.copy_into(values.T, columns, runs)
            else:
                part.matrix.copy_into(values, runs, columns)
            start += len(runs)
        values[values[:, -1] != 0] = np.nan
        return values[:, :-1]


def _oriented(matrix: NamedMatrix, known: Collection[str]) -> _Part:
    def share(names: Sequence[str]) -> tuple[int, float]:
        """How much the names look like those of outputs, and not like those of realisations."""
        counted = sum(name.isdecimal() or name == "base" for name in names)
        return len(set(names) & set(known)), -round(counted / max(len(names), 1))

    turned = share(matrix.rows) > share(matrix.columns)
    runs, outputs = (matrix.columns, matrix.rows) if turned else (matrix.rows, matrix.columns)
    if not any(outputs):
        raise InputError(f"{matrix.path} names no simulated values. Give each column a name.")
    check_distinct(outputs, "column", matrix.path)
    if summaries := [name for name in runs[1:] if name in _SUMMARIES]:
        raise InputError(
            f"{matrix.path} has the row {some_names(summaries)}, which seems a summary of the runs "
            "and not one of them. Remove it, or rename it."
        )
    if known:
        listed = list(known)
        found = match_names(outputs, listed)
        outputs = [listed[at] if at >= 0 else name for name, at in zip(outputs, found, strict=True)]
    return _Part(matrix, turned, runs, outputs)
