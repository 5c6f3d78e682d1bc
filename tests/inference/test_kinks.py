from types import SimpleNamespace

import numpy as np
import pytest

from oed.inference.inverse_problem import InverseProblem
from oed.inference.map_point import find_map
from oed.priors.matrix import MatrixPrior


def search(jump):
    """The readings are |a - b| + c, and a with a `jump` at 0.5."""

    def forward(field):
        a, b, c = field
        side = 1.0 if a > b else -1.0
        jacobian = np.array([[side, -side, 1.0], [1.0, 0.0, 0.0]])
        return SimpleNamespace(
            readings=np.array([abs(a - b) + c, a + jump * (a > 0.5)]),
            apply_jacobian=jacobian.__matmul__,
            apply_adjoint=jacobian.T.__matmul__,
        )

    prior = MatrixPrior(np.ones(3), "abc")
    return find_map(InverseProblem(forward, prior, np.array([-3.0, 2.0]), np.ones(2)))


def test_a_minimum_on_a_kink_is_found():
    """With a = b the cost is quadratic, and the slope of 1.5 across the kink holds them there."""
    found = search(jump=0.0)
    assert found.converged
    assert found.point.field == pytest.approx([2 / 3, 2 / 3, -1.5], abs=2e-3)


def test_a_search_that_stops_at_a_jump_has_not_converged():
    found = search(jump=-9.0)
    assert found.point.field[0] == pytest.approx(0.5, abs=0.01)
    assert not found.converged
