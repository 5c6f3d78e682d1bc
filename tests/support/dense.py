"""Dense references, made from finite differences of the readings and gradients alone."""

import numpy as np


def dense_misfit_hessian(point, full):
    """The misfit's Hessian by the field; the full one by differences of adjoint gradients."""
    problem, size = point.problem, len(point.field)
    jacobian = point.linearization.apply_jacobian(np.eye(size))
    if not full:
        return jacobian.T @ (problem.precision[:, None] * jacobian)

    def gradient(field):
        at = problem.forward(field)
        return at.apply_adjoint((problem.precision * (at.readings - problem.data))[:, None])[:, 0]

    steps = 1e-5 * np.eye(size)
    hessian = (
        np.array([gradient(point.field + s) - gradient(point.field - s) for s in steps]) / 2e-5
    )
    return (hessian + hessian.T) / 2


def dense_covariance(point, full=False):
    prior = point.problem.prior.apply_covariance(np.eye(len(point.field)))
    return np.linalg.solve(np.eye(len(prior)) + prior @ dense_misfit_hessian(point, full), prior)
