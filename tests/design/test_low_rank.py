from dataclasses import replace

import numpy as np
import pytest

from oed.core.criterion import AverageVariance
from oed.design import low_rank
from oed.design.low_rank import LinearizedSample, LowRankObjective
from oed.parallel.team import open_team


def test_every_sample_can_have_a_worker_and_their_number_changes_nothing(monkeypatch):
    monkeypatch.setattr(low_rank, "_WORK_PER_PART", 1)
    rng = np.random.default_rng(0)
    rows, weights = rng.standard_normal((40, 6, 4)), rng.uniform(size=6)
    samples = [LinearizedSample(own, np.eye(4), 4.0) for own in rows]
    objective = LowRankObjective.stack(samples, np.arange(6), AverageVariance())
    alone = objective.evaluate(weights, hessian=True)
    traces = [np.trace(np.linalg.inv(np.eye(4) + own.T * weights @ own)) for own in rows]
    assert alone[0] == pytest.approx(np.mean(traces))
    assert len(objective.map_parts(lambda part: part)) == len(rows)
    for jobs in (3, 12):
        with open_team(jobs) as team:
            shared = replace(objective, team=team).evaluate(weights, hessian=True)
        assert all(map(np.array_equal, shared, alone))
