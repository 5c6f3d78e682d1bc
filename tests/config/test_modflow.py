import csv
import json
import re
import shutil

import numpy as np
import pytest

import oed
from oed.config.problem_file import open_setup
from oed.core.errors import respell
from oed.files.modflow.any_version import read_modflow
from oed.files.modflow.saved_output import saved_budget
from tests.support.modflow import run_program, solved_heads, write_older_model, write_random_model

PROBLEM = """
[model]
kind = "modflow"
simulation = "model/mfsim.nam"
[sensors]
file = "wells.csv"
noise = 0.02
[design]
budget = 2
method = "greedy"
samples = 2
truths = 0
forecast = { flow_to = "riv", boundname = "reach0" }
"""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modflow")
    write_random_model(folder / "model", ["dry", "steady"])
    (folder / "problem.toml").write_text(PROBLEM)
    return folder


@pytest.fixture
def site(original, tmp_path):
    """A problem with wells at some cells' centres, as flopy places them on the map."""
    import flopy

    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    grid = (
        flopy.mf6.MFSimulation.load(sim_ws=str(tmp_path / "model"), verbosity_level=0)
        .get_model()
        .modelgrid
    )

    def write(places=((0, 0, 2), (1, 3, 1), (2, 4, 5), (2, 1, 4)), name="wells.csv"):
        rows = [
            f"W{n},{grid.xcellcenters[row, column]},{grid.ycellcenters[row, column]},{layer + 1}\n"
            for n, (layer, row, column) in enumerate(places)
        ]
        (tmp_path / name).write_text("name,x,y,layer\n" + "".join(rows))
        return places

    return tmp_path, write


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_sensor_reads_the_cell_that_holds_it_on_a_rotated_grid(site, cli):
    folder, write = site
    places, heads = write(), solved_heads(folder / "model").reshape(3, 6, 7)
    before = sorted((folder / "model").iterdir())
    done = cli(
        "simulate", folder / "problem.toml", "--at-mean", "--noise-free", "--out", folder / "out"
    )
    assert done.status == 0, done.err
    rows = table(folder / "out/observations.csv")
    assert [float(row["value"]) for row in rows] == pytest.approx([heads[one] for one in places])
    assert [row["layer"] for row in rows] == ["1", "2", "3", "3"]
    assert sorted((folder / "model").iterdir()) == before


def test_a_screen_weighs_its_cells_by_their_transmissivity(site):
    folder, write = site
    write([(1, 3, 1)])
    place = (folder / "wells.csv").read_text().splitlines()[1].rsplit(",", 1)[0]
    (folder / "wells.csv").write_text(f"name,x,y,screen_top,screen_bottom\n{place},12.0,2.0\n")
    setup = open_setup(folder / "problem.toml")
    grid, k = setup.domain.grid, setup.loaded.model.flow.k
    cells = grid.cell_of.reshape(grid.shape)[1:, 3, 1]
    weights = k[cells] * [12 - grid.bottom[cells[0]], grid.top[cells[1]] - 2]
    reading = oed.simulate(setup.problem, field=setup.prior.mean, noise_free=True).values
    assert reading == pytest.approx([np.average(setup.mean_flow.heads[cells], weights=weights)])


