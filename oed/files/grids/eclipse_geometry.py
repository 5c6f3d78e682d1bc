"""Where the cells of an Eclipse deck lie, as near as a rectangular grid can say."""

from dataclasses import replace

import numpy as np

from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError, warn
from oed.files.grids.eclipse_deck import Deck, written_out
from oed.files.grids.eclipse_records import Record
from oed.files.grids.grid import StoredGrid

_METRES = {"METRES": 1.0, "METERS": 1.0, "FEET": 0.3048, "CM": 0.01}
# How far, as a share of a cell, a pillar may stand from its place in a rectangular grid.
_CROOKED = 0.05


def with_geometry(stored: StoredGrid, deck: Deck, unit: str) -> StoredGrid:
    """Add the cells' widths and, if MAPAXES or COORD says so, their place and orientation.

    Args:
        unit: That of the deck's lengths, unless GRIDUNIT names another.
    """
    coord, grid_unit, map_axes = map(deck.last, ("COORD", "GRIDUNIT", "MAPAXES"))
    _check_order(deck.last("GDORIENT"))
    widths = [_widths(deck, axis) for axis in range(3)]
    has_lengths = coord is not None or all(
        {f"D{axis}", f"D{axis}V"} & set(deck.names) for axis in "XY"
    )
    to_map = np.eye(3)
    if coord is not None:
        widths[:2], to_map = _from_pillars(coord, deck)
    is_on_map = grid_unit is not None and grid_unit.words(2)[1].strip().upper() == "MAP"
    if map_axes is not None and not is_on_map:
        metres = _unit(grid_unit, _METRES[unit])
        to_map = _map_axes(map_axes, metres / _unit(deck.last("MAPUNITS"), metres)) @ to_map
    if not has_lengths and abs(to_map[0, 1]) + abs(to_map[1, 0]) > 1e-9:
        raise InputError(
            f"{deck.source}: MAPAXES turns the grid, but no DX and DY give its size. Add them."
        )
    if coord is None and map_axes is None:
        return replace(stored, widths=widths)
    corner = (0.0, 0.0) if has_lengths else None
    return replace(stored, widths=widths, corner=corner, to_map=to_map[:2], is_movable=True)


def _check_order(record: Record | None) -> None:
    """Its last item, the handedness, only repeats what the coordinates say."""
    words = [word.strip().upper() for word in record.words(4)] if record else []
    if record and {"DEC", "UP"} & set(words):
        raise InputError(
            f"{record.place} reverses an axis, which is not applied. Export the grid with "
            "INC INC INC DOWN."
        )


def _unit(record: Record | None, default: float) -> float:
    name = record.words(1)[0].strip().upper() if record else ""
    if record and name and name not in _METRES:
        raise InputError(f"{record.place} is '{name}'. Give METRES, FEET or CM.")
    return _METRES.get(name, default)


def _map_axes(record: Record, scale: float) -> Matrix:
    """It gives a point on the grid's y axis, its origin, and a point on its x axis."""
    on_y, origin, on_x = np.reshape(record.numbers(6), (3, 2))
    with np.errstate(all="ignore"):
        axes = np.column_stack([on_x - origin, on_y - origin])
        axes /= np.hypot(*axes)
        is_square = abs(axes[:, 0] @ axes[:, 1]) < 0.02
    if not is_square:
        raise InputError(f"{record.place} gives no two axes at a right angle. Correct it.")
    return np.vstack([np.column_stack([scale * axes, origin]), [0, 0, 1]])


def _from_pillars(record: Record, deck: Deck) -> tuple[list[Vector], Matrix]:
    """Return the widths along x and y, and the axes, of the rectangular grid nearest to COORD."""
    columns, rows, _ = deck.shape
    ends = written_out(record, 6 * (columns + 1) * (rows + 1)).reshape(rows + 1, columns + 1, 2, 3)
    with np.errstate(all="ignore"):
        pillars = ends[..., :2].mean(axis=2)
        lines = pillars.mean(axis=0), pillars.mean(axis=1)
        axes = np.column_stack([line[-1] - line[0] for line in lines])
        axes /= np.hypot(*axes)
        along = [(line - line[0]) @ axis for line, axis in zip(lines, axes.T, strict=True)]
        widths = [_positive(np.diff(offsets), "COORD", deck) for offsets in along]
    if abs(np.linalg.det(axes)) < 0.1:
        raise InputError(f"{record.place} spans no area. Correct it.")
    regular = np.stack(np.meshgrid(*along), axis=-1) @ axes.T
    origin = (pillars - regular).mean(axis=(0, 1))
    miss = np.abs(ends[..., :2] - (origin + regular)[:, :, None]).max()
    if miss > _CROOKED * min(width.min() for width in widths):
        warn(
            f"{record.place} is not rectangular. The cells count as boxes, which moves their "
            f"corners by up to {miss:.3g}."
        )
    return widths, np.vstack([np.column_stack([axes, origin]), [0, 0, 1]])


def _widths(deck: Deck, axis: int) -> Vector:
    """Return the width of each column, row or layer."""
    name, count = f"D{'XYZ'[axis]}", deck.shape[axis]
    if record := deck.last(name + "V"):
        return _positive(written_out(record, count), name, deck)
    if axis == 2 and count == 1:
        return np.ones(1)
    if axis == 2 and (record := deck.last("ZCORN")):
        depths = written_out(record, 8 * int(np.prod(deck.shape))).reshape(count, 2, -1)
        name, by_slice = "ZCORN's thickness", np.abs(depths[:, 1] - depths[:, 0])
    elif name in deck.names:
        by_slice = np.moveaxis(deck.array(name), 2 - axis, 0).reshape(count, -1)
    else:
        return np.ones(count)
    with np.errstate(all="ignore"):
        widths = _positive(by_slice.mean(axis=1), name, deck)
    if not np.allclose(by_slice, by_slice[:, :1]):
        warn(f"{deck.source}: {name} varies across the grid, and its mean is used.")
    return widths


def _positive(widths: Vector, name: str, deck: Deck) -> Vector:
    if not ((widths > 0) & (widths < 1e30)).all():
        raise InputError(f"{deck.source}: {name} does not give each cell a size. Correct it.")
    return widths
