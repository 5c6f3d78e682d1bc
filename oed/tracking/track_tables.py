"""The tables of a problem file whose model is `periodic-transport`."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field, model_validator

from oed.config.schema import Count, InputFile, NonNegative, Positive, TomlTable
from oed.config.setup import Document, ModelTable
from oed.core.errors import InputError
from oed.tracking.filters.recursive import StepSizes
from oed.tracking.model.parameters import ALL_NAMES, LOCAL_NAMES, NAMES, Parameters
from oed.tracking.model.sensor_network import MAX_SENSORS
from oed.tracking.regions import Region

Pair: TypeAlias = Annotated[list[float], Field(min_length=2, max_length=2)]
Fraction: TypeAlias = Annotated[float, Field(ge=0, le=1)]
TimeUnit: TypeAlias = Literal["seconds", "minutes", "hours", "days"]


class PeriodicBoxTable(TomlTable):
    """The periodic rectangle."""

    size: Pair
    origin: Pair = Field(default_factory=lambda: [0.0, 0.0])


class LocalKeys(TomlTable):
    """The parameters of what the waves leave out."""

    level: Positive | None = None
    local: Positive | None = None
    site: Positive | None = None
    local_range: Positive | None = None
    subgrid: Positive | None = None
    subgrid_time: Positive | None = None


class PeriodicTable(LocalKeys, ModelTable):
    """The basis, and the first guess of the parameters."""

    modes: Count = 120
    background: float = 0.0
    background_std: Positive | None = None
    damping: Positive
    drift: Pair = Field(default_factory=lambda: [0.0, 0.0])
    diffusion: Positive
    anisotropy: Positive = 1.0
    angle: float = 0.0
    forcing: Positive
    range: Positive


class NetworkTable(TomlTable):
    """Where the sensors start: at points, on a lattice, or at the rows of a table."""

    points: list[Pair] | None = None
    lattice: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None
    file: InputFile | None = None
    noise: Positive
    radius: NonNegative | list[NonNegative] = 0.0
    speed: NonNegative | list[NonNegative] = 0.0
    within: Annotated[list[Pair], Field(min_length=2, max_length=2)] | None = None

    @model_validator(mode="after")
    def _check_source(self) -> "NetworkTable":
        complaint = "needs points, a lattice or a file. Give exactly one."
        self._require_one(("points", "lattice", "file"), complaint)
        if math.prod(self.lattice or ()) > MAX_SENSORS:
            raise InputError(f"sensors.lattice gives more than the limit of {MAX_SENSORS} sensors.")
        return self


class RegionTable(TomlTable):
    """A disc or a rectangle of interest."""

    at: Pair
    radius: NonNegative | None = None
    size: Pair | None = None
    weight: Positive = 1.0

    def build(self) -> Region:
        """Return the region."""
        return Region(self.at, self.radius, self.size, self.weight)


class StepSizesTable(TomlTable):
    """Changes to a sequence of step sizes."""

    rate: Fraction | None = None
    decay: Fraction | None = None
    delay: Positive | None = None

    def build(self, default: StepSizes) -> StepSizes:
        """Return the step sizes."""
        return replace(default, **self.model_dump(exclude_none=True))


class TrackTable(TomlTable):
    """How to filter, learn and move."""

    step: Positive
    continuous: bool = False
    regions: Annotated[list[RegionTable], Field(max_length=1000)] = Field(default_factory=list)
    learn: list[str] = Field(default_factory=lambda: list(NAMES))
    bounds: dict[str, Pair] = Field(default_factory=dict)
    learning: StepSizesTable = StepSizesTable()
    moving: StepSizesTable = StepSizesTable()
    gate: Positive = 50.0


class ReadingsTable(TomlTable):
    """What the stream of readings does not say about itself."""

    columns: dict[str, str] = Field(default_factory=dict)
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    time_unit: TimeUnit | None = None
    day_first: bool | None = None
    nodata: float | None = None


class TruthTable(LocalKeys):
    """The true parameters that differ from those before."""

    damping: Positive | None = None
    drift: Pair | None = None
    diffusion: Positive | None = None
    anisotropy: Positive | None = None
    angle: float | None = None
    forcing: Positive | None = None
    range: Positive | None = None
    noise: Positive | None = None

    def build(self, before: Parameters) -> Parameters:
        """Return the parameters."""
        return replace(before, **parameter_values(self))


class ChangeTable(TruthTable):
    """A change of the true parameters after some time."""

    time: Positive


class SimulationTable(TruthTable):
    """The truth, for a run without readings."""

    changes: list[ChangeTable] = Field(default_factory=list)


class PeriodicDocument(Document):
    """The whole file."""

    domain: PeriodicBoxTable
    model: PeriodicTable
    sensors: NetworkTable
    track: TrackTable
    readings: ReadingsTable = ReadingsTable()
    simulation: SimulationTable = SimulationTable()

    @model_validator(mode="before")
    @classmethod
    def _learn_all_by_default(cls, given: Any) -> Any:
        """Write out what is learned, if `[model]` brings more than the usual nine parameters."""
        model, track = given.get("model"), given.get("track")
        if not (isinstance(model, dict) and isinstance(track, dict)):
            return given
        more = ["level"] * bool(model.keys() & {"level", "background_std"})
        more += [*LOCAL_NAMES] * ("local" in model)
        return given | {"track": {"learn": [*NAMES, *more]} | track}


def parameter_values(table: TomlTable) -> dict[str, float]:
    """Return those keys of a table that are parameters, as keywords for `Parameters`."""
    values = table.model_dump(include={*ALL_NAMES, "drift"}, exclude_none=True)
    if "drift" in values:
        values["drift_x"], values["drift_y"] = values.pop("drift")
    return values
