"""From the MAP point to the posterior mean, as examples of real ground teach it.

Rough ground conducts differently from the smooth field that is most probable, and channelled ground
from any Gaussian one. The MAP point makes up for both with a bias. The examples show it: their
readings are inverted, and their true fields are regressed on what comes out.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.special import ndtri

from oed.core.arrays import Matrix, Vector
from oed.core.model_error import reading_identities
from oed.core.model_protocol import ForwardMap
from oed.core.noise import Noise
from oed.core.prior_protocol import FactoredPrior
from oed.core.problem import Problem
from oed.core.sensors import Sensors
from oed.core.streams import stream
from oed.inference.inverse_problem import InverseProblem
from oed.inference.map_point import find_map

_TOLERANCE = 0.03
_RIDGES = np.geomspace(0.01, 100, 17)

UNLIKE_EXAMPLES = (
    "Most readings lie outside the range that the fields of `prior.fit` give, so the estimate is "
    "the MAP point, which rough ground biases. Check the readings' units and the model's "
    "boundaries, or fit the prior to ground that is more like the site."
)


@dataclass(frozen=True, eq=False)
class RegressionAdjustment:
    """For one table of sensors: mean = offset + map_weight x MAP point + gain x normal scores.

    Attributes:
        noise: That under which the MAP point is found.
        readings: Those of the examples, in a sorted column for each row of the table.
        patterns, loadings: The two factors of the gain.
        prior_error, error: The mean squared error on the examples, on the mesh, of the prior's
            mean and of the estimate. Each example is left out of the regression that predicts it.
    """

    forward: ForwardMap
    prior: FactoredPrior
    noise: Noise
    readings: Matrix
    offset: Vector
    map_weight: float
    patterns: Matrix
    loadings: Matrix
    prior_error: float
    error: float

    def covers(self, values: Vector) -> bool:
        """Return whether readings are enough like the examples' for the regression to hold."""
        least, low, high, most = np.quantile(self.readings, [0, 0.25, 0.75, 1], axis=0)
        beyond = (values < least - (low - least) / 2) | (values > most + (most - high) / 2)
        return bool(beyond.mean() <= 0.5)

    def mean(self, values: Vector, map_point: Vector) -> Vector:
        """Return the estimate of the field. Any other unknowns keep their values in `map_point`."""
        mean = self.offset + self.map_weight * _invert(self.forward, self.prior, self.noise, values)
        mean += self.patterns @ (self.loadings @ _normal_scores(values[None], self.readings)[0])
        return np.where(self.prior.space.volumes > 0, mean, map_point)


def learn_adjustment(problem: Problem, sensors: Sensors) -> RegressionAdjustment | None:
    """Return the adjustment for these readings, if the problem has examples of its ground.

    It costs an inversion for each example, and is kept with the model's error.
    """
    stated, error = problem.noise, problem.noise.model_error
    if error is None or error.examples_of is not problem.prior or problem.is_linear:
        return None
    series = stated.correlation_time, stated.correlated_share
    key = (*reading_identities(sensors), *sensors.noise, *series)
    if key not in error.adjustments:
        forward, missed = problem.model.observe(sensors), error.of_readings(sensors)
        noisy = stated.instruments.at(sensors).draw(stream(0, "adjustment"), error.count)
        data = (missed + noisy).T + [forward(field).readings for field in error.coarse_fields]
        noise = stated.with_samples(sensors, _winsorized(missed, sensors.noise))
        prior = cast(FactoredPrior, problem.prior)
        error.adjustments[key] = _regress(forward, prior, noise, error.coarse_fields, data)
    return error.adjustments[key]


def _winsorized(samples: Matrix, floor: Vector) -> Matrix:
    """Pull the larger half of the columns in to the median size.

    A few fields, as with a well in a tight pocket, would drown what the readings say of the rest.
    """
    centre = np.median(samples, axis=1, keepdims=True)
    scale = np.hypot(np.median(np.abs(samples - centre), axis=1), floor)
    sizes = np.linalg.norm((samples - centre) / scale[:, None], axis=0)
    usual = float(np.median(sizes)) or 1.0
    return centre + (samples - centre) * usual / np.maximum(sizes, usual)


def _invert(forward: ForwardMap, prior: FactoredPrior, noise: Noise, values: Vector) -> Vector:
    # Whatever this search leaves undone it leaves on the examples too, so the regression sees it.
    inverse = InverseProblem.of(forward, prior, values, noise)
    return find_map(inverse, tolerance=_TOLERANCE).point.field


def _regress(
    forward: ForwardMap, prior: FactoredPrior, noise: Noise, fields: Matrix, data: Matrix
) -> RegressionAdjustment:
    """Blend two estimates, by the weights that do best on the examples that each did not see.

    One is the MAP point less its bias. The other is a ridge regression on the readings' normal
    scores, which heeds their ranks and so is not thrown by a heavy tail.
    """
    from scipy.optimize import nnls

    count, root = len(fields), np.sqrt(prior.space.volumes / prior.space.volume)
    maps = np.array([_invert(forward, prior, noise, values) for values in data])
    truths, centre, ordered = fields - prior.mean, maps.mean(axis=0), np.sort(data, axis=0)
    targets = _within_reach(truths, maps - centre, root, min(data.shape))
    left, sizes, right = np.linalg.svd(_normal_scores(data, ordered), full_matrices=False)
    along = left.T @ targets

    def left_out(ridge: float) -> Matrix:
        hat = left * sizes**2 / (sizes**2 + ridge * count)
        leverage = (hat * left).sum(axis=1, keepdims=True)
        return (hat @ along - leverage * targets) / (1 - leverage)

    def mean_square(errors: Matrix) -> float:
        return float(np.square(errors * root).sum()) / count

    ridge = min(_RIDGES, key=lambda ridge: mean_square(left_out(ridge) - targets))
    estimates = np.array([(maps - centre) * count / (count - 1), left_out(ridge)])
    weights = nnls((estimates * root).reshape(2, -1).T, (truths * root).ravel())[0]
    return RegressionAdjustment(
        forward,
        prior,
        noise,
        readings=ordered,
        offset=prior.mean - weights[0] * centre,
        map_weight=float(weights[0]),
        patterns=weights[1] * along.T * sizes / (sizes**2 + ridge * count),
        loadings=right,
        prior_error=mean_square(truths),
        error=mean_square(np.tensordot(weights, estimates, 1) - truths),
    )


def _within_reach(fields: Matrix, moves: Matrix, root: Vector, readings: int) -> Matrix:
    """Return the part of each field that lies along the directions in which MAP points move.

    The readings say next to nothing of the rest, which would only add noise to the regression.
    """
    lengths = np.linalg.norm(moves * root, axis=1, keepdims=True)
    directions = moves / np.where(lengths > 0, lengths, 1.0)
    weighted = directions * root**2
    gram = weighted @ directions.T + len(moves) / readings * np.eye(len(moves))
    return fields @ weighted.T @ np.linalg.solve(gram, directions)


def _normal_scores(values: Matrix, ordered: Matrix) -> Matrix:
    """Return the standard normal quantile of each value's rank in its column of `ordered`."""
    scores = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    columns = zip(values.T, ordered.T, strict=True)
    return np.column_stack([np.interp(own, known, scores) for own, known in columns])
