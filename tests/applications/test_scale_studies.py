import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.mpi import launcher

pytestmark = pytest.mark.slow

APPLICATIONS = Path(__file__).resolve().parents[2] / "applications"


def test_solves_level_off_in_nodes_and_in_candidates(tmp_path):
    script = APPLICATIONS / "scaling" / "run.py"
    subprocess.run([sys.executable, script, "--quick", "--out", tmp_path], check=True)
    result = json.loads((tmp_path / "result.json").read_text())
    for series in ("solves_by_nodes", "solves_by_candidates"):
        (smaller, before), (larger, after) = result[series][-2:]
        assert larger == 4 * smaller
        assert 0 < after < 1.3 * before
    assert (tmp_path / "report.html").stat().st_size > 0


def test_a_design_in_three_dimensions_runs_under_mpi(tmp_path, shared_data):
    script = APPLICATIONS / "spe10_3d" / "run.py"
    job = launcher().run(2, script, "--quick", "--data", shared_data, "--out", tmp_path)
    assert job.returncode == 0, job.stderr
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["ranks"] == 2
    assert result["average_variance"] < result["prior_average_variance"]
    assert len((tmp_path / "design.csv").read_text().splitlines()) == 1 + 8
    assert (tmp_path / "report.html").stat().st_size > 0
