"""For studies that measure a run: its peak memory, and a launch of MPI on this machine."""

import importlib.util
import os
import re
import resource
import subprocess
import sys
from pathlib import Path

# The ranks share one machine, so they need no network.
_LOCAL = {"UCX_TLS": "self,sm", "FI_PROVIDER": "shm", "HYDRA_LAUNCHER": "fork", "HYDRA_IFACE": "lo"}


def peak_gib() -> float:
    """Return the most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's peak too.
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def own_launcher() -> Path | None:
    """Return the mpiexec of this Python environment, which is sure to match its mpi4py."""
    launcher = Path(sys.executable).with_name("mpiexec")
    return launcher if launcher.exists() and importlib.util.find_spec("mpi4py") else None


def run_ranks(launcher: Path | str, ranks: int, arguments: list[str]) -> int:
    """Run Python with these arguments on some ranks, and return the exit status."""
    command = [str(launcher), "-n", str(ranks), sys.executable, *arguments]
    local = _LOCAL if sys.platform == "linux" else {}
    return subprocess.run(command, env=local | os.environ, check=False).returncode
