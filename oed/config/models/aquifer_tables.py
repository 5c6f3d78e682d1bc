"""The tables of `model.kind = "darcy"` and `"transient-darcy"`."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, field_validator, model_validator

from oed.config.context import BuildContext
from oed.config.file_keys import Distributed, GridFile, distributed
from oed.config.mesh_tables import MeshDocument, MeshModelTable
from oed.config.models.aquifer_entries import (
    DrainTable,
    FixedHeadTable,
    FluxTable,
    GeneralHeadTable,
    RiverTable,
    ScenarioTable,
    WellTable,
    build_entries,
    build_wells,
)
from oed.config.schema import Count, NonNegative, OneOrMore, Positive, key_error
from oed.config.setup import Backend
from oed.config.unknowns_table import UnknownTable
from oed.core.errors import InputError
from oed.core.unknowns import Unknowns
from oed.models.groundwater.conditions import Scenario

if TYPE_CHECKING:
    from oed.models.groundwater.aquifer import MeshAquifer
    from oed.models.groundwater.darcy import Darcy
    from oed.models.groundwater.transient import TransientDarcy

LEAK_KEYS = ("rivers", "drains", "general_heads")


class AquiferTable(MeshModelTable):
    """An aquifer's boundaries and sources."""

    fixed_heads: OneOrMore[FixedHeadTable] = Field(default_factory=list)
    wells: OneOrMore[WellTable] = Field(default_factory=list)
    fluxes: list[FluxTable] = Field(default_factory=list)
    thickness: Positive | GridFile | None = None
    recharge: Distributed | None = None
    rivers: OneOrMore[RiverTable] = Field(default_factory=list)
    drains: OneOrMore[DrainTable] = Field(default_factory=list)
    general_heads: OneOrMore[GeneralHeadTable] = Field(default_factory=list)
    scenarios: list[ScenarioTable] = Field(default_factory=list)
    refine_wells: Positive | None = None

    def build(
        self, context: BuildContext, key: str = "model", unknowns: Unknowns | None = None
    ) -> "MeshAquifer":
        """Return the model of the table at a key."""
        raise NotImplementedError

    def arguments(self, context: BuildContext, key: str) -> dict[str, Any]:
        """Return the arguments that both models take."""
        if self.recharge is not None and context.dimension == 3:
            raise InputError(
                '`recharge` is for 1-D and 2-D. In 3-D, give `fluxes` = [{ side = "top", ... }].'
            )
        given = dict(self)
        fields = {
            argument: distributed(given[name], context, f"{key}.{name}")
            for argument, name in (("source", "recharge"), ("thickness", "thickness"))
            if given[name] is not None
        }
        wells = build_wells(self.wells, context, f"{key}.wells")
        scenarios = [Scenario(name, some) for name, some in wells.items() if name]
        scenarios += [
            e.build(context, f"{key}.scenarios[{n}]") for n, e in enumerate(self.scenarios)
        ]
        leaks = [build_entries(given[name], context, f"{key}.{name}") for name in LEAK_KEYS]
        return {
            "fixed_heads": build_entries(self.fixed_heads, context, f"{key}.fixed_heads"),
            "wells": wells[""],
            "fluxes": [entry.build() for entry in self.fluxes],
            "leaks": [leak for some in leaks for leak in some],
            "scenarios": scenarios,
            **fields,
        }


class AquiferDocument(MeshDocument):
    model: AquiferTable
    unknowns: dict[str, UnknownTable] | None = None

    @field_validator("unknowns")
    @classmethod
    def _refuse_conductivity(cls, tables: Any) -> Any:
        if "k" in tables:
            raise key_error("k", "is the conductivity, whose uncertainty [prior] gives. Remove it.")
        return tables


class DarcyTable(AquiferTable):
    """Steady flow, -div(b exp(m) grad u) = f."""

    backend: Backend = "embedded"
    unconfined: bool = False
    bottom: Distributed | None = None

    @model_validator(mode="after")
    def _check_together(self) -> "DarcyTable":
        if self.unconfined and self.bottom is None:
            raise key_error("bottom", "is missing. An unconfined aquifer needs its base's level.")
        if self.bottom is not None and not self.unconfined:
            raise key_error("bottom", "is for a water table. Set unconfined = true, or remove it.")
        return self

    def build(
        self, context: BuildContext, key: str = "model", unknowns: Unknowns | None = None
    ) -> "Darcy":
        from oed.models.groundwater.darcy import Darcy

        if unknowns is not None and self.backend != "embedded":
            raise InputError('[unknowns] needs `backend` = "embedded". Remove one of the two.')
        bottom = None if self.bottom is None else distributed(self.bottom, context, f"{key}.bottom")
        return Darcy(context.mesh, **self.arguments(context, key), bottom=bottom, unknowns=unknowns)


class DarcyDocument(AquiferDocument):
    model: DarcyTable


class TransientDarcyTable(AquiferTable):
    """storage du/dt - div((floor + b exp(m)) grad u) = f, with the wells starting at time 0."""

    times: list[Positive]
    storage: Positive | GridFile
    initial: float | Literal["steady"] | GridFile = Field(0.0, union_mode="left_to_right")
    floor: NonNegative = 0.0
    steps: Count = 4

    def build(
        self, context: BuildContext, key: str = "model", unknowns: Unknowns | None = None
    ) -> "TransientDarcy":
        from oed.models.groundwater.transient import TransientDarcy

        initial: Any = self.initial
        return TransientDarcy(
            context.mesh,
            **self.arguments(context, key),
            times=self.times,
            storage=distributed(self.storage, context, f"{key}.storage"),
            initial=distributed(initial, context, f"{key}.initial"),
            floor=self.floor,
            steps=self.steps,
            unknowns=unknowns,
        )


class TransientDarcyDocument(AquiferDocument):
    model: TransientDarcyTable
