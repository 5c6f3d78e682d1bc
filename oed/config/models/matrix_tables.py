"""The tables of `model.kind = "linear"`."""

from oed.config.grid_tables import GridDocument
from oed.config.schema import InputFile
from oed.config.setup import ModelTable


class MatrixTable(ModelTable):
    """The matrix's columns run as in a FIELD file: x fastest, then y, then z upwards."""

    matrix: InputFile


class MatrixDocument(GridDocument):
    model: MatrixTable
