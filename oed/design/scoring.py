"""The scorer: it draws truths, simulates their readings, and inverts those of each design."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from oed.core.arrays import Indices, Mask, Vector
from oed.core.criterion import posterior_psi, prior_psi
from oed.core.errors import ComputationError
from oed.core.model_protocol import ForwardMap, Linearization, Model
from oed.core.noise_model import ForecastDiscrepancy
from oed.core.prior_protocol import FactoredPrior, Prior
from oed.core.problem import Problem
from oed.core.pumping import in_tests
from oed.core.sensors import Sensors
from oed.core.streams import stream
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.design.outcomes import Record, TruthBatch
from oed.design.results import Kind
from oed.inference.draws import Draw, draw_field, draw_noise
from oed.inference.inverse_problem import InverseProblem
from oed.inference.laplace import laplace
from oed.inference.map_point import MapResult, find_map
from oed.inference.regression_adjustment import learn_adjustment
from oed.parallel.tally import tally


@dataclass(frozen=True, eq=False)
class Truth:
    """One true field, at the unknowns of the prior.

    To keep the data independent of the inversion's mesh, give a finer `model` to make them
    with, and the `model_field` on that model's mesh. `forecast` is then the finer model's map to
    the criterion's forecasts; without it, their true values come from the problem's own model.
    `squared_error` returns the integral of an estimate's squared difference from `model_field`.
    """

    field: Vector
    model: Model | None = None
    model_field: Vector | None = None
    forecast: ForwardMap | None = None
    squared_error: Callable[[Vector], float] | None = None


@dataclass(frozen=True, eq=False)
class Entry:
    """A design to score: its new sensors, and all its `rows` in the scorer's table."""

    name: str
    kind: Kind
    sensors: Sensors
    rows: Indices


@dataclass(frozen=True, eq=False)
class Experiment:
    """A truth, and the noisy `data` that it gives for every row of the scorer's table.

    Attributes:
        linearization: The model at a drawn truth. A given one may have its data from another.
    """

    index: int
    draw: Draw
    data: Vector
    linearization: Linearization | None


