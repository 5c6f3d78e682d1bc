"""Tables of numbers with a name for each column, such as the ensembles of PEST++.

They may have a million columns, so a row of plain numbers is converted at once, and only the
others cell by cell.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, islice
from pathlib import Path

import numpy as np

from oed.core.arrays import Vector
from oed.core.errors import InputError
from oed.files.number_runs import Line
from oed.files.numerals import MISSING, NumberStyle
from oed.files.pest.named_matrix import LoadedMatrix
from oed.files.pest.words import open_text
from oed.files.tables.cells import as_text
from oed.files.tables.rows import BLANKS
from oed.files.tables.workbooks import workbook_sheets
from oed.files.text import read_bytes

_LEADING_LINES = 100
_LABEL_HEADERS = frozenset(
    ("", "real_name", "real", "realization", "realisation", "var_name", "run_id", "run", "id",
     "index", "name", "member", "sample", "unnamed: 0")
)  # fmt: skip
_NO_VALUE = MISSING.union(
    ("", "nan(ind)", "-nan(ind)", "-", "--", "inf", "-inf", "infinity", "-infinity", "1.#inf",
     "-1.#inf", "-1.#ind", "1.#qnan", "dry", "failed", "#num!", "#value!", "#div/0!")
)  # fmt: skip


def read_csv_matrix(path: Path, *, workbook: bool = False) -> LoadedMatrix:
    """Read the table, with NaN where a cell is empty or says that it has no value.

    The first column names the rows if its header or its cells show that. Otherwise they are
    numbered from 1.
    """
    if workbook:
        return _table(path, _sheet_lines(path), NumberStyle(","))
    with open_text(path) as file:
        leading = list(islice(file, _LEADING_LINES))
        delimiter = _delimiter(leading)
        lines = (
            (number, _cells(line, delimiter, f"{path}, line {number}"))
            for number, line in enumerate(chain(leading, file), start=1)
        )
        return _table(path, lines, NumberStyle(delimiter))


def _delimiter(lines: list[str]) -> str:
    """A comma comes last, since beside another mark it is the decimal one."""
    filled = [line[:10_000] for line in lines if line.strip()]
    common = (mark for mark in "\t;|," if 2 * sum(mark in line for line in filled) > len(filled))
    return next(common, " ")


def _cells(line: str, delimiter: str, place: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else line.rstrip("\n").split(delimiter)
    try:
        return next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{place}: {error}. Look for a stray quotation mark.") from None


def _sheet_lines(path: Path) -> Iterator[Line]:
    sheets = (list(rows) for rows in workbook_sheets(read_bytes(path), str(path)).values())
    for number, cells in max(sheets, key=lambda rows: sum(len(row[1]) for row in rows), default=[]):
        yield number, [as_text(cell) for cell in cells]


def _table(path: Path, lines: Iterable[Line], style: NumberStyle) -> LoadedMatrix:
    filled = (line for line in lines if _trim(line[1]))
    leading = list(islice(filled, _LEADING_LINES))
    first = _first_data(path, [cells for _, cells in leading], style)
    titles = leading[first - 1][1]
    is_marked = titles[0] == "#" and style.delimiter == " "
    spelled = [cell.strip(BLANKS).lstrip("# ") for cell in titles[is_marked:]]
    header = [name.lower() for name in spelled]
    sample = [cells for _, cells in leading[first:] if not _is_remark(cells)]
    if all(len(cells) == len(header) + 1 for cells in sample) and _are_labels(sample, style):
        header.insert(0, "")  # R gives the rows' names no header.
    moved = header.index("real_name") if "real_name" in header else 0
    for cells in (header, *sample) if moved else ():
        _to_front(cells, moved)
    labelled = header[0] in _LABEL_HEADERS or _are_labels(sample, style)
    columns = header[labelled:]
    style.learn(cell.strip() for cells in sample for cell in cells[labelled:200])

    @cache
    def is_text(column: int) -> bool:
        cells = [line[column + labelled] for line in sample if column + labelled < len(line)]
        return not any(re.match(r"\W*\d", cell) for cell in cells)

    names: list[str] = []
    rows: list[Vector] = []
    rest = ((number, _to_front(cells, moved)) for number, cells in filled if cells != titles)
    for number, cells in chain(leading[first:], rest):
        if _is_remark(cells) or cells == titles or (not rows and _are_units(cells)):
            continue
        if len(cells) > len(header):
            raise InputError(
                f"{path}, line {number}: the row has {len(cells):,} cells, and the header "
                f"{len(header):,}. Give every column a name."
            )
        names.append(cells[0].strip(BLANKS).lower() if labelled else str(len(names) + 1))
        place = f"{path}, line {number}"
        rows.append(_numbers(cells[labelled:], columns, style, is_text, place))
    values = np.array(rows)
    named = np.array([bool(name) for name in columns], dtype=bool)
    if not named.all():
        if not np.isnan(values[:, ~named]).all():
            raise InputError(f"{path}: a column of numbers has no name. Name it, or remove it.")
        values, columns = values[:, named], [name for name in columns if name]
    return LoadedMatrix(
        path, names, columns, values, spellings={name.lower(): name for name in spelled}
    )


def _trim(cells: list[str]) -> list[str]:
    while cells and not cells[-1].strip(BLANKS):
        cells.pop()
    return cells


def _to_front(cells: list[str], column: int) -> list[str]:
    if 0 < column < len(cells):
        cells.insert(0, cells.pop(column))
    return cells


def _are_units(cells: list[str]) -> bool:
    words = {cell.strip(BLANKS).lower() for cell in cells}
    return not any(re.match(r"\W*\d", word) for word in words) and not words <= _NO_VALUE - {"-"}


def _is_remark(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "```")) and cells[0].strip().lower() not in _NO_VALUE


def _first_data(path: Path, lines: list[list[str]], style: NumberStyle) -> int:
    """Return the index of the line below the header, which has the most distinct words."""

    def is_numeric(cells: list[str]) -> bool:
        some = [cell for cell in cells[len(cells) > 1 : 20] if cell.strip(BLANKS)]
        return 2 * sum(_is_value(cell, style) for cell in some) > len(some)

    for index, cells in enumerate(lines):
        if cells[0].strip(BLANKS).lower() in _LABEL_HEADERS - {""} and lines[index + 1 :]:
            return index + 1
        if is_numeric(cells) and 2 * len(cells) > max(map(len, lines)):
            if index == 0:
                raise InputError(f"{path} has no header. Name each column in the first line.")
            return 1 + max(range(index), key=lambda above: len(set(lines[above])))
    raise InputError(
        f"{path} has no rows of numbers. It needs a line of names, and the values below them."
    )


def _is_value(cell: str, style: NumberStyle) -> bool:
    try:
        _number(cell, NumberStyle(style.delimiter, "."))
    except ValueError:
        return False
    return True


def _are_labels(lines: list[list[str]], style: NumberStyle) -> bool:
    """Whether the first cells are mostly words, or count the rows."""
    cells = [line[0].strip(BLANKS) for line in lines]
    if 2 * sum(not _is_value(cell, style) for cell in cells) > len(cells):
        return True
    cells = [cell for cell in cells if cell.lower() != "base"]
    counts = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 10]
    return len(counts) == len(cells) > 2 and counts[0] <= 1 and counts == sorted(set(counts))


def _numbers(
    cells: list[str],
    columns: Sequence[str],
    style: NumberStyle,
    is_text: Callable[[int], bool],
    place: str,
) -> Vector:
    """Return a row's values. A column of text, such as a status, has none."""
    values = np.full(len(columns), np.nan)
    try:
        # With semicolons, 1.234 may be a thousand and more.
        if style.delimiter != ";":
            values[: len(cells)] = np.array(cells, dtype=float)
            return values
    except ValueError:
        pass
    for column, cell in enumerate(cells):
        try:
            values[column] = _number(cell, style)
        except ValueError as error:
            if is_text(column):
                continue
            cause = str(error).partition(", or name the decimal")[0]
            raise InputError(
                f"{place}: the column '{columns[column]}' holds '{cell[:40]}', which {cause}."
            ) from None
    return values


def _number(cell: str, style: NumberStyle) -> float:
    text = cell.strip(BLANKS)
    # Fortran fills a field with stars if the value does not fit.
    return np.nan if text.lower() in _NO_VALUE or not text.strip("*") else style.parse(text)
