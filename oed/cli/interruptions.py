"""Stop a tracking run cleanly, on a signal or when its output has no reader."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager


class Interruptions:
    """Turns signals, and the loss of the reader of standard output, into a request to stop.

    Attributes:
        status: The exit status that the request calls for, or 0 if there is none.
    """

    def __init__(self) -> None:
        self.status = 0

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Catch signals meanwhile, so that none falls in the middle of a step."""
        numbers = [one for one in signal.Signals if one.name in ("SIGINT", "SIGTERM", "SIGUSR1")]
        before = [signal.signal(number, self._on_signal) for number in numbers]
        try:
            yield
        finally:
            for number, handler in zip(numbers, before, strict=True):
                signal.signal(number, handler)

    def emit(self, line: str) -> None:
        """Print a line at once."""
        try:
            sys.stdout.write(line + "\n")
            sys.stdout.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            self.status = self.status or 1

    def _on_signal(self, number: int, frame: object) -> None:
        if self.status:
            raise KeyboardInterrupt  # Asked twice. The last checkpoint will do.
        self.status = 128 + number
