"""`select`, against dense posteriors, enumeration and a plain greedy search."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import oed
from oed import InputError, LinearizedProblem, select
from oed.design import dense_jacobian, search
from oed.design.moves import price_moves
from oed.models import LinearModel
from oed.priors import MaternPrior


class LogVariance(oed.AverageVariance):
    def value(self, uncertainty):
        return np.log(uncertainty)

    def gradient(self, uncertainty):
        return 1 / uncertainty

    def scale(self, space):
        return 1.0


TARGETS = ["field", "forecasts", "information", "logarithm"]


@pytest.fixture(params=["low rank", "data space"])
def form(request, monkeypatch):
    monkeypatch.setattr(dense_jacobian, "_LOW_RANK", 10**9 if request.param == "low rank" else 0)


def example(readings=14, unknowns=9, seed=0):
    rng = np.random.default_rng(seed)
    places = np.sort(rng.uniform(size=unknowns))
    covariance = np.exp(-abs(places[:, None] - places) / 0.3) * np.outer(1 + places, 1 + places)
    jacobian = rng.standard_normal((readings, unknowns))
    return jacobian, covariance, rng.uniform(0.3, 2.0, readings), rng.standard_normal((2, unknowns))


def build(target, **options):
    """Return a problem, and its Psi for the readings' weights by dense algebra."""
    jacobian, covariance, noise, rows = example()
    given = {
        "forecasts": {"forecast": rows, "weights": [1, 1]},
        "information": {"criterion": oed.InformationGain()},
        "logarithm": {"criterion": LogVariance()},
    }.get(target, {})

    def psi(weights):
        seen = jacobian.T @ (weights[:, None] * jacobian / noise[:, None] ** 2)
        posterior = np.linalg.inv(np.linalg.inv(covariance) + seen)
        return {
            "field": np.trace(posterior),
            "forecasts": np.trace(rows @ posterior @ rows.T),
            "information": np.log(np.linalg.det(posterior) / np.linalg.det(covariance)) / 2,
            "logarithm": np.log(np.trace(posterior)),
        }[target]

    return LinearizedProblem.from_jacobian(jacobian, covariance, noise, **given, **options), psi


GROUPS = list("aabcccdefgghia")


@pytest.mark.parametrize("target", TARGETS)
def test_moves_and_slopes_of_uneven_sites_match_dense_posteriors(form, target):
    problem, psi = build(target, group=GROUPS, existing=np.isin(GROUPS, ["g", "h"]))
    site, chosen, old = problem.sensors.site, [0, 1, 4], [6, 7]

    def of(sites):
        return psi(np.isin(site, [*sites, *old]).astype(float))

    moves = price_moves(problem.objective, np.isin(range(9), chosen + old), np.array(chosen))
    assert moves.psi == pytest.approx(of(chosen))
    for (row, out), into in itertools.product(enumerate(chosen), [2, 3, 5, 8]):
        rest = [other for other in chosen if other != out]
        assert moves.add[into] == pytest.approx(of(chosen) - of([*chosen, into]))
        assert moves.drop[row] == pytest.approx(of(chosen) - of(rest))
        assert moves.swap[row, into] == pytest.approx(of(chosen) - of([*rest, into]))

    weights = np.array([0.3, 0, 1, 0.5, 0, 0.1, 1, 1, 0])
    value, gradient, _ = problem.objective.evaluate(weights)
    steps = 1e-6 * np.eye(9)
    slopes = [(psi((weights + s)[site]) - psi((weights - s)[site])) / 2e-6 for s in steps]
    assert value == pytest.approx(psi(weights[site]))
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-8)
    low_rank = problem.objective.restrict(np.arange(9))
    bends = [(low_rank.evaluate(weights + s)[1] - gradient) / 1e-6 for s in steps]
    np.testing.assert_allclose(low_rank.evaluate(weights, hessian=True)[2], bends, 1e-3, 1e-5)


@pytest.mark.parametrize("method", ["greedy", "linearised"])
@pytest.mark.parametrize("target", TARGETS)
def test_the_choice_is_no_worse_than_plain_greedy_and_no_swap_improves_it(form, target, method):
    problem, psi = build(target)

    def of(rows):
        return psi(np.isin(range(14), rows).astype(float))

    plain = []
    for _ in range(4):
        plain.append(min(set(range(14)) - set(plain), key=lambda row: of([*plain, row])))
    assert select(problem, 4, exchange=False).sites.tolist() == sorted(plain)

    found = select(problem, budget=4, method=method)
    sites = found.sites.tolist()
    assert found.value == pytest.approx(problem.scale * of(sites))
    assert found.prior_value == found.existing_value == pytest.approx(problem.scale * of([]))
    assert of(sites) <= of(plain) + 1e-12
    for out, into in itertools.product(sites, set(range(14)) - set(sites)):
        assert of(list({*sites, into} - {out})) >= of(sites) - 1e-9


