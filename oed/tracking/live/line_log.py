"""A file of lines that a resumed run continues without losing or repeating one."""

import os
from pathlib import Path

from oed.core.errors import warn


class LineLog:
    """Writes lines from the position that a checkpoint noted.

    Lines past that position were written before a crash. The run makes them again, and they are
    then passed over. From the first that differs, such as a torn one, the file is cut.
    """

    def __init__(self, path: Path, position: int = 0, header: str | None = None) -> None:
        self._file = path.open("a+b")
        self._size = self._file.tell()
        if self._size < position:
            warn(f"{path} has been moved or shortened. New lines are added to what is there.")
        self._position = min(position, self._size)
        if header is not None and self._position == 0:
            self.add(header)

    def add(self, line: str) -> bool:
        """Write a line, and return whether it is new."""
        content = line.encode() + b"\n"
        if self._position < self._size:
            self._file.seek(self._position)
            if self._file.read(len(content)) == content:
                self._position += len(content)
                return False
            self.trim()
        self._file.write(content)
        self._file.flush()
        self._position = self._size = self._position + len(content)
        return True

    def trim(self) -> None:
        """Drop the lines that this run has not made again."""
        if self._position < self._size:
            self._size = self._file.truncate(self._position)

    def sync(self) -> int:
        """Make the lines durable, and return the position for a checkpoint."""
        os.fsync(self._file.fileno())
        return self._position

    def close(self) -> None:
        """Close the file."""
        self._file.close()
