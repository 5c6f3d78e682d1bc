"""A count of PDE solves that follows the work across processes."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Tally:
    """The PDE solves so far. Each right-hand side counts as one."""

    solves: int = 0


_current: ContextVar[Tally | None] = ContextVar("tally", default=None)


def count_solves(solves: int = 1) -> None:
    """Record solves. A model calls this so that results can state their cost."""
    current = _current.get()
    if current is not None:
        current.solves += solves


@contextmanager
def tally(*, report: bool = True) -> Iterator[Tally]:
    """Count the solves of a block of code, and `report` them to the enclosing count."""
    inner = Tally()
    token = _current.set(inner)
    try:
        yield inner
    finally:
        _current.reset(token)
        if report:
            count_solves(inner.solves)