@pytest.mark.parametrize("target", TARGETS)
def test_data_worth_matches_dense_posteriors(form, target):
    problem, psi = build(target, existing=[0, 5])
    found = select(problem, 3)
    worth = found.data_worth

    def of(rows):
        return problem.scale * psi(np.isin(range(14), [int(row) for row in rows]).astype(float))

    whole = {"0", "5", *found.names}
    curve = [of(["0", "5", *worth.order[:count]]) for count in range(len(worth.order) + 1)]
    np.testing.assert_allclose(worth.curve, curve)
    for entry in worth.worth:
        assert entry.loss == pytest.approx(abs(of(whole - {entry.site}) - of(whole)))


def test_the_stated_error_of_a_forecast_is_the_one_that_comes_out(form):
    jacobian, covariance, noise, rows = example()
    found = select(build("forecasts", existing=[0])[0], 3)
    rng, read = np.random.default_rng(1), [0, *found.sites]
    truths = rng.multivariate_normal(np.zeros(9), covariance, 20_000)
    data = truths @ jacobian[read].T + noise[read] * rng.standard_normal((20_000, 4))
    for row, stated in zip(rows, found.forecasts, strict=True):
        errors = truths @ row - data @ np.linalg.lstsq(data, truths @ row, rcond=None)[0]
        assert errors.std() == pytest.approx(stated.std_design, rel=0.02)
        assert np.mean(abs(errors) < stated.error90) == pytest.approx(0.9, abs=0.007)
        assert stated.std_prior == pytest.approx(np.sqrt(row @ covariance @ row))


def test_very_precise_existing_readings_leave_the_choice_and_its_figure_exact(form):
    rng = np.random.default_rng(0)
    jacobian, row = rng.standard_normal((30, 12)), rng.standard_normal(12)
    row += 1e3 * jacobian[0]
    noise = np.r_[np.full(3, 1e-6), np.ones(27)]
    problem = LinearizedProblem.from_jacobian(
        jacobian, 1.0, noise, forecast=row, existing=[0, 1, 2]
    )
    # So precise a reading removes its direction.
    free = np.linalg.svd(jacobian[:3])[2][3:].T
    reduced = LinearizedProblem.from_jacobian(jacobian[3:] @ free, 1.0, 1.0, forecast=row @ free)
    found, expected = select(problem, 4), select(reduced, 4)
    assert found.sites.tolist() == (expected.sites + 3).tolist()
    assert found.forecasts[0].std_design == pytest.approx(expected.forecasts[0].std_design, 1e-5)


def test_tables_are_matched_by_their_labels():
    jacobian, covariance, noise, rows = example()
    wells, names = [f"w{n}" for n in range(14)], [f"k{n}" for n in range(9)]
    table = pd.DataFrame(jacobian, wells, names)
    options = {
        "covariance": pd.DataFrame(covariance, names, names).iloc[::-1, np.roll(range(9), 2)],
        "noise": pd.Series(noise, wells).iloc[::-1],
        "forecast": pd.Series(rows[0], names, name="baseflow").iloc[::-1],
    }
    found = select(LinearizedProblem.from_jacobian(table, existing=["w3"], **options), 3)
    plain = LinearizedProblem.from_jacobian(
        jacobian, covariance, noise, forecast=rows[0], existing=[3]
    )
    expected = select(plain, 3)
    assert found.names == tuple(wells[site] for site in expected.sites)
    assert found.value == pytest.approx(expected.value)
    assert found.forecasts[0].name == "baseflow"
    with pytest.raises(InputError, match=r"in the noise do not match.* such as 'w0'"):
        LinearizedProblem.from_jacobian(table, **options | {"noise": options["noise"].iloc[:-1]})


