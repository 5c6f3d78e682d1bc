"""Choosing the wells to pump, together with the wells to read.

A reading belongs to a pair of wells, and there are too many pairs to linearize. So the search
alternates. With the wells fixed it screens the tests, which takes few rows for each. For the best
few tests it then chooses the wells anew.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from oed.core.arrays import Indices, Mask, Vector, column_chunks
from oed.core.errors import InputError
from oed.core.prior_protocol import FactoredPrior
from oed.core.problem import Problem
from oed.core.pumping import during
from oed.core.sensors import HEAD, Sensors
from oed.design.campaign.drawdown import Drawdowns
from oed.design.campaign.well_problem import WellProblem, scenario_at
from oed.design.conditional import DataSpaceObjective
from oed.design.dense_jacobian import JacobianCovariances
from oed.design.independent_form import independent_form
from oed.design.moves import price_moves
from oed.design.relaxed import spread_order
from oed.design.search import search
from oed.design.training import TrainingData
from oed.inference.batch import adjoint_rows
from oed.parallel.team import Team

# Screening has about this many rows for each of the plain design's, on a quarter of its draws.
_SCREENED_ROWS = 10
_FEWEST_SCREENED = 24
_MOST_TRIED_FOR_DRAWDOWN = 500
_SHORTLIST = 3
# Up to this many wells, every one is on the shortlist.
_FEW_WELLS = 12
_VALUES_AT_ONCE = 2**23


class _PumpTrial(NamedTuple):
    psi: float
    layout: WellProblem
    design: Mask


class PumpSearch:
    """The search for a problem's tests, among `wells`: its sites, with the readings to be made.

    Attributes:
        failures: The model's message for each draw that a trial or a screening left out.
    """

    def __init__(self, problem: Problem, wells: Sensors, seed: int, team: Team) -> None:
        assert problem.settings.tests is not None
        self.problem, self.wells, self.seed, self.team = problem, wells, seed, team
        self.count, self.drawdowns = problem.settings.tests.count, Drawdowns(problem)
        self.failures: list[str] = []
        self._trials: dict[frozenset[str], _PumpTrial] = {}

    def run(self) -> tuple[str, ...]:
        """Add one test after another, and then choose each again beside all the others."""
        self._check()
        best = self._trial(())
        for _ in range(self.count):
            best = self._best_addition(best.layout.pumped, best.design, _SHORTLIST)
        for name in best.layout.pumped:
            others = tuple(other for other in best.layout.pumped if other != name)
            best = min(best, self._best_addition(others, best.design, 1), key=_psi)
        return best.layout.pumped

    def _check(self) -> None:
        settings, wells = self.problem.settings, self.wells
        existing = int((wells.existing[wells.first_rows] & _is_well(wells)).sum())
        new = int(_is_well(wells).sum()) - existing
        new = new if settings.budget is None else min(new, settings.budget)
        if self.count > existing + new:
            raise InputError(
                f"`tests.count` is {self.count}, which is more tests than wells: there are {new} "
                f"new and {existing} existing, and each is pumped once. Lower the count."
            )
        if existing + new < 2:
            raise InputError("A test is read at the other wells, and there is only one. Add some.")
        assert settings.tests is not None
        if self.count * settings.tests.cost > (settings.money or np.inf):
            raise InputError(
                f"The tests alone cost {self.count * settings.tests.cost:g}, and `money` is "
                f"{settings.money:g}. Raise it, or lower `tests.count`."
            )

    def _training(self, problem: Problem, share: float, fraction: int) -> TrainingData:
        """Return the first of the training draws. They come in mirrored pairs."""
        samples = problem.settings.samples
        settings = replace(
            problem.settings, samples=min(samples, max(4, samples // fraction // 2 * 2))
        )
        return TrainingData(replace(problem, settings=settings), self.seed, self.team, share)

    def _trial(self, pumped: tuple[str, ...]) -> _PumpTrial:
        """Choose the wells for some tests."""
        if frozenset(pumped) not in self._trials:
            layout = WellProblem(self.problem, self.wells, pumped)
            constraints = layout.constraints
            training = self._training(layout.problem, constraints.share, 2)
            training.certain = constraints.sensors.existing
            objective = training.linearize(training.cheaply)[0]
            self.failures += training.failures
            design = search(objective, constraints, "greedy", swap=True).design
            drilled = design & ~constraints.existing | layout.required
            wells = len(self.wells.site_names)
            psi = objective.value(design) + (constraints.penalty or 0.0) * drilled[:wells].sum()
            self._trials[frozenset(pumped)] = _PumpTrial(psi, layout, design[:wells])
        return self._trials[frozenset(pumped)]

    def _best_addition(self, pumped: tuple[str, ...], design: Mask, width: int) -> _PumpTrial:
        """Return the best trial with one more test, for wells like those of `design`."""
        names, pool = self.wells.site_names, self._pool(pumped, design)
        if len(names) > _FEW_WELLS:
            ranked = pool[np.argsort(-self._screen(pumped, design, pool), kind="stable")]
            # A well outside the design is screened as one more, so the two are ranked apart.
            pool = np.r_[
                ranked[~design[ranked]][:width], ranked[design[ranked]][: (width + 1) // 2]
            ]
        return min((self._trial((*pumped, names[site])) for site in pool), key=_psi)

    def _pool(self, pumped: tuple[str, ...], design: Mask) -> Indices:
        """Return the design's own wells and a spread of others, of those that can be pumped."""
        wells, is_well = self.wells, _is_well(self.wells)
        most = max(_FEWEST_SCREENED, _SCREENED_ROWS * len(design) // max(design.sum(), 1))
        others = spread_order(np.flatnonzero(~design & is_well))
        pool: list[int] = []
        for site in np.r_[
            np.flatnonzero(design & is_well), others[: max(most, _MOST_TRIED_FOR_DRAWDOWN)]
        ]:
            name = wells.site_names[site]
            if name not in pumped and (design[site] or len(pool) < most + design.sum()):
                with suppress(InputError):
                    WellProblem(self.problem, wells, (*pumped, name)).check()
                    pool += [site] if self.drawdowns.bears(name) else []
        if pool:
            return np.array(pool)
        if not all(map(self.drawdowns.bears, self.drawdowns.found)):
            raise self.drawdowns.refusal()
        raise InputError(
            f"There are more tests than wells that the constraints allow: {len(pumped)} of "
            f"{self.count} fit. Lower `tests.count`, or raise `money` or `budget`."
        )

    def _screen(self, pumped: tuple[str, ...], design: Mask, pool: Indices) -> Vector:
        """Return what each test would gain, if it were read at the wells of a design."""
        wells = self.wells.at_sites(np.flatnonzero(design))
        layout = WellProblem(
            self.problem, wells, tuple(name for name in pumped if name in wells.group)
        )
        known, tests = layout.problem.sensors.replace(cost=0.0, existing=True), []
        for site in pool:
            name = self.wells.site_names[site]
            scenario = scenario_at(self.problem, self.wells, name)
            again = during(wells.take(np.array(wells.group) != name), scenario)
            tests.append(
                again.replace(group=[f"new {scenario}"] * len(again), cost=0.0, existing=False)
            )
        size = self.problem.prior.space.size * max(map(len, tests), default=1)
        read = [place for place, test in enumerate(tests) if len(test)]
        runs = [read[run] for run in column_chunks(len(read), _VALUES_AT_ONCE // max(size, 1))]
        tables = [Sensors.concatenate([known, *(tests[place] for place in run)]) for run in runs]
        forms = [independent_form(replace(layout.problem, sensors=table)) for table in tables]
        tables = [form.sensors for form in forms]
        forwards = [form.model.observe(form.sensors) for form in forms]
        training, criterion = self._training(layout.problem, 1.0, 4), self.problem.criterion

        def gains(index: int) -> Vector:
            prior, field = training.field(index, training.cheaply)
            weighting, found = criterion.weighting(prior, field), np.zeros(len(pool))
            for run, table, forward in zip(runs, tables, forwards, strict=True):
                jacobian = adjoint_rows(forward(field), len(field)).T
                factored = cast(FactoredPrior, prior)
                covariances = JacobianCovariances(jacobian, table.noise, factored, weighting)
                held = table.existing[table.first_rows]
                objective = DataSpaceObjective(covariances, table.site, held, criterion)
                found[run] = price_moves(objective, held).add[~held]
            return found

        if at_mean := training.cheaply == "mean":
            training.samples = [0]
        found = training.map_samples(gains, "Screening the tests", "screen-tests", drop=not at_mean)
        self.failures += training.failures
        return np.mean(found, axis=0)


def _is_well(sensors: Sensors) -> Mask:
    """Return the sites that read a head."""
    return np.bincount(sensors.site, sensors.measured == HEAD) > 0


def _psi(trial: _PumpTrial) -> float:
    return trial.psi
