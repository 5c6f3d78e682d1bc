"""Packages that oed does not solve, as boundaries at the stages and rates that MODFLOW computed."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from oed.core.arrays import Indices, Vector
from oed.files.modflow.computed_output import BudgetRecord, ComputedOutput, OutputSource, StepKey
from oed.models.groundwater.modflow.cell_grid import CellGrid
from oed.models.groundwater.modflow.description import Entries, ModflowInput, Package, StepTimes

_RECHARGE = "uzf-gwrch"
# A smaller difference of levels is mostly the solver's error, and gives no conductance.
_LEAST_DROP = 1e-7
# No head is this high, so a river with its bottom here gives a constant flow.
_ABOVE_ALL = 2.0**20


@dataclass(frozen=True, eq=False)
class UnsolvedPackage:
    """An advanced package, and `what` in it keeps it from being solved.

    Attributes:
        floors: For each connection to a cell, the level under which the head has no effect.
        names: The boundname of each reach, lake or well.
    """

    kind: str
    name: str
    path: Path
    what: str = ""
    floors: Vector | None = None
    names: Sequence[str] | None = None


def with_computed_flows(
    model: ModflowInput,
    unsolved: Sequence[UnsolvedPackage],
    feeds: Collection[tuple[int, str, str]],
    source: OutputSource,
) -> tuple[ModflowInput, Sequence[Path]]:
    """Return the model with what MODFLOW computed for these packages, and the files that say it.

    Args:
        feeds: The time step, the provider and the receiver of each mover that gives what MODFLOW
            computed to a package that is solved.
    """
    keys = step_keys(model.times)

    def has_rates(output: ComputedOutput) -> bool:
        records = [output.records.get(key, ()) for key in keys]
        gives = all(_flows(own, one.name) for own in records for one in unsolved)
        return gives and all(_moved(records[step], [one], other) for step, one, other in feeds)

    def has_levels(output: ComputedOutput) -> bool:
        levels = [output.levels.get(one.path, {}) for one in unsolved if one.kind != "uzf"]
        wanted = [*levels, output.heads] if levels else []
        return has_rates(output) and all(key in saved for saved in wanted for key in keys)

    what = " and ".join(dict.fromkeys(one.kind.upper() for one in unsolved)) or "MVR"
    output = source.find(what, has_levels, has_rates)
    records, with_levels = [output.records.get(key, ()) for key in keys], has_levels(output)
    packages, remarks = [*model.packages], [*model.remarks]
    for one in unsolved:
        if one.kind == "uzf":
            packages += _unsaturated_zone(one.name, records, model.grid)
        else:
            steps = [_exchange(one, output, key, model.grid, with_levels) for key in keys]
            packages.append(Package("riv", one.name, steps, stands_for=one.kind))
        remarks.append(_remark(one, output.origin, with_levels))
    providers = sorted({provider for _, provider, _ in feeds})
    if providers:
        remarks.append(
            f"What movers take from {', '.join(map(repr, providers))} is fixed at the rates of "
            f"{output.origin}."
        )
    model = replace(
        model,
        packages=packages,
        streams=[_fed(stream, providers, records) for stream in model.streams],
        lakes=[_fed(lakes, providers, records) for lakes in model.lakes],
        remarks=remarks,
    )
    return model, output.files


def adapted_times(planned: StepTimes, source: OutputSource) -> tuple[StepTimes, ComputedOutput]:
    """Return the time steps that ATS chose, which depend on how MODFLOW's solver fared."""
    last = planned.ends[planned.period_ends]

    def has_every_step(output: ComputedOutput) -> bool:
        ends = output.ends
        final = {period: ends[period, step] for period, step in sorted(ends)}
        is_whole = len(final) == len(last) and np.allclose(list(final.values()), last, 1e-6)
        return is_whole and all(step == 1 or (period, step - 1) in ends for period, step in ends)

    output = source.find("ATS", has_every_step)
    keys = sorted(output.ends)
    period = np.array([period - 1 for period, _ in keys])
    steady = planned.steady[planned.period_ends][period]
    times = StepTimes(np.array([output.ends[key] for key in keys]), period, steady)
    times.ends[times.period_ends] = last[: period[-1] + 1]
    return times, output


def given_rates(cells: Indices, rates: Vector) -> Entries:
    """Return entries of a river that give these inflows, whatever the heads."""
    bottom = np.full(len(cells), _ABOVE_ALL)
    values = {"conductance": np.abs(rates), "stage": bottom + np.sign(rates), "bottom": bottom}
    return Entries(cells, values)


def step_keys(times: StepTimes) -> list[StepKey]:
    """Return each time step as MODFLOW's output numbers it."""
    within = np.arange(len(times)) - np.searchsorted(times.period, times.period)
    return list(zip((times.period + 1).tolist(), (within + 1).tolist(), strict=True))


