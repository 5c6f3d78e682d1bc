"""Folding what has been measured into the prior, so that a design chooses what to add."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from oed.core.arrays import Mask, Vector
from oed.core.capabilities import is_family
from oed.core.errors import ComputationError, InputError
from oed.core.prior_protocol import FactoredPrior
from oed.core.problem import Problem
from oed.core.sensors import HEAD, Readings, Sensors
from oed.core.streams import stream
from oed.inference.inverse_problem import InverseProblem
from oed.inference.inversion import Inference, infer_at_map
from oed.inference.laplace import LaplacePosterior, laplace
from oed.inference.map_point import find_map
from oed.models.linear import LinearMap

# Positions this close, as a share of the domain's extent, are the same.
_SAME_PLACE = 1e-6
# Under one name, positions this close are the same but for rounding.
_ROUNDED = 1e-3
_SAME_MESH = (
    "The mesh's error in these readings is taken as independent of that in later ones, which "
    "overstates what those add. To avoid that, list these sensors as `sensors.existing`."
)


def condition(prior: FactoredPrior, probes: Any, values: Vector, noise: Vector) -> LaplacePosterior:
    """Return the prior given noisy values of `probes @ field`. As they are linear, it is exact."""
    _refuse_family(prior)
    found = find_map(InverseProblem(LinearMap(probes), prior, values, noise**-2), tolerance=1e-8)
    if not found.converged:
        raise ComputationError(
            f"The prior could not be conditioned on the measurements ({found.reason}). Their noise "
            "is too small beside the prior's spread: check the units of both."
        )
    return laplace(found.point, stream(0, "conditioning"), tolerance=1e-6)


def after_readings(problem: Problem, readings: Readings) -> tuple[Problem, Inference]:
    """Return the problem of choosing the next sensors, and the inference that is its prior.

    Readings that have been taken leave the problem, so that none counts twice. So do candidates
    within the spacing of a sensor that was read.
    """
    _refuse_family(problem.prior)
    inference = infer_at_map(problem, readings)
    if problem.noise.model_error is not None:
        inference = replace(inference, warnings=(*inference.warnings, _SAME_MESH))
    sensors, taken = problem.sensors, readings.sensors
    slack = (
        _SAME_PLACE * np.ptp(problem.prior.space.points[:, : taken.points.shape[1]], axis=0).max()
    )
    taken = _at_namesakes(taken, sensors, slack * _ROUNDED / _SAME_PLACE)
    distances = cKDTree(taken.points).query(sensors.points)[0]
    installed = np.isin(sensors.site, sensors.site[distances <= slack]) | sensors.existing
    crowded = np.isin(sensors.site, sensors.site[distances < problem.settings.spacing - slack])
    keep = ~same_readings(sensors, taken, slack) & (installed | ~crowded)
    if not (keep & ~installed).any():
        raise InputError(
            "Every candidate has been read, or lies within `spacing` of one that has. "
            "Add candidates."
        )
    remaining = sensors.replace(existing=installed).take(keep)
    return replace(problem, prior=inference.posterior, sensors=remaining), inference


def same_readings(sensors: Sensors, others: Sensors, slack: float) -> Mask:
    """Return which rows `others` has too, of the same kind, place, screen, scenario and time."""

    def occasion(table: Sensors, row: int) -> tuple[Any, ...]:
        window = () if table.window is None else table.window[row]
        kind = table.measures[row] if table.measures else HEAD
        numbers = (f"{number:.9g}" for number in (table.layer[row], table.screen[row], *window))
        return (kind, table.scenario and table.scenario[row], *numbers)

    near = cKDTree(others.points).query_ball_point(sensors.points, slack)
    return np.array(
        [
            any(occasion(sensors, row) == occasion(others, other) for other in rows)
            for row, rows in enumerate(near)
        ],
        dtype=bool,
    )


def _at_namesakes(taken: Sensors, sensors: Sensors, reach: float) -> Sensors:
    distances, nearest = cKDTree(sensors.points).query(taken.points)
    same = (distances <= reach) & (np.array(sensors.names)[nearest] == np.array(taken.names))
    return taken.replace(points=np.where(same[:, None], sensors.points[nearest], taken.points))


def _refuse_family(prior: object) -> None:
    if is_family(prior):
        raise InputError(
            "A prior with an uncertain range or std cannot be conditioned on measurements. "
            "Give single values, such as those that `oed infer --method mcmc` finds."
        )
