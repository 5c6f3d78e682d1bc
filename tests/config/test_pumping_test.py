import numpy as np
import pytest
from scipy.special import exp1

import oed
from oed.config.problem_file import open_setup
from oed.core.unknowns import scalar_estimates

PROBLEM = """
[domain]
origin = [-6000.0, -6000.0]
size = [12000.0, 12000.0]
cells = [12, 12]
[model]
kind = "transient-darcy"
storage = 1.8e-4
times = [0.01, 0.1, 0.59]
wells = [{ at = [0.0, 0.0], rate = -788.0 }]
[prior]
kind = "matern"
mean = 6.1
std = 1.0
range = 1e6
[sensors]
file = "wells.csv"
noise = 0.05
"""
REFINED = "model.refine_wells=8.0"


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "wells.csv").write_text("name,x,y\nP30,30,0\nP90,90,0\n")
    (tmp_path / "problem.toml").write_text(PROBLEM)
    return tmp_path / "problem.toml"


def warnings_of(path, *overrides):
    setup = open_setup(path, overrides)
    setup.check_model()
    return " ".join(setup.warnings)


def test_a_coarse_mesh_and_a_small_box_each_get_a_warning(problem):
    assert "within a cell of a pumping well" in warnings_of(problem)
    small = ["domain.size=[600.0, 600.0]", "domain.origin=-300.0", REFINED]
    assert warnings_of(problem, *small).startswith("The cone of drawdown fills the domain")
    assert not warnings_of(problem, REFINED)


def test_refinement_around_the_well_gives_the_heads_of_theis(problem):
    refined = oed.load(problem, [REFINED])
    heads = oed.simulate(refined, field=refined.prior.mean, noise_free=True).values
    radius, time, transmissivity = (
        refined.sensors.points[:, 0],
        refined.sensors.window[:, 0],
        np.exp(6.1),
    )
    theis = (
        788 / (4 * np.pi * transmissivity) * exp1(radius**2 * 1.8e-4 / (4 * transmissivity * time))
    )
    assert -heads == pytest.approx(theis, rel=0.02)


@pytest.mark.slow
def test_oude_korendijk_gives_the_transmissivity_and_storativity_of_theis(problem, shared_data):
    folder, rows = problem.parent, ["name,time,value"]
    for radius in (30, 90):
        readings = np.loadtxt(shared_data / "pumping-test" / f"piezometer_h{radius}.txt")
        rows += [f"P{radius},{minutes / 1440},{head}" for minutes, head in readings]
    (folder / "data.csv").write_text("\n".join(rows))
    guesses = ["model.times=[6.9e-5, 0.59]", "model.storage=1e-4", "prior.mean=5.3"]
    setup = open_setup(problem, [REFINED, *guesses, "unknowns.storage.std=2.0"])
    posterior = oed.infer(setup.problem, setup.read_readings(folder / "data.csv")).posterior
    well = np.argmin(np.abs(setup.space.points).sum(axis=1))
    miss = abs(posterior.mean[well] - np.log(462.6))
    assert miss < min(0.03, 2 * np.sqrt(posterior.variance()[well]))
    [storage] = scalar_estimates(posterior.space, posterior.mean, posterior.variance())
    assert abs(np.log(storage["value"] / 1.78e-4)) < 2 * storage["std"] < 0.4
