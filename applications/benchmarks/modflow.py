"""A MODFLOW model's forward solve and sensitivities, beside MODFLOW 6 itself (`mf6` on PATH).

The model is steady, with three layers of 100 x 100 cells, a Newton water table, a river, wells and
recharge. Times are the processor's. MODFLOW's includes reading its files, and it closes to 1e-6.
The sensitivities are those of 100 heads to both conductivities of every cell, forward solve
included. Perturbing 1,000 parameters is taken as 1,001 runs of MODFLOW.

mf6adj is compared too if MF6ADJ_PYTHON names a Python that has it, and libmf6 lies in the folder
`lib` beside that of mf6. It finds 10 of the sensitivities with each of its two solvers, and the
faster time counts tenfold. That includes the files that it writes.
"""

import json
import os
import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import flopy
import numpy as np
from scipy.ndimage import gaussian_filter

import oed

PROBLEM = """
[model]
kind = "modflow"
simulation = "mfsim.nam"
[sensors]
lattice = [10, 10]
noise = 0.1
"""
PEER = """
import json, sys, time
import mf6adj
started = time.process_time()
peer = mf6adj.Mf6Adj("heads.adj", sys.argv[1], logging_level="ERROR", logging_filename=False)
peer.solve_forward_model(verbose=False)
solved = time.process_time()
adjoints = []
for solver in ("bicgstab", "direct"):
    begun = time.process_time()
    first = peer.solve_adjoint(linear_solver=solver)["head0"]["k11"].tolist()
    adjoints.append(time.process_time() - begun)
with open("peer.json", "w") as file:
    json.dump([solved - started, min(adjoints), first], file)
"""
PEER_HEADS = 10


def write_model(folder: Path, side: int) -> Path:
    """Write the model, 10 km square, and a problem file for it."""
    mf6, shape = flopy.mf6, (3, side, side)
    rough = gaussian_filter(
        np.random.default_rng(0).standard_normal(shape), (0, side / 20, side / 20)
    )
    simulation = mf6.MFSimulation(sim_ws=str(folder), verbosity_level=0)
    mf6.ModflowTdis(simulation)
    mf6.ModflowIms(
        simulation, complexity="moderate", outer_dvclose=1e-6, inner_dvclose=1e-7, outer_maximum=200
    )
    model = mf6.ModflowGwf(simulation, modelname="m", newtonoptions="newton")
    grid = {"nlay": 3, "nrow": side, "ncol": side, "delr": 1e4 / side, "delc": 1e4 / side}
    mf6.ModflowGwfdis(model, **grid, top=60.0, botm=[20.0, 0.0, -40.0])
    mf6.ModflowGwfic(model, strt=45.0)
    k = 10 * np.exp(rough / rough.std())
    mf6.ModflowGwfnpf(model, icelltype=1, k=k, k33=k / 20)
    mf6.ModflowGwfrcha(model, recharge=2e-4)
    river = [((0, row, side // 2), 40 - 5 * row / side, 5e4 / side, 33.0) for row in range(side)]
    mf6.ModflowGwfriv(model, stress_period_data=river)
    mf6.ModflowGwfwel(
        model, stress_period_data=[((2, n * side // 5, side // 4), -1500.0) for n in range(1, 5)]
    )
    mf6.ModflowGwfoc(model, head_filerecord="m.hds", saverecord=[("head", "all")])
    simulation.write_simulation(silent=True)
    (folder / "problem.toml").write_text(PROBLEM)
    return folder / "problem.toml"


def seconds(work) -> float:
    """Return the processor's time for the faster of two calls, with that of any program run."""

    def clock() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    times = []
    for _ in range(2):
        started = clock()
        work()
        times.append(clock() - started)
    return min(times)


def run_mf6adj(folder: Path, problem: oed.Problem) -> tuple[float, np.ndarray]:
    """Return mf6adj's seconds for all the sensors, and the first one's sensitivity to ln K."""
    grid, sensors = problem.model.grid, problem.sensors
    places = np.unravel_index(grid.numbers[grid.cells_at(sensors.points[:PEER_HEADS])], grid.shape)
    blocks = [
        f"begin performance_measure head{n}\n1 1 {layer} {row} {column} head direct 1.0 -1.0e+30\n"
        "end performance_measure\n"
        for n, (layer, row, column) in enumerate(np.column_stack(places) + 1)
    ]
    (folder / "heads.adj").write_text("".join(blocks))
    library = next((Path(shutil.which("mf6")).resolve().parents[1] / "lib").glob("libmf6.*"))
    command = [os.environ["MF6ADJ_PYTHON"], "-c", PEER, str(library)]
    subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)
    forward, adjoints, by_k = json.loads((folder / "peer.json").read_text())
    return forward + adjoints * len(sensors) / PEER_HEADS, problem.model.input.flow.k * by_k


def run(quick: bool) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        problem = oed.load(write_model(Path(name), 30 if quick else 100))
        theirs = seconds(lambda: subprocess.run(["mf6"], cwd=name, capture_output=True, check=True))
        with flopy.utils.HeadFile(Path(name) / "m.hds") as saved:
            expected = saved.get_data().ravel()
        peer = run_mf6adj(Path(name), problem) if "MF6ADJ_PYTHON" in os.environ else None
    mean, units = problem.prior.mean, np.eye(len(problem.sensors))

    # A loaded problem has solved the model as given, and would not do so again.
    def forward():
        return models.pop().observe(problem.sensors)(mean)

    models = [type(problem.model)(problem.model.input, problem.prior.space) for _ in range(4)]
    for model in models:
        model.solve_bytes()  # This orders the unknowns, which a design does only once.
    ours, sensitivities = seconds(forward), seconds(lambda: forward().apply_adjoint(units))
    figures = {
        "largest difference of head": float(np.abs(problem.model.heads(mean) - expected).max()),
        "seconds of MODFLOW 6": theirs,
        "forward solve over MODFLOW 6": ours / theirs,
        "perturbation over adjoint sensitivities": 1001 * theirs / sensitivities,
    }
    if peer is not None:
        first = problem.model.observe(problem.sensors)(mean).apply_adjoint(units[:, :1])
        by_k = first[: len(expected), 0]
        figures["mf6adj over adjoint sensitivities"] = peer[0] / sensitivities
        figures["difference from mf6adj's, relative"] = float(
            np.linalg.norm(by_k - peer[1]) / np.linalg.norm(by_k)
        )
    return figures
