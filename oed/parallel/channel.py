"""Collective exchanges that end, and do not hang, when another rank fails.

A rank that fails sends every other a notice. A rank that waits looks for notices meanwhile,
and raises the error that one describes. Each then calls `FailureMonitor.settle`.
"""

import atexit
import os
import pickle
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from oed.core.arrays import Vector, column_chunks
from oed.core.errors import ComputationError, InputError
from oed.parallel.stopping import Stopped, check_stop, uninterrupted

GRACE_SECONDS = 1.5
"""How long a rank that has failed waits for the others to stop."""

_SPIN_SECONDS = 1e-3
_LONGEST_NAP = 0.02
# MPI counts in 32-bit integers.
_LARGEST_MESSAGE = 2**31 - 1


class _FromAnotherRank:
    """Marks the stand-in for an error that another rank has already announced."""


class RankError(ComputationError, _FromAnotherRank):
    """Another rank has failed, so trying again is of no use."""


class _RankInputError(InputError, _FromAnotherRank):
    """Another rank has refused the input."""


class _RankStopped(Stopped, _FromAnotherRank):
    """A signal has stopped another rank."""


def wait_until(done: Callable[[], bool], patience: float = np.inf) -> bool:
    """Poll, in naps that grow with the wait so that they add a few percent to it at most."""
    start = time.monotonic()
    while not done():
        waited = time.monotonic() - start
        if waited > patience:
            return False
        if waited > _SPIN_SECONDS:
            time.sleep(min(waited / 32, _LONGEST_NAP))
        elif sys.platform != "win32":
            os.sched_yield()
    return True


def arrivals(comm: Any) -> Iterator[Any]:
    """Receive the messages that have come."""
    # A probe that finds nothing may only then move a message to where the next one finds it.
    while comm.iprobe() or comm.iprobe():
        yield comm.recv()


@dataclass(frozen=True)
class JobFailure:
    """How a failure ended.

    Args:
        cause: The error of the rank that is to report it.
        reporter: Whether that is this rank.
        orderly: Whether every rank has stopped. If not, only MPI_Abort can end the job.
    """

    cause: BaseException
    reporter: bool
    orderly: bool


class FailureMonitor:
    """Spreads word of a failure among the ranks of `world`."""

    def __init__(self, world: Any) -> None:
        self._world = world
        self._comm = world.Dup()
        self._notices: dict[int, BaseException] = {}
        self._channels: list[Channel] = []
        self._pending: list[Any] = []

    def channel(self, comm: Any) -> "Channel":
        """Open a channel among some of the ranks. Every rank must open as many."""
        self._channels.append(Channel(comm.Dup(), self))
        return self._channels[-1]

    def check(self) -> None:
        """Raise the error of another rank, if one has failed."""
        self._notices.update(arrivals(self._comm))
        if self._notices:
            raise self._notices[min(self._notices)]

    def close(self) -> None:
        """Release the communicators, after a last exchange has shown that no rank failed."""
        for channel in self._channels:
            channel.comm.Free()
        self._comm.Free()

    def settle(self, error: BaseException) -> JobFailure:
        """Tell the other ranks of an error, and wait a little for them to stop too."""
        comm = self._comm
        self._notices.update(arrivals(comm))
        first = not self._notices and not isinstance(error, _FromAnotherRank)
        if first:
            notice = (comm.rank, _portable(error, comm.rank))
            self._pending = [comm.isend(notice, to) for to in range(comm.size) if to != comm.rank]
            self._notices[comm.rank] = error
        mine = np.array([first, *(channel.begun for channel in self._channels)], dtype=np.int64)
        table = np.empty((comm.size, len(mine)), dtype=np.int64)
        request = comm.Iallgather(mine, table)

        def finish(patience: float) -> bool:
            if not wait_until(request.Test, patience):
                return False
            while len(self._notices) < table[:, 0].sum():
                self._notices.update([comm.recv()])
            for column, channel in enumerate(self._channels, start=1):
                channel.flush(int(table[channel.world_ranks(comm), column].max()))
            return True

        # A rank that only heard of the error outwaits the one that will report it.
        orderly = finish(GRACE_SECONDS * (1 if first else 2))
        if not orderly:
            self._pending += [mine, table]
            self._notices.update(arrivals(comm))
            atexit.register(lambda: None if finish(GRACE_SECONDS) else self.abort(1))
        reporter = min(self._notices, default=0)
        return JobFailure(self._notices.get(reporter, error), reporter == comm.rank, orderly)

    def abort(self, status: int) -> None:
        """End every rank. MPI would otherwise wait at exit for those that are still busy."""
        sys.stdout.flush()
        sys.stderr.flush()
        self._world.Abort(status)


