import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import oed
from oed.cli import main
from oed.config.problem_file import open_setup
from oed.files.grids.grid import GridOptions
from oed.files.tables.sites import write_readings
from oed.inference.mesh_error import interpolation_between
from oed.inference.regression_adjustment import UNLIKE_EXAMPLES
from tests.support.problems import write_problem

COLUMN = """\
domain = { size = [1.0], cells = [6] }
sensors = { lattice = [4], noise = 0.01 }

[prior]
kind = "exponential"
fit = [{ file = "a.npy", scale = "ln" }, { file = "b.npy", scale = "ln" }]

[model]
kind = "darcy"
recharge = 1.0
fixed_heads = [{ side = "left", head = 0.0 }]
error = "estimate"
error_refine = 16
error_draws = 30
"""


def ground(seed):
    smooth = gaussian_filter(np.random.default_rng(seed).standard_normal(96), 2.5)
    return np.where(smooth > 0, 1.5, -1.5)


def opened(folder, ground=ground, **changes):
    np.save(folder / "a.npy", ground(1000))
    np.save(folder / "b.npy", ground(1001))
    return open_setup(write_problem(folder, COLUMN), changes)


@pytest.fixture(scope="module")
def setup(tmp_path_factory):
    return opened(tmp_path_factory.mktemp("column"))


@pytest.fixture(scope="module")
def fine(setup):
    return setup.refined(16)


def read(fine, seed):
    truth = ground(seed)[np.minimum(np.arange(97), 95)]
    return truth, oed.simulate(fine.problem, field=truth, seed=seed)


def channels(seed):
    """Sand in clay, stretched along y. It conducts far better than its geometric mean."""
    smooth = gaussian_filter(np.random.default_rng(seed).standard_normal((31, 31)), (5, 1))
    return np.where(smooth > np.median(smooth), 3.0, -3.0)


@pytest.mark.slow
def test_on_channelled_ground_the_estimate_beats_the_map_point(tmp_path):
    changes = {
        "domain": {"size": [1.0, 1.0], "cells": [5, 5]},
        "model.fixed_heads": [{"side": "bottom", "head": 0.0}],
        "model.error_refine": 6,
        "model.error_draws": 60,
        "sensors.lattice": [3, 3],
    }
    setup = opened(tmp_path, channels, **changes)
    fine, errors = setup.refined(6), []
    between = interpolation_between(setup.mesh, setup.space, fine.mesh)
    columns, rows = np.rint(30 * fine.mesh.points.T).astype(int)
    for seed in range(30):
        truth = channels(seed)[rows, columns]
        found = oed.infer(setup.problem, oed.simulate(fine.problem, field=truth, seed=seed))
        fields = setup.prior.mean, found.most_probable, found.posterior.mean
        errors.append([between @ field - truth for field in fields])
    prior, at_map, adjusted = np.square(errors).mean(axis=(0, 2))
    assert adjusted < at_map < prior
    assert 0.75 < adjusted / found.average_variance < 1.33


def test_readings_unlike_any_example_keep_the_map_point_and_are_warned_of(setup, fine):
    readings = read(fine, 0)[1]
    found = oed.infer(setup.problem, replace(readings, values=readings.values / 100))
    assert found.adjustment is None
    assert UNLIKE_EXAMPLES in found.warnings


@pytest.mark.slow
def test_compare_scores_the_estimate_that_infer_writes(setup, tmp_path):
    np.save(tmp_path / "true.npy", ground(3))
    truth = setup.truth(tmp_path / "true.npy", GridOptions(scale="ln"))
    # Every node of the finer mesh lies on an edge between two cells, and takes one of them.
    assert set(truth.model_field) == {-1.5, 1.5}
    scored = oed.compare(setup.problem, [setup.sensors], random=0, baselines=False, truth=truth)
    heads = truth.model.observe(setup.sensors)(truth.model_field).readings
    write_readings(tmp_path / "heads.csv", oed.Readings(setup.sensors, heads))
    main(["infer", str(setup.path), str(tmp_path / "heads.csv"), "--out", str(tmp_path / "fit")])
    stored = np.load(tmp_path / "fit/posterior.npz")
    assert_allclose(scored.estimate, stored["mean"], atol=0.1)
    assert np.abs(scored.estimate - stored["map_point"]).max() > 0.3
    adjustment = json.loads((tmp_path / "fit/result.json").read_text())["adjustment"]
    assert adjustment["error"] < adjustment["prior_error"]


def test_no_advice_asks_for_a_key_that_is_set(setup, tmp_path):
    np.save(tmp_path / "true.npy", 3 * ground(3))
    truth = setup.truth(tmp_path / "true.npy", GridOptions(scale="ln"))
    scored = oed.compare(setup.problem, [setup.sensors], random=0, baselines=False, truth=truth)
    text = " ".join(scored.warnings)
    assert "more like this" in text
    assert "`model.error_refine`" in text
    assert "`prior.fit`" not in text
    assert "`model.error`" not in text


@pytest.mark.slow
def test_the_examples_honour_measurements_and_leave_other_unknowns_alone(tmp_path, fine):
    (tmp_path / "k.csv").write_text("x,conductivity\n0.5,20\n")
    changes = {"prior.measured": {"file": "k.csv", "noise": 0.05}, "unknowns.recharge.std": 0.2}
    problem = opened(tmp_path, **changes).problem
    at_point = problem.noise.model_error.coarse_fields[:, 3]
    assert_allclose(at_point, np.log(20), atol=0.25)
    found = oed.infer(problem, read(fine, 0)[1])
    assert found.posterior.mean[3] == pytest.approx(np.log(20), abs=0.15)
    assert found.posterior.mean[-1] == found.map_point[-1] != 0


def test_a_trend_in_the_mean_is_not_shifted_with_the_examples(tmp_path):
    np.save(tmp_path / "trend.npy", np.linspace(-8, 8, 96))
    problem = opened(tmp_path, **{"prior.mean": {"file": "trend.npy", "scale": "ln"}}).problem
    assert_allclose(problem.noise.model_error.coarse_fields.mean(0), problem.prior.mean, atol=1)
