from dataclasses import replace

import numpy as np
import pytest

from oed.core.criterion import AverageVariance
from oed.core.sensors import Sensors
from oed.design.bilevel import sample_average
from oed.design.bilevel.corrected import CorrectedModel
from oed.design.bilevel.sample_average import SampleAverageObjective
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.design.criteria.information import InformationGain
from oed.inference.draws import draw_field
from oed.parallel.local import LocalTeam
from tests.support.dense import dense_covariance
from tests.support.reference import square


def training_for(problem):
    return SampleAverageObjective(problem, seed=3, team=LocalTeam(1), share=0.3, tolerance=1e-10)


def small(**settings):
    return square(cells=8, lattice=3, samples=2, **({"probes": 4} | settings))


def some_weights(count):
    return np.random.default_rng(1).uniform(0.1, 0.9, count)


def gradient_error(problem):
    """Compare with central differences, each of which solves for the MAP points again."""
    training, weights = training_for(problem), some_weights(len(problem.sensors.site_names))
    centre = training.evaluate("", weights)
    assert not centre.unconverged
    step = 1e-4
    differences = [
        training.evaluate("", weights + step * unit).psi
        - training.evaluate("", weights - step * unit).psi
        for unit in np.eye(len(weights))
    ]
    slopes = np.array(differences) / (2 * step)
    return np.linalg.norm(centre.gradient - slopes) / np.linalg.norm(slopes)


@pytest.mark.parametrize("hessian", ["gauss-newton", "full"])
@pytest.mark.parametrize("trace", ["deflated", "hutchinson", "exact"])
def test_adjoint_gradient_matches_finite_differences(trace, hessian):
    assert gradient_error(small(trace=trace, hessian=hessian)) < 1e-5


@pytest.mark.parametrize(
    ("name", "hessian"),
    [
        ("region", "gauss-newton"),
        ("region", "full"),
        ("forecast", "gauss-newton"),
        ("forecast", "full"),
        ("information", "gauss-newton"),
    ],
)
def test_gradient_of_each_criterion_with_groups_matches_finite_differences(name, hessian):
    problem = small(hessian=hessian)
    criterion = {
        "region": AverageVariance(problem.prior.space.points[:, 0] < 0.4),
        "forecast": ForecastVariance(problem.model.observe(Sensors([[0.3, 0.6], [0.8, 0.3]], 1))),
        "information": InformationGain(),
    }[name]
    sensors = problem.sensors.replace(group=list("abacbdade"), noise=np.linspace(0.01, 0.04, 9))
    assert gradient_error(replace(problem, criterion=criterion, sensors=sensors)) < 1e-5


def test_moving_the_map_points_is_a_real_part_of_the_gradient():
    training, weights = training_for(small()), some_weights(9)
    truth = training.evaluate("", weights)
    frozen = training.stack(truth.linearized).evaluate(weights)[1]
    assert np.linalg.norm(truth.gradient - frozen) > 0.01 * np.linalg.norm(frozen)


def test_gradient_at_a_weight_of_zero_matches_a_one_sided_difference():
    training, weights = training_for(small()), some_weights(9)
    weights[4], step = 0.0, 1e-5 * np.eye(9)[4]
    psi = [training.evaluate("", weights + count * step).psi for count in range(4)]
    slope = np.dot([-11, 18, -9, 2], psi) / 6e-5
    assert training.evaluate("", weights).gradient[4] == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("hessian", ["gauss-newton", "full"])
def test_estimators_agree_with_the_dense_trace(hessian):
    weights = some_weights(9)

    def psi(**settings):
        return training_for(small(hessian=hessian, **settings)).evaluate("", weights).psi

    training = training_for(small())
    points = [training.invert(index, weights).point for index in range(2)]
    volumes = training.problem.prior.space.volumes
    dense = np.mean([volumes @ np.diag(dense_covariance(at, hessian == "full")) for at in points])
    assert psi(trace="exact") == pytest.approx(dense, rel=1e-6)
    assert psi(trace="deflated", probes=200) == pytest.approx(dense, rel=0.02)
    assert psi(trace="hutchinson", probes=2000) == pytest.approx(dense, rel=0.03)


def test_a_sketch_of_many_candidates_gives_the_exact_value_and_gradient(monkeypatch):
    problem = square(cells=16, lattice=16, samples=2)
    weights = np.where(np.arange(256) % 7 == 0, 0.3, 0.0)
    sketched = training_for(problem).evaluate("", weights)
    monkeypatch.setattr(sample_average, "DIRECT_LIMIT", 1000)
    exact = training_for(problem).evaluate("", weights)
    assert sketched.linearized[0].rows.shape[1] < exact.linearized[0].rows.shape[1]
    assert sketched.psi == pytest.approx(exact.psi, rel=1e-3)
    assert np.linalg.norm(sketched.gradient - exact.gradient) < 0.02 * np.linalg.norm(
        exact.gradient
    )


@pytest.mark.parametrize("settings", [{}, {"hessian": "full", "trace": "hutchinson"}])
def test_corrected_model_matches_the_truth_and_its_own_differences(settings):
    training, weights = training_for(small(**settings)), some_weights(9)
    truth = training.evaluate("", weights)
    others = [training.evaluate("", other) for other in (weights[::-1], weights / 2)]
    model = CorrectedModel.at(training.stack(truth.linearized), truth)
    model = model.bent([[other.weights, other.gradients] for other in others], soften=True)
    assert len(model.ridges)
    value, gradient, _ = model.evaluate(weights)
    assert value == pytest.approx(truth.psi, rel=1e-10)
    np.testing.assert_allclose(gradient, truth.gradient, rtol=1e-7)

    sites, away = np.array([0, 2, 3, 7]), np.array([0.9, 0.2, 0.5, 0.05])
    part, whole = model.restrict(sites), np.zeros(9)
    whole[sites] = away
    value, gradient, hessian = part.evaluate(away, hessian=True)
    assert value == pytest.approx(model.evaluate(whole)[0], rel=1e-9)
    for site, step in enumerate(1e-6 * np.eye(4)):
        above, below = part.evaluate(away + step), part.evaluate(away - step)
        assert (above[0] - below[0]) / 2e-6 == pytest.approx(gradient[site], rel=1e-5)
        np.testing.assert_allclose(
            (above[1] - below[1]) / 2e-6, hessian[site], rtol=1e-4, atol=1e-7
        )


def test_the_model_of_the_full_hessian_follows_its_residuals():
    training, weights = training_for(small(hessian="full", trace="exact")), some_weights(9)
    truth, other = training.evaluate("", weights), weights[::-1]
    blind = replace(truth, bends=[0 * bend for bend in truth.bends])
    misses = [
        CorrectedModel.at(training.stack(truth.linearized), known).evaluate(other)[1]
        - training.evaluate("", other).gradient
        for known in (truth, blind)
    ]
    assert np.linalg.norm(misses[0]) < np.linalg.norm(misses[1])


def test_training_and_comparison_draws_differ():
    prior = small().prior
    training, fresh = (draw_field(prior, 0, purpose, 0) for purpose in ("training", "comparison"))
    assert abs(np.corrcoef(training.white, fresh.white)[0, 1]) < 0.4
