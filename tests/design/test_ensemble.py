"""Designs from ensembles, against plain NumPy and against realisations that they have not seen."""

import numpy as np
import pandas as pd
import pytest

import oed
from oed.design.ensemble_regression import held_out_errors

NOISE = 0.1


def realisations(count, rng, sites=60):
    """A rough field on a line, and a forecast that is not linear in it."""
    x = np.linspace(0, 1, sites)
    root = np.linalg.cholesky(np.exp(-np.abs(x[:, None] - x) / 0.3))
    field = rng.standard_normal((count, sites)) @ root.T
    return field, field[:, : sites // 2].mean(axis=1) + 0.2 * field[:, -1] ** 2


def regression_errors(train, test, columns, rng=None):
    """Return the expected squared errors or, with a generator, errors with noise drawn."""
    (readings, forecast), mean = train, train[0][:, columns].mean(axis=0)
    joint = np.atleast_2d(np.cov(readings[:, columns], forecast, rowvar=False))
    slopes = np.linalg.solve(joint[:-1, :-1] + NOISE**2 * np.eye(len(mean)), joint[:-1, -1])
    misfit = forecast.mean() + (test[0][:, columns] - mean) @ slopes - test[1]
    if rng is None:
        return misfit**2 + NOISE**2 * slopes @ slopes
    return misfit + NOISE * rng.standard_normal((len(misfit), len(slopes))) @ slopes


def plain_greedy(train, budget, start=()):
    joint = np.cov(*train, rowvar=False)
    chosen = []
    for step in range(len(start) + budget):
        gains = joint[-1, :-1] ** 2 / (joint.diagonal()[:-1] + NOISE**2)
        gains[chosen] = -1
        chosen.append(start[step] if step < len(start) else int(gains.argmax()))
        column = joint[chosen[-1]]
        joint = joint - np.outer(column, column) / (column[chosen[-1]] + NOISE**2)
    return chosen


def design(train, budget, exchange=True, **options):
    problem = oed.LinearizedProblem.from_ensemble(train[0], NOISE, forecast=train[1], **options)
    return oed.select(problem, budget, exchange=exchange)


def test_held_out_errors_are_those_of_plain_regression_also_with_more_readings_than_runs():
    readings, forecast = realisations(25, np.random.default_rng(0), sites=150)
    out = np.arange(25) >= 20
    steps = [range(70), [70], [], range(71, 100), range(100, 149), [149]]
    errors = held_out_errors(readings.T / NOISE, forecast[:, None], out, steps).squares()
    for step, end in enumerate(np.cumsum([len(step) for step in steps])):
        expected = regression_errors(
            (readings[~out], forecast[~out]), (readings[out], forecast[out]), np.arange(end)
        )
        np.testing.assert_allclose(errors[step, :, 0], expected, rtol=1e-8)


def test_the_stated_error_repeats_the_whole_search_in_each_fold():
    readings, forecast = train = realisations(40, np.random.default_rng(1))
    found = design(train, 4, exchange=False, shrinkage=False, existing=[7, 50])
    squares = []
    for out in (np.arange(40) % 10 == fold for fold in range(10)):
        fitted, held = (readings[~out], forecast[~out]), (readings[out], forecast[out])
        order = plain_greedy(fitted, 4, start=[7, 50])
        squares.append([regression_errors(fitted, held, order[:n]).mean() for n in range(2, 7)])
    expected, (record,) = np.mean(squares, axis=0), found.forecasts
    assert found.sites.tolist() == sorted(plain_greedy(train, 4, start=[7, 50])[2:])
    assert [record.std_existing**2, record.std_design**2] == pytest.approx(expected[[0, -1]])
    assert found.data_worth.curve[:5] == pytest.approx(expected)
    assert (found.value, record.std_prior) == pytest.approx((expected[-1], forecast.std(ddof=1)))


@pytest.mark.slow
def test_the_stated_errors_are_those_that_come_out_and_beat_plain_greedy_choice():
    rng, rows = np.random.default_rng(2), []
    for _ in range(40):
        train, test = realisations(50, rng), realisations(2000, rng)
        found = design(train, 6)
        (record,), errors = found.forecasts, regression_errors(train, test, found.sites, rng)
        greedy = regression_errors(train, test, plain_greedy(train, 6)).mean()
        covered = np.mean(np.abs(errors) < record.error90)
        low, high = record.error90_range
        within = low < np.quantile(np.abs(errors), 0.9) < high
        rows.append([np.mean(errors**2), record.std_design**2, greedy, covered, within])
    real, stated, greedy, covered, within = np.mean(rows, axis=0)
    assert 0.8 < real / stated < 1.15
    assert real < greedy
    assert 0.87 < covered < 0.94
    assert within > 0.8


@pytest.mark.slow
def test_too_few_realisations_are_said_with_a_count_that_would_do():
    rng = np.random.default_rng(3)
    few = design(realisations(12, rng), 8)
    needed = few.validation.needed
    assert f"too few to support this budget; about {needed:,} would" in few.warnings[0]
    assert few.forecasts[0].error90 is None and "too few to measure the 90%" in few.warnings[1]
    assert design(realisations(2 * needed, rng), 8).warnings == ()
    assert design(realisations(needed // 6, rng), 8).validation.needed


def test_failed_runs_dry_wells_and_the_base_run_leave_the_design_of_the_rest():
    readings, forecast = realisations(45, np.random.default_rng(4), sites=12)
    clean = pd.DataFrame(readings).add_prefix("h").assign(q=forecast)
    table = pd.concat([clean[:20], clean[:5] + 3, clean[20:]], ignore_index=True)
    table.index = [*range(24), "base", *range(25, 50)]
    table.iloc[20], table.iloc[21, 3], table.iloc[22, -1] = np.nan, 999.99, 1e30
    table.insert(0, "dry", np.where(np.arange(50) % 3, table.q, -1e30))
    table.insert(0, "fixed", 5.0)
    table.iloc[23] = 0
    found, expected = (
        oed.select(oed.LinearizedProblem.from_ensemble(runs, NOISE, forecast="q"), 3)
        for runs in (table, clean)
    )
    assert (found.names, found.value) == (expected.names, pytest.approx(expected.value))
    assert found.sites.tolist() == (expected.sites + 2).tolist()
    assert found.validation.failed == ("20", "21", "22", "23")
    assert found.forecasts[0].value == table.q["base"]
    for words in ("4 of 49 runs failed", "They are 'dry'", "They are 'fixed'"):
        assert any(words in warning for warning in found.warnings)


def test_copies_of_a_run_do_not_flatter_the_error():
    readings, forecast = realisations(21, np.random.default_rng(5))
    once = design((readings, forecast), 8, shrinkage=False)
    thrice = design((np.tile(readings, (3, 1)), np.tile(forecast, 3)), 8, shrinkage=False)
    assert thrice.value == pytest.approx(once.value, rel=0.25)


def test_relative_weights_make_the_design_independent_of_the_forecasts_units():
    readings, forecast = realisations(60, np.random.default_rng(6))
    same, other = ({"a": forecast, "b": unit * readings[:, -5]} for unit in (1, 1e4))
    chosen = [design((readings, pair), 3) for pair in (same, other)]
    assert chosen[0].names == chosen[1].names
    assert chosen[1].existing_value == pytest.approx(1)
    summed = design((readings, other), 3, weights=[1, 1])
    assert any("'b' dwarfs that of 'a'" in text for text in summed.warnings)


@pytest.mark.parametrize("kind", [oed.InformationGain, oed.AverageVariance])
def test_a_criterion_s_own_scale_is_that_of_the_figures(kind):
    class Tenfold(kind):
        def scale(self, space):
            return 10 * super().scale(space)

    train = realisations(30, np.random.default_rng(7), sites=8)
    plain, scaled = (design(train, 2, criterion=one()) for one in (kind, Tenfold))
    assert scaled.names == plain.names
    assert scaled.value == pytest.approx(10 * plain.value)


def test_a_criterion_that_cross_validation_cannot_measure_is_refused():
    class LogVariance(oed.AverageVariance):
        def value(self, uncertainty):
            return np.log(uncertainty)

    with pytest.raises(oed.InputError, match="its scale alone"):
        design(realisations(30, np.random.default_rng(7)), 2, criterion=LogVariance())


def test_without_a_forecast_the_target_is_every_simulated_value():
    rng = np.random.default_rng(7)
    readings = realisations(30, rng)[0]
    found = oed.select(oed.LinearizedProblem.from_ensemble(readings, NOISE, shrinkage=False), 1)
    covariance = np.cov(readings, rowvar=False)
    gains = (covariance**2).sum(axis=0) / (covariance.diagonal() + NOISE**2)
    assert found.sites.tolist() == [gains.argmax()]
    assert found.prior_value == pytest.approx(covariance.diagonal().mean())


def test_the_order_of_retirement_ends_with_the_variance_of_the_ensemble():
    train = realisations(40, np.random.default_rng(8))
    found = design(train, 0, existing=[5, 15, 45])
    ends = [found.forecasts[0].std_existing ** 2, train[1].var(ddof=1)]
    assert found.data_worth.retirement_curve[[0, -1]] == pytest.approx(ends)


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        (np.ones(10), "the same in every realisation"),
        (np.r_[1, 2, 3, [np.nan] * 7], "no value in 7 of 10 runs"),
        ("q", "no column 'q'"),
    ],
)
def test_a_forecast_that_cannot_be_used_gets_its_cause(forecast, message):
    with pytest.raises(oed.InputError, match=message):
        design((realisations(10, np.random.default_rng(9))[0], forecast), 1)
