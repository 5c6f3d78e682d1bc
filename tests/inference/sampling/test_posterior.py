from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from oed.core.errors import ComputationError, InputError
from oed.core.problem import Problem
from oed.core.sensors import Readings
from oed.files.store.checkpoint import Checkpoint
from oed.inference.sampling.convergence import standard_error
from oed.inference.sampling.joint_posterior import sample_posterior
from oed.inference.sampling.surrogate import build_surrogate
from tests.support import rod
from tests.support.linear import dense_posterior

SAMPLERS = ["surrogate", "model", "corrected"]
SMALL = {"modes": rod.NODES, "runs": 100, "chains": 4, "warmup": 30, "thin": 1, "jobs": 1}


def sample(prior, data, model=rod.LINEAR, **settings):
    return sample_posterior(Problem(model, prior, rod.readings().sensors), data, **SMALL | settings)


def assert_mean(chains, exact):
    assert abs(chains.mean() - exact) < 4 * standard_error(chains)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_each_sampler_matches_the_linear_gaussian_closed_form(sampler):
    prior, data = rod.member(std=0.8, range=0.5), rod.readings()
    found = sample(prior, data, sampler=sampler, noise_factor=1.0, draws=800)
    mean, exact = dense_posterior(
        prior.mean, rod.covariance(0.5, 0.64), rod.blur(data.sensors), data
    )
    std = np.sqrt(np.diag(exact))
    assert found.converged
    assert not found.warnings
    assert np.abs((found.mean - mean) / std).max() < 0.1
    assert found.variance == pytest.approx(std**2, rel=0.12)
    assert np.abs((found.quantiles[-1] - mean) / std - 1.645).max() < 0.2


@pytest.fixture(scope="module")
def exact_hyper_means():
    """Integrate the linear model's marginal likelihood over a grid of the hyper-parameters."""
    data = rod.readings(stated=0.05)
    rows, levels = rod.blur(data.sensors), (np.arange(150) + 0.5) / 150
    grids = 0.2 + 1.8 * levels, stats.invgamma(3).ppf(levels), 0.05**2 * 0.01 * 1e4**levels
    density = np.empty((150, 150, 150))
    for index, length in enumerate(grids[0]):
        values, vectors = np.linalg.eigh(rows @ rod.covariance(length, 1.0) @ rows.T)
        squares = ((data.values - rows.sum(axis=1) * rod.MEAN) @ vectors) ** 2
        total = grids[1][:, None, None] * values + grids[2][:, None]
        density[index] = np.exp(-(np.log(total) + squares / total).sum(axis=-1) / 2)
    logs = np.meshgrid(*map(np.log, grids), indexing="ij")
    means = [np.average(log, weights=density) for log in logs]
    return dict(zip(["range", "variance", "noise_variance"], means, strict=True))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_each_sampler_matches_the_hyper_parameters_by_quadrature(sampler, exact_hyper_means):
    chains = 32 if sampler == "surrogate" else 4
    found = sample(rod.family(), rod.readings(stated=0.05), sampler=sampler, chains=chains)
    for name, exact in exact_hyper_means.items():
        assert_mean(np.log(found.draws[name]), exact)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("data", [rod.no_readings(), rod.readings(3, stated=1e4)])
def test_each_sampler_returns_the_prior_when_the_data_say_nothing(sampler, data):
    found = sample(rod.family(), data, sampler=sampler, noise_factor=1.0, draws=400, modes=4)
    assert_mean(found.draws["range"], 1.1)
    assert_mean(found.draws["range"] ** 2, 1.1**2 + 1.8**2 / 12)
    assert_mean(1 / found.draws["variance"], 3.0)
    assert_mean(found.draws["eta"][..., 0] ** 2, 1.0)
    assert found.information.max() < 0.05
    assert found.average_variance == pytest.approx(0.5, rel=0.15)
    assert found.quantiles == pytest.approx(found.prior_quantiles, abs=0.2)


def test_without_data_the_noise_keeps_its_jeffreys_prior():
    found = sample(rod.family(), rod.no_readings(), sampler="model", noise_factor=(1.0, 3.0))
    assert_mean(np.log(found.draws["noise_variance"]), np.log(3.0))


@pytest.mark.slow
def test_the_true_model_corrects_a_poor_surrogate_which_alone_is_reported():
    prior, model = rod.member(std=0.8, range=1.0), rod.Exponential()
    data = rod.readings(3, noise=0.4, model=model)
    mean, variance = rod.importance_moments(data, prior)
    settings = {"noise_factor": 1.0, "order": 1, "thin": 2, "draws": 1500}
    poor = sample(prior, data, model, sampler="surrogate", **settings)
    exact = sample(prior, data, model, sampler="corrected", **settings)
    assert np.abs(poor.mean - mean).max() > 0.2
    assert any("may shift this posterior" in text for text in poor.warnings)
    assert exact.mean == pytest.approx(mean, abs=0.08)
    assert exact.variance.mean() == pytest.approx(variance.mean(), rel=0.1)


