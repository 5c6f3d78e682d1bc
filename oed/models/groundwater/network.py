"""Groundwater flow as a network: at each node and each time step, the flows out sum to zero.

Finite elements and finite volumes differ only in the `Term`s that they put into it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp

from oed.core.arrays import Block, Indices, Vector
from oed.core.errors import InputError
from oed.linalg.cholesky import PanelLU
from oed.linalg.solver import Factor
from oed.models.groundwater.jacobian_pattern import JacobianPattern
from oed.models.groundwater.jets import partials, value_of
from oed.models.groundwater.terms import StepValues, Term
from oed.parallel.tally import count_solves


@dataclass(frozen=True, eq=False)
class Stresses:
    """The flows and fixed heads of one or more time steps. With no terms, all heads are given.

    Attributes:
        heads: Those of the `fixed` nodes.
        offset: The sparse map from the unknowns to a change of those heads, if they are uncertain.
    """

    terms: tuple[Term, ...]
    fixed: Indices
    heads: Vector
    offset: Any = None

    @cached_property
    def is_linear(self) -> bool:
        return all(term.is_linear for term in self.terms)


@dataclass(frozen=True, eq=False)
class TimeStep:
    """A steady state, or a step whose storage starts from a weighted sum of earlier steps."""

    stresses: Stresses
    history: Sequence[tuple[int, float]] = ()

    def earlier(self, values: Any) -> Any:
        """Return that sum, of the heads or of their changes."""
        if not self.history:
            return np.zeros_like(values[0])
        (first, weight), *others = self.history
        total = weight * values[first]
        for step, share in others:
            total += share * values[step]
        return total


@dataclass(frozen=True, eq=False)
class StepJacobian:
    """The derivatives of one step's balance by the heads, prepared for solves.

    Attributes:
        factor: By the step's own heads, with `fixed` nodes cut off. None if all are given.
        by_earlier: By each node's earlier head, unless the step is steady.
        by_fixed: By the heads of the fixed nodes, if those are uncertain.
    """

    fixed: Indices
    factor: Factor | None
    by_earlier: Vector | None = None
    by_fixed: Any = None

    def solve(self, sources: Block) -> Block:
        """Return the change of the heads. It may overwrite its argument."""
        if self.by_fixed is None:
            sources[self.fixed] = 0.0
        else:
            sources -= self.by_fixed @ sources
        return sources if self.factor is None else self.factor.solve(sources, overwrite=True)

    def solve_transposed(self, sources: Block) -> Block:
        if self.by_fixed is None:
            sources[self.fixed] = 0.0
        if isinstance(self.factor, PanelLU):
            sources = self.factor.solve_transposed(sources, overwrite=True)
        elif self.factor is not None:
            sources = self.factor.solve(sources, overwrite=True)
        return sources if self.by_fixed is None else sources - self.by_fixed.T @ sources


class _Sums(NamedTuple):
    """Net flows, with their derivatives by the free, the earlier and the fixed heads."""

    residual: Vector
    entries: Vector
    by_earlier: Vector | None
    border: list[tuple[Vector, Indices, Indices]]


@dataclass(eq=False)
class StepBalance:
    """The equations of one time step, as a function of its heads.

    Attributes:
        fixed: The nodes whose heads are not solved for. A solver may add those that run dry.
        solves: The linear systems solved so far.
    """

    run: "NetworkRun"
    stresses: Stresses
    earlier: Vector
    fixed: Indices
    solves: int = 0

    def held(self, heads: Vector) -> Vector:
        """Return a copy of the heads, with the given ones in place."""
        stresses, result = self.stresses, heads.copy()
        result[stresses.fixed] = stresses.heads
        if stresses.offset is not None:
            result[stresses.fixed] += stresses.offset @ self.run.unknowns
        return result

    def at(self, heads: Vector, lagged: dict[Any, Vector] | None = None) -> StepValues:
        return StepValues(heads, self.earlier, self.run.unknowns, self.run.memo, lagged)

    def residual(self, heads: Vector) -> Vector:
        """Return the net flow out of each free node."""
        at, total = self.at(heads), np.zeros(len(heads))
        for term in self.stresses.terms:
            total += term.stencil.scatter @ term.flows(at)
        total[self.fixed] = 0.0
        return total

    def linearize(
        self, heads: Vector, lagged: dict[Any, Vector] | None = None, inertia: Vector | None = None
    ) -> tuple[Vector, StepJacobian]:
        """Return the residual and its Jacobian, or Picard's matrix if anything is `lagged`.

        Args:
            inertia: Is added to the diagonal, which damps a step as storage would.
        """
        sums = self.summed(self.stresses.terms, self.at(heads, lagged))
        return sums.residual, self.prepared(sums, inertia)

    def summed(self, terms: Sequence[Term], at: StepValues, others: _Sums | None = None) -> _Sums:
        """Return the sums of some terms, with those of some `others` at the same heads."""
        pattern = self.run.network.pattern
        if others is None:
            residual, entries, by_earlier, border = np.zeros(len(at.now)), pattern.zeros(), None, []
        else:
            residual, entries = others.residual.copy(), others.entries.copy()
            by_earlier, border = others.by_earlier, [*others.border]
        for term in terms:
            stencil, flows = term.stencil, term.flows(at, 1)
            residual += stencil.scatter @ value_of(flows)
            for (name,), slope in partials(flows, 1):
                slopes = slope if np.ndim(slope) else np.full(stencil.scatter.shape[1], slope)
                if name in stencil.earlier:
                    by_earlier = stencil.scatter @ slopes + (
                        0 if by_earlier is None else by_earlier
                    )
                    by_earlier[self.fixed] = 0.0
                    continue
                pattern.add(entries, stencil, name, slopes)
                if self.stresses.offset is not None:
                    border += stencil.jacobian([(name, slopes)])
        residual[self.fixed] = 0.0
        return _Sums(residual, entries, by_earlier, border)

    def prepared(self, sums: _Sums, inertia: Vector | None = None) -> StepJacobian:
        """Return the Jacobian of these sums, whose entries it takes over."""
        factor, pattern = None, self.run.network.pattern
        if self.stresses.terms:
            factor = self.run.factor(pattern.hold(sums.entries, self.fixed, inertia))
        border = self._border(sums.border, len(sums.residual))
        return StepJacobian(self.fixed, factor, sums.by_earlier, border)

    def correction(self, residual: Vector, jacobian: StepJacobian) -> Vector:
        """Return the change of the heads that would remove a residual."""
        self.solves += 1
        assert jacobian.factor is not None
        return -jacobian.factor.solve(residual)

    def _border(self, triplets: list[tuple[Vector, Indices, Indices]], size: int) -> Any:
        if self.stresses.offset is None:
            return None
        held = np.zeros(size, dtype=bool)
        held[self.fixed] = True
        kept = [(triplet, held[triplet[2]] & ~held[triplet[1]]) for triplet in triplets]
        return assembled([tuple(part[own] for part in parts) for parts, own in kept], (size, size))


def assembled(triplets: Sequence[Any], shape: tuple[int, int]) -> Any:
    """Return the sparse sum of several sets of values, rows and columns."""
    if not triplets:
        return sp.csr_matrix(shape)
    values, rows, columns = map(np.concatenate, zip(*triplets, strict=True))
    return sp.csr_matrix((values, (rows, columns)), shape=shape)


Settled: TypeAlias = tuple[Vector, StepJacobian | None]
"""A step's heads, with the Jacobian there if the solver has it."""


