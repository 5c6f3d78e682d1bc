from dataclasses import replace

import numpy as np
import pytest

import oed
from oed.design import forecast_scores
from oed.inference.draws import draw_field
from oed.inference.inverse_problem import InverseProblem
from oed.inference.map_point import find_map
from oed.models import Darcy, FixedHead, FlowForecast, LinearModel
from oed.priors import MaternPrior
from tests.support.problems import result_of, sets, write_problem
from tests.support.reference import square


def with_heads(problem, *points, existing=()):
    sensors = problem.sensors.replace(existing=np.isin(range(len(problem.sensors)), existing))
    criterion = oed.ForecastVariance(problem.model.observe(oed.Sensors(points, 1.0)))
    return replace(problem, sensors=sensors, criterion=criterion)


def with_flow(problem):
    criterion = oed.ForecastVariance(problem.model.forecast(FlowForecast(to="bottom")), ["flow"])
    return replace(problem, criterion=criterion)


def fresh_errors(problem, sensors, count):
    """The first forecast's errors as a user would meet them: simulate, infer, and predict."""
    network = oed.Problem(problem.model, problem.prior, sensors)
    errors = []
    for seed, truth in enumerate(problem.prior.sample(np.random.default_rng(7), count).T):
        readings = oed.simulate(network, field=truth, seed=seed)
        inverse = InverseProblem(
            problem.model.observe(sensors), problem.prior, readings.values, sensors.noise**-2
        )
        made, true = (
            problem.criterion.forecast(m).readings[0]
            for m in (find_map(inverse).point.field, truth)
        )
        errors.append(abs(made - true))
    return np.array(errors)


def assert_covers(errors, bound, truths):
    """Both the bound and the check rest on a sample."""
    assert abs(np.mean(errors < bound) - 0.9) < 3 * np.sqrt(0.09 / truths + 0.09 / len(errors))


class Fragile:
    """A model that fails on any field that rises above a limit."""

    def __init__(self, model, limit):
        self.model, self.limit = model, limit

    def observe(self, sensors):
        solve = self.model.observe(sensors)

        def solve_or_fail(field):
            if field.max() > self.limit:
                raise oed.ComputationError("the solver gave up")
            return solve(field)

        return solve_or_fail


def rod(**settings):
    mesh = oed.Mesh.box([1.0], [12])
    model = Darcy(mesh, [FixedHead(1.0, side="left"), FixedHead(0.0, side="right")])
    sensors, prior = oed.Sensors.lattice([6], [1.0], 0.02), MaternPrior(mesh, 0.0, 1.0, 0.5)
    settings = oed.DesignSettings(**{"budget": 2, "samples": 4, "method": "greedy"} | settings)
    return with_heads(oed.Problem(model, prior, sensors, settings), [0.5], existing=[0])


def count_above(problem, limit, purpose, draws):
    return sum(draw_field(problem.prior, 0, purpose, n).field.max() > limit for n in range(draws))


def dense_variances(problem, field, rows):
    """The forecasts' posterior variances, with the model linearized at a field."""
    identity, sensors = np.eye(len(field)), problem.sensors
    jacobian = problem.model.observe(sensors)(field).apply_jacobian(identity)[rows]
    slopes = problem.criterion.forecast(field).apply_jacobian(identity)
    precision = np.linalg.inv(problem.prior.apply_covariance(identity))
    precision += jacobian.T @ (jacobian / sensors.noise[rows, None] ** 2)
    return np.diag(slopes @ np.linalg.solve(precision, slopes.T))


def test_the_standard_deviations_match_a_dense_computation_at_fresh_draws():
    problem = with_heads(square(cells=6, lattice=3), [0.3, 0.4], [0.8, 0.7], existing=[1, 6])
    design = oed.optimize(problem, budget=2, samples=2, truths=5, method="greedy", seed=3, jobs=1)
    fields = [draw_field(problem.prior, 3, "held-out truth", index).field for index in range(5)]
    for key, rows in {"prior": [], "existing": [1, 6], "design": [1, 6, *design.sites]}.items():
        variances = [dense_variances(problem, field, rows) for field in fields]
        found = [getattr(forecast, f"std_{key}") for forecast in design.forecasts]
        np.testing.assert_allclose(found, np.sqrt(np.mean(variances, axis=0)), rtol=1e-6)
    at_mean = problem.criterion.forecast(problem.prior.mean).readings
    assert [forecast.value for forecast in design.forecasts] == pytest.approx(at_mean)
    assert [forecast.name for forecast in design.forecasts] == ["forecast 1", "forecast 2"]


