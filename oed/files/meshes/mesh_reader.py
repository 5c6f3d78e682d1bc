"""Read a mesh with its tagged boundaries: Gmsh, XDMF, or any other format that meshio knows."""

import contextlib
import io
from collections import defaultdict
from pathlib import Path

import numpy as np

from oed.core.arrays import Indices, Matrix
from oed.core.errors import InputError, warn
from oed.fem.mesh import Mesh
from oed.fem.probes import unmatched_facet
from oed.files.meshes.elements import ElementBlock, StoredMesh, simplices, tagged_blocks
from oed.files.meshes.gmsh import read_gmsh
from oed.files.meshes.xdmf import XDMF_SUFFIXES, read_xdmf
from oed.files.text import check_size, read_bytes, read_start

MESH_BYTES = 2 * 2**30
_SAME_POINT = 1e-9


def read_mesh(path: Path | str) -> Mesh:
    """Return the cells of the highest dimension, and boundaries by name and by number.

    Vertices that no cell uses are dropped, and those at the same position are joined. A mesh
    without tagged boundaries gets the sides of a box, and `outline`.
    """
    path = Path(path)
    check_size(path, MESH_BYTES)
    try:
        return _assembled(_load(path), path)
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from None


def _load(path: Path) -> StoredMesh:
    start = read_start(path)
    if "$MeshFormat" in start:
        return read_gmsh(path, read_bytes(path, MESH_BYTES))
    if path.suffix.lower() == ".msh" and not start.lstrip().startswith("("):
        raise InputError(f"{path} is not a Gmsh file: it has no $MeshFormat. Export it from Gmsh.")
    chatter = io.StringIO()
    try:
        if path.suffix.lower() in XDMF_SUFFIXES:
            return read_xdmf(path, read_bytes(path, MESH_BYTES))
        # meshio prints its complaints, and exits where it should raise.
        with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter):
            stored = _through_meshio(path)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        cause = " ".join((chatter.getvalue() or str(error)).split())[:200] or "it is damaged"
        raise InputError(
            f"{path} cannot be read as a mesh ({cause}). Export it again, as Gmsh .msh or .vtu."
        ) from None
    if remarks := " ".join(chatter.getvalue().split())[:300]:
        if "cannot handle" in remarks:
            raise InputError(f"some cells would be lost ({remarks}). Export it as Gmsh .msh.")
        warn(f"{path}: {remarks}")
    return stored


def _through_meshio(path: Path) -> StoredMesh:
    import meshio

    raw = meshio.read(path)
    names = {(int(t[1]), int(t[0])): n for n, t in raw.field_data.items() if np.shape(t) == (2,)}
    for number, labels in vars(raw).get("cell_tags", {}).items():  # MED's families
        names |= {(dimension, int(number)): name for name in labels for dimension in range(4)}
    blocks = []
    for index, block in enumerate(raw.cells):
        if len(block):
            arrays = {key: np.asarray(data[index]) for key, data in raw.cell_data.items()}
            kind, nodes = block.type, block.data
            blocks += tagged_blocks(kind, nodes, arrays, names)
            for name, members in raw.cell_sets.items():
                if not name.startswith("gmsh:") and members[index] is not None:
                    chosen = nodes[np.asarray(members[index], dtype=np.intp)]
                    blocks.append(ElementBlock.of(kind, chosen, (name,)))
    return StoredMesh(np.asarray(raw.points, dtype=float), blocks, dict(raw.point_sets))


def _assembled(stored: StoredMesh, path: Path) -> Mesh:
    blocks = [block for block in stored.blocks if len(block.corners)]
    dimension = max((block.dimension for block in blocks), default=0)
    if not dimension:
        raise InputError(f"{path} holds no cells. In Gmsh, add the domain to a physical group.")
    if any(b.corners.min() < 0 or b.corners.max() >= len(stored.points) for b in blocks):
        raise InputError("a cell names a vertex that does not exist. Export it again.")
    body = [block for block in blocks if block.dimension == dimension]
    used = np.unique(np.concatenate([block.corners.ravel() for block in body]))
    points, joined = _distinct(_flattened(stored.points[used], dimension))
    if len(points) < len(used):
        warn(f"{path}: joined {len(used) - len(points)} vertices that repeat a position.")
    numbers = np.full(len(stored.points), -1)
    numbers[used] = joined
    cells = np.concatenate([simplices(b.kind, numbers[b.corners], points) for b in body])
    mesh = Mesh(points, _once_each(cells))
    mesh.cell_volumes  # noqa: B018
    if (place := unmatched_facet(mesh)) is not None:
        at = ", ".join(f"{value:.10g}" for value in place)
        raise InputError(
            f"its cells overlap, or do not meet face to face, at ({at}), as at a "
            "quadtree's hanging nodes. No water would pass there. Export a conforming mesh."
        )
    _add_boundaries(mesh, stored, numbers, path)
    return mesh


def _add_boundaries(mesh: Mesh, stored: StoredMesh, numbers: Indices, path: Path) -> None:
    parts = defaultdict(list)
    for block in stored.blocks:
        if block.dimension == mesh.dimension - 1:
            for name in block.groups:
                parts[name].append(simplices(block.kind, numbers[block.corners], mesh.points))
    for name, members in stored.point_sets.items():
        if name not in parts:
            facets = mesh.boundary_facets
            parts[name].append(facets[np.isin(facets, numbers[members]).all(axis=1)])
    for name, pieces in parts.items():
        facets = np.concatenate(pieces)
        inside = (facets >= 0).all(axis=1)
        if inside.any():
            mesh.boundaries[name] = _once_each(facets[inside])
        if not inside.all():
            warn(
                f"{path}: {(~inside).sum()} of the {len(facets)} pieces of the side '{name}' are "
                "not joined to the cells, and are left out. In Gmsh, embed them in the domain."
            )
    if not mesh.boundaries:
        mesh.name_outer_sides()


def _flattened(points: Matrix, dimension: int) -> Matrix:
    if not (np.abs(points) < 1e30).all() or points.shape[1] < dimension:
        raise InputError("it has a coordinate that is missing or not a number. Export it again.")
    spans = np.ptp(points, axis=0)
    if (spans[dimension:] > _SAME_POINT * spans.max()).any():
        raise InputError(
            f"its {dimension}-D cells do not lie in the "
            f"{'x axis' if dimension == 1 else 'x-y plane'}. Flatten the mesh or, if it should "
            "fill a volume, add the volume to a physical group."
        )
    return np.asarray(points[:, :dimension], dtype=float)


def _distinct(points: Matrix) -> tuple[Matrix, Indices]:
    """Return the distinct points in their first order, and each point's number among them."""
    step = _SAME_POINT * (np.ptp(points, axis=0).max() or 1.0)
    keys = np.round((points - points.min(axis=0)) / step)
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return points[np.sort(first)], np.argsort(np.argsort(first))[same.ravel()]


def _once_each(cells: Indices) -> Indices:
    """Drop repeats: Gmsh lists a cell once for each physical group that holds it."""
    first = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1]
    return cells[np.sort(first)]
