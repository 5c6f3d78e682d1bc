import contextlib
import csv
import json
import os
import subprocess
import sys

import meshio
import numpy as np
import pytest
from scipy.stats import norm

import oed
from oed.cli.commands.example import find_examples
from oed.core.errors import ComputationError
from oed.inference.map_point import find_map
from oed.workflows import synthetic_data
from tests.support.problems import SMALL, result_of, sets, write_problem

ONE = ("--jobs", 1)


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def values_of(folder):
    return np.array([float(row["value"]) for row in rows_of(folder / "observations.csv")])


def stamps(folder):
    return {file.name: file.stat().st_mtime_ns for file in folder.iterdir()}


@pytest.fixture(scope="module")
def site(cli, tmp_path_factory):
    """A folder with a problem, its design and simulated data."""
    folder = tmp_path_factory.mktemp("site")
    problem = write_problem(folder)
    for command in ("design", "simulate"):
        done = cli(command, problem, "--out", folder / command, "--seed", 4, *ONE)
        assert done.status == 0, done.err
    return folder


@pytest.mark.parametrize("name", ["square", "five-spot"])
def test_an_example_is_listed_copied_and_valid(cli, tmp_path, name):
    assert name in cli("example").out
    assert cli("example", name, tmp_path / "new").status == 0
    copy = tmp_path / "new" / "problem.toml"
    assert copy.read_bytes() == find_examples()[name]["problem.toml"].read_bytes()
    assert "is valid" in cli("check", copy).out


@pytest.mark.slow
@pytest.mark.parametrize("name", find_examples())
def test_every_packaged_example_is_valid(cli, tmp_path, name):
    cli("example", name, tmp_path)
    assert cli("check", tmp_path / "problem.toml").status == 0


def test_an_example_takes_overrides(cli, tmp_path):
    cli("example", "square", tmp_path, *sets("design.budget=4"))
    assert oed.load(tmp_path / "problem.toml").settings.budget == 4


def test_check_gives_the_nodes_and_the_centres_of_the_lattice(cli, site):
    changes = sets("sensors.lattice=[2,2]", "domain.origin=[-0.25,0.5]")
    facts = json.loads(cli("check", site / "problem.toml", "--json", *changes).out)
    assert facts["nodes"] == 9 * 13
    points = [(entry["x"], entry["y"]) for entry in facts["candidates"]]
    assert points == [(0.0, 1.0), (0.5, 1.0), (0.0, 2.0), (0.5, 2.0)]


def test_design_writes_what_the_library_returns(site):
    design = oed.optimize(oed.load(site / "problem.toml"), seed=4, jobs=1)
    rows, result = rows_of(site / "design" / "design.csv"), result_of(site / "design")
    assert list(rows[0])[:3] == ["name", "x", "y"]
    assert [[float(row["x"]), float(row["y"])] for row in rows] == design.sensors.points.tolist()
    assert result["average_variance"] == pytest.approx(design.average_variance)
    assert result["prior_average_variance"] == pytest.approx(0.6**2)
    assert (result["format"], result["converged"], result["seed"]) == (1, True, 4)
    assert result["problem"]["design"]["budget"] == 3
    assert result["seconds"] > 0 and result["pde_solves"] > 0 and result["versions"]["oed"]
    assert "Where to drill" in (site / "design" / "report.html").read_text("utf-8")


def test_the_same_job_is_left_alone_whatever_its_comments_jobs_or_quiet(cli, site, tmp_path):
    before = stamps(site / "design")
    moved = write_problem(tmp_path, "# A remark\n" + SMALL + "probes = 20\n", "renamed.toml")
    done = cli("design", moved, "--out", site / "design", "--seed", 4, "--jobs", 2, "--quiet")
    assert (done.status, done.out, done.err) == (0, "", "")
    assert stamps(site / "design") == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--seed", 5], "differs in --seed"),
        (["--seed", 4, *sets("design.budget=2")], "differs in design.budget"),
        (["--overwrite", *sets("design.budget=99")], "only 12"),
    ],
)
def test_another_job_or_a_bad_one_leaves_the_result(cli, site, flags, cause):
    before = stamps(site / "design")
    done = cli("design", site / "problem.toml", "--out", site / "design", *flags)
    assert done.status == 2 and cause in done.err
    assert stamps(site / "design") == before


