"""The labels of a map, placed so that they cover neither a mark nor each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.path import Path
from scipy.spatial import KDTree

from oed.config.map_layer import Layer
from oed.core.arrays import Matrix
from oed.report.figures import INK

# Lengths are in points.
_FONT, _MARK, _PAD = 9.0, 6.5, 1.5
_REACHES = (8.5, 17.0, 28.0, 42.0, 60.0, 85.0)
_ANGLES = np.radians([90, 0, 270, 180, 45, 135, 315, 225, 22, 158, 338, 202, 68, 112, 292, 248])
_LONGEST = 16


class Labels(Artist):
    """Places its labels when it is drawn, since only then is the size of the axes known.

    Args:
        avoid: Further points to keep clear, in the coordinates of `transform`.
    """

    def __init__(
        self, axes: Any, names: Sequence[str], points: Matrix, transform: Any, avoid: Matrix
    ) -> None:
        super().__init__()
        self._marks, self._coordinates = np.vstack([points, avoid]), transform
        self._others = list(axes.texts)
        self.texts = [
            axes.annotate(
                shortened(name, _LONGEST),
                point,
                (0, 0),
                xycoords=transform,
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=_FONT,
                zorder=8,
                in_layout=False,
                bbox={"boxstyle": "round,pad=0.12", "fc": "white", "alpha": 0.8, "lw": 0},
                arrowprops={"arrowstyle": "-", "lw": 0.6, "color": INK, "shrinkA": 0, "shrinkB": 6},
            )
            for name, point in zip(names, points, strict=True)
        ]
        self.set(zorder=7, in_layout=False)
        axes.add_artist(self)

    def draw(self, renderer: Any) -> None:
        assert self.axes is not None
        pixel = renderer.points_to_pixels(1.0)
        marks = self._coordinates.transform(self._marks) / pixel
        frame = self.axes.bbox.get_points() / pixel
        # Each box is a row: its centre, its half-sizes, and the cost of covering it.
        boxes = [[*mark, _MARK, _MARK, 1.0] for mark in marks]
        for other in self._others:
            corners = other.get_window_extent(renderer).get_points() / pixel
            boxes.append([*corners.mean(axis=0), *np.diff(corners, axis=0)[0] / 2, 1.0])
        for text, mark in zip(self.texts, marks, strict=False):
            font = text.get_fontproperties()
            width = renderer.get_text_width_height_descent(text.get_text(), font, False)[0] / pixel
            half = np.array([width, _FONT]) / 2 + _PAD
            offset, reach = _best_offset(mark, half, np.array(boxes), frame)
            text.xyann = tuple(offset)
            text.arrow_patch.set_visible(reach > _REACHES[0])
            boxes.append([*(mark + offset), *half, 50.0])


def points_along(layer: Layer, step: float) -> Matrix:
    """Return a feature's points in plan, with its lines filled in at most `step` apart."""
    parts = [np.asarray(part, dtype=float)[:, :2] for part in layer.parts if len(part)]
    if layer.shape != "points":
        parts = [_filled(part, step) for part in parts]
    return np.vstack([np.zeros((0, 2)), *parts])


def clear_places(contours: Sequence[Path], marks: Matrix, dots: Matrix, site: Matrix) -> list[Any]:
    """Return a point on each contour for its label, away from marks and then from smaller dots."""
    reach = 0.07 * float(np.ptp(site, axis=0).max())
    far = site.max(axis=0) + 2 * reach  # A tree needs a point.
    dot_tree, places = KDTree(np.vstack([dots, far])), list[Any]()
    lines = (line for contour in contours for line in contour.to_polygons(closed_only=False))
    for line in map(np.asarray, lines):
        if np.ptp(line, axis=0).max() < reach:  # A label would hide it.
            continue
        points = _filled(line, reach / 10)
        # A label at the end of an open line would hang over the edge of the site.
        ends = [line[[0, -1]]] if (line[0] != line[-1]).any() else []
        clear = KDTree(np.vstack([marks, far, *ends, *places])).query(points)[0]
        score = np.minimum(clear, reach) + np.minimum(dot_tree.query(points)[0], reach / 2)
        if clear[best := np.argmax(score)] > reach / 4:
            places.append(points[best])
    return places


def _filled(line: Matrix, step: float) -> Matrix:
    if not np.ptp(line, axis=0).any():
        return line
    # A line far longer than the site would otherwise get a great many points.
    shape = shapely.linestrings(line)
    return shapely.get_coordinates(shapely.segmentize(shape, max(step, shape.length / 1e4)))


def shortened(name: str, most: int) -> str:
    """Return a name of at most so many characters. Its end often tells it from its neighbours."""
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-(most // 2) :]}"


def _best_offset(mark: Matrix, half: Matrix, boxes: Matrix, frame: Matrix) -> tuple[Matrix, float]:
    """Return the nearest place that covers the least, and its distance from the mark."""
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    reaches = np.repeat(_REACHES, len(directions))
    around = np.tile(directions, (len(_REACHES), 1))
    offsets = around * reaches[:, None] + half * np.clip(2 * around, -1, 1)
    centres = mark + offsets
    overlaps = half + boxes[:, 2:4] - np.abs(centres[:, None] - boxes[:, :2])
    covered = np.clip(overlaps, 0, 2 * _MARK).prod(axis=2) @ boxes[:, 4]
    outside = np.maximum(frame[0] - centres + half, centres + half - frame[1]).clip(0).sum(axis=1)
    # A leader line that runs over another mark would seem to end there.
    others = boxes[np.abs(boxes[:, :2] - mark).max(axis=1) > _MARK]
    along = mark + offsets[:, None] * np.linspace(0.1, 0.9, 9)[:, None]
    crossed = (np.abs(along[:, :, None] - others[:, :2]) < others[:, 2:4]).all(axis=3).any(axis=1)
    best = int(np.argmin(covered + 10 * outside + reaches + 40 * crossed.sum(axis=1)))
    return offsets[best], reaches[best]
