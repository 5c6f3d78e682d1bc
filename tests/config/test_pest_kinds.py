"""The kinds `pest` and `ensemble`, against PEST, PEST++, pyEMU and dense algebra."""

import json

import numpy as np
import pandas as pd
import pytest
import tomlkit

import oed
from oed.cli.commands.example import EXAMPLES
from oed.config.problem_file import open_setup
from tests.support import pest_files as files

PARAMETERS = {
    "k1": ("log", 1, 1e4),
    "k2": ("log", 0.1, 10),
    "s": ("fixed", 1, 2),
    "r": ("none", 0, 8),
}
VARIANCES = np.array([1, 0.25, 4])
WELLS = [f"{well}_{time}" for well in "abcd" for time in (1, 2)]
WEIGHTS = {"old": 4, **dict.fromkeys(WELLS, 0), "flow": 0, "level": 0}
JACOBIAN = np.random.default_rng(0).standard_normal((len(WEIGHTS), 3))
ROWS = dict(zip(WEIGHTS, JACOBIAN, strict=True))


def write_problem(folder, **tables):
    (folder / "problem.toml").write_text(tomlkit.dumps(tables))
    return folder / "problem.toml"


@pytest.fixture
def problem(tmp_path):
    files.write_control(tmp_path / "a.pst", PARAMETERS, WEIGHTS, "++forecasts(flow,level)")
    files.write_jco(tmp_path / "a.jco", JACOBIAN, list(WEIGHTS), ["k1", "k2", "r"])
    (tmp_path / "sites.csv").write_text("name,x,y,cost\nA,0,0,5\nB,10,0,1\nC,0,50,1\nold,90,90,\n")
    model = {"kind": "pest", "control": "a.pst", "jacobian": "a.jco"}
    return write_problem(
        tmp_path, model=model, sensors={"noise": 0.5}, design={"budget": 2, "forecast": "FLOW"}
    )


def posterior(names, noise=0.5):
    rows = np.array([4 * ROWS["old"], *(ROWS[name] / noise for name in names)])
    return np.linalg.inv(np.diag(1 / VARIANCES) + rows.T @ rows)


def variance(names, forecast="flow"):
    return ROWS[forecast] @ posterior(names) @ ROWS[forecast]


def chosen(path, **overrides):
    setup = open_setup(path, {key.replace("__", "."): value for key, value in overrides.items()})
    return setup.select(), setup.warnings


def test_a_forecast_takes_the_unit_of_its_pattern(problem):
    found = chosen(problem, design__units={"fl*": "L/s"})[0]
    assert found.forecasts[0].unit == "L/s"
    scores = oed.compare(problem, found, random=0, units={"flow": "L/s"}, jobs=1).designs
    assert {score.forecasts[0].unit for score in scores} == {"L/s"}
    with pytest.raises(oed.InputError, match=r"design.units.*'flwo'"):
        chosen(problem, design__units={"flwo": "L/s"})


@pytest.mark.slow
def test_design_writes_the_best_pair_and_its_figures(cli, problem, tmp_path):
    done = cli("design", problem, "--out", tmp_path / "out")
    assert (done.status, done.err.count("warning")) == (0, 0)
    best = min(([a, b] for a in WELLS for b in WELLS if a < b), key=variance)
    table = pd.read_csv(tmp_path / "out" / "design.csv")
    assert sorted(table.name) == best and "x" not in table
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    (forecast,) = result["forecasts"]
    expected = np.sqrt([ROWS["flow"] ** 2 @ VARIANCES, variance([]), variance(best)])
    assert [forecast[f"std_{key}"] for key in ("prior", "existing", "design")] == pytest.approx(
        expected
    )
    assert (forecast["name"], forecast["error90"]) == (
        "FLOW",
        pytest.approx(1.645 * expected[2], 1e-3),
    )
    assert result["average_variance"] == pytest.approx(np.trace(posterior(best)) / 3)
    assert result["assumptions"]["Noise of existing"] == "0.25, from 1 / weight."


