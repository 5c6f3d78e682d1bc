"""Scoring designs with the model linearized at each truth. For a linear model that is exact."""

from typing import NamedTuple

import numpy as np

from oed.core.arrays import Indices, Matrix, Vector
from oed.core.capabilities import is_family
from oed.core.criterion import AverageVariance
from oed.core.model_protocol import Linearization
from oed.core.noise import Noise
from oed.core.problem import Problem
from oed.core.weighting import MassWeighting
from oed.design.jacobian_factors import JacobianFactors, factor_exactly, factor_jacobian
from oed.design.low_rank import LinearizedSample
from oed.design.outcomes import Record, TruthBatch
from oed.design.scoring import Experiment, Scorer
from oed.design.stored_covariances import suits


class KalmanGain(NamedTuple):
    """How one design's readings inform the coefficients of `JacobianFactors`: their rows' SVD."""

    rows: Indices
    noise: Noise
    left: Matrix
    singular: Vector
    right: Matrix

    @classmethod
    def of(cls, factors: JacobianFactors, rows: Indices, noise: Noise) -> "KalmanGain":
        """Return the gain of some rows of a table that has this noise."""
        own = noise.take(rows)
        white = own.whiten(own.std[:, None] * factors.rows[rows])
        return cls(rows, own, *np.linalg.svd(white, full_matrices=False))

    @property
    def explained(self) -> Vector:
        """The share of the prior variance that the readings remove along each row of `right`."""
        return self.singular**2 / (1 + self.singular**2)

    @property
    def matrix(self) -> Matrix:
        """The map from a row of whitened readings to the coefficients' posterior mean."""
        return self.left * (self.singular / (1 + self.singular**2)) @ self.right

    def means(self, data: Matrix) -> Matrix:
        """Return the coefficients' posterior mean for each row of the whole table's `data`."""
        return self.noise.whiten((data[:, self.rows] - self.noise.mean).T).T @ self.matrix

    def uncertainty(self, target: LinearizedSample) -> float:
        """Return the target's posterior variance or, if there is none, minus the information."""
        if target.target_gram is None:
            return float(-np.log1p(self.singular**2).sum() / 2)
        removed = self.explained @ ((self.right @ target.target_gram) * self.right).sum(axis=1)
        return float(target.prior_variance - removed)


def has_one_jacobian(problem: Problem) -> bool:
    """Return whether one factorization serves every truth."""
    return problem.is_linear and not is_family(problem.prior)


def linearized_batches(scorer: Scorer, draws: int) -> list[TruthBatch]:
    """Return a batch for each factorization that these truths need."""
    if has_one_jacobian(scorer.problem):
        return [TruthBatch(range(draws), range(len(scorer.entries)))]
    return scorer.batches(range(draws))


def factor_at(scorer: Scorer, experiment: Experiment, model: Linearization) -> JacobianFactors:
    """Factor the Jacobian at a truth, most finely for the readings that many designs use."""
    entries, noise = scorer.entries, scorer.noise.std
    uses = np.bincount(np.concatenate([entry.rows for entry in entries]), minlength=len(noise))
    if suits(scorer.problem) and 0 < np.count_nonzero(uses) < len(uses):
        # Most candidates are in no design, and the work grows with the cube of the readings.
        used, field = np.flatnonzero(uses), experiment.draw.field
        some = scorer.problem.model.observe(scorer.sensors.take(used))(field)
        found = factor_exactly(some, experiment.draw.prior, noise[used])
        rows = np.zeros((len(noise), found.rows.shape[1]))
        rows[used] = found.rows
        return JacobianFactors(rows, found.fields)
    return factor_jacobian(
        model,
        experiment.draw.prior,
        noise,
        np.minimum(uses / min(len(entries), 4), 1.0),
        scorer.sketch_stream(experiment.index),
        once=scorer.problem.is_linear,
    )


def score_linearized(scorer: Scorer, batch: TruthBatch) -> list[Record]:
    """Return the figures of `Scorer.invert` for each design, with no inversion."""
    criterion, first = scorer.problem.criterion, scorer.experiment(batch.draws[0])
    prior, space = first.draw.prior, first.draw.prior.space
    model = first.linearization or scorer.forward(first.draw.field)
    model_error = first.data - scorer.errors(first.index) - model.readings if scorer.truth else 0.0
    factors = factor_at(scorer, first, model)
    mass = goal = factors.for_target(MassWeighting(prior))
    assert mass.target_gram is not None
    if not (isinstance(criterion, AverageVariance) and criterion.region is None):
        goal = factors.for_target(criterion.weighting(prior, first.draw.field))

    signals, overlaps, sizes = [], [], []
    for index in batch.draws:
        draw = first.draw if index == first.index else scorer.draw(index)
        shift = (draw.field - prior.mean)[:, None]
        signals.append(model.apply_jacobian(shift)[:, 0] + model_error + scorer.errors(index))
        overlaps.append(space.dot(factors.fields, space.apply_mass(shift))[:, 0])
        sizes.append(scorer.spread(draw) ** 2)
    data, count = np.array(signals), len(batch.draws)

    records = []
    for design in batch.designs:
        gain = KalmanGain.of(factors, scorer.entries[design].rows, scorer.noise)
        means = gain.means(data)
        errors = sizes + ((means @ mass.target_gram - 2 * np.array(overlaps)) * means).sum(axis=1)
        record: Record = {
            "trace": [gain.uncertainty(mass)] * count,
            "prior_trace": mass.prior_variance,
            "psi": [float(criterion.value(gain.uncertainty(goal)))] * count,
            "squared_error": np.maximum(errors, 0).tolist(),
            "relative_error": np.sqrt(np.maximum(errors, 0) / sizes).tolist(),
            "unconverged": [False] * count,
        }
        if scorer.truth and scorer.truth.squared_error:
            estimate = prior.mean + factors.fields @ means[0]
            record["squared_error"] = [scorer.truth.squared_error(estimate)]
        if design == 0:
            removed = (factors.fields @ gain.right.T) ** 2 @ gain.explained
            record |= {"variance": prior.variance() - removed, "eigenvalues": gain.singular**2}
            record["estimate"] = prior.mean + factors.fields @ means[0] if scorer.truth else None
        records.append(record)
    return records
