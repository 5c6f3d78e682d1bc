import contextlib
import io
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

# Tests run side by side, and small matrices gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

SHARED_DATA = Path(os.environ.get("OED_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
IN_CI = os.environ.get("CI") == "true"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets, which is not part of the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are in neither OED_DATA nor ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def cli():
    """Run the program in this process, and return its `status`, `out` and `err`."""
    from oed.cli import main

    def run(*words):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = main([str(word) for word in words])
        return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())

    return run


@pytest.fixture(scope="session")
def chromium():
    """The browser's program."""
    pytest.importorskip("playwright")
    names = ("chromium", "chromium-browser", "google-chrome")
    browser = next(filter(None, map(shutil.which, names)), None)
    if browser is None:
        (pytest.fail if IN_CI else pytest.skip)("Chromium is not on PATH: apt-get install chromium")
    return browser


@pytest.fixture(scope="session")
def open_report(chromium):
    """Open a page in headless Chromium, assert that it is sound, and return its text."""
    from tests.support.browser import check_report

    return lambda path: check_report(chromium, Path(path))


def _fail_if_something_is_missing(report):
    """In CI a missing package, MPI library, MODFLOW or data set is a fault of the set-up.

    FEniCS has an environment of its own.
    """
    reason = str(report.longrepr[-1]) if isinstance(report.longrepr, tuple) else ""
    is_fenics = "dolfin" in reason or "hippylib" in reason
    signs = ("could not import", "mpi4py", "../shared", "install-modflow")
    is_missing = any(words in reason for words in signs)
    if IN_CI and report.skipped and is_missing and not is_fenics:
        report.outcome, report.longrepr = "failed", reason
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_something_is_missing((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_something_is_missing((yield))


@pytest.fixture(scope="session")
def h5py():
    """meshio writes XDMF through h5py, whose own HDF5 a plain import after dolfin's would miss."""
    from oed.linalg.native import import_isolated

    return import_isolated("h5py")
