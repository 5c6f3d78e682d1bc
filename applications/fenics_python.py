"""Finds a Python that has FEniCS, for the studies and benchmarks that need it."""

import importlib.util
import sys
from pathlib import Path

ENVIRONMENT = Path(__file__).resolve().parents[1] / ".venv-fenics"


def fenics_python() -> str | None:
    """Return this Python if it has dolfin, or else that of scripts/install-fenics.sh, if any."""
    if importlib.util.find_spec("dolfin"):
        return sys.executable
    built = ENVIRONMENT / "bin" / "python"
    return str(built) if built.exists() and Path(sys.prefix) != ENVIRONMENT else None
