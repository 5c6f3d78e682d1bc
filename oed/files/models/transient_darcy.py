"""`model.kind = "transient-darcy"`."""

from typing import Any, Literal

from oed.files.field_setup import FieldDocument
from oed.files.models.darcy import DarcySetup, DarcyTable
from oed.files.schema import Count, NonNegative, Positive
from oed.models.flow_conditions import FixedHead, Flux, Well
from oed.models.transient import TransientDarcy


class TransientDarcyTable(DarcyTable):
    """storage du/dt - div((floor + exp(m)) grad u) = f, with the wells starting at time 0."""

    backend: Literal["embedded"] = "embedded"
    times: list[Positive]
    storage: Positive
    initial: float | Literal["steady"] = 0.0
    floor: NonNegative = 0.0
    steps: Count = 4


class TransientDarcyDocument(FieldDocument):
    model: TransientDarcyTable


class TransientDarcySetup(DarcySetup):
    """A pumping test, or any diffusion whose coefficient is unknown."""

    document = TransientDarcyDocument  # type: ignore[assignment]
    tables: TransientDarcyDocument  # type: ignore[assignment]

    def build_model(self) -> Any:
        table = self.tables.model
        return TransientDarcy(
            self.mesh,
            [FixedHead(**dict(entry)) for entry in table.fixed_heads],
            [Well(**dict(entry)) for entry in table.wells],
            [Flux(**dict(entry)) for entry in table.fluxes],
            times=table.times,
            storage=table.storage,
            initial=table.initial,
            floor=table.floor,
            steps=table.steps,
        )

    def describe(self) -> dict[str, Any]:
        model: Any = self.model
        return super().describe() | {"times": len(model.times), "time_steps": len(model.levels) - 1}


SETUP = TransientDarcySetup
