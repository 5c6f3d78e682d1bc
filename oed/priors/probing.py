"""The pointwise variance of a prior from its products alone, where no factor gives it exactly.

With Q spanning the leading modes of L, the diagonal of L L' is that of L Q Q' L', which is exact,
plus that of L (I - Q Q') L', which is local and is estimated by probes. Each probe has random
signs on nodes that lie far apart, and zeros elsewhere, so that its responses hardly overlap.
"""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

from oed.core.arrays import Block, Matrix, Operator, Vector, column_chunks
from oed.core.streams import stream
from oed.linalg.randomized import gram_factors

# The standard error at which probing stops, as a share of the trace.
TRACE_ERROR = 3e-4

_MODES = 128
_COLOURS = 512
_CHUNK = 32


def probed_variance(apply: Operator, transposed: Operator, points: Matrix, mass: Vector) -> Vector:
    """Return the diagonal of L L', for a square L given by its products and its transpose's.

    Args:
        points: The nodes, in coordinates in which correlations fall alike along every axis.
        mass: Each node's weight in the trace.
    """
    size = len(mass)
    modes = _leading_modes(lambda block: transposed(mass[:, None] * apply(block)), size)
    exact = np.zeros(size)
    for part in column_chunks(modes.shape[1], _CHUNK):
        exact += np.square(apply(modes[:, part].copy())).sum(axis=1)

    colours = min(_COLOURS, size)
    colour = np.empty(size, dtype=np.intp)
    # Neighbours in the order of a k-d tree are neighbours in space.
    colour[cKDTree(points, leafsize=1).indices] = np.arange(size) % colours
    probed, traces = np.zeros(size), []
    for rounds in itertools.count(1):
        signs = stream(0, "variance probes", rounds).choice([-1.0, 1.0], size)
        traces.append(np.zeros(colours))
        probes = sp.csr_matrix((signs, (colour, np.arange(size))))
        for part in column_chunks(colours, _CHUNK):
            chunk = probes[part].tocoo()
            deflated = modes @ -(probes[part] @ modes).T
            deflated[chunk.col, chunk.row] += chunk.data
            squares = apply(deflated)
            squares *= squares
            probed += squares @ np.ones(squares.shape[1])
            traces[-1][part] = mass @ squares
        variance = exact + probed / rounds
        if rounds > 1:
            error = np.sqrt(np.var(traces, axis=0, ddof=1).sum() / rounds)
            if not error > TRACE_ERROR * (mass @ variance):
                break
    return variance


def _leading_modes(operator: Operator, size: int) -> Block:
    """Return an orthonormal basis from two steps of subspace iteration, in one block's memory."""
    modes = stream(0, "variance modes").standard_normal((size, min(_MODES, size)))
    for _ in range(2):
        for part in column_chunks(modes.shape[1], _CHUNK):
            modes[:, part] = operator(modes[:, part].copy())
        # The first pass leaves the weakest modes short of orthogonal.
        for _ in range(2):
            modes = modes @ gram_factors(modes.T @ modes)[0]
    return modes
