"""A square root of the mass matrix that does not depend on how the mesh is partitioned."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Chebyshev

from oed.core.arrays import Block, Indices, Vector
from oed.fenics.algebra import operator
from oed.fenics.layout import FieldLayout
from oed.fenics.library import dl
from oed.fenics.partitioned import PartitionedMatrix
from oed.fenics.partitioned_space import field_space
from oed.linalg.compiled import compiled

_ACCURACY = 1e-11


class Mass:
    """M = S S', with S = D^1/2 (D^-1/2 M D^-1/2)^1/2 and D the diagonal of M.

    The scaled matrix has its eigenvalues between those of one cell's (Wathen), on any mesh, so
    a short Chebyshev series gives its root. A Cholesky factor would depend on the ordering, and
    a root through quadrature points would need six times the white coordinates or more.

    Attributes:
        rows: This rank's rows of M.
        space: The space whose inner product it is.
    """

    def __init__(self, rows: Any, layout: FieldLayout) -> None:
        self.rows = rows = sp.csr_matrix(rows, copy=True)
        rows.eliminate_zeros()
        rows.sort_indices()
        diagonal = rows.diagonal(layout.first)
        self._scale = np.sqrt(diagonal)[:, None]
        volumes = np.asarray(rows.sum(axis=1)).ravel()
        self._series: Vector | None = None
        if layout.total(rows.nnz - layout.size) == 0:
            self.space = field_space(layout, diagonal, volumes)
            return
        self.space = field_space(layout, operator(rows, layout), volumes)
        low, high = _cell_spectrum(layout)
        series = Chebyshev.interpolate(np.sqrt, 400, domain=[low, high])
        self._series = series.trim(_ACCURACY).coef
        scaled, inverse = rows.copy(), 1 / self._scale[:, 0]
        scaled.data *= np.repeat(inverse, np.diff(rows.indptr))
        if isinstance(mass := self.space.mass, PartitionedMatrix):
            scaled.data *= mass.fetch(inverse)[mass.local.indices]
        else:
            scaled.data *= inverse[rows.indices]
        centred = scaled - layout.diagonal_rows(np.full(layout.size, (high + low) / 2))
        self._centred = operator(sp.csr_matrix(centred * (2 / (high - low))), layout)

    def apply_root(self, block: Block) -> Block:
        """Return S block."""
        return self._scale * self._apply_series(block)

    def apply_root_transposed(self, block: Block) -> Block:
        """Return S' block."""
        return self._apply_series(self._scale * block)

    def _apply_series(self, block: Block) -> Block:
        """Sum the series by Clenshaw's recurrence."""
        if self._series is None:
            return block
        block = np.ascontiguousarray(block, dtype=float)
        current, previous = self._series[-1] * block, np.zeros(block.shape)
        for degree in reversed(range(len(self._series) - 1)):
            matrix, known = self._centred, current
            if isinstance(matrix, PartitionedMatrix):
                matrix, known = matrix.local, matrix.fetch(current)
            rows = matrix.indptr, matrix.indices, matrix.data
            _recur(*rows, 2.0 if degree else 1.0, known, self._series[degree], block, previous)
            current, previous = previous, current
        return current


@compiled
def _recur(
    starts: Indices,
    columns: Indices,
    entries: Vector,
    factor: float,
    current: Block,
    coefficient: float,
    block: Block,
    previous: Block,
) -> None:
    """Replace `previous` by factor X current + coefficient block - previous, in one pass."""
    width = block.shape[1]
    total = np.empty(width)
    for row in range(len(block)):
        for k in range(width):
            total[k] = coefficient * block[row, k] - previous[row, k]
        for entry in range(starts[row], starts[row + 1]):
            weight, other = factor * entries[entry], current[columns[entry]]
            for k in range(width):
                total[k] += weight * other[k]
        for k in range(width):
            previous[row, k] = total[k]


def _cell_spectrum(layout: FieldLayout) -> tuple[float, float]:
    """Return bounds on the eigenvalues of a cell's scaled mass matrix, the same for all cells."""
    space = layout.function_space
    form = dl.inner(dl.TrialFunction(space), dl.TestFunction(space)) * dl.dx
    local = dl.assemble_local(form, dl.Cell(layout.mesh, 0))
    scale = np.sqrt(local.diagonal())
    values = np.linalg.eigvalsh(local / np.outer(scale, scale))
    return layout.collect((0.99 * values[0], 1.01 * values[-1]))[0]
