"""The frozen model, corrected to match the true Psi and its adjoint gradient at one point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oed.arrays import Indices, Matrix, Vector
from oed.design.frozen import FrozenModel, Movement
from oed.design.objective import Evaluation


@dataclass(frozen=True, eq=False)
class CorrectedModel:
    """frozen(w) + offset + slopes . d / (1 + spreads d) + bends . d^2 / 2, for d = w - centre.

    The frozen model is given the first-order effect of moving the MAP points, which with the
    default settings already makes its gradient the true one. `slopes` holds, for each sample,
    what probes and the full Hessian add to that. A weight acts not in proportion but through
    d / (1 + spread d), where `spread` is the posterior variance of the site's reading over its
    noise, so that correction has this shape. `bends` is curvature learnt from past gradients.
    """

    frozen: FrozenModel
    centre: Vector
    slopes: Matrix
    spreads: Matrix
    bends: Vector
    offset: float

    @classmethod
    def at(cls, frozen: FrozenModel, truth: Evaluation) -> "CorrectedModel":
        """Correct the model that was frozen at `truth`'s MAP points."""

        weights, residual = truth.weights[frozen.site], np.array(truth.residuals)
        adjoint = np.zeros(frozen.rows.shape[::2])
        for row, own in zip(adjoint, truth.adjoints, strict=True):
            row[: len(own)] = own
        seen = weights * np.einsum("sir,sr->si", frozen.rows, adjoint)
        pull, effect = (np.einsum("sir,si->sr", frozen.rows, v) for v in (weights * residual, seen))
        frozen = replace(frozen, movement=Movement(residual, pull, adjoint + effect))

        def measure(part: slice) -> tuple[Vector, Matrix, Matrix]:
            at = frozen.condition(truth.weights, part)
            spreads = np.zeros((frozen.sites, len(at.rows)))
            np.maximum.at(spreads, frozen.site, np.einsum("sir,sir->is", at.rows, at.rows))
            return at.psi, frozen.by_site(at.slopes(at.weighted()).T).T, spreads.T

        psi, slopes, spreads = map(np.concatenate, zip(*frozen.map_parts(measure), strict=True))
        # In exact arithmetic spread * weight < 1, which keeps the pole at a negative weight.
        spreads = np.minimum(spreads, (1 - 1e-6) / np.maximum(truth.weights, 1e-300))
        flat, offset = np.zeros(frozen.sites), truth.psi - psi.mean()
        return cls(frozen, truth.weights, truth.gradients - slopes, spreads, flat, offset)

    def bent(self, seen: Sequence[Sequence[Vector]]) -> "CorrectedModel":
        """Fit `bends` to the true gradients `seen` at other weights, trusting near ones most."""
        products, squares = np.zeros(len(self.centre)), np.full(len(self.centre), 1e-3)
        for weights, gradient in seen:
            shift = weights - self.centre
            trust = 1 / (1e-3 + shift @ shift)
            products += trust * shift * (gradient - self.evaluate(weights)[1])
            squares += trust * shift**2
        return replace(self, bends=np.maximum(products / squares, 0.0))

    def evaluate(self, weights: Vector, *, hessian: bool = False) -> tuple[float, Vector, Any]:
        value, gradient, curvature = self.frozen.evaluate(weights, hessian=hessian)
        shift = weights - self.centre
        damping = 1 / (1 + self.spreads * shift)
        value += self.offset + float((self.slopes * damping).mean(axis=0) @ shift)
        value += float(self.bends @ shift**2) / 2
        gradient = gradient + (self.slopes * damping**2).mean(axis=0) + self.bends * shift
        if hessian:
            saturation = (self.slopes * self.spreads * damping**3).mean(axis=0)
            curvature += np.diag(self.bends - 2 * saturation)
        return value, gradient, curvature

    def restrict(self, sites: Indices) -> "CorrectedModel":
        off = np.setdiff1d(np.arange(len(self.centre)), sites)
        damped = self.slopes[:, off] / (1 - self.spreads[:, off] * self.centre[off])
        return CorrectedModel(
            self.frozen.restrict(sites),
            self.centre[sites],
            self.slopes[:, sites],
            self.spreads[:, sites],
            self.bends[sites],
            self.offset
            + float(
                (self.bends[off] * self.centre[off] / 2 - damped.mean(axis=0)) @ self.centre[off]
            ),
        )

    def trust_region(self, radius: float) -> tuple[Vector, Vector]:
        """Return the weights at which a reading's precision changes by a factor exp(radius)."""
        reach = 1 / np.maximum(np.median(self.spreads, axis=0), 1.0)
        return self.centre + reach * np.expm1(-radius), self.centre + reach * np.expm1(radius)
