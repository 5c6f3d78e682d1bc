"""The samplers with censored readings, other unknowns, forecasts and tests of the residuals."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

import oed
from oed.core.errors import InputError
from oed.core.noise_model import NoiseModel
from oed.inference import build_surrogate, draw_forecasts, sample_field
from oed.inference.sampling.convergence import standard_error
from oed.models import LinearModel
from oed.priors import MaternPrior, UnknownBlock, joint_prior, scalar_unknown
from tests.support import rod
from tests.support.linear import dense_posterior

PRIOR = rod.member(std=0.8, range=0.5)
SMALL = {"modes": rod.NODES, "runs": 200, "chains": 4, "warmup": 50, "thin": 2, "jobs": 1}


def mcmc(problem, data, **settings):
    return oed.sample_posterior(problem, data, **SMALL | {"noise_factor": 1.0} | settings)


def pcn(problem, data, **settings):
    return sample_field(problem, data, jobs=1, turns=0, **settings)


def below(data, limit):
    return oed.Readings(data.sensors, np.maximum(data.values, limit), data.values < limit)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["surrogate", "corrected"])
def test_censored_readings_and_their_noise_match_importance_sampling(sampler):
    data, rng = below(rod.readings(6, noise=0.3), 0.3), np.random.default_rng(1)
    assert data.censored.sum() == 2
    fields, noise = PRIOR.sample(rng, 600_000), 0.3 * 2 ** rng.uniform(-1, 1, 600_000)
    scores = (data.values[:, None] - rod.blur(data.sensors) @ fields) / noise
    logs = np.where(data.censored[:, None], norm.logcdf(scores), -(scores**2) / 2 - np.log(noise))
    weights = np.exp(logs.sum(axis=0))
    mean = np.average(fields, axis=1, weights=weights)
    variance = np.average((fields - mean[:, None]) ** 2, axis=1, weights=weights)

    problem = oed.Problem(rod.LINEAR, PRIOR, data.sensors)
    settings = {"sampler": sampler, "noise_factor": (0.5, 2.0), "draws": 1500}
    found = mcmc(problem, data, **settings)
    assert found.converged
    assert found.mean == pytest.approx(mean, abs=0.05)
    assert found.variance == pytest.approx(variance, rel=0.12)
    chains = np.log(found.draws["noise_variance"])
    exact = np.average(2 * np.log(noise), weights=weights)
    assert abs(chains.mean() - exact) < 4 * standard_error(chains)
    at_limits = dense_posterior(PRIOR.mean, rod.covariance(0.5, 0.64), rod.blur(data.sensors), data)
    assert np.abs(at_limits[0] - mean).max() > 0.2


@pytest.mark.parametrize("sample", [mcmc, pcn])
def test_censored_readings_with_correlated_noise_are_refused(sample):
    data = below(rod.readings(), 0.3)
    problem = oed.Problem(rod.LINEAR, PRIOR, data.sensors, noise=NoiseModel(correlation_time=1.0))
    with pytest.raises(InputError, match="only with independent noise"):
        sample(problem, data)


def with_others(offset_std=0.5, field=PRIOR):
    """The rod, a second field that adds to its left half, and an offset of every reading."""
    second = MaternPrior(rod.MESH, mean=0.0, std=0.3, range=1.0)
    blocks = UnknownBlock("k", field), UnknownBlock("recharge", second)
    prior = joint_prior(*blocks, scalar_unknown("heads", offset_std))

    def rows(sensors):
        blur = rod.blur(sensors)
        return np.hstack([blur, blur * (rod.X < 0.5), np.ones((len(blur), 1))])

    return oed.Problem(LinearModel(rows), prior, rod.readings().sensors), rows


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sample", "settings"), [(mcmc, {"sampler": "model"}), (mcmc, {"runs": 400}), (pcn, {})]
)
def test_other_unknowns_and_a_forecast_match_the_closed_form(sample, settings):
    (problem, rows), data = with_others(), rod.readings()
    covariance = problem.prior.apply_covariance(np.eye(problem.prior.space.size))
    mean, exact = dense_posterior(problem.prior.mean, covariance, rows(data.sensors), data)
    found, std = sample(problem, data, draws=800, **settings), np.sqrt(np.diag(exact))
    assert found.converged
    assert np.abs((found.mean - mean) / std).max() < 0.1
    assert found.variance == pytest.approx(std**2, rel=0.12)
    target = rod.MESH.space.volumes @ std[: rod.NODES] ** 2
    assert found.average_variance == pytest.approx(target, rel=0.08)

    beyond = oed.Sensors([[1.1]], 0.1)
    row = rows(beyond)[0]
    forecast = draw_forecasts(problem, data, found, problem.model.observe(beyond), jobs=1)
    spread = np.sqrt(row @ exact @ row)
    ends = norm.interval(0.9, row @ mean, spread)
    # A 5% quantile of 400 draws has a standard error of 0.11 standard deviations.
    assert np.quantile(forecast.draws[0], [0.05, 0.95]) == pytest.approx(ends, abs=0.35 * spread)


def test_a_forecast_keeps_the_variance_of_the_modes_that_were_left_out():
    problem, data = oed.Problem(rod.LINEAR, PRIOR, rod.readings().sensors), rod.no_readings()
    found = mcmc(problem, data, modes=1, sampler="model", draws=100)
    node = LinearModel(lambda _: np.eye(1, rod.NODES)).observe(oed.Sensors([[0.0]], 1.0))
    draws = draw_forecasts(problem, data, found, node, jobs=1).draws
    assert draws.std() == pytest.approx(0.8, rel=0.12)


@pytest.mark.slow
def test_a_surrogate_serves_only_the_unknowns_that_it_was_built_for():
    problem, data = with_others(field=rod.family())[0], rod.readings()
    settings = {"sampler": "surrogate", "draws": 20, "modes": 4}
    surrogate = build_surrogate(problem, data.sensors, modes=4, runs=200, jobs=1)
    built, reused = (mcmc(problem, data, surrogate=one, **settings) for one in (None, surrogate))
    assert reused.mean == pytest.approx(built.mean, abs=1e-5)
    with pytest.raises(InputError, match="other priors of the"):
        mcmc(with_others(0.4)[0], data, surrogate=surrogate, **settings)
    with pytest.raises(InputError, match="for other unknowns"):
        mcmc(oed.Problem(rod.LINEAR, PRIOR, data.sensors), data, surrogate=surrogate, **settings)


def test_unknowns_that_no_basis_for_each_describes_are_refused():
    problem, data = with_others()[0], rod.readings()
    with pytest.raises(InputError, match="independent beforehand"):
        mcmc(replace(problem, prior=oed.infer(problem, data).posterior), data)
    prior = joint_prior(UnknownBlock("k", PRIOR), UnknownBlock("recharge", rod.family()))
    with pytest.raises(InputError, match="target field alone"):
        mcmc(replace(problem, prior=prior), data)


@pytest.mark.parametrize(("sample", "settings"), [(mcmc, {"sampler": "model"}), (pcn, {})])
@pytest.mark.parametrize(("stated", "cause"), [(0.1, None), (0.02, "noise too small")])
def test_a_wrong_noise_is_the_first_warning(sample, settings, stated, cause):
    data = rod.readings(40, stated=stated)
    found = sample(oed.Problem(rod.LINEAR, PRIOR, data.sensors), data, draws=20, **settings)
    rows = rod.blur(data.sensors)
    spread = rows @ rod.covariance(0.5, 0.64) @ rows.T + stated**2 * np.eye(40)
    residual = data.values - rows @ PRIOR.mean
    assert found.checks.chi_squared == pytest.approx(residual @ np.linalg.solve(spread, residual))
    assert found.checks.cause == cause
    assert ("`sensors.noise`" in found.warnings[0]) == bool(cause)


def test_a_noise_that_is_inferred_passes_the_checks():
    data = rod.readings(40, stated=0.02)
    problem = oed.Problem(rod.LINEAR, rod.family(), data.sensors)
    found = mcmc(problem, data, sampler="model", draws=50, noise_factor=(0.1, 10))
    assert found.checks.cause is None
    squares = np.linalg.lstsq(rod.blur(data.sensors), data.values, rcond=None)[1][0]
    assert found.checks.noise == pytest.approx(np.sqrt(squares / (40 - rod.NODES)), rel=0.2)


def test_a_model_without_derivatives_is_sampled_and_says_that_it_was_not_checked():
    def observe(sensors):
        return lambda field: SimpleNamespace(readings=rod.blur(sensors) @ field)

    data = rod.readings()
    problem = oed.Problem(SimpleNamespace(observe=observe), PRIOR, data.sensors)
    found = mcmc(problem, data, sampler="model", draws=20)
    assert found.checks is None
    assert "were not tested" in found.warnings[0]
