"""The exact posterior of a linear model under a Gaussian prior."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oed.core.arrays import Block, Mask, Matrix, Vector, column_chunks
from oed.core.errors import InputError
from oed.core.model_protocol import Model
from oed.core.noise import Noise
from oed.core.noise_model import NoiseModel
from oed.core.prior_protocol import Prior
from oed.core.sensors import Readings, Sensors
from oed.inference.batch import Batch, adjoint_rows, linearize, observe_batch
from oed.inference.data_space import DataSpace, extend_factor, solve_lower
from oed.priors.trend import TrendPrior, proper_part

_BLOCK_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class Moments:
    """The mean and covariance of a few jointly Gaussian quantities."""

    mean: Vector
    covariance: Matrix

    @property
    def std(self) -> Vector:
        """Their standard deviations."""
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))


class LinearGaussian(Prior):
    """A prior conditioned on readings y = F(0) + J m + noise. It never changes once made.

    With Q = J C J' + noise, the covariance is C - C J' Q^-1 J C, plus the uncertainty that is
    left in the coefficients of a `TrendPrior`. Only J' and C J' are stored: 16 bytes for each
    unknown and reading. It is a `Prior` itself, so a design on it chooses the next sensors.
    Censored readings enter by their Gaussian stand-ins, so with them it is approximate.

    Args:
        prior: What is known before the readings.
        batches: Readings whose rows are already known. `add` makes them from a model.
        crosses: C J' for the leading batches, if that is known too.
        noise: How the readings' errors are correlated. By default they are not.

    Attributes:
        gram: J C J', where C leaves out any trends.
    """

    def __init__(
        self,
        prior: Prior,
        batches: Sequence[Batch] = (),
        crosses: Sequence[Block] = (),
        *,
        noise: NoiseModel | None = None,
    ) -> None:
        self.space, self.noise_model = prior.space, noise or NoiseModel()
        self._set_prior(prior)
        self.batches: tuple[Batch, ...] = ()
        self.crosses: tuple[Block, ...] = ()
        self.gram: Matrix = np.zeros((0, 0))
        self._factor: Matrix = np.zeros((0, 0))
        for number, batch in enumerate(batches):
            self._absorb(batch, crosses[number] if number < len(crosses) else None)

    def add(self, model: Model, readings: Readings) -> "LinearGaussian":
        """Return the posterior with further readings, for one adjoint action each."""
        return self.add_batch(observe_batch(model, readings, self.space.size))

    def add_batch(self, batch: Batch) -> "LinearGaussian":
        """Return the posterior with further readings whose rows are known."""
        extended = self._copy()
        extended._absorb(batch, None)
        return extended

    def with_prior(self, prior: Prior) -> "LinearGaussian":
        """Return the posterior of the same readings under another prior, with no model solve.

        If only the trends differ, it takes no product with the covariance either.
        """
        swapped = self._copy()
        swapped._set_prior(prior)
        if swapped.fluctuation is self.fluctuation:
            return swapped
        return LinearGaussian(prior, self.batches, noise=self.noise_model)

    @cached_property
    def readings(self) -> Readings:
        """All readings so far, in the order in which they were added."""
        if not self.batches:
            raise InputError("There are no readings yet. Add some first.")
        return Readings.concatenate([batch.readings for batch in self.batches])

    @cached_property
    def noise(self) -> Noise:
        """The law of those readings' errors."""
        if self.noise_model.is_plain or not self.batches:
            return Noise.independent(_join([b.readings.sensors.noise for b in self.batches]))
        return self.noise_model.at(self.readings.sensors)

    @cached_property
    def data_space(self) -> DataSpace:
        """The readings' own Gaussian model, which cross-validation and likelihoods work on."""
        return self.stated_data_space.censored(self._censored)

    @cached_property
    def stated_data_space(self) -> DataSpace:
        """The same, with each censored reading taken at its limit."""
        trends = self.trend_prior
        offsets = _join([batch.offset for batch in self.batches]) + self.noise.mean
        residual = self._values - offsets - self.apply_jacobian(trends.mean[:, None])[:, 0]
        seen = self.apply_jacobian(trends.functions)
        return DataSpace(self._factor, residual, seen, trends.coefficient_precision, trends.names)

    @cached_property
    def mean(self) -> Vector:  # type: ignore[override]
        """The posterior mean."""
        return self.trend_prior.mean + self._correction(self.data_space.residual[:, None])[:, 0]

    @cached_property
    def fitted(self) -> Vector:
        """The readings that the posterior mean would give, with the noise's mean."""
        data = self.data_space
        signal = self.gram @ data.apply_precision(data.residual)
        signal += data.trend_readings @ data.coefficients(data.residual)
        return self._values - self.stated_data_space.residual + signal

    @property
    def coefficients(self) -> Moments:
        """The posterior of the trends' coefficients, in the order of the prior's `names`."""
        data = self.data_space
        mean = self.trend_prior.coefficient_mean + data.coefficients(data.residual)
        return Moments(mean, data.trend_root @ data.trend_root.T)

    def log_marginal_likelihood(self) -> float:
        """Return the log density of the readings; with flat trends, the restricted one."""
        return self.data_space.log_likelihood()

    def functionals(self, weights: Block) -> Moments:
        """Return the posterior of weights' m, for weights of shape (unknowns, k)."""
        covariance = self.space.dot(weights, self.apply_covariance(weights))
        return Moments(self.space.dot(weights, self.mean), (covariance + covariance.T) / 2)

    def predict(self, model: Model, sensors: Sensors) -> Moments:
        """Return the posterior of noise-free readings at any sensors."""
        linearization = linearize(model, sensors, self.space.size)
        moments = self.functionals(adjoint_rows(linearization, self.space.size))
        return Moments(linearization.readings + moments.mean, moments.covariance)

    def apply_jacobian(self, block: Block) -> Block:
        """Return J block for the readings so far, from the stored rows."""
        parts = [self.space.dot(batch.rows, block) for batch in self.batches]
        return np.concatenate([np.zeros((0, block.shape[1])), *parts])

    def apply_covariance(self, block: Block) -> Block:
        result = self.fluctuation.apply_covariance(block)
        if self.batches:
            result = result - self._apply_cross(self.data_space.solve(self.apply_jacobian(result)))
        if self.trend_prior.names:
            result = result + self.trend_factor @ self.space.dot(self.trend_factor, block)
        return result

    def sample(self, rng: np.random.Generator, count: int = 1) -> Block:
        """Return exact draws, by correcting prior draws with their own simulated readings."""
        draws = self.fluctuation.sample(rng, count) - self.fluctuation.mean[:, None]
        added = np.zeros(len(self.noise))
        if self.data_space.pseudo:
            added[self._censored] = self.data_space.pseudo.variance
        noise = self.noise.widened(added).draw(rng, count)
        draws -= self._apply_cross(self.data_space.solve(self.apply_jacobian(draws) + noise))
        draws += self.trend_factor @ rng.standard_normal((self.trend_factor.shape[1], count))
        return draws + self.mean[:, None]

    def variance(self) -> Vector:
        return self._variance

    def trace(self) -> float:
        if np.ndim(self.space.mass) < 2:
            return float(self.space.dot(self.space.volumes, self._variance))
        lost, gained = self._apply_cross(self._whitener), self.trend_factor
        change = [np.sum(part * self.space.apply_mass(part)) for part in (lost, gained)]
        return self.fluctuation.trace() + float(self.space.total(change[1] - change[0]))

    def prior_trace(self) -> float:
        """Return the prior's trace, leaving out flat trends, whose share is infinite."""
        return proper_part(self.prior).trace()

    @cached_property
    def _variance(self) -> Vector:
        variance = self.fluctuation.variance() + np.square(self.trend_factor).sum(axis=1)
        if self.batches:
            for part in column_chunks(self.space.size, _BLOCK_VALUES // len(self.gram)):
                white = np.hstack([cross[part] for cross in self.crosses]) @ self._whitener
                variance[part] -= np.einsum("ij,ij->i", white, white)
        return np.maximum(variance, 0)

    @cached_property
    def _whitener(self) -> Matrix:
        return solve_lower(self.data_space.factor, np.eye(len(self.gram))).T

    @cached_property
    def trend_factor(self) -> Block:
        """(F - C J' Q^-1 H) T, whose outer product the coefficients add to the covariance."""
        data = self.data_space
        return self.trend_prior.functions @ data.trend_root - self._apply_cross(data.trend_weights)

    @property
    def _values(self) -> Vector:
        return _join([batch.readings.values for batch in self.batches])

    @property
    def _censored(self) -> Mask:
        return _join([batch.readings.censored for batch in self.batches]) > 0

    def _correction(self, residuals: Block) -> Block:
        data = self.data_space
        trend = self.trend_prior.functions @ data.coefficients(residuals)
        return trend + self._apply_cross(data.apply_precision(residuals))

    def _apply_cross(self, weights: Block) -> Block:
        result, start = np.zeros((self.space.size, weights.shape[1])), 0
        for cross in self.crosses:
            result += cross @ weights[start : start + cross.shape[1]]
            start += cross.shape[1]
        return result

    def _set_prior(self, prior: Prior) -> None:
        self.prior = prior
        self.trend_prior = prior if isinstance(prior, TrendPrior) else TrendPrior(prior, {})
        self.fluctuation = self.trend_prior.fluctuation

    def _copy(self) -> "LinearGaussian":
        """Return a copy that shares the arrays and has forgotten all that it had cached."""
        twin = copy.copy(self)
        for name, member in vars(LinearGaussian).items():
            if isinstance(member, cached_property):
                vars(twin).pop(name, None)
        return twin

    def _absorb(self, batch: Batch, cross: Block | None) -> None:
        if batch.rows.shape != (self.space.size, len(batch.readings.values)):
            raise InputError(
                f"The readings' rows have the shape {batch.rows.shape}, but the prior has "
                f"{self.space.size} unknowns. Build the model and the prior on the same grid."
            )
        if not len(batch):
            return
        cross = self.fluctuation.apply_covariance(batch.rows) if cross is None else cross
        known = len(self.gram)
        self.batches += (batch,)
        self.crosses += (cross,)
        columns = self.apply_jacobian(cross)
        border, corner = columns[:known], (columns[known:] + columns[known:].T) / 2
        self.gram = np.block([[self.gram, border], [border.T, corner]])
        noisy = np.vstack([border, corner])
        if self.noise_model.is_plain:
            noisy[known:] += np.diag(batch.readings.sensors.noise**2)
        else:
            sensors = Sensors.concatenate([each.readings.sensors for each in self.batches])
            noisy += self.noise_model.at(sensors).covariance()[:, known:]
        self._factor = extend_factor(self._factor, noisy)


def _join(vectors: list[Vector]) -> Vector:
    return np.concatenate([np.zeros(0), *vectors])
