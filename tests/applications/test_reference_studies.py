import json
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pytest

import oed

pytestmark = pytest.mark.slow

APPLICATIONS = Path(__file__).resolve().parents[2] / "applications"


def run_quick(name, out, *flags):
    script = APPLICATIONS / name / "run.py"
    subprocess.run([sys.executable, script, "--quick", "--quiet", "--out", out, *flags], check=True)
    return json.loads((out / "result.json").read_text())


def test_the_spe10_study_scores_the_design_on_data_from_a_finer_mesh(
    shared_data, tmp_path, open_report
):
    result = run_quick("spe10", tmp_path, "--data", shared_data)
    assert result["data_nodes"] > 5 * result["nodes"]
    assert result["optimal_variance"] < result["median_random_variance"]
    assert result["best_random_variance"] < result["median_random_variance"]
    assert 0 < result["optimal_error"] < 1.5 * result["median_random_error"]
    assert "layer 70" in open_report(tmp_path / "report.html")


def test_the_square_study_sets_the_published_settings_beside_the_default(tmp_path):
    study = run_quick("square", tmp_path)["sensors_3"]
    assert study["draws"]["default"]["variance"] < study["draws"]["median random"]["variance"]
    assert (
        study["cost"]["published"]["true_evaluations"]
        > study["cost"]["default"]["true_evaluations"]
    )
    assert study["truth"].keys() == study["draws"].keys()


def test_the_quality_study_reports_each_case(tmp_path):
    cases = run_quick("quality", tmp_path)["cases"]
    assert cases["square"]["design"] < cases["square, 5 sensors"]["design"]


def test_the_inversion_benchmark_is_as_accurate_as_it_claims(tmp_path):
    figures = run_quick("benchmarks", tmp_path, "--only", "inversion", "design")
    assert max(figures["inversion"]["map_error"], figures["inversion"]["trace_error"]) < 0.005
    assert figures["design"]["five_spot_pde_solves"] > 0


def test_the_default_design_on_the_square_is_two_percent_better_than_first_order():
    problem = oed.load(str(files("oed.examples") / "square.toml"))
    design = oed.optimize(problem)
    ours, first_order, _ = oed.compare(problem, [design], draws=200, random=0).designs
    assert design.converged
    assert ours.average_variance < 0.98 * first_order.average_variance
