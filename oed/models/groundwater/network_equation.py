"""The partial derivatives of a solved network, through all its time steps."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg.blas import daxpy

from oed.core.arrays import Block, Matrix, Vector
from oed.models.groundwater.jets import partials
from oed.models.groundwater.network import SolvedStep, TimeStep, assembled
from oed.models.groundwater.terms import Derivatives, Parts, Source, Term

Gauge: TypeAlias = Sequence[tuple[int, Term]]
"""A flow to forecast: the sum of some `weighted` terms, each at its time step."""

# In a smaller block of one step's values, looking for zeros costs more than it saves.
_WORTH_SKIPPING = 20_000


@dataclass(frozen=True, eq=False)
class _Piece:
    """A term at one step, and the rows of the residual to which it adds."""

    step: int
    rows: slice
    derivatives: Derivatives


class _Changes(dict[Source, Block]):
    """The directions at one step. Those of the earlier heads are summed only if a term asks."""

    def __init__(self, step: TimeStep, states: Matrix, number: int, directions: Block) -> None:
        super().__init__({"now": states[number], "unknowns": directions})
        self._step, self._states = step, states

    def __missing__(self, source: Source) -> Block:
        return self.setdefault(source, self._step.earlier(self._states))


class NetworkEquation:
    """An `Equation` whose state is each step's heads, and then the flow at each gauge.

    A free node's equation is its water balance, and a fixed node's is u = head. A gauge's flow q
    is one more unknown, with the equation (its terms) - q = 0.
    """

    def __init__(self, solved: Sequence[SolvedStep], gauges: Sequence[Gauge] = ()) -> None:
        self._solved, self._gauges = solved, gauges
        self._nodes, self._unknowns = len(solved[0].at.now), len(solved[0].at.unknowns)
        self._heads = self._nodes * len(solved)
        flows = [sum(term.total(solved[step].at) for step, term in gauge) for gauge in gauges]
        self.state: Vector = np.concatenate([*(step.at.now for step in solved), flows])

    def solve(self, sources: Block) -> Block:
        sources = np.ascontiguousarray(sources)
        values = self._by_step(sources)
        for number, solved in enumerate(self._solved):
            own = values[number]
            if solved.jacobian.by_earlier is not None:
                own -= solved.jacobian.by_earlier[:, None] * solved.step.earlier(values)
            _store(own, solved.jacobian.solve(own))
        if self._gauges:
            sources[self._heads :] = self._gauge_slopes @ sources - sources[self._heads :]
        return sources

    def solve_transposed(self, sources: Block) -> Block:
        sources = np.ascontiguousarray(sources, dtype=float)
        if self._gauges:
            sources += self._gauge_slopes.T @ sources[self._heads :]
            sources[self._heads :] *= -1
        values = self._by_step(sources)
        # The adjoint of an early reading is zero at all the later steps.
        begun = np.zeros(values.shape[2:], dtype=bool)
        all_begun = values[0].size < _WORTH_SKIPPING or len(values) < 3
        for number, solved in reversed(list(enumerate(self._solved))):
            own = values[number]
            if all_begun := all_begun or bool((begun := begun | own.any(axis=0)).all()):
                _store(own, solved.jacobian.solve_transposed(own))
            elif begun.any():
                own[:, begun] = solved.jacobian.solve_transposed(own.compress(begun, axis=1))
            else:
                continue
            if solved.jacobian.by_earlier is not None and own.size:
                stored = (solved.jacobian.by_earlier[:, None] * own).ravel()
                for step, weight in solved.step.history:
                    daxpy(stored, values[step].ravel(), a=-weight)  # In place, and in one pass.
        return sources

    def apply_coupling(self, directions: Block) -> Block:
        total = _Total(len(self.state), directions.shape[1:])
        for rows, operator in self._couplings:
            total.add(rows.start, (operator @ directions[: operator.shape[1]])[: _count(rows)])
        result = total.result()
        for rows, offset in self._offsets:
            result[rows] = -(offset @ directions)
        return result

    def apply_coupling_transposed(self, adjoints: Block) -> Block:
        total, free = _Total(self._unknowns, adjoints.shape[1:]), self._free(adjoints)
        for rows, operator in self._couplings:
            total.add(0, operator.T @ self._share(free, rows))
        for rows, offset in self._offsets:
            total.add(0, offset.T @ -adjoints[rows])
        return total.result()

    def hessian(self, adjoint: Vector) -> Callable[[Block, Block], tuple[Block, Block]]:
        free = self._free(adjoint)
        maps = [one.derivatives.hessian(self._share(free, one.rows)) for one in self._pieces]

        def apply(states: Block, directions: Block) -> tuple[Block, Block]:
            pairs = zip(maps, self._each(states, directions), strict=True)
            return self._collect((map_(changes) for map_, (_, changes) in pairs), states.shape[1:])

        return apply

    def hessian_sum(
        self, adjoints: Block, states: Block, directions: Block
    ) -> tuple[Vector, Vector]:
        free = self._free(adjoints)
        return self._collect(
            piece.derivatives.hessian_sum(self._share(free, piece.rows), changes)
            for piece, changes in self._each(states, directions)
        )

    def second_sum(self, states: Block, directions: Block) -> Vector:
        total = np.zeros(len(self.state))
        for piece, changes in self._each(states, directions):
            total[piece.rows] += piece.derivatives.second_sum(changes)[: _count(piece.rows)]
        return self._free(total)

    def third_sum(self, adjoint: Vector, states: Block, directions: Block) -> tuple[Vector, Vector]:
        free = self._free(adjoint)
        return self._collect(
            piece.derivatives.third_sum(self._share(free, piece.rows), changes)
            for piece, changes in self._each(states, directions)
        )

    @cached_property
    def _pieces(self) -> list[_Piece]:
        placed = [
            (number, slice(number * self._nodes, (number + 1) * self._nodes), term)
            for number, solved in enumerate(self._solved)
            for term in solved.step.stresses.terms
        ]
        for row, gauge in enumerate(self._gauges, start=self._heads):
            placed += [(number, slice(row, row + 1), term) for number, term in gauge]
        return [
            _Piece(number, rows, term.derivatives(self._solved[number].at))
            for number, rows, term in placed
            if term.is_curved
        ]

    @cached_property
    def _couplings(self) -> list[tuple[slice, Any]]:
        """R_m in blocks of rows: compiled operators, and one sparse matrix for all the rest."""
        operators, triplets = [], {}  # type: ignore[var-annotated]
        for piece in self._pieces:
            coupling = piece.derivatives.coupling()
            if not isinstance(coupling, list):
                operators.append((piece.rows, coupling))
            elif coupling:
                triplets.setdefault((piece.rows.start, piece.rows.stop), []).extend(coupling)
        shape = self._nodes, self._unknowns
        return operators + [(slice(*rows), assembled(own, shape)) for rows, own in triplets.items()]

    @cached_property
    def _offsets(self) -> list[tuple[Any, Any]]:
        """The rows of the fixed heads that are uncertain, with their map from the unknowns."""
        return [
            (number * self._nodes + solved.step.stresses.fixed, solved.step.stresses.offset)
            for number, solved in enumerate(self._solved)
            if solved.step.stresses.offset is not None
        ]

    @cached_property
    def _gauge_slopes(self) -> Any:
        """The derivative of each gauge's flow by the state."""
        triplets = []
        for row, gauge in enumerate(self._gauges):
            for number, term in gauge:
                solved, stencil = self._solved[number], term.stencil
                for (name,), slope in partials(term.flows(solved.at, 1), 1):
                    [(values, rows, columns)] = stencil.jacobian([(name, slope)])
                    steps = solved.step.history if name in stencil.earlier else [(number, 1.0)]
                    triplets += [
                        (w * values, rows + row, columns + n * self._nodes) for n, w in steps
                    ]
        return assembled(triplets, (len(self._gauges), len(self.state)))

    def _by_step(self, states: Block) -> Matrix:
        return states[: self._heads].reshape(len(self._solved), self._nodes, *states.shape[1:])

    def _free(self, values: Block) -> Block:
        """Clear the rows of fixed nodes, whose equations hold no flow. Solves clear the others."""
        if self._offsets:
            values = values.copy()
            for rows, _ in self._offsets:
                values[rows] = 0.0
        return values

    def _share(self, adjoints: Block, rows: slice) -> Block:
        """Return the adjoints of some rows, with a row for each node as a term expects."""
        if _count(rows) == self._nodes:
            return adjoints[rows]
        padded = np.zeros((self._nodes, *adjoints.shape[1:]))
        padded[:1] = adjoints[rows]
        return padded

    def _each(self, states: Block, directions: Block) -> Iterator[tuple[_Piece, _Changes]]:
        values = self._by_step(np.ascontiguousarray(states))
        for piece in self._pieces:
            yield piece, _Changes(self._solved[piece.step].step, values, piece.step, directions)

    def _collect(self, parts: Iterable[Parts], columns: tuple[int, ...] = ()) -> tuple[Any, Any]:
        """Add up each piece's derivatives, by the state and by the unknowns."""
        by_state, by_unknowns = _Total(len(self.state), columns), _Total(self._unknowns, columns)
        for piece, own in zip(self._pieces, parts, strict=True):
            for source, values in own:
                if source == "unknowns":
                    by_unknowns.add(0, values)
                elif source == "now":
                    by_state.add(piece.step * self._nodes, values)
                else:
                    for step, weight in self._solved[piece.step].step.history:
                        by_state.add(step * self._nodes, weight * values)
        return by_state.result(), by_unknowns.result()


class _Total:
    """A sum of blocks of rows. A first block that fills it is taken over, and not copied."""

    def __init__(self, rows: int, columns: tuple[int, ...]) -> None:
        self._shape = (rows, *columns)
        self._sum: Block | None = None

    def add(self, start: int, values: Block) -> None:
        if self._sum is None and values.shape == self._shape:
            self._sum = values
        else:
            self.result()[start : start + len(values)] += values

    def result(self) -> Block:
        if self._sum is None:
            self._sum = np.zeros(self._shape)
        return self._sum


def _count(rows: slice) -> int:
    return rows.stop - rows.start


def _store(place: Block, values: Block) -> None:
    if values is not place:
        place[:] = values
