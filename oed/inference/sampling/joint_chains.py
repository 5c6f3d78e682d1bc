"""The chains of `sample_posterior`: what they evaluate, and how they are shared out."""

import time
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from oed.core.arrays import Matrix, column_chunks
from oed.core.noise import Noise
from oed.core.sensors import Readings
from oed.core.streams import stream
from oed.inference.sampling.chains import CrankNicolson, DelayedAcceptance, feasible_start
from oed.inference.sampling.hierarchy import Hierarchy, JointUnknowns, Residuals
from oed.inference.sampling.model_runs import ModelRuns
from oed.inference.sampling.options import SamplingSettings
from oed.inference.sampling.surrogate import Surrogate

# Chains that advance together. Cheap steps gain from sharing NumPy's overhead, and costly ones
# from a process each. The size of the team plays no part, so that results do not depend on it.
_TOGETHER = {"surrogate": 16, "corrected": 2, "model": 1}
# Chains start this much wider than the approximate posterior, or R-hat could not fail.
_DISPERSION = 1.5
_RUNS_PER_SLOPE = 5


def run_chains(
    runs: ModelRuns,
    surrogate: Surrogate | None,
    readings: Readings,
    noise: Noise,
    settings: SamplingSettings,
    seed: int,
) -> tuple[JointUnknowns, float, float]:
    """Return every draw, chain after chain, with the acceptance and the processor time."""
    hierarchy, stepped, exact = _prepare(runs, surrogate, readings, noise, settings, seed)
    corrects = surrogate is not None and settings.sampler == "corrected"
    target = hierarchy.potential(exact if corrects else stepped)
    spread = hierarchy.spread()
    groups = column_chunks(settings.chains, _TOGETHER[settings.sampler])

    def run(group: slice) -> dict[str, Any]:
        began, rng = time.process_time(), stream(seed, "chains", group.start)
        shape = (group.stop - group.start, hierarchy.size)
        start = feasible_start(target, lambda: _DISPERSION * rng.standard_normal(shape))
        chains: Any = CrankNicolson(hierarchy.potential(stepped), start, rng, spread)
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
    joined = {
        f.name: np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(JointUnknowns)
    }
    acceptance = float(np.mean([result["acceptance"] for result in results]))
    return JointUnknowns(**joined), acceptance, sum(result["seconds"] for result in results)


def _prepare(
    runs: ModelRuns,
    surrogate: Surrogate | None,
    readings: Readings,
    noise: Noise,
    settings: SamplingSettings,
    seed: int,
) -> tuple[Hierarchy, Residuals, Residuals]:
    """Return the chains' coordinates, the residuals that they step on, and the exact ones."""

    def residuals(predict: Callable[[Matrix], Matrix]) -> Residuals:
        return lambda xi: noise.whiten((predict(xi) + noise.mean - readings.values).T).T

    exact, law = residuals(runs.here), settings.noise_law()
    shared = residuals(lambda xi: runs.spread(xi, "Linearising"))
    if surrogate is None:
        return Hierarchy(runs.basis, law, shared, readings.censored), exact, exact
    cheap = residuals(surrogate.chaos)
    hierarchy = Hierarchy(runs.basis, law, cheap, readings.censored)
    if settings.sampler == "corrected":
        shape = (_RUNS_PER_SLOPE * (runs.basis.size + 1), hierarchy.size)
        xi = hierarchy.unknowns(stream(seed, "alignment").standard_normal(shape)).xi
        cheap = _aligned(cheap, xi, shared(xi))
        hierarchy = Hierarchy(runs.basis, law, cheap, readings.censored)
    return hierarchy, cheap, exact


def _aligned(cheap: Residuals, xi: Matrix, exact: Matrix) -> Residuals:
    """Remove the affine part of a surrogate's error around xi, so that fewer moves are undone."""
    solved = np.isfinite(exact).all(axis=1)
    affine = np.column_stack([np.ones(len(xi)), xi])[solved]
    fit = np.linalg.lstsq(affine, (exact - cheap(xi))[solved], rcond=None)[0]
    return lambda rows: cheap(rows) + fit[0] + rows @ fit[1:]
