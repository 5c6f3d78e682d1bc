"""What `oed infer` finds for a transport model, and the files that it writes."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from oed.config.setup import Setup
from oed.core.problem import Problem
from oed.core.sensors import Sensors
from oed.fem.spacetime import SpaceTime
from oed.files.atomic import atomic_path
from oed.files.meshes.vtu import write_vtu
from oed.files.store.source_state import STATE_FILE, save_source_state
from oed.files.tables.writer import write_table
from oed.inference.estimation import ParameterEstimate
from oed.inference.inversion import Inference
from oed.inference.linear_gaussian import LinearGaussian, Moments
from oed.inference.sources import Marginals, separate_sources
from oed.models.transport.advection_diffusion import Transport
from oed.priors.summed import PriorSum
from oed.report.columns import places, times
from oed.report.publisher import output, summary

FORMAT = 1


@dataclass(frozen=True, eq=False)
class SourceResults:
    """A source's posterior, and whatever else the `[infer]` table asked for.

    Attributes:
        problem: The problem with the estimated `parameters`, if there are any.
        new_readings: How many of the posterior's readings no saved state held.
        estimate: The search for them, unless they came from a saved state.
        forecast: The concentration at `places`.
        maps: The concentration at every node, at `map_times`.
    """

    problem: Problem
    inference: Inference
    new_readings: int
    parameters: dict[str, float]
    estimate: ParameterEstimate | None
    places: Sensors | None
    forecast: Moments | None
    map_times: list[float]
    maps: Marginals | None

    @property
    def posterior(self) -> LinearGaussian:
        return cast(LinearGaussian, self.inference.posterior)

    @property
    def model(self) -> Transport:
        return cast(Transport, self.problem.model)

    @cached_property
    def parts(self) -> dict[str, Marginals]:
        """Each source of a sum."""
        return separate_sources(self.posterior) if isinstance(self.problem.prior, PriorSum) else {}

    @cached_property
    def peak(self) -> dict[str, float]:
        """Where, and when, the posterior mean is highest."""
        space, top = self.posterior.space, int(np.argmax(self.posterior.mean))
        axes = list("xyz"[: self.model.mesh.dimension]) + ["time"] * isinstance(space, SpaceTime)
        level = {"mean": self.posterior.mean[top], "std": np.sqrt(self.posterior.variance()[top])}
        return dict(zip(axes, space.points[top].tolist(), strict=True)) | level

    def forecast_columns(self) -> dict[str, Any]:
        """Return the forecast as a table."""
        rows, forecast = self.places, self.forecast
        assert rows is not None and forecast is not None
        return places(rows) | times(rows) | {"mean": forecast.mean, "std": forecast.std}


@summary(SourceResults)
def source_summary(results: SourceResults) -> dict[str, Any]:
    """Return the peak, and any estimated parameters."""
    return {
        "new_readings": results.new_readings,
        "readings": len(results.inference.predicted),
        "log_marginal_likelihood": results.posterior.log_marginal_likelihood(),
        "peak": results.peak,
        "estimates": results.parameters,
        **({"standard_errors": results.estimate.errors} if results.estimate else {}),
    }


@output(
    SourceResults,
    Setup | None,
    files=[STATE_FILE, "forecast.csv", "concentration.npz", "concentration.vtu"],
)
def write_source_results(folder: Path, results: SourceResults, setup: Setup | None) -> None:
    """Write the state, and any forecasts and maps."""
    save_source_state(folder / STATE_FILE, results.model, results.posterior, results.parameters)
    if results.places is not None:
        write_table(folder / "forecast.csv", results.forecast_columns())
    if (maps := results.maps) is None:
        return
    space = results.model.mesh.space
    arrays: dict[str, Any] = {"mean": maps.mean, "variance": maps.variance}
    with atomic_path(folder / "concentration.npz") as temporary:
        np.savez(temporary, format=FORMAT, points=space.points, times=results.map_times, **arrays)
    fields: dict[str, Any] = {}
    for time, mean, variance in zip(results.map_times, maps.mean, maps.variance, strict=True):
        fields |= {f"mean_{time:.15g}": mean, f"std_{time:.15g}": np.sqrt(variance)}
    write_vtu(folder / "concentration.vtu", space, fields, setup.crs if setup else None)
