"""MODFLOW 6's streams, lakes, multi-aquifer wells and movers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError
from oed.files.modflow.computed_flows import UnsolvedPackage
from oed.files.modflow.mf6_lists import PackageSource
from oed.files.modflow.name_files import block, named_file, unhandled
from oed.files.modflow.time_series import Varying, by_step, number
from oed.models.groundwater.modflow.description import (
    Entries,
    FlowProperties,
    LakePackage,
    StreamPackage,
    Transfer,
)

_STATUS = {"inactive": 0.0, "active": 1.0, "simple": 2.0, "constant": 2.0}
_GRAVITY, _WEIR = 9.80665, 0.61
_NO_BED = 3.0e30


def read_streams(source: PackageSource) -> tuple[StreamPackage, list[list[Transfer]]]:
    """Return an SFR package, and its diversions in each time step."""
    if source.get("crosssections") is not None:
        raise unhandled("the block CROSSSECTIONS", source.path)
    reaches = _in_order(source.get("packagedata"))
    cells, names = source.cells(reaches["cellid"]), source.boundnames(reaches)
    length, width, top = (reaches[key].astype(float) for key in ("rlen", "rwid", "rtp"))
    bed, factor = reaches["rbth"].astype(float), source.get("unit_conversion", 1.0)
    factor *= source.get("length_conversion", 1.0) ** (1 / 3) * source.get("time_conversion", 1.0)
    # flopy keeps the sign that marks a downstream reach, also on a zero.
    links = [
        (row[0], -other)
        for row in source.get("connectiondata", np.empty(0)).tolist()
        for other in row[1:]
        if other is not None and not np.isnan(other) and np.signbit(other)
    ]
    diversions = sorted(source.get("diversions", np.empty(0)).tolist())
    zeros = np.zeros(len(cells))
    first = dict.fromkeys(("inflow", "rainfall", "evaporation", "runoff"), zeros)
    first |= {"manning": reaches["man"], "upstream_fraction": reaches["ustrf"], "stage": top}
    first |= {"status": zeros + 1, "bedk": reaches["rhk"], "diversion": np.zeros(len(diversions))}
    places = {(row[0], row[1]): place for place, row in enumerate(diversions)}

    def build(now: dict[str, Any]) -> tuple[Entries, list[Transfer]]:
        depth = np.where(now["status"] == 2, np.maximum(now["stage"] - top, 0), np.nan)
        active = now["status"] > 0
        values = {
            "top": top,
            "bottom": top - bed,
            "conductance": now["bedk"] * width * length / bed * (depth != 0),
            "capacity": factor * width * np.sqrt(reaches["rgrd"].astype(float)) / now["manning"],
            "depth": depth,
            "inflow": now["inflow"],
            "lateral": now["runoff"] + (now["rainfall"] - now["evaporation"]) * width * length,
            "active": active,
            "share": now["upstream_fraction"].copy(),
        }
        values["share"][[row[2] for row in diversions]] = 0.0
        taken = [
            Transfer((source.name, reach), (source.name, into), rule.lower(), value, True)
            for (reach, _, into, rule), value in zip(diversions, now["diversion"], strict=True)
            if active[reach] and active[into]
        ]
        return Entries(cells, values, names), taken

    steps, transfers = zip(
        *by_step(source.times, _settings(source, first, places), build), strict=True
    )
    pairs = np.array(links, dtype=np.intp).reshape(-1, 2)
    return StreamPackage(source.name, pairs, steps), list(transfers)


def read_lakes(source: PackageSource, folder: Path) -> LakePackage:
    """Return a LAK package."""
    lakes, rows, grid = (
        _in_order(source.get("packagedata")),
        source.get("connectiondata"),
        source.grid,
    )
    kinds = np.char.lower(rows["claktype"].astype(str))
    for kind in kinds[~np.isin(kinds, ("vertical", "horizontal"))][:1]:
        raise unhandled(f"{kind.upper()} lake connections", source.path)
    cells, vertical = source.cells(rows["cellid"]), kinds == "vertical"
    top, bottom, is_whole = grid.top[cells], grid.bottom[cells], rows["telev"] == rows["belev"]
    upper = np.where(is_whole, top, np.minimum(rows["telev"], top))
    lower = np.where(is_whole, bottom, np.maximum(rows["belev"], bottom))
    leakance = np.array(
        [_NO_BED if str(one).lower() == "none" else number(one) for one in rows["bedleak"]]
    )
    beds = {
        "lake": rows["ifno"].astype(np.intp),
        "vertical": vertical,
        "top": np.where(vertical, top + source.get("surfdep", 0.0), upper),
        "bottom": np.where(vertical, top, lower),
        "area": np.where(vertical, grid.area[cells], (upper - lower) * rows["connwidth"]),
        "length": np.where(vertical, (top - bottom) / 2, rows["connlen"]),
        "resistance": 1 / np.maximum(leakance, 1 / _NO_BED),
    }
    names = source.boundnames(lakes)
    tables = {
        int(words[0]) - 1: _table(named_file(folder, words[-1], source.path))
        for words in block(source.path, "tables")
    }
    outlets, zeros = source.get("outlets"), np.zeros(len(lakes))
    first = dict.fromkeys(("rainfall", "evaporation", "runoff", "inflow", "withdrawal"), zeros)
    first |= {"status": zeros + 1, "stage": lakes["strt"]}
    if outlets is not None:
        outlets = _in_order(outlets)
        first |= {key: outlets[key] for key in ("invert", "width", "rough", "slope")}
        first["rate"] = np.zeros(len(outlets))
    floors = np.array([beds["bottom"][beds["lake"] == lake].min() for lake in range(len(lakes))])

    def build(now: dict[str, Any]) -> tuple[Entries, Entries]:
        if not now["status"].all():
            raise unhandled("a lake whose STATUS is INACTIVE", source.path)
        inflow = now["runoff"] + now["inflow"] - now["withdrawal"]
        rain = now["rainfall"] - now["evaporation"]
        levels = _levels(now["status"], now["stage"], inflow, rain, zeros, zeros)
        return levels, _NO_OUTLETS if outlets is None else _outlets(source, outlets, now, floors)

    steps, spills = zip(*by_step(source.times, _settings(source, first), build), strict=True)
    connections = Entries(cells, beds, names and [names[lake] for lake in beds["lake"]])
    return LakePackage(source.name, lakes["strt"].astype(float), connections, tables, steps, spills)


def read_wells(source: PackageSource, flow: FlowProperties) -> LakePackage:
    """Return a MAW package. Each well is a narrow lake, whose beds are its screens."""
    wells, rows, grid = (
        _in_order(source.get("packagedata")),
        source.get("connectiondata"),
        source.grid,
    )
    cells, well = source.cells(rows["cellid"]), rows["ifno"].astype(np.intp)
    equation, radius = np.char.lower(wells["condeqn"].astype(str))[well], wells["radius"][well]
    top, bottom, is_screened = (
        grid.top[cells],
        grid.bottom[cells],
        equation == "mean",
    )
    top = np.where(is_screened, np.minimum(rows["scrn_top"], top), top)
    bottom = np.where(is_screened, np.maximum(rows["scrn_bot"], bottom), bottom)
    has_skin, around = np.isin(equation, ("skin", "cumulative")), 2 * np.pi * (top - bottom)
    outer, skin_k = rows["radius_skin"].astype(float), np.maximum(rows["hk_skin"], 1 / _NO_BED)
    skin = np.log(np.where(has_skin, outer / radius, 1.0))
    thiem = np.log(np.sqrt(grid.area[cells] / (8 * np.pi)) / radius)
    thiem *= np.isin(equation, ("thiem", "cumulative"))
    mean = np.where(equation == "mean", 2 * (outer - radius) / (outer + radius), skin)
    screens = {
        "lake": well,
        "vertical": np.zeros(len(well), dtype=bool),
        "top": top,
        "bottom": bottom,
        "area": np.ones(len(well)),
        "length": (thiem - skin) / around * np.sqrt(flow.k / np.maximum(flow.k22, 1e-300))[cells],
        "resistance": np.where(equation == "specified", 1.0, mean / around) / skin_k,
    }
    bores = np.pi * wells["radius"] ** 2 * (not source.get("no_well_storage"))
    low = grid.bottom.min() - np.ptp(np.r_[grid.top, grid.bottom])
    tables = {n: np.array([[low, 0, bore], [low + 1, bore, bore]]) for n, bore in enumerate(bores)}
    zeros = np.zeros(len(wells))
    first = {"status": zeros + 1, "well_head": wells["strt"], "rate": zeros}
    first["rate_scaling"] = np.zeros((len(wells), 2))

    def build(now: dict[str, Any]) -> Entries:
        return _levels(now["status"], now["well_head"], now["rate"], zeros, *now["rate_scaling"].T)

    steps, names = (
        by_step(source.times, _settings(source, first), build),
        source.boundnames(wells),
    )
    beds = Entries(cells, screens, names and [names[one] for one in well])
    initial, outlets = wells["strt"].astype(float), [_NO_OUTLETS] * len(steps)
    corrected = bool(source.get("flow_correction"))
    return LakePackage(source.name, initial, beds, tables, steps, outlets, "maw", corrected)


def read_movers(
    source: PackageSource, solved: Mapping[str, str]
) -> tuple[list[list[Transfer]], set[tuple[int, str, str]]]:
    """Return the movers of each time step, and the `feeds` of `with_computed_flows`.

    Args:
        solved: The kind of each package that is solved.
    """
    periods: dict[int, dict[str, Any]] = {0: {"movers": [], "feeds": []}}
    for period, rows in source.periods("perioddata").items():
        periods[period] = {"movers": [], "feeds": []}
        for row in () if rows is None else rows:
            provider, receiver = (str(row[key]).lower() for key in ("pname1", "pname2"))
            if solved.get(provider, "maw") != "maw":
                target = (receiver, int(row["id2"])) if receiver in solved else None
                rule = row["mvrtype"].lower(), float(row["value"])
                periods[period]["movers"].append(
                    Transfer((provider, int(row["id1"])), target, *rule)
                )
            elif receiver in solved:
                periods[period]["feeds"].append((provider, receiver))
    steps = by_step(source.times, periods, dict)
    feeds = {(step, one, other) for step, now in enumerate(steps) for one, other in now["feeds"]}
    return [now["movers"] for now in steps], feeds


def unsolved_package(source: PackageSource, what: str) -> UnsolvedPackage:
    """Return what a stand-in must know of an SFR, LAK or MAW package."""
    kind, features = source.package.package_type, _in_order(source.get("packagedata"))
    floors = None
    if kind == "sfr":
        floors = features["rtp"].astype(float) - features["rbth"].astype(float)
    elif kind == "lak":
        rows = source.get("connectiondata")
        rows = rows[np.lexsort((rows["iconn"], rows["ifno"]))]
        cells, kinds = source.cells(rows["cellid"]), np.char.lower(rows["claktype"].astype(str))
        is_side = (kinds == "horizontal") & (rows["telev"] != rows["belev"])
        floors = np.maximum(source.grid.bottom[cells], np.where(is_side, rows["belev"], -np.inf))
        floors = np.where(kinds == "vertical", source.grid.top[cells], floors)
    return UnsolvedPackage(
        kind, source.name, source.path, what, floors, source.boundnames(features)
    )


_NO_OUTLETS = Entries(np.empty(0, dtype=np.intp), {"into": np.empty(0, dtype=np.intp)})


def _settings(
    source: PackageSource,
    first: Mapping[str, Any],
    diversions: Mapping[tuple[int, int], int] | None = None,
) -> dict[int, dict[str, Any]]:
    """Return the values of each setting in each period. One holds until it is set again."""
    current, periods = {key: np.array(values, dtype=object) for key, values in first.items()}, {}
    for period, rows in ({0: None} | source.periods("perioddata")).items():
        for feature, word, *rest in () if rows is None else rows.tolist():
            key, given = word.lower(), _flattened(rest)
            if key == "auxiliary" or (key == "head_limit" and str(given[0]).lower() == "off"):
                continue
            if key not in current:
                raise unhandled(f"the setting {key.upper()}", source.path)
            if key == "diversion" and diversions is not None:
                feature, given = diversions[feature, int(given[0])], given[1:]
            if key == "status":
                given = [_STATUS[given[0].lower()]]
            if not 0 <= feature < len(current[key]):
                raise InputError(
                    f"Period {period + 1} sets {key.upper()} of number {feature + 1}, which the "
                    "package lacks. Correct it."
                )
            current[key][feature] = given[:2] if current[key].ndim == 2 else given[0]
        periods[period] = {key: Varying(values, source.series) for key, values in current.items()}
    return periods


def _flattened(items: Sequence[Any]) -> list[Any]:
    nested = [_flattened(one) if isinstance(one, tuple | list) else [one] for one in items]
    return [item for some in nested for item in some if item is not None]


def _in_order(rows: Any) -> Any:
    return rows[np.argsort(rows[rows.dtype.names[0]])]


def _levels(
    status: Vector, stage: Vector, inflow: Vector, rain: Vector, intake: Vector, ramp: Vector
) -> Entries:
    values = {"stage": np.where(status == 1, np.nan, stage), "active": status > 0, "rain": rain}
    return Entries(
        np.full(len(status), -1), values | {"inflow": inflow, "intake": intake, "ramp": ramp}
    )


def _outlets(source: PackageSource, rows: Any, now: dict[str, Any], floors: Vector) -> Entries:
    kinds, lake = np.char.lower(rows["couttype"].astype(str)), rows["lakein"].astype(np.intp)
    length, time = source.get("length_conversion", 1.0), source.get("time_conversion", 1.0)
    smoothness = np.divide(1, now["rough"], out=np.zeros(len(lake)), where=now["rough"] > 0)
    manning = length ** (1 / 3) * time * smoothness * np.sqrt(np.abs(now["slope"]))
    weir = 2 / 3 * _WEIR * np.sqrt(2 * _GRAVITY * length) * time
    is_given, is_weir = kinds == "specified", kinds == "weir"
    values = {
        "lake": lake,
        "into": rows["lakeout"].astype(np.intp),
        "invert": np.where(is_given, floors[lake], now["invert"]),
        "coefficient": np.where(
            is_given, -now["rate"], now["width"] * np.where(is_weir, weir, manning)
        ),
        "power": np.where(is_given, 0.0, np.where(is_weir, 1.5, 5 / 3)),
    }
    return Entries(np.full(len(lake), -1), values)


def _table(path: Path) -> Matrix:
    return np.array([[number(word) for word in words[:3]] for words in block(path, "table")])
