"""What the builder of a table is given, and where it leaves its remarks."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from oed.config.domains import Domain, DomainShortcuts
from oed.config.map_layer import Layer
from oed.config.table_review import review
from oed.core.arrays import Vector
from oed.core.errors import warn
from oed.files.tables.cells import Table
from oed.files.tables.dates import Calendar

if TYPE_CHECKING:
    from oed.inference.prior_fit import PriorFit


@dataclass(eq=False)
class BuildContext(DomainShortcuts):
    """All that one table may know of the others.

    Attributes:
        is_logarithm: Whether the unknown is the logarithm of what a FIELD file holds.
        is_steady: Whether a table's times are mere remarks.
        at: Gives the errors within it the problem file's name and a key. See `Setup.at`.
        warnings: Those about the input so far.
        understood: For each key that names a file or a zone, what was made of it.
        marks: What the site map shows of the tables that have been read.
        fits: The priors that have been estimated.
        fields: For each key that names a grid, its values at the domain's points.
        calendar: What turns a table's dates into the model's times.
    """

    domain: Domain
    is_logarithm: bool
    is_steady: bool
    at: Callable[[str], AbstractContextManager[None]]
    warnings: list[str] = field(default_factory=list)
    understood: dict[str, str] = field(default_factory=dict)
    marks: dict[str, Layer] = field(default_factory=dict)
    fits: "list[PriorFit]" = field(default_factory=list)
    fields: dict[str, Vector] = field(default_factory=dict)
    calendar: Calendar | None = None

    def adopt(self, table: Table, ignores_times: bool = False) -> Table:
        """Return a table in the problem's coordinates and times, and warn of what is not used."""
        for remark in review(table, self.box, ignores_times):
            warn(remark)
        return replace(self.domain.placed(table), calendar=self.calendar)

    def columns(self, *keys: str) -> list[str]:
        """Return those of a sensor table's optional columns that mean something to the model."""
        unused = ("time", "start", "end") if self.is_steady else ()
        return [key for key in (*keys, *self.domain.depth_keys) if key not in unused]
