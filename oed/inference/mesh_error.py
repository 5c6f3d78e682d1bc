"""The error of a mesh, from fields on a finer mesh of the same domain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
import scipy.sparse as sp

from oed.core.arrays import Matrix, Vector
from oed.core.errors import ComputationError
from oed.core.model_error import ModelError
from oed.core.model_protocol import ForwardMap, Model
from oed.core.prior_protocol import Prior
from oed.core.space import Space
from oed.core.streams import stream
from oed.core.unknowns import Unknowns
from oed.fem.mesh import Mesh
from oed.fem.probes import probe_matrix
from oed.inference.draws import draw_field, draw_noise
from oed.inference.laplace import LaplacePosterior
from oed.linalg.cg import conjugate_gradients
from oed.priors.joint import field_prior

_PURPOSE = "model error"
_NUDGE = 0.01
_LEAST_SHARE = 0.01  # With none, every design would tie.


@dataclass(frozen=True, eq=False)
class Discretization:
    """A model on one mesh, and the map to any forecasts."""

    mesh: Mesh
    model: Model
    forecast: ForwardMap | None = None


def estimate_mesh_error(
    coarse: Discretization,
    prior: Prior,
    fine: Discretization,
    ground: Prior | list[Vector],
    count: int,
) -> ModelError:
    """Return the coarse model's error over `count` fields. No model is solved until it is asked.

    The fields are the same at every seed, as the error is part of the problem.

    Args:
        prior: On the coarse mesh.
        ground: The prior on the fine mesh, or examples of similar ground at that mesh's nodes.
    """
    pairs = _FieldPairs(
        interpolation_between(coarse.mesh, prior.space, fine.mesh), prior, fine.mesh, ground
    )
    mean, below, whole = pairs.interpolation @ prior.mean, 0.0, 0.0
    for index in range(count):
        detailed, smooth = pairs(index)
        below += pairs.volumes @ (detailed - pairs.interpolation @ smooth) ** 2 / count
        whole += pairs.volumes @ (detailed - mean) ** 2 / count
    if not isinstance(ground, list):
        whole = ground.trace()
    # A prior that gives each point its whole variance holds the part below the mesh already.
    share = float(np.clip((whole - below) / prior.trace(), _LEAST_SHARE, 1))
    forecasts = (fine.forecast, coarse.forecast) if fine.forecast and coarse.forecast else None
    unresolved = float(below / pairs.volumes.sum())
    examples_of = prior if isinstance(ground, list) else None
    return ModelError(
        fine.model, coarse.model, pairs, count, unresolved, share, forecasts, examples_of
    )


def interpolation_between(mesh: Mesh, coarse: Space, finer: Mesh) -> Any:
    """Return the sparse matrix from a problem's unknowns on a mesh to those on a finer mesh."""
    nodal = probe_matrix(mesh, finer.points, ["A node of the finer mesh"] * len(finer.points))
    if isinstance(coarse, Unknowns):
        blocks = [sp.identity(block.size) if block.parts else nodal for block in coarse.blocks]
    else:  # A field that changes with time has a slice for each step.
        blocks = [nodal] * (coarse.size // len(mesh.points))
    return sp.block_diag(blocks, format="csr")


def off_edges(mesh: Mesh) -> Matrix:
    """Return each node, moved a little into one of its elements.

    On the edge of a grid's cells it would read their mean, which is smoother than the ground.
    """
    element = np.zeros(len(mesh.points), dtype=np.intp)
    np.maximum.at(element, mesh.cells, np.arange(len(mesh.cells))[:, None])
    return mesh.points + _NUDGE * (mesh.points[mesh.cells[element]].mean(axis=1) - mesh.points)


class _FieldPairs:
    """Sample number -> a fine field, and the coarse field that is nearest to it in L2."""

    def __init__(
        self, interpolation: Any, prior: Prior, finer: Mesh, ground: Prior | list[Vector]
    ) -> None:
        self.interpolation, self._prior, self._points = interpolation, prior, finer.points
        self._ground = ground
        if isinstance(ground, list):
            self.volumes = np.pad(
                finer.space.volumes, (0, interpolation.shape[0] - len(finer.points))
            )
        else:
            self.volumes = ground.space.volumes
        self._weighted = interpolation.T @ sp.diags(np.where(self.volumes > 0, self.volumes, 1.0))
        self._mass = self._weighted @ interpolation
        self._smooth: dict[int, Vector] = {}
        self._target = field_prior(prior)
        self._nodal = interpolation[: len(finer.points), : self._target.space.size]

    def __call__(self, index: int) -> tuple[Vector, Vector]:
        if isinstance(self._ground, list):
            # Any other unknowns are still drawn from their priors.
            detailed = self.interpolation @ draw_field(self._prior, 0, _PURPOSE, index).field
            detailed[: len(self._points)] = self._example(self._ground, index)
            if isinstance(self._target, LaplacePosterior):
                pull = _towards_measurements(self._target, self._projected(detailed), index)
                detailed[: len(self._points)] += self._nodal @ pull
        else:
            detailed = draw_field(self._ground, 0, _PURPOSE, index).field
        if index not in self._smooth:
            self._smooth[index] = self._projected(detailed)
        return detailed, self._smooth[index]

    def _projected(self, detailed: Vector) -> Vector:
        # Scaled by its diagonal, a mass matrix is well conditioned on any mesh.
        diagonal, load = self._mass.diagonal()[:, None], self._weighted @ detailed[:, None]
        solved = conjugate_gradients(
            self._mass.dot, load, lambda r: r / diagonal, np.copy, 1e-10, 500
        )
        if solved.reason != "converged":
            raise ComputationError("A field could not be projected on the mesh. Check its cells.")
        return solved.solution[:, 0]

    def _example(self, examples: list[Vector], index: int) -> Vector:
        """Return an example as it is or, once all are used, shifted and mirrored in its box.

        Any trend in the prior's mean stays where it is.
        """
        example, points = examples[index % len(examples)], self._points
        if index < len(examples):
            return example
        low, size = points.min(axis=0), np.ptp(points, axis=0)
        shift = stream(0, f"{_PURPOSE} shift", index).uniform(0, 2 * size)
        folded = size - np.abs((points - low + shift) % (2 * size) - size)
        stated = self._target.prior if isinstance(self._target, LaplacePosterior) else self._target
        trend = self._nodal @ stated.mean
        return trend + (example - trend)[self._nodes.query(low + folded)[1]]

    @cached_property
    def _nodes(self) -> Any:
        return scipy.spatial.cKDTree(self._points)


def _towards_measurements(conditioned: LaplacePosterior, unknowns: Vector, index: int) -> Vector:
    """Return the change, by kriging, that makes a field honour the measurements in its prior."""
    measured = conditioned.inverse_problem
    read = measured.forward(unknowns[: conditioned.space.size])
    data = measured.data + draw_noise(measured.precision**-0.5, 0, _PURPOSE, index)
    pull = read.apply_adjoint((measured.precision * (data - read.readings))[:, None])
    return conditioned.apply_covariance(pull)[:, 0]
