"""Conjugate gradients with algebraic multigrid, in memory that grows only as the matrix does.

PyAMG chooses the coarse nodes. Its cycles take one vector at a time, and this one sweeps blocks.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from oed.core.arrays import Block, Indices, Vector, column_chunks
from oed.core.errors import ComputationError
from oed.linalg.cg import conjugate_gradients
from oed.linalg.cholesky import cholesky
from oed.linalg.compiled import compiled
from oed.linalg.sparse_rows import SparseRows

# Line searches take differences of fields and of heads. Derivatives need fewer digits.
TOLERANCE = 1e-12
DERIVATIVE_TOLERANCE = 1e-8
_LIMIT = 300
_COARSEST = 500
_WIDTHS = 1, 4, 16
# The shares of its row's largest from which a coupling and a weight count.
_STRONG, _KEPT = 0.25, 0.4


class _Level(NamedTuple):
    """The steps of a cycle on one matrix A = D + L + U, with the interpolation P from the next.

    After a forward sweep from zero the residual is -U x, so the two read each entry only once.
    """

    forward: SparseRows
    residual: SparseRows
    restriction: SparseRows
    correction: SparseRows
    backward: SparseRows

    @classmethod
    def of(cls, matrix: Any, interpolation: Any, restriction: Any) -> "_Level":
        """Return the steps. They carry the residual divided by D, so that they share entries."""
        diagonal = matrix.diagonal()
        middle, weights, indices = _split_rows(matrix.indptr, matrix.indices, matrix.data, diagonal)
        starts = matrix.indptr - np.arange(len(diagonal) + 1)
        sweep = SparseRows(1 / diagonal, starts[:-1], starts[1:], weights, indices)
        gather = SparseRows.of(restriction)
        return cls(
            sweep._replace(end=middle),
            sweep._replace(begin=middle, scale=np.zeros(len(middle))),
            gather._replace(weights=gather.weights * diagonal[gather.indices]),
            SparseRows.of(interpolation, 1.0),
            sweep,
        )


class Multigrid:
    """A symmetric positive definite CSR matrix A, prepared for solves.

    A vector is solved for to `TOLERANCE`, and a block to `DERIVATIVE_TOLERANCE`.

    Args:
        column_tolerance: That of a block with only one column.
    """

    def __init__(self, matrix: Any, column_tolerance: float = DERIVATIVE_TOLERANCE) -> None:
        self._tolerances = {(): TOLERANCE, (1,): column_tolerance}
        self._matrix = SparseRows.of(matrix)
        self._sizes, self._levels = [matrix.shape[0]], []
        while (interpolation := _interpolation(matrix)) is not None:
            restriction = interpolation.T.tocsr()
            self._levels.append(_Level.of(matrix, interpolation, restriction))
            matrix = restriction @ (matrix @ interpolation)
            self._sizes.append(matrix.shape[0])
        self._bottom = cholesky(matrix.copy())

    def solve(self, sources: Block, *, overwrite: bool = False) -> Block:
        """Return A^-1 sources, for a vector or a block, in place if `overwrite` allows."""
        if len(sources) != self._sizes[0]:
            raise ValueError(f"Expected {self._sizes[0]} rows, not {len(sources)}.")
        values = sources if overwrite and sources.dtype == float else sources.astype(float)
        columns = values[:, None] if values.ndim == 1 else values
        tolerance = self._tolerances.get(values.shape[1:], DERIVATIVE_TOLERANCE)
        for part in column_chunks(columns.shape[1], _WIDTHS[-1]) if values.size else ():
            columns[:, part] = self._iterate(columns[:, part], tolerance)
        return values

    def _iterate(self, sources: Block, tolerance: float) -> Block:
        count = sources.shape[1]
        width = next(width for width in _WIDTHS if width >= count)
        if width > count:
            sources = np.pad(sources, [(0, 0), (0, width - count)])
        room = [np.empty((2, size, width)) for size in self._sizes]
        solved = conjugate_gradients(
            lambda block: self._matrix.apply(block, block, room[0][1]),
            sources,
            lambda block: self._cycle(block, room),
            np.asarray,
            tolerance,
            _LIMIT,
        )
        if solved.reason != "converged":
            raise ComputationError(
                f"Multigrid did not converge in {solved.iterations} iterations. Check the mesh "
                "for slivers, or set OED_SOLVER=direct if the factor fits in memory."
            )
        return solved.solution[:, :count]

    def _cycle(self, sources: Block, room: list[Block], depth: int = 0) -> Block:
        """Apply one V-cycle. Its sweeps mirror each other, which makes it symmetric."""
        if depth == len(self._levels):
            return self._bottom.solve(sources)
        level, (values, residual) = self._levels[depth], room[depth]
        level.forward.apply(sources, values, values)
        level.residual.apply(values, values, residual)
        coarse = level.restriction.apply(residual, residual, np.empty(room[depth + 1][0].shape))
        level.correction.apply(values, self._cycle(coarse, room, depth + 1), values)
        return level.backward.apply(sources, values, values, backward=True)


def _interpolation(matrix: Any) -> Any:
    """Return the map from a coarser level's nodes to all, or None if there is no such level.

    Without Ruge and Stüben's second pass, flat cells and SPE10 need five times the iterations.
    It fills the coarse levels in 3-D, which dropping the small weights holds back.
    """
    from pyamg.classical.split import RS
    from pyamg.strength import classical_strength_of_connection

    if not (np.isfinite(matrix.data).all() and (matrix.diagonal() > 0).all()):
        raise ComputationError("A matrix that should be positive definite is not.")
    if matrix.shape[0] <= _COARSEST:
        return None
    strong = classical_strength_of_connection(matrix, theta=_STRONG, norm="min")
    is_coarse = RS(strong, second_pass=True)
    if is_coarse.all() or not is_coarse.any():
        return None
    weights = _direct_weights(matrix.indptr, matrix.indices, matrix.data, is_coarse)
    to_all = sp.csr_matrix((weights, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    to_all.eliminate_zeros()
    return to_all[:, np.flatnonzero(is_coarse)]


@compiled
def _direct_weights(starts: Indices, columns: Indices, entries: Vector, coarse: Indices) -> Vector:
    """Return a weight for each entry. A fine node's main coarse neighbours stand for them all."""
    weights = np.zeros(len(entries))
    for row in range(len(coarse)):
        own, pull, largest, kept = 0.0, 0.0, 0.0, 0.0
        for entry in range(starts[row], starts[row + 1]):
            own, pull = own + max(entries[entry], 0.0), pull + min(entries[entry], 0.0)
            largest = max(largest, -entries[entry] * coarse[columns[entry]])
        for entry in range(starts[row], starts[row + 1]):
            if coarse[row]:
                weights[entry] = columns[entry] == row
            elif -entries[entry] * coarse[columns[entry]] > _KEPT * largest:
                weights[entry] = entries[entry]
                kept += entries[entry]
        for entry in range(starts[row], starts[row + 1] if kept else 0):
            weights[entry] *= -pull / (own * kept)
    return weights


@compiled
def _split_rows(
    starts: Indices, columns: Indices, entries: Vector, diagonal: Vector
) -> tuple[Indices, Vector, Indices]:
    """Return -D^-1 (L + U) with each row's L first: where its U begins, weights and columns."""
    size, count = len(diagonal), 0
    middle = np.empty(size, np.int64)
    weights, indices = np.empty(len(entries)), np.empty_like(columns)
    for row in range(size):
        for side in (-1, 1):
            middle[row] = count
            for entry in range(starts[row], starts[row + 1]):
                if side * (columns[entry] - row) > 0:
                    weights[count], indices[count] = -entries[entry] / diagonal[row], columns[entry]
                    count += 1
    return middle, weights, indices
