"""About how long a design for a MODFLOW model takes."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from oed.core.problem import Problem
from oed.core.streams import stream
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.models.groundwater.network import NetworkRun, SolvedStep

_BLOCK = 8
# Besides a step's Jacobian, a linearization assembles the derivatives by the unknowns.
_ASSEMBLY = 1.5
# An adjoint also takes products with those derivatives and with the other adjoints.
_PRODUCTS = 2.0
# Linearizations in a search for a MAP point, and such searches for each sample, by method.
_INVERSION = 7
_INVERSIONS = {"greedy": 1, "linearised": 1, "bilevel": 12}
_RANDOM_DESIGNS, _TAIL_DRAWS = 30, 32
_REPORT_SECONDS = 10.0


def design_time(
    problem: Problem, loading: float, one_solve: float, steps: int, last: SolvedStep
) -> dict[str, Any]:
    """Return what `oed check` says of the processor's time for a design, to a factor of about 2.

    Args:
        loading: The seconds that it took to build the problem.
        one_solve: The seconds for that many time `steps`, of which the `last` is timed here.
    """
    settings, sensors = problem.settings, problem.sensors
    linearization, adjoint = _unit_costs(problem, steps, last)
    installed = int(sensors.existing.sum())
    chosen = (settings.budget or 1) * np.bincount(sensors.site).mean()
    inversions = settings.samples * (_INVERSIONS[settings.method] + bool(installed))
    # The training draws, the prior mean, and the draws on which the baselines are compared.
    draws = 2 * settings.samples + 2
    linearizations = draws + _INVERSION * inversions
    if forecasts := isinstance(problem.criterion, ForecastVariance):
        linearizations += settings.samples + _TAIL_DRAWS * (settings.forecast_scale == "auto")
    compared = min(len(sensors), installed + _RANDOM_DESIGNS * chosen)
    adjoints = (settings.samples + 1) * (len(sensors) + compared)
    adjoints += _INVERSION * inversions * (installed + chosen)
    work = (one_solve + linearization) * linearizations + adjoint * adjoints
    seconds = loading + _REPORT_SECONDS + work
    words = f"about {_in_words(seconds)} on one core"
    if forecasts and settings.truths != 0:
        truth = (one_solve + linearization) * (1 + _INVERSION * (1 + bool(installed)))
        truth += adjoint * (1 + _INVERSION) * (2 * installed + chosen)
        count = settings.truths or 100
        which = "the" if settings.truths else "each"
        words += f", and {_in_words(count * truth)} more for {which} {count} held-out truths"
    return {"one_solve_seconds": one_solve, "design_seconds": seconds, "design_time": words}


def _unit_costs(problem: Problem, steps: int, last: SolvedStep) -> tuple[float, float]:
    """Return the seconds that a linearization adds to a solve, and those of one adjoint."""
    balance, heads, rng = last.balance, last.at.now, stream(0, "timing")
    # A run keeps its latest factor, so each call takes a new run.
    factoring, (_, jacobian) = _timed(
        lambda: replace(balance, run=NetworkRun(balance.run.network, np.zeros(0))).linearize(heads)
    )
    sweep, _ = _timed(lambda: jacobian.solve_transposed(rng.random((len(heads), _BLOCK))))
    fields = np.ones((problem.prior.space.size, _BLOCK))
    covariance, _ = _timed(lambda: problem.prior.apply_covariance(fields))
    return _ASSEMBLY * steps * factoring, _PRODUCTS * (steps * sweep + covariance) / _BLOCK


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds of a second call, which loads no compiled code, and its result."""
    work()
    started, result = time.process_time(), work()
    return time.process_time() - started, result


def _in_words(seconds: float) -> str:
    """Return a time, as roughly as it is known."""
    for unit, length in (("hour", 3600), ("minute", 60)):
        if (count := round(seconds / length)) >= 2:
            return f"{count} {unit}s"
    return "a minute" if seconds > 45 else f"{max(round(seconds / 10), 1) * 10} seconds"
