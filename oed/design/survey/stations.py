"""Weighted integrated variance reduction over a fixed set of candidate stations."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from oed.core.arrays import Block, Indices, Mask, Matrix, Vector
from oed.core.criterion import AverageVariance
from oed.core.display import with_source
from oed.core.errors import InputError
from oed.core.model_protocol import Model
from oed.core.prior_protocol import Prior
from oed.core.sensors import Readings, Sensors
from oed.core.settings import check_count
from oed.design.conditional import ConditionalCovariance, DataSpaceObjective, PriorCovariances
from oed.design.linearized import LinearizedProblem
from oed.design.moves import reduction
from oed.design.survey.products import CandidateProducts, candidate_products, project, strips
from oed.design.survey.routes import Planner, Route, round_trips
from oed.design.survey.travel import Travel, TravelGraph
from oed.inference.batch import observe_batch
from oed.inference.data_space import extend_factor, solve_lower
from oed.inference.excursion import Excursion
from oed.inference.linear_gaussian import LinearGaussian
from oed.parallel.team import Progress

_SPOT_CHECKS = 3
_ROUNDING = 1e-3  # of a reading's variance, with its noise


class Survey:
    """A posterior, and what a reading at each candidate would add to it. It never changes.

    A station s with the row g gains sum_x w_x (C g)_x^2 / (g' C g + noise^2), where w is each
    unknown's volume times its probability of being in the target set. Making a survey costs an
    adjoint action and a covariance product a candidate; `add` and `gains` repeat none of them.

    Args:
        model: A linear model.
        prior: A prior, or the `LinearGaussian` posterior of the readings so far.
        candidates: The stations, with one reading each.
        target: The set to find. Without one, all unknowns weigh by their volume alone.
        products: Those with the prior's kernel and its trends, before any reading, if known.
    """

    def __init__(
        self,
        model: Model,
        prior: Prior,
        candidates: Sensors,
        target: Excursion | None = None,
        *,
        progress: Progress | None = None,
        products: CandidateProducts | None = None,
    ) -> None:
        if not 0 < len(candidates) == len(candidates.site_names):
            raise InputError("A survey needs candidates, each with one reading and its own name.")
        self.model, self.candidates, self.target = model, candidates, target
        self.posterior = prior if isinstance(prior, LinearGaussian) else LinearGaussian(prior)
        if products is not None:
            self._condition(products)
        if products is None or not self._is_accurate(products.gram.diagonal()):
            self._start(candidate_products(model, self.posterior, candidates, progress=progress))

    def add(self, readings: Readings) -> "Survey":
        """Return the survey with further readings, taken at candidates or anywhere else."""
        if not len(readings.values):
            return self
        space = self.posterior.space
        batch = observe_batch(self.model, readings, space.size)
        cross = self.posterior.apply_covariance(batch.rows)
        spread = space.dot(batch.rows, cross) + np.diag(readings.sensors.noise**2)
        factor = extend_factor(np.zeros((0, 0)), spread)
        in_field = solve_lower(factor, cross.T).T
        at_candidates = solve_lower(factor, self._project(batch.rows).T)
        survey = copy.copy(self)
        for cached in ("weights", "available", "_covariances"):
            vars(survey).pop(cached, None)
        survey.posterior = self.posterior.add_batch(batch)
        survey._covariance = self._covariance - at_candidates.T @ at_candidates
        survey._in_field = (*self._in_field, np.ascontiguousarray(in_field))
        survey._at_candidates = np.vstack([self._at_candidates, at_candidates])
        return survey

    @cached_property
    def weights(self) -> Vector:
        """The criterion's weight on each unknown."""
        volumes = self.posterior.space.volumes
        return volumes * self.target.coverage(self.posterior) if self.target else volumes

    @cached_property
    def available(self) -> Mask:
        """The candidates that are not marked as existing, and where nothing has been read."""
        points, free = self.candidates.points, ~self.candidates.existing
        for batch in self.posterior.batches:
            distances, _ = KDTree(batch.readings.sensors.points).query(points)
            free &= distances > 1e-6 * np.ptp(points, axis=0).max()
        return free

    def gains(self) -> Vector:
        """Return each candidate's weighted integrated variance reduction."""
        stations = np.arange(len(self.candidates))[:, None]
        return np.maximum(reduction(*self._covariances.blocks(stations)), 0)

    def linearized(self) -> LinearizedProblem:
        """Return the candidates as a problem for `oed.select`, which leaves travel aside.

        Its criterion is the weighted integral of the variance. Every station is new to it.
        """
        sensors = self.candidates.replace(existing=False)
        criterion = AverageVariance(self.weights / self.posterior.space.volumes)
        objective = DataSpaceObjective(self._covariances, sensors.site, sensors.existing, criterion)
        return LinearizedProblem(sensors, objective)

    def next_station(self, near: ArrayLike | None = None, radius: float = math.inf) -> int:
        """Return the available candidate that gains most, among all or those near a point."""
        options = self._require_available()
        if near is not None:
            centre = np.atleast_1d(np.asarray(near, float))[:2]
            distances = np.linalg.norm(self.candidates.points[:, :2] - centre, axis=1)
            options = options & (distances <= radius)
            if not options.any():
                raise InputError(
                    f"No unread station lies within {radius:g} of {centre}. Look wider."
                )
        return int(np.argmax(np.where(options, self.gains(), -1)))

    def plan(
        self,
        travel: Travel,
        *,
        lookahead: int = 0,
        radius: float | None = None,
        stations: int | None = None,
    ) -> Route:
        """Return one day's route. It is empty once every station in reach has been read.

        Future variances do not depend on the values read; future weights are taken to be today's.

        Args:
            lookahead: How many further stations to simulate after each possible move. With 0 the
                route is myopic: it always goes where the next reading gains most.
            radius: Look only this far for the next station, unless there is none so near.
            stations: The largest number of stations in the day.
        """
        check_count("The lookahead", lookahead, least=0)
        if stations is not None:
            check_count("The number of stations", stations)
        if radius is not None and not radius > 0:
            raise InputError(f"The radius is {radius}. Give a positive distance.")
        network = TravelGraph(travel, self.candidates.points)
        round_trips(network)
        planner = Planner(network, radius or math.inf, stations or len(self.candidates))
        self._covariances.prepare_rows()
        start = ConditionalCovariance.start(self._covariances)
        route = planner.plan(start, self.candidates, self.available, lookahead)
        return with_source(route, (travel, self.candidates))

    @cached_property
    def _covariances(self) -> "_StationCovariances":
        return _StationCovariances(self)

    def _require_available(self) -> Mask:
        if not self.available.any():
            raise InputError("Every candidate station has been read. Add candidates.")
        return self.available

    def _start(self, products: CandidateProducts) -> None:
        self._cross, self._covariance = products.cross, products.gram
        # Later readings take V U from C G'. Keeping V and U spares a copy of that large matrix.
        self._in_field: tuple[Block, ...] = ()
        self._at_candidates: Matrix = np.zeros((0, len(self.candidates)))

    def _condition(self, products: CandidateProducts) -> None:
        """Start from the products with the prior, and allow for the readings and the trends."""
        self._start(products)
        known, data = self.posterior, self.posterior.data_space
        parts = [self._project(batch.rows).T for batch in known.batches]
        shared = np.vstack([self._at_candidates, *parts])
        white = solve_lower(data.factor, shared)
        trends = (products.trend_readings @ data.trend_root).T - data.trend_weights.T @ shared
        self._covariance = products.gram - white.T @ white + trends.T @ trends
        if known.batches or len(trends):
            self._in_field = (*known.crosses, known.trend_factor)
            self._at_candidates = np.vstack([data.solve(shared), -trends])

    def _is_accurate(self, before: Vector) -> bool:
        """Return whether rounding has spared the candidates whose variance fell the most."""
        after = self._covariance.diagonal()
        scale = np.maximum(after, 0) + self.candidates.noise**2
        worst = np.sort(np.argsort(scale / np.maximum(before, scale))[:_SPOT_CHECKS])
        exact = self.posterior.predict(self.model, self.candidates.take(worst)).std ** 2
        return bool((np.abs(exact - after[worst]) <= _ROUNDING * scale[worst]).all())

    def _project(self, rows: Block) -> Matrix:
        """Return the covariance of the candidates' readings with those of these rows."""
        projected = project(self._cross, rows)
        if self._in_field:
            seen = np.vstack([block.T @ rows for block in self._in_field])
            projected -= self._at_candidates.T @ seen
        return self.posterior.space.total(projected)

    def _current(self, strip: slice) -> Matrix:
        """Return some rows of C G', given all the readings."""
        if not self._in_field:
            return self._cross[strip].astype(float, copy=False)
        lost = np.hstack([block[strip] for block in self._in_field]) @ self._at_candidates
        return np.subtract(self._cross[strip], lost, out=lost)


class _StationCovariances(PriorCovariances):
    """The stations' covariances, given a survey's readings and weighted by its target."""

    def __init__(self, survey: Survey) -> None:
        super().__init__(len(survey.candidates))
        # A copy, so that no cycle of references keeps the large matrix alive.
        self._survey, self._noise = copy.copy(survey), survey.candidates.noise
        self._space = survey.posterior.space

    def variance(self) -> float:
        return float(self._space.dot(self._survey.weights, self._survey.posterior.variance()))

    def prepare_rows(self) -> None:
        """Make H at once. Its diagonal then needs no pass of its own over C G'."""
        vars(self).setdefault("_worth", self._target_gram.diagonal())

    def compute_blocks(self, readings: Indices) -> tuple[Matrix, Matrix]:
        spread = np.maximum(self._survey._covariance.diagonal(), 0)
        blocks = np.array([spread, self._worth]) / self._noise**2
        return blocks[0, readings, None], blocks[1, readings, None]

    def compute_rows(self, readings: Indices) -> tuple[Matrix, Matrix]:
        scale = np.outer(self._noise[readings], self._noise)
        return self._survey._covariance[readings] / scale, self._target_gram[readings] / scale

    @cached_property
    def _worth(self) -> Vector:
        return self._space.total(sum(weights @ np.square(rows) for weights, rows in self._strips()))

    @cached_property
    def _target_gram(self) -> Matrix:
        scaled = (np.sqrt(weights)[:, None] * rows for weights, rows in self._strips())
        return self._space.total(sum(rows.T @ rows for rows in scaled))

    def _strips(self) -> Iterator[tuple[Vector, Matrix]]:
        survey = self._survey
        return ((survey.weights[strip], survey._current(strip)) for strip in strips(survey._cross))