def test_check_warns_of_saved_heads_and_flows_that_differ(site, cli):
    folder, write = site
    write()
    run_program("mf6", folder / "model")
    facts = json.loads(cli("check", folder / "problem.toml", "--json").out)
    assert facts["modflow_heads"]["largest_difference"] < 1e-6
    assert not facts["warnings"]
    river = folder / "model/m.riv"
    river.write_text(re.sub(r" 40\S* | 4\.0+E\+01 ", " 400 ", river.read_text()))
    warned = cli("check", folder / "problem.toml").err
    assert "The heads differ from those in m.hds" in warned
    assert "in m.cbc" in warned


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ((0, 2, 3), "line 3: sensor 'W1' lies in layer 1, row 3, column 4, which is dry.*: 2, 3"),
        ((1, 4, 2), "line 3: sensor 'W1' lies in layer 2, which is inactive there"),
        ((0, 5, 6), "line 3: sensor 'W1' at .* lies where every layer is inactive"),
        ((3, 1, 1), "line 3.*is no layer of the model"),
    ],
)
def test_a_well_that_cannot_be_read_is_named(site, place, message):
    folder, write = site
    write([(0, 0, 2), place])
    with pytest.raises(oed.InputError, match=message):
        oed.load(folder / "problem.toml")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("m.npf", "BEGIN options", "BEGIN options\n TVK6 FILEIN m.ic", "m.npf: .*the option TVK6"),
        ("m.nam", "  IC6", "  CSUB6 m.csub\n  IC6", "m.nam: .*the package CSUB"),
        ("m.nam", "m.riv", "gone.riv", "m.nam: it names the file gone.riv"),
        ("m.ic", "CONSTANT", "OPEN/CLOSE strt.dat FACTOR", "m.ic: it names the file strt.dat"),
        ("m.wel", "3 3 4", "3 9 4", "m.wel: .*outside the grid"),
        ("m.dis", "NROW  6", "NROW  six", "cannot be read"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(site, file, old, new, message):
    folder, write = site
    write()
    path = folder / "model" / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(oed.InputError, match=message):
        oed.load(folder / "problem.toml")


def test_a_model_without_a_solution_names_the_period_and_the_cell(site):
    folder, write = site
    write()
    lines = (folder / "model/m.nam").read_text().splitlines(keepends=True)
    outlets = ("CHD6", "RIV6", "DRN6", "GHB6", "EVT6", "WEL6")
    (folder / "model/m.nam").write_text(
        "".join(one for one in lines if not one.strip().startswith(outlets))
    )
    with pytest.raises(oed.InputError, match=r"did not converge in stress period 1.*layer \d, row"):
        oed.load(folder / "problem.toml", ["design.forecast=[]"])


@pytest.mark.slow
def test_every_command_works_and_modflow_reads_what_is_written_back(site, cli):
    folder, write = site
    write()
    only = ["--set", "unknowns.k={std=0.3, range=300.0}", "--set", "unknowns.kv.std=0.5"]
    commands = {
        "design": [],
        "simulate": [],
        "compare": [folder / "design/design.csv", "--draws", 2, "--random", 1, "--no-baselines"],
        "infer": [folder / "simulate/observations.csv"],
    }
    for name, words in commands.items():
        done = cli(
            name, folder / "problem.toml", *words, *only, "--jobs", 1, "--out", folder / name
        )
        assert done.status == 0, done.err
    [forecast] = json.loads((folder / "design/result.json").read_text())["forecasts"]
    assert forecast["unit"] == "m3/d"
    model = folder / "model"
    arrays = "".join(f"{name}\nOPEN/CLOSE ../infer/{name}.txt\n" for name in ("k", "k33"))
    text = (model / "m.npf").read_text()
    (model / "m.npf").write_text(text[: text.index("\n  k") + 1] + arrays + "END griddata\n")
    names = (model / "m.nam").read_text()
    (model / "m.nam").write_text(names.replace("  IC6", "  OBS6 ../design/design.obs\n  IC6"))
    run_program("mf6", model)
    predicted = json.loads((folder / "infer/result.json").read_text())["predicted"]
    [observed] = table(model / "design_heads.csv")
    for row in table(folder / "design/design.csv"):
        assert float(observed[row["name"]]) == pytest.approx(
            predicted[int(row["name"][1])], abs=1e-5
        )


@pytest.mark.slow
def test_an_older_model_gives_the_predicted_heads_with_the_layers_written_back(tmp_path, cli):
    path, problem = write_older_model(tmp_path / "model", 0), tmp_path / "problem.toml"
    problem.write_text(
        '[model]\nkind = "modflow"\nsimulation = "model/old.nam"\ntimes = [1.0]\n'
        '[unknowns.k]\nstd = 0.3\nby = "layer"\n[sensors]\nevery = 3\nnoise = 0.01\n'
    )
    assert cli("simulate", problem, "--out", tmp_path / "data").status == 0
    done = cli("infer", problem, tmp_path / "data/observations.csv", "--out", tmp_path / "out")
    assert done.status == 0, done.err
    layers = "".join(
        f"OPEN/CLOSE ../out/{name}_{layer}.txt 1.0 (FREE) -1\n"
        for layer in (1, 2, 3)
        for name in ("k", "k33", "k", "k")[: 4 if layer < 3 else 3]
    )  # The first period is steady, so any array serves for the storage.
    path.with_suffix(".lpf").write_text(
        f"0 -1e30 0\n1 1 0\n0 0 0\n.5 .5 .5\n0 0 0\n0 0 0\n{layers}"
    )
    changed = oed.load(problem)
    heads = changed.model.observe(changed.sensors)(changed.prior.mean).readings
    predicted = json.loads((tmp_path / "out/result.json").read_text())["predicted"]
    assert heads == pytest.approx(predicted, abs=1e-5)


def test_init_writes_a_problem_whose_unknowns_are_the_defaults(original, tmp_path, cli):
    assert cli("init", original / "model", tmp_path).status == 0
    written = open_setup(tmp_path / "problem.toml")
    bare = open_setup(tmp_path / "problem.toml", ["unknowns={}"])
    assert list(written.prior.space.slices) == ["k", "kv", "recharge", "conductance"]
    assert written.prior.variance() == pytest.approx(bare.prior.variance())
    assert list(written.sensors.layer[6:11]) == [1, 2, 2, 2, 1]  # The top layer is dry there.


@pytest.mark.slow
def test_recharge_in_the_wrong_unit_is_warned_of(site):
    folder, write = site
    write()

    def warnings():
        setup = open_setup(folder / "problem.toml")
        setup.describe()
        return " ".join(setup.warnings)

    assert "no aquifer has that" not in warnings()
    shutil.rmtree(folder / "model")
    write_random_model(folder / "model", ["steady"], factors={"recharge": 365_000})
    assert "no aquifer has that" in warnings()


@pytest.mark.slow
def test_a_forecasts_stated_spread_is_that_of_modflows_own_runs_where_the_prior_is_narrow(site):
    """Runs at plus and minus each of the prior's axes give its variance with no sampling error."""
    folder, write = site
    write()
    stds = {"k": 0.02, "kv": 0.04, "recharge": 0.01, "conductance": 0.03, "pumping": 0.02}
    tables = {f"unknowns.{name}.std": std for name, std in stds.items()}
    tables |= {"design.forecast": {"flow_to": "riv"}, "sensors.noise": 0.002}
    problem = oed.load(folder / "problem.toml", tables)
    design = oed.optimize(problem, jobs=1)
    [forecast] = design.forecasts
    cells = problem.model.grid.numbers[problem.model.grid.cells_at(problem.sensors.points)]

    def outputs(name, change):
        path = write_random_model(folder / "run", ["dry", "steady"], factors={name: np.exp(change)})
        heads, loaded = solved_heads(path.parent)[-1, cells], read_modflow(path)
        return np.r_[-saved_budget(loaded.budget_file, loaded)[1]["riv"], heads]

    axes = np.array([outputs(name, std) - outputs(name, -std) for name, std in stds.items()]) / 2
    assert forecast.std_prior == pytest.approx(np.linalg.norm(axes[:, 0]), rel=0.05)
    read = axes[:, 1 + design.sites] / 0.002
    left = axes[:, 0] @ np.linalg.solve(np.eye(len(stds)) + read @ read.T, axes[:, 0])
    assert forecast.std_design == pytest.approx(np.sqrt(left), rel=0.05)
    assert forecast.std_design < 0.9 * forecast.std_prior


@pytest.mark.slow
def test_init_lets_the_errors_of_a_transient_models_readings_last(site, cli):
    folder, write = site
    write()
    with pytest.raises(oed.InputError, match=r"model\.times: The model is one steady state"):
        oed.load(folder / "problem.toml", {"model.times": [1.0]})
    assert cli("init", write_random_model(folder / "later"), folder / "study").status == 0
    assert oed.load(folder / "study/problem.toml").noise.correlation_time == 65.0


@pytest.mark.slow
def test_thin_cells_of_pleasant_lake_drain_and_fill_in_a_few_iterations(shared_data, tmp_path, cli):
    assert cli("init", shared_data / "modflow/pleasant", tmp_path).status == 0
    problem = oed.load(tmp_path / "problem.toml", {"model.times": [32.0]})
    for draw in problem.prior.sample(np.random.default_rng(0), 12).T:
        assert problem.model.run(draw, last=1).steps[-1].balance.solves < 40


def test_a_field_has_the_stated_roughness_nugget_and_direction(site):
    folder, write = site
    write()
    table = {"std": 0.5, "range": [600.0, 200.0], "angle": 30.0, "smoothness": 0.5, "nugget": 0.2}
    setup = open_setup(folder / "problem.toml", {"unknowns.k": table})
    grid, prior = setup.domain.grid, setup.prior
    covariance = prior.apply_covariance(np.eye(len(grid))[:, [100]])[:, 0]
    turned = (grid.centres[:, :2] - grid.centres[100, :2]) @ [1, 1j] * np.exp(-1j * np.radians(30))
    distance = np.hypot(turned.real / 600, turned.imag / 200)
    expected = (0.8 * np.exp(-2 * distance) + 0.2 * (distance == 0)) * (grid.layer == 3)
    assert covariance == pytest.approx(0.25 * expected, abs=2e-3)
    assert respell("Raise `prior.std`.", setup.full_key) == "Raise unknowns.k.std."


@pytest.mark.slow
def test_with_a_least_thickness_the_wells_of_freyberg_pump_in_every_draw(
    shared_data, tmp_path, cli
):
    assert cli("init", shared_data / "modflow/freyberg", tmp_path).status == 0
    kept, plain = (
        oed.load(tmp_path / "problem.toml", changes)
        for changes in ({}, {"model.least_thickness": 0})
    )
    draws = kept.prior.sample(np.random.default_rng(0), 12).T

    def pumped(problem):
        return np.array([problem.model.run(draw).water_balance()["wel-1"] for draw in draws])

    assert pumped(kept) == pytest.approx(-0.02205)
    assert (pumped(plain) > -0.022).any()
    assert kept.model.heads(draws[0] / 10) == pytest.approx(plain.model.heads(draws[0] / 10))

    # As the conductivity falls, a pumped cell's head falls to its bottom and on without a jump.
    [wells] = [one.steps[0].cells for one in kept.model.input.packages if one.kind == "wel"]
    lower = -1.0 * (np.arange(len(draws[0])) == wells[-1])
    heads = [kept.model.heads(step * lower)[wells[-1]] for step in np.linspace(0, 1.6, 81)]
    assert heads[-1] < kept.model.grid.bottom[wells[-1]]
    assert np.abs(np.diff(heads, 2)).max() < 0.1
