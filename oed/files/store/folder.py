"""An output folder, and which job it holds.

`oed-job.json` records the job whose results are in the folder, and the job that is under way.
They differ while one job replaces another: earlier results stay until the new ones are complete.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oed.core.errors import InputError
from oed.files.atomic import replace_durably, write_text
from oed.files.store.locks import FileLock
from oed.files.store.result_json import check_version

FORMAT = 1
RECORD = "oed-job.json"


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file's contents."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class JobIdentity:
    """All that decides a job's results.

    Args:
        problem: The problem file's name, for messages. Renaming the file makes no new job.
        facts: JSON data: the tables, the options and the digests of the input files.
    """

    command: str
    problem: str
    facts: dict[str, Any]

    def record(self) -> dict[str, Any]:
        """Return the identity as it is stored."""
        text = json.dumps([self.command, self.facts], sort_keys=True)
        digest = hashlib.sha256(text.encode()).hexdigest()
        return {"id": digest, "command": self.command, "problem": self.problem, "facts": self.facts}


class OutputFolder:
    """The `--out` folder of one job. Call `claim`, then `publishing`, and always `release`.

    Attributes:
        checkpoints: Where the job may keep its progress. It goes when the job is finished.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoints = path / "oed-checkpoint"
        self._staging = path / ".oed-staging"
        self._lock = FileLock(path / ".oed-lock")
        self._record: dict[str, Any] = {}
        self._inputs: Collection[Path] = ()
        self._created = False

    def claim(
        self,
        job: JobIdentity,
        outputs: Collection[str],
        inputs: Collection[Path] = (),
        overwrite: bool = False,
    ) -> bool:
        """Take the folder for a job. Return False, changing nothing, if it is finished already.

        Args:
            outputs: The files that the job will write.
            inputs: The files that it reads, which are never replaced or removed.
        """
        self._inputs = {path.resolve() for path in inputs}
        mine = job.record()
        try:
            self._check_outputs(outputs)
            if self._is_finished(self._read(overwrite), mine, outputs, overwrite):
                return False
            self._created = not self.path.exists()
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            # Another process may have finished while this one waited for the lock.
            record = self._read(overwrite)
            if self._is_finished(record, mine, outputs, overwrite):
                return False
            if record.get("running", {}).get("id") != mine["id"]:
                shutil.rmtree(self.checkpoints, ignore_errors=True)
            self._write(record | {"running": mine})
        except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
            raise InputError(
                f"`out` {self.path}: cannot write there ({error.strerror}). Choose another folder."
            ) from error
        return True

    @contextmanager
    def publishing(self) -> Iterator[Path]:
        """Yield an empty folder for the results, then move them into place and finish the job."""
        shutil.rmtree(self._staging, ignore_errors=True)
        self._staging.mkdir()
        try:
            yield self._staging
            names = [file.name for file in self._staging.iterdir()]
            # Scripts wait for result.json, so it comes last.
            names.sort(key=lambda name: (name == "result.json", name))
            job, earlier = self._record["running"], self._record.get("finished", {})
            self._write({"running": job})
            if earlier.get("command") == job["command"]:
                self._remove(set(earlier["files"]) - set(names))
            for name in names:
                replace_durably(self._staging / name, self.path / name)
            self._write({"finished": job | {"files": names}})
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)
        shutil.rmtree(self.checkpoints, ignore_errors=True)

    def release(self) -> None:
        """Let go of the folder. A job that stopped with nothing to resume leaves no trace."""
        with suppress(OSError):
            if "running" in self._record and not any(self.checkpoints.rglob("*.*")):
                shutil.rmtree(self.checkpoints, ignore_errors=True)
                if "finished" in self._record:
                    self._write({"finished": self._record["finished"]})
                else:
                    (self.path / RECORD).unlink()
        self._lock.release()
        if self._created:
            with suppress(OSError):
                self.path.rmdir()

    def _check_outputs(self, outputs: Collection[str]) -> None:
        for path in (self.path / name for name in outputs):
            if path.resolve() in self._inputs:
                raise InputError(f"{path} is an input of this job. Choose another `out`.")
            if path.is_dir():
                raise InputError(f"{path} is a folder. Move it, or choose another `out`.")

    def _is_finished(
        self, record: dict[str, Any], mine: dict[str, Any], outputs: Collection[str], force: bool
    ) -> bool:
        """Return whether there is nothing to do, or raise if the folder is not this job's."""
        running, finished = record.get("running"), record.get("finished")
        if force or (running and running["id"] == mine["id"]):
            return False
        ours = finished["files"] if finished and finished["id"] == mine["id"] else []
        if ours and all((self.path / name).exists() for name in ours):
            return True
        remedy = "Choose another `out`, or add `overwrite` to replace it."
        if running or (finished and not ours):
            other: Any = running or finished
            state = "the unfinished " if running else ""
            raise InputError(
                f"{self.path} holds another job: {state}`oed {other['command']}` of "
                f"{other['problem']}{_difference(other, mine)}. {remedy}"
            )
        for name in outputs:
            if name not in ours and os.path.lexists(self.path / name):
                raise InputError(f"{self.path / name} exists, and is not from this job. {remedy}")
        return False

    def _read(self, overwrite: bool) -> dict[str, Any]:
        path = self.path / RECORD
        if not path.exists():
            return {}
        try:
            record = json.loads(path.read_bytes())
            check_version(path, record["format"], FORMAT)
            for state, more in (("running", set()), ("finished", {"files"})):
                for key in {"id", "command", "problem", "facts"} | more if state in record else ():
                    record[state][key]
        except (ValueError, TypeError, KeyError) as error:
            if overwrite:
                return {}
            if isinstance(error, InputError):
                raise
            raise InputError(f"{path} is damaged. Add `overwrite` to start again.") from error
        return record

    def _write(self, record: dict[str, Any]) -> None:
        write_text(self.path / RECORD, json.dumps(record | {"format": FORMAT}, indent=1) + "\n")
        self._record = record

    def _remove(self, names: Collection[str]) -> None:
        for path in self.path.iterdir():
            if path.name in names and path.is_file() and path.resolve() not in self._inputs:
                path.unlink()


def _difference(other: dict[str, Any], mine: dict[str, Any]) -> str:
    """Name a few of the facts in which two runs of one command differ."""
    if other["command"] != mine["command"]:
        return ""
    theirs, ours = _flatten(other["facts"]), _flatten(mine["facts"])
    keys = [key for key in theirs | ours if theirs.get(key) != ours.get(key)]
    return f", which differs in {', '.join(keys[:3])}{' and more' if keys[3:] else ''}"


def _flatten(facts: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in facts.items():
        name = prefix + key
        flat.update(_flatten(value, name + ".") if isinstance(value, dict) else {name: value})
    return flat
