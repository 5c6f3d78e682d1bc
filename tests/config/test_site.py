"""A whole site from its own files, through the problem file alone."""

import csv
import json

import meshio
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import oed
from oed.config.problem_file import open_setup
from oed.files import read_field
from oed.models import Darcy, FixedHead, Leak, Well
from oed.priors import MaternPrior
from tests.support.gmsh import GMSH

EAST, NORTH = 437_000.0, 3_680_000.0
ORIGIN = np.array([EAST, NORTH])
FORMULA = '=HYPERLINK("<b>x</b>")'


def write_site(folder, origin=ORIGIN, metre=1.0, second=1.0):
    """Write a site of 1000 x 600 m, in units in which a metre and a second have these values."""

    def at(x, y):
        return [float(value) for value in origin + metre * np.array([x, y])]

    def table(name, header, rows):
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows([header.split(), *rows])

    folder.mkdir(exist_ok=True)
    speed = metre / second
    conductivity = 1e-5 * speed * np.exp(np.add.outer(np.arange(6) / 8, np.sin(np.arange(10))) / 2)
    conductivity[0, 8:] = -9999
    header = (
        f"ncols 10\nnrows 6\nxllcorner {origin[0]}\nyllcorner {origin[1]}\ncellsize {100 * metre}"
    )
    np.savetxt(folder / "k.asc", conductivity, header=header, comments="")
    spots = [(x, y) for x in (130, 330, 530, 720, 910) for y in (90, 270, 460)]
    rows = [
        [f"P{n}", *at(*spot), 1000 + 400 * (n % 4), metre * (0.02 + n / 1000)]
        for n, spot in enumerate(spots)
    ]
    table("places.csv", "name x y cost noise", rows)
    table("old.csv", "name x y", [[FORMULA, *at(250, 380)]])
    table("pumps.csv", "x y rate", [[*at(780, 180), -2e-4 * metre**2 * speed]])
    table("slug.csv", "x y K", [[*at(500, 300), 3e-5 * speed]])
    zone = {
        "type": "Polygon",
        "coordinates": [[at(650, 0), at(800, 0), at(800, 300), at(650, 300)]],
    }
    (folder / "farm.geojson").write_text(json.dumps(zone))
    (folder / "site.toml").write_text(f"""
        [domain]
        raster = "k.asc"
        refine = 1
        crs = "EPSG:32617"
        [model]
        kind = "darcy"
        unconfined = true
        bottom = 0.0
        recharge = {1e-9 * speed}
        wells = "pumps.csv"
        fixed_heads = [{{ side = "left", head = {20 * metre} }}]
        [[model.rivers]]
        line = {[at(600, -10), at(630, 610)]}
        stage = {[18 * metre, 18.5 * metre]}
        bottom = {16 * metre}
        conductance = {1e-6 * speed}
        [prior]
        kind = "matern"
        mean = "k.asc"
        std = 0.5
        range = {[600 * metre, 300 * metre]}
        angle = 30
        measured = {{ file = "slug.csv", noise = 0.2 }}
        [sensors]
        file = "places.csv"
        existing = "old.csv"
        noise = {0.02 * metre}
        forbidden = "farm.geojson"
        [design]
        budget = 3
        money = 4500
        spacing = {200 * metre}
        samples = 2
        method = "linearised"
    """)
    return folder / "site.toml"


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path)


def test_the_file_builds_the_model_that_python_would(site):
    setup = open_setup(site)
    river = Leak([18, 18.5], 1e-6, 16, line=ORIGIN + np.array([[600, -10], [630, 610]]))
    well = Well(ORIGIN + np.array([780, 180]), -2e-4)
    model = Darcy(setup.mesh, [FixedHead(20, "left")], [well], source=1e-9, bottom=0, leaks=[river])
    mean = setup.problem.prior.mean
    np.testing.assert_allclose(setup.problem.model.heads(mean), model.heads(mean), rtol=1e-12)
    assert setup.mesh.space.volume == pytest.approx(58e4)
    labels = {layer.label for layer in setup.layers()}
    assert labels == {"Forbidden", "Fixed head", "River", "Pumping", "Measured"}


