"""Adapted problems, against hIPPYlib's own solvers and dense algebra."""

import dolfin as dl
import hippylib as hp
import numpy as np
import pytest

import oed
from oed.fenics import from_hippylib
from oed.fenics.adapter import _adapt_prior
from oed.inference.inverse_problem import InverseProblem
from oed.inference.laplace import laplace
from oed.inference.map_point import find_map
from tests.support.weak_forms import adapted, burgers, diffusion, unit_square


def their_posterior(pde, prior, readings, hessian):
    points = np.array(list(dict.fromkeys(map(tuple, readings.sensors.points))))
    misfit = hp.DiscreteStateObservation(hp.assemblePointwiseObservation(pde.Vh[0], points))
    misfit.d[:], misfit.noise_variance = readings.values, readings.sensors.noise[0] ** 2
    model, settings = hp.Model(pde, prior, misfit), hp.ReducedSpaceNewtonCG_ParameterList()
    settings["print_level"], settings["rel_tolerance"], settings["max_iter"] = -1, 1e-9, 50
    point = hp.ReducedSpaceNewtonCG(model, settings).solve([None, prior.mean.copy(), None])
    model.setPointForHessianEvaluations(point, gauss_newton_approx=hessian == "gauss-newton")
    rank = pde.Vh[1].dim() if hessian == "full" else len(readings.values)
    sketch = hp.MultiVector(point[1], rank)
    hp.parRandom.normal(1.0, sketch)
    operator = hp.ReducedHessian(model, misfit_only=True)
    values, vectors = hp.doublePassG(operator, prior.R, prior.Rsolver, sketch, rank)
    return point[1], values, hp.GaussianLRPosterior(prior, values, vectors).trace(method="Exact")[0]


@pytest.mark.parametrize("hessian", ["gauss-newton", "full"])
@pytest.mark.parametrize("build", [diffusion, pytest.param(burgers, marks=pytest.mark.slow)])
def test_map_point_eigenvalues_and_trace_match_hippylib(build, hessian):
    pde, prior = build(unit_square(4))
    problem = adapted(pde, prior, lattice=2)
    readings = oed.simulate(problem, seed=1)
    forward, precision = problem.model.observe(readings.sensors), readings.sensors.noise**-2
    inverse = InverseProblem(forward, problem.prior, readings.values, precision)
    ours = laplace(find_map(inverse, tolerance=1e-8).point, np.random.default_rng(0), hessian)
    mean, eigenvalues, trace = their_posterior(pde, prior, readings, hessian)
    # On the nonlinear equation the two searches end about 1e-6 apart.
    gap = 1e-5 if build is burgers else 1e-6
    assert ours.mean == pytest.approx(problem.model.to_field(mean), abs=gap)
    assert np.sort(ours.eigenvalues)[-4:] == pytest.approx(np.sort(eigenvalues)[-4:], rel=1e-4)
    assert ours.trace() == pytest.approx(trace, rel=1e-4)


def real_prior(mesh):
    space = dl.VectorFunctionSpace(mesh, "R", 0, dim=2)
    return hp.GaussianRealPrior(space, np.array([[2.0, 0.5], [0.5, 1.0]]))


PRIORS = {
    "linear": lambda mesh: hp.BiLaplacianPrior(dl.FunctionSpace(mesh, "CG", 1), 0.1, 1.0),
    "quadratic": lambda mesh: hp.BiLaplacianPrior(dl.FunctionSpace(mesh, "CG", 2), 0.1, 1.0),
    "vector": lambda mesh: hp.VectorBiLaplacianPrior(
        dl.VectorFunctionSpace(mesh, "CG", 1), [0.1, 0.2], [1.0, 3.0]
    ),
    "laplacian": lambda mesh: hp.LaplacianPrior(dl.FunctionSpace(mesh, "CG", 1), 0.1, 1.0),
    "real": real_prior,
}


@pytest.mark.parametrize("kind", PRIORS)
def test_priors_keep_their_covariance_variance_and_trace(kind):
    mesh = unit_square(3)
    mesh.coordinates()[:] **= 1.7
    theirs = PRIORS[kind](mesh)
    ours = _adapt_prior(theirs, theirs.Vh)
    units = np.eye(ours.space.size)
    covariance, source, image = [], theirs.mean.copy(), theirs.mean.copy()
    for unit in units:
        source[:] = unit
        theirs.Rsolver.solve(image, source)
        covariance.append(image.get_local())
    dense = ours.apply_covariance(units)
    assert np.linalg.eigvalsh(dense) == pytest.approx(np.linalg.eigvalsh(covariance), rel=1e-7)
    assert ours.variance() == pytest.approx(dense.diagonal(), rel=1e-6)
    assert ours.trace() == pytest.approx(np.vdot(covariance, theirs.M.array()), rel=1e-6)
    assert ours.sample(np.random.default_rng(0), 3).shape == (len(units), 3)


def test_a_problems_own_forward_solver_is_used_and_may_fail():
    class Stubborn(hp.PDEVariationalProblem):
        def solveFwd(self, state, x):  # noqa: N802
            if x[hp.PARAMETER].max() > 5:
                raise RuntimeError("out of range")
            super().solveFwd(state, x)

    pde, prior = diffusion(unit_square(4))
    own = adapted(Stubborn(pde.Vh, pde.varf_handler, pde.bc, pde.bc0, True), prior)
    plain = adapted(pde, prior)
    forward, field = own.model.observe(own.sensors), own.prior.mean
    expected = plain.model.observe(plain.sensors)(field).readings
    assert forward(field).readings == pytest.approx(expected, rel=1e-10)
    with pytest.raises(oed.ComputationError, match="solveFwd failed: out of range"):
        forward(field + 6)


def test_what_cannot_be_adapted_is_named():
    pde, prior = diffusion(unit_square(4))
    with pytest.raises(oed.InputError, match="not a SqrtPrecisionPDE_Prior"):
        from_hippylib(prior, pde)
    with pytest.raises(oed.InputError, match="Gaussian priors"):
        from_hippylib(pde, None)
    with pytest.raises(oed.InputError, match="not on the parameter's space"):
        from_hippylib(pde, diffusion(unit_square(3))[1])
    prior.Rsolver = prior.Asolver
    with pytest.raises(oed.InputError, match="does not match its matrices"):
        from_hippylib(pde, prior)
