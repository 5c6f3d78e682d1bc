"""The numeric half of a supernodal factorisation: Cholesky's A = L L', or A = L U without pivoting.

A finished panel holds T = L11^-1 above -L21 T, so that each step of a solve is a single product
with it. U' has the pattern of L, and is a second *side* that is stored in the same way.

While a panel is worked on, each of its rows has one set of lanes. Most panels are narrow, so the
work goes by strips, and leaves out those beyond the panel's width.
"""

from typing import Any

import numpy as np

from oed.core.arrays import Indices, Matrix
from oed.linalg.compiled import compiled
from oed.linalg.lanes import LANES, STRIP, add_scaled, load_strip, store, zero_strip
from oed.linalg.supernodes import Supernodes

# Each side's work space holds T', T and then the panel.
SCRATCH_ROWS = 2 * LANES
_INVERSE, _PANEL = LANES * LANES, SCRATCH_ROWS * LANES
# An unsigned index spares a loop its check for negative ones.
_at = np.uint64


@compiled
def factorize(
    nodes: Supernodes,
    entries: Matrix,
    places: Indices,
    starts: Indices,
    stored: Matrix,
    below: Matrix,
    work: Matrix,
) -> bool:
    """Fill `stored` with the panels, and return whether every pivot could be used.

    Each matrix has a row for each side. Supernode s has the `entries` from starts[s] on, at these
    `places` of its lanes. `below` is room for L21, laid out like `stored`. Strips are written over
    the ends of their rows, so both need a strip of slack.
    """
    firsts, rows, owner = nodes.first, nodes.rows, nodes.owner
    count, sides, room, length = len(firsts) - 1, len(entries), work.shape[1], stored.shape[1]
    scratch, lower, panels = work.reshape(-1), below.reshape(-1), stored.reshape(-1)
    local, cursor = np.empty(len(owner), np.int64), np.empty(count, np.int64)
    # Each finished panel waits in the list of the next supernode that its rows reach.
    waiting, behind = np.empty(count, np.int64), np.empty(count, np.int64)
    for node in range(count):
        waiting[node] = -1
    for node in range(count):
        first, width = firsts[node], firsts[node + 1] - firsts[node]
        under = nodes.start[node + 1] - nodes.start[node]
        for row in range(width + under):
            unknown = first + row if row < width else rows[nodes.start[node] + row - width]
            local[_at(unknown)] = _PANEL + row * LANES
        for side in range(sides):
            for strip in range(0, width, STRIP):
                for row in range(width + under):
                    store(scratch, side * room + _PANEL + row * LANES + strip, zero_strip())
            for entry in range(starts[node], starts[node + 1]):
                scratch[_at(side * room + _PANEL + places[_at(entry)])] = entries[side, _at(entry)]

        source = waiting[node]
        while source >= 0:
            split, end, following = cursor[source], nodes.start[source + 1], behind[source]
            depth = firsts[source + 1] - firsts[source]
            while split < end and rows[split] < first + width:
                strip, top = (rows[split] - first) // STRIP * STRIP, split
                while split < end and rows[split] < first + min(strip + STRIP, width):
                    split += 1
                at = nodes.offset[source + 1] - (end - top) * depth
                for side in range(sides):
                    base, own, other = side * room, side * length + at, (sides - 1 - side) * length
                    for inner in range(depth):
                        store(scratch, base + inner * STRIP, zero_strip())
                    for entry in range(top, split):
                        column = base + rows[_at(entry)] - first - strip
                        row = other + at + (entry - top) * depth
                        for inner in range(depth):
                            scratch[_at(column + inner * STRIP)] = lower[_at(row + inner)]
                    # Rows above `top` lie in the upper triangle, which is not read.
                    for entry in range(top, end, 4):
                        row, more = own + (entry - top) * depth, min(end - entry, 4)
                        sums = _four_rows(lower, row, depth, more, scratch, base, STRIP, depth)
                        for step in range(4):
                            if step < more:
                                to = base + strip + local[_at(rows[_at(entry + step)])]
                                left = add_scaled(load_strip(scratch, to), -1.0, sums[step])
                                store(scratch, to, left)
            if split < end:
                cursor[source], behind[source] = split, waiting[owner[rows[split]]]
                waiting[owner[rows[split]]] = source
            source = following

        for side in range(sides):
            own, other = side * room + _PANEL, (sides - 1 - side) * room + _PANEL
            for row in range(width):
                for column in range(row):
                    mirrored = scratch[_at(other + row * LANES + column)]
                    scratch[_at(own + column * LANES + row)] = mirrored
        for side in range(sides):
            if not _invert_square(scratch, side * room, width, 0.5 if sides == 1 else side):
                return False
        for side in range(sides):
            base, at = side * room, side * length + nodes.offset[node]
            for row in range(width):
                for strip in range(0, width, STRIP):
                    inverse = load_strip(scratch, base + _INVERSE + row * LANES + strip)
                    store(panels, at + row * width + strip, inverse)
            at, start = at + width * width, base + _PANEL + width * LANES
            transposed = (sides - 1 - side) * room
            _multiply(scratch, start, LANES, scratch, transposed, False, lower, at, under, width)
            _multiply(lower, at, width, scratch, base + _INVERSE, True, panels, at, under, width)
        if under:
            cursor[node] = nodes.start[node]
            behind[node] = waiting[owner[rows[cursor[node]]]]
            waiting[owner[rows[cursor[node]]]] = node
    return True


