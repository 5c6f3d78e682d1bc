"""Results as MODFLOW's own arrays and observation files."""

from pathlib import Path
from typing import Any

import numpy as np

from oed.config.models.modflow.modflow_setup import ModflowSetup
from oed.design.results import Design
from oed.files.modflow import write_back
from oed.files.store.result_json import distinct_rows
from oed.inference.inversion import Inference
from oed.report.publisher import output

_ARRAYS = ("k", "k22", "k33", "ss", "sy", "k_std", "k33_std")
_FILES = [
    f"{name}{layer}.txt" for name in _ARRAYS for layer in ("", *(f"_{n}" for n in range(1, 100)))
]


@output(ModflowSetup, Design, files=["design.obs", "design.hob"])
def write_observation_file(folder: Path, setup: ModflowSetup, design: Design) -> None:
    """Write the new and the existing wells as head observations, for the model's own version."""
    model, candidates = setup.loaded.model, setup.problem.sensors
    parts = [distinct_rows(part) for part in (design.sensors, candidates.take(candidates.existing))]
    names = [name for part in parts for name in part.names]
    cells = model.grid.cells_at(np.vstack([part.points for part in parts]))
    if setup.loaded.version == "MODFLOW 6":
        write_back.write_observations(folder / "design.obs", model.grid, names, cells)
    else:
        write_back.write_head_observations(
            folder / "design.hob", model.grid, model.times, names, cells
        )


@output(ModflowSetup, Inference, files=_FILES)
def write_estimated_arrays(folder: Path, setup: ModflowSetup, inference: Inference) -> None:
    """Write each uncertain property at the MAP point, and the deviation of ln K and of ln Kv."""
    model, posterior = setup.loaded.model, inference.posterior
    given = {"k": {"k": model.flow.k, "k22": model.flow.k22}, "kv": {"k33": model.flow.kv}}
    if model.storage is not None:
        specific = model.storage.storativity / model.grid.thickness
        given["storage"] = {"ss": specific, "sy": model.storage.specific_yield}
    arrays: dict[str, Any] = {}
    for unknown, properties in given.items():
        if (logarithm := setup.multipliers(unknown, posterior.mean)) is not None:
            arrays |= {name: values * np.exp(logarithm) for name, values in properties.items()}
            arrays[f"{next(iter(properties))}_std"] = setup.multipliers(
                unknown, np.sqrt(posterior.variance())
            )
    if "k" in arrays:
        # Without K33, MODFLOW would take the vertical conductivity from the new K.
        arrays.setdefault("k33", model.flow.kv)
    if model.flow.leakance is not None:  # BCF has no vertical conductivity.
        arrays = {name: values for name, values in arrays.items() if not name.startswith("k33")}
    for name in arrays.keys() & set(_ARRAYS):
        write_back.write_array(folder / f"{name}.txt", model.grid, arrays[name])
        if setup.loaded.version != "MODFLOW 6" and not name.endswith("_std"):
            # An older OPEN/CLOSE would take the first layer of that file for every layer.
            for layer in range(model.grid.shape[0]):
                path = folder / f"{name}_{layer + 1}.txt"
                write_back.write_array(path, model.grid, arrays[name], layer)