def test_a_time_series_is_one_site(problem):
    found, _ = chosen(problem, sensors__group=r"(.*)_\d", design__budget=1)
    variances = {well: variance([f"{well}_1", f"{well}_2"]) for well in "abcd"}
    assert found.names == (min(variances, key=variances.get),)
    assert found.value == pytest.approx(min(variances.values()))


@pytest.mark.parametrize(
    ("overrides", "value"),
    [
        ({"design__criterion": "average-variance"}, lambda c: np.trace(c) / 3),
        (
            {"design__criterion": "average-variance", "design__region": "K*"},
            lambda c: np.trace(c[:2, :2]) / 2,
        ),
        (
            {"design__criterion": "information"},
            lambda c: np.log(VARIANCES.prod() / np.linalg.det(c)) / 2,
        ),
        (
            {"design__forecast": ["flow", "level"]},
            lambda c: np.mean([ROWS[n] @ c @ ROWS[n] / variance([], n) for n in ("flow", "level")]),
        ),
        (
            {"design__forecast": ["flow", "level"], "design__weights": [3, 1]},
            lambda c: 3 * ROWS["flow"] @ c @ ROWS["flow"] + ROWS["level"] @ c @ ROWS["level"],
        ),
    ],
)
def test_each_criterion_has_its_dense_value(overrides, value, problem):
    found, _ = chosen(problem, **overrides)
    assert found.value == pytest.approx(value(posterior(found.names)))


def test_an_average_over_other_units_is_doubted(problem):
    control = problem.with_name("a.pst")
    control.write_text(control.read_text().replace("0 0 8", "0 0 8000"))
    assert "such as 'r'" in chosen(problem, design__criterion="average-variance")[1][0]
    assert chosen(problem)[1] == []


def test_a_budget_of_0_ranks_the_existing_readings_and_needs_no_candidates(problem):
    setup = open_setup(problem, {"design.budget": 0, "sensors.existing": ["old", "a_*"]})
    losses = {entry.site: entry.loss for entry in setup.select().data_worth.worth}
    assert losses["a_1"] == pytest.approx(variance(["a_2"]) - variance(["a_1", "a_2"]))
    assert len(setup.network.sensors) == 3


def test_a_table_gives_sites_costs_spacing_and_zones(problem):
    placed = {"sensors__file": "sites.csv", "sensors__cost": 1}
    found, warnings = chosen(problem, **placed, design__spacing=20, design__money=2)
    assert found.names == ("B", "C")
    assert "2 candidate(s) have no coordinates in sensors.file, and are left out" in warnings[0]
    found, _ = chosen(problem, **placed, sensors__forbidden={"min": [5, -1], "max": [20, 1]})
    assert found.names == ("A", "C")


@pytest.mark.slow
def test_a_candidate_without_coordinates_stays_but_is_on_no_map(
    cli, problem, tmp_path, open_report
):
    keys = ["sensors.file='sites.csv'", "sensors.cost=1", "sensors.candidates=['a_*', 'd_1']"]
    assert (
        cli("design", problem, "--out", tmp_path / "o", *(f"--set={k}" for k in keys)).status == 0
    )
    table = pd.read_csv(tmp_path / "o" / "design.csv").set_index("name")
    assert table.x.fillna(-1).to_dict() == {"a_1": 0, "a_2": 0, "d_1": -1}
    features = json.loads((tmp_path / "o" / "design.geojson").read_text())["features"]
    assert {feature["properties"]["name"] for feature in features} == {"a_1", "a_2", "old"}
    assert "from 1 / weight" in open_report(tmp_path / "o" / "report.html")


def test_a_column_of_the_sites_that_is_not_used_is_named(cli, problem, tmp_path):
    (tmp_path / "sites.csv").write_text("name,x,y,drill price\nA,0,0,5\nB,10,0,1\n")
    done = cli("check", problem, "--set", "sensors.file='sites.csv'")
    assert "nothing is made of the column(s) 'drill price'" in done.err


