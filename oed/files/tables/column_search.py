"""What is wanted of a table, and the search for its header."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from oed.core.errors import InputError, suggest, warn
from oed.files.gis.crs import LONGITUDE_LATITUDE, CoordinateSystem
from oed.files.markers import without_marker
from oed.files.numerals import NumberStyle
from oed.files.tables import headers
from oed.files.tables.cells import Table, TableOptions, as_text
from oed.files.tables.rows import DELIMITERS, Cell, Row, split_lines
from oed.files.tables.workbooks import Uncomputed

LABELS = ("name", "group", "scenario", "existing", "date")


class MissingColumnError(InputError):
    """No row of a table has a header for every column that is needed."""


class ColumnSearch:
    """Finds the header row, then keeps the rows that hold wanted data.

    Attributes:
        dropped: The lines that were left out as incomplete.
    """

    def __init__(
        self, source: str, required: Sequence[str], optional: Sequence[str], options: TableOptions
    ) -> None:
        self.source, self.required, self.options = source, required, options
        self.keys = [*required, *optional]
        self.dropped: list[int] = []
        self._headers: list[str] = []
        self._has_begun = False
        self._nearest: tuple[tuple[int, bool], int, list[str], list[str]] | None = None
        for key in options.columns:
            if key not in self.keys:
                raise InputError(f"{source}: columns has no key '{key}'. {suggest(key, self.keys)}")
        # An empty header says that the table has no such column, whatever it seems to have.
        self.keys = [key for key in self.keys if key in required or options.columns.get(key) != ""]
        named = {key: header for key, header in options.columns.items() if header}
        unwanted = [key for key in options.columns if key not in named]
        self.options = replace(options, columns=named, ignore=[*options.ignore, *unwanted])

    def header_in_line(self, line: str, number: int) -> Table | None:
        """Return an empty table if the line is the header, with whichever delimiter."""
        present = [mark for mark in DELIMITERS[:-1] if mark in line]
        for delimiter in sorted(present, key=line.count, reverse=True) or [",", " "]:
            for row in split_lines([line.lstrip("# ")], delimiter, self.source, number):
                if (table := self.header_in_row(row, delimiter, self.source)) is not None:
                    # A spreadsheet pads the header over any columns of notes to its right.
                    padding = len(line.rstrip("\n ")) - len(line.rstrip("\n ").rstrip(delimiter))
                    return replace(table, headers=[*table.headers, *[""] * padding])
        return None

    def header_in_row(self, row: Row, delimiter: str, source: str) -> Table | None:
        """Return an empty table if the row is the header."""
        line, names, named = row[0], [as_text(cell) for cell in row[1]], self.options.columns
        needed = dict.fromkeys([*self.required, *named])
        missing = [key for key in needed if not headers.candidates(names, key, named)]
        if missing:
            fit = (-len(missing), len(names) > 1 and delimiter != " ")
            if names and (self._nearest is None or fit > self._nearest[0]):
                self._nearest = (fit, line, names, missing)
            return None
        place = _place(source, line)
        columns = headers.match(names, self.keys, named, place)
        slips = headers.near_misses(names, self.keys, columns)
        for header, key in (slip for slip in slips if slip[0] not in self.options.ignore):
            warn(f"{place}: the column '{header}' is not read. Did you mean '{key}'?")
        for header in self.options.where:
            found = headers.match(names, [header], {header: header}, place)
            if not found:
                raise InputError(
                    f"{place}: there is no column '{header}'. {suggest(header, names)}"
                )
            columns[f"where {header}"] = found[header]
        style = NumberStyle(delimiter, self.options.decimal)
        return Table(source, names, columns, [], style, self.options)

    def no_header(self) -> InputError:
        if self._nearest is None:
            return InputError(f"{self.source} is empty. It needs the columns {self._needed()}.")
        _, line, names, missing = self._nearest
        key = missing[0]
        return MissingColumnError(
            f"{_place(self.source, line)}: there is no column "
            f"'{self.options.columns.get(key, key)}' among {', '.join(names)[:300]}. Give the "
            f'table a header with {self._needed()}, or name yours: `columns` = {{ {key} = "..." }}.'
        )

    def fill(self, empty: Table, rows: Iterable[Row]) -> Table:
        """Return the table with those of the rows that hold wanted data."""
        table = replace(empty, rows=[row for row in rows if _is_data(row, empty)])
        if table.rows and not self._has_begun and self._is_units(table):
            units = [*map(as_text, table.rows[0][1]), *[""] * len(table.headers)]
            self._headers = [
                f"{header} ({unit.strip('()[]')})" if unit and unit != header else header
                for header, unit in zip(table.headers, units, strict=False)
            ]
            table = replace(table, rows=table.rows[1:])
        self._has_begun |= bool(table.rows)
        table = replace(table, headers=self._headers or table.headers)
        _check_computed(table)
        for header, wanted in self.options.where.items():
            texts = table.texts(f"where {header}")
            table = table.take([text.casefold() == wanted.casefold() for text in texts])
        numeric = [key for key in self.keys if key in table.columns and key not in LABELS]
        for key in numeric:
            table.style.learn(cell for cell in table.cells(key) if isinstance(cell, str))
        if self.options.nodata is not None:
            table = _without_markers(table, numeric)
        if self.options.incomplete == "drop":
            needed = zip(*(table.cells(key) for key in self.required), strict=True)
            whole = ["" not in cells for cells in needed]
            self.dropped += [row[0] for row, ok in zip(table.rows, whole, strict=True) if not ok]
            table = table.take(whole)
        return replace(table, crs=self._system(table))

    def fill_whole(self, empty: Table, rows: Iterable[Row]) -> Table:
        """Do what `fill` does for all the rows of a file, of which some must be left."""
        table = self.fill(empty, rows)
        if not len(table):
            kept = " that the options keep" if self.options.where or self.dropped else ""
            raise InputError(f"{self.source} has no rows{kept} below its header.")
        if self.dropped:
            warn(
                f"{self.source}: left out {len(self.dropped)} incomplete row(s), "
                f"the first on line {self.dropped[0]}."
            )
        return table

    def _is_units(self, table: Table) -> bool:
        """Whether the first row gives units: it has no number where numbers are wanted."""
        first = replace(table, rows=table.rows[:1])
        cells = [first.texts(key)[0] for key in self.keys if key not in LABELS]
        if not any(map(headers.simplify, cells)):  # Dashes alone, but not beside a well's name.
            if not any(cells):
                return False
            cells += first.texts("name")
        has_number = any(re.fullmatch(r"\W*[\d.,]+\W*", cell) for cell in cells)
        return not has_number and all(map(headers.is_unit, cells))

    def _system(self, table: Table) -> CoordinateSystem | None:
        """Headers such as `lon` and `lat` outweigh a system that is not in degrees."""
        crs = CoordinateSystem.parse(self.options.crs) if self.options.crs else table.crs
        plan = {axis: table.headers[table.columns[axis]] for axis in "xy" if axis in table.columns}
        angles = [headers.is_degrees(header, axis) for axis, header in plan.items()]
        if any(angles) and not all(angles):
            raise InputError(
                f"{table.source}: of '{plan['x']}' and '{plan['y']}', only one is in degrees. "
                'Choose a pair with `columns` = { x = "...", y = "..." }.'
            )
        return LONGITUDE_LATITUDE if any(angles) and not (crs and crs.is_geographic) else crs

    def _needed(self) -> str:
        return ", ".join(self.required)


def _place(source: str, line: int) -> str:
    """The attributes of a GIS layer have their header on no line."""
    return f"{source}, line {line}" if line else source


def _check_computed(table: Table) -> None:
    for key in table.columns:
        for row, cell in enumerate(table.cells(key)):
            if isinstance(cell, Uncomputed):
                raise table.complaint(
                    row,
                    key,
                    f"has a formula in {cell} that was never computed. Open the file in a "
                    "spreadsheet program, recalculate it and save it, or store the values",
                )


def _without_markers(table: Table, keys: Sequence[str]) -> Table:
    """Empty the cells that hold the option `nodata`."""

    def kept(cell: Cell) -> Cell:
        try:
            number = table.style.parse(cell) if isinstance(cell, str) else cell
        except ValueError:
            return cell
        return "" if np.isnan(without_marker(np.array(number), table.options.nodata)) else cell

    columns = {table.columns[key] for key in keys}
    rows = [
        (line, [kept(cell) if column in columns else cell for column, cell in enumerate(cells)])
        for line, cells in table.rows
    ]
    return replace(table, rows=rows)


def _is_data(row: Row, table: Table) -> bool:
    line, cells = row
    width, delimiter = len(table.headers), table.style.delimiter
    if not cells:
        return False
    first = str(cells[0])
    is_remark = first == "#" or first.startswith("# ") or (first[:1] == "#" and len(cells) == 1)
    if is_remark or (
        first == table.headers[0] and cells == table.headers[: len(cells)] and len(cells) > 1
    ):
        return False
    if delimiter and (len(cells) > width or (delimiter == " " and len(cells) < width)):
        raise InputError(
            f"{table.source}, line {line}: the row has {len(cells)} cells, but the header has "
            f"{width}. Give every column a header, and put quotation marks around any cell that "
            f"holds a '{delimiter}'."
        )
    return True
