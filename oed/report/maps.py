"""Fields, sensors and a site's features, drawn on matplotlib axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.artist import setp
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import ListedColormap, to_rgba

from oed.config.map_layer import Layer
from oed.core.arrays import Matrix, Vector
from oed.core.sensors import Sensors
from oed.core.space import Space
from oed.files.store.result_json import distinct_rows
from oed.report.figures import ACCENT, INK
from oed.report.labels import Labels
from oed.report.views import View, views_of

MOST_NAMES = 40

_LAND = "#e9eef2"
_SYMBOLS: dict[str, dict[str, Any]] = {
    "Candidate": {"s": 7, "color": "#66727f", "linewidths": 0, "zorder": 3},
    "Existing": {"s": 60, "marker": "P", "color": INK, "edgecolors": "white", "zorder": 5},
    "Sensor": {"s": 52, "color": ACCENT, "edgecolors": "white", "zorder": 6},
}


def draw_features(
    axes: Any,
    view: View,
    layers: Sequence[Layer],
    candidates: Sensors | None,
    sensors: Sensors | None,
    names: bool,
    role: str = "Sensor",
) -> None:
    """Draw a site's layers and its sensors over a view, with a legend."""
    for layer in layers:
        draw_layer(axes, layer, view.axes)
    if candidates is not None:
        draw_sensors(axes, candidates, view.axes, role="Candidate")
    if sensors is not None:
        draw_sensors(axes, sensors, view.axes, role=role, names=names)
    draw_legend(axes)


def draw_legend(axes: Any) -> None:
    """Add a legend below the figure, unless it would only say that the marks are sensors."""
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if not entries.keys() - {"Sensor"}:
        return
    panels = [other for other in axes.figure.axes if other.get_label() != "<colorbar>"]
    if axes.figure.get_layout_engine() is None or len(panels) > 1:
        # The figure is not ours alone.
        legend = axes.legend(entries.values(), entries.keys(), fontsize=8)
    else:
        below = {"loc": "outside lower center", "ncols": 3, "borderpad": 1.0}
        legend = axes.figure.legend(entries.values(), entries.keys(), **below)
    for symbol in legend.legend_handles:
        if isinstance(symbol, PathCollection):
            symbol.set_sizes(np.minimum(symbol.get_sizes(), 70))


def draw_field(
    axes: Any,
    space: Space,
    values: Vector | None,
    *,
    label: str = "",
    limits: tuple[float, float] | None = None,
    colours: str = "viridis",
    axis_names: Sequence[str] = "xyz",
) -> None:
    """Draw a field with its colour bar; in 3-D, from above."""
    draw_view(axes, views_of(space, values)[0], label, limits, colours, axis_names)


def draw_sensors(
    axes: Any,
    sensors: Sensors,
    along: tuple[int, ...] = (0, 1),
    *,
    role: str = "Sensor",
    names: bool = False,
) -> None:
    """Mark sensors by the coordinates `along`, small as a `Candidate` and otherwise large."""
    rows = located(distinct_rows(sensors))
    for kind, marked in ((role, ~rows.existing), ("Existing", rows.existing)):
        if marked.any():
            symbol = _SYMBOLS.get(kind, _SYMBOLS["Sensor"])
            # Many large marks would hide the field.
            few = 100 if kind == "Candidate" else 16
            shrunk = min(1, (few / marked.sum()) ** 0.6)
            style = {"linewidths": shrunk**0.5} | symbol | {"s": symbol["s"] * shrunk}
            mark(axes, rows.points[marked], along, label=kind, **style)
    if names and len(sensors.site_names) <= MOST_NAMES:
        write_names(axes, located(sensors), along)


def deviation(variance: Vector) -> Vector:
    """Return the root of a variance, which rounding may have left just below zero."""
    return np.sqrt(np.maximum(variance, 0))


def located(sensors: Sensors) -> Sensors:
    """Return the rows whose position is known."""
    return sensors.take(np.isfinite(sensors.points).all(axis=1) & (sensors.points.shape[1] > 0))


def draw_view(
    axes: Any,
    view: View,
    label: str,
    limits: tuple[float, float] | None,
    colours: str,
    axis_names: Sequence[str],
    logarithm: bool = False,
) -> None:
    """Draw the field, or the bare domain, and label the axes."""
    axes.set_xlabel(axis_names[view.axes[0]])
    if len(view.axes) == 1:
        _draw_curve(axes, view, label, limits)
        return
    axes.set_ylabel(axis_names[view.axes[1]])
    if view.values is None:
        _paint(axes, view, cmap=ListedColormap([_LAND]))
    else:
        low, high = limits or (None, None)
        image = _paint(axes, view, cmap=colours, vmin=low, vmax=high)
        bar = axes.figure.colorbar(image, ax=axes, label=label, pad=0.03, aspect=25)
        bar.outline.set_visible(False)
        if logarithm:
            _exponentiate_ticks(bar)
    axes.set_aspect("equal" if view.is_to_scale else "auto")
    axes.margins(0)
    axes.spines[:].set_visible(False)
    # Map coordinates have seven digits, so few of them fit side by side.
    long = np.abs(view.points[:, 0]).max() >= 1e4
    ticks = 3 if long or (view.is_to_scale and view.shape > 1.5) else 5
    axes.xaxis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    if np.abs(view.points[:, 1]).max() >= 1e4:
        # Along the axis, as on a survey map, they leave the width to the site.
        ticks = 3 if view.shape > 0.9 else 2
        axes.yaxis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
        axes.tick_params(axis="y", labelrotation=90)
        setp(axes.get_yticklabels(), va="center")


