import numpy as np
import pytest

from oed.core.pumping import PumpedWells
from oed.core.sensors import Sensors
from oed.core.settings import PumpingTests
from oed.core.unknowns import UnknownBlock
from oed.files.modflow.any_version import read_modflow
from oed.files.modflow.saved_output import saved_budget
from oed.models.derivative_check import check_derivatives
from oed.models.groundwater.modflow.cell_space import CellSpace
from oed.models.groundwater.modflow.model import CellForecast, Modflow, PackageForecast
from oed.priors.joint import IndependentPrior, joint_prior, scalar_unknown
from tests.support.modflow import solved_heads, write_random_model

SCALARS = ("kv", "recharge", "conductance", "storage", "pumping")
RICH = "newton streams lake movers barriers soft-drains reduce"


def uncertain(folder, features, names, std=0.1):
    described = read_modflow(write_random_model(folder, features.split())).model
    field = UnknownBlock("k", IndependentPrior(CellSpace.over(described.grid), std))
    prior = joint_prior(field, *(scalar_unknown(name, std) for name in names))
    return Modflow(described, prior.space, times=[41.0, 66.0]), prior


@pytest.mark.parametrize(
    "features",
    [
        "steady dry streams barriers perched variablecv logarithmic",
        pytest.param("steady disv xt3d anisotropy newton", marks=pytest.mark.slow),
        pytest.param(f"{RICH} maw", marks=pytest.mark.slow),
    ],
)
def test_every_derivative_of_heads_and_flows_matches_finite_differences(tmp_path, features):
    names = [*SCALARS, "heads", "evapotranspiration"]
    names = [name for name in names if name != "storage" or "steady" not in features]
    model, prior = uncertain(tmp_path, features, names, 0.03)
    point = model.grid.centres[60]

    class Forecasts:
        def observe(self, sensors):
            flows = [PackageForecast(name, model.input.times.ends[-1] / 2) for name in model.kinds]
            return model.forecast(*flows, CellForecast(point, since=0.0))

    sensors = Sensors(model.grid.centres[[3, 50, 100]], 0.1, screen=[0, 20.0, 0])
    for subject in (model, Forecasts()):
        check = check_derivatives(subject, prior, model.schedule.expand(sensors))
        assert check.passed, str(check)


@pytest.mark.slow
def test_sensitivities_are_the_differences_of_modflows_own_runs(tmp_path):
    model, prior = uncertain(tmp_path / "base", RICH, SCALARS)
    grid, step = model.grid, 1e-4
    cells = [9, 50, 100]
    heads = [CellForecast(grid.centres[cell]) for cell in cells]
    at = model.forecast(*heads, PackageForecast("sfr"), PackageForecast("riv"))(prior.mean)
    gradients = at.apply_adjoint(np.eye(5))
    pattern = np.random.default_rng(0).standard_normal(len(grid))
    for name, rows in prior.space.slices.items():
        direction, outputs = pattern if name == "k" else np.ones(1), []
        for sign in (1, -1):
            change = sign * step * (grid.expanded(pattern, 0.0) if name == "k" else 1.0)
            folder = tmp_path / f"{name}{sign}"
            loaded = read_modflow(
                write_random_model(folder, RICH.split(), factors={name: np.exp(change)})
            )
            solved, budget = solved_heads(folder)[-1], saved_budget(folder / "m.cbc", loaded)[1]
            outputs.append([*solved[grid.numbers[cells]], -budget["sfr"], -budget["riv"]])
        expected = np.subtract(*outputs) / (2 * step)
        assert direction @ gradients[rows] == pytest.approx(expected, rel=2e-3, abs=2e-4), name


def test_tests_flows_and_samples_read_as_the_changed_model_would(tmp_path):
    model, prior = uncertain(tmp_path / "rest", "steady confined", ())
    cell = model.grid.cell_of[np.ravel_multi_index((2, 2, 3), model.grid.shape)]
    wells = Sensors(model.grid.centres[[cell, 60, 60]], 0.1, ["P", "gauge", "core"])
    pumped = model.with_tests(PumpedWells(wells, PumpingTests(count=1, rate=-150.0)))
    kinds = ["head", "flow to riv", "log-conductivity"]
    readings = pumped.observe(wells.replace(scenario=["pump P"] * 3, measures=kinds))(
        prior.mean
    ).readings
    path = write_random_model(tmp_path / "doubled", ["steady", "confined"], factors={"pumping": 2})
    run = Modflow(read_modflow(path).model).run()
    expected = [run.heads()[cell], -run.water_balance()["riv"], np.log(model.input.flow.k[60])]
    assert readings == pytest.approx(expected)
