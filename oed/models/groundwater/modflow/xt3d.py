"""XT3D for level conductivity tensors, as conductances between ghost nodes.

XT3D estimates the gradient along a face from each cell's other neighbours. With level tensors its
flow is that of a harmonic mean between two heads, each of which is shifted by constant shares of
its neighbours' (Provost and others, 2017, USGS Techniques and Methods 6-A56).
"""

import numpy as np

from oed.core.arrays import Indices, Matrix, Vector
from oed.models.groundwater.modflow.cell_grid import VERTICAL, CellGrid
from oed.models.groundwater.modflow.description import FlowProperties, GhostNodes

# A smaller component of a unit vector, or share of a head, is rounding.
_NEGLIGIBLE = 1e-10


def xt3d_faces(grid: CellGrid, flow: FlowProperties) -> tuple[Matrix, GhostNodes]:
    """Return the conductivity that each face's two cells act with, and the ghost nodes."""
    faces, level = grid.faces, np.flatnonzero(grid.faces.kind != VERTICAL)
    # Each level face is seen from both its cells: first from all the one, then from all the other.
    cell, beyond = faces.cells[level].T.ravel(), faces.cells[level, ::-1].T.ravel()
    span = np.vstack([faces.span[level], -faces.span[level]])
    distance, near = np.hypot(*span.T), faces.lengths[level].T.ravel()
    along = span / distance[:, None]
    across = along[:, ::-1] * [-1, 1]
    reach = distance * near / np.tile(faces.lengths[level].sum(axis=1), 2)
    flux = _normal_flux(np.tile(faces.angle[level], 2), along, cell, flow)

    side, other = _pairs_in_a_cell(cell)
    cosine, sine = (np.sum(axis[side] * along[other], axis=1) for axis in (along, across))
    side, other, cosine, sine = (
        part[np.abs(sine) > _NEGLIGIBLE] for part in (side, other, cosine, sine)
    )

    def summed(values: Vector) -> Vector:
        return np.bincount(side, values, len(cell))

    # A neighbour counts for more if it lies across the face's direction, and near to the face.
    half = distance[other] / 2
    remoteness = np.abs(sine) * np.sqrt(half**2 + reach[side] * (reach[side] - 2 * half * cosine))
    weights = (summed(remoteness)[side] * (1 + _NEGLIGIBLE) - remoteness) * sine
    weights /= summed(weights * sine)[side]
    straight, sideways = (np.sum(flux * axis, axis=1) for axis in (along, across))
    slope = (straight - sideways * summed(weights * cosine)) / reach
    shares = -sideways[side] * weights / distance[other] / np.where(slope, slope, np.inf)[side]

    # Downwards, XT3D shares out the whole distance between the centres, pass-through cells and all.
    gap, halves = np.abs(np.diff(grid.centres[faces.cells, 2])), grid.thickness[faces.cells] / 2
    parts = np.where(faces.lengths > 0, faces.lengths, halves)
    parts = parts / parts.sum(axis=1, keepdims=True) * np.where(gap > 0, gap, np.inf)
    k = flow.kv[faces.cells] * halves / parts
    k[level] = (slope * near).reshape(2, -1).T
    kept = np.abs(shares) > _NEGLIGIBLE
    side, other = side[kept], other[kept]
    return k, GhostNodes(np.column_stack([cell[side], beyond[side]]), beyond[other], shares[kept])


def _normal_flux(angle: Vector, along: Matrix, cell: Indices, flow: FlowProperties) -> Matrix:
    """Return each cell's tensor times the outward normal of its face."""
    normal = np.column_stack([np.cos(angle), np.sin(angle)])
    normal *= np.sign(np.sum(normal * along, axis=1, keepdims=True))
    axis = np.column_stack([np.cos(flow.angle[cell]), np.sin(flow.angle[cell])])
    excess = (flow.k - flow.k22)[cell] * np.sum(normal * axis, axis=1)
    return flow.k22[cell, None] * normal + excess[:, None] * axis


def _pairs_in_a_cell(cell: Indices) -> tuple[Indices, Indices]:
    """Return all the pairs of places that hold the same cell, also each with itself."""
    order, counts = np.argsort(cell, kind="stable"), np.bincount(cell)
    repeats, first = counts[cell], (np.cumsum(counts) - counts)[cell]
    one = np.repeat(np.arange(len(cell)), repeats)
    within = np.arange(len(one)) - (np.cumsum(repeats) - repeats)[one]
    return one, order[first[one] + within]