class Scorer:
    """Designs that share truths and, wherever they share a sensor, its noise too.

    Args:
        purpose: Names the random streams. Truths for different purposes are independent.
        truth: A field to use in place of draws from the prior.
    """

    def __init__(
        self,
        problem: Problem,
        sensors: Sensors,
        entries: Sequence[Entry],
        seed: int,
        purpose: str,
        truth: Truth | None = None,
    ) -> None:
        self.problem, self.sensors, self.entries = problem, sensors, entries
        self.seed, self.purpose, self.truth = seed, purpose, truth
        self.forward = problem.model.observe(sensors)
        self.noise = problem.noise.at(sensors)
        if isinstance(problem.criterion, ForecastVariance):
            self.discrepancy(problem.criterion)  # Its solves are made once, before workers start.
        self._given = self._read(truth) if truth else None

    @classmethod
    def of_sites(
        cls, problem: Problem, designs: Sequence[Mask], seed: int, purpose: str
    ) -> "Scorer":
        """Return the scorer of designs that are masks over the problem's sites."""
        sensors = problem.sensors
        rows = [design[sensors.site] for design in designs]
        entries = [
            Entry("design", "given", sensors.take(own & ~sensors.existing), np.flatnonzero(own))
            for own in rows
        ]
        return cls(problem, sensors, entries, seed, purpose)

    @classmethod
    def of_tables(
        cls,
        problem: Problem,
        designs: Sequence[tuple[str, Kind, Sensors]],
        seed: int,
        purpose: str,
        truth: Truth | None = None,
    ) -> "Scorer":
        """Return the scorer of any new sensors. In its table, a shared reading stands once."""
        candidates = problem.sensors
        existing = candidates.take(candidates.existing)
        # With the candidates first, a reading's noise does not depend on who else takes part.
        own = (table for _, kind, table in designs if kind == "given" or in_tests(table).any())
        tables = [candidates, *own]
        everything = Sensors.concatenate(
            [table.replace(cost=1.0, existing=False) for table in tables]
        )
        places: dict[Any, int] = {}
        for row, key in enumerate(key for table in tables for key in reading_keys(table)):
            places.setdefault(key, row)
        kept = np.array(sorted(places.values()), dtype=np.intp)

        def entry(name: str, kind: Kind, sensors: Sensors) -> Entry:
            rows = [places[key] for key in reading_keys(existing, sensors)]
            return Entry(name, kind, sensors, np.searchsorted(kept, np.sort(rows)))

        entries = [entry(*design) for design in designs]
        return cls(problem, everything.take(kept), entries, seed, purpose, truth)

    def batches(self, draws: range) -> list[TruthBatch]:
        """Return a batch of every design for each truth."""
        return [TruthBatch(range(index, index + 1), range(len(self.entries))) for index in draws]

    def draw(self, index: int) -> Draw:
        """Return a truth."""
        prior = self.problem.prior
        if self.truth is None:
            return draw_field(prior, self.seed, self.purpose, index)
        return Draw(prior, prior.space.scatter(self.truth.field), None)

    def errors(self, index: int) -> Vector:
        """Return the errors with which a truth is read."""
        noise = self.noise
        if self.truth and self.truth.model is not None:  # Its readings hold the real model error.
            noise = self.problem.noise.instruments.at(self.sensors)
        return draw_noise(noise, self.seed, self.purpose, index)

    def sketch_stream(self, index: int) -> np.random.Generator:
        """Return the generator for the randomized algebra on a truth."""
        return stream(self.seed, f"{self.purpose} sketch", index)

    def experiment(self, index: int) -> Experiment:
        """Simulate the readings of a truth, or raise `ComputationError` if the model fails."""
        if self._given is not None:
            return self._given
        draw = self.draw(index)
        solved = self.forward(draw.field)
        return Experiment(index, draw, _finite(solved) + self.errors(index), solved)

    def _read(self, truth: Truth) -> Experiment:
        draw = self.draw(0)
        if truth.model is None or truth.model_field is None:
            solved = self.forward(draw.field)
        else:
            solved = truth.model.observe(self.sensors)(truth.model_field)
        return Experiment(0, draw, _finite(solved) + self.errors(0), None)

    def estimate(
        self, design: int, data: Vector, prior: Prior, start: Vector | None = None
    ) -> MapResult:
        """Find the MAP point from one design's share of the data, by default from the mean."""
        rows, factored = self.entries[design].rows, cast(FactoredPrior, prior)
        if not len(rows):
            return find_map(InverseProblem(self.forward, factored, data, np.zeros(len(data))))
        forward, noise = self._forwards[design], self.noise.take(rows)
        return find_map(InverseProblem.of(forward, factored, data[rows], noise), start)

    def invert(
        self, experiment: Experiment, designs: range, *, alternatives: bool = False
    ) -> list[Record]:
        """Score designs by the MAP point of their data, and by the Laplace posterior there.

        Args:
            alternatives: Whether the designs are near each other, and any may be the one chosen.
                Each inversion then starts where the last ended, and each keeps its fields.
        """
        problem, draw, space = self.problem, experiment.draw, self.problem.prior.space
        criterion, truth = problem.criterion, np.zeros(0)
        if isinstance(criterion, ForecastVariance) and not alternatives:
            truth = self.true_forecasts(criterion, experiment)
        records, start, rng = [], None, self.sketch_stream(experiment.index)
        finer = self.truth and self.truth.squared_error
        for design in designs:
            with tally() as counted:
                found = self.estimate(design, experiment.data, draw.prior, start)
                rng = rng if alternatives else self.sketch_stream(experiment.index)
                posterior = laplace(found.point, rng, problem.settings.hessian)
                estimate = self._adjusted(design, experiment.data, posterior.mean)
                error, spread = space.norm(estimate - draw.field), self.spread(draw)
                if finer:
                    error, spread = np.sqrt([finer(estimate), finer(draw.prior.mean) or np.nan])
                record: Record = {
                    "trace": posterior.trace(),
                    "prior_trace": draw.prior.trace(),
                    "psi": posterior_psi(criterion, posterior, posterior.eigenvalues),
                    "squared_error": error**2,
                    "relative_error": error / spread,
                    "unconverged": not found.converged or posterior.indefinite > 0,
                }
                if alternatives:
                    record["prior_psi"] = prior_psi(criterion, draw.prior, posterior.mean)
                    start = found.point.white
                elif isinstance(criterion, ForecastVariance):
                    record |= self._forecast_figures(criterion, design, found, posterior, truth)
            if alternatives or design == 0:
                record |= {"variance": posterior.variance(), "eigenvalues": posterior.eigenvalues}
                record["estimate"] = estimate if self.truth else None
            records.append(record | {"solves": counted.solves})
        return records

    def _adjusted(self, design: int, data: Vector, map_point: Vector) -> Vector:
        """Return the mean that `infer` would give, if the data come from real ground."""
        rows = self.entries[design].rows
        if self.truth is None or self.truth.model is None or not len(rows):
            return map_point
        adjustment = learn_adjustment(self.problem, self.sensors.take(rows))
        if adjustment is None or not adjustment.covers(data[rows]):
            return map_point
        return adjustment.mean(data[rows], map_point)

    def true_forecasts(self, criterion: ForecastVariance, experiment: Experiment) -> Vector:
        """Return the forecasts of a truth, by the finer model if that gives them."""
        truth = self.truth
        if truth and truth.forecast is not None and truth.model_field is not None:
            return truth.forecast(truth.model_field).readings
        return criterion.values(experiment.draw.field) + self.mesh_error(criterion, experiment)

    def mesh_error(self, criterion: ForecastVariance, experiment: Experiment) -> Vector | float:
        """Return what the mesh misses of a truth's forecasts, drawn with its readings' errors."""
        law, index = self.discrepancy(criterion), experiment.index
        if law is None:
            return 0.0
        errors = self.noise.whiten(self.errors(index) - self.noise.mean)
        return law.draw(errors, stream(self.seed, f"{self.purpose} forecast", index))

    def discrepancy(
        self, criterion: ForecastVariance, design: int | None = None
    ) -> ForecastDiscrepancy | None:
        """Return the law of that error, given a design's readings or else the whole table's."""
        if self.problem.noise.model_error is None:
            return None
        noise = self.noise if design is None else self.noise.take(self.entries[design].rows)
        return self.problem.noise.of_forecast(criterion.forecast, noise)

    def _forecast_figures(
        self,
        criterion: ForecastVariance,
        design: int,
        found: MapResult,
        posterior: Prior,
        truth: Vector,
    ) -> Record:
        (values, gradients), unexplained = criterion.linearized(posterior.mean), np.zeros(1)
        if law := self.discrepancy(criterion, design):
            # With a model error the point's readings are whitened.
            values, unexplained = values + law.expected(-found.point.residual), law.variance
            gradients = gradients - found.point.linearization.apply_adjoint(law.gain)
        spread = posterior.space.total((gradients * posterior.apply_covariance(gradients)).sum(0))
        return {
            "forecast_error": (values - truth)[:, None].tolist(),
            "forecast_variance": (spread + unexplained)[:, None].tolist(),
        }

    def spread(self, draw: Draw) -> float:
        """Return how far a truth is from its prior's mean, in L2, or NaN if it is that mean."""
        return draw.prior.space.norm(draw.field - draw.prior.mean) or np.nan

    @cached_property
    def _forwards(self) -> Mapping[int, ForwardMap]:
        observe, entries = self.problem.model.observe, enumerate(self.entries)
        return {
            n: observe(self.sensors.take(entry.rows)) for n, entry in entries if len(entry.rows)
        }


def _finite(solved: Linearization) -> Vector:
    if not np.isfinite(solved.readings).all():
        raise ComputationError("The model gave a reading that is not a number.")
    return solved.readings


def reading_keys(*tables: Sensors) -> list[Any]:
    """Identify readings. A second one of the same kind in a design is a reading of its own."""
    keys, repeats = [], dict[Any, int]()
    for table in tables:
        kinds = table.measured
        for row in range(len(table)):
            window = () if table.window is None else tuple(table.window[row])
            scenario = table.scenario[row] if table.scenario else None
            place = (*table.points[row], table.layer[row], table.screen[row])
            key = (*place, table.noise[row], *window, scenario, kinds[row])
            repeats[key] = repeats.get(key, 0) + 1
            keys.append((key, repeats[key]))
    return keys
