"""`oed design` from a PEST Jacobian: against pyEMU, and at a large size.

The candidates are heads on a lattice. Each is sensitive to every parameter, less so with distance,
and so the Jacobian is dense. The prior is from the bounds, and 20 weighted observations exist.
Our time is that of the whole command, from start-up to the report. pyEMU's is that of
`next_most_important_added_obs` alone, for ten wells from 700 candidates with 700 parameters.
pyEMU computes the variance of both designs. It is left out where it is not installed.

The Jacobian of 20,000 candidates and 10,000 parameters takes 2.4 GB of the temporary folder.
"""

import importlib.util
import json
import os
import struct
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

EXISTING, NOISE = 20, 0.1


def run(quick: bool) -> dict[str, float]:
    small, large = (
        ((40, 50, 3), (2000, 1000, 10)) if quick else ((700, 700, 10), (20_000, 10_000, 10))
    )
    figures = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        candidates = write_run(folder, *small)
        design(folder)  # The first start compiles the byte code.
        cost, chosen = design(folder)
        figures |= {f"small_{key}": value for key, value in cost.items()}
        if importlib.util.find_spec("pyemu"):
            figures |= versus_pyemu(folder, candidates, chosen, cost)
        write_run(folder, *large)
        return figures | {f"large_{key}": value for key, value in design(folder)[0].items()}


def write_run(folder: Path, candidates: int, parameters: int, budget: int) -> list[str]:
    """Write a control file, a Jacobian and a problem file, and return the candidates' names."""
    rng = np.random.default_rng(0)
    rows = [f"h_{i}" for i in range(candidates)] + [f"old_{i}" for i in range(EXISTING)] + ["flow"]
    columns = [f"k_{i}" for i in range(parameters)]
    side = int(np.ceil(np.sqrt(candidates)))
    lattice = (np.column_stack(np.divmod(np.arange(candidates), side)) + 0.5) / side
    wells, cells = np.vstack([lattice, rng.random((EXISTING, 2))]), rng.random((parameters, 2))
    with (folder / "case.jco").open("wb") as file:
        file.write(struct.pack("<3i", -parameters, -len(rows), parameters * len(rows)))
        for first in range(0, parameters, 100):
            some = cells[first : first + 100]
            downstream = wells[:, 0] - some[:, :1]
            heads = downstream / (cdist(some, wells, "sqeuclidean") + 0.002)
            values = np.column_stack([heads, 5 * np.cos(3 * some[:, 1])]) / np.sqrt(parameters)
            records = np.empty(values.size, [("position", "<i4"), ("value", "<f8")])
            records["position"] = first * len(rows) + 1 + np.arange(values.size)
            records["value"] = values.ravel()
            records.tofile(file)
        file.write("".join([n.ljust(12) for n in columns] + [n.ljust(20) for n in rows]).encode())
    lines = ["pcf", "* control data", "restart estimation", f"{parameters} {len(rows)} 1 0 1"]
    lines += ["1 1 single point", "10 2 0.3 0.03 10", "3 3 0.001", "0.1", "-1 0.005 4 4 0.005 4"]
    lines += ["1 1 1", "* parameter groups", "k relative 0.01 0 switch 2 parabolic"]
    lines += ["* parameter data", *(f"{name} log factor 1 0.1 10 k 1 0 1" for name in columns)]
    lines += ["* observation groups", "head", "* observation data"]
    lines += [f"{name} 0 {name.startswith('old') / NOISE} head" for name in rows]
    lines += ["* model command line", "model", "* model input/output", "a.tpl a", "b.ins b"]
    (folder / "case.pst").write_text("\n".join(lines) + "\n")
    (folder / "problem.toml").write_text(
        '[model]\nkind = "pest"\ncontrol = "case.pst"\njacobian = "case.jco"\n'
        f'[sensors]\nnoise = {NOISE}\n[design]\nbudget = {budget}\nforecast = "flow"\n'
    )
    return rows[:candidates]


def design(folder: Path) -> tuple[dict[str, float], list[str]]:
    words = ["design", folder / "problem.toml", "--out", folder / "out", "--overwrite", "--quiet"]
    start = time.perf_counter()
    command = subprocess.Popen([sys.executable, "-m", "oed", *words])
    _, status, usage = os.wait4(command.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise RuntimeError("oed design failed.")
    cost = {
        "seconds": seconds,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "peak_gib": usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20),
    }
    result = json.loads((folder / "out" / "result.json").read_text())
    return cost, [sensor["name"] for sensor in result["sensors"]]


def versus_pyemu(
    folder: Path, candidates: list[str], ours: list[str], cost: dict[str, float]
) -> dict[str, float]:
    import pyemu

    warnings.simplefilter("ignore")
    os.chdir(folder)  # It writes its log there.
    schur = pyemu.Schur(jco="case.jco", forecasts=["flow"], verbose=False)
    existing = schur.pst.nnz_obs_names
    start, cpu = time.perf_counter(), time.process_time()
    theirs = schur.next_most_important_added_obs(
        "flow", len(ours), {name: name for name in candidates}, existing, 1 / NOISE
    )
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    fresh = pyemu.Schur(jco="case.jco", forecasts=["flow"], verbose=False)
    designs = {"ours": ours, "theirs": list(theirs.best_obs)}
    variances = fresh.get_added_obs_importance(designs, existing, 1 / NOISE)["flow"]
    os.chdir(folder.parent)
    return {
        "pyemu_seconds": seconds,
        "times_as_fast_as_pyemu": seconds / cost["seconds"],
        "pyemu_cpu_over_ours": cpu / cost["cpu_seconds"],
        "variance_over_pyemu": variances["ours"] / variances["theirs"],
    }