class FlowNetwork(Protocol):
    """What a mesh or a grid supplies besides its time steps."""

    size: int
    unknown_count: int
    pattern: JacobianPattern

    def settle(self, balance: StepBalance, before: Vector | None) -> Settled:
        """Solve a nonlinear step, given the heads of the step before if there is one."""


@dataclass(frozen=True, eq=False)
class SolvedStep:
    """The heads of a time step, as `at.now`."""

    step: TimeStep
    at: StepValues
    balance: StepBalance
    known: StepJacobian | None

    @cached_property
    def jacobian(self) -> StepJacobian:
        """The Jacobian at those heads. A run that needs no derivative never factors it."""
        return self.known or self.balance.linearize(self.at.now)[1]


@dataclass(eq=False)
class NetworkRun:
    """Solves for one value of the unknowns. Its steps and scenarios share what they can.

    Attributes:
        step: The number of the step that is being solved.
        old_jacobians: What a nonlinear solver keeps from step to step, until the pass ends.
    """

    network: FlowNetwork
    unknowns: Vector
    memo: dict[Any, Any] = field(default_factory=dict)
    step: int = 0
    old_jacobians: dict[Any, StepJacobian] = field(default_factory=dict)
    _linear: dict[Stresses, tuple[Vector, StepJacobian]] = field(default_factory=dict)
    _jacobians: dict[Any, StepJacobian] = field(default_factory=dict)
    _but_storage: tuple[Any, _Sums] | None = None
    _last: tuple[Vector, Factor] | None = None

    def __post_init__(self) -> None:
        if np.shape(self.unknowns) != (self.network.unknown_count,):
            raise InputError(
                f"The model has {self.network.unknown_count} unknowns, but was given "
                f"{np.size(self.unknowns)}. Build it and the prior for the same mesh and unknowns."
            )

    def solve(
        self, steps: Sequence[TimeStep], known: Sequence[SolvedStep] = ()
    ) -> list[SolvedStep]:
        """Go through the steps. One pass counts as one solve for each iteration of a mean step.

        Args:
            known: An earlier pass of this run, which is kept as far as its steps are the same.
                They count again, so that no count depends on the order of the calls.
        """
        same = takewhile(lambda pair: pair[0].step is pair[1], zip(known, steps, strict=False))
        solved = [one for one, _ in same]
        heads = [one.at.now for one in solved]
        for self.step, step in enumerate(steps[len(solved) :], len(solved)):
            earlier = step.earlier(heads) if step.history else np.zeros(self.network.size)
            balance = StepBalance(self, step.stresses, earlier, step.stresses.fixed)
            jacobian: StepJacobian | None
            if step.stresses.is_linear:
                now, jacobian = self._solve_linear(balance)
            else:
                now, jacobian = self.network.settle(balance, heads[-1] if heads else None)
            heads.append(now)
            solved.append(SolvedStep(step, balance.at(now), balance, jacobian))
        if self.old_jacobians:
            self.old_jacobians, self._last = {}, None
        count_solves(round(sum(max(one.balance.solves, 1) for one in solved) / len(steps)))
        return solved

    def factor(self, entries: Vector) -> Factor:
        if self._last is None or not np.array_equal(entries, self._last[0]):
            self._last = entries, self.network.pattern.factor(entries)
        return self._last[1]

    def _solve_linear(self, balance: StepBalance) -> tuple[Vector, StepJacobian]:
        stresses = balance.stresses
        if stresses not in self._linear:
            zeros = np.zeros(self.network.size)
            bare, start = StepBalance(self, stresses, zeros, stresses.fixed), balance.held(zeros)
            # Steps that differ only in their sources have the same Jacobian.
            key = id(stresses.fixed), *(term for term in stresses.terms if term.stencil.heads)
            if key in self._jacobians:
                residual = bare.residual(start)
            else:
                sums = self._linear_sums(bare, start)
                residual, self._jacobians[key] = sums.residual, bare.prepared(sums)
            self._linear[stresses] = _with_fixed(-residual, start, stresses), self._jacobians[key]
        sources, jacobian = self._linear[stresses]
        if jacobian.by_earlier is not None:
            sources = sources - jacobian.by_earlier * balance.earlier
        return sources if jacobian.factor is None else jacobian.factor.solve(sources), jacobian

    def _linear_sums(self, balance: StepBalance, heads: Vector) -> _Sums:
        """Steps of different lengths differ only in their last term, so the rest is summed once."""
        terms, at = balance.stresses.terms, balance.at(heads)
        if not (terms and terms[-1].stencil.earlier):
            return balance.summed(terms, at)
        key = id(balance.fixed), heads.tobytes(), *terms[:-1]
        if self._but_storage is None or self._but_storage[0] != key:
            self._but_storage = key, balance.summed(terms[:-1], at)
        return balance.summed(terms[-1:], at, self._but_storage[1])


def _with_fixed(sources: Vector, heads: Vector, stresses: Stresses) -> Vector:
    sources[stresses.fixed] = heads[stresses.fixed]
    return sources
