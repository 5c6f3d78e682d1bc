"""A MODFLOW-2005 or MODFLOW-NWT model, with the package LPF, UPW or BCF."""

import re
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from oed.core.arrays import Indices, Matrix, Vector
from oed.core.errors import InputError
from oed.files.modflow import discretization
from oed.files.modflow.discretization import GridOrigin
from oed.files.modflow.loaded import LoadedModel, in_file, through_flopy
from oed.files.modflow.mf2005_budget import ADVANCED, dependent_packages, with_saved_flows
from oed.files.modflow.mf2005_streams import read_segments
from oed.files.modflow.name_files import (
    UnhandledError,
    external_files,
    lines_of,
    located,
    named_file,
    unhandled,
)
from oed.files.modflow.tidy_copy import TidyCopy, read_text, tidy_copy
from oed.files.modflow.time_series import number
from oed.models.groundwater.modflow.cell_grid import CellGrid
from oed.models.groundwater.modflow.description import (
    Entries,
    FlowProperties,
    Mean,
    ModflowInput,
    Package,
    Rewetting,
    StepTimes,
    StorageProperties,
)

_SOLVED = ("dis", "bas6", "lpf", "upw", "bcf6", "nwt", "mult", "zone", "pval")
_BOUNDARIES = ("chd", "wel", "riv", "drn", "ghb", "rch", "evt", "hfb6", "sfr")
_SOLVERS = ("pcg", "pcgn", "sip", "sor", "de4", "gmg")
_OUTPUT = ("list", "global", "oc", "gage", "hyd", "lmt6", "lmt7", "mnwi")
_OBSERVATIONS = ("hob", "rvob", "drob", "gbob", "chob")
_LISTS = {
    "wel": {"flux": "rate"},
    "ghb": {"cond": "conductance", "bhead": "stage"},
    "riv": {"cond": "conductance", "stage": "stage", "rbot": "bottom"},
    "drn": {"cond": "conductance", "elev": "stage"},
}
_MEANS: tuple[Mean, ...] = ("harmonic", "logarithmic", "amt-lmk")
_TIME_UNITS = ("", "seconds", "minutes", "hours", "days", "years")
_LENGTH_UNITS = ("", "feet", "meters", "centimeters")
_DEFAULT_RAMP = 0.1
_EXTERNAL = re.compile(r"(?im)^[ \t]*external[ \t,]+-?(\d+)")


def read_name_file(path: Path) -> LoadedModel:
    """Read the model whose name file this is."""
    paths, files, unsolved = _survey(path)
    with tidy_copy(path.parent, is_free=False) as copy, through_flopy(path) as flopy:
        model = flopy.modflow.Modflow.load(
            _copy_flow_model(copy, path, paths),
            version="mfnwt" if "upw" in paths else "mf2005",
            model_ws=str(copy.folder),
            load_only=[kind.upper() for kind in paths if kind not in ("mult", "zone", "pval")],
            check=False,
            forgive=False,
        )
        dis, place = model.dis, model.modelgrid
        placement = GridOrigin(place.xoffset or 0.0, place.yoffset or 0.0, place.angrot or 0.0)
        with in_file(paths["dis"]):
            grid, beds = _grid(dis, model.bas6.ibound.array, placement)
        periods = (one.array.astype(float) for one in (dis.perlen, dis.nstp, dis.tsmult))
        lengths, counts, growths = periods
        times = discretization.step_times(lengths, counts.astype(int), growths, dis.steady.array)
        initial = _on_cells(grid, model.bas6.strt)
        with in_file(own := paths.get("upw") or paths.get("lpf") or paths["bcf6"]):
            if "bcf6" in paths:
                flow, storage = _block_centred(model.bcf6, grid, times, own)
            else:
                flow, storage = _properties(model, grid, times, initial, beds)
        packages = [
            _fixed_heads(model, grid, times, initial),
            *_packages(model, grid, times, paths),
        ]
        streams, transfers = [], None
        if "sfr" in paths:
            try:
                with in_file(paths["sfr"]):
                    stream, transfers = read_segments(model.sfr, grid, times, paths["sfr"])
                streams.append(stream)
            except UnhandledError as error:
                unsolved["sfr"] = error.what
        described = ModflowInput(
            grid,
            times,
            flow,
            storage,
            initial,
            [package for package in packages if any(len(one.cells) for one in package.steps)],
            streams,
            transfers=transfers,
            length_unit=_LENGTH_UNITS[dis.lenuni],
            time_unit=_TIME_UNITS[dis.itmuni],
        )
        crs = place.crs.to_wkt() if place.crs else None
    if unsolved:
        described, budgets = with_saved_flows(described, unsolved, path)
        files += budgets
    version = "MODFLOW-NWT" if "upw" in paths else "MODFLOW-2005"
    return LoadedModel(described, version, files, placement, _heads_file(path), None, crs)


