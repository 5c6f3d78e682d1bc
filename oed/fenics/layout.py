"""How the values of a dolfin function lie in an array, on one rank or across several."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from oed.core.arrays import Indices, Matrix, Vector
from oed.core.errors import InputError
from oed.fenics.library import dl

_NODAL_FAMILIES = {"Lagrange", "Discontinuous Lagrange", "Real"}


class Layout:
    """The unknowns of a function space that this rank owns, in dolfin's order.

    Attributes:
        size: The number owned here.
        starts: Where each rank's unknowns begin in the global numbering, and their total.
    """

    def __init__(self, function_space: Any) -> None:
        self.function_space = function_space
        self.mesh = function_space.mesh()
        self.comm = self.mesh.mpi_comm()
        self.is_partitioned = self.comm.size > 1
        self.first, end = function_space.dofmap().ownership_range()
        self.size: int = end - self.first
        self.starts = np.cumsum([0, *self.collect(self.size)])

    def collect(self, value: Any) -> list[Any]:
        """Return each rank's `value`."""
        return self.comm.allgather(value) if self.is_partitioned else [value]

    def total(self, partial: Any) -> Any:
        """Sum over the ranks. All get the very same bits, so that they take the same branches."""
        return self.comm.allreduce(partial) if self.is_partitioned else partial

    def norm(self, values: Vector) -> float:
        """Return the Euclidean norm, which is not finite if any value is not."""
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.sqrt(self.total(values @ values)))

    def read(self, vector: Any) -> Vector:
        """Return the values of a dolfin vector."""
        return self._from_dolfin(vector.get_local())

    def write(self, values: Vector, function: Any) -> Any:
        """Give a dolfin function these values, and return it."""
        vector = function.vector()
        vector.set_local(self._to_dolfin(values))
        vector.apply("insert")
        return function

    def function(self, values: Vector) -> Any:
        """Return a new dolfin function with these values."""
        return self.write(values, dl.Function(self.function_space))

    def rows(self, matrix: Any, columns: "Layout | None") -> Any:
        """Return this rank's rows of a dolfin matrix as CSR, with the columns of all ranks."""
        petsc = dl.as_backend_type(matrix).mat()
        starts, indices, entries = petsc.getValuesCSR()
        indices = indices if columns is None else columns._renumber(indices)
        shape = (len(starts) - 1, petsc.getSize()[1])
        return self._from_dolfin(sp.csr_matrix((entries, indices, starts), shape=shape))

    def diagonal_rows(self, values: Vector) -> Any:
        """Return this rank's rows of a diagonal matrix."""
        rows = np.arange(self.size + 1)
        return sp.csr_matrix((values, self.first + rows[:-1], rows), (self.size, self.starts[-1]))

    def _from_dolfin(self, rows: Any) -> Any:
        return rows

    def _to_dolfin(self, values: Vector) -> Vector:
        return np.array(values, dtype=float)

    def _renumber(self, dofs: Indices) -> Indices:
        return dofs


