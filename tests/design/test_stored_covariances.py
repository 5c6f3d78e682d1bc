from dataclasses import replace

import numpy as np
import pytest

import oed
from oed.design import stored_covariances
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.design.criteria.information import InformationGain
from oed.models import Gravity
from oed.priors import KernelPrior

GRID = oed.TensorGrid([np.linspace(0, 800, 7), np.linspace(0, 800, 7), np.linspace(-300, 0, 4)])
MODEL, PRIOR = Gravity(GRID), KernelPrior(GRID, 0.0, 0.2, 300.0)


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(stored_covariances, "_LOW_RANK", 20)


def survey(**columns):
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.uniform(0, 800, (60, 2)), rng.uniform(1, 40, 60)])
    return oed.Problem(MODEL, PRIOR, oed.Sensors(points, rng.uniform(0.02, 0.05, 60), **columns))


def dense_posterior(sensors):
    covariance, rows = PRIOR.apply_covariance(np.eye(GRID.space.size)), MODEL.rows(sensors.points)
    cross = covariance @ rows.T
    return covariance - cross @ np.linalg.solve(rows @ cross + np.diag(sensors.noise**2), cross.T)


def test_the_design_has_its_dense_variance_and_beats_a_dense_greedy_search():
    problem = survey(existing=np.arange(60) < 3)
    design, sensors, taken = oed.optimize(problem, budget=6, jobs=1), problem.sensors, [0, 1, 2]

    def variance(rows):
        return np.diag(dense_posterior(sensors.take(np.array(rows)))).mean()

    for _ in range(6):
        taken.append(min(set(range(60)) - set(taken), key=lambda row: variance([*taken, row])))
    assert design.average_variance == pytest.approx(variance([0, 1, 2, *design.sites]))
    assert design.bound_value == pytest.approx(design.average_variance)
    assert design.existing_value == pytest.approx(variance([0, 1, 2]))
    first_order = design.quick_comparison.designs[1]
    assert first_order.average_variance == pytest.approx(variance(taken))
    assert design.bound < design.average_variance <= variance(taken) * (1 + 1e-9)
    assert design.converged


DEEP = ForecastVariance(MODEL.observe(oed.Sensors([[400.0, 400.0, -150.0]], 1.0)))
CASES = {
    "forecast": ({}, {"criterion": DEEP}, {"budget": 4, "truths": 20}),
    "information": ({}, {"criterion": InformationGain()}, {"budget": 4}),
    "spacing": ({}, {}, {"budget": 5, "spacing": 250.0}),
    "money": ({"cost": np.linspace(1, 3, 60)}, {}, {"money": 8.0}),
    "penalty": ({}, {}, {"penalty": 1e5}),
    "groups": ({"group": [f"G{n // 2}" for n in range(60)]}, {}, {"budget": 3}),
    "retirement": ({"existing": np.arange(60) < 5}, {}, {"budget": 0}),
    "continuation": ({}, {}, {"budget": 4, "method": "linearised"}),
}


@pytest.mark.slow
@pytest.mark.parametrize(("columns", "changes", "settings"), CASES.values(), ids=CASES)
def test_it_agrees_with_the_search_over_factors(monkeypatch, columns, changes, settings):
    problem = replace(survey(**columns), **changes)
    assert stored_covariances.suits(problem)
    stored = oed.optimize(problem, jobs=1, **settings)
    monkeypatch.setattr(stored_covariances, "_LOW_RANK", 500)
    factored = oed.optimize(problem, jobs=1, **settings)
    assert stored.value == pytest.approx(factored.value, rel=0.01)
    assert stored.bound == pytest.approx(factored.bound, rel=0.02)
    assert stored.answers.curve[0] == pytest.approx(factored.answers.curve[0], abs=1e-9)
    assert stored.warnings == factored.warnings
