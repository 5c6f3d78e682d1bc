"""The boundary packages of MODFLOW 6 that give a list of cells, or an array of them."""

import re
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from oed.core.arrays import Indices, Matrix, Vector
from oed.core.errors import InputError
from oed.files.modflow.name_files import lines_of
from oed.files.modflow.time_series import Varying, by_step, series_of
from oed.models.groundwater.modflow.cell_grid import CellGrid
from oed.models.groundwater.modflow.description import Entries, Package, StepTimes

# For each kind, flopy's names of the columns and ours. The first is what AUXMULTNAME scales.
_COLUMNS = {
    "chd": {"head": "head"},
    "wel": {"q": "rate"},
    "ghb": {"cond": "conductance", "bhead": "stage"},
    "riv": {"cond": "conductance", "stage": "stage", "rbot": "bottom"},
    "drn": {"cond": "conductance", "elev": "stage"},
    "rch": {"recharge": "rate"},
    "evt": {"rate": "rate", "surface": "surface", "depth": "depth"},
    "hfb": {"hydchr": "characteristic"},
}
KINDS = (*_COLUMNS, "rcha", "evta")
_DEFAULT_RAMP = 0.1
_PERIOD = re.compile(r"^[ \t]*begin[ \t,]+period[ \t,]+(\d+)", re.IGNORECASE | re.MULTILINE)


class PackageSource:
    """One of flopy's packages, with what is needed to read it."""

    def __init__(self, package: Any, path: Path, grid: CellGrid, times: StepTimes) -> None:
        self.package, self.path, self.grid, self.times = package, path, grid, times
        self.name = str(package.package_name).lower()

    @cached_property
    def series(self) -> Any:
        return series_of(self.package)

    def get(self, name: str, default: Any = None) -> Any:
        """Return an option, a dimension or a block. Versions of flopy know different options."""
        for block in self.package.blocks.values():
            if name in block.datasets:
                value = block.datasets[name].get_data()
                return default if value is None else value
        return default

    def periods(self, name: str) -> dict[int, Any]:
        """Return the data of each PERIOD block, with None for one that is empty."""
        block = self.package.blocks["period"]
        keys = [header.get_transient_key() for header in block.block_headers]
        return {
            key: block.datasets[name].get_data(key) if key in keys else None
            for key in self._period_blocks
            if key <= self.times.period[-1]
        }

    @cached_property
    def _period_blocks(self) -> list[int]:
        """flopy loses a block that holds only blank lines or comments, though that ends a list."""
        text = self.path.read_text(encoding="utf-8-sig", errors="replace")
        return sorted({int(found) - 1 for found in _PERIOD.findall(text)})

    def cells(self, names: Any) -> Indices:
        """Return the active cell of each of flopy's cell ids, or -1."""
        shape = self.grid.shape
        is_real = [isinstance(one, tuple) and min(one) >= 0 for one in names]
        places = np.array(
            [one for one, real in zip(names, is_real, strict=True) if real], dtype=int
        )
        places = places.reshape(-1, len(shape))
        for place in places[(places >= shape).any(axis=1)][:1]:
            raise InputError(
                f"The cell {tuple((place + 1).tolist())} lies outside the grid {shape}."
            )
        cells = np.full(len(is_real), -1)
        cells[is_real] = self.grid.cell_of[np.ravel_multi_index(tuple(places.T), shape)]
        return cells

    def boundnames(self, rows: Any) -> list[str] | None:
        if "boundname" not in rows.dtype.names:
            return None
        words = [str(word).strip("'\"").lower() for word in rows["boundname"]]
        return ["" if word in ("nan", "none") else word for word in words]


def read_package(source: PackageSource, is_newton: bool) -> Package:
    """Return a package of one of the `KINDS`."""
    kind, in_arrays = source.package.package_type[:3], source.package.package_type.endswith("a")
    periods = _array_periods(source, kind) if in_arrays else _list_periods(source, kind)
    steps = by_step(source.times, periods, lambda columns: _entries(source, kind, columns))
    sinks = kind in ("rch", "evt") and not source.get("fixed_cell")
    return Package(
        kind, source.name, steps, sinks, is_newton or source.get("dev_cubic_scaling", False)
    )


