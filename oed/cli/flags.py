"""Arguments that several commands share."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from oed.core.errors import InputError

if TYPE_CHECKING:
    from oed.files.grids.grid import GridOptions
    from oed.files.tables.cells import TableOptions

_POSITIONAL = {"problem", "data", "designs", "readings", "model", "name", "folder"}


def input_file(text: str) -> Path:
    """The type of an argument that names a file to read. Its contents identify the job."""
    return Path(text).expanduser()


def flag_for(args: argparse.Namespace, argument: str) -> str | None:
    """Return the flag that sets one of the library's arguments, if this command has one."""
    is_flag = argument in args and argument not in _POSITIONAL
    return "--" + argument.replace("_", "-") if is_flag else None


def whole_number(least: int) -> Callable[[str], int]:
    """Return the type of an argument that is a whole number of at least `least`."""

    def convert(text: str) -> int:
        if not (text.isdecimal() and int(text) >= least):
            raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of {least} or more")
        return int(text)

    return convert


def add_problem(parser: argparse.ArgumentParser) -> None:
    """Add the problem file and `--set`."""
    parser.add_argument("problem", type=input_file, metavar="PROBLEM", help="a problem file")
    add_overrides(parser)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    """Add `--set`."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="table.key=VALUE",
        help="change a key of the problem to a TOML value; may be repeated",
    )


def add_job_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a command that computes and writes to a folder."""
    group = parser.add_argument_group("the job")
    group.add_argument(
        "--out", type=input_file, required=True, metavar="DIR", help="the folder for the results"
    )
    group.add_argument("--overwrite", action="store_true", help="replace the job that DIR holds")
    group.add_argument(
        "--seed", type=whole_number(0), default=0, metavar="N", help="fixes every draw (default 0)"
    )
    group.add_argument(
        "--jobs", type=whole_number(1), metavar="N", help="processes (default: one for each core)"
    )
    group.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def add_ranks_per_sample(parser: argparse.ArgumentParser) -> None:
    """Add the flag that partitions each sample's mesh."""
    parser.add_argument(
        "--ranks-per-sample",
        type=whole_number(1),
        default=1,
        metavar="N",
        help="under MPI, the ranks that share one FEniCS mesh (default 1)",
    )


def add_table_flag(parser: argparse.ArgumentParser) -> None:
    """Add `--table`."""
    parser.add_argument(
        "--table",
        action="append",
        metavar="KEY=VALUE",
        help="an option for reading the tables named here, as columns.x=UTM_E; may be repeated",
    )


@contextmanager
def table_options(args: argparse.Namespace) -> "Iterator[TableOptions]":
    """Yield what `--table` said, and point to that flag where a reader asks for an option."""
    from oed.config.file_keys import parse_table_options
    from oed.config.key_names import options_named
    from oed.files.tables.cells import TableOptions

    options = parse_table_options(args.table or ())
    with options_named(TableOptions, "--table {}".format):
        yield options


def add_field_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say what a FIELD file does not say about itself."""
    group = parser.add_argument_group("reading FIELD")
    group.add_argument(
        "--field-scale",
        choices=("linear", "ln", "log10"),
        help="whether it holds permeability (linear, the default) or a logarithm of it",
    )
    group.add_argument(
        "--field-first-row",
        choices=("south", "north"),
        help="where a matrix starts (default south, the smallest y)",
    )
    group.add_argument(
        "--field-first-layer", choices=("top", "bottom"), help="where a 3-D grid starts"
    )
    group.add_argument("--field-nodata", type=float, metavar="X", help="marks an empty cell")
    group.add_argument("--field-crs", metavar="CODE", help="its coordinate system, as EPSG:4326")
    group.add_argument("--field-format", metavar="NAME", help="if the file does not show it")
    group.add_argument("--field-keyword", metavar="NAME", help="the keyword or variable to read")
    group.add_argument(
        "--field-shape", type=_shape, metavar="NX,NY[,NZ]", help="its cells along each axis"
    )
    group.add_argument(
        "--field-layer", type=whole_number(1), metavar="N", help="one layer of a 3-D grid"
    )


@contextmanager
def field_options(args: argparse.Namespace, field: Path | None) -> "Iterator[GridOptions]":
    """Yield what the flags said of the file `field`, and point to them where a reader asks."""
    from oed.config.key_names import options_named
    from oed.files.grids.grid import GridOptions

    names = [entry.name for entry in fields(GridOptions)]
    given = {name: getattr(args, f"field_{name}") for name in names}
    given = {name: value for name, value in given.items() if value is not None}
    if given and field is None:
        flag = _field_flag(next(iter(given)))
        raise InputError(f"{flag} describes a FIELD file, and none is given. Add one, or drop it.")
    with options_named(GridOptions, _field_flag):
        yield GridOptions(**given)


def _field_flag(option: str) -> str:
    return "--field-" + option.replace("_", "-")


def _shape(text: str) -> tuple[int, ...]:
    return tuple(whole_number(1)(part.strip()) for part in text.replace("x", ",").split(","))