@pytest.mark.slow
def test_result_json_names_the_forecasts_in_the_order_of_the_file(cli, tmp_path):
    entries = '[{flow_to = "bottom", name = "baseflow", unit = "m3/d"}, {flow_to = "top"}]'
    words = sets(f"design.forecast={entries}", "design.truths=20")
    assert cli("design", write_problem(tmp_path), *words, "--out", tmp_path / "out").status == 0
    bottom, top = result_of(tmp_path / "out")["forecasts"]
    assert [(each["name"], each["unit"]) for each in (bottom, top)] == [
        ("baseflow", "m3/d"),
        ("flow to top", ""),
    ]
    assert bottom["value"] + top["value"] == pytest.approx(-0.2)
    # What leaves by the bottom and by the top adds up to the pumping, so their errors agree.
    assert bottom["error90"] == pytest.approx(top["error90"])
    assert (bottom["truths"], bottom["error90_range"][1]) == (20, None)
    assert bottom["std_existing"] == pytest.approx(bottom["std_prior"])


def test_a_name_stands_for_each_time_at_which_a_sensor_is_read():
    criterion = oed.ForecastVariance(None, ["well", "spring"], ["m", "ft"])
    schedule = oed.core.sensors.Schedule(windows=((1, 1), (2, 4)))
    assert criterion.titles(4, schedule)[1:3] == [
        ("well, time 2 to 4", "m"),
        ("spring, time 1", "ft"),
    ]
    with pytest.raises(oed.InputError, match="gives 3 values, but has 2 names"):
        criterion.titles(3, schedule)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["flow", "head", "two-answers"])
def test_error90_covers_nine_in_ten_fresh_truths(kind, request):
    if kind == "two-answers":
        path = request.getfixturevalue("shared_data").parent / "faults" / kind / "problem.toml"
        problem = oed.load(path, {"domain.cells": [8, 6], "sensors.lattice": [4, 3]})
    else:
        problem = square(cells=6, lattice=4, budget=4)
        problem = with_flow(problem) if kind == "flow" else with_heads(problem, [0.5, 0.45])
    design = oed.optimize(problem, method="greedy", samples=4, truths=200, jobs=1)
    sensors, (forecast,) = problem.sensors, design.forecasts
    used = sensors.take(sensors.existing | np.isin(sensors.site, design.sites))
    assert_covers(fresh_errors(problem, used, 200), forecast.error90, 200)
    assert forecast.error90_range[0] < forecast.error90 < forecast.error90_range[1]


@pytest.mark.parametrize("bent", [False, True])
def test_a_linear_model_has_the_gaussian_bound_unless_its_forecast_is_bent(bent):
    class Exponential:
        def __init__(self, field):
            self.readings = np.exp(field[[6]])

        def apply_adjoint(self, multipliers):
            return np.eye(13)[:, [6]] * self.readings @ multipliers

    base = rod()
    model = LinearModel(lambda sensors: np.eye(13)[np.rint(12 * sensors.points[:, 0]).astype(int)])
    problem = with_heads(replace(base, model=model), [0.5], existing=[0])
    problem = replace(problem, criterion=oed.ForecastVariance(Exponential)) if bent else problem
    design = oed.optimize(problem, budget=1, truths=1000, jobs=1)
    (forecast,) = design.forecasts
    if bent:
        used = problem.sensors.at_sites([0, *design.sites])
        assert_covers(fresh_errors(problem, used, 300), forecast.error90, 1000)
    else:
        assert forecast.error90 == pytest.approx(1.645 * forecast.std_design, rel=0.09)
        assert forecast.error90_existing == pytest.approx(1.645 * forecast.std_existing, rel=0.09)
        assert design.existing_value == pytest.approx(forecast.std_existing**2)


