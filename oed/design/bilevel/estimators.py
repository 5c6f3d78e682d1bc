"""Psi for one training data set, and its gradient from the OED Lagrangian's adjoint system.

Psi depends on the weights w directly, and through the MAP point m. Each estimator below gives
its value and both partial derivatives. One adjoint solve with the full Hessian then turns the
derivative by m into the effect of moving the MAP point.
"""

from dataclasses import dataclass

import numpy as np

from oed.core.arrays import Block, Matrix, Operator, Vector
from oed.core.criterion import Criterion
from oed.core.prior_protocol import Prior
from oed.core.settings import DesignSettings
from oed.core.weighting import ColumnWeighting, MassWeighting, Weighting
from oed.design.low_rank import LinearizedSample
from oed.design.training import choose_probes
from oed.inference.inverse_problem import Point
from oed.inference.sensitivity import LowRankInverse, Sensitivity
from oed.linalg.cg import CGResult, conjugate_gradients

_CG_LIMIT = 200
# An eigenvalue below this many times the tolerance adds too little to the derivative by m.
_INERT = 5.0


@dataclass(frozen=True, eq=False)
class TraceEstimate:
    """Psi, and its derivative by each reading's weight.

    It is not `sound` if a Hessian was indefinite, or a solve with one stopped short. `adjoint`
    is the MAP point's adjoint variable, within the sensitivity's basis. `bend` is the derivative of
    the uncertainty by each weighted residual, which only the full Hessian holds.
    """

    psi: float
    gradient: Vector
    adjoint: Vector
    bend: Vector
    linearized: LinearizedSample
    sound: bool


@dataclass(frozen=True, eq=False)
class _TracePart:
    value: float
    by_weights: Vector
    by_field: Vector


@dataclass(frozen=True, eq=False)
class _Difference:
    whole: Weighting
    probed: Weighting

    @property
    def prior(self) -> Prior:
        return self.whole.prior

    def apply(self, fields: Block) -> Block:
        return self.whole.apply(fields) - self.probed.apply(fields)

    def prior_trace(self) -> float:
        return self.whole.prior_trace() - self.probed.prior_trace()


