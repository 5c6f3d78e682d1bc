"""Results as files that MODFLOW reads."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from oed.core.arrays import Indices, Vector
from oed.files.atomic import atomic_path, write_text
from oed.models.groundwater.modflow.cell_grid import CellGrid
from oed.models.groundwater.modflow.description import StepTimes

# MODFLOW takes no value from an inactive cell, but some versions check that it is positive.
_INACTIVE = 1.0


def write_array(path: Path, grid: CellGrid, values: Vector, layer: int | None = None) -> None:
    """Write one layer from 0, or else each in turn, in the free format of OPEN/CLOSE."""
    array = grid.expanded(values, _INACTIVE)[slice(None) if layer is None else layer]
    with atomic_path(path) as temporary:
        rows = array.reshape(-1, grid.shape[-1] if len(grid.shape) == 3 else 1)
        np.savetxt(temporary, rows, "%.9g")


def write_observations(path: Path, grid: CellGrid, names: Sequence[str], cells: Indices) -> None:
    """Write an OBS6 file of MODFLOW 6 for the heads of these cells."""
    places = np.column_stack(np.unravel_index(grid.numbers[cells], grid.shape)) + 1
    lines = [
        f"  {name}  HEAD  {' '.join(map(str, place))}"
        for name, place in zip(_labels(names, 40), places, strict=True)
    ]
    block = ["BEGIN CONTINUOUS FILEOUT design_heads.csv", *lines, "END CONTINUOUS", ""]
    write_text(path, "\n".join(["BEGIN OPTIONS", "  DIGITS 10", "END OPTIONS", "", *block]))


def write_head_observations(
    path: Path, grid: CellGrid, times: StepTimes, names: Sequence[str], cells: Indices
) -> None:
    """Write a HOB file of MODFLOW-2005 or MODFLOW-NWT, for the end of the last stress period."""
    places = np.column_stack(np.unravel_index(grid.numbers[cells], grid.shape)) + 1
    period = times.period[-1]
    # A hair short of the end, which rounding to single precision could otherwise pass.
    offset = (times.ends[-1] - times.starts[times.period == period][0]) * (1 - 1e-6)
    lines = [
        f"{name} {' '.join(map(str, place))} {period + 1} {offset:.9g} 0.0 0.0 0.0"
        for name, place in zip(_labels(names, 12), places, strict=True)
    ]
    write_text(path, "\n".join([f"{len(lines)} 0 0 0 -9999.0", "1.0", *lines, ""]))


def _labels(names: Sequence[str], longest: int) -> list[str]:
    """Return names as single words that MODFLOW can tell apart."""
    labels: dict[str, str] = {}
    for number, name in enumerate(names, start=1):
        label = re.sub(r"[^A-Za-z0-9_.-]", "_", name)[:longest]
        if label.lower() in labels:
            label = f"{label[: longest - len(str(number)) - 1]}~{number}"
        labels[label.lower()] = label
    return list(labels.values())
