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
    randoms = [each["average_variance"] for each in result["designs"] if each["kind"] == "random"]
    assert (len(randoms), min(randoms)) == (30, result["best_random_variance"])
    assert result["optimal_variance"] < 0.9 * result["median_random_variance"]
    # The talk's prior is far too narrow for this ground, and the report must own up to it.
    assert result["optimal_squared_error"] > 5 * result["optimal_variance"]
    text = open_report(tmp_path / "report.html")
    assert "layer 70" in text
    assert f"squared error is {result['optimal_squared_error']:.3g}" in text
    fitted = result["fitted_prior"]
    assert [truth["name"] for truth in fitted["truths"]][::5] == ["layer 71", "layer 66"]
    assert 0.75 < fitted["squared_error"] / fitted["stated_variance"] < 1.33
    assert fitted["squared_error"] < fitted["prior_squared_error"]
    assert "Space-filling" in text.partition("With a prior fitted to other layers")[2]


def test_the_square_study_sets_the_published_settings_beside_the_default(tmp_path):
    study = run_quick("square", tmp_path)["sensors_3"]
    assert {"default", "published", "first-order", "median random"} <= study["draws"].keys()
    assert (
        study["cost"]["published"]["true_evaluations"]
        > study["cost"]["default"]["true_evaluations"]
    )
    assert study["truth"].keys() == study["draws"].keys()


def test_the_quality_study_reports_what_the_library_computes(tmp_path):
    figures = run_quick("quality", tmp_path)
    methods, case = figures["methods"], figures["cases"]["square, 5 sensors"]
    solves = [methods[name]["pde_solves"] for name in ("greedy", "default", "published")]
    assert solves == sorted(set(solves))
    changes = {"domain.cells": [10, 10], "sensors.lattice": [5, 5], "design.samples": 4}
    problem = oed.load(str(files("oed.examples") / "square.toml"), changes)
    scores = oed.compare(problem, [oed.optimize(problem, budget=5)], draws=4, random=0).designs
    reported = [case["design"], case["first_order"], case["space_filling"]]
    assert reported == pytest.approx([score.average_variance for score in scores])


def test_the_inversion_benchmark_is_as_accurate_as_it_claims(tmp_path):
    figures = run_quick("benchmarks", tmp_path, "--only", "inversion", "design")
    assert max(figures["inversion"]["map_error"], figures["inversion"]["trace_error"]) < 0.005
    # The workers' solves count: an adjoint for each of 4 samples and 24 candidates, at least.
    assert figures["design"]["five_spot_pde_solves"] > 4 * 24


def test_the_default_design_on_the_square_is_two_percent_better_than_first_order():
    problem = oed.load(str(files("oed.examples") / "square.toml"))
    design = oed.optimize(problem)
    ours, first_order, _ = oed.compare(problem, [design], draws=200, random=0).designs
    assert design.converged
    assert ours.average_variance < 0.98 * first_order.average_variance


def test_the_tomography_study_finds_that_a_test_adds_far_more_than_better_wells(tmp_path):
    square = run_quick("tomography", tmp_path)["cases"]["square"]
    assert square["over_first_order"] + 3 * square["over_first_order_se"] < 0.9
    assert square["over_wells_alone"] < 0.9
