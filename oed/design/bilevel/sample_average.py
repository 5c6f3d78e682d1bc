"""The true objective: Psi averaged over training data, by an inversion for each data set."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oed.core.arrays import Vector
from oed.core.errors import ComputationError
from oed.design.bilevel.estimators import Estimator, TraceEstimate
from oed.design.low_rank import LinearizedSample
from oed.design.training import TrainingData
from oed.inference.map_point import MapResult
from oed.inference.sensitivity import DIRECT_LIMIT, find_sensitivity
from oed.parallel.tally import tally


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Psi at some weights. Each list has an entry for each training sample.

    Attributes:
        gradients: By the sites' weights, shape (samples, sites).
        linearized: The model linearized at the MAP points.
        residuals: The misfit of each reading there, over its noise.
        adjoints: The MAP points' adjoint variables, in the coordinates of `linearized`.
        bends: The derivatives of the uncertainty by the weighted residuals.
        data: The training data.
        starts: The MAP points in white coordinates, to start the next inversions from.
    """

    weights: Vector
    psi: float
    gradients: Any
    linearized: list[LinearizedSample]
    residuals: list[Vector]
    adjoints: list[Vector]
    bends: list[Vector]
    data: list[Vector]
    starts: list[Vector]
    unconverged: int
    solves: list[int]

    @property
    def gradient(self) -> Vector:
        return self.gradients.mean(axis=0)


class SampleAverageObjective(TrainingData):
    """Training data that are inverted anew for any weights."""

    def evaluate(self, task: str, weights: Vector, last: Evaluation | None = None) -> Evaluation:
        """Return Psi and its adjoint gradient, starting the inversions where `last` ended."""

        def run(index: int) -> dict[str, Any]:
            place = self.samples.index(index)
            known = None if last is None else (last.data[place], last.starts[place])
            with tally() as counted:
                found = self.invert(index, weights, known)
                estimate = self._estimate(index, found, weights)
            return {
                "psi": estimate.psi,
                "gradient": np.bincount(self.sensors.site, estimate.gradient),
                "frozen": list(estimate.linearized),
                "residual": found.point.residual / self.form.sensors.noise,
                "adjoint": estimate.adjoint,
                "bend": estimate.bend,
                "data": found.point.problem.data,
                "start": found.point.white,
                "converged": found.converged and estimate.sound,
                "solves": counted.solves,
            }

        label, costs = "Inverting the training data", last.solves if last else None
        results = self.map_samples(run, label, task, costs, drop=last is None)
        gradients = np.array([result["gradient"] for result in results])
        if not np.isfinite(gradients).all():
            raise ComputationError("The design's gradient is not a number. Check the model.")
        return Evaluation(
            weights=weights,
            psi=sum(result["psi"] for result in results) / len(results),
            gradients=gradients,
            linearized=[LinearizedSample(*result["frozen"]) for result in results],
            residuals=[result["residual"] for result in results],
            adjoints=[result["adjoint"] for result in results],
            bends=[result.get("bend", 0 * result["residual"]) for result in results],
            data=[result["data"] for result in results],
            starts=[result["start"] for result in results],
            unconverged=sum(not result["converged"] for result in results),
            solves=[result["solves"] for result in results],
        )

    def _estimate(self, index: int, found: MapResult, weights: Vector) -> TraceEstimate:
        point, noise, by_reading = found.point, self.form.sensors.noise, weights[self.sensors.site]
        sensitivity = find_sensitivity(
            point.linearization,
            point.problem.prior,
            noise,
            by_reading + self.share,
            self.stream("sketch", index),
            direct_limit=np.inf if self.settings.trace == "exact" else DIRECT_LIMIT,
        )
        estimator = Estimator(point, sensitivity, by_reading, noise, self.tolerance)
        probes = self.stream("probes", index)
        return estimator.estimate(self.form.criterion, self.settings, probes)