def _survey(path: Path) -> tuple[dict[str, Path], list[Path], dict[str, str]]:
    """Refuse what cannot be handled.

    Return the file of each package to solve, all the input files, and the packages whose flows
    must be those that MODFLOW computed.
    """
    paths, files, data = {}, [path], {}
    for words in lines_of(path):
        kind = words[0].lower()
        if len(words) < 3 or not words[1].lstrip("-").isdigit():
            raise InputError(
                f"'{' '.join(words)[:60]}' is no line of a MODFLOW name file. Give mfsim.nam, or "
                "the name file of a MODFLOW-2005 or MODFLOW-NWT model.",
                file=path,
            )
        if kind in (*_SOLVED, *_BOUNDARIES, *ADVANCED):
            paths[kind] = named_file(path.parent, words[2], path)
            files += [paths[kind], *external_files(paths[kind], path.parent)]
            if kind in (*_LISTS, "chd", "hfb6"):
                _check_list(kind, paths[kind], path.parent)
        elif kind.startswith("data"):
            data[abs(int(words[1]))] = words
        elif kind not in (*_SOLVERS, *_OUTPUT, *_OBSERVATIONS):
            raise unhandled(f"the package {words[0].upper()}", path)
    read = {int(unit) for own in paths.values() for unit in _EXTERNAL.findall(read_text(own))}
    for unit, (kind, _, name, *status) in data.items():
        is_there = kind.lower() == "data" and not status and located(path.parent, name).is_file()
        if is_there or unit in read or [word.lower() for word in status[:1]] == ["old"]:
            files.append(named_file(path.parent, name, path))
    if not ({"dis", "bas6"} <= paths.keys() and paths.keys() & {"lpf", "upw", "bcf6"}):
        raise InputError("it must list DIS, BAS6, and LPF, UPW or BCF6. Check the file.", file=path)
    unsolved = dependent_packages(paths)
    if "sfr" in paths and (option := _stream_option(paths["sfr"])):
        unsolved.setdefault("sfr", option)
    return {kind: own for kind, own in paths.items() if kind not in unsolved}, files, unsolved


def _copy_flow_model(copy: TidyCopy, path: Path, solved: dict[str, Path]) -> str:
    """Return the copy's name file. It keeps the opening comments, which may place the grid."""
    lines = [[line] for line in read_text(path).splitlines() if line.startswith("#")]
    for kind, unit, name, *_ in lines_of(path):
        own = located(path.parent, name)
        if kind.lower() in solved:
            lines.append([kind, unit, copy.add(own)])
        elif kind.lower().startswith("data") and own.is_file():
            lines.append([kind, unit, copy.link(own)])
    return copy.write(path, lines)


def _check_list(kind: str, path: Path, folder: Path) -> None:
    """flopy reads no table of rates, and passes over a scale factor in the list of a parameter."""
    opening = [[word.lower() for word in words] for words in islice(lines_of(path), 6)]
    if any("tabfiles" in words for words in opening):
        raise unhandled("the option TABFILES", path)
    counts = [words[1] for words in opening if words[0] == "parameter"]
    if any(int(count) for count in ([opening[0][0]] if kind == "hfb6" else counts)):
        for words in (
            line for own in (path, *external_files(path, folder)) for line in lines_of(own)
        ):
            if words[0].lower() == "external" or (
                words[0].lower() == "sfac" and number(words[1]) != 1
            ):
                raise unhandled(f"{words[0].upper()} in a package that has parameters", path)


def _stream_option(path: Path) -> str | None:
    """Return an option that is not solved, if any. They stand before the first line of numbers."""
    opening = takewhile(lambda words: words[0][0].isalpha(), lines_of(path))
    known = ("options", "end", "reachinput")
    others = [word for words in opening for word in words if word.lower() not in known]
    return f"the option {others[0].upper()}" if others else None


def _heads_file(path: Path) -> Path | None:
    listed = list(lines_of(path))
    for control in (located(path.parent, one[2]) for one in listed if one[0].lower() == "oc"):
        for words in lines_of(control) if control.is_file() else ():
            if " ".join(words[:3]).lower() == "head save unit":
                names = [line[2] for line in listed if line[1] == words[3]]
                return located(path.parent, names[0]) if names else None
    return None


def _on_cells(grid: CellGrid, array: Any) -> Vector:
    return np.ravel(array.array)[grid.numbers].astype(float)