class Channel:
    """A private communicator, whose waits sleep and end when another rank fails."""

    def __init__(self, comm: Any, monitor: FailureMonitor) -> None:
        self.comm = comm
        self.monitor = monitor
        self.begun = 0
        self._header = np.zeros(2, dtype=np.int64)
        self._headers = np.zeros((comm.size, 2), dtype=np.int64)
        self._request: Any = None

    def exchange(self, value: Any, purpose: str) -> list[Any]:
        """Return each rank's value. All get copies, so that all go on with the same bytes."""
        if self.comm.size == 1:
            return [value]
        payload = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        with uninterrupted():
            self._meet(purpose, len(payload))
            return [pickle.loads(part) for part in self._gather(payload)]

    def add(self, total: Vector, mine: list[Vector], count: int) -> Vector:
        """Return `total` plus `count` vectors, which the ranks hold in turn.

        Each rank adds a slice of them all, one by one. So the rounding does not depend on the
        number of ranks, as that of MPI's own sums does, and neither does what a rank receives.
        """
        ranks = self.comm.size
        turns, width = -(-count // ranks), -(-len(total) // ranks)

        def sliced(vector: Vector) -> Any:
            return np.pad(vector, (0, ranks * width - len(vector))).reshape(ranks, width)

        sent, received = np.zeros((2, ranks, turns, width))
        for turn, vector in enumerate(mine):
            sent[:, turn] = sliced(vector)
        sums = sliced(total)
        own = sums[self.comm.rank].copy()
        with uninterrupted():
            self._meet(f"a sum of {len(total)} numbers")
            self.comm.Alltoall(sent, received)
            for index in range(count):
                own += received[index % ranks, index // ranks]
            self.comm.Allgather(own, sums)
        return sums.ravel()[: len(total)]

    def broadcast(self, value: Any, purpose: str) -> Any:
        """Return the value of the first rank."""
        return self.exchange(None if self.comm.rank else value, purpose)[0]

    def wait(self, done: Callable[[], bool]) -> None:
        """Wait for something that other ranks must do."""

        def done_or_failed() -> bool:
            if done():
                return True
            check_stop()
            self.monitor.check()
            return False

        wait_until(done_or_failed)

    def world_ranks(self, world: Any) -> list[int]:
        """Return the numbers that this channel's ranks have in a larger communicator."""
        group = self.comm.Get_group()
        return type(group).Translate_ranks(group, range(self.comm.size), world.Get_group())

    def flush(self, begun: int) -> None:
        """Complete an exchange that other ranks began: MPI cannot finalise with one open."""
        if self.begun < begun:
            self._begin()
        if self._request is not None:
            wait_until(self._request.Test, GRACE_SECONDS)
        list(arrivals(self.comm))

    def _meet(self, purpose: str, size: int = 0) -> None:
        """Wait until every rank is here, after which a blocking call is safe."""
        self.monitor.check()
        self._header[:] = size, zlib.crc32(purpose.encode())
        self._begin()
        self.wait(self._request.Test)
        if (self._headers[:, 1] != self._header[1]).any():
            raise ComputationError(
                f"The ranks have fallen out of step, at '{purpose}'. Give each the same "
                "problem and seed, and run them on one kind of processor."
            )

    def _begin(self) -> None:
        self._request = self.comm.Iallgather(self._header, self._headers)
        self.begun += 1

    def _gather(self, payload: bytes) -> list[memoryview]:
        sizes = self._headers[:, 0].tolist()
        ends = np.cumsum(sizes).tolist()
        received = np.empty(ends[-1], dtype=np.uint8)
        parts = [received[end - size : end] for end, size in zip(ends, sizes, strict=True)]
        sent = np.frombuffer(payload, dtype=np.uint8)
        if len(received) <= _LARGEST_MESSAGE:
            self.comm.Allgatherv(sent, [received, sizes])
        else:
            parts[self.comm.rank][:] = sent
            for root, part in enumerate(parts):
                for piece in column_chunks(len(part), _LARGEST_MESSAGE):
                    self.comm.Bcast(part[piece], root)
        return [part.data for part in parts]


def _portable(error: BaseException, rank: int) -> BaseException:
    """Return a stand-in that any rank can unpickle, and that a caller catches alike."""
    if isinstance(error, Stopped):
        return _RankStopped(*error.args)
    if isinstance(error, InputError):
        copy = _RankInputError(error.cause, key=error.key, file=error.file, row=error.row)
        return copy.replace(problem_file=error.problem_file)
    if isinstance(error, ComputationError):
        return RankError(str(error))
    return RankError(f"Rank {rank} failed with {type(error).__name__}: {error}")
