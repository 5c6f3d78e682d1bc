"""The report of a decision, on problems whose answers have a closed form."""

import csv
import html
import re
from dataclasses import replace

import numpy as np
import pytest

import oed
from oed.report import Result
from oed.report.decision import Decision
from tests.support.problems import result_of

Z90 = 1.6448536
# The forecast is the sum of four independent unknowns, and reading i sees unknown i alone.
VARIANCES = np.array([1.0, 4.0, 9.0, 36.0])


def selection(budget=2, noise=1e-4, **more):
    more = {"forecast": np.ones(4), "existing": [3]} | more
    return oed.select(
        oed.LinearizedProblem.from_jacobian(np.eye(4), VARIANCES, noise, **more), budget
    )


def text_of(page):
    return html.unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", page.html(), flags=re.DOTALL))


def rows_of(folder):
    return list(csv.DictReader((folder / "design.csv").read_text("utf-8").splitlines()))


def test_the_new_sites_are_not_credited_with_what_the_existing_ones_give():
    answer = Result("t", selection()).page().answer
    # The variance goes from 14 to 1. The prior's is 50.
    assert f"by {1 - 14**-0.5:.0%}, from ±{Z90 * 14**0.5:.2f} with the 1 existing" in answer
    assert f"to ±{Z90:.2f}" in answer and "little" not in answer


def test_a_selection_with_no_positions_lists_its_sites_in_order_with_their_shares(tmp_path):
    found = selection()
    page = Result("t", found).publish(tmp_path)
    rows, names = rows_of(tmp_path), found.problem.sensors.names
    assert [row["name"] for row in rows] == [names[2], names[1]]
    assert not {"x", "stand_in_x"} & rows[0].keys()
    errors = np.sqrt([14, 5, 1])
    shares = np.diff(errors) / (errors[-1] - errors[0])
    assert [float(row["share"]) for row in rows] == pytest.approx(shares)
    assert rows[0]["stand_in"] == names[0]
    assert float(rows[0]["with_stand_in"]) == pytest.approx(Z90 * 3)
    assert result_of(tmp_path)["forecasts"][0]["error90"] == pytest.approx(Z90)
    assert "Position" not in text_of(page)


def test_a_stand_in_is_given_with_its_position(tmp_path):
    Result("t", selection(points=[[10, 20], [1, 0], [2, 0], [3, 5]])).publish(tmp_path)
    first = rows_of(tmp_path)[0]
    assert [float(first[key]) for key in ("x", "stand_in_x", "stand_in_y")] == [2, 10, 20]


def test_sensors_that_would_teach_little_are_said_to():
    result = Result("t", selection(noise=10.0))
    assert result.summary["teaches_little"] and "would teach little" in result.page().answer
    assert "To learn more" in text_of(result.page())
    assert "To learn more" not in text_of(Result("t", selection()).page())


def test_a_stand_in_on_the_map_bears_the_numbers_of_its_sites():
    axes = selection(points=[[10, 20], [1, 0], [2, 0], [3, 5]]).plot()
    assert [text.get_position() for text in axes.texts if text.get_text() == "1, 2"] == [(10, 20)]


def test_an_error_that_was_not_measured_is_labelled_as_linearised():
    found = selection()
    unmeasured = replace(found.forecasts[0], error90=None, error90_existing=None)
    page = Result("t", replace(found, forecasts=(unmeasured,))).page()
    assert "linearised std" in page.answer and "90% error" not in text_of(page)


def test_the_chart_passes_through_the_measured_errors():
    found = selection()
    measured = replace(found.forecasts[0], error90_existing=20.0, error90=15.0)
    decision = Decision.of(replace(found, forecasts=(measured,)), None)
    curve = decision.as_headline(decision.worth.curve)
    assert curve[[0, 2]] == pytest.approx([20, 15]) and (np.diff(curve) < 0).all()


def test_no_gain_is_claimed_where_none_was_measured():
    found = selection()
    measured = replace(found.forecasts[0], error90_existing=5.0, error90=5.2)
    page = Result("t", replace(found, forecasts=(measured,))).page()
    assert "did not cut" in page.answer and "none clearly pays" in text_of(page)


def test_each_of_several_forecasts_has_its_own_row():
    page = Result("t", selection(forecast=[[1, 1, 0, 0], [0, 0, 1, 1]], budget=1)).page()
    assert page.answer.count(" from ±") == 2 and "On average that is 50% less" in page.answer
    assert re.search(rf"±{Z90 * 5**0.5:.2f}\s+±{Z90 * 5**0.5:.2f}\s+0.0%", text_of(page))


def test_a_warning_is_named_at_the_top_and_explained_after_the_assumptions():
    found = replace(
        selection(), warnings=("The error is odd. Widen it.", "The pump is odd. Replace it.")
    )
    text = text_of(Result("t", found).page())
    landmarks = [
        "Widen it.",
        "The pump is odd.",
        "Where to measure",
        "Assumptions",
        "Replace it.",
        "Diagnostics",
    ]
    assert sorted(landmarks, key=text.index) == landmarks


def test_a_budget_of_nothing_ranks_todays_network(tmp_path):
    # A twin of the last reading makes each of the two worthless alone, but not both.
    jacobian = np.vstack([np.eye(4), np.eye(4)[3]])
    problem = oed.LinearizedProblem.from_jacobian(
        np.hstack([jacobian, np.zeros((5, 1))]),
        [*VARIANCES, 25],
        1e-3,
        forecast=np.ones(5),
        existing=True,
    )
    page = Result("t", oed.select(problem, 0)).publish(tmp_path)
    rows, names = rows_of(tmp_path), problem.sensors.names
    assert [row["name"] for row in rows[1:4]] == list(names[:3])
    assert [float(row["loss"]) for row in rows] == pytest.approx([0, 1, 4, 9, 0], abs=1e-4)
    after = Z90 * np.sqrt([25, 26, 30, 39, 75])
    assert [float(row["after"]) for row in rows] == pytest.approx(after, rel=1e-5)
    assert "Of the 5 existing sensors, 2 can go" in page.answer
    assert f"{names[2]} matters most" in page.answer
    assert page.answer.endswith(f"rise by {34**0.5 / 5 - 1:.0%}.")


@pytest.mark.slow
def test_a_wide_table_fits_the_paper_and_breaks_no_name(open_report, tmp_path):
    import pandas as pd

    jacobian = pd.DataFrame(np.eye(4), index=[f"MW-2024-{number}b" for number in range(4)])
    points = [437_000.25, 3_680_000.75, -52.125] + 300.5 * np.arange(12.0).reshape(4, 3)
    sites = {"forecast": np.full(4, 1e3), "points": points, "cost": [12_500] * 4}
    problem = oed.LinearizedProblem.from_jacobian(jacobian, VARIANCES, 0.1, **sites)
    Result("t", oed.select(problem, 2)).publish(tmp_path)
    assert "MW-2024-3b" in open_report(tmp_path / "report.html")
