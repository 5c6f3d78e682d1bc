"""Messages and progress, on standard error."""

import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # It brings NumPy, which the help must not wait for.
    from oed.parallel.interface import Progress

# Without a terminal, a log gets at most one line of progress in this time.
LINE_SECONDS = 5.0

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_mutes: list[bool] = [False]


@contextmanager
def muted(mute: bool = True) -> Iterator[None]:
    """Print nothing in this block, as on all ranks of a job but one, or else print again."""
    _mutes.append(mute)
    try:
        yield
    finally:
        _mutes.pop()


def printable(text: str) -> str:
    """Return text without the control characters that a terminal would act on."""
    return _CONTROLS.sub("\ufffd", text)


def say(text: str) -> None:
    """Print to standard output, whatever its encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    if not _mutes[-1]:
        print(printable(text).encode(encoding, "replace").decode(encoding), flush=True)


def note(text: str) -> None:
    """Print to standard error."""
    if not _mutes[-1]:
        print(printable(text), file=sys.stderr, flush=True)


def show_warning(text: str) -> None:
    note(f"warning: {text}")


def complain(text: str) -> None:
    note(f"error: {text}")


@contextmanager
def show_progress(quiet: bool = False) -> "Iterator[Progress]":
    """Yield a progress callback that draws a bar on a terminal, and plain lines elsewhere."""
    if quiet or _mutes[-1]:
        yield lambda label, done, total: None
    elif sys.stderr.isatty():
        with _bars() as progress:
            yield progress
    else:
        yield _Lines()


class _Lines:
    """Prints each kind of step when it first comes, and otherwise only now and then."""

    def __init__(self) -> None:
        self._start = self._last = time.monotonic()
        self._rounds: dict[str, int] = {}
        self._latest: dict[str, tuple[str, int]] = {}

    def __call__(self, label: str, done: int, total: int) -> None:
        now, kind = time.monotonic(), _kind(label)
        latest = self._latest.get(kind)
        self._latest[kind] = (label, done)
        if latest and latest[0] == label and done < latest[1]:
            self._rounds[label] = self._rounds.get(label, 1) + 1
        if latest and now - self._last < LINE_SECONDS:
            return
        self._last = now
        count = f"{done}/{total}" if total else str(done)
        if label in self._rounds:
            count += f" (round {self._rounds[label]})"
        note(f"[{now - self._start:6.1f} s] {label}: {count}")


def _kind(label: str) -> str:
    return re.sub(r"[\d.]+", "", label)


@contextmanager
def _bars() -> "Iterator[Progress]":
    from rich import progress as bars
    from rich.console import Console

    # There is no refreshing thread, because workers are forked and would inherit its lock.
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
    tasks: dict[str, bars.TaskID] = {}
    drawn = 0.0

    def update(label: str, done: int, total: int) -> None:
        nonlocal drawn
        kind = _kind(label)
        if kind not in tasks:
            display.start()
            tasks[kind] = display.add_task(label)
        display.update(tasks[kind], description=label, completed=done, total=total or None)
        if done in (0, total) or time.monotonic() - drawn > 0.1:
            display.refresh()
            drawn = time.monotonic()

    try:
        yield update
    finally:
        if tasks:
            display.stop()
