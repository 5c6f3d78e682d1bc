"""GSLIB and SGeMS text grids: a title, the variables, then a line a cell from the bottom up."""

import re
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from oed.core.errors import InputError, suggest, warn
from oed.files.gis.crs import read_prj
from oed.files.grids.formats import GridFormat
from oed.files.grids.grid import GRID_BYTES, GridOptions, StoredGrid, agreed_shape, as_layers
from oed.files.grids.xyz import from_centres
from oed.files.markers import without_marker
from oed.files.number_runs import check_ending, parse_numbers
from oed.files.text import read_text

_SIZE_IN_TITLE = re.compile(r"^\s*(\d+)\s+(\d+)\s+(\d+)(?:\s|$)|\((\d+)x(\d+)x(\d+)\)")
# A title, the count of variables, and the first one's name.
_START = re.compile(r"\n*.*\n\s*\d+( [\d .eE+-]*)?\s*\n\s*(?!nan?\b)[^\W\d]", re.I)
_MORE_IN_TITLE = re.compile(r"\s*\d+\s+\d+\s+\d+(\s+[-+\d.eE]+){3}")
_AXES = [
    re.compile(rf"{axis}[ _-]?(loc\w*|coord\w*)?|{word}", re.I)
    for axis, word in (("x", "east(ing)?"), ("y", "north(ing)?"), ("z", "elevation"))
]
_SGEMS_NO_DATA = -9966699.0


def read_gslib(path: Path, options: GridOptions) -> StoredGrid:
    """Return one variable of the grid in the file."""
    text, source = read_text(path, limit=GRID_BYTES), str(path)
    lines = list(enumerate(text.split("\n"), start=1))
    filled = [(number, line) for number, line in lines if line.strip()]
    # The title may be an empty line, so the count stands above the first name.
    has_title = len(filled) < 2 or filled[1][1].split()[0].isdecimal()
    title, rest = (filled[0][1], filled[1:]) if filled and has_title else ("", filled)
    if not rest or not rest[0][1].split()[0].isdecimal() or not float(rest[0][1].split()[0]):
        raise InputError(
            f"{source}, line 2: a GSLIB file gives its number of variables here. Check `format`."
        )
    count, *geometry = parse_numbers([(rest[0][0], rest[0][1].split())], source)
    names = [line.strip() for _, line in rest[1 : 1 + int(count)]]
    body = [(number, line.split()) for number, line in rest[1 + int(count) :]]
    in_title = _SIZE_IN_TITLE.search(title)
    stated = geometry[:3] or (in_title and [float(size) for size in in_title.groups() if size])
    column = _column(names, options.keyword, source)
    for number, cells in body:
        if len(cells) % len(names):
            raise InputError(
                f"{source}, line {number}: there are {len(cells)} values for {len(names)} "
                "variables. Give one for each."
            )
    check_ending(text, source)
    numbers = parse_numbers(body, source)
    values = without_marker(numbers[column :: len(names)], _SGEMS_NO_DATA)
    axes = _coordinates(names)
    if len(axes) > 1 and len(geometry) < 9 and len(values):
        centres = numbers.reshape(-1, len(names))[:, axes]
        stored = from_centres(centres, values, path, names[column])
        if stated or options.shape:
            as_layers(values, agreed_shape(stated or None, options, source), source)
        return replace(stored, is_movable=True)
    shape = agreed_shape(stated or None, options, source)
    values = as_layers(values, shape, source)
    if len(geometry) < 9:
        if len(geometry) > 3 or _MORE_IN_TITLE.match(title):
            warn(
                f"{source}: the numbers after its size are not read, as programs differ on their "
                "order. The grid is laid over the domain's box."
            )
        return StoredGrid(values, keyword=names[column])
    centre, sizes = np.array(geometry[3:6]), np.array(geometry[6:9])
    if not (sizes > 0).all():
        raise InputError(f"{source}, line {rest[0][0]}: give three positive cell sizes.")
    widths = [np.full(cells, size) for cells, size in zip(shape, sizes, strict=True)]
    corner = list(centre - sizes / 2)
    return StoredGrid(
        values, widths=widths, corner=corner, keyword=names[column], crs=read_prj(path)
    )


def _coordinates(names: list[str]) -> list[int]:
    """Return the variables that hold x, y and z, for as many of those as there are."""
    found = [[n for n, name in enumerate(names) if axis.fullmatch(name)] for axis in _AXES]
    return [columns[0] for columns in takewhile(bool, found)]


def _column(names: list[str], wanted: str | None, source: str) -> int:
    folded = [name.casefold() for name in names]
    others = [column for column in range(len(names)) if column not in _coordinates(names)]
    if wanted is None and 1 in (len(names), len(others)):
        return others[0] if others else 0
    if wanted is not None and wanted.casefold() in folded:
        return folded.index(wanted.casefold())
    raise InputError(
        f"{source}: name one of its variables with `keyword`. " + suggest(wanted or "", names)
    )


GSLIB = GridFormat(read_gslib, (".gslib", ".sgems", ".geoeas"), _START.match)
