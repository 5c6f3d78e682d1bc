"""Exact solves with constant coefficients on an even 3-D lattice, by fast diagonalization.

Such a matrix is a sum of Kronecker products, which the eigenvectors of each axis turn diagonal
(Lynch, Rice and Thomas, 1964). Tetrahedra break that form only along the box's twelve edges,
and Woodbury's formula makes up for those.
"""

from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from oed.core.arrays import Block, Indices, Matrix, Vector, column_chunks

# The transforms are dense, so with more nodes along the three axes multigrid is faster.
_LONGEST_AXES = 1000
_ROUNDING = 1e-11
_CHUNK = 16


def separable_solver(matrix: Any) -> "SeparableSolver | None":
    """Prepare a positive definite CSR matrix for solves, or return None if it has no such form."""
    shape = _lattice(matrix)
    if shape is None or min(shape) < 3 or sum(shape) > _LONGEST_AXES:
        return None
    numbers = np.arange(matrix.shape[0]).reshape(shape)
    weights = [np.r_[0.5, np.ones(count - 2), 0.5] for count in shape]
    lines = numbers[:, 1, 1], numbers[1, :, 1], numbers[1, 1, :]
    operators = [_along(matrix, line, own) for line, own in zip(lines, weights, strict=True)]
    masses = [sp.diags(own) for own in weights]
    terms = (reduce(sp.kron, [*masses[:a], operators[a], *masses[a + 1 :]]) for a in range(3))
    difference = sp.csr_matrix(matrix - sum(terms))
    edges = np.concatenate([numbers[_ends(axis, shape)].ravel() for axis in range(3)])
    inner = np.ones(matrix.shape[0], dtype=bool)
    inner[edges] = False
    if not abs(difference[inner]).max() <= _ROUNDING * matrix.diagonal().min():
        return None
    # A corner lies on three edges, which share its correction.
    shares = 1 / np.bincount(edges)[edges]
    correction = shares[:, None] * difference[edges][:, edges].toarray() * shares
    return SeparableSolver([own.toarray() for own in operators], weights, correction)


class SeparableSolver:
    """A = K1 x M2 x M3 + M1 x K2 x M3 + M1 x M2 x K3, plus a `correction` on the box's edges.

    Args:
        operators: Each axis's K, slowest axis first.
        weights: The diagonal of each M.
    """

    def __init__(self, operators: list[Matrix], weights: list[Vector], correction: Matrix) -> None:
        pairs = [scipy.linalg.eigh(k, np.diag(m)) for k, m in zip(operators, weights, strict=True)]
        self._modes = [modes for _, modes in pairs]
        self._inverse = 1 / reduce(np.add.outer, [values for values, _ in pairs])
        # For the four edges along each axis: the modes' values there, as three factors.
        self._edges = [
            [modes if own == axis else modes[[0, -1]] for own, modes in enumerate(self._modes)]
            for axis in range(3)
        ]
        green = np.block([[self._green(a, b) for b in self._edges] for a in self._edges])
        self._response = np.linalg.solve(np.eye(len(green)) + correction @ green, correction)

    def solve(self, sources: Block, *, overwrite: bool = False) -> Block:
        """Return A^-1 sources, for a vector or a block, in place if `overwrite` allows."""
        if len(sources) != self._inverse.size:
            raise ValueError(f"Expected {self._inverse.size} rows, not {len(sources)}.")
        values = sources if overwrite and sources.dtype == float else sources.astype(float)
        columns = values[:, None] if values.ndim == 1 else values
        for part in column_chunks(columns.shape[1], _CHUNK) if values.size else ():
            fields = np.ascontiguousarray(columns[:, part].T).reshape(-1, *self._inverse.shape)
            room = np.empty((2, *self._inverse.shape))
            for field in fields:
                self._solve_field(field, *room)
            columns[:, part] = fields.reshape(len(fields), -1).T
        return values

    def _solve_field(self, field: Matrix, spectrum: Matrix, spare: Matrix) -> None:
        first, second, third = self._modes
        _transform([first.T, second.T, third.T], field, spare, spectrum)
        np.multiply(spectrum, self._inverse, out=spare)
        on_edges = [_thin_transform(edge, spare) for edge in self._edges]
        loads = self._response @ np.concatenate([values.ravel() for values in on_edges])
        cuts = np.cumsum([values.size for values in on_edges])[:-1]
        along = [
            own.reshape(values.shape)
            for own, values in zip(np.split(loads, cuts), on_edges, strict=True)
        ]
        for edge, load in zip(self._edges, along, strict=True):
            spectrum -= _thin_transform([factor.T for factor in edge], load)
        spectrum *= self._inverse
        _transform(self._modes, spectrum, spare, field)

    def _green(self, rows: list[Matrix], columns: list[Matrix]) -> Matrix:
        """Return the inverse of the uncorrected matrix, between two sets of edges."""
        operands = self._inverse, *rows, *columns
        green = np.einsum("ijk,pi,qj,rk,Pi,Qj,Rk->pqrPQR", *operands, optimize=("greedy", 2**40))
        return green.reshape(np.prod(green.shape[:3]), -1)


def _transform(factors: list[Matrix], field: Matrix, spare: Matrix, result: Matrix) -> None:
    """Multiply a field by a square matrix along each axis."""
    first, second, third = factors
    np.matmul(first, field.reshape(len(first), -1), out=result.reshape(len(first), -1))
    np.matmul(second, result, out=spare)
    np.matmul(spare.reshape(-1, len(third)), third.T, out=result.reshape(-1, len(third)))


def _thin_transform(factors: list[Matrix], field: Matrix) -> Matrix:
    """Do so with matrices of any shape, in the order that keeps the field smallest."""
    for axis in np.argsort([len(factor) / factor.shape[1] for factor in factors], kind="stable"):
        factor, shape = factors[axis], list(field.shape)
        rows = field.reshape(int(np.prod(shape[:axis])), shape[axis], -1)
        shape[axis] = len(factor)
        field = (rows[:, :, 0] @ factor.T if axis == 2 else factor @ rows).reshape(shape)
    return field


def _lattice(matrix: Any) -> tuple[int, ...] | None:
    """Return the lattice's shape, slowest axis first, from the first node's neighbours."""
    neighbours = np.sort(matrix.indices[: matrix.indptr[1]]).tolist()
    if len(neighbours) != 4 or neighbours[:2] != [0, 1]:
        return None
    row, plane, size = neighbours[2], neighbours[3], matrix.shape[0]
    return None if plane % row or size % plane else (size // plane, plane // row, row)


def _along(matrix: Any, line: Indices, weights: Vector) -> Any:
    """Return an axis's K from an inner line of nodes. It takes a third of the rows' inner sum."""
    rows = matrix[line]
    couplings, sums = rows[:, line].diagonal(1), np.asarray(rows.sum(axis=1)).ravel()
    diagonal = sums - 2 / 3 * sums[1] * weights - np.r_[0, couplings] - np.r_[couplings, 0]
    return sp.diags([couplings, diagonal, couplings], [-1, 0, 1])


def _ends(axis: int, shape: tuple[int, ...]) -> Any:
    """Return the index of the four edges along an axis."""
    return np.ix_(*(range(count) if own == axis else [0, -1] for own, count in enumerate(shape)))
