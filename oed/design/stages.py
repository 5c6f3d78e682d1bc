"""The stages of `optimize`."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from oed.core.arrays import Mask
from oed.core.errors import InputError
from oed.core.prior_protocol import FactoredPrior
from oed.core.problem import Problem
from oed.core.sensors import Sensors
from oed.core.settings import DesignSettings, Freeze
from oed.core.streams import stream
from oed.design.bilevel.refinement import Choice, refine
from oed.design.bilevel.sample_average import SampleAverageObjective
from oed.design.campaign.planning import describe_campaign, lay_out, new_readings, with_pumped_wells
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.design.criteria.information import InformationGain
from oed.design.data_worth import data_worth
from oed.design.linearized import LinearizedProblem
from oed.design.low_rank import LowRankObjective
from oed.design.outcomes import Assessment
from oed.design.relaxed import Relaxed, even_weights, relax
from oed.design.results import Campaign, DataWorth, Stage
from oed.design.search import SearchOutcome, greedy, polish, round_weights, search
from oed.design.search_scale import (
    ForecastStd,
    as_variance,
    campaign_as_variance,
    searched_problem,
    worth_as_variance,
)
from oed.design.stored_covariances import relax_roughly, stored_objective, suits
from oed.design.validation import validate
from oed.inference.inverse_problem import InverseProblem
from oed.parallel.team import Team

_LARGEST_DENSE_HESSIAN = 5000
_LINEARIZED_AT = {
    "draws": "the model linearised at the training draws",
    "map": "the model linearised at the training data's MAP points",
    "mean": "the model linearised at the prior mean",
}


@dataclass(frozen=True, eq=False)
class Study:
    """What the linearized problem says of a design, in the reported units.

    Attributes:
        readings: Every new one, in the tests too.
        first_order: That baseline, if the problem at hand was already the one that it needs.
    """

    readings: Sensors
    bound: float
    bound_value: float
    bound_model: str
    data_worth: DataWorth
    campaign: Campaign | None
    first_order: Mask | None


class DesignStages:
    """One design under way. Making it fixes the scale of the search, and any tests and visits.

    Attributes:
        wells: The problem that is left then, which asks only for sites.
        warnings, layout_failures: Of the choice of tests and visits. See `lay_out`.
    """

    def __init__(self, problem: Problem, seed: int, team: Team) -> None:
        self.seed, self.team = seed, team
        self.searched = searched_problem(problem, seed, team)
        self.layout, self.warnings, self.layout_failures = lay_out(self.searched, seed, team)
        self.wells = replace(self.layout.problem, criterion=problem.criterion)
        self.constraints = self.layout.constraints
        self.training = SampleAverageObjective(
            self.layout.problem, seed, team, self.constraints.share, _accuracy(problem.settings)
        )
        self.training.certain = self.constraints.sensors.existing
        self._unconverged = 0
        _check_abilities(self.training)

    def linearize_and_relax(self) -> tuple[LinearizedProblem, Relaxed]:
        """Solve the l1 problem on the linearized model. It bounds every method, and starts two."""
        training, constraints = self.training, self.constraints
        if suits(training.problem):
            stored = stored_objective(training.problem, self.team)
            linearized = LinearizedProblem.of(training.problem, stored)
            return linearized, relax_roughly(stored, constraints)
        objective = training.linearize(training.cheaply)[0]
        relaxed = relax(objective, constraints, even_weights(constraints))
        if training.where == "map":
            objective, self._unconverged = training.linearize("map", relaxed.weights)
            relaxed = relax(objective, constraints, relaxed.weights)
        return LinearizedProblem.of(training.problem, objective), relaxed

    def search(self, linearized: LinearizedProblem, relaxed: Relaxed) -> Choice:
        """Choose the sites by the settings' method, unless they were chosen with their visits."""
        training, constraints, settings = self.training, self.constraints, self.training.settings
        start = Stage(None, relaxed.weights, relaxed.iterations)
        if self.layout.design is not None:
            return Choice([self.layout.design], [start])
        if settings.method == "bilevel" and not self.wells.is_linear and constraints.free.any():
            objective = cast(LowRankObjective, linearized.objective)
            # Each test repeats the readings, so fewer sites keep the work what it was without.
            share = 1 / (1 + len(self.layout.pumped))
            return refine(training, constraints, objective, relaxed, share)
        swap = settings.exchange and settings.method != "greedy"
        self.team.progress("Choosing the sites", 0, 1)
        if settings.method == "bilevel" and swap and suits(training.problem):
            # Among so many sites, exchanges undo whatever a continuation would have decided.
            rounded = round_weights(linearized.objective, constraints, relaxed.weights)
            found = SearchOutcome(polish(linearized.objective, constraints, rounded), [])
        else:
            found = search(linearized.objective, constraints, settings.method, swap, relaxed)
        self.team.progress("Choosing the sites", 1, 1)
        return Choice([found.design], [start, *found.stages])

    def validate(self, choice: Choice) -> tuple[Mask, Assessment | None, Choice]:
        """Keep the design that does better on held-out data, and record that in the choice."""
        if self.training.is_exact:
            return choice.designs[0], None, choice
        searched = self.searched.criterion
        rescale = searched.value if isinstance(searched, ForecastStd) else np.asarray
        design, assessment, checks = validate(
            self.wells, self.constraints, choice.designs, self.seed, self.team, rescale
        )
        return design, assessment, replace(choice, records=choice.records + checks)

    def study(self, linearized: LinearizedProblem, relaxed: Relaxed, design: Mask) -> Study:
        """Bound the design, and find what each site and each step is worth."""
        layout, constraints, criterion = self.layout, self.constraints, self.searched.criterion
        value = linearized.objective.value(design) + constraints.charge(design)
        worth = data_worth(linearized, constraints, design, self.seed)
        worth = with_pumped_wells(worth, layout, linearized, design)
        count = int(
            constraints.new(design).sum() + layout.required[: len(layout.wells.site_names)].sum()
        )
        is_same = constraints.penalty is None and self.training.settings.trace != "hutchinson"
        is_first_order = self.training.is_exact and is_same
        return Study(
            readings=new_readings(layout, design),
            bound=linearized.scale * float(as_variance(criterion, relaxed.bound)),
            bound_value=linearized.scale * float(as_variance(criterion, value)),
            bound_model=_describe_bound(self.searched, self.training.where),
            data_worth=worth_as_variance(criterion, worth, count),
            campaign=campaign_as_variance(criterion, describe_campaign(layout, linearized, design)),
            first_order=greedy(linearized.objective, constraints) if is_first_order else None,
        )

    def unconverged(self, choice: Choice) -> int:
        """Return how many inversions stopped short."""
        return self._unconverged + sum(record.unconverged for record in choice.records)

    def shortfalls(self, choice: Choice, relaxed: Relaxed) -> list[str]:
        """Return a warning for each iteration that did not converge."""
        shortfalls, settings, unconverged = [], self.searched.settings, self.unconverged(choice)
        if unconverged:
            shortfalls.append(
                f"{unconverged} inversions stopped short of a minimum. They were used at the best "
                "field found; the list of evaluations says where."
            )
        if choice.stationarity is not None and choice.stationarity > settings.tolerance:
            shortfalls.append(
                f"The relaxed weights did not become stationary: their projected gradient is "
                f"{choice.stationarity:.2g}, and `tolerance` is {settings.tolerance:g}. The "
                "design is admissible; check it with a comparison."
            )
        return shortfalls + relaxed.warnings


