"""A run on a stream of real readings."""

import os
import select
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from oed.core.errors import InputError
from oed.files.store.folder import OutputFolder
from oed.files.tables.writer import table_line
from oed.parallel.interface import Progress
from oed.tracking.live.batcher import Batcher
from oed.tracking.live.inbox import Inbox
from oed.tracking.live.row_parser import RowParser, StreamRow, timestamp
from oed.tracking.live.runs import Run
from oed.tracking.live.time_order import in_time_order
from oed.tracking.track_tables import ReadingsTable
from oed.tracking.tracker import Tracker
from oed.tracking.tracking_problem import TrackingProblem

SKIPPED = "skipped.csv"
_CHUNK_BYTES = 2**16


class StreamedRun(Run):
    """A run on real readings.

    Args:
        source: The stream's name, for messages.
        complain: Called once with the place and the fault of each row that is skipped.
        sort: Whether to wait for the stream's end, and take its rows in order of time.

    Attributes:
        rows: How many rows have been used, and how many of each kind have not.
    """

    def __init__(
        self,
        problem: TrackingProblem,
        options: ReadingsTable,
        source: str,
        folder: OutputFolder,
        emit: Callable[[str], None],
        complain: Callable[[str], None],
        sort: bool = False,
    ) -> None:
        super().__init__(Tracker(problem), folder, (SKIPPED, "line,kind,reason"), emit)
        self.rows = dict.fromkeys(("used", "missing", "malformed", "late", "outlying"), 0)
        self._options, self._folder, self._complain = options, folder, complain
        self._inbox = Inbox(folder.checkpoints / "received.jsonl")
        self._batcher = Batcher(problem, self._take, self._skip)
        self._assumed_positions = False
        if self._saved:
            self.tracker.restore(self._saved["tracker"])
            self._inbox.restore(self._saved["inbox"])
            self._batcher.restore(self._saved["batcher"])
            self.rows, self._assumed_positions = self._saved["rows"], self._saved["assumed"]
        # A run that an earlier release began has its rows on record in the file's own order.
        self._may_sort: bool = self._saved.get("may_sort", not self._saved)
        self._unsorted: list[tuple[StreamRow, str]] | None = [] if sort and self._may_sort else None
        self._header: str | None = self._saved.get("header")
        self._parser = RowParser(source, problem, options, self._header)

    @property
    def is_empty(self) -> bool:
        """Whether no good row has come yet."""
        return self._batcher.time is None

    def receive(self, chunk: bytes, strict: bool) -> None:
        """Queue the rows of a piece of the stream. An empty piece ends it.

        Args:
            strict: Refuse a stream that rewrites the past, and does not merely add to it.
        """
        check = self._refuse_rewrite if strict else lambda row, replaces: None
        rows, last = self._parser.feed(chunk), [] if chunk else self._parser.finish()
        if self._unsorted is not None:
            self._unsorted += rows + last
            rows, last = [] if chunk else in_time_order(self._unsorted), []
        for row, text in rows:
            self._inbox.add(row, text, check)
        self._inbox.flush()
        for row, text in last:
            self._inbox.hold(row, text, check)
        if self._parser.header not in (None, self._header):
            self._header = self._parser.header
            self.save()

    def work(self) -> Iterator[None]:
        """Work through the queue, pausing after each row."""
        for row in self._inbox.waiting():
            self._batcher.add(row)
            yield

    def streaming(self, source: BinaryIO, strict: bool, progress: Progress) -> Iterator[None]:
        """Read to the end of the source, pausing after each row, and often while none comes."""
        chunk = None
        while True:
            for _ in self.work():
                progress("Tracking", self.tracker.history.steps, 0)
                yield
            if chunk == b"":
                return
            # Windows cannot wait on a pipe with a time limit.
            while os.name == "posix" and not select.select([source], [], [], 0.2)[0]:
                yield
            chunk = os.read(source.fileno(), _CHUNK_BYTES)
            self.receive(chunk, strict)

    def finish(self) -> None:
        """Close the last batch. Do not save after this: a resumed stream may yet add to it."""
        for row in self._inbox.held:
            self._batcher.add(row)
        self._batcher.flush()
        super().finish()

    def close(self) -> None:
        super().close()
        self._inbox.close()

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"rows": self.rows}

    def warnings(self) -> list[str]:
        found = super().warnings()
        kinds = [kind for kind in ("malformed", "late", "outlying") if self.rows[kind]]
        if kinds:
            counts = ", ".join(f"{self.rows[kind]:,} {kind}" for kind in kinds)
            found.append(f"Rows were skipped: {counts}. {SKIPPED} lists them.")
        if self.rows["late"] > self.rows["used"]:
            found.append(
                "Most rows came too late to be used. Send them in order of time, or give them as a "
                "file to a new run, which sorts them."
            )
        if self._assumed_positions:
            found.append(
                "Some readings of moving sensors have no x and y, so they are placed where the "
                "sensors were sent. If the sensors stood still, set `speed` = 0."
            )
        return found

    def _state(self) -> dict[str, Any]:
        return {
            "tracker": self.tracker.state(),
            "inbox": self._inbox.state(),
            "batcher": self._batcher.state(),
            "header": self._header,
            "may_sort": self._may_sort,
            "rows": self.rows,
            "assumed": self._assumed_positions,
        }

    def _take(self, rows: list[StreamRow]) -> None:
        network, time = self.tracker.problem.network, rows[0].time
        table = np.full((len(network), 3), np.nan)
        for row in rows:
            table[row.sensor] = row.value, row.x, row.y
        read = ~np.isnan(table[:, 0])
        if self.tracker.problem.moving.rate and np.isnan(table[read & (network.speed > 0)]).any():
            self._assumed_positions = True
        estimate = self.tracker.update(time, table[:, 0], table[:, 1:])
        self.rows["used"] += len(estimate.innovation.used)
        self.rows["missing"] += len(rows) - int(read.sum())
        for row in rows:
            if row.sensor in estimate.outliers:
                reason = f"the value {row.value:g} is too far from its prediction; see track.gate."
                self._skip(row, "outlying", reason)
        date = {}
        if self._options.time_unit:
            with suppress(OverflowError):
                date = {"date": timestamp(time, self._options.time_unit)}
        self._announce(estimate, **date)

    def _skip(self, row: StreamRow, kind: str, reason: str) -> None:
        self.rows[kind] += 1
        if self._log.add(table_line([row.line, kind, reason])):
            self._complain(f"{self._parser.source}, line {row.line}: skipped as {kind}: {reason}")

    def _refuse_rewrite(self, row: StreamRow, replaces: bool) -> None:
        if replaces if row.fault else self._batcher.is_late(row.time):
            raise InputError(
                f"{self._parser.source}, line {row.line}: {self._folder.path} holds a run that is "
                "past this time, and never had this row. Choose another `out`, add `overwrite` to "
                "start again, or send the file through standard input to skip its late rows."
            )
