"""`oed init` for a MODFLOW model."""

import math
import re
from pathlib import Path

import numpy as np

from oed.config.models.modflow.modflow_tables import thinned_centres
from oed.config.models.modflow.modflow_unknowns import default_unknowns
from oed.config.starters import Draft
from oed.files.modflow.any_version import read_modflow
from oed.files.modflow.discretization import GridOrigin
from oed.models.groundwater.modflow.description import ModflowInput
from oed.models.groundwater.modflow.model import modflow_inputs

_MEANINGS = {
    "k": "The horizontal conductivity, as a field in each layer. Its range is where the\n"
    "correlation has fallen to about 0.14. Smoothness 0.5 is the exponential covariance,\n"
    "which is as rough as real ground; a smoother one makes wells seem to teach more.",
    "kv": "The vertical conductivity.",
    "recharge": "One multiplier for all recharge. Add a range to let it vary from place to place.",
    "conductance": "The beds of rivers, streams and lakes, drains and general heads.",
    "storage": "Specific storage and specific yield together.",
    "pumping": "The rates of wells.",
    "evapotranspiration": "The rate of evapotranspiration.",
    "heads": "An offset to fixed heads, general heads, rivers and drains, in the heads' unit.",
}
_STAYS_WET = (
    "Whatever the unknowns, a cell that is wet in your model keeps about this share of its\n"
    "saturated thickness. With 0 it may go dry, and MODFLOW then turns off its wells."
)
_LASTS = (
    "A well's error is mostly the model's own, and lasts about this long. Without this,\n"
    "each further reading there counts as much as the first."
)
_DATE = r"\d{4}-\d\d-\d\d([Tt]\d\d:\d\d(:\d\d)?)?"
_UNITS = ("seconds", "minutes", "hours", "days", "years")
_NOISE = {"feet": 0.3, "centimeters": 10.0}
# For models of up to so much `_work`: the method, its samples, and about the number of
# candidates, of reading times and of held-out truths. A design takes up to a quarter of an hour.
_SIZES = (
    (3e3, "bilevel", 8, 150, 12, None),
    (2e4, "linearised", 16, 150, 12, None),
    (1e5, "linearised", 8, 150, 6, None),
    (4e5, "linearised", 8, 150, 4, 0),
    (1.5e6, "greedy", 8, 100, 2, 0),
    (math.inf, "greedy", 2, 100, 2, 0),
)
# A time step costs this many cells besides its own, and above the second count a cell costs more.
_STEP_CELLS, _LARGE_GRID = 500, 3e4


