"""A prior's mean, spread, ranges and roughness, from similar ground or from measured points."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError, suggest
from oed.core.prior_protocol import Prior
from oed.core.space import Space
from oed.core.streams import stream
from oed.core.tunable import TunableValue, by_axis
from oed.inference.laplace import LaplacePosterior
from oed.inference.likelihood import Likelihood, LikelihoodFit, maximize_likelihood
from oed.priors.arguments import finite, positive
from oed.priors.covariance_model import SMOOTHEST, CovarianceModel
from oed.priors.joint import JointPrior
from oed.priors.variogram import Variogram, grid_variogram, point_variogram
from oed.priors.vecchia import VecchiaPrior

PARAMETERS = ("mean", "std", "range", "angle", "smoothness", "nugget", "mean_std")

_ROUGHEST, _LARGEST_NUGGET = 0.15, 0.95
# Ranges are sought up to this many times the extent of the data.
_LONGEST = 4.0
# The root mean square of log(variogram / model) beyond which the model does not describe it.
_POOR_FIT = 0.25
# A lag of n cells has the weight n^-this, since the long ones are the noisier.
_NEAR_BIAS = 0.5
_SAMPLED_PAIRS = 2000
LEAST_POINTS, MOST_POINTS = 8, 800
# The standard error of a logarithm beyond which an estimate is vague: a factor of two at 90%.
_VAGUE = 0.42


@dataclass(frozen=True, eq=False)
class PriorFit:
    """An estimated prior, and the variogram to judge it by.

    Attributes:
        mean, std, range, angle, smoothness, nugget: See `VecchiaPrior`.
        mean_std: How far a site's own mean may lie from `mean`.
        held: The parameters that were given, and not estimated.
        variogram: The data's.
        source: What it was fitted to, in words.
    """

    mean: float
    std: float
    range: Vector
    angle: float
    smoothness: float
    nugget: float
    mean_std: float
    held: tuple[str, ...]
    variogram: Variogram
    source: str
    converged: bool
    warnings: tuple[str, ...]

    def parameters(self) -> dict[str, Any]:
        """Return the arguments of `VecchiaPrior`, which are also the keys of `[prior]`."""
        shape = (self.std, self.range, self.angle, self.smoothness, self.nugget)
        return dict(zip(PARAMETERS, (self.mean, *shape, self.mean_std), strict=True))

    def prior(self, space: Space) -> VecchiaPrior:
        """Return the fitted prior on some points."""
        return VecchiaPrior(space, **self.parameters(), is_fitted=True)

    def semivariance(self, lags: Matrix) -> Vector:
        """Return the fitted variogram at some offsets, shape (offsets, dimensions)."""
        model = CovarianceModel(self.std, self.range, self.angle, self.smoothness, self.nugget)
        return model.variogram(lags)


def is_fitted(prior: Prior) -> bool:
    """Return whether a field's prior was fitted, whatever it has since been joined with or told."""
    while isinstance(prior, JointPrior | LaplacePosterior):
        prior = prior.parts[0] if isinstance(prior, JointPrior) else prior.prior
    return isinstance(prior, VecchiaPrior) and prior.is_fitted


