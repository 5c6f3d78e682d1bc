"""Priors whose covariance is the inverse square of an elliptic operator."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from oed.core.arrays import Block, Matrix, Operator, Vector
from oed.core.prior_protocol import FactoredPrior
from oed.core.space import Space
from oed.fem.assembly import Edges, System
from oed.fem.mesh import Mesh
from oed.linalg.cholesky import Cholesky
from oed.linalg.solver import Factor, SparseSolver
from oed.priors.probing import probed_variance

# The step of the central difference below, as a share of A's smallest eigenvalue.
_SHIFT = 2e-4


class EllipticPrior(FactoredPrior):
    """C = A^-1 M A^-1, where A discretises -div(tensor grad) and adds `reaction` at each node.

    A is assembled when it is first needed, so that a partitioned back end can take the
    coefficients and solve with them itself. The mean solves A m = `load`, unless it is set.
    """

    def __init__(
        self, mesh: Mesh, tensor: Matrix, reaction: Vector, load: Vector | None = None
    ) -> None:
        self._mesh, self.space = mesh, mesh.space
        self.tensor, self.reaction, self.load = tensor, reaction, load
        self._root_mass = np.sqrt(self.space.volumes)[:, None]
        self._variance: Vector | None = None

    @cached_property
    def mean(self) -> Vector:  # type: ignore[override]
        return np.zeros(self.space.size) if self.load is None else self._operator.solve(self.load)

    @cached_property
    def _assembly(self) -> tuple[System, Vector]:
        """The pattern of A, and the conductance of each edge."""
        edges = Edges(self._mesh, self.tensor)
        return System(edges), edges.geometry @ np.ones(len(self._mesh.cells))

    @cached_property
    def _solver(self) -> SparseSolver:
        return SparseSolver(self._assembly[0].pattern, len(self.tensor))

    @cached_property
    def _operator(self) -> Factor:
        return self._prepare(self.reaction)

    def _prepare(self, reaction: Vector) -> Factor:
        system, conductance = self._assembly
        return self._solver.factor_for_many(system.entries(conductance, reaction))

    def apply_factor(self, white: Block) -> Block:
        return self._operator.solve(self._root_mass * white, overwrite=True)

    def apply_factor_transposed(self, block: Block) -> Block:
        white = self._operator.solve(block)
        white *= self._root_mass
        return white

    def variance(self) -> Vector:
        if self._variance is None:
            self._variance = self._operator_variance()
        return self._variance

    def _operator_variance(self) -> Vector:
        """Return diag(A^-1 M A^-1): exactly from a factor, and else by probes."""
        mass = self.space.volumes
        if not isinstance(self._operator, Cholesky):
            return probed_variance(
                lambda white: EllipticPrior.apply_factor(self, white),
                lambda block: EllipticPrior.apply_factor_transposed(self, block),
                self.space.points @ np.linalg.cholesky(np.linalg.inv(self.tensor)),
                mass,
            )

        def diagonal(step: float) -> Vector:
            factor = self._prepare(self.reaction + step * mass)
            assert isinstance(factor, Cholesky)
            return factor.inverse_diagonal()

        return squared_inverse(self.space, self._operator.solve, diagonal)


def squared_inverse(
    space: Space, solve: Operator, inverse_entries: Callable[[float], Vector]
) -> Vector:
    """Return entries of the covariance A^-1 M A^-1, as -d/dt (A + t M)^-1 at t = 0, to about 1e-7.

    Args:
        solve: Applies A^-1 to one vector.
        inverse_entries: Given t, returns those entries of (A + t M)^-1, by selected inversion.
    """
    mode = np.ones(space.size)
    # The step needs only the size of A's smallest eigenvalue, so a few inverse iterations do.
    for _ in range(8):
        mode = solve(space.apply_mass(mode[:, None])[:, 0] / space.norm(mode))
    shift = _SHIFT / space.norm(mode)
    return (inverse_entries(-shift) - inverse_entries(shift)) / (2 * shift)
