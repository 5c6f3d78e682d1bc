"""Reading a field at points, and spreading a source around one."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy
from numpy.typing import ArrayLike

from oed.core.arrays import Indices, Matrix, Vector, column_chunks
from oed.core.errors import InputError
from oed.fem.mesh import Mesh

# How far outside a cell, as a share of its size, a point still counts as on its boundary.
_SLACK = 1e-6
_PAIRS_AT_ONCE = 200_000
# The share of a cell's height within which a gap between two cells counts as none.
_STEP = 1e-3


class _Locator:
    """Finds cells through a tree of their centres, scaled so that a typical cell is round."""

    def __init__(self, mesh: Mesh) -> None:
        corners = mesh.points[mesh.cells]
        self.scale = np.median(np.ptp(corners, axis=1), axis=0)
        corners = corners / self.scale
        centres = corners.mean(axis=1)
        self.reach = 1.001 * np.linalg.norm(corners - centres[:, None], axis=2).max()
        self.tree = scipy.spatial.cKDTree(centres, balanced_tree=False)


_locators: "WeakKeyDictionary[Mesh, _Locator]" = WeakKeyDictionary()


def locate(mesh: Mesh, points: Matrix) -> tuple[Indices, Matrix]:
    """Return each point's cell, or -1 if it is outside, and its barycentric coordinates."""
    if mesh not in _locators:
        _locators[mesh] = _Locator(mesh)
    locator = _locators[mesh]
    cells = np.full(len(points), -1)
    coordinates = np.zeros((len(points), mesh.dimension + 1))
    pending, tried = np.flatnonzero((np.abs(points) < 1e100).all(axis=1)), 0
    while len(pending) and tried < len(mesh.cells):
        # From the nearest again: a wider search may rank cells at equal distances otherwise.
        ranks = np.arange(min(4 * tried + 2, len(mesh.cells))) + 1
        hopeful = []
        for part in column_chunks(len(pending), max(1, _PAIRS_AT_ONCE // len(ranks))):
            rows = pending[part]
            distances, near = locator.tree.query(points[rows] / locator.scale, k=ranks)
            trial = _barycentric(mesh, near.ravel(), np.repeat(points[rows], len(ranks), axis=0))
            depth = trial.min(axis=1).reshape(near.shape)
            inside = depth.max(axis=1) >= -_SLACK
            best = (np.arange(len(rows)) * len(ranks) + depth.argmax(axis=1))[inside]
            cells[rows[inside]], coordinates[rows[inside]] = near.ravel()[best], trial[best]
            hopeful.append(rows[~inside & (distances[:, -1] <= locator.reach)])
        pending, tried = np.concatenate(hopeful), ranks[-1]
    return cells, coordinates


def probe_matrix(mesh: Mesh, points: ArrayLike, labels: Sequence[str] | None = None) -> Any:
    """Return the sparse matrix that interpolates a field at the points.

    A point outside the mesh is an error, which calls it by its label.
    """
    positions = np.atleast_2d(np.asarray(points, dtype=float))
    if positions.shape[1] != mesh.dimension:
        raise InputError(
            f"{labels[0] if labels else 'A point'} has {positions.shape[1]} coordinates, but the "
            f"domain has {mesh.dimension}. Give one for each axis."
        )
    cells, coordinates = locate(mesh, positions)
    if (cells < 0).any():
        row = int(np.argmin(cells))
        label = labels[row] if labels else f"Point {row + 1}"
        raise InputError(f"{label} {describe_outside(mesh, positions[row])} Check its coordinates.")
    # Rounding must not make a point on a facet read the node across the cell.
    coordinates[coordinates < 1e-12] = 0.0
    coordinates /= coordinates.sum(axis=1, keepdims=True)
    starts = np.arange(len(cells) + 1) * (mesh.dimension + 1)
    layout = (coordinates.ravel(), mesh.cells[cells].ravel(), starts)
    return scipy.sparse.csr_matrix(layout, shape=(len(cells), len(mesh.points)))


def unmatched_facet(mesh: Mesh) -> Vector | None:
    """Return a place where cells touch or overlap without sharing a facet, if there is one."""
    corners = mesh.dimension + 1
    opposite = np.tile(np.arange(corners), len(mesh.cells))
    others = [np.delete(np.arange(corners), corner) for corner in range(corners)]
    facets = np.sort(mesh.cells[:, others].reshape(-1, mesh.dimension), axis=1)
    order = np.lexsort(facets.T)
    starts = np.flatnonzero(np.r_[True, np.diff(facets[order], axis=0).any(axis=1)])
    uses = np.diff(np.r_[starts, len(order)])
    if uses.max() > 2:
        return mesh.points[facets[order[starts[uses.argmax()]]]].mean(axis=0)
    # A step outwards from a facet on the boundary must leave the mesh.
    lone = order[starts[uses == 1]]
    owners = lone // corners
    middles = mesh.points[facets[lone]].mean(axis=1)
    beyond = middles + _STEP * (middles - mesh.points[mesh.cells[owners, opposite[lone]]])
    # Each cell looks for the points near it, which stays fast however much the sizes differ.
    cells = np.unique(owners)
    vertices = mesh.points[mesh.cells[cells]]
    scale = np.median(np.ptp(vertices, axis=1), axis=0)
    centres = vertices.mean(axis=1) / scale
    radii = np.linalg.norm(vertices / scale - centres[:, None], axis=2).max(axis=1)
    tree = scipy.spatial.cKDTree(beyond / scale)
    for part in column_chunks(len(cells), 1000):
        near = tree.query_ball_point(centres[part], radii[part])
        rows = np.concatenate(near).astype(np.intp)
        trial = _barycentric(mesh, np.repeat(cells[part], [*map(len, near)]), beyond[rows])
        if (inside := rows[trial.min(axis=1) >= -1e-12]).size:
            return middles[inside.min()]
    return None


def describe_outside(mesh: Mesh, point: Vector) -> str:
    """Say where a point is, and how it misses the mesh, as the end of a sentence."""
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    excess = np.maximum(low - point, point - high)
    axis = int(np.argmax(excess))
    place = "at (" + ", ".join(f"{value:.10g}" for value in point) + ")"
    if not excess[axis] > 0:
        return f"{place} lies outside the domain's outline, or in a hole."
    hint = ""
    if len(point) > 1 and np.abs(point[:2]).max() <= 180 and np.abs(low[:2]).max() > 1e4:
        hint = ' If it is a longitude and a latitude, give the file `crs` = "EPSG:4326".'
    return (
        f"{place} lies {excess[axis]:.3g} outside the domain, whose {'xyz'[axis]} runs from "
        f"{low[axis]:.10g} to {high[axis]:.10g}.{hint}"
    )


def bump(mesh: Mesh, at: ArrayLike, radius: float | None, label: str = "A point") -> Vector:
    """Return the load vector of exp(-|x - at|^2 / 2 radius^2), scaled to sum to 1.

    With no radius it is a point source. So it is, too, where the mesh is too coarse to see the
    bump, since sampling it at the nodes would move it to the nearest one.
    """
    point = probe_matrix(mesh, [np.atleast_1d(at)], [label])
    if radius is not None and not 0 < radius < np.inf:
        raise InputError(f"{label} has a radius of {radius}. Give a positive one.")
    edge = (mesh.space.volumes[point.indices].mean()) ** (1 / mesh.dimension)
    if radius is None or radius < 0.4 * edge:
        return point.toarray()[0]
    exponent = (((mesh.points - np.asarray(at)) / radius) ** 2).sum(axis=1) / 2
    load = mesh.space.volumes * np.exp(exponent.min() - exponent)
    return load / load.sum()


def _barycentric(mesh: Mesh, cells: Indices, points: Matrix) -> Matrix:
    offsets = points - mesh.points[mesh.cells[cells, 0]]
    coordinates = np.einsum("cij,cj->ci", mesh.cell_gradients(cells), offsets)
    coordinates[:, 0] += 1
    return coordinates
