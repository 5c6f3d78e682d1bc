"""Streams, diversions and movers, as nodes of the network whose state is their inflow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import groupby

import numpy as np
import scipy.sparse as sp

from oed.core.arrays import Indices, Mask, Vector
from oed.core.errors import InputError
from oed.models.groundwater.modflow import stream_flows
from oed.models.groundwater.modflow.boundary_terms import PackageTerm
from oed.models.groundwater.modflow.cell_state import CellState
from oed.models.groundwater.modflow.description import Entries, StreamPackage, Transfer
from oed.models.groundwater.modflow.stream_flows import PASSES, REACH, RULES
from oed.models.groundwater.terms import Stencil, StepValues, Term, incidence


@dataclass(frozen=True)
class NodeLayout:
    """After the cells come the nodes that have a level, and then those that carry a flow.

    Attributes:
        first: The first node of each lake, well and stream package.
        flows, transfers: The first flow node, and the first of those that are transfers.
    """

    first: Mapping[str, int]
    flows: int
    transfers: int
    size: int


class Routing:
    """The flow nodes during one time step.

    A transfer is a node in the way of what its source gives off. It sends what it takes to its
    target, and passes the rest on.

    Attributes:
        intakes: For each source that is no reach, the first node of its transfers.
        seepage: The term of each stream package.
        terms: The other terms.
    """

    def __init__(
        self,
        state: CellState,
        layout: NodeLayout,
        streams: Sequence[tuple[StreamPackage, Entries]],
        transfers: Sequence[Transfer],
        spills: Mapping[tuple[str, int], int],
        fixed: Mask,
    ) -> None:
        """`spills` gives the lake, if any, into which the rest of an outlet's flow goes."""
        self._state, self._start, count = state, layout.flows, layout.size - layout.flows
        self._rules, self._values = np.full(count, PASSES), np.zeros(count)
        self._bases, self._takers = np.arange(count), np.full(count, -1)
        self._beds, self._cells = np.zeros((count, 7)), np.full(count, -1)
        onward: dict[int, list[tuple[int, float]]] = {}
        for stream, entries in streams:
            onward |= self._add_reaches(layout.first[stream.name], stream, entries, fixed)
        self.intakes = self._add_transfers(layout, transfers, spills, onward)
        links = [(to, node - self._start, share) for node in onward for to, share in onward[node]]
        rows, columns, shares = np.reshape(links, (-1, 3)).T
        places = rows.astype(np.intp), columns.astype(np.intp)
        self._onward = sp.csc_matrix((shares, places), shape=(layout.size, count))
        self._within = self._onward[self._start :]
        self._order = self._downstream_order(layout)
        self.seepage = [self._seepage(layout, *pair) for pair in streams]
        self.terms = self._other_terms(layout.size)

    def settle(self, at: StepValues, feeders: Sequence[Term]) -> None:
        """Give the flow nodes the inflows that follow from the other nodes' heads, in place."""
        inflows = np.zeros(len(self._rules))
        for term in feeders:
            inflows -= (term.stencil.scatter @ term.flows(at))[self._start :]
        beds, heads = self._beds.copy(), np.zeros(len(inflows))
        beds[:, 0] = 0.0
        for term in (one.term for one in self.seepage):
            arguments = term.arguments(at)
            acts = np.broadcast_to(arguments["rank"] == arguments["shelter"], len(arguments["bed"]))
            nodes = term.stencil.heads["inflow"][acts] - self._start
            beds[nodes, 0] = (arguments["bed"][:, 0] * np.exp(arguments["multiplier"]))[acts]
            heads[nodes] = arguments["head"][acts]
        rules = self._rules, self._values, self._bases, self._takers - self._start
        links = self._within.indptr, self._within.indices, self._within.data
        stream_flows.sweep(inflows, self._order, *rules, beds, heads, *links)
        at.now[self._start :] = inflows

    def _add_reaches(
        self, first: int, stream: StreamPackage, entries: Entries, fixed: Mask
    ) -> dict[int, list[tuple[int, float]]]:
        values, own = entries.values, first - self._start + np.arange(len(entries.cells))
        active, inflow, lateral = values["active"], values["inflow"], values["lateral"]
        self._rules[own] = REACH
        self._cells[own] = np.where(active & ~fixed[entries.cells], entries.cells, -1)
        shape = [values[key] for key in ("conductance", "top", "bottom", "capacity", "depth")]
        self._beds[own] = np.column_stack([*shape, inflow + lateral / 2, inflow + lateral])
        upper, lower = stream.links[active[stream.links].all(axis=1)].T
        claims = np.bincount(upper, values["share"][lower], len(own))
        onward: dict[int, list[tuple[int, float]]] = {}
        for one, other in zip(upper.tolist(), lower.tolist(), strict=True):
            if values["share"][other] > 0:
                link = first + other, values["share"][other] / claims[one]
                onward.setdefault(first + one, []).append(link)
        return onward

    def _add_transfers(
        self,
        layout: NodeLayout,
        transfers: Sequence[Transfer],
        spills: Mapping[tuple[str, int], int],
        onward: dict[int, list[tuple[int, float]]],
    ) -> dict[tuple[str, int], int]:
        intakes, node = {}, layout.transfers
        in_order = sorted(transfers, key=lambda transfer: transfer.source)
        for source, chain in groupby(in_order, key=lambda transfer: transfer.source):
            is_reach = layout.first.get(source[0], -1) >= layout.flows
            if is_reach:
                reach = layout.first[source[0]] + source[1]
                rest, onward[reach] = onward.get(reach, []), [(node, 1.0)]
            else:
                rest, intakes[source] = [(spills[source], 1.0)] if source in spills else [], node
            first_mover = None
            for transfer in chain:
                own = node - self._start
                if first_mover is None and not transfer.is_diversion:
                    first_mover = own
                self._rules[own], self._values[own] = RULES[transfer.rule], transfer.value
                self._bases[own] = own if first_mover is None else first_mover
                if transfer.target is not None:
                    self._takers[own] = layout.first[transfer.target[0]] + transfer.target[1]
                onward[node], node = [(node + 1, 1.0)], node + 1
            onward[node - 1] = rest
        return intakes

    def _downstream_order(self, layout: NodeLayout) -> Indices:
        sorter = TopologicalSorter[int](dict.fromkeys(range(len(self._rules)), ()))
        links, takers = self._within.tocoo(), self._takers - self._start
        pairs = zip(links.row.tolist(), links.col.tolist(), strict=True)
        for lower, upper in (*pairs, *((to, node) for node, to in enumerate(takers) if to >= 0)):
            sorter.add(lower, upper)
        try:
            return np.array(list(sorter.static_order()), dtype=np.intp)
        except CycleError as error:
            node = self._start + min(error.args[1])
            first, name = max(
                (first, name) for name, first in layout.first.items() if first <= node
            )
            raise InputError(
                f"The water of reach {node - first + 1} of '{name}' comes back to it. Check the "
                "connections, the diversions and the movers."
            ) from None

    def _seepage(self, layout: NodeLayout, stream: StreamPackage, entries: Entries) -> PackageTerm:
        state, first = self._state, layout.first[stream.name] - self._start
        listed = np.flatnonzero(self._cells[first : first + len(entries.cells)] >= 0)
        entry, cells = state.columns(entries.cells[listed])
        row = listed[entry]
        stencil = Stencil(
            self._onward[:, first + row] - incidence(layout.size, cells),
            {"inflow": self._start + first + row, "head": cells},
            {"multiplier": state.map_to("conductance", cells, stream.name)},
            watched={"cell": cells, "named": entries.cells[row]},
        )
        data = {"bed": self._beds[first + row], **state.reach()}
        return PackageTerm(Term(stream.name, stream_flows.seepage, stencil, data), entries, row)

    def _other_terms(self, size: int) -> list[Term]:
        nodes = self._start + np.arange(len(self._rules))
        own = Stencil(incidence(size, nodes), {"inflow": nodes})
        passed = Stencil(-self._onward, {"inflow": nodes})
        terms = [
            Term("routing", _inflow, own, {}, True),
            Term("routing", stream_flows.passing, passed, {"gain": self._beds[:, 6]}),
        ]
        if len(moving := np.flatnonzero(self._rules < REACH)):
            takers = self._takers[moving]
            taken = incidence(size, takers.clip(min=0)) @ sp.diags(1.0 * (takers >= 0))
            scatter = sp.csc_matrix(self._onward[:, moving] - taken)
            heads = {"inflow": nodes[moving], "basis": nodes[self._bases[moving]]}
            data = {"rule": self._rules[moving], "value": self._values[moving]}
            terms.append(Term("routing", stream_flows.transferred, Stencil(scatter, heads), data))
        return terms


def _inflow(inflow: Vector) -> Vector:
    return inflow
