"""Solves with a finished supernodal factor: down its panels, and up again.

`storage` holds the panels of L, and `upper` those of U'. For Cholesky's factor they are the same.
"""

import numpy as np

from oed.core.arrays import Block, Vector
from oed.linalg.compiled import compiled
from oed.linalg.lanes import (
    LANES,
    STRIP,
    add_scaled,
    dot,
    load,
    load_strip,
    store,
    zero_strip,
    zeros,
)
from oed.linalg.supernodes import Supernodes

# An unsigned index spares a loop its check for negative ones.
_at = np.uint64


@compiled
def sweep_block(
    nodes: Supernodes, storage: Vector, upper: Vector, sources: Block, result: Block, work: Vector
) -> None:
    """Put A^-1 sources in `result`, which may be the same block. `work` has LANES for each row."""
    order, columns = nodes.order, sources.shape[1]
    for begin in range(0, columns, LANES):
        count = min(LANES, columns - begin)
        for row in range(len(order)):
            if count == LANES:
                store(work, row * LANES, load(sources, order[row] * columns + begin))
            else:
                store(work, row * LANES, zeros())
                for column in range(count):
                    work[row * LANES + column] = sources[order[row], begin + column]
        _sweep_lanes(nodes, storage, upper, work)
        for row in range(len(order)):
            if count == LANES:
                store(result, order[row] * columns + begin, load(work, row * LANES))
            else:
                for column in range(count):
                    result[order[row], begin + column] = work[row * LANES + column]


@compiled
def _sweep_lanes(nodes: Supernodes, storage: Vector, upper: Vector, work: Vector) -> None:
    firsts, starts, offsets, rows = nodes.first, nodes.start, nodes.offset, nodes.rows
    for node in range(len(firsts) - 1):
        first, width = firsts[node], firsts[node + 1] - firsts[node]
        offset = offsets[node] + width * width
        for entry in range(starts[node], starts[node + 1]):
            at = rows[_at(entry)] * LANES
            total = load(work, at)
            for column in range(width):
                known = load(work, (first + column) * LANES)
                total = add_scaled(total, storage[_at(offset + column)], known)
            store(work, at, total)
            offset += width
        for row in range(width - 1, -1, -1):
            total, offset = zeros(), offsets[node] + row * width
            for column in range(row + 1):
                known = load(work, (first + column) * LANES)
                total = add_scaled(total, storage[_at(offset + column)], known)
            store(work, (first + row) * LANES, total)
    for node in range(len(firsts) - 2, -1, -1):
        first, width = firsts[node], firsts[node + 1] - firsts[node]
        for column in range(width):
            total, offset = zeros(), offsets[node] + column * width + column
            for row in range(first + column, first + width):
                total = add_scaled(total, upper[_at(offset)], load(work, row * LANES))
                offset += width
            for entry in range(starts[node], starts[node + 1]):
                total = add_scaled(total, upper[_at(offset)], load(work, rows[_at(entry)] * LANES))
                offset += width
            store(work, (first + column) * LANES, total)


@compiled
def sweep_vector(
    nodes: Supernodes, storage: Vector, upper: Vector, source: Vector, result: Vector
) -> None:
    """Put A^-1 source in `result`. A strip that runs past a panel's width meets zeros there."""
    firsts, starts, offsets, rows = nodes.first, nodes.start, nodes.offset, nodes.rows
    values, work = np.empty(len(source)), np.empty(LANES + STRIP)
    for row in range(len(source)):
        values[row] = source[_at(nodes.order[row])]
    for node in range(len(firsts) - 1):
        first, width = firsts[node], firsts[node + 1] - firsts[node]
        for column in range(width):
            work[_at(column)], values[_at(first + column)] = values[_at(first + column)], 0.0
        store(work, width, zero_strip())
        for strip in range(0, width, STRIP):
            known, offset = load_strip(work, strip), offsets[node] + strip * width + strip
            for row in range(first + strip, first + width):
                values[_at(row)] += dot(load_strip(storage, offset), known)
                offset += width
            for entry in range(starts[node], starts[node + 1]):
                values[_at(rows[_at(entry)])] += dot(load_strip(storage, offset), known)
                offset += width
    for node in range(len(firsts) - 2, -1, -1):
        first, width = firsts[node], firsts[node + 1] - firsts[node]
        for strip in range(0, width, STRIP):
            own, others, offset = zero_strip(), zero_strip(), offsets[node] + strip * width + strip
            for row in range(first + strip, first + width):
                own = add_scaled(own, values[_at(row)], load_strip(upper, offset))
                offset += width
            for entry in range(starts[node], starts[node + 1]):
                value = values[_at(rows[_at(entry)])]
                others = add_scaled(others, value, load_strip(upper, offset))
                offset += width
            store(work, strip, add_scaled(own, 1.0, others))
        for column in range(width):
            values[_at(first + column)] = work[_at(column)]
    for row in range(len(source)):
        result[_at(nodes.order[row])] = values[row]
