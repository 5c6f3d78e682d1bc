"""Where a discrete field lives, and how to integrate it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from oed.core.arrays import Block, Indices, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Space:
    """The unknowns of a field.

    Inference and design sum over unknowns only through `total` and `dot`, and draw them only
    through `white_noise`. A subclass that overrides these, with `gather` and `scatter`, can
    hold just one part of a partitioned field.

    Args:
        points: The position of each unknown, shape (unknowns, dimensions).
        mass: The L2 inner product: each unknown's volume, or a sparse mass matrix.
        cells: Simplices that join the points, if any, for figures and VTU files.
    """

    points: Matrix
    mass: Any
    cells: Indices | None = None

    @property
    def size(self) -> int:
        """The number of unknowns held here."""
        return len(self.points)

    @property
    def comm(self) -> Any:
        """The MPI communicator whose ranks share the field, if it is partitioned."""
        return None

    @property
    def whole(self) -> "Space":
        """The space of gathered fields. The first rank may ask for it alone, or else all do."""
        return self

    @property
    def target(self) -> "Space":
        """The space of the field that is mapped and averaged, whose unknowns come first."""
        return self

    @cached_property
    def volumes(self) -> Vector:
        """The volume that each unknown stands for."""
        return self.apply_mass(np.ones((self.size, 1)))[:, 0]

    @cached_property
    def volume(self) -> float:
        """The volume of the domain."""
        return float(self.total(self.volumes.sum()))

    def apply_mass(self, block: Block) -> Block:
        """Return M block."""
        if scipy.sparse.issparse(self.mass):
            return self.mass @ block
        return np.asarray(self.mass)[:, None] * block

    def norm(self, field: Vector) -> float:
        """Return the L2 norm."""
        return float(np.sqrt(self.dot(field, self.apply_mass(field[:, None])[:, 0])))

    def total(self, partial: Any) -> Any:
        """Sum a number or an array over the parts of the field."""
        return partial

    def dot(self, left: Block, right: Block) -> Any:
        """Return left' right, for fields or for their white coordinates."""
        return self.total(left.T @ right)

    def white_noise(self, rng: np.random.Generator, count: int) -> Block:
        """Return `count` columns of independent standard normal values."""
        return np.ascontiguousarray(rng.standard_normal((count, self.size)).T)

    def gather(self, field: Vector) -> Vector:
        """Return the whole field, in an order that does not depend on the partition."""
        return field

    def gather_on_first(self, field: Vector) -> Vector:
        """Return the whole field on the rank that writes files. The others may get none of it."""
        return self.gather(field)

    def on_target(self, values: Vector) -> Vector:
        """Return the whole of the `target` field, without any other unknowns."""
        return self.gather(values)

    def padded(self, on_target: Vector) -> Vector:
        """Return a whole target field as all the unknowns, with zeros for any others."""
        return on_target

    def scatter(self, whole: Vector) -> Vector:
        """Return the part held here: the inverse of `gather`."""
        return whole