def _exponentiate_ticks(bar: Any) -> None:
    low, high = np.exp(np.clip([bar.vmin, bar.vmax], -300, 300))
    locator: ticker.Locator = ticker.MaxNLocator(5)
    if high > 6 * low:
        locator = ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=8)
    ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
    bar.set_ticks(np.log(ticks), labels=[f"{tick:.4g}" for tick in ticks])


def _paint(axes: Any, view: View, **colouring: Any) -> Any:
    if view.outlines is not None:
        limits = colouring.pop("vmin", None), colouring.pop("vmax", None)
        shades = np.zeros(len(view.outlines)) if view.values is None else view.values
        style: dict[str, Any] = {"edgecolors": "face", "linewidths": 0.2, "clim": limits}
        image = axes.add_collection(
            PolyCollection(list(view.outlines), array=shades, rasterized=True, **style, **colouring)
        )
        axes.autoscale_view()
        return image
    if view.has_triangles:
        values = np.zeros(view.space.size) if view.values is None else view.values
        cells: Any = view.space.cells
        cells = cells[np.isfinite(values)[cells].all(axis=1)]
        return axes.tripcolor(
            *view.points.T, values, triangles=cells, shading="gouraud", rasterized=True, **colouring
        )
    return axes.pcolormesh(*view.pixels(), rasterized=True, **colouring)


def _draw_curve(axes: Any, view: View, label: str, limits: tuple[float, float] | None) -> None:
    positions = view.points[:, 0]
    axes.set_xlim(positions.min(), positions.max())
    if view.values is None:
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
        return
    order = np.argsort(positions)
    axes.plot(positions[order], view.values[order])
    axes.set_ylabel(label)
    if limits and limits[0] < limits[1]:
        margin = 0.05 * (limits[1] - limits[0])
        axes.set_ylim(limits[0] - margin, limits[1] + margin)


def positions_on(axes: Any, points: Matrix, along: tuple[int, ...]) -> tuple[Matrix, Any]:
    """Return where points go, and in which coordinates. In 1-D they sit on the axis."""
    if points.shape[1] == 1 or len(along) == 1:
        return np.column_stack([points[:, 0], np.zeros(len(points))]), axes.get_xaxis_transform()
    return points[:, along], axes.transData


def mark(axes: Any, points: Matrix, along: tuple[int, ...], **style: Any) -> None:
    """Draw a symbol at each point."""
    positions, transform = positions_on(axes, points, along)
    axes.scatter(*positions.T, transform=transform, clip_on=False, **style)


def write_names(
    axes: Any, sensors: Sensors, along: tuple[int, ...], avoid: Matrix | None = None
) -> None:
    """Name each site, clear of the other names, of the sites and of the points to `avoid`."""
    positions, transform = positions_on(axes, sensors.points[sensors.first_rows], along)
    others = positions[:0] if avoid is None else positions_on(axes, avoid, along)[0]
    Labels(axes, sensors.site_names, positions, transform, others)


def draw_layer(axes: Any, layer: Layer, along: tuple[int, ...]) -> None:
    """Draw one of a site's features."""
    parts = [np.asarray(part, dtype=float) for part in layer.parts if len(part)]
    # Features given in plan have no place in a side view.
    if not parts or parts[0].shape[1] <= max(along):
        return
    if layer.shape == "points" or len(along) == 1:
        style = {"marker": layer.marker, "color": layer.colour, "edgecolors": INK, "s": 30}
        style |= {"s": 150, "zorder": 6.2} if layer.marker == "*" else {"zorder": 4}
        mark(axes, np.vstack(parts), along, label=layer.label, linewidths=0.5, **style)
        return
    outlines = [part[:, along] for part in parts]
    shapes: Any
    if layer.shape == "lines":
        shapes = LineCollection(outlines, colors=layer.colour, linewidths=3, capstyle="projecting")
        shapes.set_clip_on(False)
    else:
        fill = to_rgba(layer.colour, 0.25)
        shapes = PolyCollection(outlines, facecolors=fill, edgecolors=layer.colour)
    shapes.set(label=layer.label, zorder=2)
    axes.add_collection(shapes, autolim=False)
