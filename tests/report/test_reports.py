"""The reports of the commands, for each criterion."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import oed
from oed.core.criterion import AverageVariance
from oed.core.sensors import Sensors
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.design.criteria.information import InformationGain
from oed.inference import after_readings
from oed.report import Page, Scene, add_design
from oed.report.comparison_sections import comparison_answer, margins, verdict
from oed.report.wording import number
from tests.support.problems import sets, write_problem


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return oed.load(write_problem(tmp_path_factory.mktemp("site")))


@pytest.fixture(scope="module")
def comparison(problem):
    designs = {"mine": problem.sensors.take(np.array([1, 5, 9]))}
    return oed.compare(problem, designs, draws=2, random=3, baselines=False, jobs=1)


@pytest.mark.parametrize(
    ("criterion", "value", "words"),
    [
        (AverageVariance(), 1.0, "beats all 3 random layouts, and does 75% better"),
        (AverageVariance(), 5.0, "beats 1 of 3 random layouts, and does 25% worse"),
        (InformationGain(), 5.0, "beats 2 of 3 random layouts, and does 25% better"),
    ],
)
def test_the_verdict_follows_the_figures(problem, comparison, criterion, value, words):
    values = [value, 2.0, 4.0, 9.0]
    scores = [replace(s, value=v) for s, v in zip(comparison.designs, values, strict=True)]
    scene = Scene.of(replace(problem, criterion=criterion))
    assert words in verdict(scene, replace(comparison, designs=tuple(scores)), scores[0])


@pytest.mark.parametrize(("error", "words"), [(0.01, "20% better"), (0.2, "too close to call")])
def test_a_margin_within_its_error_is_not_claimed(problem, comparison, error, words):
    mine = replace(comparison.designs[0], value=1.0)
    rival = replace(mine, kind="first-order", value=1.25, value_gap=0.25, value_gap_se=error)
    found = margins(Scene.of(problem), replace(comparison, designs=(mine, rival)))
    assert found == {"Against first-order": words}


def test_the_answer_names_the_best_given_design(problem, comparison):
    mine = comparison.designs[0]
    scores = (mine, replace(mine, name="yours", value=mine.value / 2))
    answer = comparison_answer(Scene.of(problem), replace(comparison, designs=scores))
    assert "'yours' is the best of the 2" in answer


@pytest.mark.slow
@pytest.mark.parametrize("words", ["variance in the region", "90% error", "nats"])
def test_a_design_is_reported_by_its_own_criterion(problem, words, open_report, tmp_path):
    criterion = {
        "variance in the region": AverageVariance(problem.prior.space.points[:, 1] < 1),
        "90% error": ForecastVariance(problem.model.observe(Sensors([[0.5, 1]], 1))),
        "nats": InformationGain(),
    }[words]
    problem = replace(problem, criterion=criterion)
    design, page = oed.optimize(problem, jobs=1, truths=40), Page("Design")
    add_design(page, problem, design)
    page.write(tmp_path / "report.html")
    assert page.answer in open_report(tmp_path / "report.html")
    assert words in page.answer
    figure = design.forecasts[0].error90 if design.forecasts else design.value
    assert number(figure) in page.answer


@pytest.mark.slow
def test_each_commands_report_is_sound_in_a_browser(cli, open_report, tmp_path):
    problem = write_problem(tmp_path)
    np.savetxt(tmp_path / "k.txt", [[1, 2], [0.5, 1]])
    scoring = [tmp_path / "design" / "design.csv", "--random", 4]
    runs = {
        "design": (sets("design.method=bilevel"), ["These 3", "continuation", "linearised model"]),
        "simulate": ([], []),
        "infer": ([tmp_path / "simulate" / "observations.csv"], ["The 12 readings", "spectrum"]),
        "compare": ([*scoring, "--draws", 3], ["On 3 draws", "Error against variance"]),
        "compare truth": ([*scoring, "--truth", tmp_path / "k.txt"], ["The true field"]),
    }
    for name, (more, phrases) in runs.items():
        done = cli(name.split()[0], problem, *more, "--out", tmp_path / name, "--jobs", 1)
        assert done.status == 0, done.err
        text = open_report(tmp_path / name / "report.html") if phrases else ""
        assert [phrase for phrase in phrases if phrase not in text] == []


def test_after_collected_readings_today_is_not_said_to_have_none(problem):
    first = replace(problem, sensors=problem.sensors.take(np.array([1, 5])))
    following = after_readings(problem, oed.simulate(first))[0]
    shown = oed.optimize(following, jobs=1)._repr_html_()
    assert "with the readings so far" in shown and "no readings" not in shown


@pytest.mark.slow
def test_freybergs_best_well_is_the_last_to_retire(cli, shared_data, tmp_path):
    site = shared_data.parent / "faults" / "retire" / "problem.toml"
    changes = sets("design.budget=0", "design.truths=0")
    assert cli("design", site, *changes, "--out", tmp_path, "--jobs", 1).status == 0
    *_, last = csv.DictReader((tmp_path / "design.csv").read_text().splitlines())
    assert (last["name"], float(last["loss"])) == ("r10c02", pytest.approx(0.585, abs=0.001))
    assert "r10c02 matters most" in (tmp_path / "report.html").read_text("utf-8")
