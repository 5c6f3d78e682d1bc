"""Preconditioned conjugate gradients, for operators that may turn out to be indefinite."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from oed.core.arrays import Block, Operator, Vector
from oed.linalg.compiled import compiled

# From this many values on, NumPy's temporaries cost more than calling a compiled loop.
_LARGE = 2**18


@dataclass(frozen=True, eq=False)
class CGResult:
    """The iterates, why they stopped, and how often the operator was applied."""

    solution: Block
    reason: Literal["converged", "negative curvature", "iteration limit", "not a number"]
    iterations: int


def conjugate_gradients(
    apply: Operator,
    sources: Block,
    precondition: Operator,
    total: Callable[[Vector], Vector],
    tolerance: float,
    limit: int,
) -> CGResult:
    """Solve for each column, to a relative residual in the preconditioner's norm.

    At negative curvature it returns the last iterate, or at first the preconditioned source:
    either is a descent direction. `total` sums a vector over the parts of a partition.
    `apply` and `precondition` may return the same array at every call.
    """

    def products(left: Block, right: Block) -> Vector:
        return total(_column_products(left, right))

    solution, residual = np.zeros_like(sources), sources.copy()
    direction = precondition(residual).copy()
    size = products(residual, direction)
    target, ones = tolerance**2 * size, np.ones_like(size)
    for iteration in range(limit + 1):
        if not np.isfinite(size).all():
            return CGResult(solution, "not a number", iteration)
        active = size > np.maximum(target, 0.0)
        if not active.any():
            return CGResult(solution, "converged", iteration)
        if iteration == limit:
            break
        image = apply(direction)
        curvature = products(direction, image)
        if not (curvature[active] > 0).all():
            last = solution if iteration else direction
            return CGResult(last, "negative curvature", iteration + 1)
        step = np.divide(size, curvature, out=np.zeros_like(size), where=active)
        _combine(solution, ones, step, direction)
        _combine(residual, ones, -step, image)
        smoothed = precondition(residual)
        size, previous = products(residual, smoothed), size
        kept = np.divide(size, previous, out=np.zeros_like(size), where=active)
        _combine(direction, kept, ones, smoothed)
    return CGResult(solution, "iteration limit", limit)


def _column_products(left: Block, right: Block) -> Vector:
    if left.size < _LARGE:
        return np.einsum("ij,ij->j", left, right)
    return _sum_products(left, right)


def _combine(target: Block, kept: Vector, added: Vector, block: Block) -> None:
    """Set each column of the target to `kept` times itself plus `added` times the block's."""
    if target.size < _LARGE:
        target *= kept
        target += added * block
    else:
        _combine_in_one_pass(target, kept, added, block)


@compiled
def _sum_products(left: Block, right: Block) -> Vector:
    sums = np.zeros(left.shape[1])
    for row in range(len(left)):
        for column in range(len(sums)):
            sums[column] += left[row, column] * right[row, column]
    return sums


@compiled
def _combine_in_one_pass(target: Block, kept: Vector, added: Vector, block: Block) -> None:
    for row in range(len(target)):
        for k in range(len(kept)):
            target[row, k] = kept[k] * target[row, k] + added[k] * block[row, k]
