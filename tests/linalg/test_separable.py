import numpy as np
import pytest

from oed.fem.assembly import Edges, System
from oed.fem.mesh import Mesh
from oed.linalg import solver
from oed.linalg.multigrid import Multigrid
from oed.linalg.separable import SeparableSolver, separable_solver
from oed.priors.anchored import AnchoredPrior
from oed.priors.matern import MaternPrior


def operator_of(prior):
    system, conductance = prior._assembly
    matrix = system.pattern.copy()
    matrix.data = system.entries(conductance, prior.reaction)
    return matrix


@pytest.mark.parametrize("cells", [[2, 2, 2], [5, 9, 3], [7, 2, 6]])
@pytest.mark.parametrize("ranges", [[0.8, 1.2, 0.2], 50.0])
def test_a_matern_operator_on_a_box_is_solved_as_by_a_dense_factor(cells, ranges):
    mesh = Mesh.box([1.2, 2.2, 0.7], cells, [4.0, -3.0, 0.0])
    matrix = operator_of(MaternPrior(mesh, 0.0, 1.0, ranges))
    sources = np.random.default_rng(0).standard_normal((matrix.shape[0], 19))
    expected, kept = np.linalg.solve(matrix.toarray(), sources), sources.copy()
    separable, tolerance = separable_solver(matrix), 1e-10 * np.abs(expected).max()
    np.testing.assert_allclose(separable.solve(sources), expected, rtol=0, atol=tolerance)
    np.testing.assert_allclose(separable.solve(kept[:, 0]), expected[:, 0], rtol=0, atol=tolerance)
    np.testing.assert_array_equal(sources, kept)


def test_a_matrix_of_any_other_form_is_declined():
    box = Mesh.box([1, 1, 1], [4, 5, 6])
    graded = Mesh(box.points**1.1, box.cells)
    priors = [
        MaternPrior(box, 0.0, 1.0, [1.0, 0.2, 0.2], angle=30.0),
        MaternPrior(graded, 0.0, 1.0, 0.3),
        MaternPrior(Mesh.box([1, 1], [5, 5]), 0.0, 1.0, 0.3),
        MaternPrior(Mesh.box([1, 1, 1], [5, 5, 1]), 0.0, 1.0, 0.3),
        AnchoredPrior(box, [[0.2, 0.3, 0.4, 1.0]], 0.1, 1.0, 0.2),
    ]
    assert [separable_solver(operator_of(prior)) for prior in priors] == [None] * 5
    matrix = operator_of(MaternPrior(box, 0.0, 1.0, 0.3))
    matrix[107, 107] *= 1 + 1e-8
    assert separable_solver(matrix) is None


def test_a_prior_too_large_to_factor_uses_it_unless_multigrid_is_asked_for(monkeypatch):
    mesh = Mesh.box([1, 1, 1], [4, 5, 6])
    matrix, pattern = operator_of(MaternPrior(mesh, 0.0, 1.0, 0.3)), System(Edges(mesh)).pattern
    monkeypatch.setattr(solver, "FACTOR_LIMIT", 0)
    assert isinstance(solver.SparseSolver(pattern, 3).factor_for_many(matrix.data), SeparableSolver)
    monkeypatch.setenv("OED_SOLVER", "multigrid")
    assert isinstance(solver.SparseSolver(pattern, 3).factor_for_many(matrix.data), Multigrid)