def test_measured_conductivity_conditions_the_prior_as_kriging_does(site):
    setup = open_setup(site)
    points = setup.mesh.points
    plain = MaternPrior(
        setup.mesh, read_field(site.with_name("k.asc"), points), 0.5, [600, 300], 30
    )
    covariance = plain.apply_covariance(np.eye(len(points)))
    node = np.argmin(np.linalg.norm(points - ORIGIN - [500, 300], axis=1))
    gain = covariance[node] / (covariance[node, node] + 0.2**2)
    expected = plain.mean + gain * (np.log(3e-5) - plain.mean[node])
    np.testing.assert_allclose(setup.prior.mean, expected, atol=1e-7)
    np.testing.assert_allclose(
        setup.prior.apply_covariance(np.eye(len(points))),
        covariance - np.outer(gain, covariance[node]),
        atol=1e-8,
    )


def test_check_shows_orientation_scale_columns_and_the_water_balance(cli, site):
    facts = json.loads(cli("check", site, "--json").out)
    assert "first row north, scale linear" in facts["prior.mean"]
    assert "conductivity from 'K'" in facts["prior.measured"]
    assert (len(facts["candidates"]), facts["existing"][0]["name"]) == (13, FORMULA)
    assert facts["water_balance"]["recharge"] == pytest.approx(58e4 * 1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "greedy", "criterion": "information"},
        {
            "method": "linearised",
            "region": {"min": [EAST, NORTH], "max": [EAST + 400, NORTH + 600]},
        },
        pytest.param(
            {"method": "bilevel", "forecast": {"flow_to": "left"}}, marks=pytest.mark.slow
        ),
    ],
)
def test_each_method_and_every_baseline_keeps_every_constraint(site, settings):
    problem = oed.load(site, {f"design.{key}": value for key, value in settings.items()})
    design = oed.optimize(problem, truths=0, jobs=1)
    assert {score.kind for score in design.quick_comparison.designs} >= {"random", "space-filling"}
    for score in design.quick_comparison.designs:
        places = score.sensors.points - ORIGIN
        assert len(places) == 3
        assert score.sensors.cost.sum() <= 4500
        assert pdist([*places, (250, 380)]).min() >= 200 - 1e-6
        assert not ((places[:, 0] == 720) & (places[:, 1] < 300)).any()


@pytest.mark.parametrize("method", ["linearised", pytest.param("bilevel", marks=pytest.mark.slow)])
def test_map_coordinates_and_tiny_conductivities_give_the_rescaled_problem_s_design(
    tmp_path, method
):
    paths = write_site(tmp_path / "map"), write_site(tmp_path / "unit", np.zeros(2), 1e-3, 1e-8)
    real, unit = (oed.optimize(oed.load(path), method=method, jobs=1) for path in paths)
    assert real.sensors.names == unit.sensors.names
    assert real.value == pytest.approx(unit.value, rel=1e-4)


def test_design_writes_layers_and_keeps_a_name_as_text(cli, site, tmp_path):
    out = tmp_path / "out"
    assert cli("design", site, "--out", out, "--jobs", 1, "--quiet").status == 0
    result = json.loads((out / "result.json").read_text())
    layer = json.loads((out / "design.geojson").read_text())
    places = {f["properties"]["name"]: f["geometry"]["coordinates"] for f in layer["features"]}
    chosen = {sensor["name"]: [sensor["x"], sensor["y"]] for sensor in result["sensors"]}
    assert places == chosen | {FORMULA: [EAST + 250, NORTH + 380]}
    assert layer["crs"]["properties"]["name"] == "urn:ogc:def:crs:EPSG::32617"
    assert {entry["site"] for entry in result["answers"]["worth"]} == set(places)
    page = (out / "report.html").read_text()
    assert "Cost (at most 4,500)" in page
    assert "<b>x</b>" not in page
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    mesh = meshio.read(out / "design.vtu")
    gridded = read_field(out / "expected_std.asc", mesh.points[:, :2], logarithm=False)
    assert np.corrcoef(gridded, mesh.point_data["std"])[0, 1] > 0.9


def test_collected_data_become_the_prior_and_never_count_twice(cli, site):
    before = oed.load(site)
    rows = np.isin(before.sensors.names, [FORMULA, "P14"])
    rounded = before.sensors.take(rows).replace(points=before.sensors.points[rows] + 0.4)
    readings = oed.Readings(rounded, oed.simulate(before).values[rows])
    data = site.with_name("data.csv")
    oed.files.write_readings(data, readings)
    after = oed.load(site, {"sensors.collected": "data.csv"})
    posterior = oed.infer(before, readings).posterior
    np.testing.assert_allclose(after.prior.mean, posterior.mean)
    np.testing.assert_allclose(after.prior.variance(), posterior.variance())
    # P1, P2, P4 and P5 lie within the spacing of the old well, and P11 and P13 of P14.
    gone = {FORMULA, "P14", "P1", "P2", "P4", "P5", "P11", "P13"}
    assert set(after.sensors.names) == set(before.sensors.names) - gone
    design = oed.optimize(after, jobs=1)
    assert design.average_variance < posterior.trace() / posterior.space.volume
    again = cli(
        "infer", site, data, "--set", 'sensors.collected="data.csv"', "--out", site.parent / "o"
    )
    assert again.status == 2
    assert "count twice" in again.err


