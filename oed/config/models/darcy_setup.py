"""`model.kind = "darcy"`."""

from typing import Any

import numpy as np

from oed.config.design_table import ForecastTable
from oed.config.kinds import BACKENDS
from oed.config.models.aquifer_setup import AquiferSetup
from oed.config.models.aquifer_tables import (
    LEAK_KEYS,
    DarcyDocument,
)
from oed.core.model_protocol import ForwardMap
from oed.core.problem import Problem
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.fem.probes import probe_matrix
from oed.models.groundwater.conditions import fixed_values
from oed.models.groundwater.darcy import Darcy
from oed.models.groundwater.flow_forecasts import FlowForecast, HeadForecast

_AQUIFER_KEYS = ("thickness", "bottom", "recharge", *LEAK_KEYS, "scenarios")
# A forecast that changes by less than this share for each unit of ln K is fixed but for rounding.
_NO_SLOPE = 1e-9


class DarcySetup(AquiferSetup):
    """Steady groundwater flow."""

    document = DarcyDocument
    tables: DarcyDocument
    model: Darcy
    is_steady = True

    @property
    def field_name(self) -> str:  # type: ignore[override]
        return "log-conductivity" if self._is_site else "log-permeability"

    @property
    def _is_site(self) -> bool:
        domain, model = self.tables.domain, dict(self.tables.model)
        is_mapped = any((domain.raster, domain.outline, domain.crs))
        return is_mapped or any(model[key] not in (None, []) for key in _AQUIFER_KEYS)

    def build_problem(self) -> Problem:
        backend = self.tables.model.backend
        return super().build_problem() if backend == "embedded" else BACKENDS.load(backend)(self)

    def build_forecast(self, entries: list[ForecastTable]) -> ForwardMap:
        return self.model.forecast(*map(aquifer_forecast, entries))

    def describe(self) -> dict[str, Any]:
        table, facts = self.tables.model, super().describe()
        facts["backend"] = table.backend
        facts["aquifer"] = "unconfined" if table.unconfined else "confined"
        facts["conductivity"] = {end: np.exp(min(m, 700)) for end, m in facts["prior_mean"].items()}
        self._warn_of_held_sensors()
        return facts

    def check_model(self) -> None:
        if self.tables.model.backend != "embedded":
            return
        relief, problem = np.ptp(self.mean_flow.heads), self.problem
        if not self.model.scenarios and relief < problem.sensors.noise.min():
            self.warnings.append(
                f"At the prior mean the heads vary by {relief:.2g}, which is less than the noise, "
                "so readings will say little. Check what drives the flow, and the units."
            )
        if isinstance(problem.criterion, ForecastVariance):
            forecast = problem.criterion.forecast(problem.prior.mean)
            slopes = forecast.apply_adjoint(np.eye(len(forecast.readings)))
            if np.abs(slopes).sum() <= _NO_SLOPE * np.abs(forecast.readings).sum():
                self.warnings.append(
                    "design.forecast does not depend on the conductivity, so no design is better "
                    "than another. A fixed head is known already, as is the flow to a sole outlet."
                )

    def _warn_of_held_sensors(self) -> None:
        sensors = self.sensors
        free = ~fixed_values(self.mesh, self.model.fixed_heads)[0]
        held = np.flatnonzero(probe_matrix(self.mesh, sensors.points) @ free < 1e-9)
        if len(held):
            self.warnings.append(
                f"{len(held)} sensor(s), such as '{sensors.names[held[0]]}', lie on a fixed head. "
                "Their readings are known beforehand, and so are worth nothing."
            )


def aquifer_forecast(entry: ForecastTable) -> HeadForecast | FlowForecast:
    """Return an entry of `design.forecast` as the model takes it."""
    if entry.at is not None:
        return HeadForecast(entry.at, entry.scenario)
    outlet = None if entry.flow_to is None else str(entry.flow_to)
    return FlowForecast(outlet, entry.flow_across, entry.scenario)