def fit_to_fields(fields: Sequence[tuple[Sequence[ArrayLike], ArrayLike]], **held: Any) -> PriorFit:
    """Fit a prior to whole fields of similar ground, such as other layers or outcrops.

    The shape is fitted to the variogram's logarithm, so that every scale counts: a likelihood
    would heed only the shortest lags. The spread is that of the values themselves.

    Args:
        fields: For each, the centres of its cells along each axis, and its values indexed
            [x, y, z], with NaN where there are none.
        held: Any of the attributes of `PriorFit` up to `mean_std`, to keep as given.
    """
    from scipy.optimize import least_squares

    grids = _checked_grids(fields)
    variogram, dimension = grid_variogram(grids), grids[0][1].ndim
    held = _checked_held(held, dimension)
    means = np.array([np.nanmean(values) for _, values in grids])
    within = float(np.mean([np.nanvar(values) for _, values in grids]))
    extent = np.abs(variogram.lags).max(axis=0, initial=0.0) * 2
    _check_spread(within, means, extent, held)
    pairs = _sampled_lags(grids)
    free = _free_shape(variogram.lags, extent, held)

    def model_of(steps: Vector) -> CovarianceModel:
        values = {name: free[name].shifted(x).value for name, x in zip(free, steps, strict=True)}
        unit = _model({"std": 1.0} | values, held, dimension)
        # A field varies less about its own mean than about the true one.
        return replace(unit, std=held.get("std", unit.std * math.sqrt(within / _mean(unit, pairs))))

    def misfits(steps: Vector) -> Vector:
        observed = np.maximum(variogram.values, 1e-6 * within)
        return np.log(model_of(steps).variogram(variogram.lags) / observed)

    steps, converged = np.zeros(len(free)), True
    if free:
        room = np.array([parameter.room for parameter in free.values()]).T
        weights = np.abs(variogram.lags / _cells(variogram.lags)).max(axis=1) ** -_NEAR_BIAS
        found = least_squares(lambda x: weights * misfits(x), steps, bounds=room, method="dogbox")
        steps, converged = found.x, bool(found.success)
    model = _tidied(model_of(steps), held)

    # Fields differ in their means by what the covariance implies, and perhaps by more.
    implied = model.std**2 - _mean(model, pairs)
    beyond = max(0.0, float(np.var(means, ddof=1)) - implied) if len(means) > 1 else 0.0
    offset = beyond + (beyond + implied) / len(means)
    warnings = _range_warnings(model, extent, held)
    if (misfit := float(np.sqrt(np.mean(misfits(steps) ** 2)))) > _POOR_FIT:
        remedy = "Leave more to be estimated" if held else "Fit to ground without a trend or zones"
        warnings.append(
            f"The prior misses the fields' variogram by a factor of {math.exp(misfit):.2g}, so "
            f"its variances are rough guides. {remedy}."
        )
    if len(means) == 1 and not held.keys() & {"mean", "mean_std"}:
        warnings.append(
            "One field cannot show how much the mean differs from site to site, so the prior may "
            "be too sure of it. Fit to more fields, or state `mean_std`."
        )
    cells = sum(np.isfinite(values).sum() for _, values in grids)
    source = f"{len(grids)} field{'s' * (len(grids) > 1)} of similar ground ({cells:,} cells)"
    return _result(model, means.mean(), offset, held, variogram, source, converged, warnings)


def fit_to_points(points: ArrayLike, values: ArrayLike, noise: ArrayLike, **held: Any) -> PriorFit:
    """Fit a prior to measured values of the field, by restricted maximum likelihood.

    It starts as an exponential covariance that is isotropic in plan. A nugget, anisotropy and
    more smoothness are each taken on only if Akaike's criterion finds them worth it.

    Args:
        points: Shape (points, dimensions). Of more than 800, that many are taken at random.
        noise: The standard deviation of a measurement, or one for each.
        held: Any of the attributes of `PriorFit` up to `mean_std`, to keep as given.
    """
    at = np.asarray(points, dtype=float)
    if at.ndim != 2 or not 1 <= at.shape[1] <= 3 or not np.isfinite(at).all():
        raise InputError("`points` must hold a row of 1 to 3 finite coordinates for each value.")
    if len(at) < LEAST_POINTS:
        raise InputError(
            f"{len(at)} points are too few to fit a prior to. Give at least {LEAST_POINTS}, or "
            "state `std` and `range` yourself."
        )
    rows = np.sort(stream(0, "points to fit").permutation(len(at))[:MOST_POINTS])
    source = f"{len(rows)} of {len(at):,} points" if len(rows) < len(at) else f"{len(at)} points"
    data = _PointData(
        at[rows] - at[0],
        finite("`values`", values, len(at))[rows],
        positive("`noise`", noise, len(at))[rows],
        _checked_held(held, at.shape[1]),
    )
    best = data.fit(*data.simplest())
    for step in (_with_anisotropy, _with_nugget, _with_smoothness):
        for free, fixed, cost in step(best, data):
            trial = data.fit(free, fixed)
            if trial.found.log_likelihood - cost > best.found.log_likelihood:
                best = trial
    model = _tidied(_model(best.fixed | best.found.values, data.held, at.shape[1]), data.held)
    pull = np.linalg.solve(data.covariance(model), np.ones(len(rows)))
    warnings = _range_warnings(model, data.extent, data.held) or _vague_warnings(best.found, source)
    variogram = point_variogram(data.points, data.values, data.noise, model)
    mean, offset, converged = pull @ data.values / pull.sum(), 1 / pull.sum(), best.found.converged
    return _result(model, mean, offset, data.held, variogram, source, converged, warnings)


@dataclass(frozen=True, eq=False)
class _Trial:
    """The best fit of one form of covariance."""

    free: dict[str, TunableValue]
    fixed: dict[str, float]
    found: LikelihoodFit


_Forms = Iterator[tuple[dict[str, TunableValue], dict[str, float], float]]
"""Richer forms to try: their free and fixed parameters, and the nats that each must gain."""


