import itertools

import numpy as np
import pytest

from oed import AverageVariance, DesignSettings, InputError, Sensors
from oed.design.constraints import Constraints
from oed.design.low_rank import LinearizedSample, LowRankObjective
from oed.design.moves import price_moves
from oed.design.penalty import smooth_count
from oed.design.relaxed import even_weights, relax, stationarity
from oed.parallel.local import LocalTeam


def random_model(site, information=False, rank=6):
    rng, samples = np.random.default_rng(0), []
    for own in (rank, rank - 1):
        root = rng.standard_normal((own, own))
        target_gram = None if information else root @ root.T
        samples.append(
            LinearizedSample(2 * rng.standard_normal((len(site), own)), target_gram, 50.0)
        )
    return LowRankObjective.stack(
        samples, np.asarray(site), AverageVariance(), LocalTeam(1)
    ), samples


def dense_psi(samples, weights):
    values = []
    for rows, target_gram, prior in samples:
        after = np.linalg.inv(np.eye(rows.shape[1]) + rows.T @ (weights[:, None] * rows))
        if target_gram is None:
            values.append(prior + np.linalg.slogdet(after)[1] / 2)
        else:
            values.append(prior - np.trace(target_gram) + np.trace(after @ target_gram))
    return np.mean(values)


SITES = [np.arange(6), np.array([0, 1, 1, 2, 3, 0, 4, 5, 1])]


@pytest.mark.parametrize("information", [False, True])
@pytest.mark.parametrize("site", SITES)
def test_the_value_and_derivatives_match_dense_differences(site, information):
    model, samples = random_model(site, information)
    weights = np.array([0.3, 0.0, 1.0, 0.6, 0.0, 0.1])
    value, gradient, hessian = model.evaluate(weights, hessian=True)
    assert value == pytest.approx(dense_psi(samples, weights[site]))
    for index, step in enumerate(1e-6 * np.eye(6)):
        above, below = (dense_psi(samples, (weights + s)[site]) for s in (step, -step))
        assert gradient[index] == pytest.approx((above - below) / 2e-6, rel=1e-6)
        bend = (model.evaluate(weights + step)[1] - model.evaluate(weights - step)[1]) / 2e-6
        np.testing.assert_allclose(hessian[index], bend, rtol=1e-5, atol=1e-7)
    used = np.flatnonzero(weights)
    assert model.restrict(used).value(weights[used]) == pytest.approx(value)


@pytest.mark.parametrize("information", [False, True])
@pytest.mark.parametrize("site", SITES)
def test_every_move_is_priced_as_by_conditioning_afresh(site, information):
    model, samples = random_model(site, information)
    chosen = [1, 3, 4]

    def gain(sites):
        return dense_psi(samples, np.isin(site, chosen)) - dense_psi(samples, np.isin(site, sites))

    moves = price_moves(model, np.isin(np.arange(6), chosen), np.array(chosen))
    for (row, out), into in itertools.product(enumerate(chosen), [0, 2, 5]):
        rest = [other for other in chosen if other != out]
        assert moves.add[into] == pytest.approx(gain([*chosen, into]))
        assert moves.drop[row] == pytest.approx(gain(rest))
        assert moves.swap[row, into] == pytest.approx(gain([*rest, into]))


def test_the_smooth_count_has_the_stated_values_and_a_continuous_slope():
    weights = np.linspace(0, 1, 2001)
    count, slope, bend = smooth_count(weights, 0.2)
    np.testing.assert_allclose(count[[0, 100, 200, 400, 800, 2000]], [0, 0.25, 0.5, 23 / 27, 1, 1])
    np.testing.assert_allclose(np.gradient(count, weights), slope, atol=0.01)
    np.testing.assert_allclose(np.gradient(slope, weights)[202:], bend[202:], atol=0.05)


def test_a_working_set_reaches_the_optimum_of_all_candidates_and_certifies_it():
    model, _ = random_model(np.arange(600), rank=8)
    constraints = Constraints(Sensors(np.arange(600.0), 1.0), DesignSettings(budget=5))
    start = even_weights(constraints)
    found = relax(model, constraints, start)
    value, gradient, _ = model.evaluate(found.weights)
    assert (found.weights[start == 0] > 0.01).any()
    assert found.weights.sum() == pytest.approx(5, abs=1e-3)
    # For a convex function, no admissible point lies below the tangent plane's least value.
    least = value + np.sort(gradient)[:5].sum() - gradient @ found.weights
    assert value - 1e-3 < found.bound <= least + 1e-9
    assert stationarity(constraints, found.weights, gradient) < 0.005
    assert stationarity(constraints, start, model.evaluate(start)[1]) > 0.1


def line(count, **columns):
    return Sensors(np.arange(float(count)), 1.0, **columns)


def test_a_greedy_dead_end_is_repaired():
    constraints = Constraints(line(5), DesignSettings(budget=3, spacing=2.0))
    design = constraints.fill(lambda design: np.array([0.0, 9.0, 0.0, 8.0, 0.0]))
    assert np.flatnonzero(design).tolist() == [0, 2, 4]


@pytest.mark.parametrize(
    ("sensors", "settings", "message"),
    [
        (line(4), {}, "Set `budget`"),
        (line(4), {"budget": 5}, "`budget` is 5, but there are only 4"),
        (line(5), {"budget": 4, "spacing": 1.5}, "keep `spacing` .* most that fit was 3"),
        (line(3, cost=[4, 5, 6]), {"budget": 2, "money": 8}, "2 cheapest sites cost 9"),
        (line(3, cost=9), {"money": 8}, "cost more than `money`"),
        (line(3, existing=[0, 1, 0]), {"money": 8, "spacing": 2}, r"existing sensor\. Relax"),
        (line(3, existing=[0, 1, 0]), {"budget": 1, "spacing": 2}, "of an existing sensor"),
    ],
)
def test_constraints_that_cannot_hold_are_explained(sensors, settings, message):
    with pytest.raises(InputError, match=message):
        Constraints(sensors, DesignSettings(**settings))
