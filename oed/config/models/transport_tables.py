"""The tables of `model.kind = "transport"`."""

from typing import ClassVar, Literal

from pydantic import model_validator

from oed.config.file_keys import GridFile
from oed.config.mesh_tables import MeshDocument, MeshModelTable
from oed.config.models.aquifer_tables import DarcyTable
from oed.config.schema import Count, InputFile, NonNegative, PerAxis, Positive, TomlTable
from oed.core.errors import InputError


class FlowTable(DarcyTable):
    """A Darcy model whose permeability is known."""

    kind: Literal["darcy"] = "darcy"
    permeability: Positive | GridFile
    porosity: Positive

    @model_validator(mode="after")
    def _check_one_flow(self) -> "FlowTable":
        if self.scenarios or self.backend != "embedded":
            raise InputError("model.flow is one steady flow. Remove its scenarios or its backend.")
        if self.refine_wells:
            raise InputError("model.flow shares the transport's mesh. Remove refine_wells.")
        if self.error or self.error_draws or self.error_refine:
            raise InputError("model.flow has no error of its own. Move those keys to [model].")
        return self


class TransportTable(MeshModelTable):
    """du/dt + div(v u) - div(D grad u) + decay u = f."""

    unknown: Literal["source", "steady-source", "initial"] = "source"
    start: float = 0.0
    duration: Positive
    steps: Count
    velocity: PerAxis | None = None
    wind: InputFile | None = None
    flow: FlowTable | None = None
    diffusivity: NonNegative | list[NonNegative]
    decay: NonNegative = 0.0
    times: list[float] | None = None
    windows: list[list[float]] | None = None

    @model_validator(mode="after")
    def _check_velocity(self) -> "TransportTable":
        complaint = "needs a velocity, a wind table or a flow. Give exactly one."
        self._require_one(("velocity", "wind", "flow"), complaint)
        return self


class InferTable(TomlTable):
    """What `oed infer` does besides finding the source."""

    estimate: list[str] = []  # noqa: RUF012
    maps: list[float] = []  # noqa: RUF012
    forecast_times: list[float] = []  # noqa: RUF012
    forecast_file: InputFile | None = None


class TransportDocument(MeshDocument):
    model: TransportTable
    excursion: ClassVar[None] = None  # type: ignore[misc]
    infer: InferTable = InferTable()
