"""Products and solves with matrices whose rows are spread over ranks."""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from oed.arrays import Block, Vector
from oed.errors import ComputationError
from oed.fenics.layout import Layout


class PartitionedMatrix:
    """This rank's rows of a matrix. A product fetches just the values that they touch."""

    ndim = 2

    def __init__(self, rows: Any, columns: Layout) -> None:
        self._columns = columns
        needed, compact = np.unique(rows.indices, return_inverse=True)
        self._local = sp.csr_matrix((rows.data, compact, rows.indptr), (rows.shape[0], len(needed)))
        self._cuts = np.searchsorted(needed, columns.starts[1:-1])
        requests = columns.comm.alltoall(np.split(needed, self._cuts))
        self._lent = [request - columns.first for request in requests]

    def __matmul__(self, block: Block) -> Block:
        borrowed = self._columns.comm.alltoall([block[rows] for rows in self._lent])
        return self._local @ np.concatenate(borrowed)

    @property
    def T(self) -> "_Transposed":  # noqa: N802
        return _Transposed(self)


@dataclass(frozen=True)
class _Transposed:
    matrix: PartitionedMatrix

    def __matmul__(self, block: Block) -> Block:
        matrix, columns = self.matrix, self.matrix._columns
        shares = columns.comm.alltoall(np.split(matrix._local.T @ block, matrix._cuts))
        product = np.zeros((columns.size, *block.shape[1:]))
        for rows, share in zip(matrix._lent, shares, strict=True):
            product[rows] += share
        return product


class PetscFactor:
    """A matrix factored across the ranks by MUMPS. PETSc options with the prefix `oed_` apply.

    Columns are solved one by one, because MUMPS would collect a block on one rank.
    """

    def __init__(self, rows: Any, layout: Layout, *, definite: bool = False) -> None:
        # petsc4py frees a shared object only here, once every rank has let go of it.
        if hasattr(PETSc, "garbage_cleanup"):
            PETSc.garbage_cleanup(layout.comm)
        self._layout = layout
        matrix = _petsc_matrix(rows, layout.size, layout)
        self._solution, self._source = matrix.createVecs()
        self._solver = solver = PETSc.KSP().create(layout.comm)
        solver.setOptionsPrefix("oed_prior_" if definite else "oed_")
        solver.setOperators(matrix)
        solver.setType("preonly")
        solver.setTolerances(rtol=1e-12)
        solver.getPC().setType("cholesky" if definite else "lu")
        solver.getPC().setFactorSolverType("mumps")
        solver.setFromOptions()

    def solve(self, sources: Block) -> Block:
        """Return A^-1 sources."""
        return self._by_columns(self._solver.solve, sources)

    def solve_transposed(self, sources: Block) -> Block:
        """Return A^-T sources."""
        return self._by_columns(self._solver.solveTranspose, sources)

    def inverse_entries(self, pattern: Any) -> Vector:
        """Return A^-1 at the entries of this rank's rows of a pattern, with sorted indices."""
        layout = self._layout
        self.solve(np.zeros((layout.size, 1)))
        # MUMPS takes the list of entries on its first rank, and answers there.
        parts = layout.comm.gather(pattern) or []
        wanted = sp.vstack(parts, format="csr") if parts else sp.csr_matrix((0, pattern.shape[1]))
        entries = _petsc_matrix(wanted, wanted.shape[0], layout)
        factor = self._solver.getPC().getFactorMatrix()
        # petsc4py does not wrap this function.
        select = ctypes.CDLL(PETSc.__file__).MatMumpsGetInverseTranspose
        if layout.total(
            abs(select(ctypes.c_void_p(factor.handle), ctypes.c_void_p(entries.handle)))
        ):
            raise ComputationError("MUMPS could not find the prior's variance.")
        cuts = np.cumsum([part.nnz for part in parts])[:-1]
        return layout.comm.scatter(np.split(entries.getValuesCSR()[2], cuts) if parts else None)

    def _by_columns(self, solve: Any, sources: Block) -> Block:
        solutions = np.empty(sources.shape)
        for column in range(sources.shape[1]):
            self._source.array[:] = sources[:, column]
            solve(self._source, self._solution)
            if self._solver.getConvergedReason() < 0:
                raise ComputationError(
                    f"PETSc could not solve a linear system (KSP reason "
                    f"{self._solver.getConvergedReason()}). It may be singular, or too large."
                )
            solutions[:, column] = self._solution.array_r
        return solutions


def _petsc_matrix(rows: Any, width: int, layout: Layout) -> Any:
    total = int(layout.starts[-1])
    arrays = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    sizes = ((rows.shape[0], total), (width, total))
    return PETSc.Mat().createAIJ(sizes, csr=arrays, comm=layout.comm)
