"""A table as read from a file: its cells, and the place that each came from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from oed.core.arrays import Mask, Matrix, Vector
from oed.core.errors import InputError
from oed.files.gis.crs import LONGITUDE_LATITUDE, CoordinateSystem, could_be_degrees, to_site
from oed.files.gis.shapes import Features, Shape
from oed.files.markers import likely_markers
from oed.files.numerals import NumberStyle
from oed.files.tables.dates import Calendar, is_date
from oed.files.tables.rows import Cell, Row

AXES = ("x", "y", "z")
FORMULA = re.compile(r"['\s]*([=+\-@\uff1d\uff0b\uff0d\uff20]|#( |$))")
"""How text starts that could pass for a formula or a remark. It is written behind an apostrophe."""

_NEVER_MARKED = ("x", "y", "time", "start", "end", "cost")
_FLAGS = dict.fromkeys(("1", "true", "yes", "y", "x", "existing"), True) | dict.fromkeys(
    ("0", "false", "no", "n", "new"), False
)


@dataclass(frozen=True)
class TableOptions:
    """What a table does not say about itself.

    Args:
        columns: The header of each column that is not found by its own name.
        sheet: The sheet of a workbook, if several could be meant.
        encoding: The code page, if it is neither Unicode nor Windows-1252.
        decimal: The decimal mark, if the numbers leave it open.
        where: Keep only the rows that hold this text under this header.
        incomplete: `drop` leaves out rows in which a needed cell is empty.
        coordinate_scale: Multiplies x, y and z, such as 1000 for a table in km.
        layer: The layer of a GeoPackage, if it has several.
        crs: The system of the coordinates, in place of any that the file states.
        nodata: The number that stands for an empty cell.
        ignore: The headers of columns that are known not to matter, or `*` for all that are unread.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    incomplete: str = "error"
    coordinate_scale: float = 1.0
    layer: str | None = None
    crs: str | None = None
    nodata: float | None = None
    ignore: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Table:
    """The rows below a header. Columns are asked for by key, whatever their header.

    Attributes:
        crs: The system of the file's coordinates, if it is known.
        site: The system in which they are returned.
        calendar: What turns dates into times.
        features: The layer of a GIS whose attributes these are. Rows count its features from 1.
    """

    source: str
    headers: Sequence[str]
    columns: Mapping[str, int]
    rows: Sequence[Row]
    style: NumberStyle
    options: TableOptions = field(default_factory=TableOptions)
    crs: CoordinateSystem | None = None
    site: CoordinateSystem | None = None
    calendar: Calendar | None = None
    features: Features | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, key: str) -> bool:
        """Whether the column exists and holds anything."""
        return any(cell != "" for cell in self.cells(key))

    def place(self, row: int) -> str:
        """Return the file and line of a row, for a message."""
        return f"{self.source}, {'feature' if self.features else 'line'} {self.rows[row][0]}"

    def unread(self) -> list[int]:
        """Return the columns that hold something, and that nothing has asked for or ignored."""
        ignored = {header.casefold() for header in self.options.ignore}
        filled = {at for _, cells in self.rows for at, cell in enumerate(cells) if cell != ""}
        filled -= {*self.columns.values()}
        return [
            column
            for column, header in enumerate(self.headers)
            if column in filled and not ignored & {"*", header.casefold()}
        ]

    def in_system(self, site: CoordinateSystem | None, is_local: bool = False) -> "Table":
        """Return the table for use on a site.

        Args:
            is_local: Whether the site's own coordinates are small enough to pass for degrees.
        """
        crs, features = self.crs, self.features
        if crs is None and site and features and features.may_be_degrees and not is_local:
            parts = (part for shapes in features.shapes for shape in shapes for part in shape.parts)
            is_scaled = self.options.coordinate_scale != 1
            crs = (
                LONGITUDE_LATITUDE if all(map(could_be_degrees, parts)) and not is_scaled else None
            )
        return replace(self, crs=crs, site=site)

    def with_column(self, key: str, column: int) -> "Table":
        """Return the table with one more of its columns under a key."""
        return replace(self, columns={**self.columns, key: column})

    def take(self, keep: Mask | Sequence[bool]) -> "Table":
        """Return the marked rows."""
        return replace(self, rows=[row for row, kept in zip(self.rows, keep, strict=True) if kept])

    def cells(self, key: str) -> list[Cell]:
        """Return a column as it was read. An absent one is empty."""
        column = self.columns.get(key, len(self.headers))
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def texts(self, key: str) -> list[str]:
        """Return a column of text."""
        return [as_text(cell) for cell in self.cells(key)]

    def numbers(self, key: str, default: float | None = None) -> Vector:
        """Return a column of numbers. An empty cell is an error unless there is a default."""
        values = np.empty(len(self))
        for row, cell in enumerate(self.cells(key)):
            if cell == "" and default is None:
                raise self.complaint(
                    row, key, 'is empty. Fill it in, remove the row, or set `incomplete` = "drop"'
                )
            try:
                number = self.style.parse(cell) if cell and isinstance(cell, str) else cell
            except ValueError as error:
                raise self.complaint(row, key, f"holds '{str(cell)[:40]}', which {error}") from None
            values[row] = np.nan if cell == "" else number
        if key not in _NEVER_MARKED and self.options.nodata is None:
            for row in np.flatnonzero(likely_markers(values))[:1].tolist():
                raise self.complaint(
                    row,
                    key,
                    f"holds {values[row]:.8g}, which marks a missing value. Remove the row, or "
                    f"set `nodata` = {values[row]:.8g}. If it is a real value, set it to another",
                )
        return values if default is None else np.where(np.isnan(values), default, values)

    def flags(self, key: str, default: bool = False) -> Mask:
        """Return a column of yes and no."""
        meanings = _FLAGS | {"": default}
        words = [text.casefold() for text in self.texts(key)]
        for row, word in enumerate(words):
            if word not in meanings:
                raise self.complaint(row, key, f"holds '{word[:40]}'. Write yes or no")
        return np.array([meanings[word] for word in words], dtype=bool)

    def points(self, dimension: int) -> Matrix:
        """Return the coordinates, shape (rows, dimension)."""
        return self._on_site(np.column_stack([self.numbers(axis) for axis in AXES[:dimension]]))

    def shapes(self, *kinds: str) -> list[tuple[int, Shape]]:
        """Return the features' shapes in plan, each after its row. They must be of these kinds."""
        assert self.features is not None
        found = [
            (row, s) for row, (n, _) in enumerate(self.rows) for s in self.features.shapes[n - 1]
        ]
        for row, shape in found:
            if shape.kind not in kinds:
                wanted = " or ".join(kinds)
                raise self.error(row, f"it is a {shape.kind}. Give {wanted} features only.")
        if not found:
            raise InputError(f"{self.source} holds no {kinds[0]}. Export the right layer.")
        # One conversion for all is much faster than one for each.
        parts = [part[:, :2] for _, shape in found for part in shape.parts]
        moved = iter(np.split(self._on_site(np.vstack(parts)), np.cumsum([*map(len, parts)])))
        return [(row, Shape(s.kind, [next(moved) for _ in s.parts])) for row, s in found]

    def times(self, key: str, default: float | None = None) -> Vector:
        """Return a column of times, which may be given as dates if there is a calendar."""
        texts = self.texts(key)
        dated = np.array([is_date(text) for text in texts], dtype=bool)
        values = np.empty(len(self))
        values[~dated] = self.take(~dated).numbers(key, default)
        rows = np.flatnonzero(dated).tolist()
        if rows and self.calendar is None:
            raise self.complaint(
                rows[0],
                key,
                "holds a date. Say when the model's time is 0, and what its unit is, as in "
                '`calendar.start` = 2024-05-31T08:00:00 and `calendar.unit` = "d"',
            )
        times = self.calendar.times([texts[row] for row in rows]) if self.calendar else []
        for row, time in zip(rows, times, strict=True):
            if isinstance(time, str):
                raise self.complaint(row, key, f"holds '{texts[row]}', which {time}")
            values[row] = time
        return values

    def _on_site(self, points: Matrix) -> Matrix:
        return to_site(self.options.coordinate_scale * points, self.crs, self.site, self.source)

    def require(self, holds: Mask, key: str, complaint: str) -> None:
        """Complain of the first row for which a condition fails."""
        if not np.all(holds):
            raise self.complaint(int(np.argmin(holds)), key, complaint)

    def complaint(self, row: int, key: str, cause: str) -> InputError:
        """Return an error that names a cell."""
        header = self.headers[self.columns[key]] if key in self.columns else key
        return self.error(row, f"the column '{header}' {cause}.")

    def error(self, row: int, cause: str) -> InputError:
        """Return an error that names a row."""
        if self.features:
            return InputError(cause, file=self.place(row))
        return InputError(cause, file=self.source, row=self.rows[row][0])


def as_text(cell: Cell) -> str:
    """Return a cell as text, without the apostrophe that kept it from being a formula."""
    if not isinstance(cell, str):
        return repr(cell).removesuffix(".0")
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell
