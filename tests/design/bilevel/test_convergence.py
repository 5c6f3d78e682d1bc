from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

import oed
from oed.design.bilevel import refinement
from oed.design.bilevel.sample_average import SampleAverageObjective
from tests.support.reference import square

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "change", [{"design.hessian": "full"}, {"design.forecast": {"flow_to": "bottom"}}], ids=str
)
def test_the_full_hessian_and_a_flow_forecast_become_stationary(change):
    coarse = {"domain.cells": [16, 16], "design.samples": 12, "design.truths": 0}
    problem = oed.load(str(files("oed.examples") / "square.toml"), coarse | change)
    design = oed.optimize(problem, jobs=1)
    assert design.stationarity <= problem.settings.tolerance < design.evaluations[0].stationarity


def test_many_sites_are_refined_on_a_shortlist_at_no_loss(monkeypatch):
    problem = square(cells=12, lattice=24, samples=8, budget=5)
    short = oed.optimize(problem, jobs=1)
    monkeypatch.setattr(refinement, "_MOST_SITES", 1000)
    whole = oed.optimize(problem, jobs=1)
    assert whole.shortlisted is None
    assert 48 < short.shortlisted < 200
    assert short.stationarity <= problem.settings.tolerance
    assert len(short.stages[-1].weights) == 576
    scores = oed.compare(problem, [short, whole], draws=24, random=0, jobs=1).designs
    assert scores[0].average_variance < 1.02 * scores[1].average_variance


def test_a_shortlist_keeps_the_existing_sites_and_the_spacing():
    problem = square(cells=8, lattice=18, samples=2, budget=5, spacing=0.2)
    sensors = problem.sensors.replace(existing=np.arange(324) == 170)
    design = oed.optimize(replace(problem, sensors=sensors), jobs=1)
    points = sensors.points[[170, *design.sites]]
    gaps = np.linalg.norm(points[:, None] - points, axis=2)[np.triu_indices(6, 1)]
    assert design.shortlisted < 200
    assert gaps.min() >= 0.2 - 1e-6


@pytest.mark.parametrize("began_among", [256, 1000])
def test_a_stopped_job_goes_on_among_the_sites_that_it_began_with(
    began_among, monkeypatch, tmp_path
):
    problem, evaluate = (
        square(cells=8, lattice=17, samples=2, budget=4),
        SampleAverageObjective.evaluate,
    )

    def stop_late(self, task, *arguments):
        if task.endswith("-2"):
            raise KeyboardInterrupt
        return evaluate(self, task, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(refinement, "_MOST_SITES", began_among)
        undisturbed = oed.optimize(problem, jobs=1)
        patch.setattr(SampleAverageObjective, "evaluate", stop_late)
        with pytest.raises(KeyboardInterrupt):
            oed.optimize(problem, jobs=1, journal=oed.Checkpoint(tmp_path))
    resumed = oed.optimize(problem, jobs=1, journal=oed.Checkpoint(tmp_path))
    assert resumed.shortlisted == undisturbed.shortlisted
    assert [e.psi for e in resumed.evaluations] == [e.psi for e in undisturbed.evaluations]
