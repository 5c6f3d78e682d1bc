"""The problem that every search works on. It needs no mesh and no model."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from oed.core.arrays import Mask, Matrix
from oed.core.criterion import AverageVariance, Criterion
from oed.core.problem import Problem
from oed.core.sensors import Sensors
from oed.design.conditional import DataSpaceObjective
from oed.design.criteria.linear_targets import weighted_forecasts
from oed.design.dense_jacobian import jacobian_objective
from oed.design.ensemble import Ensemble
from oed.design.forecast_stds import LinearForecasts
from oed.design.labelled import (
    forecast_rows,
    numbers,
    sensors_along,
    split_named_columns,
    table_axes,
)
from oed.design.low_rank import LowRankObjective
from oed.design.outcomes import failure_warning
from oed.design.results import ForecastUncertainty
from oed.design.training import TrainingData
from oed.models.simulator import SimulatorRuns
from oed.parallel.team import open_team
from oed.priors.matrix import MatrixPrior

LinearizedObjective: TypeAlias = LowRankObjective | DataSpaceObjective


@dataclass(frozen=True, eq=False)
class LinearizedProblem:
    """Candidate readings and a target, known only by their covariances. `select` searches it.

    Make one with `from_jacobian`, `from_ensemble` or `from_model`.

    Attributes:
        sensors: A row for each reading. They have no coordinates unless some were given.
        objective: Psi as a function of the sites' weights, averaged over the samples.
        scale: The factor from Psi to the reported figure.
        jacobian, prior, forecasts: Its parts, if it was made from a Jacobian.
        ensemble: The realisations, if the covariances are theirs. A search is then cross-validated.
        forecast_units: The unit of each forecast that has one, under its name.
    """

    sensors: Sensors
    objective: LinearizedObjective
    scale: float = 1.0
    jacobian: Matrix | None = field(default=None, repr=False)
    prior: MatrixPrior | None = None
    forecasts: LinearForecasts | None = None
    ensemble: Ensemble | None = None
    warnings: tuple[str, ...] = ()
    forecast_units: dict[str, str] = field(default_factory=dict)

    def with_units(self, found: tuple[ForecastUncertainty, ...]) -> tuple[ForecastUncertainty, ...]:
        """Return records of this problem's forecasts, each with its unit."""
        return tuple(replace(one, unit=self.forecast_units.get(one.name, "")) for one in found)

    @property
    def criterion(self) -> Criterion:
        """What a design should make small."""
        return self.objective.criterion

    def figure(self, design: Mask) -> float:
        """Return the criterion as it is reported, with exactly these sites."""
        sites = np.flatnonzero(design)
        return self.scale * self.objective.restrict(sites).value(np.ones(len(sites))) + 0.0

    @classmethod
    def from_jacobian(
        cls,
        jacobian: Any,
        covariance: Any,
        noise: Any,
        *,
        forecast: Any = None,
        weights: Any = "relative",
        criterion: Criterion | None = None,
        existing: Any = False,
        group: Any = None,
        cost: Any = 1.0,
        points: Any = None,
    ) -> "LinearizedProblem":
        """Return the problem of readings that are linear in the unknowns.

        Each argument is an array or a pandas table. Tables are matched by their labels.

        >>> problem = LinearizedProblem.from_jacobian([[1, 0], [1, 1]], [4, 1], noise=0.1)

        Args:
            jacobian: A row for each reading, a column for each unknown. It is not copied.
            covariance: The unknowns' prior covariance, dense or sparse, or their variances.
            noise: The standard deviation of a reading: one number, or one for each.
            forecast: The derivatives of a forecast by the unknowns, or a row for each of several.
            weights: A factor on each forecast's variance. By default each of several is divided by
                what it is with the existing readings, so that their units do not matter.
            criterion: By default the forecasts' weighted variance or, with none, the unknowns'
                average variance.
            existing: The readings that are taken already: a mask, their names or their indices.
            group, cost, points: For each reading its site, that site's price, and its position.
        """
        readings, unknowns = table_axes("the Jacobian", jacobian, "reading", "unknown")
        jacobian = numbers("the Jacobian", jacobian, readings, unknowns)
        sensors = sensors_along(readings, noise, points, existing=existing, group=group, cost=cost)
        rows = None if forecast is None else forecast_rows(forecast, unknowns, along=1)
        if np.ndim(covariance) == 0:
            covariance = np.full(unknowns.size, covariance)
        axes = [unknowns] * min(np.ndim(covariance), 2)
        prior = MatrixPrior(
            numbers("the covariance", covariance, *axes, sparse=True), unknowns.names
        )
        forecasts = None if rows is None else LinearForecasts(jacobian, prior, sensors, *rows)
        return cls.of_jacobian(jacobian, prior, sensors, forecasts, criterion, weights)

    @classmethod
    def from_ensemble(
        cls,
        readings: Any,
        noise: Any,
        *,
        forecast: Any = None,
        weights: Any = "relative",
        criterion: Criterion | None = None,
        existing: Any = False,
        group: Any = None,
        cost: Any = 1.0,
        points: Any = None,
        shrinkage: bool = True,
    ) -> "LinearizedProblem":
        """Return the problem of the best linear estimate from an ensemble's covariances.

        Runs with NaN or markers such as -9999 are left out, and so is a row named `base`.

        Args:
            readings: Simulated values without noise: a row for each realisation, and a column
                for each reading. Or what `run_simulator` returned.
            forecast: Its value in each realisation, or a column for each of several. Or the names
                of columns of `readings`, which then are not readings.
            criterion: By default the forecasts' weighted variance or, with none, the average
                variance of the readings' simulated values.
            shrinkage: Whether the search may shrink the covariances, if that does better in
                cross-validation. The stated errors are those of plain regression either way.
            noise, weights, existing, group, cost, points: As for `from_jacobian`.
        """
        if isinstance(readings, SimulatorRuns):
            readings = readings.outputs if readings.names is None else readings.to_frame()
        readings, forecast = split_named_columns(readings, forecast)
        runs, columns = table_axes("the ensemble", readings, "realisation", "reading")
        table = numbers("the ensemble", readings, runs, columns, gaps=True)
        sensors = sensors_along(columns, noise, points, existing=existing, group=group, cost=cost)
        names: tuple[str, ...] = ()
        if forecast is not None:
            rows, names = forecast_rows(forecast, runs, along=0, gaps=True)
            table = np.hstack([table, rows.T])
        labels = runs.labels or [str(row) for row in range(runs.size)]
        return cls.of_ensemble(
            Ensemble.of(
                table,
                labels,
                sensors,
                names,
                criterion=criterion,
                weights=weights,
                shrinkage=shrinkage,
            )
        )

    @classmethod
    def from_model(
        cls, problem: Problem, *, seed: int = 0, jobs: int | None = None
    ) -> "LinearizedProblem":
        """Return a problem with its model linearized at `problem.settings.samples` prior draws.

        A linear model, or `freeze = "mean"`, is linearized once, at the prior mean. Draws on which
        the model fails are left out, and counted in `warnings`.
        """
        with open_team(jobs) as team:
            training = TrainingData(problem, seed, team, share=1.0)
            objective = training.linearize(training.cheaply)[0]
        warnings = failure_warning({"training": training.failures})
        return replace(cls.of(problem, replace(objective, team=None)), warnings=tuple(warnings))

    @classmethod
    def of(cls, problem: Problem, objective: LinearizedObjective) -> "LinearizedProblem":
        """Return the problem of a model that has been linearized already."""
        return cls(problem.sensors, objective, problem.criterion.scale(problem.prior.space))

    @classmethod
    def of_jacobian(
        cls,
        jacobian: Matrix,
        prior: MatrixPrior,
        sensors: Sensors,
        forecasts: LinearForecasts | None,
        criterion: Criterion | None,
        weights: Any,
    ) -> "LinearizedProblem":
        """Like `from_jacobian`, for parts that are checked and in one order."""
        warnings = [] if forecasts is None else forecasts.warnings()
        if criterion is None and forecasts is not None:
            variances = forecasts.std_existing**2
            criterion, more = weighted_forecasts(
                forecasts.rows, forecasts.names, variances, weights
            )
            warnings += more
        criterion = criterion or AverageVariance()
        objective = jacobian_objective(jacobian, prior, sensors, criterion)
        scale = criterion.scale(prior.space)
        return cls(sensors, objective, scale, jacobian, prior, forecasts, warnings=tuple(warnings))

    @classmethod
    def of_ensemble(cls, ensemble: Ensemble) -> "LinearizedProblem":
        """Like `from_ensemble`, for realisations that are screened."""
        scale, warnings = ensemble.criterion.scale(ensemble.space), ensemble.screening.warnings
        return cls(
            ensemble.sensors, ensemble.objective(), scale, ensemble=ensemble, warnings=warnings
        )
