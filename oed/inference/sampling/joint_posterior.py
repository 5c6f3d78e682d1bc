"""MCMC over a field's coordinates, its range and variance, and the noise."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from oed.core.arrays import Matrix
from oed.core.errors import ComputationError, InputError
from oed.core.model_protocol import Linearization
from oed.core.prior_protocol import FactoredPrior
from oed.core.problem import Problem
from oed.core.sensors import Readings
from oed.core.streams import stream
from oed.inference.batch import scale_noise
from oed.inference.censoring import check_independent
from oed.inference.fingerprints import sampling_facts
from oed.inference.inversion import infer_at_map
from oed.inference.residual_checks import ResidualChecks
from oed.inference.sampling import chain_statistics, convergence
from oed.inference.sampling.hierarchy import JointUnknowns
from oed.inference.sampling.joint_basis import with_field_prior
from oed.inference.sampling.joint_chains import run_chains
from oed.inference.sampling.model_runs import ModelRuns
from oed.inference.sampling.options import SamplingSettings, from_keywords
from oed.inference.sampling.samples import PosteriorSamples
from oed.inference.sampling.surrogate import Surrogate, reference_basis, surrogate_basis, train
from oed.parallel.journal import Journal
from oed.parallel.tally import tally
from oed.parallel.team import Progress, open_team
from oed.priors.hyper import Known
from oed.priors.uncertain import UncertainPrior


def sample_posterior(
    problem: Problem,
    readings: Readings,
    *,
    surrogate: Surrogate | None = None,
    seed: int = 0,
    jobs: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
    journal: Journal | None = None,
    **settings: Any,
) -> PosteriorSamples:
    """Sample the joint posterior of the field, the prior's hyper-parameters and the noise.

    Args:
        problem: Its prior may be an `UncertainPrior`, or any one prior.
        surrogate: One built earlier for these readings' sensors. It brings its own modes.
        settings: The fields of `SamplingSettings`.
    """
    started, chosen = time.perf_counter(), from_keywords(SamplingSettings, settings)
    sensors = readings.sensors
    if len(problem.schedule.expand(sensors)) != len(sensors):
        raise InputError(
            "The model is read at several times or in several scenarios, and the readings do not "
            "say which. Give their sensors a window or a scenario."
        )
    check_independent(readings, problem.noise)
    forward, noise = problem.model.observe(sensors), problem.noise.at(sensors)
    with open_team(jobs, comm, progress, journal) as team, tally() as counted:
        options = seed, chosen, surrogate and surrogate.error
        data = np.r_[readings.values, np.flatnonzero(readings.censored)]
        team.claim("mcmc", lambda: sampling_facts(problem, sensors, data, options))
        if surrogate is None:
            basis = reference_basis(problem, chosen)
        else:
            surrogate.verify(problem, sensors)
            basis = surrogate_basis(surrogate, problem.prior)
        runs = ModelRuns(forward, len(sensors), basis, team)
        if chosen.sampler == "model" or not len(sensors):
            surrogate = None
        elif surrogate is None:
            surrogate = train(runs, sensors.noise, chosen, seed)
        found, acceptance, chain_seconds = run_chains(
            runs, surrogate, readings, noise, chosen, seed
        )
        checked = chain_statistics.measure_errors(
            runs, surrogate, readings, noise, found, stream(seed, "audit")
        )
        mean = basis.fields(found.xi.mean(axis=0))
        predicted = runs.read(mean) + noise.mean
        checks, misfit = _check(problem, readings, basis.family, found)

    draws = _named_draws(found, runs, readings, chosen)
    rhat = {name: convergence.rhat(chains) for name, chains in chain_statistics.scalars(draws)}
    sizes = {
        name: convergence.effective_size(chains) for name, chains in chain_statistics.scalars(draws)
    }
    unconverged = convergence.convergence_warning(rhat, sizes)
    omitted = basis.omitted_variance(found.range_level, found.variance)
    factor, space, rng = basis.modes.factor, problem.prior.space, stream(seed, "quantiles")
    variance = omitted + np.einsum("nk,nk->n", factor @ np.atleast_2d(np.cov(found.xi.T)), factor)
    some = chain_statistics.evenly(len(found.xi), 200)
    whole, target = problem.noise.with_unresolved, space.target.size
    return PosteriorSamples(
        settings=chosen,
        draws=draws,
        rhat=rhat,
        effective_size=sizes,
        information=np.array([convergence.information_gain(eta) for eta in found.eta.T]),
        mean=mean,
        variance=variance,
        quantiles=chain_statistics.field_quantiles(basis, found.xi, omitted[:target], rng),
        prior_quantiles=chain_statistics.prior_quantiles(basis, rng),
        average_variance=whole(float(space.volumes @ variance) / space.volume),
        prior_average_variance=whole(problem.prior.trace() / space.volume),
        predicted=predicted,
        basis=basis,
        surrogate=surrogate,
        audit=checked,
        acceptance=acceptance,
        stretching=float(
            np.median(basis.stretching(found.range_level[some], found.variance[some]))
        ),
        converged=unconverged is None,
        warnings=(
            *filter(None, [misfit, unconverged]),
            *chain_statistics.approximation_warnings(chosen, checked, found.noise, acceptance),
        ),
        pde_solves=counted.solves,
        chain_seconds=chain_seconds,
        seconds=time.perf_counter() - started,
        checks=checks,
        fields=chain_statistics.whole_fields(basis, found, stream(seed, "whole fields")),
    )


def _check(
    problem: Problem, readings: Readings, family: UncertainPrior, found: JointUnknowns
) -> tuple[ResidualChecks | None, str | None]:
    """Test the readings against the prior and the noise at their posterior medians.

    The tests need a MAP point and the chains do not, so a failure here is only a warning.
    """
    if not len(readings.values):
        return None, None
    level, variance, noise = map(np.median, (found.range_level, found.variance, found.noise))
    prior = with_field_prior(problem.prior, family.member_at(level, np.sqrt(variance)))
    typical, scaled = replace(problem, prior=prior), scale_noise(readings, noise**0.5)
    try:
        solved = problem.model.observe(readings.sensors)(prior.mean)
        if not isinstance(solved, Linearization):
            raise NotImplementedError("The model has no derivatives.")
        if not (typical.is_linear or isinstance(prior, FactoredPrior)):
            raise NotImplementedError("The prior is no oed.priors.FactoredPrior.")
        checks = infer_at_map(typical, scaled, hessian="gauss-newton").checks
    except (ComputationError, NotImplementedError) as error:
        return None, f"The readings were not tested against the noise and the prior. {error}"
    return checks, checks.warning if checks else None


def _named_draws(
    found: JointUnknowns, runs: ModelRuns, readings: Readings, settings: SamplingSettings
) -> dict[str, Matrix]:
    family, draws = runs.basis.family, {"eta": found.eta, "xi": found.xi}
    if family.has_uncertain_range:
        draws["range"] = family.range.quantile(found.range_level).reshape(len(found.xi), -1)[:, 0]
    if family.has_uncertain_variance:
        draws["variance"] = found.variance
    if not isinstance(settings.noise_law(), Known):
        stated = np.mean(readings.sensors.noise**2) if runs.count else 1.0
        draws["noise_variance"] = found.noise * stated
    shape = (settings.chains, settings.draws)
    return {name: values.reshape(shape + values.shape[1:]) for name, values in draws.items()}
