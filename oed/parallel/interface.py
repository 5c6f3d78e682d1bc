"""One interface over local cores and MPI ranks."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar

from oed.core.arrays import column_chunks
from oed.parallel.journal import Facts, Journal, claimed
from oed.parallel.relay import WarningJournal, intercept_warnings, reissue
from oed.parallel.stopping import check_stop
from oed.parallel.tally import count_solves, tally

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with a label, the steps done and the steps in all."""

# How many of a sum's items a worker computes, and so holds, before they are added.
HELD_ITEMS = 4


def sum_in_order(rows: Iterable[Sequence[Any]]) -> list[Any]:
    """Return the sum of the rows' first entries, that of their second, and so on."""
    totals: list[Any] = []
    for row in rows:
        totals = [a + b for a, b in zip(totals or [0.0] * len(row), row, strict=True)]
    return totals


class Team(ABC):
    """Spreads independent work. Results come back in order, whatever the team's size.

    Under MPI every rank runs the same program, and gets every result. An error that leaves
    a mapped function ends the team's work, so catch inside it what can be recovered from.
    An `OedWarning` from it is issued again to the caller, on every rank and on resuming.

    Attributes:
        size: How many items are worked on at once.
        journal: Where to keep states. It is not the object that was passed in.
    """

    size: int

    def __init__(self, progress: Progress | None = None, journal: Journal | None = None) -> None:
        self.progress: Progress = progress or (lambda label, done, total: None)
        self.journal: Journal | None = None
        self._warnings: list[str] = []
        if journal is not None:
            self.journal = WarningJournal(journal, self._warnings)
        self._tasks: Counter[str | None] = Counter()

    def claim(self, work: str, facts: Callable[[], Facts]) -> None:
        """Tie the journal, if there is one, to a computation, so that it refuses another's."""
        if self.journal is not None:
            with tally(report=False):
                self.journal = claimed(self.journal, work, facts())

    def has_begun(self, task: str) -> bool:
        """Return whether the journal holds one of the first two results of a task of `map`."""
        journal, name = self.journal, f"{task}, call 1"
        if journal is None:
            return False

        def look(_: int) -> bool:
            return any(journal.load_result(name, index) for index in (0, 1))

        return self._run(look, [1.0], lambda done: None)[0]

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        label: str,
        *,
        task: str | None = None,
        costs: Sequence[float] | None = None,
    ) -> list[Result]:
        """Apply `function`, which may be a closure, to each item.

        Args:
            label: What the progress bar says.
            task: A name for this work, the same on resuming. With it, each result goes to the
                journal and is not computed again; results must then be plain data.
            costs: The expected effort of each item, to balance the load.
        """
        journal = self.journal if task else None
        self._tasks[task] += 1
        name = f"{task}, call {self._tasks[task]}"

        def compute(index: int) -> list[Any]:
            texts: list[str] = []
            with tally(report=False) as counted, intercept_warnings(texts.append):
                result = function(items[index])
            # After a signal, the result may be that of a program that was cut short.
            check_stop()
            # The journal holds the result, its solves, and then any warnings.
            outcome = [result, counted.solves, *dict.fromkeys(texts)]
            if journal:
                journal.save_result(name, index, outcome)
            return outcome

        def run(index: int) -> list[Any]:
            check_stop()
            damage: list[str] = []
            with intercept_warnings(damage.append):
                stored = journal.load_result(name, index) if journal else None
            return [*(stored or compute(index)), *damage]

        efforts = [1.0] * len(items) if costs is None else list(costs)
        outcomes = self._run(run, efforts, lambda done: self.progress(label, done, len(items)))
        check_stop()
        count_solves(sum(outcome[1] for outcome in outcomes))
        self._relay([text for outcome in outcomes for text in outcome[2:]])
        return [outcome[0] for outcome in outcomes]

    @abstractmethod
    def map_arrays(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Like `map`, for milliseconds of dense algebra that releases the interpreter lock."""

    def sum_arrays(
        self, function: Callable[[Item], Sequence[Any]], items: Sequence[Item]
    ) -> list[Any]:
        """Return `sum_in_order` of `map_arrays`, to the bit, in bounded memory."""
        batches = column_chunks(len(items), HELD_ITEMS * self.size)
        return sum_in_order(row for at in batches for row in self.map_arrays(function, items[at]))

    @abstractmethod
    def _run(
        self, run: Callable[[int], Any], costs: list[float], report: Callable[[int], None]
    ) -> list[Any]:
        """Return `run(index)` for each index of `costs`, reporting how many are done."""

    def _relay(self, texts: list[str]) -> None:
        self._warnings.extend(text for text in dict.fromkeys(texts) if text not in self._warnings)
        reissue(texts)

    def close(self) -> None:  # noqa: B027
        """Release what the team holds."""
