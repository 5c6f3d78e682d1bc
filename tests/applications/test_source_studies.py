import json
import subprocess
import sys
from pathlib import Path

import pytest

APPLICATIONS = Path(__file__).resolve().parents[2] / "applications"

pytestmark = pytest.mark.slow


def run_study(name, folder, *flags):
    script = APPLICATIONS / name / "run.py"
    subprocess.run([sys.executable, script, "--out", folder, "--quick", *flags], check=True)
    assert (folder / "report.html").is_file()
    return json.loads((folder / "result.json").read_text())


def test_more_and_better_placed_monitors_find_the_source_better(tmp_path):
    result = run_study("pollution", tmp_path, "--jobs", "1")
    assert result["mse_25_sensors"] < result["mse_4_sensors"]
    assert result["optimal_variance"] < result["best_random_variance"]
    assert result["optimal_variance"] <= result["grid_variance"]
    assert result["adjoint_solves"] == 125
    assert result["metropolis_gap_in_std"] < 1


def test_physics_predicts_the_round_hill_arc_better_than_a_plain_process(tmp_path, shared_data):
    result = run_study("round_hill", tmp_path, "--data", shared_data)
    assert result["heldout_rmse"] < result["gp_heldout_rmse"]
    assert result["sources"]["compact"]["converged"]