@dataclass(frozen=True, eq=False)
class _PointData:
    points: Matrix
    values: Vector
    noise: Vector
    held: Mapping[str, Any]

    @property
    def extent(self) -> Vector:
        return np.ptp(self.points, axis=0)

    def simplest(self) -> tuple[dict[str, TunableValue], dict[str, float]]:
        spread, plan = float(np.std(self.values)), float(np.linalg.norm(self.extent[:2]))
        _check_spread(spread**2, self.values, np.r_[plan, plan, self.extent[2:]], self.held)
        free = {"std": TunableValue(spread, least=spread / 30, most=spread * 30)}
        for name, length in zip(("range", "range_z"), (plan, *self.extent[2:]), strict=False):
            free[name] = TunableValue(length / 4, least=length / 1000, most=_LONGEST * length)
        return {n: p for n, p in free.items() if n.removesuffix("_z") not in self.held}, {}

    def covariance(self, model: CovarianceModel) -> Matrix:
        from scipy.spatial.distance import pdist, squareform

        between = squareform(model.correlation(pdist(model.scaled(self.points))))
        between *= model.std**2 * (1 - model.nugget)
        return between + np.diag(model.std**2 + self.noise**2)

    def fit(self, free: dict[str, TunableValue], fixed: dict[str, float]) -> _Trial:
        residual = self.values - self.held.get("mean", self.values.mean())

        def gaussian(values: Mapping[str, float]) -> tuple[Vector, Matrix]:
            model = _model({**fixed, **values}, self.held, self.points.shape[1])
            return residual, self.covariance(model)

        trends = None if "mean" in self.held else np.ones((len(residual), 1))
        start = Likelihood(gaussian, free, trends)
        if not free:
            return _Trial({}, fixed, LikelihoodFit({}, {}, -start.loss, True, (), ()))
        end, found = maximize_likelihood(start)
        return _Trial(end.free, fixed, found)


def _with_anisotropy(best: _Trial, data: _PointData) -> _Forms:
    if "range" in best.free and data.points.shape[1] > 1 and data.extent[:2].all():
        free = dict(best.free)
        free["range_x"] = free["range_y"] = free.pop("range")
        if "angle" in data.held:
            yield free, best.fixed, 2.0
        else:
            # At equal ranges the angle has no slope, so it starts from both kinds of axes.
            for angle in (0.0, 45.0):
                yield free | {"angle": TunableValue(angle, unit=60.0)}, best.fixed, 3.0


def _with_nugget(best: _Trial, data: _PointData) -> _Forms:
    if "nugget" not in data.held:
        nugget = TunableValue(0.1, least=1e-3, most=_LARGEST_NUGGET)
        yield best.free | {"nugget": nugget}, best.fixed, 1.0


def _with_smoothness(best: _Trial, data: _PointData) -> _Forms:
    if "smoothness" not in data.held:
        yield best.free, best.fixed | {"smoothness": 1.5}, 2.0


def _model(values: Mapping[str, float], held: Mapping[str, Any], dimension: int) -> CovarianceModel:
    """Return the covariance that has these values, under the names that the fits give them."""
    given = {**values, **held}
    names = by_axis("range", np.zeros(dimension))
    ranges = held.get("range", [values.get(name, values.get("range")) for name in names])
    shape = {name: given[name] for name in ("angle", "smoothness", "nugget") if name in given}
    return CovarianceModel(given["std"], np.array(ranges, dtype=float), **shape)


def _free_shape(lags: Matrix, extent: Vector, held: Mapping[str, Any]) -> dict[str, TunableValue]:
    free = {
        "smoothness": TunableValue(0.5, least=_ROUGHEST, most=SMOOTHEST),
        "nugget": TunableValue(0.05, unit=0.3, least=0.0, most=_LARGEST_NUGGET),
    }
    if len(extent) > 1:
        free["angle"] = TunableValue(0.0, unit=60.0)
    free = {name: parameter for name, parameter in free.items() if name not in held}
    if "range" not in held:
        for axis, name in enumerate(by_axis("range", extent)):
            cell, length = _cells(lags)[axis], extent[axis]
            longest = _LONGEST * (length if axis == 2 else extent[:2].max())
            free[name] = TunableValue(math.sqrt(cell * length), least=cell / 10, most=longest)
    return free


def _cells(lags: Matrix) -> Vector:
    """Return the shortest lag along each axis."""
    return np.where(lags != 0, np.abs(lags), np.inf).min(axis=0)


def _tidied(model: CovarianceModel, held: Mapping[str, Any]) -> CovarianceModel:
    """Return the same covariance with an angle within 45 degrees, and no trace of a nugget."""
    if "nugget" not in held and model.nugget < 0.005:
        model = replace(model, nugget=0.0)
    turns = round(model.angle / 90)
    if not turns or held.keys() & {"angle", "range"}:
        return model
    ranges = np.r_[model.range[1::-1], model.range[2:]] if turns % 2 else model.range
    return replace(model, angle=model.angle - 90 * turns, range=ranges)


