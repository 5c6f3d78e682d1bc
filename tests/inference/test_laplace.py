from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import least_squares

import oed
from oed.inference.inverse_problem import InverseProblem
from oed.inference.laplace import laplace
from oed.inference.map_point import find_map
from oed.parallel.tally import tally
from tests.support.dense import dense_covariance, dense_misfit_hessian
from tests.support.reference import square


def inverse_problem(cells=10, lattice=4, noise=0.02):
    problem = square(cells, lattice, noise)
    data = oed.simulate(problem, seed=2).values
    forward = problem.model.observe(problem.sensors)
    return InverseProblem(forward, problem.prior, data, problem.sensors.noise**-2)


def first_order_only(forward):
    def solve(field):
        at = forward(field)
        names = ("readings", "apply_jacobian", "apply_adjoint")
        return SimpleNamespace(**{name: getattr(at, name) for name in names})

    return solve


def test_gradient_and_hessian_of_the_cost_match_finite_differences():
    problem = inverse_problem()
    white, direction = np.random.default_rng(0).standard_normal((2, 121))
    at, above, below = (problem.at(white + step * direction) for step in (0, 1e-5, -1e-5))
    assert at.gradient @ direction == pytest.approx((above.cost - below.cost) / 2e-5, rel=1e-7)
    bend = (above.gradient - below.gradient) / 2e-5
    error = at.hessian(full=True)(direction[:, None])[:, 0] - bend
    assert np.linalg.norm(error) < 1e-7 * np.linalg.norm(bend)


@pytest.mark.parametrize("route", ["data space", "plain newton-cg", "first derivatives"])
def test_each_route_finds_the_map_point_of_an_independent_least_squares_solver(route):
    problem = inverse_problem(cells=6)

    def residuals(white):
        return np.r_[white, np.sqrt(problem.precision) * problem.at(white).residual]

    expected = least_squares(residuals, np.zeros(49), xtol=1e-13, ftol=1e-14).x
    if route == "first derivatives":
        problem = replace(problem, forward=first_order_only(problem.forward))
    found = find_map(problem, tolerance=1e-7, precondition=route != "plain newton-cg")
    assert found.reason == "converged"
    np.testing.assert_allclose(found.point.white, expected, atol=1e-5)


def test_a_warm_start_saves_solves_and_a_converged_one_takes_no_step():
    problem = inverse_problem()
    start = find_map(problem, tolerance=1e-10).point.white
    again = find_map(problem, start, tolerance=1e-9)
    assert (again.reason, again.iterations) == ("converged", 0)
    nearby = replace(problem, precision=1.2 * problem.precision)
    with tally() as cold:
        find_map(nearby)
    with tally() as warm:
        find_map(nearby, start)
    assert warm.solves < cold.solves / 2


def test_the_search_says_why_it_stopped():
    problem = inverse_problem()
    assert find_map(problem, limit=1).reason == "iteration limit"

    def refusing(field):
        if not np.array_equal(field, problem.prior.mean):
            raise oed.ComputationError("no solution")
        return problem.forward(field)

    assert find_map(replace(problem, forward=refusing)).reason == "line search failed"


def test_very_precise_readings_still_converge():
    found = find_map(inverse_problem(noise=1e-5))
    assert found.converged
    assert np.abs(found.point.residual).max() < 1e-5


@pytest.mark.parametrize(
    ("hessian", "lattice", "tolerance"),
    [("gauss-newton", 4, 1e-8), ("gauss-newton", 16, 2e-3), ("full", 4, 2e-3)],
)
def test_the_low_rank_posterior_matches_the_dense_one(hessian, lattice, tolerance):
    point = find_map(inverse_problem(cells=16, lattice=lattice), tolerance=1e-8).point
    posterior = laplace(point, np.random.default_rng(0), hessian, 1e-3)
    assert len(posterior.eigenvalues) < 289
    dense = dense_covariance(point, hessian == "full")
    tolerance += 1e-6
    np.testing.assert_allclose(posterior.variance(), np.diag(dense), rtol=tolerance)
    assert posterior.trace() == pytest.approx(
        posterior.space.volumes @ np.diag(dense), rel=tolerance
    )
    np.testing.assert_allclose(posterior.apply_covariance(np.eye(289)), dense, atol=tolerance)
    misfit = point.problem.prior.apply_covariance(dense_misfit_hessian(point, hessian == "full"))
    leading = np.sort(np.linalg.eigvals(misfit).real)[::-1][:8]
    np.testing.assert_allclose(posterior.eigenvalues[:8], leading, rtol=1e-3)


def test_posterior_samples_have_the_posterior_variance():
    posterior = laplace(find_map(inverse_problem()).point, np.random.default_rng(0))
    samples = posterior.sample(np.random.default_rng(1), 10_000)
    np.testing.assert_allclose(samples.var(axis=1), posterior.variance(), rtol=0.06)
    np.testing.assert_allclose(samples.mean(axis=1), posterior.mean, atol=0.06)


def test_an_indefinite_hessian_is_counted_and_gives_a_proper_covariance():
    point = inverse_problem().at(np.zeros(121))
    posterior = laplace(point, np.random.default_rng(0), "full")
    misfit = point.problem.prior.apply_covariance(dense_misfit_hessian(point, True))
    assert posterior.indefinite == (np.linalg.eigvals(misfit).real < -0.99).sum() > 0
    assert np.linalg.eigvalsh(posterior.apply_covariance(np.eye(121))).min() > 0


def test_infer_warns_only_when_the_data_do_not_fit():
    problem = square(10, 5)
    readings = oed.simulate(problem, seed=1)
    assert oed.infer(problem, readings).warnings == ()
    spoilt = readings.values + 0.4 * (np.arange(25) == 12)
    (warning,) = oed.infer(problem, oed.Readings(readings.sensors, spoilt)).warnings
    assert "do not fit" in warning
    assert "'S13'" in warning
