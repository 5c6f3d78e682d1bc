"""`oed design` with its defaults on two cores: wall time, memory and PDE solves.

Each time is that of the whole command, with its start-up, checkpoints and report, after a small
run has filled the compiler's cache. Memory is the peak, sampled ten times a second, of the
command and its workers together, with pages that they share counted once.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import psutil

SMALL = ["domain.cells=[24,44]", "sensors.lattice=[4,6]", "design.budget=6", "design.samples=4"]


def run(quick: bool) -> dict[str, float]:
    warm = design("five-spot", SMALL)
    if quick:
        return warm
    return design("square", []) | design("five-spot", [])


def design(example: str, changes: list[str]) -> dict[str, float]:
    problem = str(files("oed.examples") / f"{example}.toml")
    with tempfile.TemporaryDirectory() as out:
        words = ["design", problem, "--out", out, "--jobs", "2", "--quiet"]
        words += [f"--set={change}" for change in changes]
        start, peak = time.perf_counter(), 0
        command = psutil.Popen([sys.executable, "-m", "oed", *words], stdout=subprocess.DEVNULL)
        while command.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(map(memory, [command, *command.children(recursive=True)])))
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        result = json.loads((Path(out) / "result.json").read_text())
    figures = {
        "seconds": seconds,
        "peak_gib": peak / 2**30,
        "pde_solves": result["pde_solves"],
        "true_evaluations": len(result["evaluations"]),
    }
    return {f"{example.replace('-', '_')}_{key}": value for key, value in figures.items()}


def memory(process: psutil.Process) -> int:
    usage = process.memory_full_info()
    return getattr(usage, "pss", usage.rss)