@pytest.mark.parametrize("kind", ["variances", "sparse", "singular", "Fortran"])
def test_every_form_of_covariance_gives_the_dense_posterior(form, kind):
    jacobian, dense, noise, _ = example()
    if kind == "variances":
        dense = np.diag(np.arange(9.0))
    elif kind == "sparse":
        dense = dense * (np.arange(9) % 3 == np.arange(9)[:, None] % 3)
    elif kind == "singular":
        dense = dense[:, :3] @ dense[:3]
    given = {"variances": np.diag, "sparse": sp.coo_matrix}.get(kind, np.asfortranarray)(dense)
    before = dense.copy(), jacobian.copy()
    found = select(LinearizedProblem.from_jacobian(jacobian, given, noise), 2)
    cross = jacobian[found.sites] @ dense
    spread = cross @ jacobian[found.sites].T + np.diag(noise[found.sites] ** 2)
    assert found.value == pytest.approx(
        np.diag(dense - cross.T @ np.linalg.solve(spread, cross)).mean()
    )
    assert np.array_equal(before[0], dense)
    assert np.array_equal(before[1], jacobian)


def test_a_rounded_covariance_is_used_with_a_warning():
    places = np.linspace(0, 1, 40)
    rounded = np.exp(-((places[:, None] - places) ** 2)).round(6)
    with pytest.warns(oed.OedWarning, match="slightly indefinite"):
        LinearizedProblem.from_jacobian(np.eye(40), rounded, 0.1)


def changed(matrix, value, *places):
    matrix = np.array(matrix)
    for place in places:
        matrix[place] = value
    return matrix


J, C, NOISE, ROWS = example()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"jacobian": J[0]}, r"shape of the Jacobian is \(9,\)"),
        ({"jacobian": J.T}, r"shape of the noise is \(14,\), which does not match 9 reading"),
        ({"covariance": C[:8, :8]}, r"shape of the covariance is \(8, 8\).* 9 unknown"),
        ({"forecast": ROWS[0, :5]}, r"shape of the forecast is \(5,\)"),
        ({"jacobian": changed(J, np.nan, (3, 2))}, "NaN .* Jacobian, at reading 3 and unknown 2"),
        ({"covariance": changed(C, np.inf, (1, 1))}, "not finite in the covariance"),
        ({"forecast": changed(ROWS[0], np.nan, 4)}, "NaN .* forecast, at unknown 4"),
        ({"noise": np.nan}, "NaN .* noise"),
        ({"noise": 0.0}, "positive noise"),
        ({"covariance": changed(C, 9.0, (0, 4), (4, 0))}, "not positive semi-definite.* unknown 4"),
        ({"covariance": changed(C, -1.0, (2, 2))}, "not positive semi-definite.* is negative"),
        ({"covariance": changed(C, 0.0, (2, 2))}, "not positive semi-definite"),
        ({"covariance": changed(C, 0.0, (0, 1))}, "not symmetric"),
        ({"forecast": np.zeros(9)}, "depends on no uncertain unknown"),
        ({"existing": ["w99"]}, "'w99' is not among the readings"),
        ({"jacobian": [["a"]]}, "other than numbers"),
    ],
)
def test_bad_input_gets_an_error_that_names_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        LinearizedProblem.from_jacobian(**{"jacobian": J, "covariance": C, "noise": NOISE} | change)


def test_money_and_spacing_hold_and_spacing_needs_coordinates():
    cost, points = 1.0 + np.arange(14) % 3, np.arange(14.0)
    found = select(build("field", cost=cost, points=points)[0], money=6, spacing=2.5)
    assert 3 < cost[found.sites].sum() <= 6
    assert np.diff(found.sites).min() >= 3
    with pytest.raises(InputError, match="needs the sensors' coordinates"):
        select(build("field")[0], 2, spacing=1.0)


def test_a_model_reaches_the_same_choice_as_its_jacobian():
    mesh = oed.Mesh.box([1.0], [8])
    prior, sensors = MaternPrior(mesh, 0.0, 1.0, 0.4), oed.Sensors(np.linspace(0, 1, 14), NOISE)
    model = LinearModel.from_matrix(J, sensors.names)
    problem = oed.Problem(model, prior, sensors, criterion=oed.InformationGain())
    covariance = prior.apply_covariance(np.eye(9))
    bare = LinearizedProblem.from_jacobian(J, covariance, NOISE, criterion=oed.InformationGain())
    found, expected = select(LinearizedProblem.from_model(problem, jobs=1), 3), select(bare, 3)
    assert found.sites.tolist() == expected.sites.tolist()
    assert found.value == pytest.approx(expected.value)
    logarithm = oed.optimize(replace(problem, criterion=LogVariance()), budget=3, jobs=1)
    assert logarithm.value == pytest.approx(np.log(logarithm.average_variance))


