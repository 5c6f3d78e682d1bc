"""What the prior and the noise expect of the readings, with the model linearized."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from oed.core.arrays import Block, Indices, Mask, Matrix, Vector, column_chunks
from oed.core.noise import Noise
from oed.inference.censoring import impute
from oed.inference.inverse_problem import Point
from oed.inference.linear_gaussian import LinearGaussian
from oed.inference.whitening import WhitenedLinearization

_WIDTH = 256


@dataclass(frozen=True, eq=False)
class Predictive:
    """The whitened residual W r has the covariance I + modes diag(signal) modes'.

    Attributes:
        residual: r, the readings less what is expected of them. A censored one counts at its limit.
        signal: The variance that the prior puts along each mode, over the noise's. Along a flat
            trend it is infinite.
    """

    noise: Noise
    residual: Vector
    modes: Matrix
    signal: Vector

    @classmethod
    def of_linear(cls, posterior: LinearGaussian) -> "Predictive":
        """Return the exact law of a linear model's readings."""
        noise, data = posterior.noise, posterior.stated_data_space
        trends, flat = noise.whiten(data.trend_readings), data.trend_precision == 0
        proper = trends[:, ~flat] / np.sqrt(data.trend_precision[~flat])
        gram = noise.whiten(noise.whiten(posterior.gram).T) + proper @ proper.T
        basis, count = np.linalg.qr(trends[:, flat], mode="complete")[0], int(flat.sum())
        rest = basis[:, count:]
        signal, turned = np.linalg.eigh(rest.T @ gram @ rest if count else gram)
        modes = np.hstack([basis[:, :count], rest @ turned]) if count else turned
        return cls(noise, data.residual, modes, np.r_[np.full(count, np.inf), signal.clip(0)])

    @classmethod
    def at(
        cls, point: Point, values: Vector, noise: Noise, rng: np.random.Generator
    ) -> "Predictive":
        """Return the law of a nonlinear model's readings, linearized at a point."""
        problem, model = point.problem, point.linearization
        rows = np.sqrt(problem.precision)[:, None] * point.sensitivity(rng).rows
        modes, sizes, _ = np.linalg.svd(rows, full_matrices=False)
        model = model.inner if isinstance(model, WhitenedLinearization) else model
        explained = model.apply_jacobian((point.field - problem.prior.mean)[:, None])[:, 0]
        return cls(noise, values - point.readings + explained, modes, sizes**2)

    def with_noise_factor(self, factor: float) -> "Predictive":
        """Return the law for errors that are larger by a factor."""
        old = self.noise
        noise = replace(
            old, white=factor * old.white, serial=factor * old.serial, shared=factor * old.shared
        )
        return replace(self, noise=noise, signal=self.signal / factor**2)

    def misfit(self, block: Block) -> Block:
        """Return what the posterior mean would leave unexplained of residuals, whitened."""
        white = self.noise.whiten(block)
        return white - self.modes @ ((1 - 1 / (1 + self.signal))[:, None] * (self.modes.T @ white))

    def apply_precision(self, block: Block) -> Block:
        """Return P block, where P is the inverse of the residual's covariance."""
        return self.noise.whiten_transposed(self.misfit(block))

    @cached_property
    def pull(self) -> Vector:
        """P r."""
        return self.apply_precision(self.residual[:, None])[:, 0]

    def precision_diagonal(self) -> Vector:
        """Return the diagonal of P: each reading's precision, given all the others."""
        explained = np.square(self.noise.whiten_transposed(self.modes)) @ (
            1 - 1 / (1 + self.signal)
        )
        if self.noise.is_independent:
            return self.noise.white**-2 - explained
        rows = np.arange(len(self.noise))
        parts = (self._units(rows[part]) for part in column_chunks(len(rows), _WIDTH))
        return np.concatenate([np.square(self.noise.whiten(u)).sum(0) for u in parts]) - explained

    def given_others(self, rows: Mask) -> tuple[Matrix, Vector]:
        """Return the precision and the pull of some readings, as `propagate` takes them."""
        return self.apply_precision(self._units(np.flatnonzero(rows)))[rows], self.pull[rows]

    def completed(self, censored: Mask, rng: np.random.Generator) -> "Predictive":
        """Return the law with the censored readings drawn, so that usual tests apply to all."""
        residual = self.residual.copy()
        if censored.any():
            residual[censored] += impute(*self.given_others(censored), rng)
        return replace(self, residual=residual)

    def _units(self, rows: Indices) -> Block:
        return 1.0 * (np.arange(len(self.noise))[:, None] == rows)
