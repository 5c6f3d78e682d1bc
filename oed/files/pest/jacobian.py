"""A model's sensitivities, gathered from one or more matrix files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from oed.core.arrays import Indices, Matrix, column_chunks
from oed.core.errors import InputError, some_names, warn
from oed.files.pest.control import ControlFile
from oed.files.pest.matrix_file import open_matrix
from oed.files.pest.named_matrix import CHUNK_VALUES, NamedMatrix, allocate
from oed.files.pest.words import check_distinct, match_names

# PEST marks a derivative that it could not compute with -1.11e33, and models mark dry cells.
_MARKER = 1e28


class JacobianFiles:
    """The rows that some files hold, each by all the adjustable parameters of a control file.

    Each file adds observations or parameters. One whose rows are the parameters, such as a
    sensitivity vector of PEST's PREDUNC programs, is turned round.

    Attributes:
        rows: The observations that they hold, without prior information.
    """

    def __init__(self, paths: Sequence[Path], control: ControlFile) -> None:
        self._control = control
        self._parameters = [entry.name for entry in control.adjustable]
        if not self._parameters:
            raise InputError(f"{control.path}: every parameter is fixed or tied. Free some.")
        self._parts = [self._part(open_matrix(path)) for path in paths]
        listed = dict.fromkeys(name for part in self._parts for name in part[2])
        self.rows = [name for name in listed if name not in control.prior_information]

    def source(self, row: str) -> Path:
        """Return the last file that holds a row, which is the one that counts."""
        return next(part[0].path for part in reversed(self._parts) if row in part[2])

    def read(self, names: Sequence[str]) -> Matrix:
        """Return the derivatives of some rows, by log10 of a transformed parameter."""
        values = allocate(len(names), len(self._parameters), self._parts[0][0].path)
        covering = np.zeros((len(names), len(self._parts)), dtype=bool)
        for number, (matrix, turned, rows, columns) in enumerate(self._parts):
            places = match_names(rows, names)
            held = places[places >= 0]
            self._clear_repeats(values, names, held[covering[held].any(axis=1)], number)
            covering[held, number] = True
            if turned:
                matrix.copy_into(values.T, columns, places)
            else:
                matrix.copy_into(values, places, columns)
        for files, row in zip(*np.unique(covering, axis=0, return_index=True), strict=True):
            self._check_columns([self._parts[i][3] for i in np.flatnonzero(files)], names[row])
        self._check_values(values, names)
        return values

    def _part(self, matrix: NamedMatrix) -> tuple[NamedMatrix, bool, list[str], Indices]:
        """Return a matrix, whether it is turned, its observations and its parameters' places."""
        control, path = self._control, matrix.path
        if not matrix.rows[0]:
            raise InputError(f"{path} is truncated: it ends without names. Copy it again.")
        across, down = (match_names(n, self._parameters) for n in (matrix.columns, matrix.rows))
        turned = (across < 0).all() and (down >= 0).any()
        rows, columns = (matrix.columns, matrix.rows) if turned else (matrix.rows, matrix.columns)
        places = down if turned else across
        if (places < 0).all():
            raise InputError(
                f"{path} and {control.path} do not match: the first has the parameters "
                f"{some_names(columns)}, and the second {some_names(self._parameters)}. Name the "
                "control file that made this Jacobian; after SVD-assist, use the base Jacobian."
            )
        for what, names in (("observation", rows), ("parameter", columns)):
            check_distinct(names, what, path)
        others = [name for name, place in zip(columns, places, strict=True) if place < 0]
        if others:
            warn(
                f"{path} has the parameters {some_names(others)}, which are not adjustable in "
                f"{control.path.name}. They are taken as exact."
            )
        known = [*(entry.name for entry in control.observations), *control.prior_information]
        found = match_names(rows, known)
        whole = [known[at] if at >= 0 else name for name, at in zip(rows, found, strict=True)]
        return matrix, bool(turned), whole, places

    def _clear_repeats(self, values: Matrix, names: Sequence[str], rows: Indices, at: int) -> None:
        matrix, _, _, columns = self._parts[at]
        columns = columns[columns >= 0]
        if len(rows) and any(np.isin(columns, part[3]).any() for part in self._parts[:at]):
            values[np.ix_(rows, columns)] = 0.0
            warn(
                f"{matrix.path} repeats {some_names([names[row] for row in rows])} from an earlier "
                "Jacobian. Its own values are used."
            )

    def _check_columns(self, given: list[Indices], row: str) -> None:
        missing = np.setdiff1d(np.arange(len(self._parameters)), np.concatenate(given))
        if len(missing):
            raise InputError(
                f"{self.source(row)} and {self._control.path} do not match: there is no derivative "
                f"of '{row}' by {some_names([self._parameters[i] for i in missing])}. Name the "
                "control file that made this Jacobian, or fix those parameters in it."
            )

    def _check_values(self, values: Matrix, names: Sequence[str]) -> None:
        for part in column_chunks(len(values), CHUNK_VALUES // values.shape[1]):
            sound = np.abs(values[part]) < _MARKER
            if not sound.all():
                row, column = np.argwhere(~sound)[0] + (part.start, 0)
                raise InputError(
                    f"{self.source(names[row])}: the derivative of '{names[row]}' by "
                    f"'{self._parameters[column]}' is {values[row, column]:.3g}, the mark of a "
                    "failed run or a dry cell. Run it again, or leave that observation out."
                )