def start_from_modflow(model: Path, folder: Path) -> Draft | None:
    """Return a problem file for a name file, or for a folder that holds one."""
    names = [model] if model.is_file() else [*model.glob("mfsim.nam")] or [*model.glob("*.nam")]
    if len(names) != 1 or names[0].suffix.lower() not in (".nam", ".mfn"):
        return None
    loaded, draft = read_modflow(names[0]), Draft(folder)
    grid, times, unit = loaded.model.grid, loaded.model.times, loaded.model.time_unit
    flow, work = loaded.model.flow, _work(loaded.model)
    can_dry = flow.formulation == "standard" and flow.convertible.any()
    # Cells that go dry make jumps, which bilevel's gradient cannot see.
    sizes = [size for size in _SIZES if work <= size[0] and not (can_dry and size[1] == "bilevel")]
    _, method, samples, candidates, readings, truths = sizes[0]
    draft.comment(f"{loaded.version}: {len(grid):,} active cells, and {len(times):,} time step(s).")
    draft.key("format", 1)
    draft.title(names[0].resolve().parent.name if names[0].stem == "mfsim" else names[0].stem)
    draft.table("model")
    draft.key("kind", "modflow")
    draft.key("simulation", names[0])
    if loaded.crs is None:
        draft.key(
            "crs",
            "EPSG:32617",
            "The coordinate system, which the model does not name.",
            active=False,
        )
    if loaded.origin == GridOrigin():
        draft.key("origin", [0.0, 0.0], "The grid's lower left corner on the map.", active=False)
        draft.key("rotation", 0.0, "In degrees, anticlockwise about that corner.", active=False)
    if len(ends := times.ends[times.period_ends]) > readings:
        chosen = ends[np.linspace(0, len(ends) - 1, readings).round().astype(int)].tolist()
        draft.key(
            "times", chosen, "When sensors are read. Without this, after every stress period."
        )
    if can_dry:
        draft.key("least_thickness", 0.5, _STAYS_WET)
    if not times.steady.all() and re.fullmatch(_DATE, loaded.start or "") and unit in _UNITS:
        draft.table("dates")
        draft.key("start", str(loaded.start).upper(), "Time 0, for tables that give dates.")
        draft.key("unit", unit)
    _add_unknowns(draft, loaded.model)
    draft.table("sensors")
    every = next(n for n in range(1, len(grid) + 1) if len(thinned_centres(grid, n)) <= candidates)
    draft.key("every", every, "Candidates in every n-th row and column, at the water table.")
    draft.key("layers", [1], "Or in these layers.", active=False)
    draft.key(
        "file", "candidates.csv", "Or, in place of both, a table: name, x, y, layer.", active=False
    )
    draft.key("existing", "wells.csv", "The wells that you have.", active=False)
    noise = _NOISE.get(loaded.model.length_unit, 0.1)
    draft.key("noise", noise, "The standard deviation of a head, the model's own error included.")
    if len(ends) > 1:
        draft.key("correlation_time", float(f"{np.ptp(ends):.2g}"), _LASTS)
    draft.table("design")
    draft.key(
        "budget", max(min(5, len(thinned_centres(grid, every)) // 4), 1), "The number of new wells."
    )
    draft.key("method", method, "This and the samples are sized to the model.")
    draft.key("samples", samples)
    if truths is not None:
        draft.key("forecast_scale", "variance", "Choosing it would take 32 more runs of the model.")
        draft.key(
            "truths", truths, "Each held-out truth for a forecast's error90 takes two inversions."
        )
    outlets = modflow_inputs(loaded.model).get("conductance")
    example = (
        {"flow_to": outlets[0]} if outlets else {"at": grid.centres[len(grid) // 2, :2].tolist()}
    )
    draft.key(
        "forecast",
        example,
        "What to predict. Without it, the conductivity everywhere.",
        active=False,
    )
    draft.guesses += [
        f"sensors.noise is {noise:g}, and the candidates are evenly spread",
        "each [unknowns] table has a typical std and range, and not your site's",
    ]
    return draft


def _work(model: ModflowInput) -> float:
    """Return about what a solve costs, in cells of a small grid. No clock decides it."""
    cells = len(model.grid)
    return len(model.times) * (_STEP_CELLS + cells * math.sqrt(max(cells / _LARGE_GRID, 1)))


def _add_unknowns(draft: Draft, model: ModflowInput) -> None:
    defaults = default_unknowns(model)
    draft.lines.append("")
    draft.comment(
        "Each table multiplies an input. std is that of the multiplier's logarithm, so 0.7\n"
        "is a factor of about 2. An input without a table is taken as exact."
    )
    for name in (name for name in _MEANINGS if name in modflow_inputs(model)):
        draft.lines.append("")
        draft.comment(_MEANINGS[name])
        draft.lines.append(f"{'' if name in defaults else '# '}[unknowns.{name}]")
        for key, value in defaults.get(name, {"std": 0.2}).items():
            draft.key(key, value, active=name in defaults)
        if name == "k":
            distance = defaults[name]["range"]
            draft.key(
                "nugget", 0.1, "The share of the variance that is a cell's own.", active=False
            )
            along = "For long bodies, two ranges in place of one, and the first's angle from east."
            draft.key("range", [2 * distance, distance / 2], along, active=False)
            draft.key("angle", 30.0, active=False)
