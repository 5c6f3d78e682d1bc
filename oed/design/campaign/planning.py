"""The stage of `optimize` that fixes the tests and the visits, and what it reports of them."""

from dataclasses import replace

import numpy as np

from oed.core.arrays import Mask
from oed.core.errors import InputError
from oed.core.problem import Problem
from oed.core.pumping import in_tests
from oed.core.sensors import HEAD, Sensors
from oed.design.campaign.drawdown import Drawdowns
from oed.design.campaign.pumps import PumpSearch
from oed.design.campaign.visits import PossibleVisits, choose_visits
from oed.design.campaign.well_problem import WellProblem, scenario_at
from oed.design.data_worth import running_psi
from oed.design.linearized import LinearizedProblem
from oed.design.low_rank import LowRankObjective
from oed.design.moves import price_moves
from oed.design.results import Campaign, CampaignStep, DataWorth, Worth
from oed.design.training import TrainingData
from oed.parallel.team import Team


def lay_out(problem: Problem, seed: int, team: Team) -> tuple[WellProblem, list[str], list[str]]:
    """Choose the tests and the visits, if the problem has any.

    It also returns the warnings, and the model's message for each draw that was left out.
    """
    settings, wells = problem.settings, problem.sensors
    if settings.visits is not None and wells.window is None:
        raise InputError("`visits` chooses among times, and the model has none. Remove it.")
    if settings.visits is not None and not problem.noise.is_plain:
        raise InputError(
            "`visits` are separate trips, whose errors are taken to be independent. Remove them, "
            "or else `sensors.correlation_time` and `model.error`."
        )
    layout, warnings, failures = WellProblem(problem, wells), [], list[str]()
    if settings.tests is not None:
        if settings.visits is not None:
            wells = _usual_visits(problem, seed, team, failures)
        pumps = PumpSearch(problem, wells, seed, team)
        layout, warnings = replace(layout, pumped=pumps.run()), pumps.drawdowns.warnings()
        failures += pumps.failures
    if settings.visits is not None:
        layout = _with_visits(layout, seed, team, failures)
    return layout, warnings, failures


def _with_visits(layout: WellProblem, seed: int, team: Team, failures: list[str]) -> WellProblem:
    table = PossibleVisits(layout)
    once = replace(layout, visited=table.readings(table.evenly(1))).constraints
    training = TrainingData(layout.problem, seed, team, once.share)
    objective = training.linearize(training.cheaply)[0]
    failures += training.failures
    return choose_visits(layout, objective)


def _usual_visits(problem: Problem, seed: int, team: Team, failures: list[str]) -> Sensors:
    """Return the wells with the visits that they would get with no test, to choose the tests by."""
    assert problem.settings.tests is not None and problem.settings.visits is not None
    tests, visits = problem.settings.tests, problem.settings.visits
    # Each visit is then made again in every test.
    dearer = replace(visits, cost=visits.cost * (1 + tests.count))
    plain = replace(problem, settings=replace(problem.settings, tests=None, visits=dearer))
    visited = _with_visits(WellProblem(plain, plain.sensors), seed, team, failures).visited
    assert visited is not None
    return visited.replace(cost=problem.sensors.cost[problem.sensors.first_rows][visited.site])


def new_readings(layout: WellProblem, design: Mask) -> Sensors:
    """Return every reading of a design that is not taken already."""
    sensors = layout.problem.sensors
    return sensors.take(design[sensors.site] & ~sensors.existing)


def describe_campaign(
    layout: WellProblem, linearized: LinearizedProblem, design: Mask
) -> Campaign | None:
    """Return the steps of a campaign, each with what it buys after those before it."""
    problem, sensors = layout.original, layout.problem.sensors
    tests, visits = problem.settings.tests, problem.settings.visits
    new = design[sensors.site] & ~sensors.existing
    if not new.any() or (tests is None and visits is None and sensors.measures is None):
        return None
    # A site with several kinds of reading is paid for in the first step that needs it.
    kinds = sorted(set(sensors.measured), key=lambda kind: (kind != HEAD, kind))
    parts: list[tuple[str, str | None, Mask]] = [
        (kind, None, new & ~in_tests(sensors) & (sensors.measured == kind)) for kind in kinds
    ]
    for name in layout.pumped:
        scenario = scenario_at(problem, sensors, name)
        parts.append((HEAD, name, new & (np.array(sensors.scenario) == scenario)))
    parts = [part for part in parts if part[2].any()]
    before, *values = linearized.scale * _psi_after_each(linearized, [part[2] for part in parts])
    visit = PossibleVisits(layout).visit if visits else np.full(len(sensors), -1)
    prices, steps = problem.sensors.cost[problem.sensors.first_rows].copy(), []
    for (kind, pumped, rows), value in zip(parts, values, strict=True):
        count = len(set(visit[rows]) - {-1})
        visit = np.where(np.isin(visit, visit[rows]), -1, visit)
        cost, drawdown = count * visits.cost if visits else 0.0, None
        if pumped is None or tests is None:
            sites = np.unique(sensors.site[rows])
            cost, prices[sites] = cost + prices[sites].sum(), 0.0
        else:
            cost, drawdown = cost + tests.cost, Drawdowns(problem).of(pumped)
        figures = float(cost), drawdown, float(value) + 0.0
        steps.append(CampaignStep(kind, pumped, sensors.take(rows), count, *figures))
    return Campaign(layout.pumped, sensors.take(new), float(before) + 0.0, tuple(steps))


