"""An honest comparison: given designs against baselines, on truths that none was trained on."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oed.core.arrays import Mask
from oed.core.capabilities import check_measures
from oed.core.errors import InputError
from oed.core.problem import Problem
from oed.core.sensors import Sensors
from oed.core.settings import check_count
from oed.core.streams import stream
from oed.design.baselines import first_order, matching_constraints, random_design, space_filling
from oed.design.campaign.like_for_like import Allowance
from oed.design.comparison_summary import likely_cause, summarise
from oed.design.constraints import Constraints
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.design.linearized_forecasts import score_linear_forecasts
from oed.design.linearized_scores import linearized_batches, score_linearized
from oed.design.memory import affordable_jobs
from oed.design.outcomes import Outcomes, Record, TruthBatch, collect
from oed.design.results import Basis, Comparison, Design, Kind
from oed.design.scoring import Scorer, Truth, reading_keys
from oed.design.stored_covariances import suits
from oed.inference.draws import check_field
from oed.inference.fingerprints import job_facts
from oed.parallel.tally import tally
from oed.parallel.team import Team, open_team

_QUICK_DRAWS = 32
_QUICK_RANDOM = 30
# Each random test is a run of its own, and among very many sites each design has its own readings.
_FEW_RANDOM = 6


def compare(
    problem: Problem,
    designs: Sequence[Design | Sensors] | Mapping[str, Design | Sensors],
    *,
    truth: Truth | ArrayLike | None,
    draws: int,
    random: int,
    baselines: bool,
    seed: int,
    jobs: int | None,
    comm: Any,
    **options: Any,
) -> Comparison:
    """Do the work of `oed.compare`. The other `options` are those of `open_team`."""
    started = time.perf_counter()
    check_count("draws", draws)
    check_count("random", random, least=0)
    problem = _with_tests_of(problem, designs)
    given = _named(problem, designs)
    field = None if truth is None else _checked_truth(problem, truth)
    name, design = next(iter(given.items()))
    allowance = Allowance(problem, design)
    constraints = _baseline_constraints(allowance, name) if baselines or random else None
    jobs = affordable_jobs(problem, jobs, comm, draws if field is None else 1)
    group = problem.prior.space.comm
    with open_team(jobs, comm, group=group, **options) as team, tally() as counted:
        job = {"designs": given, "draws": draws, "random": random, "baselines": baselines}
        true_field = None if field is None else field.field
        team.claim("comparison", lambda: job_facts(problem, seed=seed, truth=true_field, **job))
        named: list[tuple[str, Kind, Sensors]] = [(name, "given", s) for name, s in given.items()]
        if constraints is not None:
            first = first_order(allowance.for_wells, constraints, team) if baselines else None
            named += baseline_designs(allowance, constraints, first, random, seed)
        scorer = Scorer.of_tables(problem, named, seed, "comparison", field)
        score = _exact if problem.is_linear else _inverted
        outcomes = score(scorer, team, draws if field is None else 1)
        cause = likely_cause(scorer)
    basis: Basis = "draws" if field is None else "truth"
    return summarise(scorer, outcomes, basis, counted.solves, time.perf_counter() - started, cause)


def quick_comparison(
    problem: Problem, new: Sensors, first: Mask | None, seed: int, team: Team
) -> tuple[Comparison, Outcomes]:
    """Compare a design with the baselines, on the model linearized at fresh draws.

    Args:
        first: The first-order design, if it is already known.
    """
    started, allowance = time.perf_counter(), Allowance(problem, new)
    random = _FEW_RANDOM if allowance.tests or suits(problem) else _QUICK_RANDOM
    named: list[tuple[str, Kind, Sensors]] = [("design", "given", new)]
    with tally() as counted:
        if len(new):
            matching = matching_constraints(allowance.for_wells, allowance.wells)
            first = first_order(allowance.for_wells, matching, team) if first is None else first
            named += baseline_designs(allowance, matching, first, random, seed)
        scorer = Scorer.of_tables(problem, named, seed, "quick-comparison")
        affordable = _QUICK_DRAWS if problem.is_linear else problem.settings.samples + 1
        outcomes = _linearized(scorer, team, min(_QUICK_DRAWS, affordable))
    seconds = time.perf_counter() - started
    return summarise(scorer, outcomes, "frozen", counted.solves, seconds), outcomes


def baseline_designs(
    allowance: Allowance, constraints: Constraints, first: Mask | None, random: int, seed: int
) -> list[tuple[str, Kind, Sensors]]:
    """Name the new sensors of the baselines, if the `first`-order one is given, and random ones.

    The first-order design is the usual practice, which has no test, so it stands both ways.
    """
    named: list[tuple[str, Kind, Sensors]] = []
    if first is not None:
        spread = space_filling(constraints.sensors, constraints)
        if allowance.wells:
            named.append(("first-order", "first-order", allowance.spend(first, None, pump=False)))
        if allowance.tests:
            named.append(("first-order, with tests", "first-order", allowance.spend(first, None)))
        named.append(("space-filling", "space-filling", allowance.spend(spread, None)))
    for index in range(random):
        rng = stream(seed, "random design", index)
        design = random_design(constraints, rng)
        named.append((f"random-{index + 1}", "random", allowance.spend(design, rng)))
    return named


def _inverted(scorer: Scorer, team: Team, draws: int) -> Outcomes:
    batches = scorer.batches(range(draws))
    if draws == 1:  # The designs of a single truth are shared out instead.
        batches = [TruthBatch(range(1), range(n, n + 1)) for n in batches[0].designs]

    def measure(batch: TruthBatch) -> list[Record]:
        return scorer.invert(scorer.experiment(batch.draws[0]), batch.designs)

    # Earlier versions stored no errors of forecasts, so that work is done again.
    task = scorer.purpose + " of forecasts" * isinstance(scorer.problem.criterion, ForecastVariance)
    return collect(team, measure, batches, "Comparing designs", task, _decode)


def _exact(scorer: Scorer, team: Team, draws: int) -> Outcomes:
    outcomes, criterion = _linearized(scorer, team, draws), scorer.problem.criterion
    if not isinstance(criterion, ForecastVariance):
        return outcomes
    measure, batches = (
        partial(score_linear_forecasts, scorer, criterion),
        linearized_batches(scorer, draws),
    )
    return outcomes | collect(team, measure, batches, "Comparing forecasts", "forecasts")


def _linearized(scorer: Scorer, team: Team, draws: int) -> Outcomes:
    measure, batches = partial(score_linearized, scorer), linearized_batches(scorer, draws)
    return collect(team, measure, batches, "Comparing linearised designs", scorer.purpose, _decode)


def _decode(stored: Any) -> list[Record]:
    """Return a batch's records. Earlier checkpoints hold a table, and the first design's fields."""
    if isinstance(stored, list):
        return stored
    columns = ("trace", "squared_error", "relative_error", "psi", "unconverged")
    tables = np.moveaxis(stored["table"], -2, 0)
    return [stored | dict(zip(columns, table.T, strict=True)) for table in tables]


def _with_tests_of(problem: Problem, designs: Any) -> Problem:
    """Return the problem with the tests and visits that `optimize` was given as keywords."""
    listed = designs.values() if isinstance(designs, Mapping) else designs
    for design in [designs] if isinstance(designs, Design | Sensors) else listed:
        own = problem.settings
        if isinstance(design, Design) and design.campaign and not (own.tests or own.visits):
            problem = replace(problem, settings=design.settings)
    return problem


def _named(
    problem: Problem, designs: Sequence[Design | Sensors] | Mapping[str, Design | Sensors]
) -> dict[str, Sensors]:
    if isinstance(designs, Design | Sensors):
        designs = [designs]
    if not isinstance(designs, Mapping):
        several = len(designs) > 1
        designs = {f"design-{n}" if several else "design": d for n, d in enumerate(designs, 1)}
    if not designs:
        raise InputError("There is no design to compare. Give at least one.")
    installed = set(reading_keys(problem.sensors.take(problem.sensors.existing)))
    named = {}
    for name, design in designs.items():
        if isinstance(design, Design):
            design = design.campaign.readings if design.campaign else design.sensors
        sensors = problem.schedule.expand(design)
        check_measures(problem.model, sensors)
        new = sensors.take(
            np.array([key not in installed for key in reading_keys(sensors)], dtype=bool)
        )
        if not len(new):
            raise InputError(f"The design '{name}' has no new sensor. Give it at least one.")
        problem.model.observe(new)
        named[str(name)] = new
    return named


def _baseline_constraints(allowance: Allowance, name: str) -> Constraints:
    problem, count = allowance.for_wells, allowance.wells
    try:
        return matching_constraints(problem, count)
    except InputError as error:
        raise InputError(
            f"The baselines take the {count} sites of '{name}' as `budget`, and that fails. "
            f"{error} Or compare without random designs and baselines."
        ) from error


def _checked_truth(problem: Problem, truth: Truth | ArrayLike) -> Truth:
    truth = truth if isinstance(truth, Truth) else Truth(np.asarray(truth))
    if (truth.model is None) != (truth.model_field is None):
        raise InputError("A Truth needs both a model and its model_field, or neither.")
    space = problem.prior.space
    return replace(truth, field=check_field(truth.field, int(space.total(space.size))))
