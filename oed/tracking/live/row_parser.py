"""Turn the bytes of a stream of readings into rows, of which any may be faulty."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from oed.core.errors import InputError, suggest
from oed.files.numerals import MISSING
from oed.files.tables.cells import Table, TableOptions
from oed.files.tables.dates import Calendar, has_open_order, is_date
from oed.files.tables.reader import RowReader
from oed.files.text import LineDecoder
from oed.tracking.track_tables import ReadingsTable
from oed.tracking.tracking_problem import TrackingProblem

_LARGEST = 1e30
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class StreamRow(NamedTuple):
    """One line of readings. If it has a `fault`, it has nothing else but its number."""

    line: int
    time: float = 0.0
    sensor: int = 0
    value: float | None = None
    x: float | None = None
    y: float | None = None
    fault: str = ""


def timestamp(time: float, unit: str) -> str:
    """Return the date of a time that is counted from 1970, in ISO 8601."""
    return (_EPOCH + timedelta(seconds=round(time * _seconds(unit), 3))).isoformat()


class RowParser:
    """Reads the columns time, name and value, and perhaps x and y.

    Args:
        earlier_header: That of the stream which this one continues, for use if it has none.

    Attributes:
        header: The header line, once it is known.
    """

    def __init__(
        self,
        source: str,
        problem: TrackingProblem,
        options: ReadingsTable,
        earlier_header: str | None = None,
    ) -> None:
        self.source = source
        self.header: str | None = None
        self._problem, self._options, self._earlier_header = problem, options, earlier_header
        self._sensors = {name: index for index, name in enumerate(problem.network.names)}
        self._decoder = LineDecoder(source, options.encoding)
        self._reader = self._new_reader()
        self._line = 0

    def feed(self, chunk: bytes, every: int = 1) -> list[tuple[StreamRow, str]]:
        """Return the rows that these bytes complete, or one in `every`, each with its text."""
        return self._rows(self._decoder.feed(chunk), every)

    def finish(self) -> list[tuple[StreamRow, str]]:
        """Return the last row if it has no line end, and so may have been cut short."""
        rows = self._rows(self._decoder.finish())
        if self.header is None and (self._line or self._earlier_header is None):
            self._reader.finish()
        return rows

    def _rows(self, lines: list[str | InputError], every: int = 1) -> list[tuple[StreamRow, str]]:
        rows = []
        for line in lines:
            self._line += 1
            if self.header is None:
                if isinstance(line, InputError):
                    raise line
                if not self._continues(line):
                    self._seek_header(line)
                    continue
            if self._line % every == 0 and (row := self._row(line)) is not None:
                rows.append((row, str(line)))
        return rows

    def _new_reader(self) -> RowReader:
        given = self._options
        options = TableOptions(columns=given.columns, decimal=given.decimal, nodata=given.nodata)
        return RowReader(self.source, ("time", "name", "value"), ("x", "y"), options)

    def _seek_header(self, line: str) -> None:
        self._reader.feed(line)
        with suppress(InputError):
            self._reader.finish()
            self.header = line

    def _continues(self, line: str) -> bool:
        """Adopt the earlier header if the line is a good row under it."""
        if self._earlier_header is None:
            return False
        own, self._reader = self._reader, self._new_reader()
        self._reader.feed(self._earlier_header)
        row = self._row(line)
        if row is None or row.fault:
            self._reader = own
            return False
        self.header = self._earlier_header
        return True

    def _row(self, line: str | InputError) -> StreamRow | None:
        try:
            if isinstance(line, InputError):
                raise line
            table = self._reader.feed(line)
            return None if table is None else self._convert(table, line)
        except InputError as error:
            place = rf"^{re.escape(self.source)}(, line \d+)?:? *"
            return StreamRow(self._line, fault=re.sub(place, "", str(error)))

    def _convert(self, table: Table, line: str) -> StreamRow:
        if (
            table.style.delimiter != " "
            and line.count(table.style.delimiter) < table.columns["value"]
        ):
            raise InputError("it ends before its value. Leave an empty cell if there is none.")
        time, name = self._time(table), table.texts("name")[0]
        if name not in self._sensors:
            known = list(self._sensors)
            raise InputError(f"there is no sensor '{name[:40]}'. {suggest(name[:40], known[:50])}")
        value, x, y = (_number(table, key) for key in ("value", "x", "y"))
        if (x is None) != (y is None):
            raise InputError("it has only one of x and y. Give both or neither.")
        if x is not None and y is not None:
            self._problem.model.basis.check_inside(f"sensor '{name}'", (x, y))
        return StreamRow(self._line, time, self._sensors[name], value, x, y)

    def _time(self, table: Table) -> float:
        text, unit = table.texts("time")[0], self._options.time_unit
        if not is_date(text):
            time = _number(table, "time")
            if time is None:
                raise InputError("it has no time. Give a number, or a date in ISO 8601.")
            return time
        if unit is None:
            raise InputError("its time is a date. Set readings.time_unit to the model's unit.")
        # A stream has no other dates to show the order, and would lose only some days of a month.
        if (day_first := self._options.day_first) is None and has_open_order(text):
            raise InputError(
                f"'{text[:40]}' may have its day or its month first. Set readings.day_first."
            )
        (found,) = Calendar(_EPOCH, _seconds(unit), day_first).times([text])
        if isinstance(found, str):
            raise InputError(f"'{text[:40]}' {found}.")
        return found


def _number(table: Table, key: str) -> float | None:
    if table.texts(key)[0].casefold() in ("", *MISSING):
        return None
    number = float(table.numbers(key, math.nan)[0])
    if abs(number) > _LARGEST:
        raise table.complaint(0, key, f"holds {number:g}, which is too large. Check its exponent")
    return None if math.isnan(number) else number


def _seconds(unit: str) -> float:
    return timedelta(**{unit: 1}).total_seconds()
