"""Draws at which the model fails, and a network with nothing to add."""

import numpy as np
import pytest

import oed
from oed.inference.draws import draw_field
from oed.models import Darcy, FixedHead
from oed.priors import MaternPrior

MESH = oed.Mesh.box([1.0, 1.0], [5, 5])
DARCY = Darcy(MESH, [FixedHead(1.0, "left"), FixedHead(0.0, "right")])
PRIOR = MaternPrior(MESH, 0.0, 1.0, 0.5)
SENSORS = oed.Sensors.lattice([3, 3], [1.0, 1.0], 0.02)
DRAWS = [draw_field(PRIOR, 0, "training", index, paired=True).field for index in range(6)]


class FailingAt:
    def __init__(self, *draws, model=DARCY):
        self.draws, self.model = draws, model

    def observe(self, sensors):
        solve = self.model.observe(sensors)

        def solve_or_fail(field):
            if any(np.allclose(field, DRAWS[index]) for index in self.draws):
                raise oed.ComputationError("the solver gave up")
            return solve(field)

        return solve_or_fail


@pytest.mark.parametrize("settings", [{"method": "greedy"}, {}, {"freeze": "mean"}], ids=str)
def test_failed_training_draws_are_left_out_and_counted(settings, tmp_path):
    def design(model, samples, **more):
        problem = oed.Problem(model, PRIOR, SENSORS)
        return oed.optimize(problem, budget=2, samples=samples, jobs=1, **settings, **more)

    found, without = design(FailingAt(4, 5), 6, journal=oed.Checkpoint(tmp_path)), design(DARCY, 4)
    np.testing.assert_allclose(found.stages[-1].weights, without.stages[-1].weights, atol=1e-6)
    [warning] = [text for text in found.warnings if "failed" in text]
    assert "training: 2" in warning
    assert "the solver gave up" in warning
    assert design(FailingAt(4, 5), 6, journal=oed.Checkpoint(tmp_path)).warnings == found.warnings


def test_a_linearized_model_counts_its_failed_draws():
    problem = oed.Problem(FailingAt(4, 5), PRIOR, SENSORS, oed.DesignSettings(samples=6))
    [warning] = oed.select(oed.LinearizedProblem.from_model(problem, jobs=1), 2).warnings
    assert "training: 2" in warning


class FailingInOneTest(FailingAt):
    """Only the search for the tests tries S1, by the fixed head, where pumping is of no use."""

    def with_tests(self, pumped):
        return FailingInOneTest(*self.draws, model=DARCY.with_tests(pumped))

    def dry_heads(self, sensors):
        return self.model.dry_heads(sensors)

    @property
    def schedule(self):
        return self.model.schedule

    def observe(self, sensors):
        fails = "pump S1" in (sensors.scenario or ())
        return super().observe(sensors) if fails else self.model.observe(sensors)


@pytest.mark.slow
def test_a_draw_that_fails_only_while_the_tests_are_chosen_is_counted_once():
    wells = oed.Sensors([[0.01, 0.5], [0.4, 0.3], [0.5, 0.7], [0.7, 0.5]], 0.02)
    keys = {"budget": 2, "samples": 4, "method": "greedy", "tests": {"rate": -0.5}, "jobs": 1}
    found = oed.optimize(oed.Problem(FailingInOneTest(1), PRIOR, wells), **keys)
    assert found.campaign.pumped != ("S1",)
    [warning] = [text for text in found.warnings if "failed" in text]
    assert "(tests and visits: 1)" in warning
    assert found.failed_draws == 1


def test_a_model_that_fails_on_most_draws_gives_no_design():
    with pytest.raises(oed.ComputationError, match=r"gave up.* 4 of 6 draws"):
        oed.optimize(
            oed.Problem(FailingAt(0, 1, 2, 3), PRIOR, SENSORS), budget=2, samples=6, jobs=1
        )


def test_a_budget_of_zero_retires_one_of_two_twins_first_and_the_other_later():
    points = [[0.5, 0.5], [0.5, 0.501], [0.02, 0.5], [0.8, 0.2]]
    wells = oed.Sensors(points, 0.002, ["twin", "other twin", "by the river", "far"], existing=True)
    design = oed.optimize(oed.Problem(DARCY, PRIOR, wells), budget=0, samples=4, jobs=1)
    order, curve = design.answers.retirement_order, design.answers.retirement_curve
    assert not len(design.sensors)
    assert "twin" in order[0]
    assert "twin" not in order[1]
    assert curve[-1] == pytest.approx(design.prior_average_variance)
    with pytest.raises(oed.InputError, match="ranks the existing sensors, and there are none"):
        oed.optimize(oed.Problem(DARCY, PRIOR, SENSORS), budget=0)
