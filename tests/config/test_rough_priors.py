"""Rough and fitted priors, as a problem file asks for them."""

import json

import numpy as np
import pytest
import tomlkit
from scipy.spatial.distance import cdist

import oed
from oed.config.problem_file import open_setup
from oed.priors import MaternPrior, VecchiaPrior
from tests.support.problems import result_of, sets, write_problem

UNSTATED = {"prior.mean": None, "prior.std": None, "prior.range": None}


@pytest.fixture
def path(tmp_path):
    """A problem file, beside twelve layers with ranges of 0.4 along x and 0.2 along y."""
    space = oed.Mesh.box([1.0, 2.0], [19, 39]).space
    draws = VecchiaPrior(space, 2.0, 0.8, [0.4, 0.2]).sample(np.random.default_rng(0), 12)
    layers = np.exp(draws[np.lexsort(space.points.T)].T.reshape(12, 40, 20))
    np.save(tmp_path / "layers.npy", layers)
    np.savetxt(tmp_path / "one.txt", layers[0])
    rows = np.random.default_rng(1).choice(space.size, 60, replace=False)
    table = np.c_[space.points[rows], np.exp(draws[rows, 0])]
    np.savetxt(tmp_path / "k.csv", table, delimiter=",", header="x,y,conductivity", comments="")
    return write_problem(tmp_path)


def test_a_prior_is_rough_only_on_request(path):
    assert isinstance(oed.load(path).prior, MaternPrior)
    prior = oed.load(path, {"prior.kind": "exponential", "prior.nugget": 0.25}).prior
    scaled = prior.space.points / [0.9, 1.3]
    unit = np.eye(len(scaled))
    expected = 0.36 * (0.75 * np.exp(-2 * cdist(scaled, scaled)) + 0.25 * unit)
    np.testing.assert_allclose(prior.apply_covariance(unit), expected, atol=0.002)


def test_check_shows_the_fit_to_each_layer_of_a_block(cli, path):
    changes = sets("prior.mean=", "prior.std=", "prior.range=", "prior.fit=layers.npy")
    facts = json.loads(cli("check", path, "--json", *changes).out)
    fit, rows = facts["prior_fit"], facts["variogram"]["y"]
    assert fit["source"].startswith("12 fields")
    np.testing.assert_allclose([fit["mean"], fit["std"], *fit["range"]], [2, 0.8, 0.4, 0.2], 0.2)
    first = np.mean(np.diff(np.log(np.load(path.with_name("layers.npy"))), axis=1) ** 2) / 2
    assert rows[0] == pytest.approx({"lag": 0.05, "data": first, "prior": rows[0]["prior"]})
    assert "variogram" in cli("check", path, *changes).out


def test_given_keys_are_held_and_the_resolved_file_means_the_same(path):
    setup = open_setup(path, {"prior.range": None, "prior.fit": ["one.txt"]})
    assert (setup.prior.mean == 0).all() and setup.prior.variance() == pytest.approx(0.36)
    again = open_setup(write_problem(path.parent, tomlkit.dumps(setup.resolved()), "again.toml"))
    assert again.describe()["prior_fit"]["held"] == ("mean", "std")


def test_a_field_s_own_size_scales_the_range(path):
    fits = [{"file": "layers.npy"}, {"file": "layers.npy", "size": [3.0, 6.0]}]
    one, other = (
        open_setup(path, UNSTATED | {"prior.fit": f}).describe()["prior_fit"] for f in fits
    )
    np.testing.assert_allclose(other["range"], 3 * one["range"], rtol=1e-3)


def test_points_of_this_site_also_condition_the_prior_and_those_of_another_do_not(path):
    points = {"file": "k.csv", "noise": 0.1}
    here = oed.load(path, UNSTATED | {"prior.fit": "measured", "prior.measured": points}).prior
    there = oed.load(path, UNSTATED | {"prior.fit": {"points": points}}).prior
    assert np.ptp(there.mean) == 0 < np.ptp(here.mean)
    assert here.trace() < 0.9 * there.trace()


@pytest.mark.slow
def test_a_design_s_report_shows_the_variogram(cli, path, tmp_path):
    changes = sets("prior.range=", "prior.fit=one.txt", "design.method=bilevel")
    assert cli("design", path, "--out", tmp_path / "out", "--jobs", "1", *changes).status == 0
    assert "The variogram" in (tmp_path / "out/report.html").read_text("utf-8")
    assert result_of(tmp_path / "out")["prior_fit"]["held"] == ["mean", "std"]


def test_the_fields_that_estimate_the_model_s_error_keep_their_whole_variance(path):
    changes = {"prior.fit": "layers.npy", "domain.cells": [20, 40]}
    setup = open_setup(path, UNSTATED | changes)
    layers, examples = (
        np.log(np.load(path.with_name("layers.npy"))),
        setup.tables.prior.examples(setup.context),
    )
    column, row = np.minimum(np.round(setup.space.points * 20).astype(int), [19, 39]).T
    np.testing.assert_allclose(examples, layers[:, row, column])


def test_warnings_name_the_key(path):
    setup = open_setup(path, {"prior.smoothness": 2.0, "prior.neighbours": 2})
    setup.describe()
    assert "Raise prior.neighbours" in setup.warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"prior.nugget": 2.5}, "prior.nugget is a share"),
        ({"prior.kind": "exponential", "prior.smoothness": 1.0}, "prior.smoothness is 0.5"),
        ({"prior.kind": "kernel"}, 'Use "matern" with a prior.smoothness'),
        ({"prior.fit": "measured"}, "prior.measured is missing"),
        ({"prior.fit": "gone.txt"}, r"prior.fit.*There is no file"),
        ({"prior.fit": []}, "prior.fit is"),
        ({"prior.fit": {"points": "k.csv"}}, "prior.fit.points.noise is missing"),
        ({"prior.fit": "k.csv"}, 'prior.fit = { points = "k.csv" }'),
        ({"prior.fit": {"file": "one.txt", "size": [1.0]}}, r"prior.fit\[0\].size is \[1.0\]"),
        ({"prior.fti": "one.txt"}, "Did you mean 'prior.fit'"),
    ],
)
def test_a_slip_is_explained(path, changes, message):
    with pytest.raises(oed.InputError, match=message):
        oed.load(path, changes)


def test_a_field_with_a_gap_is_no_example_and_is_counted(path):
    layers = np.load(path.with_name("layers.npy"))
    layers[3, 5, 5] = np.nan
    np.save(path.with_name("layers.npy"), layers)
    setup = open_setup(path, UNSTATED | {"prior.fit": "layers.npy"})
    with pytest.warns(oed.OedWarning, match="1 of the 12 fields"):
        assert len(setup.tables.prior.examples(setup.context)) == 11
