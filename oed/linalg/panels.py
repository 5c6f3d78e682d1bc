"""The numeric loops of the supernodal Cholesky factorisation A = L L'.

A finished panel holds T = L11^-1 above U = -L21 T, so that each step of a solve is a single
product with it.
"""

import numpy as np

from oed.arrays import Indices, Matrix, Vector
from oed.linalg.compiled import compiled
from oed.linalg.supernodes import Supernodes

# Below this many multiplications, a plain loop is done before BLAS has started.
_SMALL_PRODUCT = 300
# An unsigned index spares a loop its check for negative ones.
_at = np.uint64


@compiled
def _inner(storage: Vector, left: int, right: int, length: int) -> float:
    total = 0.0
    for entry in range(length):
        total += storage[_at(left + entry)] * storage[_at(right + entry)]
    return total


@compiled
def _matrix(storage: Vector, offset: int, height: int, width: int) -> Matrix:
    return storage[offset : offset + height * width].reshape(height, width)


@compiled
def _panel(nodes: Supernodes, storage: Vector, node: int) -> Matrix:
    width = nodes.first[node + 1] - nodes.first[node]
    height = width + nodes.start[node + 1] - nodes.start[node]
    return _matrix(storage, nodes.offset[node], height, width)


@compiled
def _invert_pivots(panel: Matrix) -> bool:
    """Replace the lower triangle of the top square by the inverse of its Cholesky factor."""
    width = panel.shape[1]
    for row in range(width):
        for column in range(row + 1):
            value = panel[row, column]
            for inner in range(column):
                value -= panel[row, inner] * panel[column, inner]
            if column < row:
                panel[row, column] = value * panel[column, column]
            elif 0.0 < value < np.inf:
                panel[row, row] = 1.0 / np.sqrt(value)
            else:
                return False
    for row in range(width):
        for inner in range(row):
            factor = -panel[row, inner] * panel[row, row]
            panel[row, inner] = 0.0
            for column in range(inner + 1):
                panel[row, column] += factor * panel[inner, column]
        for column in range(row + 1, width):
            panel[row, column] = 0.0
    return True


@compiled
def factorize(nodes: Supernodes, storage: Vector, work: Vector) -> bool:
    """Factor the matrix held in the panels, and return whether it is positive definite."""
    count, rows = len(nodes.first) - 1, nodes.rows
    local = np.empty(len(nodes.order), np.int64)
    # Each finished panel waits in the list of the next supernode that its rows reach.
    waiting = np.empty(count, np.int64)
    behind = np.empty(count, np.int64)
    cursor = np.empty(count, np.int64)
    for node in range(count):
        waiting[node] = -1
    for node in range(count):
        panel = _panel(nodes, storage, node)
        height, width = panel.shape
        first = nodes.first[node]
        for row in range(width):
            local[first + row] = row
        for row in range(height - width):
            local[nodes.rows[nodes.start[node] + row]] = width + row

        source = waiting[node]
        while source >= 0:
            begin, end = cursor[source], nodes.start[source + 1]
            split = begin
            while split < end and nodes.rows[split] < first + width:
                split += 1
            depth = nodes.first[source + 1] - nodes.first[source]
            offset = nodes.offset[source + 1] - (end - begin) * depth
            is_large = (end - begin) * (split - begin) * depth > _SMALL_PRODUCT
            if is_large:
                lower = _matrix(storage, offset, end - begin, depth)
                upper = _matrix(storage, offset, split - begin, depth)
                np.dot(lower, upper.T, _matrix(work, 0, end - begin, split - begin))
            for row in range(end - begin):
                target = nodes.offset[node] + local[rows[_at(begin + row)]] * width - first
                for column in range(min(split - begin, row + 1)):
                    if is_large:
                        total = work[_at(row * (split - begin) + column)]
                    else:
                        total = _inner(
                            storage, offset + row * depth, offset + column * depth, depth
                        )
                    storage[_at(target + rows[_at(begin + column)])] -= total
            following = behind[source]
            if split < end:
                cursor[source] = split
                behind[source] = waiting[nodes.owner[nodes.rows[split]]]
                waiting[nodes.owner[nodes.rows[split]]] = source
            source = following

        if not _invert_pivots(panel):
            return False
        if height > width:
            offset, size = nodes.offset[node] + width * width, (height - width) * width
            top = _matrix(storage, nodes.offset[node], width, width)
            lower = _matrix(storage, offset, height - width, width)
            np.dot(lower, top.T, _matrix(work, 0, height - width, width))
            for entry in range(size):
                storage[offset + entry] = work[entry]
            cursor[node] = nodes.start[node]
            behind[node] = waiting[nodes.owner[nodes.rows[cursor[node]]]]
            waiting[nodes.owner[nodes.rows[cursor[node]]]] = node

    for node in range(count):
        height, width = _panel(nodes, storage, node).shape
        if height > width:
            offset = nodes.offset[node] + width * width
            top = _matrix(storage, nodes.offset[node], width, width)
            lower = _matrix(storage, offset, height - width, width)
            np.dot(lower, top, _matrix(work, 0, height - width, width))
            for entry in range((height - width) * width):
                storage[offset + entry] = -work[entry]
    return True


@compiled
def invert_on_pattern(nodes: Supernodes, storage: Vector, inverse: Vector, work: Vector) -> None:
    """Fill panels with the entries of A^-1, by Takahashi's recurrence from the last column."""
    local: Indices = np.empty(len(nodes.order), np.int64)
    for node in range(len(nodes.first) - 2, -1, -1):
        panel = _panel(nodes, storage, node)
        height, width = panel.shape
        size = height - width
        rows = nodes.rows[nodes.start[node] :]
        product = _matrix(work, 0, height, width)
        known = _matrix(work, height * width, size, size)
        for column in range(size):
            owner = nodes.owner[rows[column]]
            first, span = nodes.first[owner], nodes.first[owner + 1] - nodes.first[owner]
            if column == 0 or owner != nodes.owner[rows[column - 1]]:
                for row in range(span):
                    local[first + row] = row
                for entry in range(nodes.start[owner], nodes.start[owner + 1]):
                    local[nodes.rows[entry]] = span + entry - nodes.start[owner]
            for row in range(column, size):
                entry = nodes.offset[owner] + local[rows[row]] * span + rows[column] - first
                known[row, column] = known[column, row] = inverse[entry]
        # The lower block of the inverse is Z22 U, and the top one T'T + U' Z22 U.
        offset = nodes.offset[node]
        for entry in range(width * width):
            work[entry] = storage[offset + entry]
        if size:
            lower = _matrix(storage, offset + width * width, size, width)
            np.dot(known, lower, _matrix(work, width * width, size, width))
        np.dot(panel.T, product, _matrix(inverse, offset, width, width))
        for entry in range(width * width, height * width):
            inverse[offset + entry] = work[entry]
