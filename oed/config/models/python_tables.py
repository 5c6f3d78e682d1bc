"""The tables of `model.kind = "python"`."""

from typing import ClassVar

from pydantic import Field, JsonValue

from oed.config.field_tables import FieldDocument
from oed.config.schema import InputFile
from oed.config.setup import ModelTable


class PythonTable(ModelTable):
    """A function in a Python file, and what to call it with."""

    file: InputFile
    function: str = "build"
    arguments: dict[str, JsonValue] = Field(default_factory=dict)
    inputs: list[InputFile] = Field(default_factory=list)
    field_name: str = "field"
    logarithm: bool = False


class PythonDocument(FieldDocument):
    model: PythonTable
    domain: ClassVar[None] = None  # type: ignore[misc, assignment]
    prior: ClassVar[None] = None  # type: ignore[misc, assignment]
