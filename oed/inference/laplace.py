"""The Laplace approximation: a Gaussian at the MAP point, with the inverse Hessian there."""

from copy import copy
from functools import cached_property

import numpy as np

from oed.core.arrays import Block, Vector
from oed.core.prior_protocol import FactoredPrior
from oed.core.settings import Hessian
from oed.inference.inverse_problem import Point
from oed.inference.sensitivity import EIGENVALUE_TOLERANCE
from oed.linalg.randomized import randomized_eigh

# At or below -1 the Hessian is indefinite; just above, its inverse is too large to believe.
_LEAST_EIGENVALUE = -0.99
MAX_RANK = 2000


class LaplacePosterior(FactoredPrior):
    """N(mean, L (I + V diag(eigenvalues) V')^-1 L'), where the prior's covariance is L L'.

    The columns of L V solve the generalized eigenproblem H_misfit v = lambda C^-1 v. It is a
    prior itself, so a design on it chooses the next sensors.

    Attributes:
        white_mean: The mean, in the white coordinates of `prior`.
        basis: V, with orthonormal columns in those coordinates.
        indefinite: The number of directions in which the Hessian was not safely positive. They
            keep the prior's variance.
    """

    def __init__(self, point: Point, eigenvalues: Vector, basis: Block) -> None:
        self.inverse_problem, self.prior = point.problem, point.problem.prior
        self.space = self.prior.space
        self.mean = point.field
        self.white_mean = point.white
        usable = eigenvalues > _LEAST_EIGENVALUE
        self.indefinite = int(np.count_nonzero(~usable))
        self.eigenvalues = eigenvalues[usable]
        self.basis = basis[:, usable] if self.indefinite else basis

    def centred_at(self, mean: Vector) -> "LaplacePosterior":
        """Return the same covariance about another mean. `white_mean` stays the MAP point's."""
        moved = copy(self)
        moved.mean = mean
        return moved

    def white_noise(self, rng: np.random.Generator, count: int) -> Block:
        return self.prior.white_noise(rng, count)

    def apply_factor(self, white: Block) -> Block:
        return self.prior.apply_factor(self._shrink(white))

    def apply_factor_transposed(self, block: Block) -> Block:
        return self._shrink(self.prior.apply_factor_transposed(block))

    def variance(self) -> Vector:
        return self._variance

    def trace(self) -> float:
        if np.ndim(self.space.mass) < 2:
            return float(self.space.dot(self.space.volumes, self._variance))
        norms = np.einsum("ij,ij->j", self._fields, self.space.apply_mass(self._fields))
        return self.prior.trace() - float(self.space.total(norms) @ self._explained)

    @cached_property
    def _variance(self) -> Vector:
        return np.maximum(self.prior.variance() - np.square(self._fields) @ self._explained, 0.0)

    @cached_property
    def _fields(self) -> Block:
        if not self.basis.shape[1]:
            return np.zeros((self.space.size, 0))
        return self.prior.apply_factor(self.basis)

    @property
    def _explained(self) -> Vector:
        return self.eigenvalues / (1 + self.eigenvalues)

    def _shrink(self, white: Block) -> Block:
        """Apply (I + V diag(eigenvalues) V')^-1/2."""
        loss = 1 - 1 / np.sqrt(1 + self.eigenvalues)
        return white - self.basis @ (loss[:, None] * self.space.dot(self.basis, white))


def laplace(
    point: Point,
    rng: np.random.Generator,
    hessian: Hessian = "gauss-newton",
    tolerance: float = EIGENVALUE_TOLERANCE,
) -> LaplacePosterior:
    """Return the Laplace posterior at a MAP point, with eigenvalues down to `tolerance`.

    The Gauss-Newton Hessian of a few readings has so low a rank that it is found exactly. Its
    range then starts the randomized search for the full Hessian's.
    """
    prior, precision = point.problem.prior, point.problem.precision
    sensitivity = point.sensitivity(rng, tolerance)
    if hessian == "gauss-newton":
        eigenvalues, vectors = sensitivity.spectrum(precision)
        return LaplacePosterior(
            point, eigenvalues, sensitivity.columns @ (sensitivity.mixing @ vectors)
        )
    eigenvalues, basis = randomized_eigh(
        point.misfit_hessian(full=True),
        lambda count: prior.white_noise(rng, count),
        prior.space.dot,
        tolerance,
        MAX_RANK,
        sensitivity.basis,
    )
    return LaplacePosterior(point, eigenvalues, basis)
