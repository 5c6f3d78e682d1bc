"""Keep two jobs from writing to one folder at once."""

import errno
from contextlib import suppress
from pathlib import Path

from oed.core.errors import InputError, warn

# A job that was just killed can take a moment to let go.
PATIENCE_SECONDS = 5.0

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


class FileLock:
    """A lock that ends with its process, and leaves no file behind when it is released."""

    def __init__(self, path: Path) -> None:
        import filelock

        self.path = path
        # A marker file in place of a lock would outlive a killed job, and keep it from resuming.
        self._lock = filelock.FileLock(path, fallback_to_soft=False)

    def acquire(self) -> None:
        """Take the lock, or raise `InputError` if another job keeps it."""
        try:
            self._lock.acquire(PATIENCE_SECONDS)
        except TimeoutError:
            raise InputError(
                f"Another job is writing to {self.path.parent}. "
                "Wait for it, or choose another `out`."
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            self.path.unlink(missing_ok=True)
            warn(
                f"The file system of {self.path.parent} has no locks. Make sure that no other job "
                "writes there at the same time."
            )

    def release(self) -> None:
        """Give up the lock, if it is held."""
        if self._lock.is_locked:
            # Windows cannot remove an open file. There, filelock does so as it lets go.
            with suppress(OSError):
                self.path.unlink()
            self._lock.release()
