"""Real MPI jobs for tests, with each library that is installed, on this machine only."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).resolve().parents[2]

ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "HYDRA_IFACE": "lo",
    "HYDRA_LAUNCHER": "fork",
    "UCX_TLS": "self,sm",
    "FI_PROVIDER": "shm",
}


@dataclass(frozen=True)
class Launcher:
    """A launcher, and the library that mpi4py should load under it."""

    name: str
    program: str
    library: str

    @contextmanager
    def started(self, ranks, *arguments, cwd=None, env=None):
        """Start `python ARGUMENTS` on some ranks, and leave no process of it behind."""
        environment = os.environ | ENVIRONMENT | {"MPI4PY_LIBMPI": self.library} | (env or {})
        environment["PYTHONPATH"] = os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")])
        command = [self.program, "-n", str(ranks), sys.executable, *map(str, arguments)]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=cwd, env=environment, text=True, **pipes) as job:
            try:
                yield job
            finally:
                if job.poll() is None:
                    signal_tree(job.pid, signal.SIGKILL)

    def run(self, ranks, *arguments, timeout=300, **options):
        with self.started(ranks, *arguments, **options) as job:
            out, err = job.communicate(timeout=timeout)
        return subprocess.CompletedProcess(job.args, job.returncode, out, err)


def signal_tree(pid, number):
    """Signal a process and all that it started, as a scheduler does."""
    parent = psutil.Process(pid)
    for process in [*parent.children(recursive=True), parent]:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


@cache
def installed():
    """Return the launchers whose library this environment's mpi4py can load, by name."""
    spec = importlib.util.find_spec("mpi4py")
    if spec is None:
        return {}
    builds = [path.name for path in Path(spec.origin).parent.glob("MPI.*.so")]
    found = {}
    hydra = Path(sys.prefix) / "bin" / "mpiexec.hydra"
    if hydra.exists() and any("mpich" in build for build in builds):
        found["mpich"] = Launcher("mpich", str(hydra), str(Path(sys.prefix) / "lib"))
    if program := shutil.which("mpirun.openmpi"):
        found["openmpi"] = Launcher("openmpi", program, "libmpi.so.40")
    return found


def launcher(name=None):
    """Return the named launcher, or any, or skip the test."""
    for found in installed().values():
        if name in (None, found.name):
            return found
    pytest.skip(f"needs mpi4py and {name or 'an MPI library'}")


each_library = pytest.mark.parametrize("library", ["mpich", "openmpi"])
