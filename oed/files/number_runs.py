"""Read the long runs of numbers in a grid file."""

import re
from collections.abc import Sequence

import numpy as np

from oed.core.arrays import Indices, Vector
from oed.core.errors import InputError
from oed.files.numerals import MISSING, NumberStyle

_CONTENT = re.compile(r'[^\s,;"]')
_REPEATS = re.compile(r"0*[1-9]\d{0,11}", re.ASCII)
_UNUSUAL = re.compile(r"[^0-9eE.+\-]")
_COMMA_PARTS = re.compile(r",\s|\s,|,$|,[^\s,]*,|\.[^\s,]*,[^\s,]*\.")

Line = tuple[int, list[str]]


def split_numbers(lines: Sequence[str], first: int = 1) -> tuple[list[Line], str]:
    """Return the numbered lines that hold cells, and the delimiter that parts them."""
    kept = [
        (number, line.replace('"', "").strip())
        for number, line in enumerate(lines, start=first)
        if _CONTENT.search(line) and not line.lstrip().startswith("#")
    ]
    sample = [line for _, line in kept[:50]]
    delimiter = " "
    if any(";" in line for line in sample):
        delimiter = ";"
    elif any("," in line and (_COMMA_PARTS.search(line) or " " not in " ".join(line.split()))
             for line in sample):  # fmt: skip
        delimiter = ","
    if delimiter == " ":
        return [(number, line.split()) for number, line in kept], delimiter
    return [
        (number, [cell.strip() for cell in line.rstrip(delimiter + " ").split(delimiter)])
        for number, line in kept
    ], delimiter


def parse_numbers(lines: Sequence[Line], source: str, delimiter: str = " ") -> Vector:
    """Return all cells as one run of numbers, with NaN for those marked as missing."""
    cells = [cell for _, line in lines for cell in line]
    if delimiter != ";" and not _UNUSUAL.search("".join(cells)):
        try:
            values = np.array(cells, dtype=float)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass  # The slow path below finds the line.
    # Programs write grids, and never group the digits, so a comma here is a decimal mark.
    only_commas = delimiter == " " and not any("." in cell for cell in cells)
    style = NumberStyle(delimiter, "," if only_commas else None)
    style.learn(cells)
    return np.array([_number(c, style, source, number) for number, line in lines for c in line])


def check_ending(text: str, source: str) -> None:
    """Refuse text whose numbers all have one form but the last, which has been cut short."""
    *before, last = re.split(r"[\s,;]+", text[-400:])[-9:]
    decimals = {len(cell.partition(".")[2]) for cell in before}
    usual = decimals.pop() if len(before) == 8 and len(decimals) == 1 else 0
    if last and usual > 2 and len(last.partition(".")[2]) < usual:
        raise InputError(
            f"{source} stops in the middle of its last number. Check that it is whole; if it is, "
            "end its last line."
        )


def parse_repeats(
    lines: Sequence[Line], source: str, delimiter: str = " "
) -> tuple[Vector, Indices]:
    """Return the values of a run that may hold `count*value`, and how often each stands.

    A count without a value gives NaN. Check the counts' sum before writing the run out.
    """
    counts, bare = [], []
    for number, cells in lines:
        parts = [cell.rpartition("*") for cell in cells]
        for cell, (times, star, _) in zip(cells, parts, strict=True):
            if star and not _REPEATS.fullmatch(times):
                raise InputError(f"{source}, line {number}: write '{cell[:40]}' as count*value.")
            counts.append(int(times) if star else 1)
        bare.append((number, [value or "nan" * len(star) for _, star, value in parts]))
    return parse_numbers(bare, source, delimiter), np.array(counts, dtype=np.intp)


def _number(cell: str, style: NumberStyle, source: str, line: int) -> float:
    try:
        return np.nan if cell.lower() in MISSING else style.parse(cell)
    except ValueError as error:
        raise InputError(f"{source}, line {line}: '{cell[:40]}' {error}.") from None
