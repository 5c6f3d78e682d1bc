"""`model.kind = "linear"`: a matrix with a row for each candidate and a column for each cell."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from oed.config.grid_setup import GridSetup
from oed.config.models.matrix_tables import MatrixDocument
from oed.core.errors import InputError
from oed.core.sensors import Sensors
from oed.files.grids.fields import read_grid
from oed.files.grids.grid import GRID_BYTES
from oed.files.text import check_size
from oed.models.linear import LinearModel


class MatrixSetup(GridSetup):
    document = MatrixDocument
    tables: MatrixDocument
    _candidates: Sensors | None = None

    def build_sensors(self) -> Sensors:
        self._candidates = super().build_sensors()
        return self._candidates

    def build_model(self) -> LinearModel:
        path, names, grid = self.tables.model.matrix, self.sensors.names, self.grid
        matrix = _read_matrix(path)
        if matrix.shape != (len(names), grid.active.size):
            raise InputError(
                f"{path} has {matrix.shape[0]} rows and {matrix.shape[1]} columns. Give a row for "
                f"each of the {len(names)} candidates and a column for each of the "
                f"{grid.active.size} cells."
            )
        columns = np.arange(grid.active.size).reshape(grid.shape, order="F")[grid.active]
        model = LinearModel.from_matrix(matrix[:, columns], names)
        model.observe(self.sensors)
        return model

    def check_sensors(self, sensors: Sensors) -> None:
        """Rows are found by name, so a name must stand for the candidate at that position."""
        if self._candidates is None:
            return
        known = dict(zip(self._candidates.names, self._candidates.points, strict=True))
        slack = 1e-3 * np.linalg.norm(np.subtract(*self.domain.box))
        for name, point in zip(sensors.names, sensors.points, strict=True):
            if name not in known or np.linalg.norm(known[name] - point) > slack:
                raise InputError(
                    f"No candidate has the name and position of '{name}', so the matrix has no "
                    "row for it. Give both as in the table of candidates."
                )


def _read_matrix(path: Path) -> Any:
    if path.suffix.lower() != ".npz":
        return read_grid(path).reduced(2).values.T
    check_size(path, GRID_BYTES)
    try:
        matrix = sp.load_npz(path)
        if matrix.format in ("csr", "csc", "bsr"):
            matrix.check_format(full_check=True)
        return sp.csr_matrix(matrix)
    except Exception as error:  # A damaged archive fails in many ways.
        raise InputError(
            f"{path} is not a sparse matrix ({error}). Save it with scipy.sparse.save_npz."
        ) from None
