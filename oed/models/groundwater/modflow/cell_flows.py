"""MODFLOW's flows between cells, into storage and through boundaries. Each is positive outwards.

`wet` is 1, or 0 in a cell that has gone dry in the standard formulation. An argument that ends in
`_k`, or is called `multiplier` or `offset`, is an unknown.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from oed.core.arrays import Matrix, Vector
from oed.models.groundwater.jets import Value, exp, log, maximum, minimum, value_of, where
from oed.models.groundwater.modflow.description import Mean

# Within this of 1, MODFLOW takes a ratio's logarithmic mean to be its arithmetic one.
_NEARLY_EQUAL = 0.005


def fraction(heads: Value, bottom: Vector, thickness: Vector, rounding: float = 0.0) -> Value:
    """Return how far the heads are up their intervals, from 0 to 1, with parabolas at the ends."""
    share = minimum(maximum((heads - bottom) * (1 / thickness), 0.0), 1.0)
    if not rounding:
        return share
    slope, plain = 1 / (1 - rounding), value_of(share)
    result = (share - rounding / 2) * slope
    result = where(plain < rounding, share * share * (slope / 2 / rounding), result)
    return where(
        plain > 1 - rounding, 1 - (1 - share) * (1 - share) * (slope / 2 / rounding), result
    )


def smooth_step(heads: Value, bottom: Vector, thickness: Vector) -> Value:
    """Return a cubic that rises from 0 to 1 over the intervals, and is level at both ends."""
    share = fraction(heads, bottom, thickness)
    return share * share * (3 - 2 * share)


def mean_conductance(
    mean: Mean, k: tuple[Value, Value], thickness: tuple[Value, Value], lengths: Matrix
) -> Value:
    """Return the conductance between two cells for each unit of their face's width."""
    is_apart = mean.startswith("amt")
    one, other = k if is_apart else (k[0] * thickness[0], k[1] * thickness[1])
    conducts = (value_of(one) > 0) & (value_of(other) > 0)
    one, other = where(conducts, one, 1.0), where(conducts, other, 1.0)
    if mean in ("harmonic", "amt-hmk"):
        result = one * other / (one * lengths[:, 1] + other * lengths[:, 0])
    else:
        ratio = other / one
        close = np.abs(value_of(ratio) - 1) < _NEARLY_EQUAL
        result = where(close, (one + other) * 0.5, (other - one) / log(where(close, 2.0, ratio)))
        result = result * (1 / lengths.sum(axis=1))
    return result * ((thickness[0] + thickness[1]) * (0.5 * conducts) if is_apart else conducts)


def behind_barrier(conductance: Value, height: Value, barrier: Matrix | None) -> Value:
    """Put a barrier in series. Its columns are a factor, and a resistance for unit height."""
    if barrier is None:
        return conductance
    height = where(value_of(height) > 0, height, 1.0)
    return conductance * barrier[:, 0] / (1 + conductance * barrier[:, 1] / height)


def conductivities(one_k: Value, other_k: Value, k: Matrix, **others: Any) -> dict[str, Any]:
    return {"k": (k[:, 0] * exp(one_k), k[:, 1] * exp(other_k)), **others}


def full_conductance(
    mean: Mean, thickness: Matrix, lengths: Matrix, width: Vector, barrier: Any, **others: Any
) -> dict[str, Any]:
    """Prepare a horizontal face whose conductance is that of full cells."""
    prepared = conductivities(**others)
    pair = thickness[:, 0], thickness[:, 1]
    conductance = mean_conductance(mean, prepared.pop("k"), pair, lengths) * width
    return {"conductance": behind_barrier(conductance, thickness.mean(axis=1), barrier), **prepared}


def vertical_conductance(
    halves: Matrix, bed: Vector, width: Vector, barrier: Any, **others: Any
) -> dict[str, Any]:
    """Prepare a vertical face: its `conductance`, and the `resistances` that make it up."""
    prepared = conductivities(**others)
    one, other = prepared.pop("k")
    resistances = halves[:, 0] / one / width, halves[:, 1] / other / width, bed / width
    conductance = behind_barrier(1 / sum(resistances), 1.0, barrier)
    return {"conductance": conductance, "resistances": resistances, "barrier": barrier, **prepared}


def steady_link(
    one: Value,
    other: Value,
    conductance: Value,
    wet: Value = None,
    other_wet: Value = None,
    drop: Value = None,
    **_: Any,
) -> Value:
    """A face whose conductance does not follow the heads."""
    conductance = conductance if wet is None else conductance * (wet * other_wet)
    return conductance * (one - other if drop is None else drop)


def upstream_link(
    one: Value, other: Value, conductance: Value, full: Value, other_full: Value, drop: Value = None
) -> Value:
    """The Newton formulation: the conductance is scaled by how full the upstream cell is."""
    upstream = where(value_of(one) > value_of(other), full, other_full)
    return conductance * upstream * (one - other if drop is None else drop)


