"""What a model's files name: its packages and their options.

flopy passes over some words that it does not know, so these are read from the text itself.
"""

import os
import re
import shlex
from collections.abc import Collection, Iterator
from pathlib import Path

from oed.core.errors import InputError

# Options for what MODFLOW prints, saves or checks, and for how it iterates.
_HARMLESS = re.compile(
    r"(print|save|export|nc|netcdf|maximum)(_.*)?|list|budget(csv)?|stage|head|obs6|ncf6|nogrb|grb6"
    r"|package_convergence|auto_flow_reduce_csv|maw_flow_reduce_csv|boundnames|aux(iliary)?|ts6"
    r"|mover|modelnames|shutdown_(theta|kappa)|dev_no_(final_)?check|ats_courant|implicit"
)


def lines_of(path: Path) -> Iterator[list[str]]:
    """Yield the words of each line of a file that is not a comment."""
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        for line in stream:
            text = line.strip()
            if text and not text.startswith(("#", "!", "//")):
                try:
                    quoted = "'" in text or '"' in text
                    yield shlex.split(text.replace("\\", "/")) if quoted else text.split()
                except ValueError:
                    yield text.split()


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
            return folder / words[2].replace("\\", "/")
    return None


def named_file(folder: Path, name: str, named_in: Path) -> Path:
    """Return a file that another names. A model from Windows may spell it in another case."""
    path = folder / name.replace("\\", "/")
    if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on an overlong name
        beside = path.parent.iterdir() if path.parent.is_dir() else ()
        like = [one.name for one in beside if one.name.lower() == path.name.lower()]
        advice = f"Rename '{like[0]}' to match." if like else "Copy the whole model's folder."
        raise InputError(
            f"it names the file {name}, which is not in {folder}. {advice}", file=named_in
        )
    return path


def external_files(path: Path, folder: Path) -> list[Path]:
    """Return the files that a package reads by OPEN/CLOSE or FILEIN, and those that they read."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    found = []
    pattern = r"""^[^#!\n]*?\b(open/close|filein)[ \t]+(?:'([^']+)'|"([^"]+)"|(\S+))"""
    if re.search("open/close|filein", text, re.IGNORECASE):
        for match in re.finditer(pattern, text, re.IGNORECASE | re.MULTILINE):
            found.append(named_file(folder, match[2] or match[3] or match[4], path))
            if match[1].lower() == "filein" and found[-1] != path:
                found += external_files(found[-1], folder) if "obs6" not in match[0].lower() else []
    return found