def _mean(model: CovarianceModel, pairs: Matrix) -> float:
    """Return the variance of a field about its own mean: the variogram's mean over its pairs."""
    return float(model.variogram(pairs).mean())


def _sampled_lags(grids: Sequence[tuple[list[Vector], Matrix]]) -> Matrix:
    """Return the offsets between pairs of cells, each pair taken at random from one field."""
    rng, lags = stream(0, "pairs of cells"), []
    for centres, values in grids:
        shape = (2, -(-_SAMPLED_PAIRS // len(grids)))
        cells = np.unravel_index(
            rng.choice(np.flatnonzero(np.isfinite(values)), shape), values.shape
        )
        lags.append([x[one] - x[other] for x, (one, other) in zip(centres, cells, strict=True)])
    return np.hstack(lags).T


def _checked_grids(
    fields: Sequence[tuple[Sequence[ArrayLike], ArrayLike]],
) -> list[tuple[list[Vector], Matrix]]:
    grids = [
        ([np.asarray(axis, dtype=float) for axis in centres], np.asarray(values, dtype=float))
        for centres, values in fields
    ]
    if not grids or len({values.ndim for _, values in grids}) > 1:
        raise InputError("`fields` must hold one grid or more, all of one dimension.")
    for number, (centres, values) in enumerate(grids, start=1):
        if tuple(map(len, centres)) != values.shape or not 1 <= values.ndim <= 3:
            raise InputError(
                f"Field {number} has the shape {values.shape}, but its axes have "
                f"{tuple(map(len, centres))} centres. Index the values [x, y, z]."
            )
        if np.isinf(values).any() or np.isnan(values).all():
            raise InputError(f"Field {number} is infinite somewhere, or has no value. Correct it.")
    return grids


def _checked_held(held: Mapping[str, Any], dimension: int) -> dict[str, Any]:
    for name in held:
        if name not in PARAMETERS:
            raise InputError(f"A prior has no parameter '{name}'. {suggest(name, PARAMETERS)}")
    given = {name: value for name, value in held.items() if value is not None}
    if "range" in given:
        given["range"] = positive("`range`", given["range"], dimension)
    return given


def _check_spread(variance: float, values: Vector, extent: Vector, held: Mapping[str, Any]) -> None:
    if not variance > 1e-24 * np.square(values).max():
        raise InputError("The values to fit a prior to do not vary. Give those of real ground.")
    if not extent.any() or ("range" not in held and not extent.all()):
        axis = "xyz"[int(np.argmin(extent))]
        raise InputError(
            f"The data are too few along {axis} to tell the range there. Give data that spread "
            "along every axis, or state `range`."
        )


def _range_warnings(model: CovarianceModel, extent: Vector, held: Mapping[str, Any]) -> list[str]:
    plan = float(np.linalg.norm(extent[:2]))
    if "range" in held or (model.range[:2] < 2 * plan).any():
        return []
    return [
        "The variogram does not level off within the data, so the prior's range and std are "
        "guesses. Look for a trend, fit to a wider area, or state `range`."
    ]


def _vague_warnings(found: LikelihoodFit, source: str) -> list[str]:
    factors = {
        name: math.exp(min(1.645 * found.errors[name] / value, 9.0))
        for name, value in found.values.items()
        if name.startswith(("std", "range")) and found.errors[name] > _VAGUE * value
    }
    if not factors:
        return []
    name = max(factors, key=lambda name: factors[name])
    return [
        f"The {source} fix the prior's {name.replace('_', ' along ')} only to within a factor of "
        f"{factors[name]:.2g}, and the results take it as known. Try other values of "
        f"`{name.partition('_')[0]}`, or add points."
    ]


def _result(
    model: CovarianceModel,
    mean: float,
    offset_variance: float,
    held: Mapping[str, Any],
    variogram: Variogram,
    source: str,
    converged: bool,
    warnings: list[str],
) -> PriorFit:
    if not converged:
        warnings.append("The fit of the prior stopped short. State some of its parameters.")
    return PriorFit(
        mean=float(held.get("mean", mean)),
        std=model.std,
        range=model.range,
        angle=model.angle,
        smoothness=model.smoothness,
        nugget=model.nugget,
        mean_std=held.get("mean_std", 0.0 if "mean" in held else math.sqrt(offset_variance)),
        held=tuple(name for name in PARAMETERS if name in held),
        variogram=variogram,
        source=source,
        converged=converged,
        warnings=tuple(warnings),
    )
