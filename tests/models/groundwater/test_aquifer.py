import numpy as np
import pytest

from oed.core.errors import InputError
from oed.core.sensors import Sensors
from oed.fem.mesh import Mesh
from oed.models.derivative_check import check_derivatives
from oed.models.groundwater.conditions import FixedHead, Flux, Scenario, Well
from oed.models.groundwater.darcy import Darcy
from oed.models.groundwater.flow_forecasts import FlowForecast, HeadForecast
from oed.models.groundwater.leaks import Leak
from oed.priors.matern import MaternPrior

MESH = Mesh.box([1000.0, 600.0], [10, 6])
X, Y = MESH.points.T
PRIOR = MaternPrior(MESH, np.log(1e-4), 0.5, 400.0)
SENSORS = Sensors.lattice([3, 2], [1000.0, 600.0], 0.1)
SIDES = [FixedHead(20.0, "left"), FixedHead(14.0, "right")]
COURSE = [[420.0, -50.0], [560.0, 300.0], [480.0, 650.0]]
TESTS = [Scenario("a", [Well([250, 250], -2e-3)]), Scenario("b", [Well([750, 350], -3e-3)])]

# The river's bottom, the drain and the aquifer's top all lie near the heads, where they bend.
AQUIFERS = {
    "thickness": {"thickness": 10 + X / 100},
    "recharge": {"source": 1e-9 * (1 + Y / 600), "thickness": 10.0},
    "general head": {"leaks": [Leak(19.0, 1e-6, side="top")], "thickness": 10.0},
    "river": {"leaks": [Leak(18.5, 1e-6, [16.5, 17.5, 18], line=COURSE)], "thickness": 10.0},
    "drain": {"leaks": [Leak(17.0, 1e-5, 17.0, line=COURSE)], "thickness": 10.0},
    "unconfined": {"bottom": 5 * np.sin(X / 200) + Y / 200, "source": 2e-9},
    "convertible": {"bottom": Y / 200, "thickness": 16.0},
    "scenarios": {"scenarios": TESTS, "thickness": 10.0},
    "all": {
        "bottom": Y / 200,
        "thickness": 16.0,
        "source": 2e-9,
        "leaks": [Leak(18.5, 1e-6, 17.0, line=COURSE)],
        "scenarios": TESTS,
    },
}


class Forecasting:
    def __init__(self, forward):
        self.observe = lambda sensors: forward


def strip(cells=200):
    mesh = Mesh.box([1000.0], [cells])
    return mesh, mesh.points[:, 0], np.full(cells + 1, np.log(1e-4))


@pytest.mark.parametrize("kind", AQUIFERS)
def test_derivatives_of_readings_match_finite_differences(kind):
    check = check_derivatives(Darcy(MESH, SIDES, **AQUIFERS[kind]), PRIOR, SENSORS)
    assert "third_derivative" in check.errors
    assert check.passed, str(check)


@pytest.mark.parametrize("kind", ["general head", "all"])
@pytest.mark.parametrize(
    "forecasts",
    [
        [HeadForecast([330, 270])],
        [FlowForecast(to="river")],
        [FlowForecast(to="right")],
        [FlowForecast(across=[[700, 100], [650, 500]])],
        [FlowForecast(to="left"), FlowForecast(to="river")],
    ],
)
def test_derivatives_of_forecasts_match_finite_differences(kind, forecasts):
    forward = Darcy(MESH, SIDES, **AQUIFERS[kind]).forecast(*forecasts)
    check = check_derivatives(Forecasting(forward), PRIOR, SENSORS)
    assert check.passed, str(check)


def test_unconfined_heads_and_outflow_follow_dupuit():
    mesh, x, field = strip()
    model = Darcy(mesh, SIDES, source=1e-8, bottom=2.0)
    exact = 2 + np.sqrt(18**2 + (12**2 - 18**2) * x / 1000 + 1e-4 * x * (1000 - x))
    np.testing.assert_allclose(model.heads(field), exact, rtol=1e-9)
    outflow = model.forecast(FlowForecast(to="right"))(field).readings
    np.testing.assert_allclose(outflow, 1e-4 * (18**2 - 12**2) / 2000 + 1e-8 * 500, rtol=1e-8)


def test_an_aquifer_filled_to_its_top_is_confined():
    full = Darcy(MESH, SIDES, source=1e-9, bottom=0.0, thickness=5.0)
    confined = Darcy(MESH, SIDES, source=1e-9, thickness=5.0)
    np.testing.assert_allclose(full.heads(PRIOR.mean), confined.heads(PRIOR.mean), rtol=1e-10)


