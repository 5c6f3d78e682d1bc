"""A MODFLOW 6 simulation with one groundwater flow model."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oed.core.arrays import Vector
from oed.core.errors import InputError
from oed.files.modflow import discretization, mf6_advanced
from oed.files.modflow.computed_flows import UnsolvedPackage, adapted_times, with_computed_flows
from oed.files.modflow.computed_output import OutputSource
from oed.files.modflow.discretization import GridOrigin
from oed.files.modflow.loaded import LoadedModel, in_file, through_flopy
from oed.files.modflow.mf6_lists import KINDS, PackageSource, read_package
from oed.files.modflow.name_files import (
    UnhandledError,
    block,
    check_options,
    external_files,
    located,
    named_file,
    output_file,
    unhandled,
)
from oed.files.modflow.tidy_copy import TidyCopy, tidy_copy
from oed.models.groundwater.modflow.cell_grid import CellGrid
from oed.models.groundwater.modflow.description import (
    FlowProperties,
    GhostNodes,
    ModflowInput,
    Rewetting,
    StepTimes,
    StorageProperties,
    Transfer,
)

_PLACING = "length_units xorigin yorigin angrot crs vertical_offset_tolerance"
_HANDLED = {
    **dict.fromkeys(("dis", "disv", "disu"), _PLACING),
    **dict.fromkeys(("chd", "ghb", "riv", "hfb", "mvr"), "auxmultname"),
    "ic": "",
    "npf": "alternative_cell_averaging thickstrt variablecv perched rewet k22overk k33overk xt3d",
    "gnc": "explicit",
    "sto": "storagecoefficient ss_confined_only",
    "wel": "auxmultname auto_flow_reduce flow_reduction_length",
    "drn": "auxmultname auxdepthname dev_cubic_scaling",
    "rch": "auxmultname fixed_cell readasarrays tas6",
    "evt": "auxmultname fixed_cell readasarrays tas6 surf_rate_specified",
    "sfr": "unit_conversion length_conversion time_conversion",
    "lak": "surfdep length_conversion time_conversion",
    "maw": "no_well_storage flow_correction flowing_wells",
}
"""The packages that are solved, each with those of its options that change the flow."""

_ADVANCED = ("sfr", "lak", "maw")
_OUTPUT = ("oc", "obs")
_NEWTON_ROUNDING = 1e-6


def read_simulation(path: Path) -> LoadedModel:
    """Read the simulation whose `mfsim.nam` this is."""
    folder = path.parent
    files = _survey(path)
    with tidy_copy(folder, is_free=True) as copy, through_flopy(path) as flopy:
        _copy_flow_model(copy, *files[:3])
        simulation = flopy.mf6.MFSimulation.load(sim_ws=str(copy.folder), verbosity_level=0)
        packages = [one for one in simulation.get_model().packagelist if one.parent_file is None]
        by_kind = {one.package_type: one for one in packages}
        paths = {one: copy.originals[one.filename] for one in packages}
        dis = next(by_kind[kind] for kind in ("dis", "disv", "disu") if kind in by_kind)
        with in_file(paths[dis]):
            grid, origin = _grid(dis)
        times, output = _times(simulation.tdis, by_kind.get("sto")), OutputSource(files, files[2])
        remarks, computed = [], list[Path]()
        if any(words[0].lower() == "ats6" for words in block(files[1], "options")):
            times, chosen = adapted_times(times, output)
            remarks.append(f"The time steps are those that ATS chose in {chosen.origin}.")
            computed += chosen.files
        sources = {one: PackageSource(one, paths[one], grid, times) for one in packages}
        is_newton = any(words[0].lower() == "newton" for words in block(files[2], "options"))
        initial = _on_cells(sources[by_kind["ic"]], "strt")
        with in_file(paths[by_kind["npf"]]):
            flow = _flow(sources[by_kind["npf"]], initial, is_newton)
        if "gnc" in by_kind:
            with in_file(paths[by_kind["gnc"]]):
                flow = replace(flow, ghosts=_ghosts(sources[by_kind["gnc"]]))
        parts, unsolved, feeds = _boundaries(sources, flow, folder)
        units = (
            str(sources[dis].get("length_units", "")),
            str(simulation.tdis.time_units.get_data()),
        )
        described = ModflowInput(
            grid,
            times,
            flow,
            None if times.steady.all() else _storage(sources[by_kind["sto"]]),
            initial,
            **parts,
            length_unit=units[0].lower(),
            time_unit=units[1].lower(),
            remarks=remarks,
        )
        heads, budget = (output_file(output.control, word, folder) for word in ("head", "budget"))
        options = {key.lower(): " ".join(words) for key, *words in block(paths[dis], "options")}
        start = simulation.tdis.start_date_time.get_data()
    if unsolved or feeds:
        described, more = with_computed_flows(described, unsolved, feeds, output)
        computed += more
    files = list(dict.fromkeys([*files, *computed]))
    return LoadedModel(
        described, "MODFLOW 6", files, origin, heads, budget, options.get("crs"), start
    )


def _survey(path: Path) -> list[Path]:
    """Refuse what cannot be solved, before flopy takes its time. Return the input files."""
    folder = path.parent
    if path.name.lower() != "mfsim.nam":
        raise InputError("give the simulation's mfsim.nam, and not a model's name file.", file=path)
    models = [words for words in block(path, "models") if words[0].lower() == "gwf6"]
    timing = block(path, "timing")
    if not (models and timing):
        raise InputError("it lists no GWF6 model, or no TDIS6 file. Check the file.", file=path)
    if len(models) > 1:
        raise unhandled(f"a simulation of {len(models)} flow models", path)
    files = [path, named_file(folder, timing[0][1], path), named_file(folder, models[0][1], path)]
    check_options(files[1], ("time_units", "start_date_time", "ats6"))
    files += external_files(files[1], folder)
    check_options(files[2], ("newton",))
    listed = [
        (words[0].lower().removesuffix("6"), words[1]) for words in block(files[2], "packages")
    ]
    for needed in (("dis", "disv", "disu"), ("ic",), ("npf",)):
        if not any(kind in needed for kind, _ in listed):
            raise InputError(f"it lists no {needed[0].upper()}6 package. Add one.", file=files[2])
    for kind, name in listed:
        if kind not in (*_HANDLED, *_OUTPUT, "uzf"):
            raise unhandled(f"the package {kind.upper()}", files[2])
        own = named_file(folder, name, files[2])
        if kind in _HANDLED and kind not in _ADVANCED:
            check_options(own, _HANDLED[kind].split())
        if kind not in _OUTPUT:
            files += [own, *external_files(own, folder)]
    return files


def _copy_flow_model(copy: TidyCopy, simulation: Path, timing: Path, names: Path) -> None:
    def enclosed(name: str, *lines: list[str]) -> list[list[str]]:
        return [["BEGIN", name], *lines, ["END", name]]

    packages = [
        [kind, copy.add(located(simulation.parent, file)), *(f"'{one}'" for one in rest[:1])]
        for kind, file, *rest in block(names, "packages")
        if kind.lower().removesuffix("6") not in _OUTPUT
    ]
    model = ["GWF6", copy.write(names, enclosed("packages", *packages)), "flow"]
    steps = enclosed("timing", ["TDIS6", copy.add(timing)])
    solver = ["IMS6", copy.write(Path("unused.ims"), []), "flow"]
    copy.write(
        simulation, [*steps, *enclosed("models", model), *enclosed("solutiongroup 1", solver)]
    )


def _grid(dis: Any) -> tuple[CellGrid, GridOrigin]:
    data = {
        name: one.get_data() for part in dis.blocks.values() for name, one in part.datasets.items()
    }
    placement = GridOrigin(*(data[key] or 0.0 for key in ("xorigin", "yorigin", "angrot")))
    if dis.package_type == "dis":
        plan = discretization.rectangles(dis.delr.array.astype(float), dis.delc.array.astype(float))
    elif data["vertices"] is None:
        raise InputError(
            "the grid has no VERTICES and CELL2D, so no sensor can be placed. Add them."
        )
    else:
        plan = discretization.polygons(data["vertices"], data["cell2d"])
    if dis.package_type == "disu":
        names = ["top", "bot", "area", "idomain", "iac", "ja", "ihc", "cl12", "hwva", "angldegx"]
        arrays = {
            name: None if data[name] is None else np.ravel(getattr(dis, name).array)
            for name in names
        }
        return discretization.unstructured_grid(arrays, plan, placement), placement
    bottoms = dis.botm.array
    domain = np.ones(bottoms.shape, dtype=int) if data["idomain"] is None else dis.idomain.array
    tops = np.concatenate([dis.top.array.reshape(bottoms[:1].shape), bottoms[:-1]])
    return discretization.layered_grid(plan, tops, bottoms, domain, placement), placement


def _times(tdis: Any, sto: Any) -> StepTimes:
    rows = tdis.perioddata.get_data()[: tdis.nper.get_data()]
    steady = np.full(len(rows), sto is None)
    for period in range(len(rows)) if sto is not None else ():
        if sto.steady_state.get_data(period) or sto.transient.get_data(period):
            steady[period:] = bool(sto.steady_state.get_data(period))
    return discretization.step_times(rows["perlen"], rows["nstp"], rows["tsmult"], steady)


def _on_cells(source: PackageSource, name: str, default: Any = None) -> Vector:
    data = source.package.blocks["griddata"].datasets[name]
    if not data.has_data():
        if default is None:
            raise InputError(f"The package '{source.name}' lacks the array {name.upper()}. Add it.")
        return np.broadcast_to(default, len(source.grid))
    return np.ravel(data.array)[source.grid.numbers].astype(float)


def _flow(npf: PackageSource, initial: Vector, is_newton: bool) -> FlowProperties:
    grid, k, kinds = npf.grid, _on_cells(npf, "k"), _on_cells(npf, "icelltype", 0)
    options = {
        words[0].lower(): [one.lower() for one in words[1:]] for words in block(npf.path, "options")
    }
    for name in ("angle2", "angle3"):
        # With XT3D even an ANGLE2 of zero tilts the connections between cells.
        is_tilting = "xt3d" in options and name == "angle2" and npf.get(name) is not None
        if is_tilting or _on_cells(npf, name, 0.0).any():
            raise unhandled(f"a dipping conductivity tensor ({name.upper()})", npf.path)
    others = [
        _on_cells(npf, name, 1.0) * k if f"{name}overk" in options else _on_cells(npf, name, k)
        for name in ("k22", "k33")
    ]
    from_start = (kinds < 0) & ("thickstrt" in options)
    fullness = np.where(from_start, np.clip((initial - grid.bottom) / grid.thickness, 0, 1), 1.0)
    mean: Any = options.get("alternative_cell_averaging", ["harmonic"])[0]
    if "xt3d" in options:
        mean = "amt-hmk" if is_newton else "harmonic"
    rewetting = None
    if "rewet" in options and not is_newton:
        given = dict(zip(options["rewet"][::2], options["rewet"][1::2], strict=False))
        threshold, interval = _on_cells(npf, "wetdry", 0.0), max(int(given["iwetit"]), 1)
        rewetting = Rewetting(
            threshold, float(given["wetfct"]), interval, int(given["ihdwet"]) != 0
        )
    return FlowProperties(
        k,
        others[0],
        others[1],
        np.radians(_on_cells(npf, "angle1", 0.0)),
        (kinds != 0) & ~from_start,
        fullness,
        [mean] * int(grid.layer.max()),
        "newton" if is_newton else "standard",
        _NEWTON_ROUNDING * is_newton,
        variable_cv="variablecv" in options,
        dewatered="dewatered" in options.get("variablecv", ()),
        perched="perched" in options,
        rewetting=rewetting,
        xt3d="xt3d" in options,
    )


def _ghosts(gnc: PackageSource) -> GhostNodes:
    rows = gnc.get("gncdata")
    columns = [name for name in rows.dtype.names if name.startswith("cellid")]
    one, other, *beside = (gnc.cells(rows[name]) for name in columns)
    shares = [rows[name].astype(float) for name in rows.dtype.names if name.startswith("alpha")]
    cells = np.tile(np.column_stack([one, other]), (len(beside), 1))
    active = (cells >= 0).all(axis=1) & (np.concatenate(beside) >= 0)
    return GhostNodes(cells[active], np.concatenate(beside)[active], np.concatenate(shares)[active])


def _storage(sto: PackageSource) -> StorageProperties:
    thickness = 1.0 if sto.get("storagecoefficient") else sto.grid.thickness
    return StorageProperties(
        _on_cells(sto, "ss", 0.0) * thickness,
        _on_cells(sto, "sy", 0.0),
        _on_cells(sto, "iconvert", 0) != 0,
        "confined" if sto.get("ss_confined_only") else "saturated",
    )


def _boundaries(
    sources: dict[Any, PackageSource], flow: FlowProperties, folder: Path
) -> tuple[dict[str, Any], list[UnsolvedPackage], set[tuple[int, str, str]]]:
    """Return the boundaries as `ModflowInput` takes them, and what MODFLOW must compute."""
    parts: dict[str, Any] = {"packages": [], "streams": [], "lakes": []}
    transfers: list[list[list[Transfer]]] = []
    unsolved, feeds = [], set[tuple[int, str, str]]()
    for one, source in sources.items():
        kind, path = one.package_type, source.path
        with in_file(path):
            if kind in KINDS:
                parts["packages"].append(read_package(source, flow.formulation == "newton"))
            elif kind == "uzf":
                unsolved.append(UnsolvedPackage(kind, source.name, path))
            try:
                if kind in _ADVANCED:
                    check_options(path, _HANDLED[kind].split())
                if kind == "sfr":
                    stream, diversions = mf6_advanced.read_streams(source)
                    parts["streams"].append(stream)
                    transfers.append(diversions)
                elif kind == "lak":
                    parts["lakes"].append(mf6_advanced.read_lakes(source, folder))
                elif kind == "maw":
                    parts["lakes"].append(mf6_advanced.read_wells(source, flow))
            except UnhandledError as error:
                unsolved.append(mf6_advanced.unsolved_package(source, error.what))
    left_out = {one.name for one in unsolved}
    solved = {
        own.name: one.package_type for one, own in sources.items() if own.name not in left_out
    }
    for one in (one for one in sources if one.package_type == "mvr"):
        with in_file(sources[one].path):
            movers, feeds = mf6_advanced.read_movers(sources[one], solved)
        transfers.append(movers)
    by_step = [[one for some in step for one in some] for step in zip(*transfers, strict=True)]
    return parts | {"transfers": by_step or None}, unsolved, feeds
