"""Sparse Cholesky factorisation, for many matrices of one pattern and many right-hand sides.

The libraries that install with pip alone either solve one vector at a time or have no dense
kernels, which makes them several times slower here in 2-D and far slower in 3-D.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from oed.core.arrays import Block, Indices, Matrix, Vector
from oed.core.errors import ComputationError
from oed.linalg import panels, sweeps
from oed.linalg.lanes import LANES
from oed.linalg.selected_inverse import invert_on_pattern
from oed.linalg.supernodes import find_supernodes, panel_positions

_FEW_COLUMNS = 4
_LARGE_BLOCK = 30 * 2**20


class Analysis:
    """The ordering and storage of the factor, for a symmetric CSR pattern with both triangles."""

    def __init__(self, pattern: Any) -> None:
        # glibc keeps freed blocks for reuse only up to the largest that it has seen freed. Without
        # this one, each factor and each block of solves would be faulted in page by page.
        np.empty(_LARGE_BLOCK, dtype=np.uint8)
        self.nodes = nodes = find_supernodes(pattern)
        self.size = pattern.shape[0]
        self.place = np.empty(self.size, dtype=np.int64)
        self.place[nodes.order] = np.arange(self.size)
        rows = np.repeat(self.place, np.diff(pattern.indptr))
        columns = self.place[pattern.indices]
        lower = np.flatnonzero(rows >= columns)
        positions = panel_positions(nodes, rows[lower], columns[lower])
        by_panel = np.argsort(positions)
        self._lower, positions = lower[by_panel], positions[by_panel]
        self._starts = np.searchsorted(positions, nodes.offset)
        node = nodes.owner[columns[self._lower]]
        row, column = np.divmod(positions - nodes.offset[node], np.diff(nodes.first)[node])
        self._places = row * LANES + column
        self.widest = int(np.diff(nodes.first).max())
        self.tallest = int((np.diff(nodes.first) + np.diff(nodes.start)).max())

    @property
    def factor_bytes(self) -> int:
        """The memory that one factor takes."""
        return 8 * int(self.nodes.offset[-1])

    def factor(self, entries: Vector) -> "Cholesky":
        """Factor the matrix that has these entries, in the order of the pattern's."""
        sides = self._factorize([entries], "A matrix that should be positive definite is not.")
        return Cholesky(self, *sides)

    def factor_unsymmetric(self, entries: Vector, transposed: Vector) -> "PanelLU":
        """Factor a matrix that needs no pivoting, given its entries and those of its transpose."""
        failure = "A matrix is singular, or needs pivoting."
        return PanelLU(self, *self._factorize([entries, transposed], failure))

    def _factorize(self, sides: list[Vector], failure: str) -> Matrix:
        stored, below = (np.empty((len(sides), self.nodes.offset[-1] + LANES)) for _ in range(2))
        work = _aligned(len(sides) * (panels.SCRATCH_ROWS + self.tallest) * LANES)
        entries = np.array([side[self._lower] for side in sides], dtype=float)
        layout = self._places, self._starts, stored, below, work.reshape(len(sides), -1)
        if not panels.factorize(self.nodes, entries, *layout):
            raise ComputationError(failure)
        return stored

    def solve(self, sides: tuple[Vector, Vector], sources: Block, overwrite: bool = False) -> Block:
        """Solve with the panels of a lower factor, and of an upper one's transpose."""
        if len(sources) != self.size:
            raise ValueError(f"Expected {self.size} rows, not {len(sources)}.")
        if sources.size == self.size:
            vector, solution = np.ascontiguousarray(sources, dtype=float), np.empty(self.size)
            sweeps.sweep_vector(self.nodes, *sides, vector.ravel(), solution)
            return solution.reshape(sources.shape)
        values = np.ascontiguousarray(sources, dtype=float)
        result = values if overwrite and values.flags.writeable else np.empty_like(values)
        if 0 < values.shape[1] < _FEW_COLUMNS:
            result[:] = np.column_stack([self.solve(sides, column) for column in values.T])
        else:
            sweeps.sweep_block(self.nodes, *sides, values, result, _aligned(self.size * LANES))
        return result


@dataclass(frozen=True, eq=False)
class PanelLU:
    """A factored matrix A = L U, whose pattern alone is symmetric."""

    analysis: Analysis
    lower: Vector
    upper: Vector

    def solve(self, sources: Block, *, overwrite: bool = False) -> Block:
        """Return A^-1 sources, for a vector or a block, in place if `overwrite` allows."""
        return self.analysis.solve((self.lower, self.upper), sources, overwrite)

    def solve_transposed(self, sources: Block, *, overwrite: bool = False) -> Block:
        """Return A^-T sources."""
        return self.analysis.solve((self.upper, self.lower), sources, overwrite)


@dataclass(frozen=True, eq=False)
class Cholesky:
    """A factored matrix A."""

    analysis: Analysis
    storage: Vector

    def solve(self, sources: Block, *, overwrite: bool = False) -> Block:
        """Return A^-1 sources, for a vector or a block, in place if `overwrite` allows."""
        return self.analysis.solve((self.storage, self.storage), sources, overwrite)

    def inverse_diagonal(self) -> Vector:
        """Return the diagonal of A^-1, for about the cost of factoring twice."""
        diagonal = np.arange(self.analysis.size)
        return self.inverse_entries(diagonal, diagonal)

    def inverse_entries(self, rows: Indices, columns: Indices) -> Vector:
        """Return entries of A^-1, at places that lie in the pattern of A."""
        analysis = self.analysis
        one, other = analysis.place[rows], analysis.place[columns]
        inverse = np.empty_like(self.storage)
        work = np.empty(analysis.tallest * (analysis.tallest + analysis.widest))
        invert_on_pattern(analysis.nodes, self.storage, inverse, work)
        lower = np.maximum(one, other), np.minimum(one, other)
        return inverse[panel_positions(analysis.nodes, *lower)]


def cholesky(matrix: Any) -> Cholesky:
    """Factor one sparse symmetric positive definite matrix."""
    matrix = sp.csr_matrix(matrix)
    matrix.sum_duplicates()
    return Analysis(matrix).factor(matrix.data)


def _aligned(size: int) -> Vector:
    """Return room that starts on a cache line, so that no vector load straddles two."""
    room = np.empty(size + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size]
