"""One kind of flow in a network: a formula, where its arguments come from, and where it goes."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp

from oed.core.arrays import Block, Indices, Matrix, Vector
from oed.models.groundwater.jets import Value, gathered, partials, variable

Source: TypeAlias = Literal["now", "earlier", "unknowns"]
"""The heads of a time step, those that its storage starts from, and the unknowns."""

Parts: TypeAlias = Iterable[tuple[Source, Block]]
"""A derivative with a free slot, as pieces to add up for each source."""


@dataclass(frozen=True, eq=False)
class Stencil:
    """Which nodes and unknowns each entry of a term reads, and which nodes it drains.

    Attributes:
        scatter: Shape (nodes, entries), by columns: 1 where an entry's flow leaves a node, and
            minus the share that enters another.
        heads: For each argument that is a head, the node of each entry.
        inputs: For each argument that is an unknown, its sparse map from all the unknowns. With
            None the input is exact, and the argument is zero.
        earlier: Like `heads`, for the earlier head of the very node that the entry drains.
        watched: More nodes, at which only `Nodal` functions without a derivative are read.
    """

    scatter: Any
    heads: Mapping[str, Indices] = field(default_factory=dict)
    inputs: Mapping[str, Any] = field(default_factory=dict)
    earlier: Mapping[str, Indices] = field(default_factory=dict)
    watched: Mapping[str, Indices] = field(default_factory=dict)

    @cached_property
    def picks(self) -> dict[str, tuple[Source, Any]]:
        """For each variable, its source and the sparse matrix that takes it from there."""
        size = self.scatter.shape[0]
        picks: dict[str, tuple[Source, Any]] = {}
        picks |= {name: ("now", incidence(size, at).T) for name, at in self.heads.items()}
        picks |= {name: ("earlier", incidence(size, at).T) for name, at in self.earlier.items()}
        return picks | {name: ("unknowns", self.inputs[name]) for name in self.uncertain}

    @cached_property
    def uncertain(self) -> list[str]:
        """The inputs that are not exact."""
        return [name for name, matrix in self.inputs.items() if matrix is not None]

    def jacobian(self, slopes: Iterable[tuple[str, Any]]) -> list[tuple[Vector, Indices, Indices]]:
        """Return values, rows and columns of the derivative by each of some variables."""
        triplets = []
        for name, slope in slopes:
            if name not in self._layouts:
                spread = self.scatter.tocoo()
                read = sp.csr_matrix(self.picks[name][1])[spread.col].tocoo()
                weights, entries = spread.data[read.row] * read.data, spread.col[read.row]
                self._layouts[name] = weights, entries, spread.row[read.row], read.col
            weights, entries, rows, columns = self._layouts[name]
            triplets.append(
                (weights * (slope[entries] if np.ndim(slope) else slope), rows, columns)
            )
        return triplets

    @cached_property
    def _layouts(self) -> dict[str, tuple[Vector, Indices, Indices, Indices]]:
        return {}

    def take(self, rows: Indices) -> "Stencil":
        """Return the stencil of some entries."""
        groups: list[Any] = [
            {name: None if whole is None else whole[rows] for name, whole in group.items()}
            for group in (self.heads, self.inputs, self.earlier, self.watched)
        ]
        return Stencil(self.scatter[:, rows], *groups)

    def pairs(self) -> Indices:
        """Return the pairs of nodes at which the derivative by the heads may not be zero."""
        rows, counts = self.scatter.indices, np.diff(self.scatter.indptr)
        found = [np.column_stack([rows, np.repeat(at, counts)]) for at in self.heads.values()]
        pairs = np.vstack([np.empty((0, 2), dtype=np.intp), *found])
        return pairs[pairs[:, 0] != pairs[:, 1]]


def incidence(size: int, leaves: Indices, enters: Indices | None = None) -> Any:
    """Return the `scatter` of flows that leave some nodes, and perhaps enter others."""
    ends = np.column_stack([leaves] if enters is None else [leaves, enters])
    signs = np.tile([1.0, -1.0][: ends.shape[1]], len(ends))
    starts = np.arange(len(ends) + 1) * ends.shape[1]
    return sp.csc_matrix((signs, ends.ravel(), starts), shape=(size, len(ends)))


@dataclass(frozen=True)
class Nodal:
    """An argument that is worked out once for each node, such as its saturation.

    Attributes:
        function: Of all the nodes' heads. Only a node's own head may have a derivative in it.
        head: The stencil's name for the nodes at which it is read.
    """

    function: Callable[[Value], Value]
    head: str


@dataclass(frozen=True, eq=False)
class StepValues:
    """The point at which terms are evaluated.

    Attributes:
        memo: What depends on the unknowns alone. All the steps of a run share it.
        lagged: For a Picard step, the values at which `Nodal` functions are held. It is filled
            from `now` where it has none.
    """

    now: Vector
    earlier: Vector
    unknowns: Vector
    memo: dict[Any, Any]
    lagged: dict[Any, Vector] | None = None
    _nodal: dict[Any, Value] = field(default_factory=dict)

    def nodal(self, function: Callable[[Value], Value], order: int) -> Value:
        """Return a function of the heads at every node."""
        if self.lagged is not None:
            if function not in self.lagged:
                self.lagged[function] = function(self.now)
            return self.lagged[function]
        if (function, order) not in self._nodal:
            self._nodal[function, order] = function(variable("head", self.now, order))
        return self._nodal[function, order]


class Derivatives(Protocol):
    """A term's part in each method of an `Equation`, at one time step."""

    def hessian(self, adjoint: Vector) -> Callable[[Mapping[Source, Block]], Parts]: ...

    def hessian_sum(self, adjoints: Block, changes: Mapping[Source, Block]) -> Parts: ...

    def second_sum(self, changes: Mapping[Source, Block]) -> Vector: ...

    def third_sum(self, adjoint: Vector, changes: Mapping[Source, Block]) -> Parts: ...

    def coupling(self) -> Any:
        """Return the derivative by the unknowns: a list of triplets, or else an operator."""


