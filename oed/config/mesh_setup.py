"""Problem files whose field lives on the nodes of a mesh."""

from pathlib import Path
from typing import ClassVar, Self

from oed.config.domains import Domain
from oed.config.field_setup import FieldSetup
from oed.config.mesh_domain import mesh_domain
from oed.config.mesh_tables import MeshDocument, MeshModelTable
from oed.config.setup import Document
from oed.core.arrays import Vector
from oed.core.errors import InputError
from oed.core.model_error import ModelError
from oed.design.criteria.forecast_variance import ForecastVariance
from oed.design.scoring import Truth
from oed.files.grids.grid import GridOptions
from oed.inference.mesh_error import (
    Discretization,
    estimate_mesh_error,
    interpolation_between,
    off_edges,
)

_ERROR_DRAWS = 100
# By default the finer mesh is the finest of these that has at most so many nodes, or else the last.
_REFINEMENTS = (4, 3, 2)
_FINE_NODES = 40_000


class MeshSetup(FieldSetup):
    """Builds the problem of a `MeshDocument`. Each `model.kind` on a mesh has a subclass.

    It sets `document`, and defines `build_model`, which returns an `oed.models.Model` from
    `self.tables.model` and `self.mesh`. It may set `field_name`, which is what reports call the
    unknown, and `is_logarithm`, if the unknown is the logarithm of what a FIELD file holds.
    """

    document: ClassVar[type[Document]] = MeshDocument

    def build_domain(self) -> Domain:
        return mesh_domain(self.tables.domain, self.tables)

    def check_model(self) -> None:
        self.mean_flow  # noqa: B018 - solving for it gives the warnings

    def refined(self, factor: int) -> Self | None:
        """Return the same problem on a finer mesh, if this kind of domain has one."""
        finer = self.tables.domain.refined(factor)
        if finer is None:
            return None
        model = self.tables.model
        if isinstance(model, MeshModelTable):  # The finer mesh stands for the truth.
            model = model.model_copy(update={"error": "none"})
        tables = self.tables.model_copy(update={"domain": finer, "model": model})
        return type(self)(self.path, tables, self.inputs, self.comm)

    def build_model_error(self) -> ModelError | None:
        table = self.tables.model
        if not isinstance(table, MeshModelTable):
            return None
        if table.error != "estimate":
            if table.error is None and (table.error_draws or table.error_refine):
                raise InputError(
                    '`error_draws` and `error_refine` need `model.error` = "estimate".'
                )
            return None
        if dict(table).get("backend", "embedded") != "embedded":
            raise InputError("`model.error` needs the embedded back end. Remove `model.backend`.")
        factor = self._error_refinement
        fine = self.refined(factor)
        if fine is None:
            raise InputError(
                "`model.error` needs a domain that can be refined: a box with `domain.cells`, or a "
                "raster. For a mesh from a file, raise `sensors.noise` in its place."
            )
        examples = self.tables.prior.examples(fine.context)
        count = table.error_draws or _ERROR_DRAWS
        ground = examples or fine.prior
        error = estimate_mesh_error(
            self._discretized(), self.prior, fine._discretized(), ground, count
        )
        self.understood["model.error"] = (
            f"from {count} {'fields of prior.fit' if examples else 'draws of the prior'}, on a "
            f"mesh {factor} times finer; the variance below the mesh is {error.unresolved:.3g}"
        )
        return error

    @property
    def _error_refinement(self) -> int:
        nodes = len(self.mesh.points)
        fitting = (n for n in _REFINEMENTS if nodes * n**self.dimension <= _FINE_NODES)
        return self.tables.model.error_refine or next(fitting, _REFINEMENTS[-1])

    def _discretized(self) -> Discretization:
        return Discretization(self.mesh, self.model, self.forecast)

    def truth(self, path: Path, options: GridOptions, refine: int = 2) -> Truth | Vector:
        field = self.read_field(path, options)
        has_error = self.problem_before_data.noise.model_error is not None
        if has_error and refine > 1:  # The truth must hold all that the stated variance does.
            refine = max(refine, self._error_refinement)
        fine = self.refined(refine) if refine > 1 else None
        if fine is None:
            return field
        if not has_error:
            model, criterion = fine.problem_before_data.model, fine.problem_before_data.criterion
            forecast = criterion.forecast if isinstance(criterion, ForecastVariance) else None
            return Truth(field, model, fine.read_field(path, options), forecast)
        interpolation = interpolation_between(self.mesh, self.prior.space, fine.mesh)
        detailed, space = fine._read_at(off_edges(fine.mesh), path, options), fine.prior.space
        return Truth(
            field,
            fine.model,
            detailed,
            fine.forecast,
            lambda estimate: space.norm(detailed - interpolation @ estimate) ** 2,
        )
