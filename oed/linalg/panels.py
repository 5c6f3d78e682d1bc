"""The numeric loops of the supernodal Cholesky factorisation A = L L'.

A finished panel holds T = L11^-1 above U = -L21 T, so that each step of a solve is a single
matrix product.
"""

import numpy as np

from oed.arrays import Block, Indices, Matrix, Vector
from oed.linalg.compiled import compiled
from oed.linalg.supernodes import Supernodes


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
    count = len(nodes.first) - 1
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
            update = _matrix(work, 0, end - begin, split - begin)
            lower = _matrix(storage, offset, end - begin, depth)
            np.dot(lower, _matrix(storage, offset, split - begin, depth).T, update)
            for row in range(end - begin):
                target = local[nodes.rows[begin + row]]
                for column in range(split - begin):
                    panel[target, nodes.rows[begin + column] - first] -= update[row, column]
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
def sweep_block(nodes: Supernodes, storage: Vector, values: Block, work: Vector) -> None:
    """Overwrite a row-major block by A^-1 times it."""
    count, columns = len(nodes.first) - 1, values.shape[1]
    for node in range(count):
        panel = _panel(nodes, storage, node)
        height, width = panel.shape
        own = nodes.order[nodes.first[node] :]
        below = nodes.rows[nodes.start[node] :]
        result = _matrix(work, 0, height, columns)
        source = _matrix(work, height * columns, width, columns)
        for row in range(width):
            unknown = own[row]
            for column in range(columns):
                source[row, column] = values[unknown, column]
        np.dot(panel, source, result)
        for row in range(width):
            unknown = own[row]
            for column in range(columns):
                values[unknown, column] = result[row, column]
        for row in range(width, height):
            unknown = nodes.order[below[row - width]]
            for column in range(columns):
                values[unknown, column] += result[row, column]
    for node in range(count - 1, -1, -1):
        panel = _panel(nodes, storage, node)
        height, width = panel.shape
        own = nodes.order[nodes.first[node] :]
        below = nodes.rows[nodes.start[node] :]
        source = _matrix(work, 0, height, columns)
        result = _matrix(work, height * columns, width, columns)
        for row in range(height):
            unknown = own[row] if row < width else nodes.order[below[row - width]]
            for column in range(columns):
                source[row, column] = values[unknown, column]
        np.dot(panel.T, source, result)
        for row in range(width):
            unknown = own[row]
            for column in range(columns):
                values[unknown, column] = result[row, column]


@compiled
def sweep_vector(nodes: Supernodes, storage: Vector, values: Vector, work: Vector) -> None:
    """Overwrite a vector, given in the factor's order, by A^-1 times it."""
    # Unsigned indices spare the inner loops their checks for negative ones.
    count = len(nodes.first) - 1
    for node in range(count):
        first = np.uint64(nodes.first[node])
        width = np.uint64(nodes.first[node + 1]) - first
        offset = np.uint64(nodes.offset[node])
        for column in range(width):
            work[column] = values[first + column]
        for row in range(width):
            total = 0.0
            for column in range(width):
                total += storage[offset + column] * work[column]
            values[first + row] = total
            offset += width
        for entry in range(nodes.start[node], nodes.start[node + 1]):
            total = 0.0
            for column in range(width):
                total += storage[offset + column] * work[column]
            values[np.uint64(nodes.rows[entry])] += total
            offset += width
    for node in range(count - 1, -1, -1):
        first = np.uint64(nodes.first[node])
        width = np.uint64(nodes.first[node + 1]) - first
        offset = np.uint64(nodes.offset[node])
        for column in range(width):
            work[column] = 0.0
        for row in range(width):
            value = values[first + row]
            for column in range(width):
                work[column] += storage[offset + column] * value
            offset += width
        for entry in range(nodes.start[node], nodes.start[node + 1]):
            value = values[np.uint64(nodes.rows[entry])]
            for column in range(width):
                work[column] += storage[offset + column] * value
            offset += width
        for column in range(width):
            values[first + column] = work[column]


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
