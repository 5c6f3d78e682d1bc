"""Run an `oed` command in a process of its own, and measure its time and memory."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil

GIB = 2**30


@dataclass(frozen=True)
class CommandCost:
    """What a command took, with its workers.

    Attributes:
        memory: Seconds since the start, each with the GiB that all the processes then held.
    """

    status: int
    wall_seconds: float
    processor_seconds: float
    peak_gib: float
    memory: list[tuple[float, float]]


def run_oed(words: list[str], interval: float = 0.1, python: str = sys.executable) -> CommandCost:
    """Run the command. Its peak is the largest sample, or any one process's own if that is more."""
    start, memory = time.perf_counter(), []
    process = subprocess.Popen([python, "-m", "oed", *words])
    try:
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            memory.append((time.perf_counter() - start, _held_bytes(process.pid) / GIB))
            time.sleep(interval)
    except KeyboardInterrupt:
        process.terminate()
        raise
    process.returncode, usage = os.waitstatus_to_exitcode(ended[1]), ended[2]
    largest = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / GIB
    peak = max([largest, *(gib for _, gib in memory)])
    seconds = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    return CommandCost(process.returncode, *seconds, peak, memory)


def _held_bytes(pid: int) -> int:
    """On Linux a page that forked workers share counts once."""
    total = 0
    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        workers = parent.children(recursive=True)
        shared = workers and sys.platform == "linux"
        for process in [parent, *workers]:
            total += process.memory_full_info().pss if shared else process.memory_info().rss
    return total
