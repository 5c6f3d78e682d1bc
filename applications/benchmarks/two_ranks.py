"""`oed design` on the five-spot under MPI: two ranks against one.

Each time is the wall time of the whole command, with its start-up, checkpoints and report, after
a small run has filled the compiler's cache. It needs two idle cores. `sensors_that_differ` and
`psi_difference` compare the two results, and should be zero.
"""

import json
import shutil
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from resources import own_launcher, run_ranks

FIVE_SPOT = str(files("oed.examples") / "five-spot.toml")
SMALL = ["domain.cells=[24,44]", "sensors.lattice=[4,6]", "design.budget=6", "design.samples=4"]


def run(quick: bool) -> dict[str, float]:
    launcher = own_launcher() or shutil.which("mpiexec")
    if launcher is None:
        raise RuntimeError("There is no mpiexec. Run `pip install mpi4py mpich`.")
    with tempfile.TemporaryDirectory() as scratch:
        warm, one, two = (Path(scratch) / name for name in ("warm", "one", "two"))
        if not quick:
            design(launcher, 1, SMALL, warm)
        alone = design(launcher, 1, SMALL if quick else [], one)
        together = design(launcher, 2, SMALL if quick else [], two)
        rows = [set((out / "design.csv").read_text().splitlines()) for out in (one, two)]
        psi = [
            json.loads((out / "result.json").read_text())["average_variance"] for out in (one, two)
        ]
    return {
        "one_rank_seconds": alone,
        "two_ranks_seconds": together,
        "two_ranks_speedup": alone / together,
        "sensors_that_differ": len(rows[0] - rows[1]),
        "psi_difference": abs(psi[1] / psi[0] - 1),
    }


def design(launcher: Path | str, ranks: int, overrides: list[str], out: Path) -> float:
    """Return the seconds that the command takes."""
    words = ["-m", "oed", "design", FIVE_SPOT, "--out", str(out), "--jobs", "1", "--quiet"]
    start = time.perf_counter()
    if status := run_ranks(launcher, ranks, words + [f"--set={text}" for text in overrides]):
        raise RuntimeError(f"The design on {ranks} rank(s) ended with status {status}.")
    return time.perf_counter() - start
