"""The map of a network: numbered sites among the candidates, head contours and a scale bar."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from oed.config.map_layer import Layer
from oed.core.arrays import Vector
from oed.core.sensors import Sensors
from oed.core.space import Space
from oed.models.groundwater.modflow.cell_space import CellSpace
from oed.report.figures import ACCENT, INK
from oed.report.labels import clear_places, points_along
from oed.report.maps import (
    MOST_NAMES,
    draw_layer,
    draw_legend,
    draw_sensors,
    draw_view,
    located,
    mark,
    positions_on,
    write_names,
)
from oed.report.page import Page
from oed.report.scene import Scene
from oed.report.views import View, views_of
from oed.report.wording import with_unit

_WIDTH = 6.0
_CONTOURS = "#6fa3c7"


@dataclass(frozen=True, eq=False)
class NetworkMap:
    """What the map shows.

    Attributes:
        ranked: A row for each site to number, in order.
        role: What the legend calls those.
        stands_for: The ranks of the sites whose place each stand-in can take.
        pumped: The wells that are pumped in a test, new or existing.
        names_existing: Whether to name the existing sites too, if they are few.
        heads: The head at each node of `space`, or in each cell of its grid, to contour.
    """

    space: Space
    candidates: Sensors
    ranked: Sensors | None = None
    role: str = "New"
    names_existing: bool = False
    stand_ins: Sensors | None = None
    stands_for: Mapping[str, Sequence[int]] = field(default_factory=dict)
    pumped: Sensors | None = None
    layers: Sequence[Layer] = ()
    heads: Vector | None = None
    length_unit: str = ""
    axis_names: Sequence[str] = "xyz"

    @classmethod
    def of(cls, scene: Scene, **details: Any) -> "NetworkMap":
        """Return the map of a problem's site."""
        site: dict[str, Any] = {"layers": scene.layers, "heads": scene.heads}
        site |= {"length_unit": scene.length_unit, "axis_names": scene.axis_names}
        return cls(scene.space, scene.candidates, **site | details)

    @classmethod
    def around(cls, candidates: Sensors, **details: Any) -> "NetworkMap | None":
        """Return a plan of sensors that have no mesh, or None if they have no positions either."""
        points = located(candidates).points[:, :2]
        if not points.size:
            return None
        margin = 0.05 * (np.ptp(points, axis=0).max() or 1.0)
        low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
        if points.shape[1] == 1:
            return cls(Space(np.array([low, high]), np.ones(2)), candidates, **details)
        corners = np.array([low, [high[0], low[1]], high, [low[0], high[1]]])
        frame = Space(corners, np.ones(4), np.array([[0, 1, 2], [0, 2, 3]]))
        return cls(frame, candidates, **details)

    @property
    def views(self) -> list[View]:
        return views_of(self.space, None)

    def size(self, view: View) -> tuple[float, float]:
        """Return the width and the height of a view's figure, in inches."""
        if len(view.axes) == 1:
            return _WIDTH, 1.7
        height = float(np.clip((_WIDTH - 0.8) * view.shape, 1.6, 6.0))
        return float(np.clip(height / view.shape + 1.1, 4.6, _WIDTH)), height + 1.5

    def add_to(self, page: Page, caption: str) -> None:
        """Add the plan and, in 3-D, the side view."""
        for view in self.views:
            when = "" if self.candidates.window is None else ", at the last time"
            heads = f" Contours give the head at the prior mean{when}." * self._has_contours(view)
            width, height = self.size(view)
            text = f"{caption}{heads} {view.note}".strip()
            with page.plot(text, width=width, height=height) as axes:
                self.draw(axes, view)

    def draw(self, axes: Any, view: View) -> None:
        """Draw one view."""
        names = [with_unit(name, self.length_unit) for name in self.axis_names]
        draw_view(axes, view, "", None, "", names)
        if self._has_contours(view):
            self._draw_contours(axes, view)
        for layer in self.layers:
            draw_layer(axes, layer, view.axes)
        draw_sensors(axes, self.candidates, view.axes, role="Candidate")
        if self.ranked is not None:
            self._draw_ranked(axes, self.ranked, view.axes)
        if view.axes == (0, 1) and view.is_to_scale:
            self._draw_scale_bar(axes, float(np.ptp(view.points[:, 0])))
        draw_legend(axes)

    @cached_property
    def _levels(self) -> Vector:
        heads = np.zeros(0) if self.heads is None else self.heads[np.isfinite(self.heads)]
        if not heads.size or np.ptp(heads) <= 1e-9 * np.abs(heads).max():
            return np.zeros(0)
        # A well's cone would otherwise take all the levels.
        low, high = np.quantile(heads, [0.01, 0.99])
        levels = np.array(MaxNLocator(9, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
        margin = 1e-6 * np.ptp(heads)
        return levels[(levels > heads.min() + margin) & (levels < heads.max() - margin)]

    @property
    def _marked(self) -> list[Sensors]:
        existing = self.candidates.take(self.candidates.existing)
        return [part for part in (existing, self.ranked, self.stand_ins) if part is not None]

    def _has_contours(self, view: View) -> bool:
        return view.axes == (0, 1) and len(self._levels) > 0

    def _draw_contours(self, axes: Any, view: View) -> None:
        assert self.heads is not None
        grid: tuple[Any, ...]
        style = {"levels": self._levels, "colors": _CONTOURS, "linewidths": 0.8, "zorder": 1.5}
        if isinstance(self.space, CellSpace):
            grid, contour = _water_table(self.space, self.heads), axes.tricontour
            if not grid:
                return
        elif view.has_triangles:
            grid, contour = (*view.points.T, view.space.cells, self.heads), axes.tricontour
        else:
            across, up, means = View(view.space, self.heads, view.axes).pixels()
            if min(means.shape) < 2:
                return
            centres = [(edges[1:] + edges[:-1]) / 2 for edges in (across, up)]
            grid, contour = (*centres, means), axes.contour
        lines = contour(*grid, negative_linestyles="solid", **style)
        marks = [located(part).points[:, :2] for part in self._marked]
        marks += [points_along(layer, np.ptp(view.points[:, 0]) / 100) for layer in self.layers]
        dots = located(self.candidates).points[:, :2]
        if places := clear_places(lines.get_paths(), np.vstack(marks), dots, view.points):
            axes.clabel(lines, fmt="%g", fontsize=8, colors="#3d7399", manual=places)
        axes.plot([], [], color=_CONTOURS, linewidth=0.8, label="Head")

    def _draw_ranked(self, axes: Any, ranked: Sensors, along: tuple[int, ...]) -> None:
        shown, style = located(ranked), {"color": ACCENT, "edgecolors": "white", "zorder": 6}
        if len(shown):
            size = 200 if len(ranked) <= MOST_NAMES else 30
            mark(axes, shown.points, along, s=size, label=self.role, **style)
        pumped = located(ranked.take(np.arange(0)) if self.pumped is None else self.pumped)
        if len(pumped):
            frame = {"marker": "D", "facecolors": "none", "edgecolors": INK, "zorder": 5.8}
            mark(axes, pumped.points, along, s=230, linewidths=1.3, label="Pumping test", **frame)
        if len(ranked) > MOST_NAMES:
            return
        existing = located(self.candidates.take(self.candidates.existing))
        old = pumped.take(pumped.existing)
        named = Sensors.concatenate([shown, old]) if len(old) else shown
        if self.names_existing and len(existing.site_names) <= MOST_NAMES:
            named = existing
        others = [existing]
        if self.stand_ins is not None and len(spare := located(self.stand_ins)):
            self._draw_stand_ins(axes, spare, along)
            others.append(spare)
        avoid = [located(part).points for part in others]
        width = shown.points.shape[1]
        symbols = [part for layer in self.layers if layer.shape == "points" for part in layer.parts]
        # A symbol that is given in plan has no depth, and shows only from above.
        seen = [part for part in symbols if len(part) and len(part[0]) > max(along)]
        avoid += [np.pad(part, ((0, 0), (0, 3)))[:, :width] for part in seen]
        write_names(axes, named, along, np.vstack(avoid))
        positions, transform = positions_on(axes, shown.points, along)
        numeral = {"color": "white", "weight": "bold", "size": 7.5, "zorder": 6.5}
        for name, position in zip(shown.names, positions, strict=True):
            rank = str(ranked.names.index(name) + 1)
            axes.text(
                *position, rank, transform=transform, ha="center", va="center_baseline", **numeral
            )

    def _draw_stand_ins(self, axes: Any, spare: Sensors, along: tuple[int, ...]) -> None:
        """Draw a ring for each, around the rank of the site that it stands for."""
        ring = {"facecolor": "white", "edgecolor": ACCENT, "linewidth": 1.0}
        mark(axes, spare.points, along, s=110, label="Stand-in", zorder=5.5, **ring)
        positions, transform = positions_on(axes, spare.points, along)
        numeral = {"color": ACCENT, "size": 6.5, "zorder": 5.6, "transform": transform}
        for name, position in zip(spare.names, positions, strict=True):
            ranks = ", ".join(map(str, self.stands_for.get(name, ())))
            pill = ring | {"boxstyle": "round,pad=0.3,rounding_size=0.8"} if ranks[2:] else None
            axes.text(*position, ranks, ha="center", va="center_baseline", bbox=pill, **numeral)

    def _draw_scale_bar(self, axes: Any, width: float) -> None:
        decade = 10 ** np.floor(np.log10(width / 3))
        length = decade * max(step for step in (1, 2, 5) if step * decade <= width / 2.999)
        bar = AnchoredSizeBar(
            axes.transData,
            length,
            f"{length:,.10g} {self.length_unit}".strip(),
            "lower right",
            size_vertical=width / 200,
            color=INK,
            frameon=False,
            label_top=True,
            borderpad=0.4,
            pad=0,
            bbox_to_anchor=(1, 1),
            bbox_transform=axes.transAxes,
        )
        axes.add_artist(bar).set(clip_on=False, in_layout=False)
        axes.set_title(" ", pad=14)  # It keeps room for the bar.


def _water_table(space: CellSpace, heads: Vector) -> tuple[Any, ...]:
    """Return triangles between a grid's columns, and the head in each one's highest wet cell."""
    grid, wet = space.grid, np.flatnonzero(np.isfinite(heads))
    wet = wet[np.argsort(grid.layer[wet], kind="stable")]
    cells = wet[np.unique(grid.outline[wet], return_index=True)[1]]
    points = grid.centres[cells, :2]
    if np.linalg.matrix_rank(points - points[0], tol=1e-6 * np.ptp(points, axis=0).max()) < 2:
        return ()  # A single row of cells has no plan to contour.
    triangles = Triangulation(*points.T)
    # A triangle that is longer than its cells are wide spans ground outside the model.
    reach = np.linalg.norm(grid.outlines[grid.outline[cells]] - points[:, None], axis=2).max(axis=1)
    ends, others = triangles.triangles, np.roll(triangles.triangles, 1, axis=1)
    lengths = np.linalg.norm(points[ends] - points[others], axis=2)
    triangles.set_mask((lengths > 1.01 * (reach[ends] + reach[others])).any(axis=1))
    return triangles, heads[cells]