@pytest.mark.slow
def test_compare_scores_a_design_exactly_beside_the_baselines(cli, problem, tmp_path):
    (tmp_path / "mine.csv").write_text("name\nA_1\nb_2\n")
    words = [problem, tmp_path / "mine.csv", "--random", 3, "--draws", 4000]
    assert cli("compare", *words, "--out", tmp_path / "out").status == 0
    mine, *others = json.loads((tmp_path / "out" / "result.json").read_text())["designs"]
    assert [score["kind"] for score in others] == ["first-order", "random", "random", "random"]
    covariance, rng = posterior(["a_1", "b_2"]), np.random.default_rng(1)
    assert mine["value"] == pytest.approx(variance(["a_1", "b_2"]))
    assert mine["average_variance"] == pytest.approx(np.trace(covariance) / 3)
    estimates, errors = (
        rng.multivariate_normal(np.zeros(3), part, 20_000)
        for part in (np.diag(VARIANCES) - covariance, covariance)
    )
    relative = np.linalg.norm(errors, axis=1) / np.linalg.norm(estimates + errors, axis=1)
    assert mine["relative_error"] == pytest.approx(relative.mean(), rel=0.05)


def truncate(folder):
    (folder / "a.jco").write_bytes((folder / "a.jco").read_bytes()[:200])


def rewrite(values=JACOBIAN, rows=tuple(WEIGHTS), columns=("k1", "k2", "r")):
    return lambda folder: files.write_jco(folder / "a.jco", values, rows, columns)


def indefinite(folder):
    matrix = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    files.write_mat(folder / "a.cov", matrix, *[["k1", "k2", "r"]] * 2)


@pytest.mark.parametrize("command", ["check", "design"])
@pytest.mark.parametrize(
    ("damage", "key", "words"),
    [
        (truncate, "", ["a.jco is truncated"]),
        (rewrite(columns=["x", "y", "z"]), "", ["a.jco and", "a.pst do not match", "'x'"]),
        (rewrite(rows=["new", *list(WEIGHTS)[1:]]), "", ["a.jco and", "do not match", "'old'"]),
        (
            rewrite(np.delete(np.eye(12), 9, 0)[:, [0, 1, 9]]),
            "",
            ["a.jco", "'flow' has no sensitivity"],
        ),
        (indefinite, "model.covariance='a.cov'", ["a.cov", "not positive semi-definite"]),
        (None, "design.forecast='flwo'", ["design.forecast", "a.jco", "Did you mean 'flow'?"]),
        (None, "sensors.candidates='head'", ["sensors.candidates", '"obgnme:head"']),
        (None, "sensors.noise={ 'a_*' = 1 }", ["sensors.noise is missing for 'b_1'"]),
        (None, "design.spacing=5", ["design.spacing", "needs coordinates"]),
        (None, "design.money=5", ["sensors.cost is missing"]),
        (None, "design.budget=9", ["design.budget", "8"]),
        (None, "sensors.group='a_'", ["sensors.group", "brackets"]),
    ],
)
def test_a_fault_names_its_file_and_its_cause(command, damage, key, words, cli, problem, tmp_path):
    if damage:
        damage(tmp_path)
    flags = ["--set", key] * bool(key) + ["--out", tmp_path / "out"] * (command == "design")
    done = cli(command, problem, *flags)
    assert done.status == 2 and all(word in done.err for word in words), done.err
    assert not (tmp_path / "out").exists()


def test_the_files_that_others_cite_are_part_of_the_job():
    before = open_setup(EXAMPLES / "pest-run" / "problem.toml")
    before.describe()
    assert {"valley.cov", "valley.obs_data.csv"} < {path.name for path in before.inputs}