def _flows(records: Sequence[BudgetRecord], name: str) -> list[BudgetRecord]:
    """Return the records of a package's exchange with the aquifer."""
    return [one for one in records if one.package == name and not one.kind.startswith("mover-")]


def _moved(records: Sequence[BudgetRecord], providers: Collection[str], name: str) -> list[Any]:
    """Return the rows of what movers bring to a package."""
    movers = [one for one in records if one.kind.startswith("mover-")]
    return [one.rows for one in movers if one.provider in providers and one.package == name]


def _remark(package: UnsolvedPackage, origin: str, with_levels: bool) -> str:
    if package.kind == "uzf":
        return (
            f"The unsaturated zone (UZF) is not solved: its recharge and losses are those of "
            f"{origin}. They do not follow the heads, and [unknowns.recharge] and "
            "[unknowns.evapotranspiration] multiply them."
        )
    opening = f"The {package.kind.upper()} package '{package.name}' is not solved, as it has"
    if with_levels:
        return (
            f"{opening} {package.what}. It is a boundary at the stages of {origin}: its flows "
            "follow the heads, but its stages do not."
        )
    return (
        f"{opening} {package.what}. Its flows are fixed at those of {origin}, so heads near it "
        "seem more sensitive than they are. Save its stages and the heads at every time step, or "
        "put mf6 on the PATH."
    )


def _exchange(
    package: UnsolvedPackage, output: ComputedOutput, key: StepKey, grid: CellGrid, leveled: bool
) -> Entries:
    """Return a river at MODFLOW's stages, with the conductances that give MODFLOW's flows."""
    [rows] = [one.rows for one in _flows(output.records[key], package.name) if len(one.kind) == 3]
    place, feature, rates = rows["node"] - 1, rows["node2"] - 1, rows["q"]
    given = given_rates(np.where(place >= 0, grid.cell_of[place], -1), rates)
    names = package.names and [package.names[one] for one in feature]
    if not leveled:
        return replace(given, names=names)
    floors = np.full(len(rows), -_ABOVE_ALL)
    if package.floors is not None and package.kind == "sfr":
        floors = package.floors[feature]
    elif package.floors is not None and len(package.floors) == len(rows):
        floors = package.floors
    stage, head = output.levels[package.path][key][feature], output.heads[key][place]
    drop = stage - np.maximum(head, floors)
    follows = (np.abs(drop) > _LEAST_DROP) & (np.abs(drop) < _ABOVE_ALL) & (rates * drop > 0)
    own = {"conductance": rates / np.where(follows, drop, 1.0), "stage": stage, "bottom": floors}
    values = {name: np.where(follows, own[name], given.values[name]) for name in own}
    return Entries(given.cells, values, names)


def _unsaturated_zone(
    name: str, records: Sequence[Sequence[BudgetRecord]], grid: CellGrid
) -> list[Package]:
    rates = np.zeros((2, len(records), len(grid)))
    for step, own in enumerate(records):
        for kind, _, _, rows in _flows(own, name):
            np.add.at(
                rates[int(kind != _RECHARGE), step], grid.cell_of[rows["node"] - 1], rows["q"]
            )
    return areal_flows(name, rates[0], rates[1], grid)


def areal_flows(name: str, gains: Any, losses: Any, grid: CellGrid) -> list[Package]:
    """Return a package of recharge, and one of any losses, from inflows by step and cell."""
    gaining, losing = (np.flatnonzero(part.any(axis=0)) for part in (gains, losses))
    level = {"surface": np.zeros(len(losing)), "depths": np.zeros((len(losing), 1))}
    level["shares"] = np.ones((len(losing), 1))
    recharge = [Entries(gaining, {"rate": step[gaining]}) for step in gains / grid.area]
    lost = [Entries(losing, {"rate": -step[losing], **level}) for step in losses / grid.area]
    packages = [Package("rch", name, recharge), Package("evt", f"{name}-losses", lost)]
    return packages[: 1 + bool(len(losing))]


def _fed(
    receiver: Any, providers: Collection[str], records: Sequence[Sequence[BudgetRecord]]
) -> Any:
    """Return streams or lakes with what movers bring them from those providers."""
    steps = []
    for entries, own in zip(receiver.steps, records, strict=True):
        inflow = entries.values["inflow"].copy()
        for rows in _moved(own, providers, receiver.name):
            np.add.at(inflow, rows["node2"] - 1, np.abs(rows["q"]))
        is_same = np.array_equal(inflow, entries.values["inflow"])
        steps.append(
            entries if is_same else replace(entries, values={**entries.values, "inflow": inflow})
        )
    return replace(receiver, steps=steps)
