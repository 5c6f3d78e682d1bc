"""What problems and results show of themselves."""

import html
import itertools
import os
import pickle
import subprocess
import sys
from dataclasses import replace
from importlib.resources import files

import matplotlib
import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.text import Text

import oed
from oed.design import Survey, Travel
from oed.design.laplace_check import LaplaceCheck, SampledScore
from oed.models import Darcy, FixedHead, Gravity
from oed.priors import KernelPrior, MaternPrior
from oed.report.maps import draw_sensors
from tests.support.problems import write_problem

matplotlib.use("agg")


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return oed.load(write_problem(tmp_path_factory.mktemp("site")))


@pytest.fixture(scope="module")
def design(problem):
    return oed.optimize(problem, jobs=1)


def new_axes():
    return Figure().add_subplot()


def test_a_design_is_a_table_in_drilling_order(design):
    frame = design.to_frame()
    assert tuple(frame["name"]) == design.answers.order[:3]
    assert frame["share"].sum() == pytest.approx(1)
    assert sorted(frame[["x", "y"]].to_numpy().tolist()) == sorted(design.sensors.points.tolist())


def test_a_design_s_map_names_its_sites_over_the_features_of_the_problem_file(design):
    axes = design.plot()
    assert set(design.sensors.names) <= {text.get_text() for text in axes.texts}
    assert {"Fixed head", "Head"} <= set(axes.get_legend_handles_labels()[1])
    matplotlib.pyplot.close(axes.figure)


def test_the_chart_of_worth_ends_at_the_design_s_value(design):
    chosen = design.plot("worth", ax=new_axes()).lines[0].get_ydata()
    assert chosen[[0, -1]] == pytest.approx([design.prior_value, design.value])


def test_an_unknown_figure_is_answered_with_the_nearest(problem):
    with pytest.raises(oed.InputError, match="'mean'"):
        problem.plot("means")


@pytest.mark.slow
def test_a_comparison_has_a_row_for_each_design(problem, design):
    comparison = oed.compare(problem, design, draws=2, random=2, baselines=False, jobs=1)
    frame = comparison.to_frame()
    assert list(frame["kind"]) == ["given", "random", "random"]
    assert list(frame["average_variance"]) == [s.average_variance for s in comparison.designs]
    assert comparison.plot(ax=new_axes()).get_xlabel() == "average variance"
    assert "best random" in comparison._repr_html_()


def test_an_inference_has_a_row_for_each_node(problem):
    inference = oed.infer(problem, oed.simulate(problem, seed=1))
    frame = inference.to_frame()
    np.testing.assert_allclose(frame["std"] ** 2, inference.posterior.variance())
    painted = inference.plot(ax=new_axes()).collections[0].get_array()
    np.testing.assert_array_equal(painted, frame["mean"])


def test_a_name_stays_text_in_a_notebook():
    import pandas as pd

    jacobian = pd.DataFrame(np.eye(2), index=["<script>a</script>", "b"])
    selection = oed.select(oed.LinearizedProblem.from_jacobian(jacobian, [4, 1], 0.1), 1)
    assert "&lt;script&gt;a" in selection._repr_html_() and "<script" not in selection._repr_html_()
    assert selection.plot(ax=new_axes()).get_ylabel() == "average variance"


def test_a_design_is_pickled_without_its_problem(design):
    copy = pickle.loads(pickle.dumps(design))
    assert copy.value == design.value and copy._repr_html_() is None
    with pytest.raises(oed.InputError, match="does not know its problem"):
        copy.plot()


def test_the_names_of_crowded_sites_do_not_collide():
    points = 0.5 + 0.06 * np.random.default_rng(0).standard_normal((16, 2))
    axes = new_axes()
    axes.set(xlim=(0, 1), ylim=(0, 1))
    draw_sensors(axes, oed.Sensors(points, 1, [f"MW-{n:03}" for n in range(16)]), names=True)
    axes.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in axes.texts]
    assert len(boxes) == 16
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert not any(box.count_contains(axes.transData.transform(points)) for box in boxes)


def test_contours_lie_where_the_head_has_their_value():
    mesh = oed.Mesh.box([100, 50], [10, 5])
    model = Darcy(mesh, [FixedHead(20.0, side="left"), FixedHead(10.0, side="right")])
    sensors = oed.Sensors.lattice([2, 1], [100, 50], 0.1)
    axes = oed.Problem(model, MaternPrior(mesh, 0.0, 1.0, 30.0), sensors).plot(ax=new_axes())
    (contours,) = axes.findobj(ContourSet)
    assert len(contours.levels) >= 4
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        drawn = path.vertices[path.codes != path.CLOSEPOLY]
        assert drawn[:, 0] == pytest.approx(10 * (20 - level))


