import importlib.util
import os
import re
import subprocess
import sys

import pytest

HOW = "needs dolfin and hippylib: scripts/test-fenics.sh installs them and runs these tests"


class Unavailable(pytest.Module):
    def collect(self):
        pytest.skip(HOW)


def pytest_pycollect_makemodule(module_path, parent):
    if not all(map(importlib.util.find_spec, ("dolfin", "hippylib"))):
        return Unavailable.from_parent(parent, path=module_path)
    return None


def pytest_collection_finish():
    """Importing dolfin starts MPI, whose variables would make every child process join this one."""
    if "dolfin" in sys.modules:
        listing = subprocess.run(["env"], capture_output=True, text=True, check=True).stdout
        for name in re.findall(r"^((?:OMPI|ORTE|PMIX)_\w+)=", listing, re.MULTILINE):
            if name not in os.environ:
                os.unsetenv(name)