@pytest.mark.slow
def test_the_figures_of_the_existing_sensors_are_those_of_a_design_that_adds_nothing():
    problem = rod(truths=20)
    design, none = (oed.optimize(problem, budget=budget, jobs=1) for budget in (2, 0))
    assert design.existing_value == pytest.approx(none.value)
    np.testing.assert_allclose(design.existing_variance, none.posterior_variance)
    assert design.forecasts[0].error90_existing == pytest.approx(none.forecasts[0].error90)
    assert design.forecasts[0].std_existing == pytest.approx(none.forecasts[0].std_design)


@pytest.mark.parametrize("truths", [0, 19])
def test_too_few_truths_give_no_bound_but_a_warning(truths):
    design = oed.optimize(rod(truths=truths), jobs=1)
    (forecast,) = design.forecasts
    assert (forecast.error90, forecast.error90_existing, forecast.truths) == (None, None, truths)
    assert f"were {truths} held-out truths, and it takes 20" in design.warnings[0]


@pytest.mark.slow
def test_a_slow_model_gets_fewer_truths_and_the_same_on_any_team(monkeypatch, tmp_path):
    monkeypatch.setattr(forecast_scores, "_WORK", 1e4)
    alone = oed.optimize(rod(), jobs=1, journal=oed.Checkpoint(tmp_path)).forecasts
    assert 8 < alone[0].truths < 100
    assert oed.optimize(rod(), jobs=2).forecasts == alone
    monkeypatch.delattr(forecast_scores.ForecastAtTruth, "variances")
    assert oed.optimize(rod(), jobs=1, journal=oed.Checkpoint(tmp_path)).forecasts == alone


@pytest.mark.slow
def test_failed_draws_are_counted_in_one_warning_and_widen_the_bound():
    sound = rod(truths=100, samples=12)
    design = oed.optimize(replace(sound, model=Fragile(sound.model, 2.6)), jobs=1)
    missed = count_above(sound, 2.6, "held-out truth", 100)
    others = count_above(sound, 2.6, "validation", 12) + count_above(
        sound, 2.6, "quick-comparison", 13
    )
    others += sum(
        draw_field(sound.prior, 0, "training", n, paired=True).field.max() > 2.6 for n in range(12)
    )
    (warning,) = (text for text in design.warnings if "failed on" in text)
    assert design.failed_draws == missed + others > missed > 0
    assert f"failed on {missed + others} draws" in warning
    assert "the solver gave up" in warning
    assert design.quick_comparison.warnings == ()
    same = oed.optimize(sound, jobs=1)
    assert design.sites.tolist() == same.sites.tolist()
    assert design.forecasts[0].error90 > same.forecasts[0].error90


@pytest.mark.slow
def test_no_bound_is_given_if_over_a_tenth_of_the_truths_fail():
    sound = rod(truths=40)
    design = oed.optimize(replace(sound, model=Fragile(sound.model, 1.7)), jobs=1)
    missed = count_above(sound, 1.7, "held-out truth", 40)
    assert design.forecasts[0].error90 is None
    assert f"the model failed on {missed} of 40 held-out truths" in design.warnings[0]


def test_a_comparison_leaves_a_failed_draw_out_for_every_design():
    sound = rod()
    options = {"draws": 12, "random": 1, "baselines": False, "jobs": 1}
    designs = [sound.sensors.take(np.array([2, 4]))]
    found = oed.compare(replace(sound, model=Fragile(sound.model, 1.7)), designs, **options)
    failed = count_above(sound, 1.7, "comparison", 12)
    assert (found.draws, found.failed_draws) == (12 - failed, failed)
    assert f"failed on {failed} draws" in found.warnings[-1]
    with pytest.raises(oed.ComputationError, match="failed on all 12"):
        oed.compare(replace(sound, model=Fragile(sound.model, -9)), designs, **options)


