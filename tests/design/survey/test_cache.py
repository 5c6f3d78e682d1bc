import os
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oed
from oed.design.survey import products as products_module
from oed.design.survey.products import candidate_products
from oed.design.survey.stations import Survey
from oed.files.store import survey_cache
from oed.files.store.states import load_state, save_state
from oed.inference.linear_gaussian import LinearGaussian
from oed.models import Gravity, LinearModel
from oed.priors import KernelPrior, Trend, TrendPrior
from tests.support.problems import result_of, sets

GRID = oed.TensorGrid.box([900.0, 800.0, 400.0], [6, 5, 3])
POINTS = np.random.default_rng(0).uniform([0, 0, 401], [900, 800, 420], (17, 3))
CANDIDATES = oed.Sensors(POINTS[:12], 0.02)
READINGS = oed.Readings(oed.Sensors(POINTS[12:], 0.02), np.linspace(-0.3, 0.5, 5))
GRAVITY, KERNEL = Gravity(GRID), KernelPrior(GRID, 0.0, 0.2, 500.0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("OED_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(survey_cache, "_LEAST_VALUES", 0)
    return tmp_path / "cache"


def run(prior=KERNEL, model=GRAVITY, candidates=CANDIDATES, warn=pytest.fail):
    """Return the survey, and whether its products had to be computed."""
    steps = []
    known = prior if isinstance(prior, LinearGaussian) else LinearGaussian(prior)
    progress = {"progress": lambda *step: steps.append(step)}
    products = survey_cache.cached_products(model, known, candidates, warn, **progress)
    return Survey(model, known, candidates, products=products, **progress), bool(steps)


def dense_gains(covariance, readings):
    rows, read = GRAVITY.rows(CANDIDATES.points), GRAVITY.rows(readings.sensors.points)
    spread = read @ covariance @ read.T + np.diag(readings.sensors.noise**2)
    covariance = covariance - covariance @ read.T @ np.linalg.solve(spread, read @ covariance)
    cross = covariance @ rows.T
    return GRID.space.volumes @ cross**2 / (np.diag(rows @ cross) + CANDIDATES.noise**2)


@pytest.mark.parametrize(("double_up_to", "tolerance"), [(2**25, 1e-8), (0, 1e-3)])
def test_stored_products_serve_later_readings_and_another_std(double_up_to, tolerance, monkeypatch):
    monkeypatch.setattr(products_module, "_DOUBLE_PRECISION_VALUES", double_up_to)
    assert run(TrendPrior(KERNEL, {"level": Trend(1.0, std=1.0)}))[1]
    kernel = KERNEL.replace(std=0.1)
    known = LinearGaussian(TrendPrior(kernel, {"level": Trend(1.0, std=0.05)}))
    for rows in ([0, 1], [2]):
        known = known.add(GRAVITY, READINGS.take(np.array(rows)))
    survey, computed = run(known)
    assert not computed
    covariance = kernel.apply_covariance(np.eye(GRID.space.size)) + 0.05**2
    gains = survey.add(READINGS.take(np.array([3, 4]))).gains()
    assert_allclose(gains, dense_gains(covariance, READINGS), tolerance)


def test_stored_products_serve_a_flat_trend_and_a_censored_reading():
    readings = replace(READINGS, censored=np.arange(5) == 1)
    known = LinearGaussian(TrendPrior(KERNEL, {"level": Trend(1.0)})).add(GRAVITY, readings)
    assert_allclose(run(known)[0].gains(), Survey(GRAVITY, known, CANDIDATES).gains())


def test_products_whose_rounding_would_show_are_made_again(monkeypatch):
    monkeypatch.setattr(products_module, "_DOUBLE_PRECISION_VALUES", 0)
    exact = CANDIDATES.replace(noise=1e-5)
    known = LinearGaussian(KERNEL).add(GRAVITY, oed.Readings(exact, np.zeros(12)))
    steps, products = [], candidate_products(GRAVITY, KERNEL, exact)
    Survey(GRAVITY, known, exact, products=products, progress=lambda *step: steps.append(step))
    assert steps


def as_matrix(change):
    rows = GRAVITY.rows(CANDIDATES.points)
    rows[7, 40] *= change
    return LinearModel.from_matrix(rows, CANDIDATES.names)


@pytest.mark.parametrize(
    "change",
    [
        {"prior": KERNEL.replace(range=501.0)},
        {"prior": KERNEL.replace(smoothness=0.5)},
        {"prior": TrendPrior(KERNEL, {"level": Trend(1.0, std=0.1)})},
        {"model": Gravity(GRID, "kg/m3")},
        {"candidates": oed.Sensors(POINTS[:12] + (np.arange(12) == 7)[:, None], 0.02)},
    ],
)
def test_another_problem_does_not_take_the_stored_products(change):
    run()
    assert run(**change)[1]


def test_a_matrix_with_one_entry_changed_is_another_model():
    assert [run(model=as_matrix(change))[1] for change in (1, 1, 1.001)] == [True, False, True]


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def rewrite(path, version=1, **changes):
    save_state(path, "survey cache", version, load_state(path, "survey cache", 1) | changes)


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda path: path.write_bytes(path.read_bytes()[:5000]),
        lambda path: path.write_bytes(b""),
        lambda path: np.savez(path, header=np.array([{}])),
        lambda path: rewrite(path, version=2),
        lambda path: rewrite(path, cross=np.zeros((3, 3))),
        lambda path: rewrite(path, witness=None),
    ],
)
def test_a_damaged_file_is_replaced(damage, folder):
    gains = run()[0].gains()
    damage(*folder.iterdir())
    for expected in (True, False):
        survey, computed = run()
        assert computed == expected
        assert np.array_equal(survey.gains(), gains)


