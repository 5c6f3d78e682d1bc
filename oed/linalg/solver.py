"""The choice of solver for symmetric positive definite systems."""

from typing import Any, Protocol

from oed.arrays import Block, Vector
from oed.linalg.cholesky import Analysis


class Factor(Protocol):
    """A matrix A, prepared for solves."""

    def solve(self, sources: Block, *, overwrite: bool = False) -> Block:
        """Return A^-1 sources, for a vector or a block, in place if `overwrite` allows."""


class SparseSolver:
    """Prepares matrices that share a CSR pattern, from a mesh of the given dimension."""

    def __init__(self, pattern: Any, dimension: int) -> None:
        self._analysis = Analysis(pattern)

    def factor(self, entries: Vector) -> Factor:
        """Prepare the matrix that has these entries, in the order of the pattern's."""
        return self._analysis.factor(entries)