def test_a_surrogate_used_beyond_its_checks_is_reported():
    found = sample(rod.member(std=0.05, range=1.0), rod.readings(noise=0.01), sampler="surrogate")
    assert found.audit.beyond > 0.5
    assert any("beyond where it was checked" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"draws": 10}, "have not converged"),
        ({"modes": 2, "noise_factor": 1.0}, "Raise `modes`"),
        ({"noise_factor": (0.1, 0.3)}, "at an end of `noise_factor`"),
    ],
)
def test_warnings_are_stated(settings, complaint):
    found = sample(rod.family(), rod.readings(), sampler="surrogate", **settings)
    assert any(complaint in text for text in found.warnings)
    assert found.converged == ("draws" not in settings)


def test_chains_keep_out_of_where_the_model_fails():
    class Fragile:
        def observe(self, sensors):
            def forward(field):
                if field[0] > 0.5:
                    raise ComputationError("dry")
                return rod.LINEAR.observe(sensors)(field)

            return forward

    prior, data = rod.member(std=1.0, range=1.0), rod.readings(3, stated=1e4)
    found = sample(prior, data, Fragile(), sampler="model", noise_factor=1.0)
    first = found.basis.fields(found.draws["xi"])[..., 0]
    assert first.max() <= 0.5
    assert_mean(first, stats.truncnorm(-np.inf, 0.2, rod.MEAN).mean())
    with pytest.raises(ComputationError, match="The model failed for"):
        sample(prior, data, Fragile())


def test_draws_depend_on_the_seed_and_not_on_the_team():
    runs = [{"jobs": 1}, {"jobs": 2}, {"seed": 1}]
    one, two, other = (sample(rod.family(), rod.readings(), draws=20, **run) for run in runs)
    assert np.array_equal(one.draws["eta"], two.draws["eta"])
    assert one.pde_solves == two.pde_solves
    assert not np.array_equal(one.draws["eta"], other.draws["eta"])


def test_a_checkpoint_resumes_its_own_run_and_refuses_another(tmp_path):
    def stop(label, done, total):
        if (label, done) == ("Chains", 1):
            raise KeyboardInterrupt

    def run(data, **settings):
        return sample(rod.family(), data, draws=20, journal=Checkpoint(tmp_path), **settings)

    data = rod.readings()
    with pytest.raises(KeyboardInterrupt):
        run(data, progress=stop)
    with pytest.raises(InputError, match="the data"):
        run(Readings(data.sensors, data.values + 0.1))
    resumed, whole = run(data), sample(rod.family(), data, draws=20)
    assert np.array_equal(resumed.draws["eta"], whole.draws["eta"])


def test_a_surrogate_states_the_error_of_fresh_runs():
    problem = Problem(rod.Exponential(), rod.member(std=0.3, range=1.0), rod.readings().sensors)
    surrogate = build_surrogate(problem, modes=4, order=2, runs=1000, jobs=1)
    xi, forward = np.random.default_rng(5).standard_normal((2000, 4)), problem.model.observe
    exact = forward(problem.sensors)(rod.MEAN + surrogate.modes.factor @ xi.T).readings.T
    error = np.linalg.norm(surrogate(xi) - exact) / np.linalg.norm(exact)
    assert surrogate.error == pytest.approx(error, rel=0.4)


def test_a_surrogate_serves_other_priors_but_no_other_model_or_sensors():
    data = rod.readings()
    problem = Problem(rod.LINEAR, rod.family(), data.sensors)
    surrogate = build_surrogate(problem, modes=rod.NODES, runs=100, jobs=1)
    fixed = rod.member(std=0.8, range=0.5)
    found = sample(fixed, data, surrogate=surrogate, sampler="surrogate", noise_factor=1.0)
    exact = dense_posterior(fixed.mean, rod.covariance(0.5, 0.64), rod.blur(data.sensors), data)
    assert found.variance == pytest.approx(np.diag(exact[1]), rel=0.15)
    backwards = replace(data, sensors=data.sensors.take(np.arange(20)[::-1]))
    for model, other in ((rod.Exponential(), data), (rod.LINEAR, backwards)):
        with pytest.raises(InputError, match="another model"):
            sample(fixed, other, model, surrogate=surrogate)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"sampler": "surogate"}, "Did you mean 'surrogate'"),
        ({"chains": 1}, "`chains`"),
        ({"modes": 13}, "only 12 unknowns"),
        ({"runs": 10**9}, "at most"),
        ({"noise_factor": (2.0, 1.0)}, "noise_factor"),
        ({"reference": 0.5}, "no intervals"),
        ({"mode": 3}, "Did you mean 'modes'"),
    ],
)
def test_bad_settings_are_named(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        sample(rod.member(std=1.0, range=1.0), rod.readings(), **settings)
