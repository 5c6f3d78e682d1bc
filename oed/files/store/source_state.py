"""The saved state of a source inversion, and taking it up again with new readings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from oed.core.capabilities import rebased
from oed.core.errors import InputError
from oed.core.problem import Problem
from oed.core.sensors import Readings
from oed.core.tunable import Tunable
from oed.files.store.linear_state import load_batches, save_posterior
from oed.inference.batch import NOISE, Batch, scale_noise
from oed.inference.linear_gaussian import LinearGaussian
from oed.models.transport.advection_diffusion import Transport

STATE_FILE = "state.npz"

_START_AGAIN = "or leave `extend` out and give all the readings."


@dataclass(frozen=True, eq=False)
class SourceState:
    """Where an inversion starts.

    Attributes:
        problem: The problem, with any `estimates` in place.
        batches: Earlier readings, with their adjoint solutions.
        readings: The readings that are still to be added.
        estimates: Parameters that an earlier run estimated.
    """

    problem: Problem
    batches: list[Batch]
    readings: Readings
    estimates: dict[str, float]


def save_source_state(
    path: Path, model: Transport, posterior: LinearGaussian, estimates: Mapping[str, float]
) -> None:
    """Save the posterior, with what is needed to recognise its model."""
    steps = len(model.levels) - 1
    notes = {"steps": steps, "signature": model.signature(steps), "estimates": dict(estimates)}
    save_posterior(path, posterior, notes)


def load_source_state(path: Path, problem: Problem, readings: Readings) -> SourceState:
    """Take up a saved state, from its file or its folder, with no PDE solve.

    The prior may have changed, and the period may have grown by whole steps. Readings that the
    state holds already are left out, so a growing log can be given whole.
    """
    path = path / STATE_FILE if path.is_dir() else path
    batches, notes = load_batches(path)
    if not isinstance(notes, dict) or not {"steps", "signature", "estimates"} <= notes.keys():
        raise InputError(
            f"{path} was not saved by oed infer on a transport model. Give one that was."
        )
    estimates = notes["estimates"]
    model: Any = problem.model
    model, prior = model.with_parameters(estimates), problem.prior
    if isinstance(prior, Tunable) and estimates.keys() & prior.parameters.keys():
        prior = rebased(prior.with_parameters(estimates))
    for name, now in model.signature(notes["steps"]).items():
        if not _same(now, notes["signature"].get(name)):
            raise InputError(
                f"{path} was saved with another {name}, or over a longer period. "
                f"Use the model that it was saved with, {_START_AGAIN}"
            )
    batches = [_lengthened(batch, prior.space.size) for batch in batches]
    fresh = _unseen(scale_noise(readings, estimates.get(NOISE, 1.0)), batches, path)
    return SourceState(replace(problem, model=model, prior=prior), batches, fresh, estimates)


def _same(now: Any, saved: Any) -> bool:
    if now.shape != np.shape(saved):
        return False
    return bool(np.abs(now - saved).max() <= 1e-10 * np.abs(now).max())


def _lengthened(batch: Batch, unknowns: int) -> Batch:
    """A reading owes nothing to what is released after it."""
    extra = unknowns - len(batch.rows)
    return replace(batch, rows=np.pad(batch.rows, [(0, extra), (0, 0)])) if extra else batch


def _unseen(readings: Readings, batches: list[Batch], path: Path) -> Readings:
    def keys(table: Readings) -> list[tuple[Any, ...]]:
        sensors = table.sensors
        assert sensors.window is not None
        places = np.hstack([sensors.points, sensors.window]).tolist()
        return [(name, *place) for name, place in zip(sensors.names, places, strict=True)]

    saved: dict[tuple[Any, ...], list[float]] = {}
    for batch in batches:
        for key, value in zip(keys(batch.readings), batch.readings.values.tolist(), strict=True):
            saved.setdefault(key, []).append(value)
    fresh = np.ones(len(readings.values), dtype=bool)
    for row, (key, value) in enumerate(zip(keys(readings), readings.values.tolist(), strict=True)):
        if key in saved and value not in saved[key]:
            raise InputError(
                f"Sensor '{key[0]}' reads {value!r} at time {key[-1]:.10g}, but {path} holds "
                f"{saved[key][0]!r} for it. Remove the row, {_START_AGAIN}"
            )
        fresh[row] = key not in saved
    return readings.take(fresh)
