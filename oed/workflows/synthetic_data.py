"""Make the data that a problem's sensors would read of a known field."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from oed.config.field_setup import FieldSetup
from oed.core.arrays import Vector
from oed.core.sensors import Sensors
from oed.files.gis.crs import write_prj
from oed.files.tables.sites import write_readings
from oed.inference.draws import simulate
from oed.workflows.method import Runner


def make_readings(
    job: Runner,
    setup: FieldSetup,
    field: Vector | None,
    origin: object,
    design: Path | None,
    noise_free: bool,
) -> Callable[[Path], str]:
    """Simulate, and return the function that writes the data to a folder and sums them up.

    Args:
        field: The truth, or None for a draw of the prior. `origin` is what to call it.
        design: A table of the only new sensors to read.
    """
    problem = setup.problem
    if design is not None:
        existing = problem.sensors.take(problem.sensors.existing)
        parts = [part for part in (existing, setup.read_design(design)) if len(part)]
        problem = replace(problem, sensors=Sensors.concatenate(parts or [existing]))
    elif problem.settings.tests is not None:
        job.warn("No well is pumped in these data. For a design's tests, add `design` DESIGN.csv.")
    job.claim(files=["observations.csv", "observations.prj"])
    readings = simulate(problem, field=field, seed=job.seed, noise_free=noise_free)

    def write(folder: Path) -> str:
        write_readings(folder / "observations.csv", readings)
        write_prj(folder / "observations.csv", setup.crs)
        noise = "without" if noise_free else "with"
        return f"Made {len(readings.values):,} readings from {origin}, {noise} noise."

    return write
