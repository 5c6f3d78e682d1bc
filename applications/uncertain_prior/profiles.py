"""Three true profiles, each inferred with a fixed covariance and with an inferred one."""

from functools import partial
from typing import Any

import numpy as np
from study import Study
from uncertain_prior import rod

import oed
from oed.inference import PosteriorSamples, build_surrogate
from oed.priors import GaussianProcess
from oed.report import Page, Scene, add_samples

FINE = oed.Mesh.box([1.0], [400])


def infer_profiles(study: Study, page: Page) -> dict[str, Any]:
    """Run every inference on one surrogate, and time it against the true model."""
    problems = {"fixed": rod.fixed_covariance(), "inferred": rod.uncertain_length_and_variance()}
    shared = {"seed": study.seed, "jobs": study.jobs, "progress": study.progress}
    surrogate = build_surrogate(problems["inferred"], modes=rod.MODES, order=10, **shared)
    length = {"draws": 250, "warmup": 30} if study.quick else {"draws": 1000, "warmup": 100}
    sample = partial(oed.sample_posterior, surrogate=surrogate, **length, **shared)
    truths = _true_profiles(study.seed)
    data = _readings(truths, study.seed)
    truths = {name: truth[::4] for name, truth in truths.items()}
    runs = {
        (name, kind): sample(problem, data[name], sampler="surrogate", chains=16)
        for name in truths
        for kind, problem in problems.items()
    }
    sine = runs["sine", "inferred"]
    routes = {"surrogate": sine} | {
        sampler: sample(problems["inferred"], data["sine"], sampler=sampler, chains=4)
        for sampler in ("corrected", "model")
    }
    speeds = {name: _speed(samples) for name, samples in routes.items()}
    every = [*runs.values(), *routes.values()]
    result = {
        "surrogate_error": surrogate.error,
        "max_rhat": max(samples.max_rhat for samples in every),
        "noise_variance": np.median(sine.draws["noise_variance"]),
        "speedup": speeds["surrogate"]["draws_a_second"] / speeds["model"]["draws_a_second"],
        "surrogate_build_seconds": surrogate.seconds,
        "surrogate_runs": surrogate.runs + len(surrogate.held_out),
        "surrogate_terms": surrogate.terms,
        "surrogate_error_over_spread": surrogate.error_over_spread,
        "samplers": speeds,
        "profiles": [_figures(*key, samples, truths[key[0]]) for key, samples in runs.items()],
    }
    _report(page, result, runs, truths)
    page.section("The sine in full", "This is the report that oed infer gives with --method mcmc.")
    scene = Scene.of(problems["inferred"], field_name="log-diffusivity")
    add_samples(page, scene, data["sine"], sine, truths["sine"])
    return result


def _true_profiles(seed: int) -> dict[str, Any]:
    x = FINE.points[:, 0]
    process = GaussianProcess(FINE.space, range=rod.RANGE_PER_LENGTH * 0.25, std=np.sqrt(0.65))
    return {
        "sine": np.sin(np.pi * x),
        "step": np.sign(x - 0.5) / 2,
        "random": process.sample(np.random.default_rng(seed))[:, 0],
    }


def _readings(truths: dict[str, Any], seed: int) -> dict[str, oed.Readings]:
    """Make the data with finer cells and steps than the inference uses."""
    model, rng = rod.diffusion(FINE, steps=16), np.random.default_rng([seed, 2])
    sensors = model.schedule.expand(rod.SENSORS)
    forward = model.observe(sensors)
    return {
        name: oed.Readings(sensors, rng.normal(forward(truth).readings, rod.NOISE))
        for name, truth in truths.items()
    }


def _speed(samples: PosteriorSamples) -> dict[str, float]:
    return {
        "least_effective_size": samples.least_effective_size,
        "chain_seconds": samples.chain_seconds,
        "draws_a_second": samples.least_effective_size / samples.chain_seconds,
        "median_length": np.median(samples.draws["range"]) / rod.RANGE_PER_LENGTH,
        "average_variance": samples.average_variance,
    }


def _figures(name: str, kind: str, samples: PosteriorSamples, truth: Any) -> dict[str, Any]:
    low, _, median, _, high = samples.quantiles
    medians = {key: np.median(draws) for key, draws in samples.draws.items()}
    return {
        "profile": name,
        "covariance": kind,
        "error": rod.MESH.space.norm(median - truth),
        "covered": np.mean((low <= truth) & (truth <= high)),
        "length": medians.get("range", 1.0) / rod.RANGE_PER_LENGTH,
        "variance": medians.get("variance", 0.5),
        "noise_variance": medians["noise_variance"],
        "max_rhat": samples.max_rhat,
        "warnings": samples.warnings,
    }


def _report(page: Page, result: dict[str, Any], runs: dict[Any, Any], truths: Any) -> None:
    page.facts(
        {
            "Surrogate error": result["surrogate_error"],
            "Largest R-hat": f"{result['max_rhat']:.3f}",
            "Noise variance (true: 0.01)": result["noise_variance"],
            "Speed-up": result["speedup"],
        }
    )
    page.section(
        "Three profiles",
        "The fixed covariance has a length scale of 0.5 and a variance of 0.5. Bands hold 90% of "
        "the posterior, and lines are medians.",
    )
    x = rod.MESH.points[:, 0]
    for name, truth in truths.items():
        with page.plot(f"The {name} profile.") as axes:
            for kind in ("inferred", "fixed"):
                low, _, median, _, high = runs[name, kind].quantiles
                (line,) = axes.plot(x, median, label=f"{kind} covariance")
                axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
                page.warnings(f"{name}, {kind}: {text}" for text in runs[name, kind].warnings)
            axes.plot(x, truth, "k--", label="truth")
            axes.set(xlabel="x", ylabel="log-diffusivity")
            axes.legend()
    columns = ["Profile", "Covariance", "L2 error", "Truth in band", "Length", "Variance", "Noise"]
    rows = [list(figures.values())[: len(columns)] for figures in result["profiles"]]
    page.table(columns, rows, "Posterior medians, and how near they come to the truth")
    page.table(
        ["Sampler", "Effective draws", "CPU seconds", "Draws a second", "Length", "Variance left"],
        [[name, *figures.values()] for name, figures in result["samplers"].items()],
        f"The three samplers on the sine. Building the surrogate took "
        f"{result['surrogate_build_seconds']:.1f} s and {result['surrogate_runs']} runs besides.",
    )
