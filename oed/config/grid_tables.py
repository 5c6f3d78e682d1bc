"""The tables of a problem file whose field has a value in each cell of a grid."""

from typing import Annotated, ClassVar, Literal, TypeAlias

from pydantic import Field, model_validator

from oed.config.field_tables import BoxKeys, FieldDocument
from oed.config.file_keys import GridFile
from oed.config.priors.kernel_table import KernelTable
from oed.config.schema import Count, InputFile, NonNegative, PerAxis, Point, Positive, TomlTable
from oed.config.site_system import SystemName
from oed.core.errors import InputError, suggest

FileOrGrid: TypeAlias = Annotated[InputFile | GridFile, Field(union_mode="left_to_right")]


class GridTable(BoxKeys):
    """A box of equal cells or a UBC mesh, less the cells in the air."""

    origin: PerAxis | None = None
    mesh: InputFile | None = None
    topography: FileOrGrid | None = None
    active: FileOrGrid | None = None
    crs: SystemName | None = None

    @model_validator(mode="after")
    def _check_source(self) -> "GridTable":
        is_box = self.size is not None and self.cells is not None and self.mesh is None
        is_mesh = self.mesh is not None and (self.size, self.cells, self.origin) == (None,) * 3
        if not (is_box or is_mesh):
            raise InputError("domain needs either size and cells, or a UBC mesh. Give exactly one.")
        return self


class InversionTable(TomlTable):
    """What `oed infer` estimates and cross-validates.

    `folds` is a number of k-means clusters, or the header of a column of the data. Each of
    `models` lists some of the prior's trends.
    """

    estimate: list[Literal["std", "range", "noise"]] = []  # noqa: RUF012
    folds: Annotated[int, Field(ge=2)] | str = 10
    models: dict[str, list[str]] = {}  # noqa: RUF012
    keep_state: bool = True


class SurveyTable(TomlTable):
    """A day in the field. The cost of a unit of length is `pace` times the cost map's value."""

    base: Point
    budget: Positive
    pace: Positive = 1.0
    cost_map: InputFile | None = None
    station_cost: NonNegative = 0.0
    lookahead: Annotated[int, Field(ge=0)] = 20
    radius: Positive | None = None
    stations: Count | None = None


class GridDocument(FieldDocument):
    """The tables of a linear problem on a tensor grid."""

    domain: GridTable
    sampling: ClassVar[None] = None  # type: ignore[misc]
    inversion: InversionTable = InversionTable()
    survey: SurveyTable | None = None

    @model_validator(mode="after")
    def _check_models(self) -> "GridDocument":
        trends = self.prior.trends if isinstance(self.prior, KernelTable) else []
        known = [trend.name for trend in trends]
        for model, names in self.inversion.models.items():
            for name in names:
                if name not in known:
                    hint = suggest(name, known) if known else "Add it as [[prior.trends]]."
                    raise InputError(
                        f"inversion.models.{model}: no trend is named '{name}'. {hint}"
                    )
        return self
