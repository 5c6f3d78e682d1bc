"""Advanced packages of MODFLOW-2005 and MODFLOW-NWT, as the flows in the model's saved budget."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError
from oed.files.modflow.computed_flows import areal_flows, given_rates, step_keys
from oed.files.modflow.computed_output import StepKey
from oed.files.modflow.loaded import through_flopy
from oed.files.modflow.name_files import lines_of, located
from oed.files.modflow.saved_output import find_saved
from oed.models.groundwater.modflow.description import ModflowInput, Package

ADVANCED = ("lak", "uzf", "str", "mnw1", "mnw2")
"""The packages that are never solved."""

# Each package's records in the budget. It always writes the first, and the others if they apply.
_RECORDS = {
    "sfr": ("stream leakage",),
    "str": ("stream leakage",),
    "lak": ("lake seepage",),
    "mnw1": ("mnw",),
    "mnw2": ("mnw2",),
    "uzf": ("uzf recharge", "gw et", "surface leakage"),
    "rch": ("recharge",),
    "evt": ("et",),
}
_KINDS = {"str": "sfr", "mnw1": "maw", "mnw2": "maw"}


def dependent_packages(listed: Collection[str]) -> dict[str, str]:
    """Return the packages that a name file's advanced ones keep from being solved, and why."""
    reasons = {kind: "" for kind in listed if kind in ADVANCED}
    for kind in ("uzf", "lak"):
        if kind in listed and "sfr" in listed:
            reasons["sfr"] = f"water from {kind.upper()}"
    if "lak" in listed:
        reasons |= {kind: "cells that lakes cover" for kind in ("rch", "evt") if kind in listed}
    return reasons


def with_saved_flows(
    model: ModflowInput, unsolved: Mapping[str, str], path: Path
) -> tuple[ModflowInput, list[Path]]:
    """Return the model with the saved flows of some packages, and the files that hold those.

    Args:
        unsolved: For each such package, what in it is not solved, unless that is all of it.
        path: The name file.
    """
    grid, keys = model.grid, step_keys(model.times)
    titles = [
        f"{kind.upper()} (which has {why})" if why else kind.upper()
        for kind, why in unsolved.items()
    ]
    saved, files = _read(path, model, {text for kind in unsolved for text in _RECORDS[kind]})
    packages, is_sparse = [*model.packages], False
    for kind, title in zip(unsolved, titles, strict=True):
        first, *others = (saved.get(text, {}) for text in _RECORDS[kind])
        if missing := {period for period, _ in keys} - {period for period, _ in first}:
            raise InputError(
                f"oed does not solve {title}, so it needs the flows that MODFLOW computed. No "
                f"saved budget holds {_RECORDS[kind][0].upper()} in stress period {min(missing)}. "
                "Give the package a unit for cell-by-cell flows, and run it with SAVE BUDGET.",
                file=path,
            )
        is_sparse |= any(key not in first for key in keys)
        rates = _by_step(first, keys)
        if kind in ("uzf", "rch", "evt"):
            losses = sum((_by_step(own, keys) for own in others if own), np.zeros_like(rates))
            gains, losses = (losses, rates) if kind == "evt" else (rates, losses)
            areal = areal_flows(kind, gains, losses, grid)
            packages += [replace(areal[-1], name=kind)] if kind == "evt" else areal
        else:
            cells = np.flatnonzero(rates.any(axis=0))
            steps = [given_rates(cells, own[cells]) for own in rates]
            packages.append(Package("riv", kind, steps, stands_for=_KINDS.get(kind, kind)))
    holding = ("chd", "ghb", "riv", "drn", "evt")
    is_held = model.streams or any(one.kind in holding for one in model.packages)
    if model.times.steady.any() and not is_held:
        raise InputError(
            f"oed does not solve {', '.join(titles)}, and no other boundary sets the level of the "
            "steady heads. Convert the model to MODFLOW 6, as mf5to6 does.",
            file=path,
        )
    remark = (
        f"These are not solved: {', '.join(titles)}. Their flows are fixed at those in "
        f"{', '.join(file.name for file in files)}, so heads near them seem more sensitive than "
        "they are."
    ) + " A time step without a saved budget takes that of a later one in its period." * is_sparse
    return replace(model, packages=packages, remarks=[*model.remarks, remark]), files


def _by_step(saved: Mapping[StepKey, Vector], keys: list[StepKey]) -> Matrix:
    """Return a row for each step: its own, or the next in its period, or else the last there."""
    rows = []
    for period, step in keys:
        own = sorted(key for key in saved if key[0] == period)
        rows.append(saved[next((key for key in own if key[1] >= step), own[-1])])
    return np.array(rows)


def _read(
    path: Path, model: ModflowInput, wanted: Collection[str]
) -> tuple[dict[str, dict[StepKey, Vector]], list[Path]]:
    """Return each wanted record's inflows to the cells, by step, from whichever file holds it."""
    saved: dict[str, dict[StepKey, Vector]] = {}
    binary = [words[2] for words in lines_of(path) if words[0].lower() == "data(binary)"]
    found = (find_saved(located(path.parent, name), path.parent) for name in binary)
    files, size = [], int(np.prod(model.grid.shape))
    for file in filter(None, found):
        budget = None
        with suppress(InputError), through_flopy(file) as flopy:  # It may hold heads.
            budget = flopy.utils.CellBudgetFile(file)
        if budget is None:
            continue
        with through_flopy(file), budget:
            for index, head in enumerate(budget.recordarray):
                if (text := " ".join(head["text"].decode().lower().split())) in wanted:
                    flows = np.ravel(np.ma.filled(budget.get_record(index, full3D=True), 0.0))
                    on_cells = np.pad(flows, (0, size - len(flows)))[model.grid.numbers]
                    key = int(head["kper"]), int(head["kstp"])
                    saved.setdefault(text, {})[key] = on_cells.astype(float)
                    files.append(file)
    return saved, list(dict.fromkeys(files))
