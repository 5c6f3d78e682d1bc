"""The choice of solver for symmetric positive definite systems."""

import importlib.util
import math
import os
from contextlib import suppress
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from oed.core.arrays import Block, Vector
from oed.core.errors import ComputationError, InputError, suggest
from oed.linalg.cholesky import Analysis, Cholesky
from oed.linalg.separable import separable_solver
from oed.parallel.machine import GIB
from oed.parallel.relay import notify_fallback

# A worker holds several factors at once. The limit does not follow the machine, so that a job
# gives the same result, and can resume, wherever it runs.
FACTOR_LIMIT = 2 * GIB

# Times are counted in columns of a block that multigrid solves for. Multigrid goes first where
# factoring takes longer than this, which is about twice what it needs for a step of an inversion.
CROSSOVER = 100
_SINGLE_SOLVE = 6
# For each entry of the matrix: the factorization's operations in that time, and the levels' memory.
_COLUMN_FLOPS = 450
_LEVEL_BYTES = 100
# For each node. A mesh that passes the limit even so is not worth ordering.
_LEAST_FILL_BYTES = 300
_CHOICES = ("auto", "direct", "multigrid")


class Factor(Protocol):
    """A matrix A, prepared for solves."""

    def solve(self, sources: Block, *, overwrite: bool = False) -> Block:
        """Return A^-1 sources, for a vector or a block, in place if `overwrite` allows."""


def wants_multigrid(factor_bytes: float) -> bool:
    """Return whether to do without a factor of this size. The variable OED_SOLVER can decide."""
    choice = _choice()
    wanted = factor_bytes > FACTOR_LIMIT if choice == "auto" else choice == "multigrid"
    if wanted and not _has_pyamg():
        notify_fallback(
            "Multigrid needs PyAMG, so the matrices are factored, which takes far more memory. It "
            "is on conda-forge, and `pip install pyamg` can compile it."
        )
        return False
    return wanted


class SparseSolver:
    """Prepares matrices that share a CSR pattern, from a mesh of the given dimension.

    The choice rests on counts, never on a clock or the machine. In one dimension a factor has
    no fill.

    Attributes:
        analysis: That of the factor, unless `wants_multigrid`.
    """

    def __init__(self, pattern: Any, dimension: int) -> None:
        self._pattern = pattern
        least = _LEAST_FILL_BYTES * pattern.shape[0]
        self.analysis = None if dimension > 1 and wants_multigrid(least) else Analysis(pattern)
        if dimension > 1 and self.analysis and wants_multigrid(self.analysis.factor_bytes):
            self.analysis = None

    @property
    def factor_bytes(self) -> float:
        """The memory of one prepared matrix: its factor, or about that of multigrid's levels."""
        return self.analysis.factor_bytes if self.analysis else _LEVEL_BYTES * self._pattern.nnz

    @cached_property
    def factor_cost(self) -> float:
        """The columns that multigrid solves for in the time of one factorization."""
        if self.analysis is None:
            return math.inf
        widths, below = np.diff(self.analysis.nodes.first), np.diff(self.analysis.nodes.start)
        return float(widths @ (below + widths / 2) ** 2) / (_COLUMN_FLOPS * self._pattern.nnz)

    def factor(self, entries: Vector) -> Factor:
        """Prepare the matrix that has these entries, in the order of the pattern's."""
        if self.analysis is None:
            return _multigrid(self._matrix(entries))
        if self.factor_cost > CROSSOVER and _choice() == "auto" and _has_pyamg():
            return DeferredFactor(self._matrix(entries), self.analysis, self.factor_cost)
        return self.analysis.factor(entries)

    def factor_for_many(self, entries: Vector) -> Factor:
        """Prepare a matrix that all samples share, and that serves thousands of solves."""
        if self.analysis:
            return self.analysis.factor(entries)
        matrix = self._matrix(entries)
        separable = separable_solver(matrix) if _choice() == "auto" else None
        # A prior makes each trial field as a block of one column.
        return separable or _multigrid(matrix, exact_columns=True)

    def _matrix(self, entries: Vector) -> Any:
        layout = entries, self._pattern.indices, self._pattern.indptr
        return sp.csr_matrix(layout, self._pattern.shape, copy=True)


class DeferredFactor:
    """Solves by multigrid until that has cost as much as the factor, and from then on by that.

    A step of an inversion needs few solves, and a model through time needs thousands. Without
    knowing which this is, it takes at most about twice the time of the better choice.

    Attributes:
        solver: The one in use, once there has been a solve.
    """

    def __init__(self, matrix: Any, analysis: Analysis, factor_cost: float) -> None:
        self._matrix, self._analysis, self._credit = matrix, analysis, factor_cost
        self.solver: Factor | None = None

    def solve(self, sources: Block, *, overwrite: bool = False) -> Block:
        """Return A^-1 sources, for a vector or a block, in place if `overwrite` allows."""
        self._credit -= max(sources.size // len(sources), _SINGLE_SOLVE)
        if self._credit > 0:
            # What multigrid cannot solve, the factor can, or else it says why not.
            with suppress(ComputationError):
                self.solver = self.solver or _multigrid(self._matrix)
                return self.solver.solve(sources)
            self._credit = 0.0
        if not isinstance(self.solver, Cholesky):
            self.solver = None  # The levels make room first.
            self.solver = self._analysis.factor(self._matrix.data)
        return self.solver.solve(sources, overwrite=overwrite)


def _choice() -> str:
    choice = os.environ.get("OED_SOLVER") or "auto"
    if choice not in _CHOICES:
        raise InputError(f"OED_SOLVER cannot be '{choice}'. {suggest(choice, _CHOICES)}")
    return choice


def _has_pyamg() -> bool:
    return importlib.util.find_spec("pyamg") is not None


def _multigrid(matrix: Any, *, exact_columns: bool = False) -> Factor:
    from oed.linalg.multigrid import TOLERANCE, Multigrid  # It imports Numba.

    return Multigrid(matrix, TOLERANCE) if exact_columns else Multigrid(matrix)
