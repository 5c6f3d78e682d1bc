"""MCMC over a field's coordinates, its range and variance, and the noise."""

import time
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from oed.arrays import Matrix, column_chunks
from oed.inference.sampling import diagnostics, summary
from oed.inference.sampling.chains import CrankNicolson, DelayedAcceptance, feasible_start
from oed.inference.sampling.hierarchy import Hierarchy, Residuals, Unknowns
from oed.inference.sampling.identity import sampling_facts
from oed.inference.sampling.runs import ModelRuns
from oed.inference.sampling.samples import PosteriorSamples
from oed.inference.sampling.settings import SamplingSettings, from_keywords
from oed.inference.sampling.surrogate import Surrogate, reference_basis, train
from oed.parallel.journal import Journal
from oed.parallel.tally import tally
from oed.parallel.team import Progress, open_team
from oed.priors.hyper import Known
from oed.priors.reference import ReferenceBasis
from oed.problem import Problem
from oed.sensors import Readings
from oed.streams import stream

# Chains that advance together. Cheap steps gain from sharing NumPy's overhead, and costly ones
# from a process each. The size of the team plays no part, so that results do not depend on it.
_TOGETHER = {"surrogate": 16, "corrected": 2, "model": 1}
# Chains start this much wider than the approximate posterior, or R-hat could not fail.
_DISPERSION = 1.5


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
    forward = problem.model.observe(sensors)
    with open_team(jobs, comm, progress, journal) as team, tally() as counted:
        options = seed, chosen, surrogate and surrogate.error
        team.claim("mcmc", lambda: sampling_facts(problem, sensors, readings.values, options))
        if surrogate is None:
            basis = reference_basis(problem, chosen)
        else:
            surrogate.verify(problem, sensors)
            basis = ReferenceBasis(problem.prior, surrogate.modes, threshold=0.0)
        runs = ModelRuns(forward, len(sensors), basis, team)
        if chosen.sampler == "model" or not len(sensors):
            surrogate = None
        elif surrogate is None:
            surrogate = train(runs, sensors.noise, chosen, seed)
        found, acceptance, chain_seconds = _sample(runs, surrogate, readings, chosen, seed)
        checked = summary.audit(runs, surrogate, readings, found, stream(seed, "audit"))
        mean = basis.fields(found.xi.mean(axis=0))
        predicted = runs.read(mean)

    draws = _named_draws(found, runs, readings, chosen)
    rhat = {name: diagnostics.rhat(chains) for name, chains in summary.scalars(draws)}
    sizes = {name: diagnostics.effective_size(chains) for name, chains in summary.scalars(draws)}
    unconverged = diagnostics.convergence_warning(rhat, sizes)
    omitted = basis.omitted_variance(found.range_level, found.variance)
    factor, space, rng = basis.modes.factor, problem.prior.space, stream(seed, "quantiles")
    variance = omitted + np.einsum("nk,nk->n", factor @ np.atleast_2d(np.cov(found.xi.T)), factor)
    some = summary.evenly(len(found.xi), 200)
    return PosteriorSamples(
        settings=chosen,
        draws=draws,
        rhat=rhat,
        effective_size=sizes,
        information=np.array([diagnostics.information_gain(eta) for eta in found.eta.T]),
        mean=mean,
        variance=variance,
        quantiles=summary.field_quantiles(basis, found.xi, omitted, rng),
        prior_quantiles=summary.prior_quantiles(basis, rng),
        average_variance=float(space.volumes @ variance) / space.volume,
        prior_average_variance=problem.prior.trace() / space.volume,
        predicted=predicted,
        basis=basis,
        surrogate=surrogate,
        audit=checked,
        acceptance=acceptance,
        stretching=float(
            np.median(basis.stretching(found.range_level[some], found.variance[some]))
        ),
        converged=unconverged is None,
        warnings=(*filter(None, [unconverged]), *summary.doubts(chosen, checked, found.noise)),
        pde_solves=counted.solves,
        chain_seconds=chain_seconds,
        seconds=time.perf_counter() - started,
    )


def _sample(
    runs: ModelRuns,
    surrogate: Surrogate | None,
    readings: Readings,
    settings: SamplingSettings,
    seed: int,
) -> tuple[Unknowns, float, float]:
    """Return every draw, chain after chain, with the acceptance and the processor time."""

    def residuals(predict: Callable[[Matrix], Matrix]) -> Residuals:
        return lambda xi: (predict(xi) - readings.values) / readings.sensors.noise

    exact = residuals(runs.here)
    stepped = residuals(surrogate.chaos) if surrogate else exact
    guide = stepped if surrogate else residuals(lambda xi: runs.spread(xi, "Linearising"))
    hierarchy = Hierarchy(runs.basis, settings.noise_law(), guide)
    corrects = surrogate is not None and settings.sampler == "corrected"
    target = hierarchy.potential(exact if corrects else stepped)
    groups = column_chunks(settings.chains, _TOGETHER[settings.sampler])

    def run(group: slice) -> dict[str, Any]:
        began, rng = time.process_time(), stream(seed, "chains", group.start)
        shape = (group.stop - group.start, hierarchy.size)
        start = feasible_start(target, lambda: _DISPERSION * rng.standard_normal(shape))
        chains: Any = CrankNicolson(hierarchy.potential(stepped), start, rng)
        if corrects:
            chains = DelayedAcceptance(chains, target)
        kept = np.empty((len(start), settings.draws, hierarchy.size))
        for draw in range(-settings.warmup, settings.draws):
            chains.advance(settings.thin, tune=draw < 0)
            kept[:, max(draw, 0)] = chains.position
        return {"y": kept, "acceptance": chains.acceptance, "seconds": time.process_time() - began}

    results = runs.team.map(run, groups, "Chains", task="chains")
    y = np.concatenate([result["y"] for result in results]).reshape(-1, hierarchy.size)
    width = max(1, 2**20 // runs.basis.size**2)
    parts = [hierarchy.unknowns(y[rows]) for rows in column_chunks(len(y), width)]
    joined = {f.name: np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Unknowns)}
    acceptance = float(np.mean([result["acceptance"] for result in results]))
    return Unknowns(**joined), acceptance, sum(result["seconds"] for result in results)


def _named_draws(
    found: Unknowns, runs: ModelRuns, readings: Readings, settings: SamplingSettings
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