def _grid(dis: Any, ibound: Indices, placement: GridOrigin) -> tuple[CellGrid, Vector]:
    """Return the grid, and the thickness of any confining bed under each cell."""
    levels = np.concatenate([dis.top.array[None], dis.botm.array]).astype(float)
    has_bed = dis.laycbd.array != 0
    has_bed[-1] = False
    top = np.arange(dis.nlay) + np.cumsum(has_bed) - has_bed
    plan = discretization.rectangles(dis.delr.array.astype(float), dis.delc.array.astype(float))
    grid = discretization.layered_grid(
        plan, levels[top], levels[top + 1], np.abs(ibound), placement
    )
    return grid, np.ravel(levels[top + 1] - levels[top + 1 + has_bed])[grid.numbers]


def _properties(
    model: Any, grid: CellGrid, times: StepTimes, initial: Vector, beds: Vector
) -> tuple[FlowProperties, StorageProperties | None]:
    is_nwt = model.get_package("UPW") is not None
    own = model.get_package("UPW" if is_nwt else "LPF")
    options, layer = "" if is_nwt else str(own.options).lower(), grid.layer - 1
    k, vertical, kinds = _on_cells(grid, own.hk), _on_cells(grid, own.vka), own.laytyp.array[layer]
    ratio = np.where(own.chani.array[layer] > 0, own.chani.array[layer], _on_cells(grid, own.hani))
    is_ratio = own.layvka.array[layer] != 0
    from_start = (kinds < 0) & ("thickstrt" in options)
    convertible = kinds > 0 if is_nwt else (kinds != 0) & ~from_start
    rewetting, bed_k = None, np.ones(len(grid))
    if not is_nwt and own.laywet.array.any():
        threshold = _on_cells(grid, own.wetdry) * (own.laywet.array[layer] != 0)
        rewetting = Rewetting(threshold, own.wetfct, max(own.iwetit, 1), own.ihdwet != 0)
    if beds.any():
        bed_k = np.maximum(_on_cells(grid, own.vkcb), 1e-30)
    flow = FlowProperties(
        k,
        k * ratio,
        np.where(is_ratio, k / np.where(vertical > 0, vertical, np.inf), vertical),
        np.zeros(len(grid)),
        convertible,
        np.where(from_start, (initial - grid.bottom) / grid.thickness, 1.0),
        [_MEANS[kind] for kind in own.layavg.array],
        "nwt" if is_nwt else "standard",
        float(model.nwt.thickfact) if is_nwt else 0.0,
        variable_cv=not (is_nwt or "constantcv" in options),
        dewatered=not any(word in options for word in ("constantcv", "nocvcorrection", "novfc")),
        perched=not (is_nwt or "novfc" in options),
        bed_resistance=beds / bed_k,
        rewetting=rewetting,
    )
    if times.steady.all():
        return flow, None
    storativity = _on_cells(grid, own.ss) * (
        1.0 if "storagecoefficient" in options else grid.thickness
    )
    drainable = _on_cells(grid, own.sy) if convertible.any() else 0 * k
    return flow, StorageProperties(
        storativity, drainable, convertible, "nwt" if is_nwt else "confined"
    )


def _block_centred(
    bcf: Any, grid: CellGrid, times: StepTimes, path: Path
) -> tuple[FlowProperties, StorageProperties | None]:
    """BCF gives a confined layer's transmissivity, and the leakance between layers."""
    layer, means = grid.layer - 1, bcf.intercellt.array
    kinds = bcf.laycon.array[layer]
    if (kinds == 2).any():
        raise unhandled("a layer whose LAYCON is 2", path)
    if (means == 1).any():
        raise unhandled("the arithmetic mean of transmissivities", path)
    convertible, ones = kinds != 0, np.ones(len(grid))
    k = np.where(convertible, _on_cells(grid, bcf.hy), _on_cells(grid, bcf.tran) / grid.thickness)
    leakance, rewetting = np.zeros(grid.shape), None
    if len(leakance) > 1:
        leakance[:-1] = bcf.vcont.array
    if bcf.iwdflg:
        threshold = _on_cells(grid, bcf.wetdry) * convertible
        rewetting = Rewetting(threshold, bcf.wetfct, max(bcf.iwetit, 1), bcf.ihdwet != 0)
    flow = FlowProperties(
        k,
        k * bcf.trpy.array[layer],
        ones,
        0 * ones,
        convertible,
        ones,
        [_MEANS[max(mean - 1, 0)] for mean in means],
        perched=True,
        bed_resistance=0 * ones,
        rewetting=rewetting,
        leakance=np.ravel(leakance)[grid.numbers],
        topless=kinds == 1,
    )
    if times.steady.all():
        return flow, None
    first, second = _on_cells(grid, bcf.sf1), _on_cells(grid, bcf.sf2)
    return flow, StorageProperties(first, second, kinds == 3, "confined")


def _cells(grid: CellGrid, layer: Any, row: Any, column: Any) -> Indices:
    return grid.cell_of[np.ravel_multi_index((layer, row, column), grid.shape)]


