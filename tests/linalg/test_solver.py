from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp

from oed.core.errors import ComputationError
from oed.linalg import multigrid, solver
from oed.linalg.cholesky import Cholesky
from oed.linalg.multigrid import Multigrid
from oed.linalg.separable import SeparableSolver
from oed.linalg.solver import DeferredFactor, SparseSolver


def lattice_matrix(shape, spread=2.0):
    """Return flow with random links on a lattice, which leaks a little everywhere."""
    rng, matrix = np.random.default_rng(0), 0
    weights = [sp.diags(np.r_[0.5, np.ones(count - 2), 0.5]) for count in shape]
    for axis, count in enumerate(shape):
        steps = sp.diags([1.0, -1.0], [0, 1], (count - 1, count))
        links = reduce(sp.kron, [*(w.sqrt() for w in weights[:axis]), steps], sp.identity(1))
        links = reduce(sp.kron, [w.sqrt() for w in weights[axis + 1 :]], links).tocsr()
        matrix += links.T @ sp.diags(np.exp(spread * rng.standard_normal(links.shape[0]))) @ links
    matrix = sp.csr_matrix(matrix + 1e-3 * reduce(sp.kron, weights))
    matrix.eliminate_zeros()
    return matrix.sorted_indices()


def assert_solves(factor, matrix, columns, error):
    expected = np.random.default_rng(1).standard_normal((matrix.shape[0], *columns))
    assert np.abs(factor.solve(matrix @ expected) - expected).max() < error


def test_the_factor_takes_over_once_multigrid_has_cost_as_much():
    matrix = lattice_matrix([9, 9, 9])
    factor = DeferredFactor(matrix, SparseSolver(matrix, 3).analysis, factor_cost=30)
    for columns, kind in [((), Multigrid), ((16,), Multigrid), ((16,), Cholesky), ((), Cholesky)]:
        assert_solves(factor, matrix, columns, 1e-5)
        assert isinstance(factor.solver, kind)


def test_the_factor_takes_over_where_multigrid_does_not_converge(monkeypatch):
    matrix = lattice_matrix([9, 9, 9])
    monkeypatch.setattr(multigrid, "_LIMIT", 1)
    with pytest.raises(ComputationError, match="did not converge"):
        Multigrid(matrix).solve(np.ones(matrix.shape[0]))
    factor = DeferredFactor(matrix, SparseSolver(matrix, 3).analysis, factor_cost=1000)
    assert_solves(factor, matrix, (4,), 1e-9)


@pytest.mark.slow
def test_multigrid_goes_first_from_the_size_at_which_factoring_is_slower(monkeypatch):
    for shape in ([38, 38, 38], [3, 200, 200]):
        assert SparseSolver(lattice_matrix(shape), 3).factor_cost < solver.CROSSOVER
    matrix = lattice_matrix([50, 50, 50])
    chooser = SparseSolver(matrix, 3)
    factor = chooser.factor(matrix.data)
    assert_solves(factor, matrix, (), 1e-8)
    assert_solves(factor, matrix, (16,), 1e-4)
    assert isinstance(factor.solver, Multigrid)
    monkeypatch.setenv("OED_SOLVER", "direct")
    monkeypatch.setattr(type(chooser.analysis), "factor", lambda *_: "a factor")
    assert chooser.factor(matrix.data) == "a factor"


@pytest.mark.slow
def test_no_factor_is_made_from_the_size_at_which_it_passes_the_limit():
    rough, even = (lattice_matrix([86, 86, 86], spread) for spread in (1.0, 0.0))
    chooser = SparseSolver(rough, 3)
    for factor, matrix, kind in [
        (chooser.factor(rough.data), rough, Multigrid),
        (chooser.factor_for_many(even.data), even, SeparableSolver),
    ]:
        assert isinstance(factor, kind)
        assert_solves(factor, matrix, (), 1e-8)