def test_the_shares_of_the_unknowns_match_the_dense_kalman_gain(tmp_path):
    changes = {"unknowns.pumping.std": 0.5, "unknowns.heads.std": 0.02, "design.truths": 3}
    problem = oed.load(write_problem(tmp_path), changes | {"design.forecast": {"at": [0.4, 0.9]}})
    design, space = oed.optimize(problem, jobs=1), problem.prior.space
    identity, before, after = np.eye(space.size), [], []
    covariance = problem.prior.apply_covariance(identity)
    for index in range(3):
        field = draw_field(problem.prior, 0, "held-out truth", index).field
        jacobian = problem.model.observe(design.sensors)(field).apply_jacobian(identity)
        slope = problem.criterion.forecast(field).apply_jacobian(identity)[0]
        spread = jacobian @ covariance @ jacobian.T + 0.02**2 * np.eye(3)
        gain = np.linalg.solve(spread, jacobian @ covariance @ slope)
        left = slope - gain @ jacobian
        before.append([slope[s] @ covariance[s, s] @ slope[s] for s in space.slices.values()])
        after.append([left[s] @ covariance[s, s] @ left[s] for s in space.slices.values()])
        after[-1].append(0.02**2 * gain @ gain)
    (forecast,) = design.forecasts
    assert list(forecast.shares) == [*space.slices, "noise"]
    assert forecast.std_design**2 == pytest.approx(np.sum(after) / 3)
    for shares, parts in ((forecast.shares_prior, before), (forecast.shares, after)):
        assert list(shares.values()) == pytest.approx(np.sum(parts, axis=0) / np.sum(parts))


def test_todays_shares_are_those_of_the_existing_sensors_alone(tmp_path):
    changes = {"unknowns.pumping.std": 0.5, "design.truths": 3, "design.forecast": {"at": [0.4, 1]}}
    problem = oed.load(write_problem(tmp_path), changes)
    problem = replace(problem, sensors=problem.sensors.replace(existing=np.arange(12) == 4))
    (today,), (design,) = (oed.optimize(problem, budget=n, jobs=1).forecasts for n in (0, 2))
    assert design.shares_existing == pytest.approx(today.shares)
    assert design.shares_existing["pumping"] != pytest.approx(design.shares["pumping"], rel=0.1)


@pytest.mark.slow
def test_a_true_field_s_forecast_comes_from_the_finer_mesh(cli, tmp_path):
    np.savetxt(tmp_path / "k.txt", np.exp(np.random.default_rng(0).normal(size=(24, 16))))
    (tmp_path / "none.csv").write_text("name,x,y,noise\nA,0.5,1.0,1e6\n")
    changes = {"design.forecast": {"flow_to": "bottom"}}
    path, words = write_problem(tmp_path), sets('design.forecast={flow_to = "bottom"}')
    flags = [
        "--truth",
        tmp_path / "k.txt",
        "--random",
        0,
        "--no-baselines",
        "--out",
        tmp_path / "o",
    ]
    assert cli("compare", path, tmp_path / "none.csv", *words, *flags).status == 0
    coarse, fine = oed.load(path, changes), oed.load(path, changes | {"domain.cells": [16, 24]})
    true = fine.criterion.values(oed.files.read_field(tmp_path / "k.txt", fine.prior.space.points))
    miss = abs(coarse.criterion.values(coarse.prior.mean) - true)[0]
    assert result_of(tmp_path / "o")["designs"][0]["forecast_error"] == pytest.approx(
        miss, rel=1e-4
    )


def test_a_linear_model_s_forecast_may_fail_on_a_few_truths():
    sound = rod(truths=40)
    model = LinearModel(lambda sensors: np.eye(13)[np.rint(12 * sensors.points[:, 0]).astype(int)])
    forecast = Fragile(model, 2.6).observe(oed.Sensors([0.5], 1.0))
    problem = replace(sound, model=model, criterion=oed.ForecastVariance(forecast))
    design = oed.optimize(problem, jobs=1)
    assert design.failed_draws == count_above(sound, 2.6, "held-out truth", 40) > 0
    assert design.forecasts[0].truths == 40