@pytest.mark.parametrize(
    ("old", "new", "warning", "existing"),
    [
        ("flow 1.0 0", "flow 1.0 1", "'flow' is also an existing reading", ("old", "flow")),
        ("a_1 1.0 0 head", "a_1 1.0 9 less_than_top", "inequalities", ("old",)),
        ("head\n* obs", "head head.cov\n* obs", "covariance for its observations", ("old",)),
        ("factor 1 1 10000.0", "factor 1 1e-10 1e10", "'k1' seem to mean no limit", ("old",)),
        ("++fore", "* svd assist\nbase.pst\n++fore", "SVD-assisted", ("old",)),
        ("++fore", "++parcov(p.unc) fore", "Set model.covariance", ("old",)),
        ("++fore", "++par_sigma_range(6) fore", "Set model.sigma_range", ("old",)),
    ],
)
def test_what_a_control_file_says_is_not_passed_over(old, new, warning, existing, problem):
    control = problem.with_name("a.pst")
    control.write_text(control.read_text().replace(old, new))
    found, warnings = chosen(problem)
    sensors = found.problem.sensors
    assert sensors.take(sensors.existing).names == existing
    assert len(warnings) == 1 and warning in warnings[0]


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        ("", "pest"),
        ("valley.pst", "pest"),
        ("valley.jcb", "pest"),
        ("valley.0.obs.csv", "ensemble"),
    ],
)
def test_init_finds_the_files_of_a_run(model, kind, cli, tmp_path):
    assert cli("init", EXAMPLES / "pest-run" / model, tmp_path).status == 0
    facts = json.loads(cli("check", tmp_path / "problem.toml", "--json").out)
    assert (facts["model"], facts["sites"], len(facts["existing"])) == (kind, 50, 8)
    assert facts["forecasts"] == ["wetland_head", "baseflow"] and facts["warnings"] == []
    assert ("valley.unc" in facts["prior"]) == (kind == "pest")


def test_init_keeps_an_edited_file_and_says_what_a_run_lacks(cli, problem, tmp_path):
    before = problem.read_text()
    assert "--overwrite" in cli("init", tmp_path / "a.pst", tmp_path).err
    assert problem.read_text() == before
    (tmp_path / "a.jco").unlink()
    done = cli("init", tmp_path / "a.pst", tmp_path / "new")
    assert done.status == 2 and "noptmax = -1" in done.err


@pytest.mark.slow
def test_an_ensemble_keeps_its_names_and_counts_its_failed_runs(cli, tmp_path, open_report):
    draws = np.random.default_rng(2).standard_normal((40, 3)) @ JACOBIAN.T
    draws[[3, 17]] = -9999
    pd.DataFrame(draws, columns=[name.upper() for name in WEIGHTS]).to_csv(tmp_path / "runs.csv")
    assert cli("init", tmp_path / "runs.csv", tmp_path, "--set=design.forecast='flow'").status == 0
    done = cli("design", tmp_path / "problem.toml", "--out", tmp_path / "out", "--jobs", 1)
    assert done.status == 0 and "runs.csv: 2 of 40 runs failed" in " ".join(done.err.split())
    assert pd.read_csv(tmp_path / "out" / "design.csv").name.str.isupper().all()
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert (result["ensemble"]["realisations"], result["ensemble"]["failed"]) == (38, ["3", "17"])
    assert "Are there enough realisations?" in open_report(tmp_path / "out" / "report.html")
    words = [tmp_path / "problem.toml", tmp_path / "out" / "design.csv", "--jobs", 1, "--random", 2]
    assert cli("compare", *words, "--out", tmp_path / "scores").status == 0
    scores = json.loads((tmp_path / "scores" / "result.json").read_text())
    assert scores["designs"][0]["value"] == pytest.approx(result["value"])


def pest_problem(tmp_path, folder, case, sensors, design, **more):
    names = {"control": f"{case}.pst", "jacobian": f"{case}.jcb", **more}
    model = {"kind": "pest"} | {key: str(folder / name) for key, name in names.items()}
    return write_problem(tmp_path, model=model, sensors=sensors, design=design)