def test_a_river_bed_and_the_aquifer_resist_in_series():
    mesh, _, field = strip()
    river = Leak(10.0, 3e-6, 8.0, at=[1000.0])
    model = Darcy(mesh, SIDES[:1], thickness=10.0, leaks=[river])
    flow = model.forecast(FlowForecast(to="river"))(field).readings
    np.testing.assert_allclose(flow, (20 - 10) / (1000 / 1e-3 + 1 / 3e-6), rtol=1e-9)


def test_a_perched_river_leaks_at_a_fixed_rate_and_a_dry_drain_takes_nothing():
    line = [[300.0, -100.0], [300.0, 500.0]]
    leaks = [Leak(41.0, 1e-7, 40.0, line=line), Leak(30.0, 1.0, 30.0, at=[700, 300], name="drain")]
    balance = Darcy(MESH, SIDES, thickness=10.0, leaks=leaks).water_balance(PRIOR.mean)
    assert balance["river"] == pytest.approx(1e-7 * 500 * (41 - 40), rel=0.02)
    assert balance["drain"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("kind", AQUIFERS)
def test_the_water_balance_closes(kind):
    model = Darcy(MESH, SIDES, [Well([0, 300], -1e-3)], [Flux("top", 1e-7)], **AQUIFERS[kind])
    field = PRIOR.sample(np.random.default_rng(1))[:, 0]
    balance = model.water_balance(field, "b" if model.scenarios else None)
    assert balance["wells"] == pytest.approx(-4e-3 if model.scenarios else -1e-3)
    assert abs(sum(balance.values())) < 1e-10 * sum(map(abs, balance.values()))


@pytest.mark.parametrize("x", [500.0, 537.0])
def test_flow_across_a_line_follows_darcys_law_and_the_line_s_direction(x):
    model = Darcy(MESH, SIDES, thickness=10.0)
    north = [[x, 0.0], [x + 100, 300.0], [x, 600.0]]
    flows = model.forecast(FlowForecast(across=north), FlowForecast(across=north[::-1]))
    exact = 1e-4 * 10 * 600 * 6 / 1000
    np.testing.assert_allclose(flows(PRIOR.mean).readings, [exact, -exact], rtol=1e-9)


def test_each_scenario_reads_as_a_model_with_its_wells_would():
    own = [Well([500, 100], 1e-3)]
    model = Darcy(MESH, SIDES, own, bottom=0.0, scenarios=TESTS)
    readings = model.observe(model.schedule.expand(SENSORS))(PRIOR.mean).readings.reshape(-1, 2)
    for column, test in enumerate(TESTS):
        alone = Darcy(MESH, SIDES, [*own, *test.wells], bottom=0.0).observe(SENSORS)
        np.testing.assert_allclose(readings[:, column], alone(PRIOR.mean).readings)


@pytest.mark.parametrize("rate", [-0.01, -0.03, -0.3])
def test_a_well_that_dries_its_surroundings_still_has_balanced_heads(rate):
    model = Darcy(MESH, SIDES, [Well([500, 300], rate)], bottom=Y / 100)
    for field in PRIOR.sample(np.random.default_rng(0), 5).T:
        assert sum(model.water_balance(field).values()) == pytest.approx(0, abs=1e-9)


def test_a_part_without_a_fixed_head_is_named():
    mesh = Mesh([[0.0], [1.0], [5.0], [6.0], [7.0]], [[0, 1], [2, 3], [3, 4]])
    held = [FixedHead(1.0, at=[0.0], radius=0.1)]
    with pytest.raises(InputError, match=r"no fixed head.*3 nodes, around \(6\)"):
        Darcy(mesh, held)
    heads = Darcy(mesh, held, leaks=[Leak(4.0, 1.0, at=[7.0])]).heads(np.zeros(5))
    np.testing.assert_allclose(heads, [1, 1, 4, 4, 4])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Darcy(MESH, SIDES, thickness=X), "`thickness` is 0 at"),
        (lambda: Darcy(MESH, SIDES, bottom=100.0), "dry"),
        (lambda: Darcy(MESH, leaks=[Leak(1.0, 1.0, 2.0, side="top")]), "bottom above its stage"),
        (lambda: Darcy(MESH, leaks=[Leak(1.0, 1.0, line=[[-9, 0], [-9, 9]])]), "wholly outside"),
        (lambda: Darcy(MESH, SIDES).forecast(FlowForecast(to="rigth")), "Did you mean 'right'"),
        (lambda: Darcy(MESH, SIDES).forecast(FlowForecast(across=[[0, 0], [0, 600]])), "inside"),
        (lambda: Darcy(MESH, SIDES).observe(SENSORS.replace(scenario="a")), "scenario 'a'"),
    ],
)
def test_an_impossible_aquifer_is_explained(build, message):
    with pytest.raises(InputError, match=message):
        build()