@dataclass(frozen=True, eq=False)
class Term:
    """Flows out of nodes, each given by `formula` from the stencil's variables and from `data`.

    Attributes:
        name: What the water balance and forecasts call it.
        data: The other arguments: a number, an array with a row for each entry, or a `Nodal`.
        is_linear: Whether the flows are affine in the heads.
        picard: The formula for Picard steps, if it is another.
        prepare: Turns the inputs and the data into the formula's arguments, once for each run.
    """

    name: str
    formula: Callable[..., Value]
    stencil: Stencil
    data: Mapping[str, Any]
    is_linear: bool = False
    picard: Callable[..., Value] | None = None
    prepare: Callable[..., dict[str, Any]] | None = None

    @property
    def is_curved(self) -> bool:
        """Whether it has any derivative but a constant one by the heads."""
        return bool(self.stencil.uncertain or (self.stencil.heads and not self.is_linear))

    def flows(self, at: StepValues, order: int = 0, *, by_unknowns: bool = False) -> Value:
        """Return each entry's flow, with its derivatives by the heads up to an order."""
        formula = self.formula if at.lagged is None or self.picard is None else self.picard
        return formula(**self.arguments(at, order, by_unknowns=by_unknowns))

    def arguments(
        self, at: StepValues, order: int = 0, *, by_unknowns: bool = False
    ) -> dict[str, Any]:
        """Return the formula's arguments."""
        stencil = self.stencil
        if by_unknowns:
            arguments = self.constants(at, order)
        else:
            if self not in at.memo:
                at.memo[self] = self.constants(at, 0)
            arguments = at.memo[self].copy()
        for source, group in ((at.now, stencil.heads), (at.earlier, stencil.earlier)):
            for name, nodes in group.items():
                arguments[name] = variable(name, source[nodes], order)
        for name, nodal in self._nodal.items():
            nodes = (stencil.heads if nodal.head in stencil.heads else stencil.watched)[nodal.head]
            arguments[name] = gathered(at.nodal(nodal.function, order), nodes, nodal.head)
        return arguments

    def total(self, at: StepValues) -> float:
        """Return the net flow out of all the nodes."""
        return float((self.stencil.scatter @ self.flows(at)).sum())

    def constants(self, at: StepValues, order: int) -> dict[str, Any]:
        """Return the arguments that do not change with the heads."""
        stencil = self.stencil
        if stencil not in at.memo:
            inputs = stencil.inputs
            at.memo[stencil] = {name: inputs[name] @ at.unknowns for name in stencil.uncertain}
        arguments: dict[str, Any] = dict.fromkeys(stencil.inputs, 0.0)
        arguments |= {name: variable(name, own, order) for name, own in at.memo[stencil].items()}
        arguments |= {name: datum for name, datum in self.data.items() if name not in self._nodal}
        return arguments if self.prepare is None else self.prepare(**arguments)

    @cached_property
    def _nodal(self) -> dict[str, Nodal]:
        return {name: datum for name, datum in self.data.items() if isinstance(datum, Nodal)}

    def derivatives(self, at: StepValues) -> Derivatives:
        return JetDerivatives(self, at)

    def take(self, rows: Indices) -> "Term":
        """Return the term of some entries."""
        data = {key: datum[rows] if np.ndim(datum) else datum for key, datum in self.data.items()}
        return replace(self, stencil=self.stencil.take(rows), data=data)

    def weighted(self, weights: Vector) -> "Term":
        """Return the term whose one row is a weighted sum of these flows."""
        rows = np.flatnonzero(weights)
        own = self.take(rows)
        layout = weights[rows], np.zeros(len(rows), dtype=np.intp), np.arange(len(rows) + 1)
        # It keeps its height, by which the stencil knows the number of nodes.
        scatter = sp.csc_matrix(layout, shape=own.stencil.scatter.shape)
        return replace(own, stencil=replace(own.stencil, scatter=scatter))


