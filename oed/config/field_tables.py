"""The tables of every problem file whose unknown is a field with a prior."""

from typing import Annotated

from pydantic import Field

from oed.config.dates_table import DatesTable
from oed.config.design_table import DesignTable
from oed.config.excursion_table import ExcursionTable
from oed.config.prior_table import AnyPrior
from oed.config.sampling_table import SamplingTable
from oed.config.schema import (
    Count,
    Positive,
    TomlTable,
)
from oed.config.sensors_table import SensorsTable
from oed.config.setup import Document


class FieldDocument(Document):
    """The tables of a field. A kind drops one by declaring it a `ClassVar` that is None."""

    domain: TomlTable
    prior: AnyPrior
    sensors: SensorsTable
    design: DesignTable = DesignTable()
    sampling: SamplingTable | None = None
    excursion: ExcursionTable | None = None
    dates: DatesTable | None = None


class BoxKeys(TomlTable):
    """The lengths of a box, and the number of its cells along each."""

    size: Annotated[list[Positive], Field(min_length=1, max_length=3)] | None = None
    cells: list[Count] | None = None
