"""A table that says where named readings are taken, what they cost, and which belong together."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from oed.config.models.pest.output_names import OutputNames
from oed.config.table_review import review
from oed.core.arrays import Matrix
from oed.core.errors import InputError, some_names, warn
from oed.files.gis.crs import CoordinateSystem
from oed.files.numerals import NumberStyle
from oed.files.pest.words import fortran_number
from oed.files.tables.cells import Table, TableOptions
from oed.files.tables.reader import read_table
from oed.files.tables.rows import Row
from oed.files.text import read_text

_COLUMNS = ("x", "y", "z", "group", "cost", "noise", "existing")
_WORD_END = re.compile(r"(?<=[^\W_])(?![^\W_])")


@dataclass(frozen=True, eq=False)
class SiteList:
    """A table's rows, and the row of each output that has one.

    A row is for the output with its name. Otherwise it is a site, with all the outputs that begin
    with its name or hold it after a colon: `mw7` has `mw7_jan` and `usecol:mw7_time:31`.
    """

    table: Table
    row_of: dict[str, int]

    @classmethod
    def read(
        cls, path: Path, options: TableOptions, outputs: OutputNames, crs: str | None = None
    ) -> "SiteList":
        """Read a table of sites, whose coordinates are converted to `crs` if that is given."""
        table = _bore_coordinates(path, options) or read_table(path, ["name"], _COLUMNS, options)
        for remark in review(table, None, ignores_times=True):
            warn(remark)
        site = CoordinateSystem.parse(crs) if crs else table.crs
        if site is not None and site.is_geographic:
            raise InputError(
                f"{path} is in longitude and latitude, which are not lengths. Name a projected "
                'system to convert it to, such as its UTM zone: model.crs = "EPSG:32617".'
            )
        table = table.in_system(site)
        rows: dict[str, int] = {}
        for row, name in enumerate(table.texts("name")):
            if name and rows.setdefault(name.lower(), row) != row:
                raise table.complaint(row, "name", f"repeats '{name}'. Give each site one row")
        sites = {name for name in rows if name not in outputs}
        owners = {n: n if n in rows else _site_within(n, sites) for n in outputs.names}
        row_of = {name: rows[owner] for name, owner in owners.items() if owner}
        if not row_of:
            raise InputError(
                f"{path} and {outputs.source} do not match: the first names "
                f"{some_names(list(rows))}, and the second {some_names(outputs.names)}. Give each "
                "row a reading's name, or the start of the names of a site's readings."
            )
        return cls(table, row_of)

    @cached_property
    def unmatched(self) -> list[str]:
        """The names of the rows that no output belongs to."""
        used = set(self.row_of.values())
        return [name for row, name in enumerate(self.table.texts("name")) if row not in used]

    def sites(self) -> dict[str, str]:
        """Return the site of each output that the table gives one."""
        names, groups = self.table.texts("name"), self.table.texts("group")
        return {
            output: groups[row] or names[row]
            for output, row in self.row_of.items()
            if groups[row] or names[row].lower() != output
        }

    def numbers(self, key: str) -> dict[str, float]:
        """Return the noise or the cost of each output whose cell is filled."""
        values = self.table.numbers(key, np.nan)
        self.table.require(~(values < 0), key, "is negative. Correct it")
        self.table.require((values != 0) | (key == "cost"), key, "is 0. Give a standard deviation")
        return {name: values[row] for name, row in self.row_of.items() if not np.isnan(values[row])}

    def existing(self) -> dict[str, bool]:
        """Return whether each output exists, where the table says."""
        flags, texts = self.table.flags("existing"), self.table.texts("existing")
        return {name: bool(flags[row]) for name, row in self.row_of.items() if texts[row]}

    def points(self, names: Sequence[str]) -> Matrix:
        """Return the outputs' coordinates, with NaN for one that has none."""
        table = self.table
        if "x" not in table and "y" not in table:
            return np.zeros((len(names), 0))
        located = np.array(
            [(x, y) != ("", "") for x, y in zip(*map(table.cells, "xy"), strict=True)]
        )
        dimension = 2 if "" in table.take(located).cells("z") else 3
        points = np.full((len(table) + 1, dimension), np.nan)
        points[:-1][located] = table.take(located).points(dimension)
        return points[[self.row_of.get(name, -1) for name in names]]


def _site_within(name: str, sites: Collection[str]) -> str | None:
    """Return the longest of the sites that an output's name holds, as whole words."""
    if not sites:
        return None
    starts = [0, *(found.end() for found in re.finditer(":", name))]
    ends = [found.end() for found in _WORD_END.finditer(name)]
    parts = (name[start:end] for start in starts for end in ends)
    # After a colon, a bare number is more likely a layer or a time than a well.
    held = (p for p in parts if p in sites and (name.startswith(p) or fortran_number(p) is None))
    return max(held, key=len, default=None)


def _bore_coordinates(path: Path, options: TableOptions) -> Table | None:
    """Read the file of PEST's groundwater utilities: a name, x, y and a layer, with no header."""
    if path.suffix.lower() not in (".crd", ".dat", ".txt", ".lst") or options.columns:
        return None
    lines = enumerate(read_text(path, encoding=options.encoding).split("\n"), start=1)
    rows = [(number, line.split()) for number, line in lines if line.strip()]
    if not rows or len(rows[0][1]) < 3 or None in map(fortran_number, rows[0][1][1:3]):
        return None
    columns = {"name": 0, "x": 1, "y": 2}
    cells: list[Row] = [(number, [*words[:3]]) for number, words in rows]
    crs = CoordinateSystem.parse(options.crs) if options.crs else None
    return Table(str(path), list(columns), columns, cells, NumberStyle(" ", "."), options, crs)
