"""Pumping tests at a problem's own wells, each of which is a scenario of its model."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from oed.core.arrays import Mask, Vector
from oed.core.errors import InputError, suggest
from oed.core.sensors import HEAD, Sensors
from oed.core.settings import PumpingTests

REST = "rest"
"""The scenario in which no test is running."""

_PUMP = "pump "
_AT = " at "


@dataclass(frozen=True, eq=False)
class PumpedWells:
    """Names the test at each of some `wells`: "pump MW-3". Elsewhere it is "pump P1 at 410 75"."""

    wells: Sensors
    tests: PumpingTests

    def scenario(self, name: str, point: Vector) -> str:
        """Return the name of the test at a well, which need not be one of `wells`."""
        known = self._listed(name)
        slack = 1e-6 * np.ptp(self.wells.points, axis=0).max()
        if known is not None and np.abs(known - point).max() <= slack:
            return f"{_PUMP}{name}"
        return f"{_PUMP}{name}{_AT}{' '.join(map(repr, point.tolist()))}"

    def position(self, scenario: str) -> Vector:
        """Return where the well of a test is."""
        name = scenario.removeprefix(_PUMP)
        if (known := self._listed(name)) is not None:
            return known
        try:
            return np.array(name.rpartition(_AT)[2].split(), float).reshape(
                self.wells.points[0].shape
            )
        except ValueError:
            raise InputError(
                f"The scenario '{scenario}' pumps no known well. "
                f"{suggest(name, self.wells.site_names[:200])} For a well that is not a candidate, "
                f"add its coordinates: '{_PUMP}{name}{_AT}X Y'."
            ) from None

    def _listed(self, name: str) -> Vector | None:
        wells = self.wells
        return wells.points[wells.group.index(name)] if name in wells.site_names else None


@runtime_checkable
class Pumpable(Protocol):
    """A model in which `design.tests` can be run."""

    def with_tests(self, pumped: PumpedWells) -> Any:
        """Return the same model, which also knows `REST` and the scenario of every test."""

    def dry_heads(self, sensors: Sensors) -> Vector:
        """Return the head at which a well at each sensor runs dry, or -inf if it cannot."""


def is_test(scenario: str | None) -> bool:
    """Return whether a scenario's name is that of a test."""
    return scenario is not None and scenario.startswith(_PUMP)


def in_tests(sensors: Sensors) -> Mask:
    """Return which readings are taken during a test."""
    return np.array([is_test(name) for name in sensors.scenario or [None] * len(sensors)], bool)


def during(sensors: Sensors, scenario: str) -> Sensors:
    """Return each distinct reading of a head, taken again in another scenario."""
    sensors = sensors.take(sensors.measured == HEAD)
    times = np.zeros((len(sensors), 0)) if sensors.window is None else sensors.window
    keys = np.column_stack([sensors.site, sensors.points, sensors.layer, sensors.screen, times])
    first = np.sort(np.unique(keys, axis=0, return_index=True)[1])
    return sensors.take(first).replace(scenario=[scenario] * len(first))
