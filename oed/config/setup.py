"""A problem file, validated, and what the commands may ask of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeAlias

from pydantic import AfterValidator

from oed.config.key_names import KeyNames
from oed.config.kinds import BACKENDS
from oed.config.map_layer import Layer
from oed.config.schema import FileContext, TomlTable, choose, homes
from oed.core.arrays import Vector
from oed.core.errors import InputError, respell, warn

if TYPE_CHECKING:
    from oed.core.problem import Problem
    from oed.files.gis.crs import CoordinateSystem

FORMAT = 1


def _check_backend(name: str) -> str:
    return choose(name, ["embedded", *BACKENDS.names()])


Backend: TypeAlias = Annotated[str, AfterValidator(_check_backend)]


class ModelTable(TomlTable):
    """The `[model]` table. Each kind adds its own keys."""

    kind: str


class Document(TomlTable):
    """A whole problem file. Each kind of model adds its own tables."""

    format: int = FORMAT
    title: str | None = None
    model: ModelTable


class Setup:
    """What a problem file describes. Each `model.kind` has a subclass.

    It assumes no table but `[model]`.

    Attributes:
        document: The schema of the kind's files.
        report_module: The module that registers the kind's own outputs, if it has any.
        tables: The file, with its overrides, as an instance of `document`.
        inputs: The other files that it names.
        comm: The MPI communicator of the job, if there is one.
        warnings: Those about the input, which every command shows.
        understood: For each key that names a file or a zone, what was made of it.
        fields: For each key that names a grid, its values at the domain's points.
        marks: What the site map shows of the tables that have been read.
        fits: The priors that have been estimated, which every result shows.
    """

    document: ClassVar[type[Document]] = Document
    report_module: ClassVar[str | None] = None

    def __init__(self, path: Path, tables: Any, inputs: set[Path], comm: Any = None) -> None:
        self.path = path
        self.tables = tables
        self.inputs = inputs
        self.comm = comm
        self.warnings: list[str] = []
        self.understood: dict[str, str] = {}
        self.fields: dict[str, Vector] = {}
        self.marks: dict[str, Layer] = {}
        self.fits: list[Any] = []

    @cached_property
    def problem(self) -> "Problem":
        """The sensor placement problem."""
        raise self.error(
            f'model.kind = "{self.tables.model.kind}" has no prior and candidates '
            "to design with or infer from. See `oed --help` for the command that runs it.",
            "model.kind",
        )

    @property
    def crs(self) -> "CoordinateSystem | None":
        """The coordinate system that the outputs carry, if it is known."""
        return None

    @property
    def length_unit(self) -> str:
        """The unit of the site's coordinates, where its coordinate system or its model says."""
        metres = self.crs.metres_per_unit if self.crs else None
        return {1.0: "m", 0.305: "ft", 1000.0: "km"}.get(round(metres or 0, 3), "")

    def describe(self) -> dict[str, Any]:
        """Build and check everything, and return what `oed check` prints, as JSON data."""
        return {"model": self.tables.model.kind}

    def resolved(self, *, defaults: bool = True) -> dict[str, Any]:
        """Return the tables as JSON data, with or without the keys that hold their defaults."""
        return self.tables.model_dump(
            mode="json",
            by_alias=True,
            exclude_none=True,
            exclude_defaults=not defaults,
            context=FileContext(self.path.absolute().parent),
        )

    @contextmanager
    def at(self, key: str = "") -> Iterator[None]:
        """Give an `InputError` this file's name and a key, and respell its arguments as keys."""
        names, known = KeyNames(self.tables, key), len(self.warnings)
        try:
            yield
        except InputError as error:
            placed = names.place(error, self.path)
            if placed is error:
                raise
            raise placed from error
        self.warnings[known:] = [respell(text, names.full) for text in self.warnings[known:]]

    def issue_warnings(self) -> None:
        """Issue the `warnings` so far, where no command or result would show them."""
        for text in dict.fromkeys(self.warnings):
            warn(respell(text, self.full_key))

    def error(self, cause: str, key: str | None = None) -> InputError:
        """Return an error in this file."""
        return InputError(cause, key=key, problem_file=self.path)

    def full_key(self, argument: str) -> str | None:
        """Return the key that sets one of the library's arguments, for `respell`."""
        # A table that the file leaves out, such as [sampling], may be the one to add.
        absent = homes(argument, self.document)
        return KeyNames(self.tables).full(argument) or next(iter(absent), None)