def with_pumped_wells(
    worth: DataWorth, layout: WellProblem, linearized: LinearizedProblem, design: Mask
) -> DataWorth:
    """Return data worth in which the pumped wells come first, and each counts with its test."""
    if not layout.pumped:
        return worth
    sensors, scale = layout.problem.sensors, linearized.scale
    group, scenarios = np.array(sensors.group), np.array(sensors.scenario)
    chosen, tests = design[sensors.site], sensors.site >= len(layout.wells.site_names)
    own = {
        name: (group == name) | (scenarios == scenario_at(layout.original, sensors, name))
        for name in layout.pumped
    }
    is_old = {name: bool(sensors.existing[sensors.group.index(name)]) for name in layout.pumped}
    drilled = [name for name in layout.pumped if not is_old[name]]
    first = [own[name] & (tests | (group == name)) for name in drilled]
    leading = scale * _psi_after_each(linearized, first)[:-1] if drilled else np.zeros(0)

    losses = _losses_with_tests(linearized, chosen, tests)

    def entry(known: Worth) -> Worth:
        if known.site not in own:
            return replace(known, loss=abs(scale) * losses[known.site])
        without, whole = _psi_after_each(
            linearized, [own[known.site] & chosen], chosen & ~own[known.site]
        )
        return Worth(known.site, is_old[known.site], abs(scale) * float(without - whole))

    entries = [entry(known) for known in worth.worth if known.site in layout.wells.site_names]
    counts = (worth.random_match, worth.spread_match)
    random_match, spread_match = (None if n is None else n + len(drilled) for n in counts)
    return DataWorth(
        order=(*drilled, *worth.order),
        curve=np.r_[leading, worth.curve],
        random_curve=np.r_[leading, worth.random_curve],
        random_match=random_match,
        spread_match=spread_match,
        worth=tuple(sorted(entries, key=lambda known: -known.loss)),
    )


def _losses_with_tests(
    linearized: LinearizedProblem, chosen: Mask, tests: Mask
) -> dict[str, float]:
    """Return what is lost without each well. `tests` marks existing wells' readings in them."""
    sensors, objective = linearized.sensors, linearized.objective
    assert isinstance(objective, LowRankObjective)
    existing = sensors.take(sensors.existing)
    well_of = dict(zip(existing.names, existing.group, strict=True))
    rows = np.flatnonzero(chosen)
    wells = [well_of[sensors.names[row]] if tests[row] else sensors.group[row] for row in rows]
    names, site = np.unique(wells, return_inverse=True)
    everything = np.ones(len(names), dtype=bool)
    moves = price_moves(objective.regrouped(rows, site), everything, np.arange(len(names)), False)
    return dict(zip(names.tolist(), np.maximum(-moves.drop, 0.0).tolist(), strict=True))


def _psi_after_each(
    linearized: LinearizedProblem, parts: list[Mask], start: Mask | None = None
) -> np.ndarray:
    """Return Psi with the readings of `start`, by default the existing ones, and then each part."""
    start = linearized.sensors.existing if start is None else start
    site = np.full(len(start), -1)
    for number, rows in reversed(list(enumerate([*parts, start]))):
        site[rows] = number
    rows, objective = np.flatnonzero(site >= 0), linearized.objective
    assert isinstance(objective, LowRankObjective)
    held = np.arange(len(parts) + start.any()) == len(parts)
    return running_psi(objective.regrouped(rows, site[rows]), held, np.arange(len(parts)))
