"""A MODFLOW model as a network, with the terms and fixed heads of each time step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from oed.core.arrays import Indices, Vector
from oed.core.errors import InputError
from oed.core.unknowns import Unknowns
from oed.models.groundwater.boundary_flows import given_flow
from oed.models.groundwater.jacobian_pattern import JacobianPattern
from oed.models.groundwater.modflow.boundary_terms import BoundaryTerms, PackageTerm, delivered
from oed.models.groundwater.modflow.cell_solver import CellSolver
from oed.models.groundwater.modflow.cell_state import CellState
from oed.models.groundwater.modflow.description import Entries, ModflowInput, Transfer
from oed.models.groundwater.modflow.lake_terms import LakeTerms
from oed.models.groundwater.modflow.link_terms import link_terms
from oed.models.groundwater.modflow.routing import NodeLayout, Routing
from oed.models.groundwater.network import Settled, SolvedStep, StepBalance, Stresses, TimeStep
from oed.models.groundwater.terms import Stencil, Term, incidence

_Part = TypeVar("_Part")


@dataclass(frozen=True, eq=False, kw_only=True)
class GridStresses(Stresses):
    """The stresses of a time step, with what the budget and the solver need to know of them.

    Attributes:
        links: The terms for flow between cells.
        packages: The terms by which packages exchange water with cells.
        holders: For each package of fixed heads, its name and its list.
        feeders: The terms that deliver water to flow nodes from outside the routing.
    """

    links: Sequence[Term]
    packages: Sequence[PackageTerm]
    holders: Sequence[tuple[str, Entries]]
    routing: Routing | None
    feeders: Sequence[Term]


class GridNetwork:
    """A `FlowNetwork` whose nodes are the active cells, and then lakes, reaches and transfers.

    Attributes:
        steps: The given initial heads, and then MODFLOW's time steps.

    Args:
        given: The first of those steps, as another network solved them with every input exact.
            Solves start from there.
        least_thickness: See `Modflow`.
    """

    def __init__(
        self,
        model: ModflowInput,
        unknowns: Unknowns | None,
        given: Sequence[SolvedStep] = (),
        least_thickness: float = 0.0,
    ) -> None:
        self.model, self.layout = model, _layout(model)
        self.size = self.layout.size
        self.unknown_count = 0 if unknowns is None else unknowns.size
        self.state = state = CellState(model, self.size, unknowns)
        self.initial = np.zeros(self.size)
        self.initial[: len(model.grid)] = model.initial
        if state.can_dry:
            self.initial = np.where(state.wet(self.initial) > 0, self.initial, state.bottom)
        state.beds = self._place_lakes()
        self._given = [(one.at.now, one.balance.fixed) for one in given]
        if least_thickness and state.can_dry and given:
            state.keep_wet([heads for heads, _ in self._given[1:]], least_thickness)
        self._lakes = [LakeTerms(state, one, self.layout.first[one.name]) for one in model.lakes]
        self._boundaries = BoundaryTerms(state)
        self._built: dict[Any, Any] = {}
        self.stresses = [self._stresses(step) for step in range(len(model.times))]
        self.steps = [TimeStep(Stresses((), np.arange(self.size), self.initial))]
        self.steps += [TimeStep(one, [(step, 1.0)]) for step, one in enumerate(self.stresses)]
        distinct = list(dict.fromkeys(self.stresses))
        stencils = dict.fromkeys(term.stencil for one in distinct for term in one.terms)
        holds = np.bincount(np.concatenate([one.fixed for one in distinct]), minlength=self.size)
        self.always_fixed = np.flatnonzero(holds == len(distinct))
        if given:
            self.pattern = given[0].balance.run.network.pattern
        else:
            pairs = np.vstack([stencil.pairs() for stencil in stencils])
            self.pattern = JacobianPattern(pairs, holds == len(distinct), 3)
        self._solver = CellSolver(model, state, self.layout.flows)
        self._built = {}

    def settle(self, balance: StepBalance, before: Vector | None) -> Settled:
        stresses = balance.stresses
        assert isinstance(stresses, GridStresses) and before is not None

        def route(heads: Vector) -> None:
            if stresses.routing is not None:
                stresses.routing.settle(balance.at(heads), stresses.feeders)

        step, guess = balance.run.step, None
        if step < len(self._given):
            (then, _), (now, fixed) = self._given[step - 1 : step + 1]
            is_given = stresses is self.stresses[step - 1] and not balance.run.unknowns.any()
            if is_given and np.array_equal(before, then):
                balance.fixed = fixed
                return now, None
            # Which cells go dry depends on the path, so there it is MODFLOW's own.
            if not self.state.can_dry:
                guess = now + (before - then)
        return self._solver.solve(balance, before, route, guess), None

    def metered_well(self, cells: Indices, rate: float) -> Term:
        """Return the term of a further well, whose rate no unknown multiplies."""
        stencil = Stencil(incidence(self.size, cells), inputs={"multiplier": None})
        return Term("test", given_flow, stencil, {"rate": np.full(len(cells), rate)}, True)

    def _once(self, build: Callable[[], _Part], *key: Any) -> _Part:
        """Build a part, unless an earlier step needed the same."""
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def _stresses(self, step: int) -> GridStresses:
        model = self.model
        parts: list[Any] = [*model.packages, *model.streams, *model.lakes]
        changing = [one.steps[step] for one in parts]
        changing += [lakes.outlets[step] for lakes in model.lakes]
        length = model.times.ends[step] - model.times.starts[step]
        # Steps of one length differ by rounding, and should share their matrices all the same.
        own = None if model.times.steady[step] else float(f"{length:.12g}")
        transfers = tuple(model.transfers[step]) if model.transfers else ()
        return self._once(
            lambda: self._new_stresses(step, own, transfers), own, transfers, *changing
        )

    def _new_stresses(
        self, step: int, length: float | None, transfers: tuple[Transfer, ...]
    ) -> GridStresses:
        model, state = self.model, self.state
        lists = [(package, package.steps[step]) for package in model.packages]
        holders = [(package.name, entries) for package, entries in lists if package.kind == "chd"]
        fixed, heads, offset = self._fixed_heads(step, holders)
        is_fixed = np.zeros(self.size, dtype=bool)
        is_fixed[fixed] = True
        barriers = [entries for package, entries in lists if package.kind == "hfb"]
        links = self._once(lambda: link_terms(state, barriers), "links", *barriers)
        packages = [
            self._once(partial(self._boundaries.package, *pair, is_fixed), *pair, id(fixed))
            for pair in lists
            if pair[0].kind not in ("chd", "hfb")
        ]
        routing = self._routing(step, transfers, fixed, is_fixed)
        intakes = routing.intakes if routing else {}
        others, feeders = [*routing.terms] if routing else [], []
        for number, one in enumerate(packages):
            if any(name == one.term.name for name, _ in intakes):
                receivers = np.array([intakes.get((one.term.name, row), -1) for row in one.row])
                packages[number] = PackageTerm(delivered(one.term, receivers), one.entries, one.row)
                feeders.append(packages[number].term)
        for lakes, terms in zip(model.lakes, self._lakes, strict=True):
            packages += terms.seepage(lakes.steps[step])
            others += terms.balance(lakes.steps[step], length)
            if len((outlets := lakes.outlets[step]).cells):
                spills = self._spills(step) | intakes
                keys = [(lakes.name, outlet) for outlet in range(len(outlets.cells))]
                receivers = np.array([spills.get(key, -1) for key in keys])
                own = self._once(partial(terms.outlets, outlets), outlets)
                feeders.append(self._once(partial(delivered, own, receivers), outlets, transfers))
                others.append(feeders[-1])
        if length is not None and (storage := model.storage) is not None:
            others += self._once(
                lambda: self._boundaries.storage(storage, length), "storage", length
            )
        packages = [
            one for one in (*packages, *(routing.seepage if routing else ())) if len(one.row)
        ]
        terms_ = (*links, *(one.term for one in packages), *others)
        parts: dict[str, Any] = {"links": links, "packages": packages, "holders": holders}
        return GridStresses(terms_, fixed, heads, offset, routing=routing, feeders=feeders, **parts)

    def _routing(
        self, step: int, transfers: tuple[Transfer, ...], fixed: Indices, is_fixed: Any
    ) -> Routing | None:
        if self.layout.flows == self.size:
            return None
        streams = [(stream, stream.steps[step]) for stream in self.model.streams]
        arguments = self.state, self.layout, streams, transfers, self._spills(step), is_fixed
        return self._once(lambda: Routing(*arguments), "routing", transfers, id(fixed), *streams)

    def _spills(self, step: int) -> dict[tuple[str, int], int]:
        """Return the node of the lake into which each outlet flows, if any."""
        return {
            (lakes.name, outlet): self.layout.first[lakes.name] + into
            for lakes in self.model.lakes
            for outlet, into in enumerate(lakes.outlets[step].values["into"].tolist())
            if into >= 0
        }

    def _fixed_heads(
        self, step: int, holders: Sequence[tuple[str, Entries]]
    ) -> tuple[Indices, Vector, Any]:
        state, heads, names = self.state, np.full(self.size, np.nan), np.full(self.size, "", object)
        for name, entries in holders:
            own = entries.cells >= 0
            heads[entries.cells[own]], names[entries.cells[own]] = entries.values["head"][own], name
        cells = np.flatnonzero(~np.isnan(heads))
        for cell in np.flatnonzero(state.wet(np.nan_to_num(heads, nan=np.inf)) == 0)[:1]:
            raise InputError(
                f"The fixed head of {heads[cell]:g} in {self.model.grid.label(cell)} lies under "
                f"that cell's bottom, in stress period {self.model.times.period[step] + 1}. "
                "Raise it."
            )
        for lakes in self.model.lakes:
            first = self.layout.first[lakes.name]
            heads[first : first + len(lakes.initial)] = lakes.steps[step].values["stage"]
        found = np.flatnonzero(~np.isnan(heads))
        fixed = self._once(lambda: found, "fixed", found.tobytes())
        offset = state.map_to("heads", cells, names[cells])
        if offset is not None:
            offset = sp.csr_matrix(incidence(len(fixed), np.arange(len(cells))) @ offset)
        return fixed, heads[fixed], offset

    def _place_lakes(self) -> tuple[Indices, Indices, Vector] | None:
        """Set the initial stages, and return the beds that lie on cells."""
        beds = []
        for lakes in self.model.lakes:
            first, values = self.layout.first[lakes.name], lakes.beds.values
            self.initial[first : first + len(lakes.initial)] = lakes.initial
            own = values["vertical"] & (lakes.beds.cells >= 0)
            beds.append((lakes.beds.cells[own], first + values["lake"][own], values["bottom"][own]))
        if not beds:
            return None
        cells, nodes, levels = map(np.concatenate, zip(*beds, strict=True))
        return cells, nodes, levels


def _layout(model: ModflowInput) -> NodeLayout:
    first, size = {}, len(model.grid)
    for lakes in model.lakes:
        first[lakes.name], size = size, size + len(lakes.initial)
    flows = size
    for stream in model.streams:
        first[stream.name], size = size, size + len(stream.steps[0].cells)
    return NodeLayout(first, flows, size, size + max(map(len, model.transfers or [()])))