def test_editing_an_input_file_makes_another_job(cli, tmp_path):
    words = ["simulate", write_problem(tmp_path), *sets("sensors.file=w.csv")]
    words += ["--field", tmp_path / "k.txt", "--out", tmp_path / "out"]
    (tmp_path / "w.csv").write_text("name,x,y\nA,0.5,0.5\n")
    (tmp_path / "k.txt").write_text("1 2\n3 4\n")
    assert cli(*words).status == 0
    for name, text in (("w.csv", "name,x,y\nA,0.5,0.6\n"), ("k.txt", "1 2\n3 9\n")):
        before = values_of(tmp_path / "out")
        (tmp_path / name).write_text(text)
        assert cli(*words).status == 2
        assert cli(*words, "--overwrite").status == 0
        assert values_of(tmp_path / "out") != before


def test_simulate_reads_a_field_from_its_smallest_y_as_permeability(cli, tmp_path):
    changes = sets("model.wells=[]", "domain.cells=[2,400]", "sensors.lattice=[1,2]")
    words = ["simulate", write_problem(tmp_path), *changes, "--noise-free", "--field"]
    layers = np.repeat([[1.0, 1.0], [3.0, 3.0]], 200, axis=0)
    np.savetxt(tmp_path / "k.txt", layers)
    np.savetxt(tmp_path / "log.txt", np.log10(layers[::-1]))
    cli(*words, tmp_path / "k.txt", "--out", tmp_path / "a")
    flags = ["--field-scale", "log10", "--field-first-row", "north"]
    cli(*words, tmp_path / "log.txt", *flags, "--out", tmp_path / "b")
    # Layers in series: the lower one takes three quarters of the drop in head.
    np.testing.assert_allclose(values_of(tmp_path / "a"), [0.375, 0.875], atol=2e-3)
    np.testing.assert_allclose(values_of(tmp_path / "b"), values_of(tmp_path / "a"))


def test_infer_writes_the_posterior_of_simulated_data(cli, site, tmp_path):
    data = site / "simulate" / "observations.csv"
    done = cli("infer", site / "problem.toml", data, "--out", tmp_path, "--quiet")
    assert (done.status, done.out, done.err) == (0, "", "")
    problem = oed.load(site / "problem.toml")
    expected = oed.infer(problem, oed.simulate(problem, seed=4)).posterior
    with np.load(tmp_path / "posterior.npz") as stored:
        np.testing.assert_array_equal(stored["points"], problem.prior.space.points)
        np.testing.assert_allclose(stored["mean"], expected.mean, atol=1e-9)
        variance = stored["variance"]
    np.testing.assert_array_equal(
        meshio.read(tmp_path / "posterior.vtu").point_data["variance"], variance
    )
    average = np.average(variance, weights=problem.prior.space.volumes)
    assert result_of(tmp_path)["average_variance"] == pytest.approx(average)


def test_infer_finds_an_excursion_set_of_the_laplace_posterior(cli, site, tmp_path):
    data = site / "simulate" / "observations.csv"
    wanted = sets("excursion.below=0.2", "excursion.top=1.1")
    done = cli("infer", site / "problem.toml", data, "--out", tmp_path, "--quiet", *wanted)
    assert (done.status, done.err) == (0, "")
    with np.load(tmp_path / "posterior.npz") as stored:
        chance = norm.cdf(0.2, stored["mean"], np.sqrt(stored["variance"]))
        chance *= stored["points"][:, 1] < 1.1
        np.testing.assert_allclose(stored["coverage"], chance, atol=1e-12)
    found = result_of(tmp_path)["excursion"]
    expected = oed.load(site / "problem.toml").prior.space.volumes @ chance
    assert found["expected_volume"] == pytest.approx(expected)
    error = np.std(found["volumes"]) / np.sqrt(len(found["volumes"]))
    assert np.mean(found["volumes"]) == pytest.approx(expected, abs=4 * error)
    assert "Where the field is below 0.2" in (tmp_path / "report.html").read_text("utf-8")


def test_infer_warns_everywhere_when_the_data_do_not_fit(cli, site, tmp_path):
    (tmp_path / "d.csv").write_text("name,x,y,value\nA,0.5,1,0.1\nB,0.5,1.001,0.9\n")
    done = cli("infer", site / "problem.toml", tmp_path / "d.csv", "--out", tmp_path, "--quiet")
    assert done.status == 0
    for text in (
        done.err,
        *result_of(tmp_path)["warnings"],
        (tmp_path / "report.html").read_text(),
    ):
        assert "do not fit the prior" in text


