"""Forecasts to first order about a truth: their variance, and which unknowns it comes from."""

import numpy as np

from oed.core.arrays import Block, Vector
from oed.core.unknowns import Unknowns
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.design.linearized_scores import KalmanGain, factor_at
from oed.design.outcomes import Record, TruthBatch
from oed.design.scoring import Experiment, Scorer


class ForecastAtTruth:
    """The forecasts and the scorer's readings, both linearized at one truth.

    Attributes:
        values: The forecasts at that truth.
        loadings: Their derivatives by the coefficients of `factors`, a column for each.
    """

    def __init__(self, scorer: Scorer, criterion: ForecastVariance, at: Experiment) -> None:
        self.scorer, self.prior = scorer, at.draw.prior
        self.model = at.linearization or scorer.forward(at.draw.field)
        self.factors = factor_at(scorer, at, self.model)
        self.values, self.gradients = criterion.linearized(at.draw.field)
        self.criterion, self.values = criterion, self.values + scorer.mesh_error(criterion, at)
        self.loadings = self.prior.space.dot(self.factors.fields, self.gradients)
        self._terms = self.gradients * self.prior.apply_covariance(self.gradients)

    def gain(self, design: int) -> KalmanGain:
        """Return how a design's readings inform the coefficients."""
        return KalmanGain.of(self.factors, self.scorer.entries[design].rows, self.scorer.noise)

    def variances(self, design: int, draws: int = 1) -> Record:
        """Return each forecast's variance before and after a design's readings, `draws` times."""
        gain, before = self.gain(design), self.prior.space.total(self._terms.sum(axis=0))
        after = np.maximum(before - gain.explained @ (gain.right @ self.loadings) ** 2, 0.0)
        if law := self.scorer.discrepancy(self.criterion, design):
            # The readings bear on the mesh's error too: b = Z loadings + gain is their covariance.
            cross = gain.left @ (gain.singular[:, None] * gain.right) @ self.loadings + law.gain
            seen = np.square(cross).sum(axis=0) - gain.explained @ (gain.left.T @ cross) ** 2
            before = before + law.variance + np.square(law.gain).sum(axis=0)
            after = np.maximum(before - seen, 0.0)
        record: Record = {
            "forecast_prior_variance": np.repeat(before[:, None], draws, axis=1).tolist(),
            "forecast_variance": np.repeat(after[:, None], draws, axis=1).tolist(),
        }
        if design <= 1:  # The design, and the existing sensors.
            record["prior_parts"] = self._by_block(self._terms)
            record["parts"] = self._parts(gain) if record["prior_parts"] else {}
        return record

    def _parts(self, gain: KalmanGain) -> dict[str, list[float]]:
        """Return what each block of unknowns, and the noise, adds to the posterior variance.

        The estimate weighs the readings by k, so its error is (g - J' k)' m - k' noise. The blocks
        of m and the noise are independent, so their variances add up.
        """
        white = gain.matrix @ self.loadings
        weights = np.zeros((len(self.scorer.sensors), white.shape[1]))
        weights[gain.rows] = gain.noise.whiten_transposed(white)
        unseen = self.gradients - self.model.apply_adjoint(weights)
        parts = self._by_block(unseen * self.prior.apply_covariance(unseen))
        return parts | {"noise": np.square(white).sum(axis=0).tolist()}

    def _by_block(self, terms: Block) -> dict[str, list[float]]:
        space = self.prior.space
        slices = space.slices if isinstance(space, Unknowns) else {}
        return {name: terms[rows].sum(axis=0).tolist() for name, rows in slices.items()}


def score_linear_forecasts(
    scorer: Scorer, criterion: ForecastVariance, batch: TruthBatch
) -> list[Record]:
    """Return the forecasts' errors and variances for a linear model, from one factorization."""
    first = scorer.experiment(batch.draws[0])
    linearized, prior = ForecastAtTruth(scorer, criterion, first), first.draw.prior
    expected, at_mean = scorer.forward(prior.mean).readings, criterion.values(prior.mean)
    data, truths, tangents = [], [], []
    for index in batch.draws:
        experiment = first if index == first.index else scorer.experiment(index)
        data.append(experiment.data - expected)
        truths.append(scorer.true_forecasts(criterion, experiment) - at_mean)
        tangents.append(prior.space.dot(linearized.gradients, experiment.draw.field - prior.mean))
    is_affine = np.allclose(truths, tangents, rtol=0, atol=1e-7 * np.abs(truths).max(axis=0))

    def predict(means: Vector) -> Vector:
        if is_affine:
            return means @ linearized.loadings
        return criterion.values(prior.mean + linearized.factors.fields @ means) - at_mean

    records = []
    for design in batch.designs:
        gain = linearized.gain(design)
        estimates = gain.means(np.array(data))
        predicted = np.array([predict(means) for means in estimates])
        if law := scorer.discrepancy(criterion, design):
            white = gain.noise.whiten((np.array(data)[:, gain.rows] - gain.noise.mean).T).T
            predicted += law.expected(
                white - estimates @ gain.right.T * gain.singular @ gain.left.T
            )
        errors = {"forecast_error": np.subtract(predicted, truths).T.tolist(), "unconverged": False}
        records.append(linearized.variances(design, len(data)) | errors)
    return records
