"""Read a table, whole or row by row: CSV, TSV, xlsx, or the attributes of a GIS layer."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from oed.core.errors import InputError, suggest, warn
from oed.files.gis.crs import read_prj
from oed.files.gis.vector import is_vector, read_features
from oed.files.tables.cells import AXES, Table, TableOptions
from oed.files.tables.column_search import LABELS, ColumnSearch
from oed.files.tables.names import with_names
from oed.files.tables.rows import TABLE_ROWS, Cell, Row, split_lines, too_many_rows, trimmed
from oed.files.tables.summary_rows import check_for_summaries
from oed.files.tables.workbooks import workbook_sheets
from oed.files.text import decode, read_bytes

TITLE_LINES = 100
_LAST_DECIMALS = re.compile(r"\d(?:\.(\d*))?$")


def read_table(
    path: Path | str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    options: TableOptions | None = None,
    *,
    guess_names: bool = True,
) -> Table:
    """Read the table below the first row that has a header for every required key.

    In a layer of a GIS, x and y are those of its points.

    Args:
        guess_names: Whether a `name` that no header fits may be a column of distinct text.
    """
    layout = ColumnSearch(str(path), required, optional, options or TableOptions())
    table = layout.fill_whole(*_header_and_rows(Path(path), layout))
    if guess_names and "name" in layout.keys and "name" not in table.columns:
        table = with_names(table)
    if table.features is None:
        check_for_summaries(table, [k for k in layout.keys if k in table and k not in LABELS])
    return table


class RowReader:
    """Reads a text table a line at a time, by the rules of `read_table`."""

    def __init__(
        self,
        source: str,
        required: Sequence[str],
        optional: Sequence[str] = (),
        options: TableOptions | None = None,
    ) -> None:
        self._layout = ColumnSearch(source, required, optional, options or TableOptions())
        self._empty: Table | None = None
        self._line = 0

    def feed(self, line: str) -> Table | None:
        """Return the line as a table of one row, or None if it holds no data."""
        self._line += 1
        layout = self._layout
        if self._empty is None:
            self._empty = layout.header_in_line(line, self._line)
            if self._line > TITLE_LINES:
                self.finish()
            return None
        rows = split_lines([line], self._empty.style.delimiter, layout.source, self._line)
        layout.dropped.clear()
        return layout.fill(self._empty, rows) or None

    def finish(self) -> None:
        """Complain if no header has come."""
        if self._empty is None:
            raise self._layout.no_header()


def _header_and_rows(path: Path, layout: ColumnSearch) -> tuple[Table, Iterator[Row]]:
    content = b"" if is_vector(path) else read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or a locked Excel file. Save it as xlsx or CSV.")
    is_workbook = content.startswith(b"PK\x03\x04")
    for key, is_given, applies in (
        ("sheet", layout.options.sheet, is_workbook),
        ("layer", layout.options.layer, is_vector(path)),
    ):
        if is_given and not applies:
            raise InputError(f"{path} has no {key}s. Remove `{key}`.")
    if is_vector(path):
        return _from_layer(path, layout)
    table, rows = (_from_workbook if is_workbook else _from_text)(content, layout)
    return replace(table, crs=read_prj(path)), rows


def _from_layer(path: Path, layout: ColumnSearch) -> tuple[Table, Iterator[Row]]:
    """The shapes give the coordinates, whatever columns of them the attributes have kept."""
    features = read_features(path, layout.options.layer, layout.options.encoding)
    fields = list(dict.fromkeys(key for facts in features.attributes for key in facts))
    axes = [axis for axis in AXES if axis in layout.keys and axis not in layout.options.columns]
    # A GIS fills the heights of a layer that has none with 0.
    if not any(p[:, 2:].any() for shapes in features.shapes for s in shapes for p in s.parts):
        axes = [axis for axis in axes if axis != "z"]
    rows: list[Row] = []
    for number, (shapes, facts) in enumerate(
        zip(features.shapes, features.attributes, strict=True), 1
    ):
        place, cells = f"{path}, feature {number}", [_attribute(facts.get(key)) for key in fields]
        if not (shapes or axes):
            warn(f"{place} has no shape, and is left out.")
        if axes and any(shape.kind != "Point" for shape in shapes):
            raise InputError(
                f"{place}: it is a {shapes[0].kind}, and points are needed. A boundary takes lines "
                "as its `line`, and polygons as its `area`."
            )
        for at in [shape.parts[0][0].tolist() for shape in shapes] or [[]] if axes else [[]]:
            position = [_attribute(dict(zip(AXES, at, strict=False)).get(axis)) for axis in axes]
            # The number keeps a feature without attributes from looking like an empty row.
            rows.append((number, trimmed([float(number), *position, *cells], place)))
    own = {axis: f"the point's {axis}" for axis in axes}
    layout.options = replace(layout.options, columns={**layout.options.columns, **own})
    table = layout.header_in_row((0, ["fid", *own.values(), *fields]), "", str(path))
    if table is None:
        raise layout.no_header()
    return replace(table, crs=features.crs, features=features), iter(rows)


def _attribute(value: Any) -> Cell:
    if isinstance(value, bool) or (isinstance(value, int) and abs(value) > 2**53):
        return str(value)
    if isinstance(value, int | float):
        return float(value) if math.isfinite(value) else ""
    return "" if value is None else str(value)


def _from_text(content: bytes, layout: ColumnSearch) -> tuple[Table, Iterator[Row]]:
    text = decode(content, layout.source, layout.options.encoding)
    if text.count("\n") > TABLE_ROWS:
        raise too_many_rows(layout.source)
    _warn_if_cut_short(text, layout.source)
    lines = io.StringIO(text)
    for number, line in enumerate(islice(lines, TITLE_LINES), start=1):
        if (table := layout.header_in_line(line, number)) is not None:
            return table, split_lines(lines, table.style.delimiter, layout.source, number + 1)
    raise layout.no_header()


def _warn_if_cut_short(text: str, source: str) -> None:
    """A program ends its last line, and gives a column's numbers many digits alike."""
    *above, last = (_LAST_DECIMALS.search(line) for line in text[-4000:].split("\n")[-4:])
    decimals = [len(found[1] or "") if found else 0 for found in above]
    if last and len(above) == 3 and len(last[1] or "") + 1 < min(decimals):
        warn(
            f"{source} may be cut short: its last line is not ended, and its last number has "
            "fewer digits than those above. Check that the file is whole."
        )


def _from_workbook(content: bytes, layout: ColumnSearch) -> tuple[Table, Iterator[Row]]:
    sheets, wanted = workbook_sheets(content, layout.source), layout.options.sheet
    if wanted is not None and wanted not in sheets:
        raise InputError(f"{layout.source} has no sheet '{wanted}'. {suggest(wanted, sheets)}")
    found = {}
    for title in sheets if wanted is None else [wanted]:
        source = f"{layout.source}, sheet '{title}'"
        for row in islice(sheets[title], TITLE_LINES):
            if (table := layout.header_in_row(row, "", source)) is not None:
                found[title] = (table, sheets[title])
                break
    if len(found) > 1:
        raise InputError(
            f"{layout.source}: the sheets {', '.join(map(repr, found))} all have the needed "
            'columns. Choose one with `sheet` = "...", or save it as a file of its own.'
        )
    if not found:
        raise layout.no_header()
    return next(iter(found.values()))