def test_compare_scores_given_designs_baselines_and_random_ones(cli, site, tmp_path):
    chosen = rows_of(site / "design" / "design.csv")
    (tmp_path / "design.csv").write_text(
        "X;Y\n" + "".join(f"{row['x']};{row['y']}\n" for row in chosen[:2])
    )
    designs = [site / "design" / "design.csv", tmp_path / "design.csv"]
    words = ["compare", site / "problem.toml", *designs, "--draws", 3, "--random", 2, *ONE]
    assert cli(*words, "--out", tmp_path / "out").status == 0
    scores = result_of(tmp_path / "out")["designs"]
    kinds = ["first-order", "given", "given", "random", "random", "space-filling"]
    assert sorted(score["kind"] for score in scores) == kinds
    assert len({score["name"] for score in scores}) == 6
    assert scores[0]["average_variance"] < scores[1]["average_variance"] < 0.6**2
    assert all(0 < score["relative_error"] < 2 for score in scores)


@pytest.mark.slow
def test_compare_makes_the_data_of_a_truth_on_a_finer_mesh(cli, site, tmp_path):
    np.savetxt(tmp_path / "k.txt", np.exp(np.random.default_rng(0).normal(0, 0.6, (6, 4))))
    words = ["compare", site / "problem.toml", site / "design" / "design.csv", *ONE]
    words += ["--truth", tmp_path / "k.txt", "--random", 0, "--no-baselines"]
    errors = []
    for name, flags in (("fine", []), ("same", ["--refine", 1])):
        assert cli(*words, *flags, "--out", tmp_path / name).status == 0
        (score,) = result_of(tmp_path / name)["designs"]
        errors.append(score["relative_error"])
    assert 1e-6 < abs(errors[0] - errors[1]) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("command", ["design", "compare", "infer"])
def test_inversions_that_stop_short_are_counted_and_reported(
    cli, site, tmp_path, monkeypatch, command
):
    monkeypatch.setitem(find_map.__kwdefaults__, "limit", 1)
    more = {
        "design": sets("design.freeze=map"),
        "compare": [site / "design" / "design.csv", "--draws", 2, "--random", 0, "--no-baselines"],
        "infer": [site / "simulate" / "observations.csv"],
    }[command]
    done = cli(command, site / "problem.toml", *more, "--out", tmp_path, "--quiet", *ONE)
    result = result_of(tmp_path)
    assert (done.status, result["converged"]) == (0, False)
    assert command == "infer" or result["unconverged"] > 0
    for text in (done.err, str(result["warnings"]), (tmp_path / "report.html").read_text("utf-8")):
        assert "did not converge" in text or "stopped short" in text


def test_a_failed_computation_has_status_1_and_leaves_nothing(cli, site, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise ComputationError("The matrix is singular.")

    monkeypatch.setattr(synthetic_data, "simulate", fail)
    done = cli("simulate", site / "problem.toml", "--out", tmp_path / "out")
    assert (done.status, done.err) == (1, "error: The matrix is singular.\n")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 3])
def test_the_commands_work_in_other_dimensions(cli, tmp_path, open_report, dimension):
    problem = write_problem(tmp_path)
    changes = sets(
        f"domain={{size={[1.0] * dimension}, cells={[5] * dimension}}}",
        f"sensors.lattice={[6] if dimension == 1 else [2, 2, 2]}",
        'model={kind="darcy", fixed_heads=[{side="left",head=1}, {side="right",head=0}]}',
        "prior.range=0.8",
        "design.method=bilevel",
    )
    inputs = {
        "design": [],
        "simulate": [],
        "compare": [tmp_path / "design" / "design.csv", "--draws", 2, "--random", 2],
        "infer": [tmp_path / "simulate" / "observations.csv"],
    }
    for command, more in inputs.items():
        done = cli(command, problem, *more, *changes, "--out", tmp_path / command, *ONE)
        assert done.status == 0, done.err
    rows = rows_of(tmp_path / "design" / "design.csv")
    assert (len(rows), list(rows[0])[: dimension + 1]) == (3, ["name", *"xyz"[:dimension]])
    assert "These 3 new wells" in open_report(tmp_path / "design" / "report.html")


@pytest.mark.slow
def test_python_m_oed_shows_bars_on_a_terminal_and_plain_lines_elsewhere(site, tmp_path):
    pty = pytest.importorskip("pty")
    words = [sys.executable, "-m", "oed", "design", site / "problem.toml", "--out"]
    plain = subprocess.run([*words, tmp_path / "a"], capture_output=True, text=True, check=True)
    assert " s] " in plain.stderr and "\x1b" not in plain.stderr
    assert "report.html" in plain.stdout
    screen, terminal = pty.openpty()
    shown, environment = b"", os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen([*words, tmp_path / "b"], stderr=terminal, env=environment) as program:
        os.close(terminal)
        with contextlib.suppress(OSError):
            while piece := os.read(screen, 4096):
                shown += piece
    os.close(screen)
    assert program.returncode == 0 and "━".encode() in shown
