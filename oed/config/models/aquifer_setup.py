"""What `model.kind = "darcy"` and `"transient-darcy"` have in common."""

from functools import cached_property
from typing import Any

import numpy as np

from oed.config.context import BuildContext
from oed.config.domains import Domain, MeshDomain
from oed.config.map_layer import Layer
from oed.config.mean_flow import MeanFlow, implausible
from oed.config.mesh_setup import MeshSetup
from oed.config.models.aquifer_tables import AquiferDocument
from oed.config.models.site_map import aquifer_layers
from oed.config.models.well_checks import unresolved_wells
from oed.config.schema import check_point, per_axis
from oed.config.setup import Setup
from oed.config.unknowns_table import build_unknowns
from oed.core.arrays import Indices, Matrix, Vector
from oed.core.errors import ComputationError, InputError
from oed.core.prior_protocol import Prior
from oed.core.unknowns import UnknownBlock, Unknowns
from oed.fem.grading import graded
from oed.models.groundwater.aquifer import MeshAquifer
from oed.priors.joint import joint_prior
from oed.priors.matern import MaternPrior


class AquiferSetup(MeshSetup):
    """Groundwater flow on a mesh, whose target is the conductivity. It is its own `InputPlaces`."""

    tables: AquiferDocument
    model: MeshAquifer
    reading_name = "head"
    is_logarithm = True

    def build_domain(self) -> Domain:
        domain, table = super().build_domain(), self.tables.model
        if table.refine_wells is None:
            return domain
        assert isinstance(domain, MeshDomain)
        dates = self.tables.dates.build() if self.tables.dates else None
        context = BuildContext(domain, True, self.is_steady, self.at, calendar=dates)
        with self.at("model"):
            given = table.arguments(context, "model")
            wells = [*given["wells"], *(well for one in given["scenarios"] for well in one.wells)]
            if not wells:
                raise InputError("`refine_wells` is given, but the model has no wells. Remove it.")
            for well in wells:
                check_point(well.at, domain.dimension, "model.wells")
            mesh = graded(domain.mesh, np.array([well.at for well in wells]), table.refine_wells)
        return MeshDomain(mesh, domain.crs, domain.raster)

    def build_model(self) -> MeshAquifer:
        if not self.tables.unknowns:
            return self._exact_model
        space = self.prior.space
        assert isinstance(space, Unknowns)
        return self.tables.model.build(self.context, unknowns=space)

    def build_prior(self) -> Prior:
        if not self.tables.unknowns:
            return super().build_prior()
        others = build_unknowns(self.tables.unknowns, self, self.context)
        conductivity: Any = self.tables.prior.build(self.context, self.space)
        return joint_prior(UnknownBlock("k", conductivity), *others)

    def describe(self) -> dict[str, Any]:
        model = self.model
        facts = super().describe() | {
            "fixed_heads": len(model.fixed_heads),
            "wells": len(model.wells),
            "fluxes": len(model.fluxes),
        }
        self.check_model()
        facts |= self.mean_flow.describe()
        return facts | ({"scenarios": list(model.schedule.scenarios)} if model.scenarios else {})

    @cached_property
    def mean_flow(self) -> MeanFlow:
        prior = self.problem.prior if self.problem.model is self.model else self.prior
        flow = solve_mean_flow(self, self.model, prior.space.gather(prior.mean))
        self.warnings += unresolved_wells(self.model, self.sensors, flow.heads)
        return flow

    def layers(self) -> list[Layer]:
        model = self.model
        wells = [*model.wells, *(well for scenario in model.scenarios for well in scenario.wells)]
        drawn = aquifer_layers(self.mesh, model.fixed_heads, wells, model.fluxes, model.leaks)
        return [*super().layers(), *drawn]

    @property
    def inputs_of_model(self) -> dict[str, tuple[str, ...]]:
        return self._exact_model.inputs

    @property
    def zone_points(self) -> Matrix:
        return self.space.points

    def nominal(self, name: str) -> float | None:
        value = dict(self.tables.model).get(name) if name in ("recharge", "storage") else None
        return value if isinstance(value, float) else None

    def field_unknown(self, name: str, std: float, range: float | list[float]) -> UnknownBlock:
        ranges = per_axis(range, self.dimension, "`range`")
        return UnknownBlock(name, MaternPrior(self.mesh, 0.0, std, ranges))

    def layer_numbers(self, name: str) -> Indices:
        raise InputError('A mesh has no layers. Use `by` = "zone", with a grid of `zones`.')

    @cached_property
    def _exact_model(self) -> MeshAquifer:
        with self.at("model"):
            return self.tables.model.build(self.context)


def solve_mean_flow(setup: Setup, model: MeshAquifer, mean: Vector) -> MeanFlow:
    """Solve once, and warn of a result that no aquifer has."""
    try:
        heads = np.atleast_2d(model.heads(mean))
        flow = MeanFlow(heads[-1], model.water_balance(mean))
    except ComputationError as error:
        raise setup.error(f"at the prior mean the model fails. {error}") from None
    water_table = model.network.water_table
    if water_table is not None and (dry := int((flow.heads < water_table.bottom).sum())):
        setup.warnings.append(
            f"At the prior mean the aquifer runs dry at {dry} node(s), whose heads mean "
            "little. Check the pumping rates, the bottom and the conductivity's units."
        )
    given = [head.head for head in model.fixed_heads]
    given += [float(end(leak.stage)) for leak in model.leaks for end in (np.min, np.max)]
    width = float(np.ptp(model.mesh.points, axis=0).max())
    field = mean[: len(flow.heads)]
    setup.warnings += implausible(
        heads, given or [np.median(heads[0])], width, field, model.recharge
    )
    return flow