def test_scenarios_from_a_table_read_each_site_in_each_test(site):
    pumps = (
        f"x,y,rate,scenario\n{EAST + 300},{NORTH + 300},-1e-4,a\n{EAST + 800},{NORTH + 300},-1e-4,b"
    )
    site.with_name("pumps.csv").write_text(pumps)
    problem = oed.load(
        site, {"design.forecast": {"at": [EAST + 500, NORTH + 300], "scenario": "b"}}
    )
    design = oed.optimize(problem, truths=0, jobs=1)
    assert design.sensors.scenario == ("a", "b") * 3
    sensor = oed.Sensors([[EAST + 500, NORTH + 300]], 1.0, scenario=["b"])
    head = problem.model.observe(sensor)(problem.prior.mean).readings[0]
    assert design.forecasts[0].value == pytest.approx(head)
    assert design.forecasts[0].name == f"head at ({EAST + 500:.0f}, {NORTH + 300:.0f}) in b"


def test_a_mesh_with_numbered_sides_repeated_places_and_a_candidate_on_a_fixed_head(cli, tmp_path):
    (tmp_path / "site.msh").write_text(GMSH, encoding="utf-8")
    (tmp_path / "places.csv").write_text("name,x,y\nheld,0,0.5\nA,1.5,0.2\ntwin,1.5,0.2\nfar,9,9")
    text = """
        domain.mesh = "site.msh"  # Küste
        prior = { kind = "matern", std = 1.0, range = 2.0 }
        sensors = { file = "places.csv", noise = 0.01, outside = "drop" }
        design = { budget = 2, samples = 2, method = "greedy" }
        [model]
        kind = "darcy"
        fixed_heads = { side = "Küste", head = 1.0 }
        general_heads = { side = 8, head = 0.0, conductance = 1.0 }
    """
    (tmp_path / "site.toml").write_text(text, encoding="utf-16", newline="\r\n")
    checked = cli("check", tmp_path / "site.toml").err
    assert "'held', lie on a fixed head" in " ".join(checked.split())
    assert "line 5: sensor 'far'" in " ".join(checked.split())
    assert oed.optimize(oed.load(tmp_path / "site.toml"), jobs=1).sensors.names == ("A", "twin")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"design.money": 2500}, "3 cheapest sites cost"),
        ({"design.spacing": 450, "design.money": 1e4}, "design.spacing"),
        ({"sensors.forbidden": [[0, 0], [1, 0], [1, 1]]}, "longitude and latitude"),
        ({"sensors.forbidden": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "Self-intersection"),
        ({"sensors.forbidden": {"min": [0, 0], "max": [1e7, 1e7]}}, "covers every candidate"),
        ({"sensors.coordinate_scale": 2}, r"places.csv, line 2: sensor 'P0'.*outside"),
        ({"design.region": [[0, 0], [1, 0], [1, 1]]}, "lies wholly outside"),
        ({"design.forecast": {"flow_to": "rivre"}}, "Did you mean 'river'"),
        ({"design.criterion": "forecast"}, "design.forecast is missing"),
        ({"model.unconfined": False}, "model.bottom is for a water table"),
        ({"model.wells": {"file": "old.csv"}}, r"old.csv, line 1: there is no column 'rate'"),
        ({"model.rivers": {"stage": 1.0, "conductance": 1.0}}, "exactly one of"),
        (
            {"model.thickness": {"file": "k.asc", "scael": "ln"}},
            "mean 'model.thickness.scale'",
        ),
        ({"domain.size": [1.0, 1.0]}, "Give only one"),
    ],
)
def test_what_cannot_hold_is_explained(site, overrides, message):
    with pytest.raises(oed.InputError, match=message):
        open_setup(site, overrides).describe()


def test_an_island_without_a_fixed_head_is_refused(site):
    lines = site.with_name("k.asc").read_text().splitlines()
    rows = [" ".join([*row.split()[:8], "-9999", row.split()[9]]) for row in lines[5:]]
    site.with_name("k.asc").write_text("\n".join(lines[:5] + rows))
    with pytest.raises(oed.InputError, match="part of the domain has no fixed head"):
        oed.load(site)
