import json
import subprocess
import sys
from pathlib import Path

import numpy as np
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
    assert "PDE solves" in (tmp_path / "report.html").read_text("utf-8")


def test_the_whole_grid_study_beats_its_baselines_and_measures_the_command(tmp_path, shared_data):
    script = APPLICATIONS / "spe10_whole" / "run.py"
    words = ["--quick", "--quiet", "--data", shared_data, "--out", tmp_path]
    subprocess.run([sys.executable, script, *words], check=True)
    result = json.loads((tmp_path / "result.json").read_text())
    scores = result["quick_comparison"]["designs"]
    randoms = [each["average_variance"] for each in scores if each["kind"] == "random"]
    assert result["converged"] and scores[0]["average_variance"] < min(randoms)
    assert len((tmp_path / "design" / "design.csv").read_text().splitlines()) == 1 + 16
    assert 0.1 < result["peak_gib"] < 2 and result["processor_seconds"] > 0
    assert "16 sensors for 2,484 nodes" in (tmp_path / "report.html").read_text("utf-8")


def test_a_design_in_three_dimensions_runs_under_mpi(tmp_path, shared_data):
    script = APPLICATIONS / "spe10_3d" / "run.py"
    job = launcher().run(2, script, "--quick", "--data", shared_data, "--out", tmp_path)
    assert job.returncode == 0, job.stderr
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["ranks"] == 2
    scores = result["quick_comparison"]["designs"]
    randoms = [each["average_variance"] for each in scores if each["kind"] == "random"]
    assert scores[0]["average_variance"] < np.median(randoms)
    assert result["average_variance"] == pytest.approx(scores[0]["average_variance"], rel=0.1)
    assert len((tmp_path / "design.csv").read_text().splitlines()) == 1 + 8
    assert "on 2 MPI ranks" in (tmp_path / "report.html").read_text("utf-8")
    assert 0.75 < result["fitted_prior"]["ratio"] < 1.33


def call_benchmark(name, call):
    """Use a fresh process, since a command's peak memory starts from that of its parent."""
    path = APPLICATIONS / "benchmarks" / f"{name}.py"
    code = (
        f"import json, runpy, sys; names = runpy.run_path(sys.argv[1]); print(json.dumps({call}))"
    )
    return json.loads(subprocess.check_output([sys.executable, "-c", code, path]).splitlines()[-1])


@pytest.mark.parametrize(("kind", "sizes"), [("linear", (180, 17)), ("pest", (5000, 5000))])
def test_check_foresees_the_peak_of_a_design_that_is_mostly_its_jacobian(kind, sizes):
    call = f"names['measure'](names['{kind}'], {sizes}, sys.executable)"
    estimate, peak = call_benchmark("memory", call)
    assert peak > 0.35 and 1 / 1.5 < estimate / peak < 1.5


def test_the_projection_shares_out_the_samples_and_the_algebra():
    figures = call_benchmark("cost_model", "names['run'](True)")
    assert figures["pieces_of_shared_work"] > 10 and figures["gigabytes_received"] > 0
    assert 1 < figures["projected_speedup"] < figures["ranks"]
