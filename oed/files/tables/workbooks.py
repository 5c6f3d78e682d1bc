"""The rows of an xlsx file's sheets."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from oed.core.errors import InputError, warn
from oed.files.tables.rows import TABLE_ROWS, Cell, Row, too_many_rows, trimmed

WORKBOOK_BYTES = 512 * 2**20

_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b([^<>]*)>\s*<(?:\w+:)?f\b(?:[^<>]*/>|[^<>]*>[^<]*<[^<>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_ADDRESS = re.compile(rb'\br="([A-Z]{1,3})(\d{1,9})"')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,9}):\1(\d{1,9})"')
_HIDDEN = re.compile(
    rb'<(?:\w+:)?row\b(?=[^<>]*\bhidden="(?:1|true)")[^<>]*\br="(\d+)"[^<>]*(?<!/)>'
)
_STALE = re.compile(rb'fullCalcOnLoad="(1|true)"')


class Uncomputed(str):
    """A formula whose result was never stored. Its text is the cell's address."""


def workbook_sheets(content: bytes, source: str) -> dict[str, Iterator[Row]]:
    """Return the rows of each sheet, with formulas as last computed."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > WORKBOOK_BYTES:
                raise InputError(
                    f"{source} unpacks to more than the limit of {WORKBOOK_BYTES // 2**20} MB. "
                    "Save the one sheet that is needed as CSV."
                )
            if any(name.endswith(".shp") for name in archive.namelist()):
                raise InputError(f"{source} is a zipped shapefile. Unpack it, and name the .shp.")
            books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
            is_stale = any(_STALE.search(archive.read(name)) for name in books)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # A damaged archive fails in many ways.
        raise _damaged(source, error) from None
    return {sheet.title: _sheet_rows(sheet, source, is_stale) for sheet in book.worksheets}


def _sheet_rows(sheet: Any, source: str, is_stale: bool) -> Iterator[Row]:
    from openpyxl.utils import column_index_from_string as number_of

    sheet.reset_dimensions()  # Some programs state a wrong extent.
    try:
        # In read-only mode openpyxl tells nothing of formulas, merged cells or hidden rows.
        with sheet._get_source() as file:
            xml = file.read()
        formulas: dict[int, dict[int, Cell]] = {}
        for letters, line in _uncomputed(xml, is_stale):
            formulas.setdefault(line, {})[number_of(letters) - 1] = Uncomputed(f"{letters}{line}")
        merges: dict[int, list[tuple[int, int]]] = {}
        for letters, top, bottom in _MERGED.findall(xml):
            merges.setdefault(int(top), []).append((number_of(letters.decode()) - 1, int(bottom)))
        spans: dict[int, tuple[Cell, int]] = {}
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            if line > TABLE_ROWS:
                raise too_many_rows(source)
            cells = dict(enumerate(map(_cell, values))) | formulas.get(line, {})
            # A cell that is merged over several rows holds for each of them.
            spans = {column: span for column, span in spans.items() if span[1] >= line}
            if any(cell != "" for cell in cells.values()):
                cells |= {column: cell for column, (cell, _) in spans.items()}
            spans |= {column: (cells.get(column, ""), end) for column, end in merges.get(line, ())}
            row = [cells.get(column, "") for column in range(max(cells, default=-1) + 1)]
            yield line, trimmed(row, f"{source}, line {line}")
    except InputError:
        raise
    except Exception as error:
        raise _damaged(source, error) from None
    if hidden := _HIDDEN.findall(xml):
        warn(
            f"{source}, sheet '{sheet.title}': {len(hidden)} hidden row(s), from line "
            f"{int(hidden[0])}, are read like the others. Delete any that should not count."
        )


def _uncomputed(xml: bytes, is_stale: bool) -> Iterator[tuple[str, int]]:
    """A script stores no result, or else a 0 with a flag that asks for all to be computed."""
    for attributes, result in _FORMULA.findall(xml):
        # A result that is empty text has the type "str".
        is_empty = not result and b't="str"' not in attributes
        if (is_empty or (is_stale and result == b"0")) and (at := _ADDRESS.search(attributes)):
            yield at[1].decode(), int(at[2])


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _damaged(source: str, error: Exception) -> InputError:
    return InputError(
        f"{source} cannot be read as an xlsx workbook ({error}). Save it again as xlsx or CSV."
    )