class JetDerivatives:
    """The `Derivatives` of any term, from the Taylor series of its formula."""

    def __init__(self, term: Term, at: StepValues) -> None:
        self._term, self._at = term, at
        self._scatter, self._picks = term.stencil.scatter, term.stencil.picks
        self._slot = {name: slot for slot, name in enumerate(self._picks)}

    def coupling(self) -> Any:
        stencil = self._term.stencil
        slopes = self._partials(1) if stencil.uncertain else ()
        return stencil.jacobian(
            (name, slope) for (name,), slope in slopes if name in stencil.inputs
        )

    def hessian(self, adjoint: Vector) -> Callable[[Mapping[Source, Block]], Parts]:
        weighted = self._second * (self._scatter.T @ adjoint)
        return lambda changes: self._spread(
            np.einsum("abe,bek->aek", weighted, self._read(changes))
        )

    def hessian_sum(self, adjoints: Block, changes: Mapping[Source, Block]) -> Parts:
        moments = np.einsum("ek,bek->be", self._scatter.T @ adjoints, self._read(changes))
        return self._spread(np.einsum("abe,be->ae", self._second, moments))

    def second_sum(self, changes: Mapping[Source, Block]) -> Vector:
        return self._scatter @ np.einsum("abe,abe->e", self._second, self._squares(changes))

    def third_sum(self, adjoint: Vector, changes: Mapping[Source, Block]) -> Parts:
        squares = self._squares(changes)
        total = np.zeros(squares.shape[1:])
        for (one, two, free), derivative in self._ordered(3):
            total[free] += derivative * squares[one, two]
        return self._spread(total * (self._scatter.T @ adjoint))

    @cached_property
    def _second(self) -> Matrix:
        second = np.zeros((len(self._slot), len(self._slot), self._scatter.shape[1]))
        for slots, derivative in self._ordered(2):
            second[slots] = derivative
        return second

    def _partials(self, degree: int) -> Iterator[tuple[tuple[str, ...], Any]]:
        return partials(self._term.flows(self._at, degree, by_unknowns=True), degree)

    def _ordered(self, degree: int) -> Iterator[tuple[tuple[int, ...], Any]]:
        """Yield each partial derivative once for each order of its variables."""
        for names, derivative in self._partials(degree):
            for slots in sorted(set(permutations(self._slot[name] for name in names))):
                yield slots, derivative

    def _read(self, changes: Mapping[Source, Block]) -> Matrix:
        return np.stack([pick @ changes[source] for source, pick in self._picks.values()])

    def _squares(self, changes: Mapping[Source, Block]) -> Matrix:
        read = self._read(changes)
        return np.einsum("aek,bek->abe", read, read)

    def _spread(self, by_variable: Matrix) -> Parts:
        pairs = zip(self._picks.values(), by_variable, strict=True)
        return [(source, pick.T @ values) for (source, pick), values in pairs]