def _accuracy(settings: DesignSettings) -> float:
    """Return the inversions' tolerance. IPOPT's line search needs smoother values than ours."""
    return min(settings.tolerance, 0.05) / (500 if settings.plain else 50)


def _check_abilities(training: SampleAverageObjective) -> None:
    """Refuse early what would fail late. It also warms up what forked workers will share."""
    problem, settings = training.problem, training.settings
    prior, full = training.form.prior, settings.hessian == "full"
    prior.trace()
    if isinstance(forecasts := problem.criterion, ForecastVariance):
        forecasts.titles(len(forecasts.values(problem.prior.mean)), problem.schedule)
    if problem.is_linear:
        return
    if full and isinstance(problem.criterion, InformationGain):
        raise InputError(
            "The information gain is defined through the Fisher information, and not the full "
            'Hessian. Set `hessian` = "gauss-newton".'
        )
    unknowns = int(prior.space.total(prior.space.size))
    if full and settings.trace == "exact" and unknowns > _LARGEST_DENSE_HESSIAN:
        raise InputError(
            f"An exact trace of the full Hessian is limited to {_LARGEST_DENSE_HESSIAN} unknowns, "
            f'and this field has {unknowns}. Set `trace` = "deflated".'
        )
    assert isinstance(prior, FactoredPrior)
    zeros = np.zeros(len(problem.sensors))
    white = np.zeros_like(prior.white_noise(stream(0, "warm-up"), 4))
    point = InverseProblem(training.forward, prior, zeros, zeros).at(white[:, 0])
    point.misfit_hessian(full=False)(white)
    if full or settings.method == "bilevel":
        point.curved.curvature_sum(np.zeros((len(zeros), 4)), prior.apply_factor(white))


def _describe_bound(problem: Problem, at: Freeze) -> str:
    model = "the linear model itself" if problem.is_linear else _LINEARIZED_AT[at]
    if problem.settings.trace == "hutchinson":
        model += ", with the Hutchinson probes in place of the trace"
    if problem.settings.tests or problem.settings.visits:
        model += ", with these tests and visits"
    if isinstance(problem.criterion, ForecastStd):
        model += ", with the square of the mean standard deviation in place of the mean variance"
    return model + (", with the penalty added" if problem.settings.penalty else "")