class FieldLayout(Layout):
    """A layout that does not depend on how the mesh is partitioned.

    Unknowns at vertices come first, in the mesh's order, then those of edges, faces and cells,
    and each rank holds an even run of them. dolfin's partitions differ from group to group and
    from run to run, but parts of fields can still be exchanged and saved.

    Attributes:
        part: The run of the whole field that is held here.
    """

    def __init__(self, function_space: Any) -> None:
        super().__init__(function_space)
        self._families = _families(function_space.ufl_element())
        if not self._families <= _NODAL_FAMILIES:
            raise InputError(
                f"The parameter has {', '.join(sorted(self._families - _NODAL_FAMILIES))} "
                "elements, whose unknowns are not values at points. Use Lagrange elements, "
                "continuous or not."
            )
        self._places = owned = self._sorted_places(self._entity_keys())
        self._dolfin_starts, ranks = self.starts, self.comm.size
        self.starts = np.arange(ranks + 1) * self.starts[-1] // ranks
        self.first, end = map(int, self.starts[self.comm.rank :][:2])
        self.size, self.part = end - self.first, slice(self.first, end)
        holders = np.searchsorted(self.starts, owned, side="right") - 1
        self._sent = [np.flatnonzero(holders == rank) for rank in range(ranks)]
        self._received = [p - self.first for p in self._swap([owned[r] for r in self._sent])]
        self._arrival = np.argsort(np.concatenate(self._received))

    def points(self) -> Matrix:
        """Return the position of each unknown held here."""
        if self._families == {"Real"}:
            return np.tile(self.mesh.coordinates().mean(axis=0), (self.size, 1))
        points = self.function_space.tabulate_dof_coordinates()
        return self._from_dolfin(points.reshape(-1, self.mesh.geometry().dim()))

    def cells(self) -> Indices | None:
        """Return this rank's cells in the whole mesh's numbering, if the unknowns are vertices."""
        mesh, dofmap = self.mesh, self.function_space.dofmap()
        if dofmap.num_entity_dofs(0) != 1 or self.starts[-1] != mesh.num_entities_global(0):
            return None
        owned = mesh.cells()[: mesh.topology().ghost_offset(mesh.topology().dim())]
        return np.asarray(mesh.topology().global_indices(0))[owned]

    def _from_dolfin(self, rows: Any) -> Any:
        parts = self._swap([rows[sent] for sent in self._sent])
        joined = sp.vstack(parts, format="csr") if sp.issparse(rows) else np.concatenate(parts)
        return joined[self._arrival]

    def _to_dolfin(self, values: Vector) -> Vector:
        owned = np.empty(sum(map(len, self._sent)))
        parts = self._swap([values[received] for received in self._received])
        owned[np.concatenate(self._sent)] = np.concatenate(parts)
        return owned

    def _renumber(self, dofs: Indices) -> Indices:
        """Each rank knows the places of the unknowns that dolfin gave it, and tells the others."""
        if not self.is_partitioned:
            return self._places[dofs]
        needed, order = np.unique(dofs, return_inverse=True)
        asked = self._swap(np.split(needed, np.searchsorted(needed, self._dolfin_starts[1:-1])))
        first = self._dolfin_starts[self.comm.rank]
        return np.concatenate(self._swap([self._places[own - first] for own in asked]))[order]

    def _sorted_places(self, keys: Indices) -> Indices:
        """Return where each key stands among those of all ranks, which no rank holds at once.

        Each rank sorts the entities whose first vertex lies in its run of the vertices.
        """
        ranks, kinds = self.comm.size, keys.shape[1] - 1
        sorters = np.maximum(keys[:, 1], 0) * ranks // self.mesh.num_entities_global(0)
        sent = [np.flatnonzero(sorters == rank) for rank in range(ranks)]
        received = self._swap([keys[rows] for rows in sent])
        mine = np.concatenate(received)
        # The entities' dimension, from -1 for a Real, comes before the vertex.
        counts = np.array(self.collect(np.bincount(mine[:, 0] + 1, minlength=kinds))).T
        before = (counts.cumsum().reshape(counts.shape) - counts.cumsum(axis=0))[:, self.comm.rank]
        found = np.argsort(np.lexsort(mine.T[::-1])) + before[mine[:, 0] + 1]
        answers = self._swap(np.split(found, np.cumsum([len(part) for part in received])[:-1]))
        places = np.empty(len(keys), dtype=np.intp)
        places[np.concatenate(sent)] = np.concatenate(answers)
        return places

    def _swap(self, parts: list[Any]) -> list[Any]:
        return self.comm.alltoall(parts) if self.is_partitioned else parts

    def _entity_keys(self) -> Indices:
        """Name each unknown by its entity's dimension and vertices, and its slot there."""
        mesh, dofmap = self.mesh, self.function_space.dofmap()
        top, numbers = mesh.topology().dim(), mesh.topology().global_indices(0)
        # Real unknowns belong to no entity, and keep dolfin's order.
        keys = np.full((self.size, top + 3), -1)
        keys[:, -1] = np.arange(self.size)
        for dimension in range(top + 1):
            slots = dofmap.num_entity_dofs(dimension)
            if not slots or self._families == {"Real"}:
                continue
            mesh.init(dimension)
            dofs = np.array(dofmap.entity_dofs(mesh, dimension), dtype=int).reshape(-1, slots)
            corners = mesh.topology()(dimension, 0)() if dimension else np.arange(len(dofs))
            vertices = np.sort(np.asarray(numbers)[corners].reshape(-1, dimension + 1), axis=1)
            entity, slot = np.nonzero(dofs < self.size)
            owned = dofs[entity, slot]
            keys[owned, 0], keys[owned, -1] = dimension, slot
            keys[owned, 1 : dimension + 2] = vertices[entity]
        return keys


def _families(element: Any) -> set[str]:
    parts = element.sub_elements()
    return set().union(*map(_families, parts)) if parts else {element.family()}
