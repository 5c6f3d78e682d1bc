"""Where multigrid overtakes the sparse factor in 3-D, and how CHOLMOD compares with both.

The matrix is Darcy flow on a lattice of SPE10's proportions, with a smooth log-conductivity of
standard deviation 2. Each solver does the work of one step of an inversion: it prepares the matrix,
and solves for the heads, for a block of 16 adjoints and for two single ones. The ordering is shared
by all steps, and is left out. Each figure is a ratio of processor times. `factor_cost` is the time
of one factorization in columns of multigrid, as measured and as the choice of solver predicts it.
CHOLMOD is timed only where scikit-sparse 0.4 is installed, as from conda-forge.
"""

import importlib.util
import time
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from oed.fem.assembly import Edges, System
from oed.fem.mesh import Mesh
from oed.linalg.multigrid import Multigrid
from oed.linalg.solver import SparseSolver

WHOLE = np.array([60, 220, 85])


def flow_matrix(cells: np.ndarray):
    mesh = Mesh.box([1.2, 2.2, 1.7], cells)
    noise = np.random.default_rng(0).standard_normal(cells[::-1] + 1)
    field, edges = gaussian_filter(noise, cells[::-1] / 20).ravel(), Edges(mesh)
    system = System(edges, mesh.points[:, 1] == 0)
    matrix = system.pattern.copy()
    matrix.data = system.entries(edges.geometry @ np.exp(edges.cell_mean @ field * 2 / field.std()))
    return matrix


def time_step(prepare, size: int) -> dict[str, float]:
    """Return the seconds to prepare, to solve for the block, and for the whole step."""
    block, clock = np.random.default_rng(1).standard_normal((size, 16)), [time.process_time()]
    solve = prepare()
    clock.append(time.process_time())
    for sources in (block, block[:, 0], block[:, :1], block[:, 1:2]):
        solve(sources)
        clock.append(time.process_time())
    return {
        "prepare": clock[1] - clock[0],
        "block": clock[2] - clock[1],
        "all": clock[-1] - clock[0],
    }


def compare(cells: np.ndarray) -> dict[str, float]:
    matrix = flow_matrix(cells)
    chooser, size = SparseSolver(matrix, 3), matrix.shape[0]
    direct = time_step(lambda: chooser.analysis.factor(matrix.data).solve, size)
    multigrid = time_step(lambda: Multigrid(matrix).solve, size)
    figures = {
        "multigrid_over_factor": multigrid["all"] / direct["all"],
        "factor_cost_measured": 16 * direct["prepare"] / multigrid["block"],
        "factor_cost_predicted": chooser.factor_cost,
    }
    if importlib.util.find_spec("sksparse"):
        from sksparse.cholmod import analyze

        ordered = analyze(matrix.tocsc(), mode="supernodal", ordering_method="metis")
        cholmod = time_step(partial(ordered.cholesky, matrix.tocsc()), size)
        figures["cholmod_over_factor"] = cholmod["all"] / direct["all"]
    return {f"{name}_at_{size}_nodes": value for name, value in figures.items()}


def run(quick: bool) -> dict[str, float]:
    compare(WHOLE // 4)  # It compiles the kernels.
    figures = {}
    for share in [0.25] if quick else [0.25, 0.35, 0.42, 0.5, 0.6]:
        figures |= compare(np.round(share * WHOLE).astype(int))
    return figures
