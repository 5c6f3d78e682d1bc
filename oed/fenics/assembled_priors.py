"""Gaussian priors from assembled finite element matrices."""

from functools import cached_property
from typing import Any

import numpy as np

from oed.core.arrays import Block, Vector
from oed.core.prior_protocol import FactoredPrior
from oed.fenics.algebra import factor_definite
from oed.fenics.layout import FieldLayout
from oed.fenics.mass import Mass
from oed.fenics.partitioned_space import field_space
from oed.priors.elliptic import squared_inverse


class SquaredOperatorPrior(FactoredPrior):
    """C = A^-1 M A^-1, given this rank's rows of A and M. The mean is zero until it is set."""

    def __init__(self, operator: Any, mass: Any, layout: FieldLayout) -> None:
        self._mass = Mass(mass, layout)
        self.space = self._mass.space
        self.mean = np.zeros(layout.size)
        self._factor = factor_definite(operator, layout)
        self._scale = np.ones((layout.size, 1))
        # Found now, since on a partitioned mesh it takes every rank, and only one may ask later.
        rows = self._mass.rows
        covariance = rows.copy()
        covariance.data = squared_inverse(
            self.space,
            self.solve,
            lambda step: factor_definite(operator + step * rows, layout).inverse_entries(rows),
        )
        self._variance = covariance.diagonal(layout.first)
        self._trace = float(layout.total(covariance.data @ rows.data))

    def solve(self, load: Vector) -> Vector:
        """Return A^-1 load."""
        return self._factor.solve(load[:, None])[:, 0]

    def rescale(self, std: Vector) -> None:
        """Scale the field to this standard deviation at each node. M must be diagonal."""
        self._scale = self._scale * (std / np.sqrt(self._variance))[:, None]
        self._variance = std**2
        self._trace = float(self.space.dot(self.space.mass, self._variance))

    def apply_factor(self, white: Block) -> Block:
        return self._scale * self._factor.solve(self._mass.apply_root(white))

    def apply_factor_transposed(self, block: Block) -> Block:
        return self._mass.apply_root_transposed(self._factor.solve(self._scale * block))

    def variance(self) -> Vector:
        return self._variance

    def trace(self) -> float:
        return self._trace


class PrecisionPrior(FactoredPrior):
    """C = R^-1, for a sparse R = G G', so that L = R^-1 G. The mesh must not be partitioned."""

    def __init__(self, precision: Any, root: Any, mass: Any, layout: FieldLayout) -> None:
        self._mass = mass.sorted_indices()
        self._mass.eliminate_zeros()
        self.space = field_space(layout, self._mass, self._mass @ np.ones(layout.size))
        self.mean = np.zeros(layout.size)
        self._factor = factor_definite(precision, layout)
        self._root = root

    def white_noise(self, rng: np.random.Generator, count: int) -> Block:
        return np.ascontiguousarray(rng.standard_normal((count, self._root.shape[1])).T)

    def apply_factor(self, white: Block) -> Block:
        return self._factor.solve(self._root @ white)

    def apply_factor_transposed(self, block: Block) -> Block:
        return self._root.T @ self._factor.solve(block)

    def variance(self) -> Vector:
        return self._covariance.diagonal()

    def trace(self) -> float:
        return float(self._covariance.data @ self._mass.data)

    @cached_property
    def _covariance(self) -> Any:
        """C, where M has entries."""
        covariance = self._mass.copy()
        covariance.data = self._factor.inverse_entries(self._mass)
        return covariance
