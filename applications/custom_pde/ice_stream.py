"""An ice stream that slides over a bed of unknown friction, in the shallow-shelf approximation.

Lengths are in km, times in years and stresses in kPa. The unknown m is the logarithm of the
friction coefficient, and a GPS station reads both components of the velocity u, in m a year.
"""

import dolfin as dl
import hippylib as hp

from oed.fenics import from_hippylib

LENGTH, WIDTH, THICKNESS = 60.0, 30.0, 1.0
DRIVING_STRESS = 36.0
HARDNESS, GLEN_EXPONENT = 215.0, 3.0
# Keeps the viscosity finite where the ice does not deform.
LEAST_STRAIN_RATE = 1e-3


def momentum_balance(u, m, p):
    strain = dl.sym(dl.grad(u))
    membrane = strain + dl.tr(strain) * dl.Identity(2)
    rate_squared = dl.inner(membrane, strain) / 2 + LEAST_STRAIN_RATE**2
    viscosity = HARDNESS / 2 * rate_squared ** ((1 - GLEN_EXPONENT) / (2 * GLEN_EXPONENT))
    stress = 2 * viscosity * THICKNESS * membrane
    drag = dl.exp(m) * u
    return (dl.inner(stress, dl.grad(p)) + dl.dot(drag, p) - DRIVING_STRESS * p[0]) * dl.dx(
        degree=2
    )


def held(x, on_boundary):
    """The ice is frozen to the margins and still at the divide. Downstream it is free."""
    return on_boundary and (dl.near(x[0], 0) or dl.near(x[1], 0) or dl.near(x[1], WIDTH))


def build(comm, cells):
    mesh = dl.RectangleMesh(comm, dl.Point(0, 0), dl.Point(LENGTH, WIDTH), *cells)
    velocities, frictions = dl.VectorFunctionSpace(mesh, "CG", 1), dl.FunctionSpace(mesh, "CG", 1)
    still = dl.DirichletBC(velocities, dl.Constant((0, 0)), held)
    pde = hp.PDEVariationalProblem(
        [velocities, frictions, velocities], momentum_balance, still, still
    )

    # A trough of soft sediment is thought to wind down the middle.
    x, y = dl.SpatialCoordinate(mesh)
    off_axis = y - WIDTH / 2 - 5 * dl.sin(2 * dl.pi * x / LENGTH)
    mean = dl.project(5.5 - 1.5 * dl.exp(-((off_axis / 6) ** 2)), frictions)
    gamma, delta = hp.BiLaplacianComputeCoefficients(sigma2=0.5, rho=20.0, ndim=2)
    prior = hp.BiLaplacianPrior(frictions, gamma, delta, mean=mean.vector(), robin_bc=True)

    return from_hippylib(pde, prior, components={"along": [1000, 0], "across": [0, 1000]})