@compiled
def _invert_square(work: Any, base: int, width: int, share: float) -> bool:
    """Find T and T' by eliminating in the panel's top square and in an identity alike.

    The side takes that `share` of each pivot: a half for Cholesky's, and else none or all.
    """
    inverse, panel = base + _INVERSE, base + _PANEL
    for row in range(width):
        for strip in range(0, width, STRIP):
            store(work, base + row * LANES + strip, zero_strip())
            store(work, inverse + row * LANES + strip, zero_strip())
        work[_at(inverse + row * LANES + row)] = 1.0
    for pivot in range(width):
        at = pivot * LANES
        value = work[_at(panel + at + pivot)]
        if not 0.0 < (value if share == 0.5 else abs(value)) < np.inf:
            return False
        reciprocal = 1 / value
        scale = np.sqrt(reciprocal) if share == 0.5 else reciprocal if share else 1.0
        for strip in range(0, pivot + 1, STRIP):
            known = load_strip(work, inverse + at + strip)
            for row in range(pivot + 1, width):
                factor, to = work[_at(panel + row * LANES + pivot)], inverse + row * LANES + strip
                store(work, to, add_scaled(load_strip(work, to), -factor * reciprocal, known))
            store(work, inverse + at + strip, add_scaled(zero_strip(), scale, known))
        # The pivot's own strip goes last, because it holds the factors.
        for strip in range((width - 1) // STRIP * STRIP, pivot - STRIP, -STRIP):
            known = load_strip(work, panel + at + strip)
            for row in range(pivot + 1, width):
                factor, to = work[_at(panel + row * LANES + pivot)], panel + row * LANES + strip
                store(work, to, add_scaled(load_strip(work, to), -factor * reciprocal, known))
        for column in range(pivot + 1):
            work[_at(base + column * LANES + pivot)] = work[_at(inverse + at + column)]
    return True


@compiled
def _multiply(
    left: Any,
    start: int,
    stride: int,
    work: Any,
    square: int,
    is_lower: bool,
    result: Any,
    offset: int,
    height: int,
    width: int,
) -> None:
    """Write the product of some rows with T', or minus that with T, from `offset` on."""
    sign = -1.0 if is_lower else 1.0
    # The last strip spills into the next row, so it is written first.
    for strip in range((width - 1) // STRIP * STRIP, -1, -STRIP):
        skip = strip if is_lower else 0
        depth = width - strip if is_lower else min(strip + STRIP, width)
        for row in range(0, height, 4):
            at, more = start + row * stride + skip, min(height - row, 4)
            known = square + skip * LANES + strip
            sums = _four_rows(left, at, stride, more, work, known, LANES, depth)
            for step in range(4):
                if step < more:
                    to = offset + (row + step) * width + strip
                    store(result, to, add_scaled(zero_strip(), sign, sums[step]))


@compiled
def _four_rows(
    left: Any, start: int, stride: int, count: int, right: Any, at: int, step: int, depth: int
) -> Any:
    """Multiply `count` rows, at most four, by `depth` strips. One sum would wait on itself."""
    one = two = three = four = zero_strip()
    second, third = start + min(1, count - 1) * stride, start + min(2, count - 1) * stride
    fourth = start + (count - 1) * stride
    for inner in range(depth):
        known = load_strip(right, at + inner * step)
        one = add_scaled(one, left[_at(start + inner)], known)
        two = add_scaled(two, left[_at(second + inner)], known)
        three = add_scaled(three, left[_at(third + inner)], known)
        four = add_scaled(four, left[_at(fourth + inner)], known)
    return one, two, three, four
