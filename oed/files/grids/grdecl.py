"""Eclipse keywords: cells run along x, then y, then down through the layers."""

import re
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from oed.core.errors import InputError, warn
from oed.files.gis.crs import read_prj
from oed.files.grids.eclipse_deck import Deck
from oed.files.grids.eclipse_geometry import with_geometry
from oed.files.grids.eclipse_records import (
    EDITS,
    OTHER_EDITS,
    SECTIONS,
    WITHOUT_DATA,
    DeckReader,
    Record,
)
from oed.files.grids.formats import GridFormat
from oed.files.grids.grid import GRID_BYTES, GridOptions, StoredGrid, agreed_shape
from oed.files.text import read_text

# A remark, a usual first keyword, or any keyword whose data end in a slash.
_START = re.compile(
    r"\s*(--|(PERM[XYZ]|PORO|DIMENS|SPECGRID|GRID|RUNSPEC|(NO)?ECHO|ACTNUM|COORD|TOPS|D[XYZ])"
    r"[ \t]*(--.*)?$|(?-i:[A-Z]{2,8})[ \t]*(--.*)?\n(.*\n){0,5}.*\s/[ \t]*$)",
    re.I | re.M,
)
_REFUSED = {
    **dict.fromkeys(("IMPORT", "GDFILE"), "names a binary file. Export it as GRDECL text"),
    **dict.fromkeys(("RADIAL", "SPIDER"), "makes a radial grid. Export a Cartesian one"),
}
_LOCAL_GRIDS = ("CARFIN", "RADFIN", "RADFIN4", "REFINE")
# What is used; then other properties, and a simulator's settings, which leave the array as it is.
_KNOWN = re.compile(
    r"DIMENS|SPECGRID|BOX|ACTNUM|D[XYZ]V?|COORD|ZCORN|MAPAXES|MAPUNITS|GRIDUNIT|GDORIENT"
    r"|PERM[XYZ]|PORO|TOPS|DEPTHZ?|\w+NUM|FIP\w*|SWAT\w*|FACIES|FAULTS|COORDSYS"
    r"|GRIDFILE|RPT\w+|MESSAGES|NO(GGF|WARN|SIM)|\w+DIMS|START|UNIF(IN|OUT)|FMT(IN|OUT)"
)
_UNITS = {"FIELD": "FEET", "LAB": "CM"}


def read_grdecl(path: Path, options: GridOptions) -> StoredGrid:
    """Return one property, after the file's own COPY, MULTIPLY and like edits."""
    source, keyword = str(path), (options.keyword or "PERMX").upper()
    records, unread = _main_grid(DeckReader(path), keyword)
    deck = Deck(source, agreed_shape(_stated_size(records), options, source), records)
    values = deck.array(keyword)
    if options.keyword is None and "PERMY" in deck.names:
        with suppress(InputError):  # A fault in an array that is not used does not matter.
            if not np.allclose(deck.array("PERMY"), values, atol=0, equal_nan=True):
                unread.append("PERMY, which differs from PERMX")
    if "ACTNUM" in deck.names and keyword != "ACTNUM":
        values[deck.array("ACTNUM") == 0] = np.nan
    bare = [record.keyword for record in records if not record.lines]
    unread += [
        name
        for name in dict.fromkeys([*deck.names, *bare])
        if name not in {keyword, *WITHOUT_DATA, *EDITS, *OTHER_EDITS} and not _KNOWN.fullmatch(name)
    ]
    if unread or keyword in bare:
        warn(
            f"{source}: not used: {'; '.join(unread) or 'an empty ' + keyword}. If "
            f"that should change the flow, export {keyword} with its effect included."
        )
    unit = next((_UNITS[name] for name in bare if name in _UNITS), "METRES")
    stored = with_geometry(StoredGrid(values, "south", "top", keyword=keyword), deck, unit)
    return replace(stored, crs=read_prj(path)) if stored.corner else stored


def included_files(path: Path) -> list[Path]:
    """Return the files that a deck includes, as far as it can be read."""
    reader = DeckReader(path)
    with suppress(InputError):  # Reading it in earnest will say what is wrong.
        if re.search("INCLUDE", read_text(path, limit=GRID_BYTES), re.I):
            deque(reader, maxlen=0)
    return reader.files[1:]


def _main_grid(records: Iterable[Record], wanted: str) -> tuple[list[Record], list[str]]:
    """Return the records that bear on the main grid, and the keywords of any local grids."""
    kept: list[Record] = []
    local, is_local, is_given = [], False, False
    for record in records:
        name = record.keyword
        if name in SECTIONS[3:] and is_given:
            break  # Later sections cannot change a property of the grid.
        if name in _REFUSED:
            raise InputError(f"{record.place} {_REFUSED[name]}.")
        if name in _LOCAL_GRIDS:
            local.append(f"the local grid of {name}")
        is_local = name in _LOCAL_GRIDS or (is_local and name not in ("ENDFIN", *SECTIONS))
        if not is_local:
            kept.append(record)
            is_given |= wanted in (name, *map(str.upper, record.words(2)))
    return kept, list(dict.fromkeys(local))


def _stated_size(records: list[Record]) -> list[float] | None:
    sizes = [record for record in records if record.keyword in ("DIMENS", "SPECGRID")]
    for record in sizes:
        if record.words(5)[4].upper().startswith("T"):
            raise InputError(f"{record.place} {_REFUSED['RADIAL']}.")
        if record.words(3) != sizes[0].words(3):
            raise InputError(f"{record.place} differs from the size above it. Remove one.")
    return sizes[0].numbers(3) if sizes else None


GRDECL = GridFormat(read_grdecl, (".grdecl", ".inc"), _START.match)
