"""Sequential, static and space-filling surveys of the same simulated truths."""

import numpy as np

import oed
from oed.design import Survey, Travel
from oed.inference import LinearGaussian

STRATEGIES = ("sequential", "static", "space-filling")
KM3 = 1e9


def fixed_designs(problem, stations, study):
    """Return the candidates' rows in the A-optimal design, and in the space-filling one."""
    design = oed.optimize(
        problem, budget=stations, method="greedy", seed=study.seed, jobs=study.jobs
    )
    spread = next(s for s in design.quick_comparison.designs if s.kind == "space-filling")
    chosen = {"static": design.sensors, "space-filling": spread.sensors}
    return {
        name: np.flatnonzero(np.isin(problem.sensors.names, sensors.names))
        for name, sensors in chosen.items()
    }


def score(posterior, truth, target, samples=0, seed=0):
    """Hold the Vorob'ev expectation against the true set. Volumes are in km³."""
    found = target.estimate(posterior, samples=samples, seed=seed)
    volumes, inside = posterior.space.volumes / KM3, target.contains(truth)
    hit, false = volumes @ (found.expectation & inside), volumes @ (found.expectation & ~inside)
    true_volume = volumes @ inside
    return {
        "true_volume": true_volume,
        "true_positives": hit,
        "false_positives": false,
        "error": false + true_volume - hit,
        "expected_error": found.deviation / KM3,
        "expected_volume": found.expected_volume / KM3,
        "volumes": found.volumes / KM3,
    }


def compare_surveys(problem, target, fields, study, *, days, per_day, samples):
    """Return, for each truth and strategy, the final scores and the stations that were read.

    A station gives the same noisy reading whichever strategy visits it.
    """
    model, prior, candidates = problem.model, problem.prior, problem.sensors
    rng, truths = np.random.default_rng([study.seed, 1]), fields.shape[1]
    exact = model.observe(candidates)(np.zeros(prior.space.size)).apply_jacobian(fields)
    values = exact + candidates.noise[:, None] * rng.standard_normal(exact.shape)
    designs = fixed_designs(problem, days * per_day, study)
    start = Survey(model, prior, candidates, target, progress=study.progress)
    anywhere = Travel(candidates.points[0], budget=1.0, pace=0.0)
    outcomes = []
    for number, (truth, readings) in enumerate(zip(fields.T, values.T, strict=True)):
        survey, visited, history = start, [], [score(prior, truth, target)]
        for day in range(days):
            route = survey.plan(anywhere, stations=per_day)
            survey = survey.add(oed.Readings(route.stations, readings[route.indices]))
            visited.extend(route.indices)
            history.append(score(survey.posterior, truth, target))
            study.progress("Simulated days", number * days + day + 1, truths * days)
        final = score(survey.posterior, truth, target, samples, study.seed)
        outcome = {"sequential": final | {"rows": np.array(visited), "history": history}}
        for name, rows in designs.items():
            read = oed.Readings(candidates.take(rows), readings[rows])
            posterior = LinearGaussian(prior).add(model, read)
            outcome[name] = score(posterior, truth, target, samples, study.seed) | {"rows": rows}
        outcomes.append(outcome)
    return outcomes
