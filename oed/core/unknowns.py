"""Several uncertain inputs of one model, as named blocks of one vector of unknowns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
import scipy

from oed.core.arrays import Indices, Vector
from oed.core.errors import InputError, suggest
from oed.core.prior_protocol import FactoredPrior
from oed.core.space import Space

OFFSETS = ("heads",)
"""The inputs to which an unknown is added. Any other is multiplied by its exponential."""


@dataclass(frozen=True, eq=False)
class UnknownBlock:
    """One uncertain input of a model: a field, or a few numbers.

    Args:
        name: The input, such as "recharge".
        prior: Of the multiplier's logarithm or, for "heads", of the offset.
        parts: What each value stands for, such as "layer 2", unless they make a field.
        columns: For each node of the model, the value that acts there, or -1 for none. By
            default a field has a value for each node, and a single number acts everywhere.
        by_package: Whether `parts` names the boundaries on which the values act, wherever they are.
        nominal: The input before it is multiplied, if that is one number.
    """

    name: str
    prior: FactoredPrior
    parts: tuple[str, ...] = ()
    columns: Indices | None = None
    by_package: bool = False
    nominal: float | None = None

    @property
    def size(self) -> int:
        return self.prior.space.size

    def acting_on(self, nodes: Indices, packages: Sequence[str] | str) -> Indices:
        """Return the value that acts on each entry of a model's input, or -1 for none."""
        if self.by_package:
            names, which = np.unique(np.broadcast_to(packages, len(nodes)), return_inverse=True)
            known = [self.parts.index(name) if name in self.parts else -1 for name in names]
            return np.array(known, dtype=np.intp)[which]
        if self.columns is not None:
            return self.columns[nodes]
        return np.zeros_like(nodes) if self.parts else nodes


@dataclass(frozen=True, eq=False, kw_only=True)
class Unknowns(Space):
    """The space of several blocks of unknowns, one after the other.

    The first block is the target. The others have no volume, so they are marginalised: a design
    allows for their uncertainty, but the average variance is the target's alone.
    """

    blocks: tuple[UnknownBlock, ...]

    @classmethod
    def of(cls, *blocks: UnknownBlock) -> "Unknowns":
        """Return the space of these blocks, with the target first."""
        names = [block.name for block in blocks]
        if not names or len(set(names)) < len(names):
            raise InputError(f"The unknowns {names} need at least one block, and distinct names.")
        target = blocks[0].prior.space
        if target.comm is not None or np.ndim(target.mass) != 1:
            raise InputError("Several unknowns need a whole field with a lumped mass matrix.")
        centre = target.points.mean(axis=0)
        others = [
            np.tile(centre, (block.size, 1)) if block.parts else block.prior.space.points
            for block in blocks[1:]
        ]
        mass = np.r_[target.mass, np.zeros(sum(map(len, others)))]
        return cls(np.vstack([target.points, *others]), mass, target.cells, blocks=blocks)

    @property
    def target(self) -> Space:
        return self.blocks[0].prior.space

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each block lies in a vector of unknowns."""
        ends = np.cumsum([block.size for block in self.blocks]).tolist()
        pairs = zip(self.blocks, ends, strict=True)
        return {block.name: slice(end - block.size, end) for block, end in pairs}

    def on_target(self, values: Vector) -> Vector:
        return values[: self.target.size]

    def padded(self, on_target: Vector) -> Vector:
        return np.r_[on_target, np.zeros(self.size - len(on_target))]

    def map_to(self, name: str, nodes: Indices, packages: Sequence[str] | str = "") -> Any:
        """Return the sparse matrix from the unknowns to an input's entries, or None if it is exact.

        Args:
            nodes: The node of each entry.
            packages: The boundary that each entry belongs to.
        """
        for block in self.blocks:
            if block.name == name:
                columns = block.acting_on(np.asarray(nodes), packages)
                rows = np.flatnonzero(columns >= 0)
                places = rows, self.slices[name].start + columns[rows]
                return scipy.sparse.csr_matrix(
                    (np.ones(len(rows)), places), (len(nodes), self.size)
                )
        return None


def scalar_estimates(space: Space, mean: Vector, variance: Vector) -> list[dict[str, Any]]:
    """Return a record for each unknown that is one number, as `result.json` holds it.

    `mean`, `std` and `prior_std` are of the offset or of the multiplier's natural logarithm.
    `estimate` is the offset or the multiplier itself, and `value` the input that results, where
    that is one number.
    """
    records = []
    for block in space.blocks if isinstance(space, Unknowns) else ():
        assert isinstance(space, Unknowns)
        for index, part in enumerate(block.parts):
            row, is_offset = space.slices[block.name].start + index, block.name in OFFSETS
            estimate = float(mean[row] if is_offset else np.exp(mean[row]))
            records.append(
                {
                    "name": block.name,
                    "part": part,
                    "kind": "offset" if is_offset else "multiplier",
                    "estimate": estimate,
                    "value": None if block.nominal is None else estimate * block.nominal,
                    "mean": float(mean[row]),
                    "std": float(np.sqrt(variance[row])),
                    "prior_std": float(np.sqrt(block.prior.variance()[index])),
                }
            )
    return records


@runtime_checkable
class HasInputs(Protocol):
    """A model that names the inputs which could be made uncertain."""

    @property
    def inputs(self) -> dict[str, tuple[str, ...]]:
        """For each input that it has besides its field, the boundaries that share it."""


def check_input(name: str, inputs: Collection[str]) -> None:
    """Refuse an unknown that would act on nothing."""
    if name not in inputs:
        advice = suggest(name, inputs) if inputs else "It has no input but its field."
        raise InputError(f"The model has no '{name}' to make uncertain. {advice}")


def taken_as_exact(model: object, space: Space) -> list[str]:
    """Return the names of a model's inputs that no block of unknowns acts on."""
    uncertain = space.slices if isinstance(space, Unknowns) else {}
    inputs = model.inputs if isinstance(model, HasInputs) else {}
    # A user's own model may have `inputs` that mean something else.
    return [name for name in inputs if name not in uncertain] if isinstance(inputs, dict) else []
