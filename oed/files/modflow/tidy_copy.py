"""A model's input files, respelled in a temporary folder so that flopy reads what MODFLOW would.

flopy stumbles over accents, commas between numbers, some comments, models in subfolders, and names
that Windows spells in another case. It is also spared the files that do not bear on the flow.
"""

import contextlib
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count
from pathlib import Path

from oed.core.errors import InputError
from oed.files.modflow.name_files import REFERENCE, named_file

_UNREAD = re.compile(r"(?im)^[ \t]*(#|!|//|(obs6|ncf6)[ \t,]+filein).*")
_COMMA = re.compile(r"""('[^'\n]*'|"[^"\n]*")|,""")
_REPEAT = re.compile(r"(?<!\S)(\d{1,8})\*([-+.\deEdD]+)(?!\S)")
_DOUBLE = re.compile(r"(?<!\S)([+-]?[\d.]+)[dD]([+-]?\d+)(?!\S)")


class TidyCopy:
    """Copies of files of the model in `origin`, all side by side in `folder`.

    Args:
        is_free: Whether they are MODFLOW 6's, in which no number is known by its column.

    Attributes:
        originals: For the name of each copy, the user's file.
    """

    def __init__(self, origin: Path, folder: Path, is_free: bool) -> None:
        self.folder, self._origin, self._is_free = folder, origin, is_free
        self.originals: dict[str, Path] = {}

    def add(self, path: Path) -> str:
        """Copy a text file and those that it names, and return the copy's name."""

        def renamed(found: re.Match[str]) -> str:
            own = named_file(self._origin, found["name"].strip("'\""), path)
            copy = self.link if "(binary)" in found["rest"].lower() else self.add
            return f"{found['start']}{copy(own)}{found['rest']}"

        if (name := self._name(path)) not in self.originals:
            self.originals[name], text = path, read_text(path)
            if self._is_free:
                text = _plain(text)
            if re.search("(?i)open/close|filein", text):
                text = REFERENCE.sub(renamed, text)
            (self.folder / name).write_text(text, errors="replace")
        return name

    def link(self, path: Path) -> str:
        """Return the name of a file that is left as it is."""
        if (name := self._name(path)) not in self.originals:
            self.originals[name] = path
            try:
                (self.folder / name).symlink_to(path.resolve())
            except OSError:  # Windows lets few users make links.
                shutil.copyfile(path, self.folder / name)
        return name

    def write(self, path: Path, lines: Iterable[Sequence[str]]) -> str:
        """Write these words in place of a name file, and return the copy's name."""
        self.originals[name := self._name(path)] = path
        text = "".join(f"{' '.join(words)}\n" for words in lines)
        (self.folder / name).write_text(text, errors="replace")
        return name

    def _name(self, path: Path) -> str:
        name = re.sub(r"[^a-z0-9_.-]", "_", path.name.lower())
        names = chain([name], (f"{number}_{name}" for number in count(2)))
        return next(one for one in names if self.originals.get(one, path) == path)


@contextlib.contextmanager
def tidy_copy(origin: Path, *, is_free: bool) -> Iterator[TidyCopy]:
    """Yield an empty copy. Errors within name the user's files, and not their copies."""
    with tempfile.TemporaryDirectory() as name:
        copy = TidyCopy(origin, Path(name), is_free)

        def original(found: re.Match[str]) -> str:
            return str(copy.originals.get(found[1], origin / found[1]))

        try:
            yield copy
        except InputError as error:
            cause = re.sub(rf"{re.escape(name)}[/\\]([\w.-]*\w)", original, error.cause)
            raise error.replace(cause=cause) from error.__cause__


def _plain(text: str) -> str:
    """Spell out Fortran's lists, such as `3*1.5d0,2`. Most large arrays need no search."""
    text = _UNREAD.sub("", text)
    text = _COMMA.sub(r"\1 ", text) if "," in text else text
    text = _REPEAT.sub(lambda one: f"{one[2]} " * int(one[1]), text) if "*" in text else text
    return _DOUBLE.sub(r"\1e\2", text) if re.search(r"[dD][+-]?\d", text) else text


def read_text(path: Path) -> str:
    """Return a file's text, which older editors on Windows do not write in UTF-8."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        return path.read_text(encoding="latin-1")
