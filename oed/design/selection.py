"""Choosing sites in a linearized problem."""

import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from oed.core.arrays import Indices
from oed.core.display import Displayable
from oed.core.errors import InputError
from oed.core.sensors import Sensors
from oed.core.settings import DesignSettings, check_choice
from oed.design.constraints import Constraints
from oed.design.data_worth import data_worth
from oed.design.ensemble_search import EnsembleSearch, EnsembleValidation, held_out_forecasts
from oed.design.linearized import LinearizedProblem
from oed.design.results import DataWorth, ForecastUncertainty
from oed.design.search import NOTHING_PAYS, search
from oed.parallel.interface import Progress
from oed.parallel.team import open_team


@dataclass(frozen=True, eq=False)
class Selection(Displayable):
    """The sites that `select` chose. Its figures are those of the linearized problem.

    For an ensemble they are errors in held-out realisations, with the whole search repeated.

    Attributes:
        sites: The new sites in rising order, as indices from 0. Without groups they are the
            chosen rows of the Jacobian, or the chosen columns of the ensemble.
        value: The criterion with the existing and the new sites; for information, the gain.
        existing_value, prior_value: The same with the existing sites alone, and with none.
        forecasts: The uncertainty of each forecast.
        converged: Whether every iteration of the search did.
    """

    problem: LinearizedProblem = field(repr=False)
    settings: DesignSettings = field(repr=False)
    sites: Indices
    value: float
    existing_value: float
    prior_value: float
    forecasts: tuple[ForecastUncertainty, ...]
    converged: bool
    warnings: tuple[str, ...]
    seconds: float
    ensemble_search: EnsembleSearch | None = field(default=None, repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the new sites."""
        return tuple(self.problem.sensors.site_names[site] for site in self.sites)

    @property
    def sensors(self) -> Sensors:
        """Every reading of the new sites."""
        return self.problem.sensors.at_sites(self.sites)

    @property
    def validation(self) -> EnsembleValidation | None:
        """For an ensemble, how far its realisations support the design."""
        return self.ensemble_search.validation if self.ensemble_search else None

    @cached_property
    def data_worth(self) -> DataWorth:
        """The sites in order of merit, what each is worth, and its stand-in."""
        if self.ensemble_search is not None:
            return self.ensemble_search.data_worth(self.problem)
        constraints = Constraints(self.problem.sensors, self.settings)
        design = constraints.existing.copy()
        design[self.sites] = True
        return data_worth(self.problem, constraints, design, seed=0)


def select(
    problem: LinearizedProblem,
    budget: int | None = None,
    *,
    money: float | None = None,
    penalty: float | None = None,
    spacing: float = 0.0,
    method: Literal["greedy", "linearised"] = "greedy",
    exchange: bool = True,
    jobs: int | None = 1,
    progress: Progress | None = None,
) -> Selection:
    """Choose the sites that make the problem's criterion best. It takes no run of a model.

    >>> problem = LinearizedProblem.from_jacobian([[1, 0], [0, 1]], [1, 4], noise=0.1)
    >>> select(problem, budget=1).sites.tolist()
    [1]

    Args:
        budget, money, penalty, spacing: The constraints, as in `DesignSettings`.
        method: Add the best site again and again, or relax the weights and sharpen them by l0
            continuation, which takes longer.
        exchange: Then swap one site for another while that helps. The result is never worse
            than greedy's.
        jobs, progress: For the folds of an ensemble, as in `optimize`.
    """
    started = time.perf_counter()
    if not isinstance(problem, LinearizedProblem):
        raise InputError(
            "select() takes a LinearizedProblem. For an oed.Problem, call oed.optimize, or "
            "oed.LinearizedProblem.from_model first."
        )
    check_choice("method", method, ("greedy", "linearised"))
    settings = DesignSettings(budget, money, penalty, spacing, method, exchange=exchange)
    constraints = Constraints(problem.sensors, settings)
    checked = None
    forecasts: tuple[ForecastUncertainty, ...] = ()
    if problem.ensemble is None:
        outcome = search(problem.objective, constraints, method, exchange)
        if problem.forecasts is not None:
            forecasts = problem.forecasts.assess(outcome.design)
    else:
        with open_team(jobs, progress=progress) as team:
            checked = EnsembleSearch.run(problem.ensemble, constraints, team)
        outcome, forecasts = checked.outcome, held_out_forecasts(problem.ensemble, checked.errors)
    design = outcome.design
    warnings = [*(checked.warnings() if checked else ()), *problem.warnings, *outcome.warnings]
    if penalty is not None and not constraints.new(design).any():
        warnings.append(NOTHING_PAYS)
    held_out = checked.values() if checked else None
    designs = design, constraints.existing, np.zeros_like(design)
    value, existing_value, prior_value = held_out or map(problem.figure, designs)
    return Selection(
        problem=problem,
        settings=settings,
        sites=np.flatnonzero(constraints.new(design)),
        value=value,
        existing_value=existing_value,
        prior_value=prior_value,
        forecasts=problem.with_units(forecasts),
        converged=not outcome.warnings,
        warnings=tuple(warnings),
        seconds=time.perf_counter() - started,
        ensemble_search=checked,
    )
