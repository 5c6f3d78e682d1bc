"""Worker processes, each on a pipe of its own, so that one can be killed at any moment.

A forked worker inherits its task, closures and factorisations included. Windows has no fork,
and on macOS it is unsafe, so there a worker is spawned, and is sent each task by cloudpickle.
An executor would share one pipe among its workers, and hang if one died while writing to it.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

import psutil
from threadpoolctl import threadpool_limits

from oed.core.errors import ComputationError, InputError, suggest
from oed.parallel.descendants import descendants, end_processes
from oed.parallel.relay import FallbackWarning
from oed.parallel.stopping import check_stop, note_signal, note_signals, take_signal

Task: TypeAlias = Callable[[int], Any]

POLL_SECONDS = 0.2
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

_METHODS = ("fork", "spawn")
# After a signal, the time in which the parent is expected to end a worker.
_PATIENCE_SECONDS = 2.0


def start_method() -> str:
    """Return "fork" or "spawn". The variable OED_START_METHOD can decide."""
    if not hasattr(os, "fork"):
        return "spawn"
    method = os.environ.get("OED_START_METHOD") or ("spawn" if sys.platform == "darwin" else "fork")
    if method not in _METHODS:
        raise InputError(f"OED_START_METHOD cannot be '{method}'. {suggest(method, _METHODS)}")
    return method


def limit_openmp() -> None:
    """Hold OpenMP to one thread here. Its limit passes to neither a new thread nor a forked child.

    conda-forge's OpenBLAS runs on OpenMP, which crashes in the child if both of them use several.
    """
    threadpool_limits(1, user_api="openmp")


class Worker:
    """A process that answers each index with its task's result, and each pickle by loading it.

    Args:
        task: What a forked worker inherits. Without it the worker is spawned.
    """

    def __init__(self, task: Task | None = None) -> None:
        context: Any
        options = {}
        if task is None:
            # Unlike Python's own spawn, loky's does not run the user's script again.
            from loky.backend import get_context

            context = get_context("loky")
            options["env"] = dict.fromkeys(THREAD_VARIABLES, "1")
        else:
            context = multiprocessing.get_context("fork")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, task, os.getpid()), **options)
        with theirs, warnings.catch_warnings():
            # The other threads are BLAS's and the signals' watcher; workers use neither.
            warnings.filterwarnings("ignore", ".*multi-threaded.*", DeprecationWarning)
            self.process.start()

    def send(self, request: int | bytes) -> None:
        with self._talking():
            self._write(request)

    def receive(self) -> Any:
        """Return the answer to the last request, or raise the error that it caused."""
        with self._talking():
            # A program that the worker started may hold the pipe open after it has died.
            while not self.pipe.poll(POLL_SECONDS):
                if not self.process.is_alive():
                    raise EOFError
            answer, trace = self.pipe.recv()
        if trace is not None:
            raise answer from _WorkerError(f"\n{trace}")
        return answer

    def dismiss(self) -> None:
        """Ask an idle worker to end."""
        with suppress(OSError), self.pipe:
            self._write(None)

    def _write(self, message: int | bytes | None) -> None:
        # Writing to a dead worker raises SIGPIPE, which is fatal once PETSc has started.
        if not self.process.is_alive():
            raise BrokenPipeError
        self.pipe.send(message)

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            check_stop()
            self.process.join(POLL_SECONDS)
            cause = ", most likely for lack of memory. Try fewer `jobs`."
            if self.process.exitcode in (-signal.SIGSEGV, -signal.SIGABRT):
                cause = (
                    ": compiled code crashed in it. Set the variable OED_START_METHOD=spawn, "
                    "or `jobs` to 1."
                )
            raise ComputationError(f"A worker process died{cause}") from None


class _WorkerError(Exception):
    """Holds the traceback of an error in a worker."""


def _serve(pipe: Any, task: Any, parent: int) -> None:
    note_signals()
    limit_openmp()
    warnings.simplefilter("ignore", FallbackWarning)
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    with suppress(EOFError, OSError):
        while (request := pipe.recv()) is not None:
            try:
                if isinstance(request, bytes):
                    task = pickle.loads(request)
                    threadpool_limits(1)
                    pipe.send((None, None))
                else:
                    pipe.send((_undisturbed(task, request), None))
            except BaseException as error:
                pipe.send((_portable(error), traceback.format_exc()))


def _undisturbed(task: Task, index: int) -> Any:
    """Return what an item gives when no signal comes. One may have killed the model's program.

    A scheduler signals every process, and the parent alone decides whether the job stops.
    """
    while True:
        try:
            result = task(index)
        except BaseException:
            if not take_signal():
                raise
        else:
            if not take_signal():
                return result
        time.sleep(_PATIENCE_SECONDS)
        take_signal()


def _portable(error: BaseException) -> BaseException:
    """Return the error or, if pickling would not bring it back, one that describes it."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return ComputationError(f"A worker failed with {type(error).__name__}: {error}")
    return error


def _leave_with(parent: int) -> None:
    if sys.platform == "win32":
        with suppress(psutil.Error):
            psutil.Process(parent).wait()
    else:
        while os.getppid() == parent:
            time.sleep(POLL_SECONDS)
    note_signal(signal.SIGTERM)
    end_processes(descendants())
    os._exit(1)
