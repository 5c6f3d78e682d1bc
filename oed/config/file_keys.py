"""How a problem file names a grid or a table, with the options for reading it."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pydantic import Field, ValidationError, model_validator

from oed.config.context import BuildContext
from oed.config.key_names import options_named
from oed.config.overrides import apply_overrides
from oed.config.schema import Count, InputFile, OneOrMore, Positive, TomlTable, key_error
from oed.config.site_system import SystemName
from oed.config.validation_errors import explain
from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError
from oed.files.grids.fields import read_grid
from oed.files.grids.grid import Grid, GridOptions
from oed.files.tables.cells import Table, TableOptions
from oed.files.tables.reader import read_table

Scale: TypeAlias = Literal["linear", "ln", "log10"]


class NamedFile(TomlTable):
    """A table with a key `file`, for which the file's name alone may stand."""

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_name(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given


class GridFile(NamedFile):
    """A grid, with the keys of `GridOptions`."""

    file: InputFile
    format: str | None = None
    scale: Scale = "linear"
    first_row: Literal["south", "north"] | None = None
    first_layer: Literal["top", "bottom"] | None = None
    keyword: str | None = None
    shape: list[Count] | None = None
    layer: Count | str | None = None
    nodata: float | None = None
    crs: SystemName | None = None

    def named(self, key: str) -> AbstractContextManager[None]:
        """Within this, messages give an option as a key of the table at `key`."""
        return options_named(GridOptions, f"{key}.{{}}".format)

    def options(self) -> GridOptions:
        return GridOptions(**_shared(self, GridOptions))

    def read(self) -> Grid:
        """Return the grid in its own coordinates. `Domain.read_grid` places one on the site."""
        return read_grid(self.file, self.options())


Distributed: TypeAlias = float | GridFile
"""One number for the whole domain, or a grid."""


def distributed(
    value: Distributed,
    context: BuildContext,
    key: str,
    logarithm: bool = False,
    points: Matrix | None = None,
) -> Vector | float:
    """Return a number as it is, and a grid at the points, by default the nodes."""
    if not isinstance(value, GridFile):
        return value
    with context.at(key), value.named(key):
        grid = context.domain.read_grid(value.file, value.options())
        context.understood[key] = f"{value.file.name}: {grid.description}"
        at = context.space.points if points is None else points
        values = context.domain.sample(grid, at, value.scale, logarithm)
    if points is None:
        context.fields[key] = values
    return values


class TableKeys(TomlTable):
    """The keys of `TableOptions`, beside a `file` that may be absent."""

    file: InputFile | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    where: dict[str, str] = Field(default_factory=dict)
    incomplete: Literal["error", "drop"] = "error"
    coordinate_scale: Positive = 1.0
    layer: str | None = None
    crs: SystemName | None = None
    nodata: float | None = None
    ignore: OneOrMore[str] = Field(default_factory=list)

    def check_file_keys(self) -> None:
        """Refuse options for reading a table where there is no table to read."""
        for key, value in _shared(self, TableOptions).items():
            if self.file is None and value and value != getattr(TableOptions(), key):
                raise key_error(key, "is an option for reading a file. Give a file, or remove it.")

    def named(self, key: str) -> AbstractContextManager[None]:
        """Within this, messages give an option as a key of the table at `key`."""
        return options_named(TableOptions, f"{key.removesuffix('.file')}.{{}}".format)

    def options(self) -> TableOptions:
        return TableOptions(**_shared(self, TableOptions))

    def rows(
        self, context: BuildContext, key: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> Table:
        """Read the file's coordinates and other columns, and note which headers were taken."""
        assert self.file is not None
        axes = list("xyz"[: context.domain.table_dimension])
        with self.named(key):
            table = read_table(self.file, [*axes, *required], optional, self.options())
            return noted(table, context, key)


def noted(table: Table, context: BuildContext, key: str) -> Table:
    """Adopt a table that a key names, and note what was made of it."""
    table = context.adopt(table, context.is_steady and key.startswith("sensors"))
    taken = [
        name if name == table.headers[column] else f"{name} from '{table.headers[column]}'"
        for name, column in table.columns.items()
        if not name.startswith("where ")
    ]
    facts = f"{Path(table.source).name}: {len(table)} {'features' if table.features else 'rows'}"
    facts += f" in {table.crs}" if table.crs else ""
    context.understood[key] = facts + f", with {', '.join(taken)}" * bool(taken)
    return table


class TableFile(TableKeys, NamedFile):
    """A table."""

    file: InputFile


def parse_table_options(texts: Sequence[str]) -> TableOptions:
    """Return the options that the texts `KEY=VALUE` of the flag `--table` give."""
    given: dict[str, Any] = {}
    try:
        apply_overrides(given, texts)
    except InputError as error:
        message = str(error).replace("--set", "--table").replace("table.key=", "KEY=")
        raise InputError(message) from None
    if "file" in given:
        raise InputError("--table takes options for reading, and no file. Remove that key.")
    try:
        return TableKeys.model_validate(given).options()
    except ValidationError as error:
        raise InputError(f"--table: {explain(error, given)}", key="--table") from None


def _shared(table: TomlTable, options: type) -> dict[str, Any]:
    return {entry.name: getattr(table, entry.name) for entry in fields(options)}
