"""The draws of the prior that a design is fitted to, and the model linearized at them."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from oed.core.arrays import Vector
from oed.core.capabilities import is_family
from oed.core.errors import ComputationError, InputError
from oed.core.prior_protocol import FactoredPrior, Prior
from oed.core.problem import Problem
from oed.core.settings import DesignSettings, Freeze
from oed.core.streams import stream
from oed.core.weighting import ColumnWeighting, MassWeighting, Weighting
from oed.design.independent_form import independent_form
from oed.design.jacobian_factors import factor_jacobian
from oed.design.low_rank import LinearizedSample, LowRankObjective
from oed.inference.draws import Draw, draw_field, draw_noise, draw_prior
from oed.inference.inverse_problem import InverseProblem
from oed.inference.map_point import MapResult, find_map
from oed.parallel.team import Team

_TOLERANCE = 1e-3


class TrainingData:
    """The training data of one seed. Draws, noise and probes are the same at every call.

    Args:
        share: The typical weight of a site, which sets the accuracy of a sketch.
        tolerance: Of the MAP points and of the solves with their Hessians.

    Attributes:
        samples: The draws in use. One at which the model fails is left out.
        failures: The message for each of those.
        certain: The readings that every design holds, which a sketch keeps best.
    """

    def __init__(
        self, problem: Problem, seed: int, team: Team, share: float, tolerance: float = _TOLERANCE
    ) -> None:
        self.problem, self.seed, self.team = problem, seed, team
        self.settings, self.sensors = problem.settings, problem.sensors
        self.share, self.tolerance = share, tolerance
        self.samples = list(range(self.settings.samples))
        self.failures: list[str] = []
        self.certain = problem.sensors.existing
        self.form = independent_form(problem)
        self.forward = self.form.model.observe(problem.sensors)

    @property
    def is_exact(self) -> bool:
        """Whether one linearization is the problem itself, whatever the data."""
        return self.problem.is_linear and not is_family(self.problem.prior)

    @property
    def where(self) -> Freeze:
        """Where the problem asks to be linearized."""
        return "mean" if self.is_exact else self.settings.freeze

    @property
    def cheaply(self) -> Freeze:
        """The same, with the draws in place of their MAP points."""
        return "draws" if self.where == "map" else self.where

    def map_samples(
        self,
        run: Callable[[int], Any],
        label: str,
        task: str,
        costs: Sequence[float] | None = None,
        *,
        drop: bool = True,
    ) -> list[Any]:
        """Return what `run` gives for each sample. With `drop`, a few may fail and be left out."""

        def attempt(index: int) -> Any:
            # A failure is returned and raised below, where every rank can retreat from it.
            try:
                return run(index)
            except ComputationError as error:
                if type(error) is not ComputationError:
                    raise
                return {"failure": f"Training sample {index + 1}: {error}"}

        results = self.team.map(attempt, self.samples, label, task=task, costs=costs)
        failures = {
            index: result["failure"]
            for index, result in zip(self.samples, results, strict=True)
            if isinstance(result, dict) and "failure" in result
        }
        lost = len(self.failures) + len(failures)
        if failures and (not drop or 2 * lost > self.settings.samples):
            count = f" It failed on {lost} of {self.settings.samples} draws of the prior." * drop
            raise ComputationError(f"{next(iter(failures.values()))}{count}")
        kept = [r for index, r in zip(self.samples, results, strict=True) if index not in failures]
        self.samples = [index for index in self.samples if index not in failures]
        self.failures += failures.values()
        return kept

    def linearize(self, at: Freeze, weights: Vector | None = None) -> tuple[LowRankObjective, int]:
        """Linearize at the prior mean, at the draws, or at their MAP points for `weights`.

        It also returns the number of inversions that stopped short.
        """
        problem, noise = self.form, self.form.sensors.noise
        importance = np.where(self.certain, 1.0, self.share)

        def run(index: int) -> list[Any]:
            converged = True
            prior: Prior
            if at == "map":
                assert weights is not None
                found = self.invert(index, weights)
                prior, field = found.point.problem.prior, found.point.field
                converged = found.converged
            else:
                prior, field = self.field(index, at)
            weighting = problem.criterion.weighting(prior, field)
            if isinstance(weighting, MassWeighting) and self.settings.trace == "hutchinson":
                weighting = choose_probes(weighting, self.settings, self.stream("probes", index))
            factors = factor_jacobian(
                self.forward(field),
                prior,
                noise,
                importance,
                self.stream("sketch", index),
                exact=self.settings.trace == "exact",
                once=at == "mean" and problem.is_linear,
            )
            return [*factors.for_target(weighting), converged]

        if at == "mean":
            results = self.team.map(run, [0], "Linearising", task="freeze-mean")
        else:
            results = self.map_samples(run, "Linearising", f"freeze-{at}")
        objective = self.stack([LinearizedSample(*sample) for *sample, _ in results])
        return objective, sum(not converged for *_, converged in results)

    def stack(self, samples: list[LinearizedSample]) -> LowRankObjective:
        """Return the objective of these samples."""
        return LowRankObjective.stack(samples, self.sensors.site, self.problem.criterion, self.team)

    def stream(self, purpose: str, index: int) -> np.random.Generator:
        """Return one sample's generator for a purpose."""
        return stream(self.seed, f"training {purpose}", index)

    def field(self, index: int, at: Freeze) -> tuple[Prior, Vector]:
        """Return a sample's prior, with its draw or else its mean."""
        if at == "mean":
            return self.form.prior, self.form.prior.mean
        draw = self._draw(index)
        return draw.prior, draw.field

    def _draw(self, index: int) -> Draw:
        return draw_field(self.form.prior, self.seed, "training", index, paired=True)

    def invert(
        self, index: int, weights: Vector, last: tuple[Vector, Vector] | None = None
    ) -> MapResult:
        """Return one data set's MAP point, given the `last` inversion's data and end, if any.

        The first starts at the draw itself, which is nearer than the prior mean.
        """
        noise = self.form.sensors.noise
        if last is None:
            draw = self._draw(index)
            errors = draw_noise(noise, self.seed, "training", index, paired=True)
            prior, data, start = draw.prior, self.forward(draw.field).readings + errors, draw.white
        else:
            prior = draw_prior(self.form.prior, self.seed, "training", index)
            data, start = last
        precision = weights[self.sensors.site] / noise**2
        inverse = InverseProblem(self.forward, cast(FactoredPrior, prior), data, precision)
        return find_map(inverse, start, tolerance=self.tolerance)


def further_failures(failures: Sequence[str], known: Sequence[str]) -> list[str]:
    """Return one of the `failures` of `TrainingData` for each draw that has no `known` one."""
    first: dict[str, str] = {}
    for text in (*known, *failures):
        first.setdefault(text.partition(":")[0], text)
    return list(first.values())[len(known) :]


def choose_probes(
    weighting: Weighting, settings: DesignSettings, rng: np.random.Generator
) -> ColumnWeighting:
    """Return Gaussian probes or, for an exact trace, every unit vector."""
    space = weighting.prior.space
    if not isinstance(weighting, MassWeighting):
        raise InputError('This criterion offers no trace probes. Set `method` = "linearised".')
    if settings.trace != "exact":
        return weighting.probes(space.white_noise(rng, settings.probes) / np.sqrt(settings.probes))
    units = np.eye(int(space.total(space.size)))
    return weighting.probes(np.column_stack([space.scatter(unit) for unit in units]))
