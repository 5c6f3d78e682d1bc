from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import oed
from oed.files import load_posterior, read_readings, save_posterior, write_readings
from oed.inference import LinearGaussian, censoring, fit_kernel, sample_field
from oed.priors import KernelPrior, Trend, TrendPrior
from tests.support.problems import write_problem
from tests.support.synthetic import (
    MESH,
    assert_covers,
    experiment,
    kernel_rows,
    loggers,
    within90,
)


def weighted_prior_draws(problem, readings, count=200_000):
    """Return the posterior's mean and variance and the evidence, by importance sampling."""
    draws = problem.prior.sample(np.random.default_rng(1), count)
    law = stats.norm((kernel_rows(problem.sensors) @ draws).T, problem.sensors.noise)
    weights = np.where(readings.censored, law.cdf(readings.values), law.pdf(readings.values)).prod(
        1
    )
    mean = draws @ weights / weights.sum()
    return mean, draws**2 @ weights / weights.sum() - mean**2, np.log(weights.mean())


def one_detection(problem):
    return oed.Readings(problem.sensors, [0.1, 0.1, 0.9, -0.5, 9.0], [1, 1, 0, 1, 1])


def test_both_routes_match_importance_sampling():
    problem = loggers(noise=0.3)
    readings = one_detection(problem)
    mean, variance, evidence = weighted_prior_draws(problem, readings)
    exact, iterated = (oed.infer(loggers(noise=0.3, linear=way), readings) for way in (True, False))
    for found in (exact, iterated):
        assert found.converged
        assert_allclose(found.posterior.mean, mean, atol=0.04)
        assert_allclose(found.posterior.variance(), variance, rtol=0.08)
    assert exact.posterior.log_marginal_likelihood() == pytest.approx(evidence, abs=0.05)
    draws = exact.posterior.sample(np.random.default_rng(0), 8000)
    assert_allclose(draws.var(axis=1), exact.posterior.variance(), rtol=0.08)


@pytest.mark.parametrize("noise", [1e-3, 0.3, 1.0])
def test_repeated_non_detects_match_rejection_sampling(noise):
    wells = np.arange(30) // 10
    covariance = np.exp(-np.abs(wells[:, None] - wells)) + noise**2 * np.eye(30)
    draws = np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal((30, 30_000))
    kept = (draws - 1)[:, (draws < 1).all(axis=0)]
    precision = np.linalg.inv(covariance)
    found = censoring.propagate(precision, precision.sum(axis=1))
    posterior = np.linalg.inv(precision + np.diag(1 / found.variance))
    mean = posterior @ (found.shift / found.variance - precision.sum(axis=1))
    assert np.mean((kept.T - mean) ** 2 / np.diag(posterior)) == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_pcn_samples_the_exact_likelihood():
    problem = loggers(noise=0.3, linear=False)
    mean, variance, _ = weighted_prior_draws(problem, one_detection(problem))
    found = sample_field(problem, one_detection(problem), jobs=1, turns=4, draws=800)
    assert_allclose(found.mean, mean, atol=0.1)
    assert found.average_variance == pytest.approx(MESH.space.volumes @ variance, rel=0.08)


@pytest.mark.parametrize(
    "correlation", [{}, pytest.param({"times": 4, "correlation_time": 2.0}, marks=pytest.mark.slow)]
)
def test_intervals_cover_where_the_limit_as_a_value_does_not(correlation):
    problem, hits = loggers(sites=8, **correlation), []
    empty = LinearGaussian(problem.prior, noise=problem.noise)
    for seed in range(60):
        truth, readings = experiment(problem, seed, limit=0.3)
        both = (readings, replace(readings, censored=False))
        hits.append([within90(empty.add(problem.model, one), truth) for one in both])
    assert_covers(np.array(hits)[:, 0])
    assert np.mean(np.array(hits)[:, 1]) < 0.7


@pytest.mark.slow
def test_intervals_cover_for_heads_below_a_limit(tmp_path):
    problem = oed.load(write_problem(tmp_path), {"sensors.noise": 0.005})
    hits, alarms = [], 0
    for seed in range(60):
        truth, readings = experiment(problem, seed, limit=0.45)
        found = oed.infer(problem, readings)
        assert found.converged and 0 < readings.censored.sum() < 12
        hits.append(within90(found.posterior, truth))
        alarms += bool(found.warnings)
    assert_covers(hits)
    assert alarms <= 3


def test_a_fit_is_not_misled_by_the_limit():
    problem = loggers(sites=25, noise=0.1)
    prior = KernelPrior(MESH.space, 0.0, 1.0, 0.1)
    _, readings = experiment(replace(problem, prior=prior), 0, limit=0.5)
    fit = fit_kernel(LinearGaussian(prior).add(problem.model, readings), ["std"])
    stds = fit.std * np.array([0.9, 1.0, 1.1])
    near = [fit.posterior.with_prior(prior.replace(std=std)) for std in stds]
    assert np.argmax([posterior.log_marginal_likelihood() for posterior in near]) == 1


def test_a_shortfall_reaches_the_result(monkeypatch):
    monkeypatch.setattr(censoring, "_SWEEPS", 2)
    found = oed.infer(loggers(), one_detection(loggers()))
    assert not found.converged
    assert censoring.UNCONVERGED in found.warnings


def test_a_flat_trend_that_nothing_bounds_is_refused():
    problem = loggers()
    flat = replace(problem, prior=TrendPrior(problem.prior, {"level": Trend(1.0)}))
    with pytest.raises(oed.InputError, match="Give the trend a std"):
        oed.infer(flat, oed.Readings(problem.sensors, np.zeros(5), True))


def test_limits_survive_a_table_and_a_saved_state(tmp_path):
    problem = loggers()
    write_readings(tmp_path / "data.csv", one_detection(problem))
    posterior = oed.infer(problem, read_readings(tmp_path / "data.csv", 1)).posterior
    save_posterior(tmp_path / "state.npz", posterior)
    again = load_posterior(tmp_path / "state.npz", problem.prior).readings
    assert again.censored.tolist() == [True, True, False, True, True]
    assert again.values.tolist() == [0.1, 0.1, 0.9, -0.5, 9.0]


@pytest.mark.parametrize("cell", ["<0,01", "< 0,01", "<=0.01", "\u22640,01", "<1E-2", "'<0,01"])
def test_a_limit_is_read_as_laboratories_write_it(tmp_path, cell):
    (tmp_path / "data.csv").write_text(f"name;x;value\nA;1;{cell}\nB;2;3\n", "utf-8")
    readings = read_readings(tmp_path / "data.csv", 1, noise=0.1)
    assert (readings.values.tolist(), readings.censored.tolist()) == ([0.01, 3], [True, False])


@pytest.mark.parametrize("cell", ["ND", "n.d.", "<LOD", "<", "BDL"])
def test_a_non_detect_without_its_limit_is_refused(tmp_path, cell):
    (tmp_path / "data.csv").write_text(f"name,x,value\nB,2,3\nA,1,{cell}\n")
    with pytest.raises(oed.InputError, match=r"line 3.*Write it as in <0\.01"):
        read_readings(tmp_path / "data.csv", 1, noise=0.1)
