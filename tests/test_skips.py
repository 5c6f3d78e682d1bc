import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
NEEDY = """
import pytest
from tests.support.modflow import run_program
from tests.support.mpi import launcher

def test_data(shared_data): pass
def test_mpi(): launcher("an absent library")
def test_package(): pytest.importorskip("an_absent_package")
def test_modflow(): run_program("an-absent-mf6", ".")
def test_fenics(): pytest.importorskip("dolfin.absent")
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ci", "outcome"), [("true", "3 failed, 1 skipped, 1 error"), ("", "5 skipped")]
)
def test_what_is_skipped_elsewhere_fails_in_ci(tmp_path, ci, outcome):
    folder = tmp_path / "project" / "checks"
    folder.mkdir(parents=True)
    shutil.copy(TESTS / "conftest.py", folder)
    (folder / "test_needy.py").write_text(NEEDY)
    environment = os.environ | {"CI": ci, "PYTHONPATH": str(TESTS.parent)}
    command = [sys.executable, "-m", "pytest", "-q"]
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.stdout.splitlines()[-1].startswith(outcome)