def _list_periods(source: PackageSource, kind: str) -> dict[int, dict[str, Any]]:
    periods: dict[int, dict[str, Any]] = {}
    for period, rows in ({0: None} | source.periods("stress_period_data")).items():
        if rows is None or not len(rows):
            empty = np.empty((0, 2) if kind == "hfb" else 0, dtype=np.intp)
            periods[period] = {"cells": empty, **dict.fromkeys(_COLUMNS[kind], np.empty(0))}
            continue
        ids = [name for name in rows.dtype.names if name.startswith("cellid")]
        cells = np.column_stack([source.cells(rows[name]) for name in ids])
        others = [name for name in rows.dtype.names if name not in (*ids, "boundname")]
        periods[period] = {
            "cells": cells if kind == "hfb" else cells[:, 0],
            "names": source.boundnames(rows),
            **{name.lower(): Varying(rows[name], source.series) for name in others},
        }
    return periods


def _array_periods(source: PackageSource, kind: str) -> dict[int, dict[str, Any]]:
    """Each array holds until it is given again."""
    grid = source.grid
    count = int(np.prod(grid.shape[1:]))
    defaults = {"recharge": 0.0, "rate": 0.0, "surface": 0.0, "depth": 1.0}
    columns: dict[str, Any] = {name: np.full(count, defaults[name]) for name in _COLUMNS[kind]}
    columns["cells"], periods = grid.cell_of[:count], {}
    given = {name: source.periods(name) for name in (*_COLUMNS[kind], f"i{kind}", "aux")}
    auxiliary = [word.lower() for word in source.get("auxiliary", np.array([[""]])).tolist()[0][1:]]
    _check_multiplier(source, auxiliary)
    for period in sorted({0, *given["aux"]}):
        for name, arrays in given.items():
            if (array := arrays.get(period)) is None:
                continue
            if isinstance(array, str):
                columns[name] = source.series[array.split()[-1].lower()]
            elif name == "aux":
                columns |= dict(zip(auxiliary, np.reshape(array, (-1, count)), strict=False))
            elif name in defaults:
                columns[name] = np.ravel(array).astype(float)
            else:
                columns["cells"] = grid.cell_of[np.ravel(array) * count + np.arange(count)]
        periods[period] = dict(columns)
    return periods


def _check_multiplier(source: PackageSource, auxiliary: list[str]) -> None:
    """flopy loses a period's auxiliary arrays unless they are all given, and in their order."""
    if source.get("auxmultname") and len(auxiliary) > 1:
        named = [words[0].lower() for words in lines_of(source.path)]
        for is_array, run in groupby(filter({*auxiliary, "end"}.__contains__, named), "end".__ne__):
            if is_array and list(run) != auxiliary:
                raise InputError(
                    f"A period gives only some of the arrays {', '.join(auxiliary).upper()}, or "
                    "another order, which oed cannot read. Give them all, in a copy of the model."
                )


def _entries(source: PackageSource, kind: str, columns: dict[str, Any]) -> Entries:
    cells, grid = columns["cells"], source.grid

    def auxiliary(option: str, default: float) -> Vector:
        return np.broadcast_to(columns.get(str(source.get(option)).lower(), default), len(cells))

    values = {
        ours: np.broadcast_to(columns[name], len(cells)) for name, ours in _COLUMNS[kind].items()
    }
    scaled = next(iter(values))
    values[scaled] = values[scaled] * auxiliary("auxmultname", 1.0)
    if kind == "wel":
        ramp, is_length = source.get("auto_flow_reduce"), source.get("flow_reduction_length")
        if ramp is not None:
            ramp = _DEFAULT_RAMP if ramp <= 0 else ramp if is_length else min(ramp, 1.0)
        values["ramp"] = (ramp or 0.0) * (
            np.ones(len(cells)) if is_length else grid.thickness[cells]
        )
    elif kind == "drn":
        values["depth"] = auxiliary("auxdepthname", 0.0)
    elif kind == "evt":
        values |= _curve(values.pop("depth"), columns)
    return Entries(cells, values, columns.get("names"))


def _curve(depth: Vector, columns: dict[str, Any]) -> dict[str, Matrix]:
    """Return the corners of the curve of evapotranspiration against depth."""
    ones = np.ones(len(depth))
    inner = [name for name in columns if name[:4] in ("pxdp", "petm") and name != "petm0"]
    depths, shares = (
        [columns[name] for name in inner if name[:4] == own] for own in ("pxdp", "petm")
    )
    if "petm0" in columns and not inner:  # One segment starts from the full rate all the same.
        depths, shares = [0 * ones], [ones]
    return {
        "depths": depth[:, None] * np.column_stack([0 * ones, *depths, ones]),
        "shares": np.column_stack([columns.get("petm0", ones), *shares, 0 * ones]),
    }
