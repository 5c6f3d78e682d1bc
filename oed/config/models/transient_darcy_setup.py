"""`model.kind = "transient-darcy"`."""

from typing import Any

from oed.config.models.aquifer_setup import AquiferSetup
from oed.config.models.aquifer_tables import TransientDarcyDocument
from oed.config.models.well_checks import closed_cone
from oed.models.groundwater.transient import TransientDarcy


class TransientDarcySetup(AquiferSetup):
    """A pumping test, or any diffusion whose coefficient is unknown."""

    document = TransientDarcyDocument
    tables: TransientDarcyDocument
    model: TransientDarcy
    field_name = "log-conductivity"

    def check_model(self) -> None:
        super().check_model()
        if not isinstance(self.tables.model.initial, str):
            start = self.fields.get("model.initial", self.tables.model.initial)
            self.warnings += closed_cone(self.model, self.sensors, self.mean_flow.heads - start)

    def describe(self) -> dict[str, Any]:
        timing = {"times": len(self.model.times), "time_steps": len(self.model.levels) - 1}
        return super().describe() | timing
