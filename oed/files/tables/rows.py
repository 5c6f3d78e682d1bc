"""Split a text file into rows of cells."""

import csv
import unicodedata
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from oed.core.errors import InputError

Cell: TypeAlias = str | float
"""Text, or a number that a workbook holds as a number."""

Row: TypeAlias = tuple[int, list[Cell]]
"""A line number, and the cells up to the last that is not empty."""

DELIMITERS = (",", ";", "\t", "|", " ")
TABLE_ROWS = 2_000_000
TABLE_COLUMNS = 16_384

BLANKS = " \t\n\r\u00a0\u202f\u200b\ufeff\u3000"


def split_lines(lines: Iterable[str], delimiter: str, source: str, first: int = 1) -> Iterator[Row]:
    """Yield the rows of delimited text. A space stands for any run of blanks."""
    if delimiter == " ":
        lines = (line.replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            # A quote that is never closed would swallow the rows below it.
            if reader.line_num + first - line > 1:
                _check_closed(cells, delimiter, f"{source}, line {line}")
            yield line, trimmed(cells, f"{source}, line {line}")
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{source}, line {line}: {error}. Look for a quotation mark that is not closed."
        ) from None


def too_many_rows(source: str) -> InputError:
    """Return the complaint about a table past the limit."""
    return InputError(
        f"{source} has more than the limit of {TABLE_ROWS:,} rows. Keep only those of the site."
    )


def trimmed(cells: Iterable[Cell], place: str) -> list[Cell]:
    """Return cells without the blanks around them, up to the last that is not empty."""
    kept = [_plain(cell) if type(cell) is str else cell for cell in cells]
    while kept and kept[-1] == "":
        kept.pop()
    if len(kept) > TABLE_COLUMNS:
        raise InputError(f"{place}: a table may have at most {TABLE_COLUMNS:,} columns.")
    return kept


def _plain(text: str) -> str:
    """Names that look alike must be alike, whichever kind of space or accent was typed."""
    return unicodedata.normalize("NFC", text.strip(BLANKS).replace("\u00a0", " "))


def _check_closed(cells: list[str], delimiter: str, place: str) -> None:
    for cell in cells:
        below = cell.split("\n")[1:]
        if delimiter != " " and any(
            line.count(delimiter) >= max(len(cells) - 1, 2) for line in below
        ):
            raise InputError(
                f"{place}: a quotation mark opens a cell that takes in the rows below. "
                "Close it or remove it."
            )
