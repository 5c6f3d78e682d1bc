"""`optimize` and `compare` take a path, and every key of `[design]`."""

from dataclasses import replace
from pathlib import Path

import pytest

import oed
from oed.report import write_design
from tests.support.problems import write_problem

QUICK = {"jobs": 1, "budget": 2, "samples": 2, "method": "greedy"}
FORECAST = {"at": [0.5, 1.0], "name": "head at the farm", "unit": "m"}
GOALS = {
    "forecast": FORECAST,
    "criterion": "information",
    "region": [[0, 0], [1, 0], [1, 0.6], [0, 0.6]],
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_problem(tmp_path_factory.mktemp("site"))


@pytest.mark.parametrize("key", GOALS)
@pytest.mark.slow
def test_a_keyword_means_what_its_key_means_in_the_file(path, key):
    options = QUICK | ({"truths": 0} if key == "forecast" else {})
    expected = oed.optimize(oed.load(path, {f"design.{key}": GOALS[key]}), **options)
    loaded = oed.load(path)
    for problem in (str(path), loaded, replace(loaded)):
        found = oed.optimize(problem, **options, **{key: GOALS[key]})
        assert (found.sites.tolist(), found.value) == (expected.sites.tolist(), expected.value)
    assert expected.value != expected.average_variance


@pytest.mark.slow
def test_the_library_s_own_objects_may_stand_for_the_keys(path):
    problem = oed.load(path)
    south = problem.prior.space.points[:, 1] < 0.6
    expected = oed.optimize(replace(problem, criterion=oed.AverageVariance(south)), **QUICK)
    assert oed.optimize(path, region=south, **QUICK).value == expected.value
    with pytest.raises(oed.InputError, match="just one"):
        oed.optimize(problem, region=south, forecast=FORECAST)


@pytest.mark.slow
def test_compare_reads_its_problem_and_its_designs_from_files(path, tmp_path):
    problem = oed.load(path, {"design.criterion": "information"})
    sensors = problem.sensors.at_sites([1, 7])
    write_design(tmp_path / "mine.csv", sensors)
    options = {"draws": 2, "random": 0, "baselines": False, "jobs": 1}
    expected = oed.compare(problem, [sensors], **options)
    found = oed.compare(path, tmp_path / "mine.csv", criterion="information", **options)
    assert found.designs[0].value == pytest.approx(expected.designs[0].value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"forcast": FORECAST}, "Did you mean '(design.)?forecast'"),
        ({"criterion": "informaton"}, "information"),
        ({"forecast": {"at": [50.0, 1.0]}}, "outside"),
        ({"budget": -1}, "budget"),
    ],
)
def test_a_slip_is_named(path, keys, words):
    for problem in (path, replace(oed.load(path))):
        with pytest.raises(oed.InputError, match=words):
            oed.optimize(problem, **keys)


def test_the_file_of_a_jacobian_gives_a_selection():
    path = Path(oed.__file__).parent / "examples/pest-run/problem.toml"
    expected = oed.select(oed.load_linearized(path, {"design.forecast": "baseflow"}), 2)
    found = oed.optimize(path, budget=2, forecast="baseflow")
    assert found.names == expected.names and sorted(found.to_frame()["group"].unique()) == sorted(
        expected.names
    )


def test_compare_takes_the_file_of_a_jacobian_and_designs_in_any_form(tmp_path):
    path = Path(oed.__file__).parent / "examples/pest-run/problem.toml"
    chosen, table = oed.optimize(path, budget=2, jobs=1), tmp_path / "mine.csv"
    table.write_text("\n".join(["name", *chosen.names]))
    quick = {"draws": 2, "random": 1, "jobs": 1}
    found = oed.compare(path, [chosen, chosen.sensors, table], **quick).designs
    assert [score.sites for score in found[:3]] == [chosen.names] * 3
    assert [score.value for score in found[:3]] == pytest.approx([chosen.value] * 3)
    assert found[-1].kind == "random" and found[-1].value > chosen.value
    with pytest.raises(oed.InputError, match="'s1', which is not a candidate"):
        oed.compare(path, oed.Sensors([[0.0, 0.0]], 1.0), **quick)
    with pytest.raises(oed.InputError, match="`truth` needs a model"):
        oed.compare(path, chosen, truth=[0.0], **quick)


def test_an_object_that_the_file_of_a_jacobian_cannot_take_is_not_passed_over():
    path = Path(oed.__file__).parent / "examples/pest-run/problem.toml"
    with pytest.raises(oed.InputError, match="`criterion` as the file would hold it"):
        oed.optimize(path, criterion=oed.InformationGain())


def test_a_penalty_displaces_the_budget_in_a_comparison_too(path):
    problem = oed.load(path, {"design.budget": 2})
    options = {"draws": 1, "random": 0, "baselines": False, "jobs": 1}
    assert len(oed.compare(problem, problem.sensors.at_sites([1]), penalty=1.0, **options).designs)


def test_load_issues_the_warnings_that_a_command_would_show(path):
    with pytest.warns(oed.OedWarning, match="prior.mean is a natural logarithm"):
        oed.load(path, {"prior.mean": 1e-4})


def test_load_tracking_warns_of_a_column_that_it_does_not_read(tmp_path):
    table = tmp_path / "stations.csv"
    table.write_text("name,x,y,sped\nA,0.2,0.3,0\n")
    path = Path(oed.__file__).parent / "examples/live-network.toml"
    with pytest.warns(oed.OedWarning, match="'sped'"):
        problem = oed.load_tracking(path, {"sensors": {"file": str(table), "noise": 0.1}})
    assert problem.network.names == ("A",)
