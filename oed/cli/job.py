"""Run one job: load its problem, take its output folder, and publish its results."""

import argparse
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from oed.cli.console import note, say, show_progress, show_warning
from oed.cli.flags import flag_for
from oed.config.problem_file import open_setup
from oed.config.setup import Setup
from oed.core.errors import InputError, respell, respelling
from oed.files.store.checkpoint import Checkpoint
from oed.files.store.folder import JobIdentity, OutputFolder, file_digest
from oed.files.store.result_json import plain
from oed.parallel.groups import check_group_size, sample_group
from oed.parallel.relay import intercept_warnings

if TYPE_CHECKING:
    from oed.report import Result

# Arguments that do not change the results, or that count through the problem's tables.
_NOT_IDENTITY = {"command", "problem", "set", "out", "overwrite", "quiet"}
_NOT_IDENTITY |= {"jobs", "ranks", "ranks_per_sample"}


class Job:
    """One run of a command that writes to `--out`.

    Under MPI every rank makes the same calls, and the first alone touches the folder.

    Attributes:
        setup: What its problem file describes.
        writes: Whether this is that rank.
        warnings: Every warning so far, for the report and for `result.json`.
    """

    def __init__(self, args: argparse.Namespace, stack: ExitStack) -> None:
        self.args = args
        self.seed: int = args.seed
        self._ranks = vars(args).get("ranks")
        self._comm = self._ranks.comm if self._ranks else None
        self.writes = self._comm is None or self._comm.rank == 0
        self.overwrite: bool = args.overwrite
        self._resources = stack.enter_context(ExitStack())
        self._display = stack.enter_context(ExitStack())
        self.progress = self._display.enter_context(show_progress(args.quiet))
        self.warnings: list[str] = []
        self._shown = 0
        self._start = time.perf_counter()
        self._is_loaded = self._claimed = False
        self._journal: Checkpoint | None = None
        self.setup: Setup

    @cached_property
    def folder(self) -> OutputFolder:
        """The folder `--out`, which is released when the job ends."""
        folder = OutputFolder(self.args.out)
        self._resources.callback(folder.release)
        return folder

    @property
    def team(self) -> dict[str, Any]:
        """The keywords by which `optimize` and `compare` spread and resume their work."""
        return {
            "jobs": self.args.jobs,
            "comm": self._comm,
            "progress": self.progress,
            "journal": self._journal,
        }

    def load(self) -> None:
        """Read the problem file."""
        members = vars(self.args).get("ranks_per_sample", 1)
        check_group_size(members, self._comm.size if self._comm else 1)
        group = sample_group(self._comm, members) if self._comm else None
        self.setup = open_setup(self.args.problem, self.args.set, group)
        self._is_loaded = True

    def alert(self, text: str) -> None:
        """Show a warning at once, and keep no record of it."""
        show_warning(respell(text, self.spelling))

    def warn(self, text: str) -> None:
        """Record a warning. It is shown once the input has been accepted."""
        text = respell(text, self.spelling)
        if text not in self.warnings:
            self.warnings.append(text)
        if self._claimed:
            self._show_warnings()

    def claim(self, *kinds: type, files: Iterable[str] = ()) -> None:
        """Take the output folder, once all input is validated. A finished job ends here.

        Args:
            kinds: The classes of the parts that the result may hold.
            files: What the job writes by itself.
        """
        self._check_partition()
        outputs = list(files)
        if kinds:
            from oed.report.publisher import Scene, file_names

            outputs += file_names(*kinds, type(self.setup), Scene)
        inputs = {self.args.problem, *self.setup.inputs}
        options = {
            f"--{name.replace('_', '-')}": _fingerprint(value, inputs)
            for name, value in vars(self.args).items()
            if name not in _NOT_IDENTITY and value is not None and value is not False
        }
        digests = sorted([path.name, file_digest(path)] for path in self.setup.inputs)
        facts = {**self.setup.resolved(defaults=False), **options, "its input files": digests}
        identity = JobIdentity(self.args.command, str(self.args.problem), plain(facts))
        unfinished = self.writes and self.folder.claim(identity, outputs, inputs, self.overwrite)
        if self._ranks:
            unfinished = self._ranks.broadcast(unfinished, "claiming the folder")
        if not unfinished:
            if not self.args.quiet:
                note(f"{self.folder.path} holds this job, finished. Add --overwrite to redo it.")
            raise SystemExit(0)
        self._claimed = True
        self._journal = Checkpoint(self.folder.checkpoints, identity.problem)
        for text in self.setup.warnings:
            self.warn(text)
        self._show_warnings()

    def publish(self, result: "Result") -> None:
        """Finish the job with a result's files."""

        def write(folder: Path) -> str:
            whole = self.complete(result)
            for text in whole.summary["warnings"]:
                self.warn(text)
            return whole.publish(folder).answer

        self.finish(write)

    def finish(self, write: Callable[[Path], str]) -> None:
        """Finish the job with `write`, which fills a folder and returns the finding."""
        self._display.close()
        if not self.writes:
            return
        with self.folder.publishing() as staging:
            summary = write(staging)
            names = sorted(file.name for file in staging.iterdir())
        if not self.args.quiet:
            lines = [summary, f"Wrote {', '.join(names)} to {self.folder.path}"]
            if "report.html" in names:
                lines.append(f"The report is {(self.folder.path / 'report.html').resolve()}")
            say("\n".join(line for line in lines if line))

    def complete(self, result: "Result") -> "Result":
        """Return a result with the job's own facts."""
        from oed.report import Result
        from oed.report.provenance import Provenance

        method, seconds = vars(self.args).get("method"), time.perf_counter() - self._start
        run = Provenance(self.args.command, method, self.seed, seconds)
        parts = (*result.parts, self.setup, *self.setup.fits, run)
        warnings = [*self.warnings, *result.warnings]
        return Result(result.title, *parts, warnings=warnings, spelling=self.spelling)

    def spelling(self, argument: str) -> str | None:
        """Return the key or the flag by which the user sets one of the library's arguments."""
        key = self.setup.full_key(argument) if self._is_loaded else None
        return flag_for(self.args, argument) or key

    def _check_partition(self) -> None:
        members = vars(self.args).get("ranks_per_sample", 1)
        if members > 1 and self.setup.problem.prior.space.comm is None:
            raise InputError(
                f"--ranks-per-sample {members} needs a mesh that FEniCS has partitioned, and "
                f'{self.args.problem} has none. Set model.backend = "fenics", or drop the flag.'
            )

    def _show_warnings(self) -> None:
        for text in self.warnings[self._shown :]:
            show_warning(text)
        self._shown = len(self.warnings)


@contextmanager
def open_job(args: argparse.Namespace) -> Iterator[Job]:
    """Yield the job for arguments from `add_problem` and `add_job_flags`, with its file read.

    A command imports its workflow only then, so that a mistake in the file need not wait for it.
    """
    with ExitStack() as stack:
        job = Job(args, stack)
        stack.enter_context(intercept_warnings(job.warn))
        with respelling(job.spelling):
            job.load()
            yield job


def _fingerprint(value: Any, inputs: set[Path]) -> Any:
    """Return an argument with each file replaced by its name and digest, and note the files."""
    if isinstance(value, list | tuple):
        return [_fingerprint(entry, inputs) for entry in value]
    if not isinstance(value, Path) or not value.exists():
        return value
    if value.is_dir():
        return _fingerprint(sorted(file for file in value.iterdir() if file.is_file()), inputs)
    if not value.is_file():
        raise InputError(f"{value} is a pipe or a device. Save it to a file first.")
    inputs.add(value)
    return [value.name, file_digest(value)]
