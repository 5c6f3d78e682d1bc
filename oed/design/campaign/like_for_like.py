"""Baselines with as many tests and visits as a campaign, for the same money."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from oed.core.arrays import Mask
from oed.core.problem import Problem
from oed.core.pumping import in_tests
from oed.core.sensors import Sensors
from oed.design.campaign.drawdown import Drawdowns
from oed.design.campaign.visits import PossibleVisits
from oed.design.campaign.well_problem import WellProblem


class Allowance:
    """What a design has, and so what each of its baselines gets.

    Attributes:
        wells, tests, visits: How many new ones it has. Visits count only where they are chosen.
    """

    def __init__(self, problem: Problem, design: Sensors) -> None:
        self.problem, testing = problem, in_tests(design)
        if problem.settings.tests is None:
            testing[:] = False
        wells = set(design.take(~testing).group)
        self.wells, self.tests = len(wells), len(set(design.take(testing).scenario or ()))
        self.visits = 0
        if problem.settings.visits is not None and design.window is not None:
            scenarios = design.scenario or [None] * len(design)
            keys = zip(design.group, scenarios, map(tuple, design.window), strict=True)
            self.visits = len({key for key in keys if key[0] in wells})

    @cached_property
    def for_wells(self) -> Problem:
        """The problem of the wells alone, with the money that is left for them."""
        settings = self.problem.settings
        if not (self.tests or self.visits):
            return self.problem
        spent = self.tests * settings.tests.cost if settings.tests else 0.0
        spent += self.visits * settings.visits.cost if settings.visits else 0.0
        money = settings.money and max(settings.money - spent, 1e-9 * settings.money)
        budget = self.wells if self.visits or not self.wells else settings.budget
        penalty = None if budget is not None else settings.penalty
        left = replace(
            settings, budget=budget, money=money, penalty=penalty, tests=None, visits=None
        )
        return replace(self.problem, settings=left)

    def spend(self, design: Mask, rng: np.random.Generator | None, pump: bool = True) -> Sensors:
        """Return the new readings of a baseline, given its wells.

        Tests and visits fall at random or, without `rng`, at the most central wells and evenly.
        """
        problem, sensors = self.problem, self.problem.sensors
        wells = sensors.at_sites(np.flatnonzero(design))
        if not (self.tests or self.visits):
            return wells.take(~wells.existing)
        layout = WellProblem(problem, wells, self._pumped(wells, rng) if pump else ())
        whole = layout.problem.sensors
        if self.visits:
            table = PossibleVisits(layout)
            # The wells get their visits in turns, until each has had all of its own.
            turn = np.arange(len(table.well)) - np.searchsorted(table.well, table.well)
            given = table.well[np.argsort(turn, kind="stable")[: self.visits]]
            counts = np.bincount(given, minlength=len(whole.site_names))
            made = (
                table.evenly(counts)
                if rng is None
                else table.by_rank(rng.random(len(table.well)), counts)
            )
            whole = table.readings(made)
        return whole.take(~whole.existing)

    @cached_property
    def _drawdowns(self) -> Drawdowns:
        return Drawdowns(self.problem)

    def _pumped(self, wells: Sensors, rng: np.random.Generator | None) -> tuple[str, ...]:
        places, pumped = wells.points[wells.first_rows], []  # type: ignore[var-annotated]
        gaps = np.linalg.norm(places - self.problem.sensors.points.mean(axis=0), axis=1)
        for site in np.argsort(gaps, kind="stable") if rng is None else rng.permutation(len(gaps)):
            if len(pumped) < self.tests and self._drawdowns.bears(wells.site_names[site]):
                pumped.append(wells.site_names[site])
        return tuple(pumped)
