"""The memory that `oed check` foresees, over the peak of `oed design`, for each kind of model.

Each design runs in a fresh process with `--jobs 1`, and its peak is the resident memory. The
estimate's constants were fitted to the same kinds of problem at other sizes and with other counts
of candidates; only `darcy_3d` has itself been used in the fit. `worst_factor` is the largest ratio
or its inverse. The FEniCS back end is left out where it is not installed.
"""

import json
import runpy
import subprocess
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

import numpy as np
import scipy.sparse as sp

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))
from command_cost import run_oed  # noqa: E402
from fenics_python import fenics_python  # noqa: E402

EXAMPLES = Path(str(files("oed.examples")))
CHEAP = {"design.budget": 3, "design.samples": 1, "design.method": "linearised"}
LINEAR = """
domain = { size = [1.0, 1.0], cells = [2, 2] }
model = { kind = "linear", matrix = "rows.npz" }
prior = { kind = "kernel", kernel = "matern", std = 1.0, range = 0.3 }
sensors = { lattice = [2, 2], noise = 0.1 }
"""
ENSEMBLE = """
model = { kind = "ensemble", outputs = "runs.csv" }
sensors = { candidates = "h_*", noise = 0.1 }
design = { budget = 3, forecast = "flow" }
"""


def on_lattice(path: Path, cells: list[int], lattice: list[int], keys=None):
    return path, CHEAP | {"domain.cells": cells, "sensors.lattice": lattice} | (keys or {})


def darcy(folder, side, across):
    return on_lattice(EXAMPLES / "square.toml", [side, side], [across, across])


def darcy_3d(folder, side, across):
    path = HERE.parent / "spe10_whole" / "problem.toml"
    return on_lattice(path, [side, 2 * side, side], [across, across, 2], {"prior.std": 1.0})


def aquifer(folder, side, across):
    keys = {"model.unconfined": True, "model.bottom": -2.0, "model.recharge": 0.1}
    return on_lattice(EXAMPLES / "square.toml", [side, side], [across, across], keys)


def transient(folder, side, across):
    path = EXAMPLES / "pumping-test.toml"
    return on_lattice(path, [side, side], [across, across], {"model.steps": 5})


def modflow(folder, side, across):
    path = runpy.run_path(str(HERE / "modflow.py"))["write_model"](folder, side)
    return path, CHEAP | {"sensors.lattice": [across, across]}


def transport(folder, side, across):
    return on_lattice(EXAMPLES / "pollution" / "problem.toml", [side, side], [across, across])


def gravity(folder, side, across):
    path = EXAMPLES / "volcano" / "problem.toml"
    return on_lattice(path, [side, side, side // 2], [across, across])


def linear(folder, side, across):
    rows = sp.random(across**2, side**2, 0.01, "csr", random_state=np.random.default_rng(0))
    sp.save_npz(folder / "rows.npz", rows)
    (folder / "problem.toml").write_text(LINEAR)
    return on_lattice(folder / "problem.toml", [side, side], [across, across])


def python(folder, side, across):
    path = EXAMPLES / "own-pde" / "problem.toml"
    return path, CHEAP | {"model.arguments.cells": side, "sensors.lattice": [across, across]}


def fenics(folder, side, across):
    path, keys = darcy(folder, side, across)
    return path, keys | {"model.backend": "fenics"}


def pest(folder, candidates, parameters):
    runpy.run_path(str(HERE / "pest.py"))["write_run"](folder, candidates, parameters, 3)
    return folder / "problem.toml", {}


def ensemble(folder, candidates, runs):
    rng = np.random.default_rng(0)
    table = rng.standard_normal((runs, 20)) @ rng.standard_normal((20, candidates + 2))
    table[:, 0] = np.arange(runs)
    header = ",".join(["real_name", "flow", *(f"h_{n}" for n in range(candidates))])
    np.savetxt(folder / "runs.csv", table, "%.5g", ",", header=header, comments="")
    (folder / "problem.toml").write_text(ENSEMBLE)
    return folder / "problem.toml", {}


# Each kind's two sizes, in full and for `--quick`.
CASES = {
    darcy: ((300, 11), (40, 5)),
    darcy_3d: ((38, 3), (8, 3)),
    fenics: ((200, 8), (20, 3)),
    python: ((220, 9), (20, 3)),
    aquifer: ((210, 8), (30, 4)),
    transient: ((130, 5), (20, 3)),
    modflow: ((90, 9), (20, 3)),
    transport: ((60, 7), (20, 4)),
    gravity: ((44, 26), (16, 8)),
    linear: ((260, 19), (40, 8)),
    pest: ((9000, 6000), (500, 300)),
    ensemble: ((16_000, 500), (500, 50)),
}


def measure(case, sizes, program: str) -> tuple[float, float]:
    """Return the estimate and the peak, in GiB."""
    with tempfile.TemporaryDirectory() as folder:
        path, keys = case(Path(folder), *sizes)
        words = [str(path), *(f"--set={key}={json.dumps(value)}" for key, value in keys.items())]
        checked = subprocess.check_output([program, "-m", "oed", "check", *words, "--json"])
        cost = run_oed(
            ["design", *words, "--jobs=1", "--quiet", f"--out={folder}/out"], python=program
        )
    if cost.status:
        raise RuntimeError(f"The design for {case.__name__} ended with status {cost.status}.")
    return json.loads(checked)["memory_gib"], cost.peak_gib


def run(quick: bool) -> dict[str, float]:
    figures, ratios = {}, []
    for case, sizes in CASES.items():
        if not (program := fenics_python() if case is fenics else sys.executable):
            continue
        estimate, peak = measure(case, sizes[quick], program)
        ratios.append(estimate / peak)
        figures[f"{case.__name__}_peak_gib"] = peak
        figures[f"{case.__name__}_estimate_over_peak"] = ratios[-1]
    return figures | {"worst_factor": max(max(ratios), 1 / min(ratios))}
