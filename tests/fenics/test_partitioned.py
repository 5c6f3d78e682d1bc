"""Real MPI jobs in which a group of ranks shares each mesh."""

import json
from importlib.resources import files

import dolfin as dl
import numpy as np
import pytest

from tests.support import partitioned_job
from tests.support.mpi import launcher

pytestmark = pytest.mark.slow

SQUARE = str(files("oed.examples") / "square.toml")
# With 4 cells a side, these candidates lie on edges of the mesh, where partitions meet.
SMALL = ["domain.cells=[4,4]", "sensors.lattice=[2,2]", "design.budget=2", "design.samples=2"]
MATERN = 'prior={kind="matern", mean=1.0, std=0.7, range=[0.8, 0.4], angle=20.0}'


@pytest.mark.parametrize(
    ("ranks", "options"),
    [(3, ""), (2, "-oed_ksp_type gmres -oed_pc_type hypre")],
    ids=["direct", "iterative"],
)
def test_a_partitioned_mesh_gives_the_serial_result_with_sensors_between_partitions(
    tmp_path, ranks, options
):
    words = partitioned_job.__file__, tmp_path / "figures.npz"
    job = launcher("openmpi").run(ranks, *words, env={"PETSC_OPTIONS": options}, timeout=900)
    assert job.returncode == 0, job.stderr
    shared = np.load(tmp_path / "figures.npz")
    serial = partitioned_job.figures(dl.MPI.comm_self, shared["between"])
    assert shared["held"] < 0.75 * serial.pop("held")
    for name, expected in serial.items():
        assert np.linalg.norm(shared[name] - expected) < 1e-8 * np.linalg.norm(expected), name


@pytest.mark.parametrize(
    ("ranks", "members", "changes"),
    [(4, 2, []), (3, 3, [MATERN, 'design.method="greedy"']), (2, 1, [])],
    ids=["two groups of two", "one group of three", "two groups of one"],
)
def test_the_command_gives_the_embedded_design(cli, tmp_path, ranks, members, changes):
    command = ["design", SQUARE, "--quiet", *(f"--set={key}" for key in [*SMALL, *changes])]
    assert cli(*command, "--jobs", 1, "--out", tmp_path / "serial").status == 0
    fenics = ['--set=model.backend="fenics"', "--ranks-per-sample", members]
    job = launcher("openmpi").run(
        ranks, "-m", "oed", *command, *fenics, "--out", tmp_path / "shared", timeout=900
    )
    assert job.returncode == 0, job.stderr
    folders = tmp_path / "serial", tmp_path / "shared"
    assert len({(folder / "design.csv").read_text() for folder in folders}) == 1
    serial, shared = (json.loads((folder / "result.json").read_text()) for folder in folders)
    assert shared["average_variance"] == pytest.approx(serial["average_variance"], rel=1e-8)
    assert (tmp_path / "shared" / "report.html").is_file()


def test_a_users_mesh_on_the_wrong_ranks_is_refused(tmp_path):
    (tmp_path / "model.py").write_text(
        "from oed.fenics import from_hippylib\n"
        "from tests.support.weak_forms import diffusion, dl\n"
        "def build():\n"
        "    return from_hippylib(*diffusion(dl.UnitSquareMesh(4, 4)))\n"
    )
    (tmp_path / "problem.toml").write_text(
        'model = { kind = "python", file = "model.py" }\n'
        "sensors = { lattice = [2, 2], noise = 0.1 }\n"
        "design = { budget = 1 }\n"
    )
    command = ["-m", "oed", "design", "problem.toml", "--out", "out"]
    job = launcher("openmpi").run(2, *command, cwd=tmp_path, timeout=900)
    assert job.returncode == 2
    assert job.stderr.count("argument `comm`") == 1
