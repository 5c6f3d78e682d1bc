"""The words, names and numbers of PEST's text files, which programs and people both write."""

import io
import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

import numpy as np

from oed.core.arrays import Indices
from oed.core.errors import InputError, nearest, some_names
from oed.files.text import check_size, read_text

LARGEST_FILE = 64 * 2**30

_DECODED_WHOLE = 32 * 2**20
# A JCO file keeps so many characters of a column's and of a row's name.
_CUTS = (12, 20)
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|\u201c([^\u201d]*)\u201d|(#.*)|(\S+)""")
# Fortran drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?", re.I | re.ASCII)


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a file of any size as text. A large one is a program's, and so plain."""
    check_size(path, LARGEST_FILE)
    if path.stat().st_size <= _DECODED_WHOLE:
        yield io.StringIO(read_text(path))
        return
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        yield file


def split_words(line: str) -> list[str]:
    """Return a line's words up to its comment. Quotation marks keep blanks in a word."""
    if not any(mark in line for mark in "\"'#\u201c"):
        return line.split()
    return [found[found.lastindex or 0] for found in _WORD.finditer(line) if not found[4]]


def fortran_number(word: str) -> float | None:
    """Return the number that a word spells, if it spells one."""
    found = _NUMBER.fullmatch(word.replace("\u2212", "-"))
    return None if found is None else float(f"{found[1]}e{found[2] or found[3] or 0}")


def finite_number(word: str, meaning: str, place: str) -> float:
    """Return the number that a word must spell."""
    value = fortran_number(word)
    if value is None or not math.isfinite(value):
        raise InputError(
            f"{place}: {meaning} is '{word[:40]}', which is not a number. Write one such as 1.5e-3."
        )
    return value


def file_beside(path: Path, name: str, place: str) -> Path:
    """Return the file that `path` names, which Windows finds in any case and with any slash.

    A folder that has been moved still holds its files, so the last part of a name will do too.
    """
    parts = Path(name.replace("\\", "/")).parts
    for steps in (parts, parts[-1:]):
        found = path.parent
        with suppress(OSError, ValueError):
            for step in steps:
                alike = (entry for entry in found.iterdir() if entry.name.lower() == step.lower())
                found = found / step if (found / step).exists() else next(alike, found / step)
            if found.is_file():
                return found
    raise InputError(f"{place}: there is no file {name[:200]}. Put it beside {path.name}.")


def nearest_name(name: str, names: Collection[str]) -> str:
    """Return a sentence that offers the nearest of very many names, or else shows a few."""
    known = list(names)
    meant = nearest(name, known[:20_000])
    return f"Did you mean '{meant}'?" if meant else f"There are {some_names(known) or 'none'}."


def check_distinct(names: Sequence[str], what: str, source: Path | str) -> None:
    """Refuse a name that is given twice."""
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise InputError(
                f"{source}: the {what} '{name[:200]}' comes twice; letter case does not count. "
                "Give each a name of its own."
            )
        seen.add(name)


def match_names(stored: Sequence[str], wanted: Sequence[str]) -> Indices:
    """Return the place of each stored name among the wanted ones, or -1.

    A name that its file has cut short counts if it is the start of only one that is still free.
    """
    index = {name: place for place, name in enumerate(wanted)}
    places = np.array([index.pop(name, -1) for name in stored], dtype=np.intp)
    longest = max(map(len, stored), default=0)
    if longest in _CUTS:
        starts: dict[str, int] = {}
        for name, place in index.items():
            starts[name[:longest]] = -1 if name[:longest] in starts else place
        for position in np.flatnonzero(places < 0).tolist():
            places[position] = starts.pop(stored[position], -1)
    return places