def test_a_users_model_may_have_members_called_heads_and_inputs(problem):
    class Own:
        heads, inputs = np.ones(3), 4
        observe = problem.model.observe

    axes = oed.Problem(Own(), problem.prior, problem.sensors).plot(ax=new_axes())
    assert axes.get_legend_handles_labels()[1] == ["Candidate"]


@pytest.mark.slow
@pytest.mark.parametrize("exists", [False, True])
def test_the_map_marks_and_names_the_well_to_pump(problem, exists):
    sensors = problem.sensors.replace(existing=exists & (np.arange(len(problem.sensors)) % 3 == 0))
    tests = {"rate": -0.5}
    design = oed.optimize(
        replace(problem, sensors=sensors), budget=0 if exists else 3, tests=tests, jobs=1
    )
    axes, (name,) = design.plot(ax=new_axes()), design.campaign.pumped
    (marks,) = (each for each in axes.collections if each.get_label() == "Pumping test")
    np.testing.assert_array_equal(marks.get_offsets(), sensors.points[[sensors.names.index(name)]])
    assert name in {text.get_text() for text in axes.texts}


def test_a_route_is_a_table_of_stops_and_a_way_on_a_map():
    grid = oed.TensorGrid.box([4.0, 4.0, 1.0], [4, 4, 1], origin=[0, 0, -1])
    stations = oed.Sensors([[1, 1, 0.1], [3, 1, 0.1], [3, 3, 0.1]], 1e-3)
    survey = Survey(Gravity(grid), KernelPrior(grid, 0.0, 1.0, 2.0), stations)
    route = survey.plan(Travel(base=[0, 1], budget=6.5))
    assert sorted(route.to_frame()["x"]) == [1, 3]
    np.testing.assert_array_equal(route.plot(ax=new_axes()).lines[0].get_xydata(), route.path)
    assert "visits 2 stations and costs 6.00" in route._repr_html_()


def test_a_check_of_laplace_says_when_sampling_prefers_another_design():
    def score(name, sampled, laplace):
        figures = sampled, [0.3, 0.4], laplace, [1.0, 1.01], [500, 500], [True, True]
        return SampledScore(name, *map(np.array, figures))

    check = LaplaceCheck((score("a", [5, 7], [1, 3]), score("b", [3, 5], [2, 4])), (), 0, 0.0)
    frame = check.to_frame()
    assert frame[["name", "sampled", "laplace"]].values.tolist() == [["b", 4, 3], ["a", 6, 2]]
    assert frame["sampled_se"][0] == pytest.approx(0.25)
    shown = html.unescape(check._repr_html_())
    assert "2.00 times Laplace's. Sampling puts 'b' first, and Laplace 'a'." in shown
    assert check.plot(ax=new_axes()).get_legend_handles_labels()[1] == ["a", "b"]


@pytest.mark.slow
def test_a_placement_shows_itself_in_a_program_that_imported_no_report():
    program = """
import oed.tracking as live
guess = live.Parameters(damping=0.5, diffusion=0.004, forcing=1.0, range=0.5, noise=0.1)
model = live.PeriodicTransport(size=(1, 1), modes=8, parameters=guess)
network = live.Network([[0.2, 0.2], [0.3, 0.3]], speed=0.2)
placement = live.place(live.TrackingProblem(model, network, step=0.05), starts=1, jobs=1)
assert (placement.to_frame()[["x", "y"]].values == placement.points).all()
assert (placement.plot().collections[-1].get_offsets() == placement.points).all()
assert "Placing 2 sensors" in placement._repr_html_()
"""
    subprocess.run(
        [sys.executable, "-c", program], check=True, env=os.environ | {"MPLBACKEND": "agg"}
    )


@pytest.mark.slow
def test_a_comparison_on_a_jacobian_leads_with_the_error_that_the_design_states():
    path, keys = files("oed.examples") / "pest-run" / "problem.toml", {"forecast": "baseflow"}
    selection = oed.optimize(path, **keys)
    comparison = oed.compare(path, {"mine": selection}, random=3, draws=2, jobs=1, **keys)
    stated = selection.forecasts[0].error90
    assert f"“baseflow” is ±{stated:.0f}\xa0m³/d, against" in html.unescape(
        comparison._repr_html_()
    )
    assert comparison.plot(ax=new_axes()).collections[0].get_offsets()[0, 0] == pytest.approx(
        stated
    )
    frame = comparison.to_frame()
    assert list(frame["kind"]).count("random") == 3
    assert frame["value"][0] == pytest.approx(selection.value)