@pytest.mark.parametrize("target", TARGETS)
def test_wells_retire_in_the_order_of_dense_backward_elimination(form, target):
    problem, psi = build(target, group=GROUPS, existing=~np.isin(GROUPS, ["d"]))
    found = select(problem, budget=0)

    def of(sites):
        return psi(np.isin(GROUPS, list(sites)).astype(float))

    left = set(GROUPS) - {"d"}
    losses = {site: abs(problem.scale) * (of(left - {site}) - of(left)) for site in left}
    order, curve = [], [of(left)]
    while left:
        order.append(min(left, key=lambda site: of(left - {site})))
        left.remove(order[-1])
        curve.append(of(left))
    assert not len(found.sites)
    assert not found.warnings
    assert found.data_worth.retirement_order == tuple(order)
    expected = problem.scale * np.array(curve)
    np.testing.assert_allclose(found.data_worth.retirement_curve, expected, atol=1e-12)
    assert {entry.site: entry.loss for entry in found.data_worth.worth} == pytest.approx(losses)


@pytest.mark.parametrize("target", ["forecast", "average", "information"])
def test_the_curve_beyond_many_existing_readings_is_that_of_dense_algebra(target):
    rng = np.random.default_rng(5)
    jacobian, row = rng.standard_normal((260, 210)), rng.standard_normal(210)
    group, existing = np.arange(260) // 2, np.arange(260) >= 60
    goal = {"forecast": {"forecast": row}, "information": {"criterion": oed.InformationGain()}}
    problem = oed.LinearizedProblem.from_jacobian(
        jacobian, 1.0, 2.0, group=group, existing=existing, **goal.get(target, {})
    )
    worth = oed.select(problem, 2).data_worth

    def dense(sites):
        rows = jacobian[existing | np.isin(group, [int(site) for site in sites])] / 2
        covariance = np.linalg.inv(np.eye(210) + rows.T @ rows)
        return {
            "forecast": row @ covariance @ row,
            "average": covariance.diagonal().mean(),
            "information": -np.linalg.slogdet(covariance)[1] / 2,
        }[target]

    assert worth.curve == pytest.approx([dense(worth.order[:count]) for count in range(5)])


def test_series_longer_than_the_unknowns_give_the_dense_answer_and_vast_ones_are_refused(
    monkeypatch,
):
    rng = np.random.default_rng(6)
    jacobian, row, noise = (
        rng.standard_normal((90, 5)),
        rng.standard_normal(5),
        rng.uniform(2, 9, 90),
    )
    group = np.r_[0, 1, 2, 3, rng.integers(3, size=86)]

    def problem():
        return oed.LinearizedProblem.from_jacobian(jacobian, 1.0, noise, forecast=row, group=group)

    whitened = [(jacobian / noise[:, None])[group == site] for site in range(4)]
    variances = [row @ np.linalg.solve(np.eye(5) + rows.T @ rows, row) for rows in whitened]
    found = oed.select(problem(), 1)
    assert found.sites.tolist() == [np.argmin(variances)]
    assert found.value == pytest.approx(min(variances))
    monkeypatch.setenv("OED_MEMORY", "1e-6")
    with pytest.raises(oed.InputError, match="readings, and the search over such sites"):
        problem()


def test_exchanges_in_batches_end_where_no_single_swap_helps(monkeypatch):
    rng, calls, among_best = np.random.default_rng(0), [], search._exchange_among_best
    monkeypatch.setattr(
        search, "_exchange_among_best", lambda *a: calls.append(1) or among_best(*a)
    )
    cells, stations = np.linspace(0, 1, 220), rng.uniform(size=210)
    covariance = np.exp(-abs(cells - cells[:, None]) / 0.2)
    jacobian = np.exp(-abs(stations[:, None] - cells) / 0.02) / 9
    sites = oed.select(oed.LinearizedProblem.from_jacobian(jacobian, covariance, 0.1), 24).sites
    cross = jacobian @ covariance
    spread, worth = cross @ jacobian.T + 0.01 * np.eye(210), cross @ cross.T

    def explained(rows):
        return np.trace(np.linalg.solve(spread[np.ix_(rows, rows)], worth[np.ix_(rows, rows)]))

    others = np.setdiff1d(np.arange(210), sites)
    swapped = [explained([*np.delete(sites, n), other]) for n in range(24) for other in others]
    assert calls
    assert max(swapped) < explained(sites) * (1 + 1e-8)
