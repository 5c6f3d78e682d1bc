"""Checkpoints: a journal on disk, from which a computation resumes after any interruption.

Each computation has a folder, such as `design-1`. It holds the two latest states, and a file
for each item of work finished since. Items from before the first state stay too, as a resumed
run goes through its set-up again. Every file is written atomically, carries checksums and a
version, and says whose it is, so that each stands alone when others are damaged.
"""

import errno
import hashlib
import itertools
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from oed.core import errors
from oed.core.errors import ComputationError, InputError
from oed.files.store.states import DamagedFileError, load_state, save_state
from oed.parallel.journal import Facts
from oed.parallel.stopping import check_stop, uninterrupted

FORMAT = 1

# Another processor or another partition of the mesh rounds differently.
_SAME = 1e-6


class Checkpoint:
    """A folder where `optimize` and `compare` keep their progress: pass it as `journal`.

    Run the same calls again, with any number of processes, and they resume. One folder serves
    several calls. It refuses another problem, and stays until you remove it.

    Args:
        name: What to call the problem when refusing another.
        warn: Told of each damaged file. The default issues an `OedWarning`.
    """

    def __init__(
        self, folder: str | Path, name: str = "", warn: Callable[[str], None] | None = None
    ) -> None:
        self.folder = Path(folder)
        self.name = name
        self._warn = warn or errors.warn
        self._facts: Facts = {}
        self._claims: dict[Path, Facts] = {}
        self._reported: set[Path] = set()

    def claim(self, work: str, facts: Facts, check: bool = True) -> "Checkpoint":
        """Return the journal of one computation, such as a "design", that `facts` identify.

        With `check`, refuse it now if it holds another's work, and not at the first load.
        """
        for number in itertools.count(1):
            part = Checkpoint(self.folder / f"{work}-{number}", self.name, self._warn)
            part._facts = facts
            # The folders of this object's earlier calls are passed over, unless a call recurs.
            if not _differences(self._claims.setdefault(part.folder, facts), facts):
                break
        try:
            for path in [*part._states(), *part._results()] if check else []:
                if part._read(path):
                    break
        except InputError:
            del self._claims[part.folder]
            raise
        return part

    def load_state(self) -> Any | None:
        """Return the last good state, if there is one."""
        for path in self._states():
            if content := self._read(path):
                return content["value"]
        return None

    def save_state(self, state: Any) -> None:
        """Store a state, and remove what it and the last good one before it make needless."""
        earlier = self._states()
        number = _number(earlier[0]) + 1 if earlier else 1
        with uninterrupted():
            self._write(self.folder / f"state-{number:06d}.npz", state)
            for path in [] if earlier else self._results():
                with suppress(OSError):
                    path.replace(_from_setup(path))
            good = [path for path in earlier if path not in self._reported]
            leftovers = [*earlier, *self._results(), *self.folder.glob(".partial-*")]
            for path in set(leftovers) - set(good[:1]):
                with suppress(OSError):
                    path.unlink()
        check_stop()

    def load_result(self, task: str, index: int) -> Any | None:
        """Return what one item of a task gave, if it is stored."""
        recent = self._result_path(task, index)
        for path in (recent, _from_setup(recent)):
            if path.exists() and (content := self._read(path)):
                return content["value"]
        return None

    def save_result(self, task: str, index: int, result: Any) -> None:
        """Store what one item gave."""
        with uninterrupted():
            self._write(self._result_path(task, index), result)

    def _states(self) -> list[Path]:
        """Return the files of the states, the newest first."""
        paths = [path for path in self.folder.glob("state-*.npz") if _number(path)]
        return sorted(paths, key=_number, reverse=True)

    def _results(self) -> list[Path]:
        return sorted(self.folder.glob("result-*.npz"))

    def _result_path(self, task: str, index: int) -> Path:
        return self.folder / f"result-{hashlib.sha256(task.encode()).hexdigest()[:16]}-{index}.npz"

    def _read(self, path: Path) -> dict[str, Any] | None:
        if path in self._reported:
            return None
        try:
            content = load_state(path, "checkpoint", FORMAT)
        except DamagedFileError:
            self._reported.add(path)
            self._warn(
                f"The checkpoint {path} is damaged. Going on from the last good one, or from the "
                "start if there is none."
            )
            return None
        if keys := _differences(content["facts"], self._facts):
            owner = f" ({content['name']})" if content["name"] else ""
            raise InputError(
                f"{self.folder} holds the checkpoint of another problem{owner}, which differs in "
                f"{', '.join(keys)}. Choose another folder, or remove that one to start again."
            )
        return content

    def _write(self, path: Path, value: Any) -> None:
        content = {"name": self.name, "facts": self._facts, "value": value}
        try:
            save_state(path, "checkpoint", FORMAT, content)
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            raise ComputationError(
                f"Cannot write the checkpoint {path}: {error.strerror or error}. What was saved "
                f"before is intact. {'Free some disk space' if full else 'Check the folder'}, "
                "and run the same job again to resume."
            ) from error


def _from_setup(result: Path) -> Path:
    return result.with_name(f"setup-{result.name}")


def _number(path: Path) -> int:
    digits = path.stem.removeprefix("state-")
    return int(digits) if digits.isdecimal() else 0


def _differences(theirs: Facts, ours: Facts) -> list[str]:
    return [key for key in theirs | ours if not _agree(theirs.get(key), ours.get(key))]


def _agree(one: Any, other: Any) -> bool:
    """Compare lists of numbers to within rounding, and all else exactly."""
    if isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        return bool(np.linalg.norm(np.subtract(one, other)) <= _SAME * np.linalg.norm(one))
    return bool(one == other)
