"""A unit plate with a heater, which loses heat at an unknown rate exp(m) in each cell.

    -laplace(u) + exp(m) u = heater,  with insulated edges.

To use a PDE of your own, change `Plate` and the three members of `Temperatures`.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

import oed
from oed.priors import VecchiaPrior


class Plate:
    """Finite volumes on square cells."""

    def __init__(self, cells: int) -> None:
        self.space = oed.TensorGrid.box([1.0, 1.0], [cells, cells]).space
        step = cells * sparse.diags([-1.0, 1.0], [0, 1], (cells - 1, cells))
        self.conduction = sparse.kronsum(step.T @ step, step.T @ step)
        distance = np.linalg.norm(self.space.points - [0.3, 0.4], axis=1)
        self.heater = 200 * np.exp(-((distance / 0.15) ** 2))

    def observe(self, sensors: oed.Sensors) -> Callable[[np.ndarray], "Temperatures"]:
        """Return a function that solves at a field. A sensor reads its nearest cell."""
        nearest = KDTree(self.space.points).query(sensors.points)[1]
        pick = sparse.eye(self.space.size, format="csr")[nearest]
        return lambda field: Temperatures(self, pick, field)


class Temperatures:
    """The readings at one field, and their first derivatives."""

    def __init__(self, plate: Plate, pick: sparse.csr_matrix, field: np.ndarray) -> None:
        self.factor = splu((plate.conduction + sparse.diags(np.exp(field))).tocsc())
        temperature = self.factor.solve(plate.heater)
        self.pick, self.readings = pick, pick @ temperature
        self.loss = (np.exp(field) * temperature)[:, None]  # The equation's derivative by m.

    def apply_jacobian(self, directions: np.ndarray) -> np.ndarray:
        return -self.pick @ self.factor.solve(self.loss * directions)

    def apply_adjoint(self, multipliers: np.ndarray) -> np.ndarray:
        return -self.loss * self.factor.solve(self.pick.T @ multipliers, "T")


def build(cells: int) -> tuple[Plate, VecchiaPrior]:
    """Return the model, and what is known of m beforehand."""
    plate = Plate(cells)
    return plate, VecchiaPrior(plate.space, mean=np.log(20.0), std=0.5, range=0.6, smoothness=1.5)
