"""Results do not depend on units, or on where the origin lies."""

import math

import numpy as np
import pytest

from tests.support.problems import result_of, sets, write_problem

ORIGIN = np.array([437_000.0, 3_680_000.0])
LENGTH, HEAD, DATUM, CONDUCTIVITY = 1500.0, 0.01, 250.0, 1e-5


def in_map_units(prior):
    """The small problem with other units of length, head and conductivity, and other zeros."""
    shift = math.log(CONDUCTIVITY)
    priors = {
        "matern": f'{{kind="matern", mean={shift}, std=0.6, range={[0.9 * LENGTH, 1.3 * LENGTH]}}}',
        "anchored": anchored(LENGTH, ORIGIN, shift),
    }
    return sets(
        f"domain.size={[LENGTH, 2 * LENGTH]}",
        f"domain.origin={ORIGIN.tolist()}",
        f"model.fixed_heads[0].head={DATUM + HEAD}",
        f"model.fixed_heads[1].head={DATUM}",
        f"model.wells[0].at={(ORIGIN + LENGTH * np.array([0.3, 0.8])).tolist()}",
        f"model.wells[0].rate={-0.2 * HEAD * CONDUCTIVITY}",
        f"sensors.noise={0.02 * HEAD}",
        f"prior={priors[prior]}",
    )


def anchored(length=1.0, origin=0.0, shift=0.0):
    """In 2-D the operator is one over a standard deviation, times a length."""
    points = origin + length * np.array([[0.2, 0.3], [0.8, 1.6]])
    anchors = np.column_stack([points, np.array([0.5, -0.5]) + shift]).tolist()
    scales = f"diffusion={0.3 * length}, alpha={3.0 * length}, radius={0.2 * length}"
    return f'{{kind="anchored", {scales}, anchors={anchors}}}'


@pytest.mark.parametrize(
    ("prior", "method"),
    [
        ("matern", "greedy"),
        pytest.param("anchored", "bilevel", marks=pytest.mark.slow),
        pytest.param("matern", "linearised", marks=pytest.mark.slow),
    ],
)
def test_designs_and_their_scores_are_the_same_in_map_units(cli, tmp_path, prior, method):
    problem, found = write_problem(tmp_path), []
    plain = sets(f"prior={anchored()}") if prior == "anchored" else []
    for name, changes in (("plain", plain), ("map", in_map_units(prior))):
        flags = [*changes, *sets(f"design.method={method}"), "--jobs", 1, "--out"]
        designed, compared = tmp_path / name / "design", tmp_path / name / "compare"
        assert cli("design", problem, *flags, designed).status == 0
        more = [designed / "design.csv", "--draws", 2, "--random", 2]
        assert cli("compare", problem, *more, *flags, compared).status == 0
        found.append((result_of(designed), result_of(compared)["designs"]))
    (design, scores), (moved, moved_scores) = found
    assert [row["name"] for row in moved["sensors"]] == [row["name"] for row in design["sensors"]]
    assert moved["average_variance"] == pytest.approx(design["average_variance"], rel=1e-4)
    for key in ("average_variance", "relative_error"):
        expected = [score[key] for score in scores]
        assert [score[key] for score in moved_scores] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_the_posterior_is_the_same_in_map_units(cli, tmp_path):
    problem, found = write_problem(tmp_path), []
    for name, changes in (("plain", []), ("map", in_map_units("matern"))):
        cli("simulate", problem, *changes, "--out", tmp_path / name)
        data = tmp_path / name / "observations.csv"
        assert cli("infer", problem, data, *changes, "--out", tmp_path / name / "fit").status == 0
        with np.load(tmp_path / name / "fit" / "posterior.npz") as stored:
            found.append((stored["mean"], stored["variance"]))
    np.testing.assert_allclose(found[1][0] - math.log(CONDUCTIVITY), found[0][0], atol=1e-5)
    np.testing.assert_allclose(found[1][1], found[0][1], rtol=1e-5)
