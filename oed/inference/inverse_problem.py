"""The negative log posterior of a nonlinear model, in the prior's white coordinates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oed.core.arrays import Operator, Vector
from oed.core.capabilities import has_hessian
from oed.core.errors import ComputationError, InputError
from oed.core.model_protocol import CurvedLinearization, ForwardMap, Linearization
from oed.core.noise import Noise
from oed.core.prior_protocol import FactoredPrior
from oed.inference.sensitivity import (
    DIRECT_LIMIT,
    EIGENVALUE_TOLERANCE,
    Sensitivity,
    direct_sensitivity,
    find_sensitivity,
)
from oed.inference.whitening import WhitenedLinearization, WhitenedMap


@dataclass(frozen=True, eq=False)
class InverseProblem:
    """cost(z) = |z|^2 / 2 + sum_i precision_i (F_i(mean + L z) - data_i)^2 / 2.

    A reading's precision is its sensor's weight over its noise variance, and may be zero.
    """

    forward: ForwardMap
    prior: FactoredPrior
    data: Vector
    precision: Vector

    @classmethod
    def of(
        cls, forward: ForwardMap, prior: FactoredPrior, data: Vector, noise: Noise
    ) -> "InverseProblem":
        """Return the problem of readings with any noise. Correlated ones are whitened."""
        if noise.is_independent and not noise.mean.any():
            return cls(forward, prior, data, noise.white**-2)
        return cls(WhitenedMap(forward, noise), prior, noise.whiten(data), np.ones(len(noise)))

    def at(self, white: Vector) -> "Point":
        """Solve the model at these white coordinates."""
        field = self.prior.mean + self.prior.apply_factor(white[:, None])[:, 0]
        linearization = self.forward(field)
        readings = np.asarray(linearization.readings)
        if readings.shape != self.data.shape:
            raise InputError(
                f"The model gave readings of shape {readings.shape} for {len(self.data)} sensors. "
                "It must give one for each row of the table that observe() was given."
            )
        if not np.isfinite(readings).all():
            raise ComputationError("The model gave a reading that is not a number.")
        return Point(self, white, field, linearization, readings - self.data)


@dataclass(frozen=True, eq=False)
class Point:
    """The cost and its derivatives at one field."""

    problem: InverseProblem
    white: Vector
    field: Vector
    linearization: Linearization
    residual: Vector

    @property
    def readings(self) -> Vector:
        """What the field predicts of the readings, in their own units, with the noise's mean."""
        at = self.linearization
        return at.expected if isinstance(at, WhitenedLinearization) else at.readings

    @cached_property
    def multipliers(self) -> Vector:
        """The misfit's derivative by the readings."""
        return self.problem.precision * self.residual

    @cached_property
    def prior_cost(self) -> float:
        return float(self.problem.prior.space.dot(self.white, self.white)) / 2

    @cached_property
    def cost(self) -> float:
        with np.errstate(over="ignore"):
            return self.prior_cost + float(self.multipliers @ self.residual) / 2

    @cached_property
    def gradient(self) -> Vector:
        misfit = self.linearization.apply_adjoint(self.multipliers[:, None])
        return self.white + self.problem.prior.apply_factor_transposed(misfit)[:, 0]

    def sensitivity(
        self, rng: np.random.Generator, tolerance: float = EIGENVALUE_TOLERANCE
    ) -> Sensitivity:
        """Return the factors of J L, for the readings that have weight. Exact ones are kept."""
        problem, unit = self.problem, np.ones(len(self.residual))
        return self._exact_sensitivity or find_sensitivity(
            self.linearization, problem.prior, unit, problem.precision, rng, tolerance=tolerance
        )

    @cached_property
    def _exact_sensitivity(self) -> Sensitivity | None:
        active, unit = np.flatnonzero(self.problem.precision), np.ones(len(self.residual))
        if not 0 < len(active) <= DIRECT_LIMIT:
            return None
        return direct_sensitivity(self.linearization, self.problem.prior, unit, active)

    @property
    def is_curved(self) -> bool:
        """Whether the model gives higher derivatives."""
        return has_hessian(self.linearization)

    @property
    def curved(self) -> CurvedLinearization:
        """The linearisation, for those who need its higher derivatives."""
        if not isinstance(self.linearization, CurvedLinearization):
            raise InputError(
                "This model gives first derivatives only, and the full Hessian and the method "
                '"bilevel" need higher ones. Use the Gauss-Newton Hessian and the method '
                '"linearised" or "greedy", or supply oed.models.CurvedLinearization.'
            )
        return self.linearization

    def misfit_hessian(self, *, full: bool) -> Operator:
        """Return the misfit's full or Gauss-Newton Hessian, in white coordinates."""
        prior, precision, model = self.problem.prior, self.problem.precision, self.linearization
        if full:
            middle = self.curved.hessian(self.multipliers, precision)
        else:

            def middle(fields: Vector) -> Vector:  # type: ignore[misc]
                return model.apply_adjoint(precision[:, None] * model.apply_jacobian(fields))

        return lambda block: prior.apply_factor_transposed(middle(prior.apply_factor(block)))

    def hessian(self, *, full: bool) -> Operator:
        """Return the cost's Hessian: the misfit's plus the identity."""
        misfit = self.misfit_hessian(full=full)
        return lambda block: block + misfit(block)