def standard_link(
    one: Value,
    other: Value,
    full: Value,
    other_full: Value,
    *,
    k: tuple[Value, Value],
    mean: Mean,
    thickness: Matrix,
    window: Matrix | None,
    lengths: Matrix,
    width: Vector,
    barrier: Matrix | None,
    drop: Value = None,
) -> Value:
    """The standard formulation: each cell conducts over its saturated thickness.

    Args:
        window: For staggered cells, how far each one's bottom lies under the face, and the face's
            height; shape (faces, 3).
    """
    wetted = full * thickness[:, 0], other_full * thickness[:, 1]
    height = (wetted[0] + wetted[1]) * 0.5
    if window is not None:
        one_part, other_part = (
            maximum(minimum(own - window[:, side], window[:, 2]), 0.0)
            for side, own in enumerate(wetted)
        )
        wetted, height = (one_part, other_part), minimum(one_part, other_part)
    conductance = mean_conductance(mean, k, wetted, lengths) * width
    both_wet = (value_of(full) > 0) & (value_of(other_full) > 0)
    conductance = behind_barrier(conductance, height, barrier) * both_wet
    return conductance * (one - other if drop is None else drop)


def draining_link(
    one: Value,
    other: Value,
    full: Value,
    other_full: Value,
    *,
    conductance: Value,
    resistances: tuple[Value, Value, Vector],
    barrier: Matrix | None,
    variable: bool,
    dewatered: bool,
    perch: Vector | None,
    drop: Value = None,
) -> Value:
    """Vertical flow into a cell that may be partly full, with MODFLOW's options for that.

    Args:
        perch: The level to which water falls freely when the lower cell is not full.
    """
    both_wet = (value_of(full) > 0) & (value_of(other_full) > 0)
    unconfined = value_of(other_full) < 1
    if variable:
        upper, lower, bed = resistances
        total = upper * where(both_wet, full, 1.0) + lower * ~(unconfined & dewatered) + bed
        conductance = behind_barrier(1 / total, 1.0, barrier)
    level = other if perch is None else where(unconfined, perch, other)
    return conductance * both_wet * (one - level if drop is None else drop)


def ghost_link(
    link: Callable[..., Value], beside: Value, beside_wet: Value, shares: Matrix, **others: Any
) -> Value:
    """What a ghost node adds to a `link`. One of the two `shares` is zero, and the other signed."""
    drop = (beside - others["one"]) * shares[:, 0] + (beside - others["other"]) * shares[:, 1]
    return link(drop=drop * beside_wet, **others)


def convertible_storage(
    head: Value,
    before: Value,
    wet: Value,
    *,
    multiplier: Value,
    capacity: Vector,
    drainable: Vector,
    bottom: Vector,
    thickness: Vector,
    elastic: str,
    rounding: float,
) -> Value:
    """Storage in a cell with a water table. Both capacities are divided by the step's length."""
    now, then = (fraction(level, bottom, thickness, rounding) for level in (head, before))
    if elastic == "nwt":
        rise = now * (head - before)
    elif elastic == "confined":
        rise = maximum(head, bottom + thickness) - maximum(before, bottom + thickness)
    else:
        rise = now * (head - bottom - now * (thickness / 2))
        rise = rise - then * (before - bottom - then * (thickness / 2))
    return (rise * capacity + (now - then) * (drainable * thickness)) * (exp(multiplier) * wet)


def well(
    wet: Value, rate: Vector, multiplier: Value, bottom: Vector, ramp: Vector, head: Value = None
) -> Value:
    """A well, whose pumping falls smoothly to nothing over the lowest `ramp` of its cell."""
    flow, reduced = exp(multiplier) * (-rate * wet), (ramp > 0) & (rate < 0)
    if not reduced.any():
        return flow
    return flow * where(reduced, smooth_step(head, bottom, np.where(reduced, ramp, 1.0)), 1.0)


def river(
    head: Value,
    wet: Value,
    stage: Vector,
    conductance: Vector,
    multiplier: Value,
    offset: Value,
    bottom: Vector | None = None,
) -> Value:
    """A river or, without a bottom, a general head."""
    level = head - offset if bottom is None else maximum(head - offset, bottom)
    return exp(multiplier) * (conductance * wet) * (level - stage)


def drain(
    head: Value, offset: Value, stage: Vector, depth: Vector, cubic: bool, **others: Any
) -> Value:
    """A drain, whose conductance grows over a `depth` above its elevation, or below if negative."""
    lowest = stage + np.minimum(depth, 0)
    flow = river(head, stage=lowest, offset=offset, bottom=lowest, **others)
    if not depth.any():
        return flow
    share = fraction(head - offset, lowest, np.where(depth != 0, np.abs(depth), 1.0))
    return flow * where(depth != 0, share * share * (2 - share) if cubic else share, 1.0)


def areal(rate: Vector, multiplier: Value, rank: Value, shelter: Value, **_: Any) -> Value:
    """Recharge, whose `rate` is that of the whole cell. See `CellState.columns`."""
    return exp(multiplier) * (-rate * np.equal(rank, shelter))


def evapotranspiration(
    head: Value, surface: Vector, depths: Matrix, shares: Matrix, **others: Any
) -> Value:
    """A share of the full rate, which is linear between corners at depths under the surface."""
    share: Value = shares[:, 0]
    for corner in range(1, depths.shape[1]):
        span = np.maximum(depths[:, corner] - depths[:, corner - 1], 1e-30)
        drop = shares[:, corner] - shares[:, corner - 1]
        share = share + fraction(surface - head, depths[:, corner - 1], span) * drop
    return -areal(**others) * share
