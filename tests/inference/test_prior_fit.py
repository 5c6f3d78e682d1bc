import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import oed
from oed.core.space import Space
from oed.inference import fit_to_fields, fit_to_points
from oed.priors import VecchiaPrior
from oed.priors.variogram import grid_variogram


def similar_fields(count, shape, seed=0, **prior):
    centres = [np.arange(cells) / shape[0] for cells in shape]
    points = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, len(shape))
    prior = VecchiaPrior(Space(points, np.ones(len(points))), 3.0, 2.0, **prior)
    draws = prior.sample(np.random.default_rng(seed), count)
    return [(centres, draw.reshape(shape)) for draw in draws.T]


def test_the_variogram_of_a_plane_is_half_its_squared_rise_whatever_the_gaps():
    x, y = np.arange(12.0), 3 * np.arange(9.0)
    values = 2 * x[:, None] - y
    values[3:5, 2] = np.nan
    found = grid_variogram([((x, y), values)])
    assert {"x", "y", "x - y"} <= set(found.directions)
    np.testing.assert_allclose(found.values, (found.lags @ [2, -1]) ** 2 / 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "truth"),
    [
        ((40, 40), {"range": [0.4, 0.15], "angle": 30.0, "smoothness": 0.5, "nugget": 0.0}),
        ((40, 40), {"range": [0.15, 0.4], "angle": -35.0, "smoothness": 1.0, "nugget": 0.2}),
        ((14, 14, 8), {"range": [0.5, 0.3, 0.15], "angle": 0.0, "smoothness": 0.5, "nugget": 0.0}),
    ],
)
def test_fields_give_back_the_prior_that_they_were_drawn_from(shape, truth):
    fit = fit_to_fields(similar_fields(60, shape, **truth))
    assert (fit.converged, fit.warnings) == (True, ())
    assert (fit.mean, fit.std) == (pytest.approx(3.0, abs=0.2), pytest.approx(2.0, rel=0.05))
    np.testing.assert_allclose(fit.range, truth["range"], rtol=0.15)
    assert fit.angle == pytest.approx(truth["angle"], abs=3)
    assert fit.smoothness == pytest.approx(truth["smoothness"], rel=0.25)
    assert fit.nugget == pytest.approx(truth["nugget"], abs=0.05)


@pytest.mark.slow
def test_a_prior_fitted_to_three_fields_covers_nine_in_ten_values_of_another():
    """The fields differ in their means, too, by more than their covariance explains."""
    fields = similar_fields(4 * 40, (24, 24), range=0.4, mean_std=1.0)
    shares = []
    for start in range(0, len(fields), 4):
        fit, truth = fit_to_fields(fields[start : start + 3]), fields[start + 3][1]
        shares.append(np.mean(np.abs(truth - fit.mean) < 1.645 * np.hypot(fit.std, fit.mean_std)))
    assert abs(np.mean(shares) - 0.9) < 3 * np.std(shares) / np.sqrt(len(shares))


def test_a_trend_and_a_wrong_held_range_are_warned_of():
    fields = similar_fields(4, (30, 30), range=0.2)
    assert (
        "misses the fields' variogram"
        in fit_to_fields(fields, range=3.0, smoothness=1.5, nugget=0.0).warnings[0]
    )
    tilted = [(axes, values + 40 * axes[0][:, None]) for axes, values in fields]
    assert fit_to_fields(tilted).warnings


def test_one_field_is_warned_of_unless_the_spread_of_means_is_stated():
    fields = similar_fields(1, (20, 20), range=0.2)
    assert any("One field" in text for text in fit_to_fields(fields).warnings)
    assert not any("One field" in text for text in fit_to_fields(fields, mean_std=1.0).warnings)


def measured(count, seed, extra=0, ranges=0.4):
    rng = np.random.default_rng(seed)
    points = rng.random((count + extra, 2))
    covariance = 4 * np.exp(-2 * cdist(points / ranges, points / ranges))
    field = 3 + np.linalg.cholesky(covariance) @ rng.standard_normal(len(points))
    return points, field, field[:count] + 0.2 * rng.standard_normal(count)


def test_points_give_the_restricted_maximum_likelihood():
    points, _, values = measured(80, 0)

    def loss(logarithms):
        std, reach = np.exp(logarithms)
        covariance = std**2 * np.exp(-2 * cdist(points, points) / reach) + 0.04 * np.eye(80)
        contrasts = np.eye(80)[1:] - np.eye(80)[0]
        spread, seen = contrasts @ covariance @ contrasts.T, contrasts @ values
        return seen @ np.linalg.solve(spread, seen) + np.linalg.slogdet(spread)[1]

    fit = fit_to_points(points, values, 0.2, smoothness=0.5, nugget=0.0)
    best = minimize(loss, [0.0, -1.0], method="Nelder-Mead")
    assert loss(np.log([fit.std, fit.range[0]])) == pytest.approx(best.fun, abs=0.03)


def test_many_points_show_their_anisotropy():
    points, _, values = measured(200, 0, ranges=np.array([0.8, 0.1]))
    fit = fit_to_points(points, values, 0.2)
    assert fit.range[0] / fit.range[1] > 4 and abs(fit.angle) < 10
    np.testing.assert_allclose(fit.variogram.values, fit.semivariance(fit.variogram.lags), rtol=0.4)


@pytest.mark.slow
def test_kriging_with_a_prior_fitted_to_the_same_points_covers_nine_in_ten():
    shares = []
    for seed in range(40):
        points, field, values = measured(60, seed, extra=60)
        fit = fit_to_points(points[:60], values, 0.2)
        prior = fit.prior(Space(points, np.ones(120)))
        joint = prior.apply_covariance(np.eye(120))
        gain = np.linalg.solve(joint[:60, :60] + 0.04 * np.eye(60), joint[:60, 60:]).T
        errors = field[60:] - fit.mean - gain @ (values - fit.mean)
        shares.append(
            np.mean(errors**2 < 1.645**2 * np.diag(joint[60:, 60:] - gain @ joint[:60, 60:]))
        )
    assert abs(np.mean(shares) - 0.9) < 3 * np.std(shares) / np.sqrt(len(shares))


def test_few_points_are_warned_of_and_fewer_refused():
    points, _, values = measured(12, 0)
    assert "`range`" in fit_to_points(points, values, 0.2).warnings[0]
    with pytest.raises(oed.InputError, match="7 points are too few"):
        fit_to_points(points[:7], values[:7], 0.2)
    with pytest.raises(oed.InputError, match="do not vary"):
        fit_to_points(points, np.ones(12), 0.2)
    with pytest.raises(oed.InputError, match="along z"):
        fit_to_points(np.c_[points, np.zeros(12)], values, 0.2)
