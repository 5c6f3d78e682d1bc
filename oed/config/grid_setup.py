"""Problem files for linear models of a field on a tensor grid."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from oed.config.cell_domain import cell_domain
from oed.config.domains import CellDomain
from oed.config.field_setup import FieldSetup
from oed.config.grid_tables import GridDocument
from oed.config.setup import Document
from oed.config.validation_errors import missing_table
from oed.core.errors import InputError
from oed.core.prior_protocol import Prior
from oed.core.sensors import Readings
from oed.design.survey.routes import round_trips
from oed.design.survey.travel import CostMap, Travel, TravelGraph
from oed.fem.tensor_grid import TensorGrid
from oed.files.grids.grid import GridOptions
from oed.files.grids.grid_sampling import check_markers
from oed.files.tables.cells import TableOptions


class GridSetup(FieldSetup):
    """A field with a value in each active cell. A kind supplies `build_model`."""

    document: ClassVar[type[Document]] = GridDocument
    domain: CellDomain

    @property
    def grid(self) -> TensorGrid:
        return self.domain.grid

    @cached_property
    def travel(self) -> Travel:
        """The constraints of a day in the field, within which some station must lie."""
        table = self.tables.survey
        if table is None:
            raise missing_table("survey", "Give a base and budget.").replace(problem_file=self.path)
        with self.at("survey"):
            pace = self._cost_map(table.cost_map, table.pace) if table.cost_map else table.pace
            travel = Travel(table.base, table.budget, pace, table.station_cost)
            round_trips(TravelGraph(travel, self.sensors.points))
        return travel

    def build_domain(self) -> CellDomain:
        return cell_domain(self.tables.domain, self.tables)

    def build_prior(self) -> Prior:
        if self.tables.prior.kind != "kernel":
            raise InputError(
                f'prior.kind = "{self.tables.prior.kind}" is not for this model. Use '
                'prior.kind = "kernel", whose prior.kernel may be "exponential" or "matern".'
            )
        if self.grid.held.any() and self.tables.prior.mean != 0:
            raise InputError(
                "prior.mean is not 0, but the cells that domain.active flags -1 can only be held "
                "at 0. Make the field a contrast to that mean, or flag them 1."
            )
        return super().build_prior()

    def describe(self) -> dict[str, Any]:
        facts = super().describe()
        if self.grid.held.any():
            facts["cells_held_at_zero"] = int(self.grid.held.sum())
        if self.tables.survey is not None:
            trips = round_trips(TravelGraph(self.travel, self.sensors.points))
            facts["candidates_within_a_day"] = int((trips <= self.travel.budget).sum())
        return facts

    def read_readings(self, path: Path, options: TableOptions | None = None) -> Readings:
        options = options or TableOptions()
        ignore = [*options.ignore, str(self.tables.inversion.folds)]
        return super().read_readings(path, replace(options, ignore=ignore))

    def _cost_map(self, path: Path, pace: float) -> CostMap:
        grid = self.domain.read_grid(path, GridOptions()).reduced(2)
        check_markers(grid, np.flatnonzero(~np.isnan(grid.values)))
        grid = grid.aligned()
        widths = [np.diff(edges) for edges in grid.edges]
        if not (grid.placed and all(np.allclose(width, width[0]) for width in widths)):
            raise InputError(f"{path} has no coordinates of its own. Give a GeoTIFF or ESRI grid.")
        if (grid.values <= 0).any():
            raise InputError(
                f"{path} holds {np.nanmin(grid.values):g}. Costs must be positive; mark ground "
                "that cannot be crossed with the NODATA value."
            )
        corner = [edges[0] for edges in grid.edges]
        return CostMap(pace * grid.values, corner, [width[0] for width in widths])
