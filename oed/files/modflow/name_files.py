"""What a model's files name: its packages and their options.

flopy passes over some words that it does not know, so these are read from the text itself.
"""

import os
import re
from collections.abc import Collection, Iterator
from itertools import takewhile
from pathlib import Path

from oed.core.errors import InputError

# Options for what MODFLOW prints, saves or checks, and for how it iterates.
_HARMLESS = re.compile(
    r"(print|save|export|nc|netcdf|maximum)(_.*)?|list|budget(csv)?|stage|head|obs6|ncf6|nogrb|grb6"
    r"|package_convergence|auto_flow_reduce_csv|maw_flow_reduce_csv|boundnames|aux(iliary)?|ts6"
    r"|mover|modelnames|shutdown_(theta|kappa)|dev_no_(final_)?check|ats_courant|implicit"
)
_WORD = re.compile(r"""'[^']*'|"[^"]*"|[^\s,]+""")
REFERENCE = re.compile(
    r"""(?im)^(?P<start>(?![ \t]*//)[^#!\n]*?\b(open/close|filein)[ \t,]+)"""
    r"""(?P<name>'[^'\n]+'|"[^"\n]+"|[^\s,]+)(?P<rest>.*)"""
)
"""A line that names another file to read."""


def lines_of(path: Path) -> Iterator[list[str]]:
    """Yield the words of each line of a file, without the comments."""
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        for line in stream:
            words = takewhile(lambda w: not w.startswith(("#", "!", "//")), _WORD.findall(line))
            if unquoted := [word.strip("'\"") for word in words]:
                yield unquoted


def block(path: Path, name: str) -> list[list[str]]:
    """Return the lines of the first block of this name in a MODFLOW 6 file."""
    found: list[list[str]] | None = None
    for words in lines_of(path):
        start = [word.lower() for word in words[:2]]
        if found is not None and start[0] == "end":
            break
        if found is not None:
            found.append(words)
        elif start == ["begin", name]:
            found = []
        elif start[0] == "begin" and name == "options":
            break
    return found or []


def check_options(path: Path, handled: Collection[str]) -> None:
    """Refuse any option of a MODFLOW 6 file that may change the flow and is not handled."""
    for word, *_ in block(path, "options"):
        if word.lower() not in handled and not _HARMLESS.fullmatch(word.lower()):
            raise unhandled(f"the option {word.upper()}", path)


class UnhandledError(InputError):
    """A file holds `what` changes the flow, and oed does not solve it."""

    what = ""


def unhandled(what: str, path: Path) -> UnhandledError:
    """Return the error for something that changes the flow, and that oed does not solve."""
    error = UnhandledError(
        f"oed does not solve {what}, and without it the heads would be wrong. Remove it from a "
        'copy of the model if it matters little, or else use model.kind = "pest" or "ensemble".',
        file=path,
    )
    return error.replace(what=what)


def output_file(path: Path, word: str, folder: Path) -> Path | None:
    """Return the file that the option `word` FILEOUT of a MODFLOW 6 file names, if it has one."""
    for words in block(path, "options"):
        if len(words) > 2 and (words[0].lower(), words[1].lower()) == (word, "fileout"):
            return located(folder, words[2])
    return None


def located(folder: Path, name: str) -> Path:
    """Return the path that a file gives. A model from Windows may spell it in another case."""
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        # Path.exists raises on an overlong name.
        if not os.path.exists(path / part) and os.path.isdir(path):  # noqa: PTH110, PTH112
            like = [one.name for one in path.iterdir() if one.name.lower() == part.lower()]
            path /= like[0] if len(like) == 1 else part
        else:
            path /= part
    return path


def named_file(folder: Path, name: str, named_in: Path) -> Path:
    """Return an input file that another names."""
    if not os.path.isfile(path := located(folder, name)):  # noqa: PTH113
        raise InputError(
            f"it names the file {name}, which is not in {folder}. Copy the whole model's folder.",
            file=named_in,
        )
    return path


def external_files(path: Path, folder: Path) -> list[Path]:
    """Return the files that a package reads by OPEN/CLOSE or FILEIN, and those that they read."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    found = []
    for match in REFERENCE.finditer(text) if re.search("(?i)open/close|filein", text) else ():
        found.append(named_file(folder, match["name"].strip("'\""), path))
        start = match["start"].lower()
        if "filein" in start and "obs6" not in start and found[-1] != path:
            found += external_files(found[-1], folder)
    return found