@pytest.mark.parametrize("more", [{}, {"covariance": "pest.unc"}, {"jacobian": "pest_ord.jco"}])
def test_henry_has_the_figures_of_predunc_and_the_wells_of_pyemu(more, shared_data, tmp_path):
    sensors, design = {"candidates": "h_obs*_2", "noise": 0.01}, {"budget": 5, "forecast": "pd_ten"}
    path = pest_problem(tmp_path, shared_data / "pest" / "henry", "pest", sensors, design, **more)
    both, _ = chosen(path, design__forecast=["pd_ten", "c_obs10_2"])
    stds = [std for entry in both.forecasts for std in (entry.std_prior, entry.std_existing)]
    assert stds == pytest.approx([0.47162, 0.22674, 0.15094, 0.08908], abs=1e-5)
    greedy, _ = chosen(path, design__exchange=False)
    assert greedy.data_worth.order[:5] == tuple(f"h_obs{n:02}_2" for n in (13, 14, 12, 11, 7))
    assert greedy.value == pytest.approx(0.0361921, abs=1e-7)
    assert chosen(path)[0].value <= greedy.value


def test_the_cross_section_has_the_figures_of_pestpp(shared_data, tmp_path):
    folder = shared_data / "pest" / "cross-section"
    theirs = pd.read_csv(folder / "pest.pred.usum.csv")
    path = pest_problem(tmp_path, folder, "pest", {"noise": 0.1}, {"budget": 2})
    ours = chosen(path)[0].forecasts
    assert [entry.std_prior for entry in ours] == pytest.approx(theirs.prior_stdev, rel=1e-5)
    assert [entry.std_existing for entry in ours] == pytest.approx(theirs.post_stdev, rel=1e-5)
    assert [entry.value for entry in ours] == pytest.approx(theirs.post_mean, rel=1e-3)
    again = chosen(path, model__covariance=str(folder / "pest.post.cov"))[0].forecasts
    assert [entry.std_prior for entry in again] == pytest.approx(theirs.post_stdev, rel=1e-4)


@pytest.mark.parametrize("all_five", [False, True])
@pytest.mark.slow
def test_freyberg_agrees_with_pyemu(all_five, shared_data, tmp_path, monkeypatch):
    pyemu, folder = pytest.importorskip("pyemu"), shared_data / "pest" / "freyberg"
    monkeypatch.chdir(tmp_path)
    names = None if all_five else ["travel_time"]
    schur = pyemu.Schur(jco=str(folder / "freyberg_pp.jcb"), forecasts=names, verbose=False)
    # pyEMU does not count a weighted observation as read if it is a forecast too.
    sensors = {"noise": 0.5} | ({"exclude": "rivflux_cal"} if all_five else {})
    design = {"budget": 3} | ({} if all_five else {"forecast": names})
    found = chosen(pest_problem(tmp_path, folder, "freyberg_pp", sensors, design))[0]
    before = schur.prior_forecast, schur.posterior_forecast
    existing = [name for name in schur.pst.nnz_obs_names if name in schur.jco.row_names]
    after = schur.get_added_obs_importance({"ours": list(found.names)}, existing, 2.0).loc["ours"]
    assert len(found.forecasts) == (5 if all_five else 1)
    for entry in found.forecasts:
        stds = entry.std_prior, entry.std_existing, entry.std_design
        assert np.square(stds) == pytest.approx([v[entry.name] for v in (*before, after)], rel=1e-5)


def test_an_ensemble_of_pestpp_is_read_with_its_control_file(shared_data, tmp_path):
    folder = shared_data / "pest" / "cross-section-ies"
    model = {"kind": "ensemble", "control": str(folder / "pest.pst")}
    model["outputs"] = str(folder / "pest.0.obs.csv")
    path = write_problem(
        tmp_path, model=model, sensors={"noise": 0.1}, design={"forecast": "h02_08"}
    )
    (found,) = oed.select(oed.load_linearized(path), 2).forecasts
    runs = pd.read_csv(folder / "pest.0.obs.csv", index_col=0).h02_08
    assert (found.value, found.std_prior) == pytest.approx((runs["base"], runs.drop("base").std()))
    fitted = oed.load_linearized(path, {"model.outputs": str(folder / "pest.6.obs.csv")})
    assert "existing readings count twice" in fitted.warnings[0]
