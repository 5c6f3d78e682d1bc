"""Read numbers as people and programs write them, and refuse those with two meanings."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

MISSING = frozenset(("nan", "-nan", "na", "n/a", "#n/a", "null", "none"))
"""What programs and people write for a value that is missing, in lower case."""

_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "d": "e", "D": "e", "E": "e"})
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
# Fortran drops the letter before an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]?\d*[.,]\d+)([+-]\d{3})", re.ASCII)
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([., '\u2019\u00a0\u202f\u2009])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?"
)
_CURRENCY = "$€£¥₹"
_OTHER = {".": ",", ",": "."}


@dataclass
class NumberStyle:
    """The decimal mark of one file, which decides whether 1,234 is about one or a thousand.

    Args:
        delimiter: What parts the file's cells.
        decimal: The mark, if the user has named it.
    """

    delimiter: str = ","
    decimal: str | None = None
    _seen: set[str] = field(default_factory=set)
    _grouping: set[str] = field(default_factory=set)

    def learn(self, cells: Iterable[str]) -> None:
        """Note the marks in those cells that can be read in only one way."""
        for cell in cells:
            if ("." in cell or "," in cell) and not _TWO_WAYS.fullmatch(text := _tidy(cell)):
                if _PLAIN.fullmatch(text):
                    self._seen.add("." if "." in text else ",")
                elif grouped := _GROUPED.fullmatch(text):
                    self._seen.add(grouped[2] or _OTHER[grouped[1]])
                    self._grouping.add(grouped[1])

    def parse(self, cell: str) -> float:
        """Return the cell's number, or raise `ValueError` with the cause and the way out."""
        text = _tidy(cell)
        if two_ways := _TWO_WAYS.fullmatch(text):
            mark = two_ways[1]
            # A price has no three decimals, unless the rest of the file says so.
            thousands = cell != cell.strip(_CURRENCY) and mark not in (self.decimal, *self._seen)
            text = text.replace(mark, "" if thousands or not self._is_decimal(mark, text) else ".")
        elif not _PLAIN.fullmatch(text):
            grouped = _GROUPED.fullmatch(text)
            if not grouped:
                raise ValueError("is not a number. Write a number alone, without units or signs")
            text = text.replace(grouped[1], "")
        value = float(text.replace(",", "."))
        if not math.isfinite(value):
            raise ValueError("is too large for a number. Check its exponent")
        return value

    def _is_decimal(self, mark: str, text: str) -> bool:
        if self.decimal:
            return mark == self.decimal
        usual = "," if self.delimiter == ";" else "."
        if self._seen == {mark} or (not self._seen and mark == usual):
            return True
        if self._seen == {_OTHER[mark]} and mark in (*self._grouping, self.delimiter):
            return False
        raise ValueError(
            f"could mean {text.replace(mark, '')} or {text.replace(mark, '.')}0. Write it in one "
            'of these ways, or name the decimal mark with `decimal` ("." or ",")'
        )


def _tidy(cell: str) -> str:
    text = cell.strip(_CURRENCY).strip().translate(_SIGNS)
    bare = _BARE_EXPONENT.fullmatch(text)
    return f"{bare[1]}e{bare[2]}" if bare else text
