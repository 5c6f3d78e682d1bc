"""The memory of a rank that shares a mesh, as the mesh and the ranks grow together.

Each run builds a weak form and its prior on the unit square, with 10,000 nodes for each rank, on 2
and on 4 ranks. It draws a field, solves there, and takes the prior's factor of 16 adjoints, as a
design does for each sample. `arrays` is the peak of what Python and NumPy allocate, by tracemalloc.
`resident` is the growth of the process's peak since its imports, with dolfin, PETSc and MUMPS. Each
`growth` is the figure on 4 ranks over that on 2: it is 1 for a rank that holds only its part, and 2
for one that holds the whole mesh. `others` is the largest of the ranks but the first. It needs
FEniCS and its Open MPI, and gives no figures without them.
"""

import json
import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from fenics_python import fenics_python
from resources import peak_gib

# The ranks share one machine, and may outnumber its cores.
LOCAL = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
}


def linearize(cells: int) -> None:
    import dolfin as dl
    import hippylib as hp

    import oed
    from oed.fenics import from_hippylib

    def flow(u, m, p):
        return (dl.exp(m) * dl.inner(dl.grad(u), dl.grad(p)) - p) * dl.dx(degree=1)

    space = dl.FunctionSpace(dl.UnitSquareMesh(cells, cells), "CG", 1)
    held = dl.DirichletBC(space, dl.Constant(0.0), "on_boundary")
    pde = hp.PDEVariationalProblem([space] * 3, flow, held, held, is_fwd_linear=True)
    model, prior = from_hippylib(pde, hp.BiLaplacianPrior(space, 0.1, 0.8, robin_bc=True))
    forward = model.observe(oed.Sensors.lattice([4, 4], [1, 1], noise=0.05))
    solved = forward(prior.sample(np.random.default_rng(0))[:, 0])
    prior.apply_factor_transposed(solved.apply_adjoint(np.eye(16)))


def measure_this_rank(cells: int) -> None:
    import dolfin as dl

    linearize(12)  # It imports and compiles all that is needed.
    before = peak_gib()
    tracemalloc.start()
    linearize(cells)
    own = {
        "arrays": tracemalloc.get_traced_memory()[1] / 2**20,
        "resident": 1024 * (peak_gib() - before),
    }
    if every := dl.MPI.comm_world.gather(own):
        print(json.dumps(every))


def run(quick: bool) -> dict[str, float]:
    python, launcher = fenics_python(), shutil.which("mpirun.openmpi")
    if not (python and launcher):
        return {}
    nodes, counts = (1000, (2, 3)) if quick else (10_000, (2, 4))
    figures = {}
    for ranks in counts:
        command = [launcher, "-n", str(ranks), python, __file__, f"{(nodes * ranks) ** 0.5:.0f}"]
        output = subprocess.check_output(command, env=LOCAL | os.environ, text=True)
        first, *others = json.loads(output.splitlines()[-1])
        for kind in first:
            figures[f"{kind}_mib_first_of_{ranks}"] = first[kind]
            figures[f"{kind}_mib_others_of_{ranks}"] = max(own[kind] for own in others)
    for name in ("arrays_mib_others", "resident_mib_others", "resident_mib_first"):
        few, many = (figures[f"{name}_of_{ranks}"] for ranks in counts)
        figures[f"{name.replace('_mib', '')}_growth"] = many / max(few, 1.0)
    return figures


if __name__ == "__main__":
    measure_this_rank(int(sys.argv[1]))