def _lists(package: Any, times: StepTimes) -> list[Any]:
    """Return each period's rows. flopy keeps a number for a period that has none."""
    periods = [
        package.stress_period_data.data.get(period) for period in range(times.period[-1] + 1)
    ]
    empty = np.recarray(0, dtype=package.stress_period_data.dtype)
    return [rows if isinstance(rows, np.ndarray) else empty for rows in periods]


def _fixed_heads(model: Any, grid: CellGrid, times: StepTimes, initial: Vector) -> Package:
    """A cell that is once fixed stays so, and CHD's heads change linearly through a period."""
    heads = np.where(_on_cells(grid, model.bas6.ibound) < 0, initial, np.nan)
    lists = _lists(model.chd, times) if model.get_package("CHD") else None
    bounds, steps = np.r_[0.0, times.ends[times.period_ends]], []  # type: ignore[var-annotated]
    for end, period in zip(times.ends, times.period, strict=True):
        before = heads.copy()
        if lists is not None:
            rows, length = lists[period], bounds[period + 1] - bounds[period]
            cells = _cells(grid, rows["k"], rows["i"], rows["j"])
            share = (end - bounds[period]) / length if length else 1.0
            given = rows["shead"] + share * (rows["ehead"].astype(float) - rows["shead"])
            heads[cells[cells >= 0]] = 0.0
            np.add.at(heads, cells[cells >= 0], given[cells >= 0])
        held = np.flatnonzero(~np.isnan(heads))
        is_same = bool(steps) and np.array_equal(heads, before, equal_nan=True)
        steps.append(steps[-1] if is_same else Entries(held, {"head": heads[held]}))
    return Package("chd", "chd", steps)


def _packages(
    model: Any, grid: CellGrid, times: StepTimes, paths: dict[str, Path]
) -> list[Package]:
    packages = []
    for kind in (kind for kind in (*_LISTS, "rch", "evt", "hfb6") if kind in paths):
        package, sinks = model.get_package(kind.upper()), False
        with in_file(paths[kind]):
            if kind in _LISTS:
                ramp = _ramp(paths[kind]) if kind == "wel" and "upw" in paths else 0.0
                periods = [_listed(kind, rows, grid, ramp) for rows in _lists(package, times)]
            elif kind == "hfb6":
                periods = [_barriers(package.hfb_data, grid)] * model.nper
            else:
                sinks = (package.nrchop if kind == "rch" else package.nevtop) == 3
                periods = [_areal(kind, package, grid, period) for period in range(model.nper)]
        packages.append(Package(kind[:3], kind[:3], [periods[one] for one in times.period], sinks))
    return packages


def _listed(kind: str, rows: Any, grid: CellGrid, ramp: float) -> Entries:
    cells = _cells(grid, rows["k"], rows["i"], rows["j"])
    values = {ours: rows[name].astype(float) for name, ours in _LISTS[kind].items()}
    extra = {"wel": {"ramp": ramp * grid.thickness[cells]}, "drn": {"depth": np.zeros(len(cells))}}
    return Entries(cells, values | extra.get(kind, {}))


def _ramp(path: Path) -> float:
    """Return MODFLOW-NWT's PHIRAMP, which it takes only from the start of a line."""
    for words, _ in zip(lines_of(path), range(6), strict=False):
        if words[0].lower() in ("specify", "phiramp"):
            return max(number(words[1]), 1e-5)
    return _DEFAULT_RAMP


def _barriers(rows: Any, grid: CellGrid) -> Entries:
    sides = [_cells(grid, rows["k"], rows[f"irow{n}"], rows[f"icol{n}"]) for n in (1, 2)]
    return Entries(np.column_stack(sides), {"characteristic": rows["hydchr"].astype(float)})


def _areal(kind: str, package: Any, grid: CellGrid, period: int) -> Entries:
    """Recharge or evapotranspiration: in layer 1, in given layers, or in the highest active one."""

    def array(data: Any) -> Matrix:
        return np.ravel(data[period].array).astype(float)

    option, layers = (
        (package.nrchop, package.irch) if kind == "rch" else (package.nevtop, package.ievt)
    )
    by_layer = grid.cell_of.reshape(grid.shape[0], -1)
    layer = np.argmax(by_layer >= 0, axis=0) if option == 3 else 0
    if option == 2:
        layer = array(layers).astype(np.intp)
    cells = by_layer[layer, np.arange(by_layer.shape[1])]
    if kind == "rch":
        return Entries(cells, {"rate": array(package.rech)})
    corners = {
        "depths": np.outer(array(package.exdp), [0, 1]),
        "shares": np.tile([1.0, 0.0], (len(cells), 1)),
    }
    return Entries(cells, {"rate": array(package.evtr), "surface": array(package.surf), **corners})
