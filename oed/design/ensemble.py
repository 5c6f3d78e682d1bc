"""An ensemble of runs as a linearized problem: its realisations stand for the unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from oed.core.arrays import Mask, Matrix, Vector
from oed.core.criterion import AverageVariance, Criterion
from oed.core.errors import InputError
from oed.core.sensors import Sensors
from oed.core.space import Space
from oed.design.conditional import DataSpaceObjective
from oed.design.criteria.information import InformationGain
from oed.design.criteria.linear_targets import LinearTargets, weighted_forecasts
from oed.design.dense_jacobian import jacobian_objective
from oed.design.ensemble_regression import RegressionErrors, held_out_errors
from oed.design.ensemble_screening import Screening, screen
from oed.design.low_rank import LowRankObjective
from oed.priors.matrix import MatrixPrior

FOLDS = 10
AVERAGE_LABEL = "average variance of the simulated values"


class Shrinkage(NamedTuple):
    """A way to make a search trust the ensemble's correlations less, by adding to the noise.

    Attributes:
        noise: The factor on the noise's variance.
        diagonal: So many times a reading's own variance over the count of realisations is added.
            That shrinks the readings' covariance towards its diagonal, less as the count grows.
    """

    name: str
    noise: float = 1.0
    diagonal: float = 0.0


SHRINKAGES = (Shrinkage("none"), Shrinkage("noise", noise=10), Shrinkage("diagonal", diagonal=100))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The usable realisations of the readings and the forecasts.

    Attributes:
        readings: A row for each reading, over its noise, and a column for each realisation.
        forecasts: A row for each realisation.
        values: Each forecast in the base run or, without one, its mean.
        criterion: For a variance, `LinearTargets` with a column for each realisation.
        shrinkages: Those among which cross-validation chooses.
    """

    sensors: Sensors
    readings: Matrix
    forecasts: Matrix
    names: tuple[str, ...]
    values: Vector
    criterion: Criterion
    screening: Screening
    shrinkages: tuple[Shrinkage, ...]

    @classmethod
    def of(
        cls,
        table: Matrix,
        runs: Sequence[str],
        sensors: Sensors,
        names: Sequence[str],
        *,
        criterion: Criterion | None = None,
        weights: Any = "relative",
        shrinkage: bool = True,
        source: str = "The ensemble",
    ) -> "Ensemble":
        """Return the ensemble of a table: a row for each run, the readings and then the forecasts.

        A reading that cannot be used keeps its place, as one that never varies.
        """
        count = len(sensors)
        found = screen(table, runs, [*sensors.names, *names], len(names), source)
        forecasts = table[found.runs, count:]
        readings = np.ascontiguousarray(table[found.runs, :count].T)
        readings[~found.readings] = 0.0
        readings -= readings.mean(axis=1, keepdims=True)
        readings /= sensors.noise[:, None]
        values = forecasts.mean(axis=0) if found.base is None else table[found.base, count:]
        plain = cls(
            sensors,
            readings,
            forecasts,
            tuple(names),
            values,
            InformationGain(),
            found,
            SHRINKAGES[:1],
        )
        if isinstance(criterion, InformationGain):
            return replace(plain, criterion=criterion)
        warnings: list[str] = []
        if criterion is None and names:
            existing = sensors.existing[sensors.first_rows]
            variances = plain.errors_of(existing)[0].squares()[0].mean(axis=0)
            criterion, warnings = weighted_forecasts(forecasts.T, names, variances, weights)
        else:
            criterion = plain._average_variance(criterion or AverageVariance())
        found = replace(found, warnings=(*found.warnings, *warnings))
        shrinkages = SHRINKAGES if shrinkage else plain.shrinkages
        return replace(plain, criterion=criterion, screening=found, shrinkages=shrinkages)

    @property
    def size(self) -> int:
        """The number of realisations."""
        return len(self.forecasts)

    @property
    def space(self) -> Space:
        """The simulated values, as the unknowns that a criterion's `scale` is given."""
        return Space(self.sensors.points, np.ones(len(self.sensors)))

    @cached_property
    def folds(self) -> list[Mask]:
        """The realisations that each fold holds out. Copies of a run stay together."""
        first: dict[bytes, int] = {}
        keys = (run.tobytes() for run in np.vstack([self.readings[:1000], self.forecasts.T]).T)
        fold = np.array([first.setdefault(key, len(first)) for key in keys]) % FOLDS
        if np.bincount(fold).max() > self.size - 2:
            fold = np.arange(self.size) % FOLDS
        return [fold == number for number in np.unique(fold)]

    def objective(
        self, shrinkage: Shrinkage = SHRINKAGES[0], held_out: Mask | None = None
    ) -> LowRankObjective | DataSpaceObjective:
        """Return what a search minimises, from the covariances of the other realisations."""
        fitted = np.ones(self.size, dtype=bool) if held_out is None else ~held_out
        count, criterion = int(fitted.sum()), self.criterion
        anomalies = _centred(self.readings[:, fitted])
        variances = np.einsum("ij,ij->i", anomalies, anomalies) / (count - 1)
        anomalies /= np.sqrt(shrinkage.noise + shrinkage.diagonal / count * variances)[:, None]
        if isinstance(criterion, LinearTargets):
            criterion = replace(criterion, rows=_centred(criterion.rows[:, fitted]))
        prior = MatrixPrior(np.full(count, 1 / (count - 1)), ())
        return jacobian_objective(anomalies, prior, self._whitened, criterion)

    def errors(
        self, held_out: Mask, steps: Sequence[Sequence[int]]
    ) -> tuple[RegressionErrors, Matrix]:
        """Return one fold's errors as each step adds its sites.

        Those of the forecasts come first. The criterion's squared errors follow, with a row for
        each step and a column for each held-out realisation.
        """
        count = len(self.names)
        readings = [[row for site in step for row in self._site_rows[site]] for step in steps]
        misfit, noise = held_out_errors(self.readings, self._targets, held_out, readings)
        # With no reading nothing is fitted, and the variance of the whole ensemble is exact.
        unread = np.cumsum([len(step) for step in readings]) == 0
        misfit[unread] = _centred(self._targets.T).T[held_out] * (1 - 1 / self.size) ** -0.5
        loss = RegressionErrors(misfit[..., count:], noise[..., count:]).squares().sum(axis=2)
        return RegressionErrors(misfit[..., :count], noise[..., :count]), loss

    def steps_to(self, design: Mask) -> list[list[int]]:
        """Return two steps: the existing sites, and the rest of a design."""
        existing = self.sensors.existing[self.sensors.first_rows]
        return [np.flatnonzero(sites).tolist() for sites in (existing, design & ~existing)]

    def errors_of(self, design: Mask) -> tuple[RegressionErrors, Matrix]:
        """Return `errors` in all folds, for a design that was not chosen from this ensemble."""
        return join_folds([self.errors(fold, self.steps_to(design)) for fold in self.folds])

    @cached_property
    def _site_rows(self) -> list[list[int]]:
        rows: list[list[int]] = [[] for _ in self.sensors.site_names]
        for row, site in enumerate(self.sensors.site.tolist()):
            rows[site].append(row)
        return rows

    @cached_property
    def _whitened(self) -> Sensors:
        return self.sensors.replace(noise=1.0)

    @cached_property
    def _targets(self) -> Matrix:
        criterion = self.criterion
        further = [criterion.rows.T] if isinstance(criterion, LinearTargets) else []
        return np.hstack([self.forecasts, *further])

    def _average_variance(self, criterion: Criterion) -> LinearTargets:
        """Return the readings' own simulated values as the target, in few enough rows."""
        # Cross-validation measures squared errors, so a subclass may change only their scale.
        if not isinstance(criterion, AverageVariance) or any(
            getattr(type(criterion), method) is not getattr(AverageVariance, method)
            for method in ("weighting", "value")
        ):
            raise InputError(
                "`criterion` must be AverageVariance or InformationGain for an ensemble. A "
                "subclass of the first may change its scale alone. For anything else, give its "
                "value in each realisation as a forecast."
            )
        region = self.screening.readings if criterion.region is None else criterion.region
        region = np.asarray(region, dtype=float)
        if region.shape != (len(self.sensors),) or not (region.min() >= 0 and region.any()):
            raise InputError("The region needs a weight of zero or more for each reading.")
        scale = replace(criterion, region=region).scale(self.space)
        rows = (np.sqrt(scale * region) * self.sensors.noise)[:, None] * self.readings
        rows = scipy.linalg.qr(rows, mode="r")[0][: self.size] if len(rows) > self.size else rows
        return LinearTargets(rows, AVERAGE_LABEL)


def join_folds(folds: Sequence[tuple[RegressionErrors, Matrix]]) -> tuple[RegressionErrors, Matrix]:
    """Return the `Ensemble.errors` of several folds side by side."""
    parts = zip(*((*errors, loss) for errors, loss in folds), strict=True)
    misfit, noise, loss = (np.concatenate(part, axis=1) for part in parts)
    return RegressionErrors(misfit, noise), loss


def _centred(rows: Matrix) -> Matrix:
    return rows - rows.mean(axis=1, keepdims=True)