def test_a_folder_that_cannot_be_written_costs_a_warning(folder):
    folder.write_text("a file in its place")
    warnings = []
    survey, _ = run(warn=warnings.append)
    assert "OED_CACHE" in warnings[0]
    assert_allclose(survey.gains(), Survey(GRAVITY, KERNEL, CANDIDATES).gains())


def test_the_file_used_longest_ago_makes_room_and_no_other_is_touched(folder, monkeypatch):
    kernels = [KERNEL.replace(range=length) for length in (300.0, 400.0, 500.0)]
    run(kernels[0])
    run(kernels[1])
    (folder / "survey-notes.npz").write_bytes(bytes(50_000))
    for path in folder.iterdir():
        os.utime(path, (1, 1))
    monkeypatch.setattr(survey_cache, "_MOST_BYTES", 30_000)
    computed = [run(kernels[index])[1] for index in (0, 2, 0, 1)]
    assert computed == [False, True, False, True]
    assert (folder / "survey-notes.npz").exists()


@pytest.mark.slow
def test_the_command_plans_the_same_day_with_the_cache_and_without(cli, tmp_path, monkeypatch):
    assert cli("example", "volcano", tmp_path).status == 0
    (book := tmp_path / "day.csv").write_text("name,x,y,z,value\nS27,2600,1000,301,1.84\n")
    results = []
    for name, data in (("first", []), ("kept", [book]), ("none", [book])):
        if name == "none":
            assert len(list((tmp_path / "cache").iterdir())) == 1
            monkeypatch.setenv("OED_CACHE", "0")
        small = sets("survey.lookahead=0", "domain.cells=[10,10,8]", "excursion.samples=10")
        words = (tmp_path / "problem.toml", *data, *small)
        assert cli("survey", *words, "--out", tmp_path / name).status == 0
        results.append(result_of(tmp_path / name))
    assert results[1]["route"] == results[2]["route"]
    assert results[1]["gain"] == pytest.approx(results[2]["gain"], rel=1e-8)
