"""`prior.fit`: the fields or the points that a prior is estimated from."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field

from oed.config.context import BuildContext
from oed.config.file_keys import GridFile
from oed.config.measured import MeasuredFile, Measurements
from oed.config.schema import Positive, TomlTable, check_point
from oed.core.arrays import Vector
from oed.core.errors import InputError, warn
from oed.files.grids.grid import Grid
from oed.files.grids.grid_sampling import check_markers, rescaled

if TYPE_CHECKING:
    from oed.inference.prior_fit import PriorFit


class SimilarField(GridFile):
    """A grid of similar ground. Without coordinates it spans `size`, or else the domain's box."""

    size: list[Positive] | None = None

    def grids(self, context: BuildContext, key: str) -> Iterator[Grid]:
        """Yield the field in units of the unknown or, for a plane, each of the file's layers."""
        grid, (low, high), dimension = self.read(), context.box, context.dimension
        context.understood[key] = f"{self.file.name}: {grid.description}"
        check_markers(grid, np.flatnonzero(~np.isnan(grid.values)))
        own, site = grid.crs, context.domain.crs or grid.crs
        if (
            own
            and site
            and not self.size
            and (own.is_geographic or own.metres_per_unit != site.metres_per_unit)
        ):
            raise InputError(
                f"{grid.source} is in degrees, or in another unit than the site. Give its `size`."
            )
        grid = replace(grid, to_map=None, crs=None)  # Where on the map it lies does not matter.
        values = rescaled(grid.values, self.scale, context.is_logarithm, grid.source)
        if self.size is not None:
            check_point(self.size, dimension, "`size`")
            grid, high = replace(grid, placed=False), low + self.size
        layers = [replace(grid, values=values)]
        if dimension == 2 and min(values.shape) > 1:
            edges = [*grid.edges[:2], grid.edges[2][:2]]
            layers = [
                replace(grid, values=layer, edges=edges)
                for layer in np.split(values, values.shape[2], axis=2)
                if not np.isnan(layer).all()
            ]
        for layer in layers:
            yield layer.reduced(dimension).stretched(low, high)


class SimilarPoints(TomlTable):
    """Measurements from another site, which say nothing of this one's own values."""

    points: MeasuredFile


def _by_form(given: Any, info: Any) -> Any:
    if isinstance(given, dict) and "points" in given:
        return SimilarPoints.model_validate(given, context=info.context)
    is_word = isinstance(given, str) and given.casefold() == "measured"
    return "measured" if is_word else [given] if isinstance(given, str | dict) else given


FitSource: TypeAlias = Annotated[
    Annotated[list[SimilarField], Field(min_length=1)] | Literal["measured"] | SimilarPoints,
    BeforeValidator(_by_form),
]


def fit_prior(
    source: FitSource,
    context: BuildContext,
    measured: Measurements | None,
    mean: Vector | float | None,
    held: dict[str, Any],
) -> "PriorFit":
    """Return the fit, and leave it and its warnings with the context.

    Args:
        mean: The stated mean, if there is one. Measured points are fitted about it.
    """
    from oed.inference.prior_fit import fit_to_fields, fit_to_points

    level = None if mean is None else float(np.mean(mean))
    if isinstance(source, list):
        fields = [(grid.centres, grid.values) for grid in _grids(source, context)]
        with context.at("prior.fit"), _hinting_at_points(source[0]):
            fit = fit_to_fields(fields, mean=level, **held)
    else:
        if isinstance(source, SimilarPoints):
            with context.at("prior.fit.points"):
                points, values, noise = source.points.values(context, "prior.fit.points")[1:]
        else:
            assert measured is not None
            points, values, noise = measured.points, measured.values, measured.noise
            if isinstance(mean, np.ndarray):
                values = values - measured.probes @ mean + level
        with context.at("prior.fit"):
            fit = fit_to_points(points, values, noise, mean=level, **held)
    context.warnings.extend(fit.warnings)
    context.fits.append(fit)
    return fit


def fields_at(
    source: list[SimilarField],
    context: BuildContext,
    mean: Vector | float | None,
    std: float | None,
) -> list[Vector]:
    """Return the fields at the domain's points, with any stated mean and std in place of theirs.

    One that is smaller than the domain is continued by mirroring. One with gaps is left out.
    """
    fields, offsets = [], context.space.points - context.box[0]
    grids = _grids(source, context)
    whole = [grid for grid in grids if not np.isnan(grid.values).any()]
    if len(whole) < len(grids):
        warn(
            f"{len(grids) - len(whole)} of the {len(grids)} fields of `prior.fit` have cells "
            "without data, and so play no part in estimating `model.error`. Fill or crop them."
        )
    for grid in whole:
        cells = []
        for edges, along in zip(grid.edges, offsets.T, strict=True):
            size = edges[-1] - edges[0]
            folded = size - np.abs(along % (2 * size) - size)
            # A point on an edge takes one cell: the mean of both would be too smooth.
            cells.append(np.searchsorted(edges[1:-1] - edges[0], folded + 1e-9 * size))
        fields.append(grid.values[tuple(cells)])
    if not fields:
        return []
    level, scale = np.mean(fields), 1.0 if std is None else std / np.std(fields)
    return [(level if mean is None else mean) + scale * (field - level) for field in fields]


def _grids(source: list[SimilarField], context: BuildContext) -> list[Grid]:
    grids: list[Grid] = []
    for number, entry in enumerate(source):
        with context.at(key := f"prior.fit[{number}]"), _hinting_at_points(entry):
            grids += entry.grids(context, key)
    return grids


@contextmanager
def _hinting_at_points(entry: SimilarField) -> Iterator[None]:
    """A table that fails as a grid may have been meant as scattered measurements."""
    try:
        yield
    except InputError as error:
        if entry.file.suffix.lower() not in (".csv", ".xlsx"):
            raise
        hint = f'For points, write prior.fit = {{ points = "{entry.file.name}" }}.'
        raise error.replace(cause=f"{error.cause} {hint}") from None


def fit_record(fit: "PriorFit") -> dict[str, Any]:
    """Return a fit as `oed check` and `result.json` give it."""
    variogram: dict[str, list[dict[str, float]]] = {}
    found = fit.variogram
    rows = zip(
        found.directions, found.lags, found.values, fit.semivariance(found.lags), strict=True
    )
    for direction, lag, data, prior in rows:
        if direction in ("x", "y", "z", "all directions"):
            row = {"lag": float(np.linalg.norm(lag)), "data": data, "prior": prior}
            variogram.setdefault(direction, []).append(row)
    return {
        "prior_fit": {**fit.parameters(), "held": fit.held, "source": fit.source},
        "variogram": {
            name: sorted(rows, key=lambda row: row["lag"]) for name, rows in variogram.items()
        },
    }
