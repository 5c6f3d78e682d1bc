"""A tracker at work in an output folder, from which it can resume at any moment.

The checkpoint notes how far each log had been written. What follows is made again, from the
inbox or from the simulation's seed, and the logs pass over the lines that they already hold.
"""

import json
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

from oed.core.errors import warn
from oed.files.store.folder import OutputFolder
from oed.files.store.states import DamagedFileError, load_state, save_state
from oed.files.tables.writer import table_line
from oed.parallel.interface import Progress
from oed.tracking.live.line_log import LineLog
from oed.tracking.live.records import estimate_record, summary_record
from oed.tracking.tracker import Estimate, Tracker
from oed.tracking.twin import Twin

ESTIMATES, OBSERVATIONS = "estimates.jsonl", "observations.csv"
CHECKPOINT_SECONDS = 5.0
REPORT_SECONDS = 300.0
_KIND, _VERSION = "tracking checkpoint", 1


class Run(ABC):
    """What a simulated run and one on real readings share.

    Args:
        log: The name and the header of the run's table, which it writes beside its estimates.
        emit: Called with each new line of estimates.
    """

    twin: Twin | None = None

    def __init__(
        self,
        tracker: Tracker,
        folder: OutputFolder,
        log: tuple[str, str],
        emit: Callable[[str], None],
    ) -> None:
        self.tracker, self._emit = tracker, emit
        self._checkpoint = folder.checkpoints / "tracker.npz"
        folder.checkpoints.mkdir(exist_ok=True)
        self._saved = self._load()
        written = self._saved["written"] if self._saved else (0, 0)
        self._estimates = LineLog(folder.path / ESTIMATES, written[0])
        self._log = LineLog(folder.path / log[0], written[1], log[1])

    def save(self) -> None:
        """Write the checkpoint."""
        state = self._state() | {"written": [self._estimates.sync(), self._log.sync()]}
        save_state(self._checkpoint, _KIND, _VERSION, state)

    def drive(
        self, work: Iterator[None], is_stopped: Callable[[], object], report: Callable[[], object]
    ) -> None:
        """Do the work until it ends or is stopped, and save and report now and then."""
        self.save()
        actions = [(CHECKPOINT_SECONDS, self.save), (REPORT_SECONDS, report)]
        done = [(time.monotonic(), self.tracker.time)] * len(actions)
        for _ in work:
            if is_stopped():
                break
            for index, (period, action) in enumerate(actions):
                when, reached = done[index]
                if time.monotonic() - when > period and self.tracker.time != reached:
                    action()
                    done[index] = time.monotonic(), self.tracker.time
        self.save()
        if not is_stopped():
            self.finish()

    def finish(self) -> None:
        """Make the logs end where this run ends."""
        self._estimates.trim()
        self._log.trim()

    def close(self) -> None:
        """Close the logs."""
        self._estimates.close()
        self._log.close()

    def summary(self) -> dict[str, Any]:
        """Return the figures for `result.json`."""
        return summary_record(self.tracker)

    def warnings(self) -> list[str]:
        """Return the warnings about the run."""
        return self.tracker.warnings()

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """Return all that the checkpoint holds beside the logs' positions."""

    def _load(self) -> dict[str, Any]:
        try:
            return (
                load_state(self._checkpoint, _KIND, _VERSION) if self._checkpoint.exists() else {}
            )
        except DamagedFileError:
            warn(f"{self._checkpoint} is damaged. The run is repeated from its first step.")
            return {}

    def _announce(self, estimate: Estimate, **more: Any) -> None:
        line = json.dumps(estimate_record(self.tracker.problem, estimate) | more)
        if self._estimates.add(line):
            self._emit(line)


class SimulatedRun(Run):
    """A twin experiment, which also logs its readings."""

    twin: Twin

    def __init__(self, twin: Twin, folder: OutputFolder, emit: Callable[[str], None]) -> None:
        super().__init__(twin.tracker, folder, (OBSERVATIONS, "time,name,x,y,value"), emit)
        self.twin = twin
        if self._saved:
            twin.restore(self._saved["twin"])

    def simulating(self, steps: int, progress: Progress) -> Iterator[None]:
        """Simulate until there are `steps` steps, pausing after each."""
        while self.tracker.history.steps < steps:
            self.advance()
            progress("Simulating", self.tracker.history.steps, steps)
            yield

    def advance(self) -> None:
        """Take one step."""
        estimate, names = self.twin.advance(), self.tracker.problem.network.names
        for name, point, value in zip(names, estimate.positions, self.twin.values, strict=True):
            self._log.add(table_line([estimate.time, name, *point, value]))
        self._announce(estimate)

    def summary(self) -> dict[str, Any]:
        return (
            super().summary() | self.twin.summary() | {"true_parameters": self.twin.truth.as_dict()}
        )

    def _state(self) -> dict[str, Any]:
        return {"twin": self.twin.state()}
