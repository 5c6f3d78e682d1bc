"""Run a live network in an output folder: on a stream, on simulated readings, or to place it."""

import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, suppress
from pathlib import Path
from typing import BinaryIO, Protocol

from oed.config.setup import Setup
from oed.core.errors import InputError
from oed.files.store import posterior_npz
from oed.files.store.folder import OutputFolder
from oed.files.store.result_json import read_result
from oed.report import Result
from oed.tracking import tracking_report  # noqa: F401 - it registers what is published
from oed.tracking.live.records import current_fields
from oed.tracking.live.row_parser import RowParser
from oed.tracking.live.runs import ESTIMATES, OBSERVATIONS, Run, SimulatedRun
from oed.tracking.live.streamed import SKIPPED, StreamedRun
from oed.tracking.live.time_order import is_out_of_order
from oed.tracking.periodic_setup import as_live
from oed.tracking.placement import Placement, place
from oed.tracking.tracking_problem import TrackingProblem
from oed.workflows.method import Runner

_RESULTS = (*posterior_npz.FILES, "report.html", "result.json")


class LiveRunner(Runner, Protocol):
    """A job that writes to its folder as it goes."""

    overwrite: bool

    @property
    def folder(self) -> OutputFolder:
        """Where it writes, once it has claimed it."""

    def alert(self, text: str) -> None:
        """Show a warning at once."""

    def complete(self, result: Result) -> Result:
        """Return a result with the job's own facts."""


class Listener(Protocol):
    """Takes a run's estimates, and asks it to stop by a `status` other than 0."""

    status: int

    def listening(self) -> AbstractContextManager[None]:
        """Within this, a request to stop waits for the end of a step."""

    def emit(self, line: str) -> None:
        """Take a line of estimates."""


class LiveJob:
    """`simulate` and `stream` go on from any earlier run, and return the finding, if any."""

    def __init__(self, job: LiveRunner, setup: Setup, listener: Listener) -> None:
        self._job, self._setup, self._listener = job, as_live(setup), listener
        self._problem, self._folder = self._setup.tracking, job.folder

    def place(self) -> Result:
        """Find the best positions at steady state."""
        job = self._job
        job.claim(Placement, TrackingProblem)
        team = {key: job.team[key] for key in ("jobs", "comm", "progress")}
        with self._setup.at():
            found = place(self._problem, seed=job.seed, **team)
        return Result("Placement at steady state", self._problem, found)

    def simulate(self, steps: int) -> str | None:
        """Run the twin experiment until it has so many steps."""
        twin = self._setup.twin(self._job.seed)
        self._claim(OBSERVATIONS)
        with closing(SimulatedRun(twin, self._folder, self._listener.emit)) as run:
            if twin.history.steps > steps:
                raise InputError(
                    f"{self._folder.path} holds {twin.history.steps} steps already. Give at least "
                    "as many `steps` to go on, or add `overwrite` to start again."
                )
            return self._follow(run, run.simulating(steps, self._job.progress))

    def stream(self, source: BinaryIO, path: Path | None) -> str | None:
        """Filter the readings from a path, or with None from standard input."""
        job, options, name = self._job, self._setup.tables.readings, str(path or "standard input")
        parser, is_file, sort = RowParser(name, self._problem, options), False, False
        if path is not None and (is_file := path.is_file()):
            logs = (self._folder.path / log for log in (OBSERVATIONS, SKIPPED, ESTIMATES))
            if path.resolve() in map(Path.resolve, logs):
                raise InputError(
                    f"{path} is a log of the run in {self._folder.path}. Choose another `out`."
                )
            sort = is_out_of_order(path, parser)
        self._claim(SKIPPED)
        emit = self._listener.emit
        run = StreamedRun(self._problem, options, name, self._folder, emit, job.alert, sort)
        try:
            with closing(run):
                finding = self._follow(run, run.streaming(source, is_file, job.progress))
            if run.tracker.time is None and not self._listener.status:
                raise InputError(
                    f"{name} has no row that can be used. Check its columns and names."
                )
        except InputError:
            if run.is_empty:
                self._clear(SKIPPED)  # There is nothing to resume, so the problem may be corrected.
            raise
        return finding

    def _claim(self, log: str) -> None:
        self._job.claim(files=[ESTIMATES, log, *_RESULTS])
        if self._job.overwrite:
            self._clear(log)

    def _clear(self, log: str) -> None:
        shutil.rmtree(self._folder.checkpoints, ignore_errors=True)
        for name in (ESTIMATES, log, *_RESULTS):
            (self._folder.path / name).unlink(missing_ok=True)

    def _follow(self, run: Run, work: Iterator[None]) -> str | None:
        folder = self._folder.path
        with self._listener.listening():
            run.drive(work, lambda: self._listener.status, lambda: self._publish(run))
            if run.tracker.time is None:
                return None
            if self._is_published(run):
                finding = f"{folder} is up to date. Add `overwrite` to start again."
            else:
                finding = (
                    f"{self._publish(run)}\nThe report is {(folder / 'report.html').resolve()}"
                )
        for warning in run.warnings():
            self._job.alert(warning)
        return finding

    def _is_published(self, run: Run) -> bool:
        with suppress(InputError):
            written, now = read_result(self._folder.path / "result.json"), run.summary()
            same = all(
                written.get(key) == now.get(key) for key in ("steps", "log_likelihood", "rows")
            )
            return same and all((self._folder.path / name).exists() for name in _RESULTS)
        return False

    def _publish(self, run: Run) -> str:
        """Write the field, the report and the summary as they now stand, and return the finding."""
        result = Result("Live network", run, current_fields(run.tracker))
        return self._job.complete(result).publish(self._folder.path).answer
