"""The tables of `model.kind = "pest"` and `"ensemble"`."""

import re
from typing import Annotated, Literal, TypeAlias

from pydantic import Field, field_validator, model_validator

from oed.config.design_table import DesignKeys
from oed.config.file_keys import TableKeys
from oed.config.schema import InputFile, NonNegative, OneOrMore, Positive, key_error
from oed.config.setup import Document, ModelTable
from oed.config.site_system import SystemName
from oed.config.zones import Zones
from oed.core.errors import InputError

Patterns: TypeAlias = OneOrMore[str]
"""Names, patterns such as `h_*`, and groups of the control file such as `obgnme:head`."""


InputFiles: TypeAlias = Annotated[OneOrMore[InputFile], Field(min_length=1)]


class NamedSensorsTable(TableKeys):
    """The readings, by name. A `file` may give their positions, costs, noise and sites.

    A noise or a cost is one number, or a table from patterns to numbers.
    """

    candidates: Patterns | None = None
    existing: Patterns | None = None
    exclude: Patterns = Field(default_factory=list)
    noise: Positive | dict[str, Positive] | None = None
    existing_noise: Literal["weights", "standard_deviation"] | Positive | dict[str, Positive] = (
        "weights"
    )
    cost: NonNegative | dict[str, NonNegative] | None = None
    group: str | None = None
    forbidden: Zones = Field(default_factory=list)

    @field_validator("group")
    @classmethod
    def _check_expression(cls, text: str) -> str:
        try:
            if re.compile(text).groups == 1:
                return text
        except re.error:
            pass
        raise InputError(
            "Give a regular expression with the site's part of a name in one pair of brackets, "
            r"such as '(.*)_\d+' for mw7_1, mw7_2 and so on."
        )

    @model_validator(mode="after")
    def _check_options(self) -> "NamedSensorsTable":
        self.check_file_keys()
        return self


class RunModelTable(ModelTable):
    """The `[model]` of a model that has been run. `crs` is the system of maps and outputs."""

    control: InputFile | None = None
    crs: SystemName | None = None


class SelectionTable(DesignKeys):
    """The `[design]` table: the arguments of `select`, and what the design should make small.

    Attributes:
        units: The forecasts' units, for the results: a table from patterns to text.
        region: For the average variance, the parameters or the outputs that count.
    """

    method: Literal["greedy", "linearised"] = "greedy"
    forecast: Patterns | None = None
    units: dict[str, str] = Field(default_factory=dict)
    weights: Literal["relative"] | list[NonNegative] = "relative"
    region: Patterns | None = None

    @model_validator(mode="after")
    def _check_together(self) -> "SelectionTable":
        self.settings()
        if self.region and self.criterion not in (None, "average-variance"):
            raise key_error("region", "is for the average variance. Remove it, or the criterion.")
        if self.region and self.forecast and self.criterion is None:
            raise key_error("criterion", "must choose between the region and the forecast. Add it.")
        return self


class LinearizedDocument(Document):
    model: RunModelTable
    sensors: NamedSensorsTable = Field(default_factory=NamedSensorsTable)
    design: SelectionTable = Field(default_factory=SelectionTable)


class PestModelTable(RunModelTable):
    """The files of a PEST run.

    Attributes:
        sigma_range: Without a covariance, how many standard deviations the bounds are apart.
        residuals: The `.rei` file with the forecasts' values. By default, the control file's own.
    """

    control: InputFile
    jacobian: InputFiles
    covariance: InputFile | None = None
    sigma_range: Positive | None = None
    residuals: InputFile | None = None


class PestDocument(LinearizedDocument):
    model: PestModelTable


class EnsembleModelTable(RunModelTable):
    """The files of realisations, and any values that mark a failed run beside the usual ones."""

    outputs: InputFiles
    missing: list[float] = Field(default_factory=list)


class EnsembleSelectionTable(SelectionTable):
    shrinkage: bool = True


class EnsembleDocument(LinearizedDocument):
    model: EnsembleModelTable
    design: EnsembleSelectionTable = Field(default_factory=EnsembleSelectionTable)