class Estimator:
    """The traces at one MAP point, for the readings' `weights` and `noise`."""

    def __init__(
        self,
        point: Point,
        sensitivity: Sensitivity,
        weights: Vector,
        noise: Vector,
        tolerance: float,
    ) -> None:
        self.point, self.sensitivity = point, sensitivity
        self.weights, self.noise, self.tolerance = weights, noise, max(tolerance, 1e-9)
        self.prior = point.problem.prior
        self.dot = self.prior.space.dot
        self.eigenvalues, self.vectors = sensitivity.spectrum(weights)
        self.explained = (
            self.vectors * (self.eigenvalues / (1 + self.eigenvalues))
        ) @ self.vectors.T
        self.mixing, informing = sensitivity.mixing, sensitivity.columns
        informing = informing @ (self.mixing @ self.vectors)
        shares = np.diag(self.eigenvalues / (1 + self.eigenvalues))
        self.inverse = LowRankInverse(informing, shares, self.prior.space)
        self.fields = self.prior.apply_factor(sensitivity.columns)
        self.sound, self.bend = True, np.zeros(len(noise))

    def estimate(
        self, criterion: Criterion, settings: DesignSettings, rng: np.random.Generator
    ) -> TraceEstimate:
        """Return Psi by the estimator and the Hessian that the settings name."""
        weighting = criterion.weighting(self.prior, self.point.field)
        full = settings.hessian == "full"
        if isinstance(weighting, MassWeighting) and settings.trace == "hutchinson":
            weighting = choose_probes(weighting, settings, rng)

        if weighting is None:
            terms, sample = (
                [self._information()],
                LinearizedSample(self.sensitivity.rows, None, 0.0),
            )
        elif isinstance(weighting, ColumnWeighting):
            terms, sample = [self._probed(weighting, full)], self._linearize(weighting)[0]
        elif self.sensitivity.exact and not full:
            sample, weighted = self._linearize(weighting)
            terms = [self._low_rank(sample, weighted)]
        else:
            # The low-rank Gauss-Newton trace is exact, and the probes see only what it misses.
            probes = choose_probes(weighting, settings, rng)
            deflation = self._low_rank(*self._linearize(_Difference(weighting, probes)))
            terms, sample = [deflation, self._probed(probes, full)], self._linearize(weighting)[0]

        uncertainty = sum(term.value for term in terms)
        movement, adjoint = self._through_map_point(
            np.asarray(sum(term.by_field for term in terms))
        )
        gradient = movement + sum(term.by_weights for term in terms)
        psi, gradient = criterion.value(uncertainty), criterion.gradient(uncertainty) * gradient
        return TraceEstimate(psi, gradient, adjoint, self.bend, sample, self.sound)

    def _linearize(self, weighting: Weighting) -> tuple[LinearizedSample, Block]:
        weighted = weighting.apply(self.fields)
        target_gram = self.mixing.T @ self.dot(self.fields, weighted) @ self.mixing
        return LinearizedSample(
            self.sensitivity.rows, target_gram, weighting.prior_trace()
        ), weighted

    def _low_rank(self, sample: LinearizedSample, weighted: Block) -> _TracePart:
        """Return tr(H_r^-1 N), for the Gauss-Newton Hessian H_r of the sensitivity's rank."""
        assert sample.target_gram is not None
        value = sample.prior_variance - float(np.vdot(self.explained, sample.target_gram))
        gains = self._gains()
        by_weights = -np.einsum("ir,ir->i", gains @ sample.target_gram, gains)
        vectors, multipliers = self._informed()
        directions = self.prior.apply_covariance(weighted @ (self.mixing @ vectors))
        directions -= self.fields @ (self.mixing @ self.explained @ sample.target_gram @ vectors)
        return _TracePart(value, by_weights, -2 * self._curvature(multipliers, directions))

    def _information(self) -> _TracePart:
        value = -float(np.log1p(self.eigenvalues).sum()) / 2
        by_weights = -np.einsum("ir,ir->i", self._gains(), self.sensitivity.rows) / 2
        vectors, multipliers = self._informed()
        directions = self.fields @ (self.mixing @ vectors)
        return _TracePart(value, by_weights, -self._curvature(multipliers, directions))

    def _probed(self, probes: ColumnWeighting, full: bool) -> _TracePart:
        """Return sum_k z_k' y_k, where H y_k = z_k. Its derivative is -sum_k y_k' dH y_k."""
        sources = self.prior.apply_factor_transposed(probes.columns)
        solved, full = self._solve(sources, full)
        value = float(self.prior.space.total(np.vdot(sources, solved)))
        model, precision = self.point.curved, self.point.problem.precision
        directions = self.prior.apply_factor(solved)
        tangents = model.apply_jacobian(directions)
        by_weights = -np.einsum("ik,ik->i", tangents, tangents) / self.noise**2
        by_field = -2 * model.curvature_sum(precision[:, None] * tangents, directions)
        if full:
            bend = model.second_derivative(directions)
            self.bend = -bend / self.noise
            by_weights -= self.point.residual * bend / self.noise**2
            by_field -= model.apply_adjoint((precision * bend)[:, None])[:, 0]
            by_field -= model.third_derivative(self.point.multipliers, directions)
        # A forecast's gradient moves with the field too, unless the forecast is linear.
        curvature_sum = getattr(probes.forecast, "curvature_sum", None)
        if curvature_sum is not None:
            by_field += 2 * curvature_sum(np.eye(directions.shape[1]), directions)
        return _TracePart(value, by_weights, by_field)

    def _through_map_point(self, by_field: Vector) -> tuple[Vector, Vector]:
        """Return by_field . dm/dw, where H dm/dw_i = -J_i' residual_i / noise_i^2."""
        source = self.prior.apply_factor_transposed(by_field[:, None])
        adjoint = self._solve(source, full=True)[0]
        seen = self.point.linearization.apply_jacobian(self.prior.apply_factor(adjoint))[:, 0]
        within = self.mixing.T @ self.dot(self.sensitivity.columns, adjoint[:, 0])
        return -seen * self.point.residual / self.noise**2, within

    def _solve(self, sources: Block, full: bool) -> tuple[Block, bool]:
        """Solve with the Hessian; with Gauss-Newton's if the full one proves indefinite."""
        if not full and self.sensitivity.exact:
            return self.inverse(sources), False
        solved = self._iterate(self.point.hessian(full=full), sources)
        self.sound &= solved.reason == "converged"
        if solved.reason == "negative curvature" and full:
            return self._solve(sources, full=False)
        return solved.solution, full

    def _iterate(self, hessian: Operator, sources: Block) -> CGResult:
        total = self.prior.space.total
        return conjugate_gradients(hessian, sources, self.inverse, total, self.tolerance, _CG_LIMIT)

    def _gains(self) -> Matrix:
        """Return Z T."""
        return self.sensitivity.rows - self.sensitivity.rows @ self.explained

    def _informed(self) -> tuple[Matrix, Matrix]:
        """Return the eigenvectors U that the data inform, and W Z T U / noise."""
        informed = self.eigenvalues > _INERT * self.tolerance
        vectors = self.vectors[:, informed]
        seen = self.sensitivity.rows @ vectors / (1 + self.eigenvalues[informed])
        return vectors, (self.weights / self.noise)[:, None] * seen

    def _curvature(self, multipliers: Matrix, directions: Block) -> Vector:
        if not directions.shape[1]:
            return np.zeros(len(directions))
        return self.point.curved.curvature_sum(multipliers, directions)
