"""Which wells can bear a pumping test."""

from typing import cast

import numpy as np

from oed.core.errors import ComputationError, InputError
from oed.core.problem import Problem
from oed.core.pumping import REST, Pumpable, during
from oed.core.sensors import Sensors
from oed.design.campaign.well_problem import scenario_at


class Drawdowns:
    """The drawdown in each well under its own test, at the prior mean. Each is solved for once.

    Attributes:
        found: For each well so far its largest drawdown, or inf if it runs dry.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.settings.tests is not None
        self.problem, self.tests = problem, problem.settings.tests
        self.found: dict[str, float] = {}

    def bears(self, name: str) -> bool:
        """Return whether a well stays wet, and within the limit."""
        return self.of(name) < np.inf and self.of(name) <= (self.tests.drawdown or np.inf)

    def of(self, name: str) -> float:
        """Return the drawdown in one of the problem's wells."""
        if name not in self.found:
            sensors = self.problem.sensors
            self.found[name] = self._solve(sensors.take(np.array(sensors.group) == name))
        return self.found[name]

    def _solve(self, well: Sensors) -> float:
        problem = self.problem
        rest, pumped = during(well, REST), during(well, scenario_at(problem, well, well.group[0]))
        if not len(rest):
            return np.inf
        try:
            solved = problem.model.observe(Sensors.concatenate([rest, pumped]))(problem.prior.mean)
        except ComputationError:  # A water table that is pumped too hard has no solution.
            problem.model.observe(rest)(problem.prior.mean)
            return np.inf
        before, after = np.split(solved.readings, 2)
        is_dry = (after <= cast(Pumpable, problem.model).dry_heads(rest)).any()
        return np.inf if is_dry else float(np.abs(before - after).max())

    def refusal(self) -> InputError:
        """Return the error for too few wells that bear the test."""
        bearing = sum(map(self.bears, self.found))
        refused = {name: fall for name, fall in self.found.items() if not self.bears(name)}
        name = min(refused, key=refused.__getitem__)
        cause = f"would dry its well, as at '{name}'"
        if refused[name] < np.inf:
            cause = (
                f"would dry its well, or pass `tests.drawdown` ({self.tests.drawdown:g}): at "
                f"'{name}' the drawdown is {refused[name]:.3g}"
            )
        return InputError(
            f"Only {bearing} of the {len(self.found)} wells tried can be pumped at `tests.rate` "
            f"({self.tests.rate:g}), and `tests.count` is {self.tests.count}. At the others the "
            f"test {cause}. Lower the rate, or check its units."
        )

    def warnings(self) -> list[str]:
        """Return a warning of the wells that would run dry, if there are any."""
        dry = [name for name, fall in self.found.items() if fall == np.inf]
        return [
            f"A test would dry {len(dry)} of the {len(self.found)} wells tried, such as '{name}', "
            "so those were not considered for pumping. A lower `tests.rate` would admit them."
            for name in dry[:1]
        ]
