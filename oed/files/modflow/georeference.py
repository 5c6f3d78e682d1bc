"""Where a model's grid lies on the map, which its own files often do not say."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from oed.files.gis.crs import CoordinateSystem
from oed.files.modflow.discretization import GridOrigin
from oed.files.modflow.loaded import LoadedModel, in_file
from oed.files.modflow.name_files import lines_of, located

_METRES = {"feet": 0.3048, "meters": 1.0, "centimeters": 0.01}
# The survey foot is 2e-6 longer than the foot, and a model does not say which it means.
_SAME_UNIT = 1e-5


def placed(
    loaded: LoadedModel,
    crs: str | None = None,
    origin: Sequence[float] | None = None,
    rotation: float | None = None,
) -> LoadedModel:
    """Return the model with its grid in the units of the map, and at any place that is given."""
    model, own, files = loaded.model, loaded.origin, [*loaded.files]
    reference, stated = located(files[0].parent, "usgs.model.reference"), {}
    if own == GridOrigin() and reference.is_file():
        stated = {key.lower(): " ".join(words) for key, *words in lines_of(reference)}
        files.append(reference)
    with in_file(reference if stated else files[0]):
        code = stated.get("epsg", "")
        crs = crs or loaded.crs or (f"EPSG:{code}" if code.isdecimal() else stated.get("proj4"))
        unit = model.length_unit if model.length_unit in _METRES else stated.get("length_units", "")
        scale = _scale(unit.lower(), crs)
        corners = own.on_grid(model.grid.outlines)
        new = _from_reference(stated, scale * corners[..., 1].max()) if stated else own
    x, y = origin or (new.x, new.y)
    new = GridOrigin(x, y, new.angle if rotation is None else rotation)
    remarks = [*model.remarks]
    if scale != 1:
        remarks.append(
            f"The model is in {unit}, and its coordinate system is not. The grid is scaled by "
            f"{scale:.6g} about its origin, ({new.x:.10g}, {new.y:.10g}) on the map. If that is "
            "wrong, set `model.origin`. Give x, y and ranges in plan in the map's units."
        )
    if (new, scale) != (own, 1):
        grid = replace(model.grid, outlines=new.on_map(scale * corners))
        model = replace(model, grid=grid, remarks=remarks)
    return replace(loaded, model=model, files=files, origin=new, crs=crs)


def _scale(unit: str, crs: str | None) -> float:
    """Return the model's unit of length in those of the map, or 1 if either is not known."""
    system = CoordinateSystem.parse(crs) if crs and unit in _METRES else None
    if system is None or system.is_geographic or not system.metres_per_unit:
        return 1.0
    scale = _METRES[unit] / system.metres_per_unit
    return 1.0 if math.isclose(scale, 1, rel_tol=_SAME_UNIT) else scale


def _from_reference(stated: dict[str, str], height: float) -> GridOrigin:
    """The USGS's archives give the upper left corner, or else the lower left."""
    angle = float(stated.get("rotation", 0))
    if "xul" not in stated:
        return GridOrigin(float(stated.get("xll", 0)), float(stated.get("yll", 0)), angle)
    upper = GridOrigin(float(stated["xul"]), float(stated["yul"]), angle)
    x, y = upper.on_map(np.array([0.0, -height])).tolist()
    return GridOrigin(x, y, angle)
