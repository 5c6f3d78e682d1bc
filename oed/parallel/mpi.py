"""A team of MPI ranks. Every rank runs the same program, and gets every result."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from oed.core.arrays import column_chunks
from oed.core.errors import ComputationError
from oed.parallel.channel import Channel, FailureMonitor
from oed.parallel.groups import across_groups, check_communicator
from oed.parallel.interface import HELD_ITEMS, Item, Progress, Result, Team
from oed.parallel.journal import Facts, Journal, claimed
from oed.parallel.relay import intercept_warnings
from oed.parallel.stopping import uninterrupted
from oed.parallel.work_stealing import WorkQueue


@contextmanager
def open_ranks(
    comm: Any, group: Any, progress: Progress | None, journal: Journal | None
) -> Iterator[Team]:
    """Open a team on a communicator. An error on one rank is raised on all."""
    check_communicator(comm)
    from mpi4py import MPI

    group = MPI.COMM_SELF if group is None else group
    with uninterrupted():
        across = across_groups(comm, group)
        monitor = FailureMonitor(comm)
        channels = monitor.channel(comm), monitor.channel(group), monitor.channel(across)
        team = MpiTeam(*channels, progress, journal)
        across.Free()
    try:
        yield team
        team.finish()
    except BaseException as error:
        with uninterrupted():
            monitor.settle(error)
        raise
    monitor.close()


class MpiTeam(Team):
    """Spreads items over groups of ranks. The members of a group do each item together.

    Args:
        group: The ranks that share this rank's mesh.
        across: The ranks, one from each group, that hold the same part of it.
    """

    def __init__(
        self,
        world: Channel,
        group: Channel,
        across: Channel,
        progress: Progress | None,
        journal: Journal | None,
    ) -> None:
        shared = None if journal is None else SharedJournal(journal, world, group)
        super().__init__(None if world.comm.rank else progress, shared)
        self._world, self._group, self._across = world, group, across
        self.size = across.comm.size
        self._failure: Exception | None = None

    def map_arrays(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        self._check_whole()
        if len(items) <= 1:
            return [function(item) for item in items]
        parts = self._compute(function, items, list)[1]
        return [parts[at % self.size][at // self.size] for at in range(len(items))]

    def sum_arrays(
        self, function: Callable[[Item], Sequence[Any]], items: Sequence[Item]
    ) -> list[Any]:
        self._check_whole()
        if min(len(items), self.size) <= 1:
            return super().sum_arrays(function, items)

        def shapes_of(rows: list[Sequence[Any]]) -> list[tuple[int, ...]]:
            return [] if self._across.comm.rank else [np.shape(term) for term in rows[0]]

        total = None
        for at in column_chunks(len(items), HELD_ITEMS * self.size):
            rows, (shapes, *_) = self._compute(function, items[at], shapes_of)
            ends = np.cumsum([math.prod(shape) for shape in shapes])
            rows = [np.concatenate([np.ravel(term) for term in row]) for row in rows]
            total = np.zeros(ends[-1]) if total is None else total
            total = self._across.add(total, rows, len(items[at]))
        assert total is not None
        parts = zip(np.split(total, ends[:-1]), shapes, strict=True)
        return [part.reshape(shape).copy()[()] for part, shape in parts]

    def _compute(
        self,
        function: Callable[[Item], Any],
        items: Sequence[Item],
        tell: Callable[[list[Any]], Any],
    ) -> tuple[list[Any], list[Any]]:
        """Return the results of this rank's items, and what each rank has to `tell` of its own."""
        mine: list[Any] = []
        texts: list[str] = []
        try:
            with intercept_warnings(texts.append):
                mine = [function(item) for item in items[self._across.comm.rank :: self.size]]
            told = tell(mine)
        except ComputationError as error:
            # The others are only milliseconds behind, so all can raise it together and go on.
            told = error
        shared = self._across.exchange((told, texts), f"{len(items)} array items")
        self._relay([text for _, texts in shared for text in texts])
        for told, _ in shared:
            if isinstance(told, ComputationError):
                raise told
        return mine, [told for told, _ in shared]

    def finish(self) -> None:
        """Wait until every rank has come to the end without an error."""
        self._check_whole()
        self._world.exchange(None, "the end of the work")

    def _relay(self, texts: list[str]) -> None:
        """Each part of a mesh may have warnings of its own."""
        super()._relay([text for part in self._group.exchange(texts, "warnings") for text in part])

    def _check_whole(self) -> None:
        """A caller that caught the error of one rank is no longer in step with the others."""
        if self._failure is not None:
            raise self._failure

    def _run(
        self, run: Callable[[int], Any], costs: list[float], report: Callable[[int], None]
    ) -> list[Any]:
        self._check_whole()
        try:
            return self._share(run, costs, report)
        except Exception as error:
            self._failure = error
            raise

    def _share(
        self, run: Callable[[int], Any], costs: list[float], report: Callable[[int], None]
    ) -> list[Any]:
        report(0)
        purpose = f"{len(costs)} items"
        # Ranks that planned from different costs would leave items undone.
        costs = self._world.broadcast(costs, purpose)
        share = iter(() if self._group.comm.rank else WorkQueue(self._across, costs, report))
        mine = {}
        while (index := self._group.broadcast(next(share, None), "the next item")) is not None:
            mine[index] = run(index)
        results = {}
        for part in self._across.exchange(mine, purpose):
            results.update(part)
        return [results[index] for index in range(len(costs))]


class SharedJournal:
    """A journal whose states the first rank reads and writes for all.

    Each member of a group stores its own part of a result. A result counts as stored only if
    every part is.
    """

    def __init__(self, journal: Journal, world: Channel, group: Channel) -> None:
        self._journal = journal
        self._world = world
        self._group = group
        self._first = world.comm.rank == 0
        member, members = group.comm.rank + 1, group.comm.size
        self._suffix = f", part {member} of {members}" if members > 1 else ""

    def claim(self, work: str, facts: Facts, check: bool = True) -> "SharedJournal":
        facts = self._world.broadcast(facts, "the job's facts")
        journal = claimed(self._journal, work, facts, check) if self._first else self._journal
        # The first rank checks for all, so that a large state is read, and damage reported, once.
        self._world.exchange(None, "claiming the checkpoint")
        if not self._first:
            journal = claimed(journal, work, facts, check=False)
        return SharedJournal(journal, self._world, self._group)

    def load_state(self) -> Any | None:
        state = self._journal.load_state() if self._first else None
        return self._world.broadcast(state, "loading the checkpoint")

    def save_state(self, state: Any) -> None:
        if self._first:
            self._journal.save_state(state)
        # Saving clears the stored results, so no rank may store a new one until it is done.
        self._world.exchange(None, "saving the checkpoint")

    def load_result(self, task: str, index: int) -> Any | None:
        result = self._journal.load_result(task + self._suffix, index)
        whole = all(self._group.exchange(result is not None, "loading a result"))
        return result if whole else None

    def save_result(self, task: str, index: int, result: Any) -> None:
        self._journal.save_result(task + self._suffix, index, result)
