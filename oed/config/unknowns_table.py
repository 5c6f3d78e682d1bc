"""The `[unknowns.NAME]` tables, each of which makes one input of the model uncertain."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, Protocol

import numpy as np
from pydantic import model_validator

from oed.config.context import BuildContext
from oed.config.file_keys import GridFile
from oed.config.schema import Positive, PositivePerAxis, TomlTable, key_error
from oed.core.arrays import Indices, Matrix, Vector
from oed.core.errors import InputError
from oed.core.unknowns import OFFSETS, UnknownBlock, check_input

_MOST_ZONES = 500
# Beyond this, a draw at three standard deviations multiplies its input by over a million.
_WIDEST_LOGARITHM = 4.6


class InputPlaces(Protocol):
    """Where a model's inputs act."""

    @property
    def inputs_of_model(self) -> Mapping[str, tuple[str, ...]]:
        """The inputs that could be made uncertain, each with the boundaries that share it."""

    @property
    def zone_points(self) -> Matrix:
        """The position of each node, at which a grid of zones is read."""

    def nominal(self, name: str) -> float | None:
        """Return an input, if it is one number."""

    def field_unknown(self, name: str, std: float, range: float | list[float]) -> UnknownBlock:
        """Return an input that is uncertain by a Matérn field."""

    def layer_numbers(self, name: str) -> Indices:
        """Return each node's layer, from 1, or 0 in a layer that lacks the input."""


class UnknownTable(TomlTable):
    """A multiplier whose logarithm has mean 0, or for `heads` an offset.

    It is a field with a `range`, one number for each part that `by` names, or else one number.
    """

    std: Positive
    range: PositivePerAxis | None = None
    by: Literal["layer", "package", "zone"] | None = None
    zones: GridFile | None = None

    @model_validator(mode="after")
    def _check_together(self) -> "UnknownTable":
        if self.range is not None and self.by is not None:
            raise key_error("by", "is for a few numbers, and `range` for a field. Remove one.")
        if self.by == "zone" and self.zones is None:
            raise key_error("zones", "is missing. Name a grid that holds each cell's zone number.")
        if self.by != "zone" and self.zones is not None:
            raise key_error("zones", 'is for by = "zone". Add that, or remove it.')
        return self

    def build(self, name: str, places: InputPlaces, context: BuildContext) -> UnknownBlock:
        """Return the block of unknowns for the input of this name."""
        from oed.priors.joint import scalar_unknown

        check_input(name, places.inputs_of_model)
        if name not in OFFSETS and self.std > _WIDEST_LOGARITHM:
            raise InputError(
                f"`std` is that of a natural logarithm, so {self.std:g} is too wide to compute "
                "with. For a factor of about 2 either way, give 0.7."
            )
        if self.range is not None:
            return places.field_unknown(name, self.std, self.range)
        if self.by == "package" and not places.inputs_of_model[name]:
            raise InputError(f"'{name}' belongs to no package. Remove `by`, or choose another.")
        block = scalar_unknown(
            name, self.std, places.inputs_of_model[name] if self.by == "package" else ()
        )
        if self.by in ("layer", "zone"):
            numbers = (
                places.layer_numbers(name) if self.zones is None else self._zones(places, context)
            )
            present = np.unique(numbers[numbers != 0])
            block = scalar_unknown(name, self.std, [f"{self.by} {number}" for number in present])
            columns = np.where(numbers != 0, np.searchsorted(present, numbers), -1)
            block = replace(block, columns=columns, by_package=False)
        return replace(block, nominal=places.nominal(name))

    def _zones(self, places: InputPlaces, context: BuildContext) -> Indices:
        """Return each node's zone. One on a border takes the zone with the most cells there."""
        assert self.zones is not None
        grid = context.domain.read_grid(self.zones.file, self.zones.options())
        points = places.zone_points
        known = np.isfinite(grid.values)
        numbers = np.unique(grid.values[known])
        if (numbers % 1).any() or len(numbers) > _MOST_ZONES:
            raise InputError(
                f"{grid.source} must hold whole zone numbers, and at most {_MOST_ZONES} different "
                "ones. For an input that varies from cell to cell, give `range` instead."
            )

        def share(number: float) -> Vector:
            own = replace(grid, values=np.where(known, grid.values == number, np.nan))
            return context.domain.sample(own, points, "linear", False)

        zones = numbers[np.argmax([share(number) for number in numbers], axis=0)].astype(np.intp)
        if not zones.any():
            raise InputError(f"{grid.source} is 0 all over the domain, and zone 0 is exact.")
        return zones


def build_unknowns(
    tables: Mapping[str, UnknownTable], places: InputPlaces, context: BuildContext
) -> list[UnknownBlock]:
    """Return a block for each table, and note what was made of it."""
    blocks = []
    for name, table in tables.items():
        with context.at(f"unknowns.{name}"):
            blocks.append(block := table.build(name, places, context))
        kind = "offset" if name in OFFSETS else "multiplier"
        shape = f"a {kind} for each of {', '.join(block.parts)}" if table.by else f"one {kind}"
        context.understood[f"unknowns.{name}"] = shape if block.parts else f"a field of {kind}s"
    return blocks
