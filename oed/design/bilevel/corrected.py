"""The linearized model, corrected to match the true Psi and its adjoint gradient at one point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oed.core.arrays import Indices, Matrix, Vector
from oed.design.bilevel.sample_average import Evaluation
from oed.design.low_rank import LowRankObjective, MapSensitivity

# A secant update is skipped when the cosine between the step and the missed slope is below this.
_LEAST_COSINE = 0.1
_MOST_UPDATES = 3
_NEAREST = 3
_SOFTEST = 0.1


@dataclass(frozen=True, eq=False)
class CorrectedModel:
    """linearized(w) + offset + slopes . d / (1 + spreads d) + d' B d / 2, for d = w - centre.

    The linearized model is given the first-order effect of moving the MAP points, which with the
    default settings already makes its gradient the true one. `slopes` holds, for each sample,
    what probes and the full Hessian add to that. A weight acts not in proportion but through
    d / (1 + spread d), where `spread` is the posterior variance of the site's reading over its
    noise, so that correction has this shape. B = ridges' ridges is curvature that is learnt from
    past gradients; `anchors` is ridges times the centre.
    """

    linearized: LowRankObjective
    centre: Vector
    slopes: Matrix
    spreads: Matrix
    offset: float
    ridges: Matrix
    anchors: Vector

    @classmethod
    def at(cls, linearized: LowRankObjective, truth: Evaluation) -> "CorrectedModel":
        """Correct the model that was linearized at `truth`'s MAP points."""
        weights, residual = truth.weights[linearized.site], np.array(truth.residuals)
        adjoint = np.zeros(linearized.rows.shape[::2])
        for row, own in zip(adjoint, truth.adjoints, strict=True):
            row[: len(own)] = own
        left = linearized.map_parts(
            lambda part: linearized.condition(truth.weights, part).uncertainty
        )
        rate = linearized.criterion.gradient(np.concatenate(left))[:, None]
        adjoint, bend = rate * adjoint, rate * np.array(truth.bends)
        seen = weights * (np.einsum("sir,sr->si", linearized.rows, adjoint) - bend)
        pull, effect = (
            np.einsum("sir,si->sr", linearized.rows, v) for v in (weights * residual, seen)
        )
        moving = MapSensitivity(residual, pull, adjoint + effect, bend, np.zeros(len(pull)))
        linearized = replace(linearized, map_sensitivity=moving)

        psi, gradients, spreads = _by_sample(linearized, truth.weights)
        # In exact arithmetic spread * weight < 1, which keeps the pole at a negative weight.
        spreads = np.minimum(spreads, (1 - 1e-6) / np.maximum(truth.weights, 1e-300))
        flat = np.zeros((0, linearized.sites)), np.zeros(0)
        slopes, offset = truth.gradients - gradients, truth.psi - psi.mean()
        return cls(linearized, truth.weights, slopes, spreads, offset, *flat)

    def bent(self, seen: Sequence[Sequence[Matrix]], *, soften: bool = False) -> "CorrectedModel":
        """Fit B to the samples' true gradients that were `seen` at other weights.

        A sample whose MAP point is barely stable bends Psi sharply along one direction, which
        symmetric rank-one updates for each sample find. A diagonal takes up the rest. The gradient
        after an overshoot overstates both, which the nearest ones take back if asked to `soften`.
        """
        misses = []
        for weights, gradients in seen:
            shift = weights - self.centre
            modelled = _by_sample(self.linearized, weights)[1]
            modelled += self.slopes / (1 + self.spreads * shift) ** 2
            misses.append((shift, (gradients - modelled) / len(gradients)))
        misses.sort(key=lambda miss: miss[0] @ miss[0])

        found = [self.ridges]
        for sample in range(len(self.slopes)):
            own = self.ridges
            for shift, missed in misses:
                rest = missed[sample] - own.T @ (own @ shift)
                least = _LEAST_COSINE * np.linalg.norm(rest) * np.linalg.norm(shift)
                if rest @ shift > least and len(own) < _MOST_UPDATES:
                    own = np.vstack([own, rest / np.sqrt(rest @ shift)])
            found.append(own)
        ridges = np.vstack(found)

        products, squares = np.zeros(len(self.centre)), np.full(len(self.centre), 1e-3)
        for shift, missed in misses:
            trust = 1 / (1e-3 + shift @ shift)
            products += trust * shift * (missed.sum(axis=0) - ridges.T @ (ridges @ shift))
            squares += trust * shift**2
        sites = np.flatnonzero(products > 0)
        diagonal = np.zeros((len(sites), len(products)))
        diagonal[np.arange(len(sites)), sites] = np.sqrt(products[sites] / squares[sites])
        ridges = np.vstack([ridges, diagonal])
        for shift, missed in reversed(misses[:_NEAREST]) if soften else ():
            ridges = _softened(ridges, shift, float(missed.sum(axis=0) @ shift))
        return replace(self, ridges=ridges, anchors=ridges @ self.centre)

    def evaluate(self, weights: Vector, *, hessian: bool = False) -> tuple[float, Vector, Any]:
        value, gradient, curvature = self.linearized.evaluate(weights, hessian=hessian)
        shift, along = weights - self.centre, self.ridges @ weights - self.anchors
        damping = 1 / (1 + self.spreads * shift)
        value += self.offset + float((self.slopes * damping).mean(axis=0) @ shift)
        value += float(along @ along) / 2
        gradient += (self.slopes * damping**2).mean(axis=0) + along @ self.ridges
        if hessian:
            saturation = (self.slopes * self.spreads * damping**3).mean(axis=0)
            curvature += self.ridges.T @ self.ridges - np.diag(2 * saturation)
        return value, gradient, curvature

    def restrict(self, sites: Indices) -> "CorrectedModel":
        off = np.setdiff1d(np.arange(len(self.centre)), sites)
        centre = self.centre[off]
        damped = (self.slopes[:, off] / (1 - self.spreads[:, off] * centre)).mean(axis=0)
        return CorrectedModel(
            self.linearized.restrict(sites),
            self.centre[sites],
            self.slopes[:, sites],
            self.spreads[:, sites],
            self.offset - float(damped @ centre),
            self.ridges[:, sites],
            self.anchors,
        )

    def trust_region(self, radius: Vector | float) -> tuple[Vector, Vector]:
        """Return the weights at which a reading's precision changes by a factor exp(radius)."""
        low, high = (self.centre + self._reach * np.expm1(side) for side in (-radius, radius))
        return low, high

    def distance(self, weights: Vector) -> Vector:
        """Return the radii of the smallest trust region that holds these weights."""
        return np.abs(np.log1p((weights - self.centre) / self._reach))

    @property
    def _reach(self) -> Vector:
        return 1 / np.maximum(np.median(self.spreads, axis=0), 1.0)


def _softened(ridges: Matrix, shift: Vector, curvature: float) -> Matrix:
    """Lower B along a shift towards the `curvature` seen there, and keep it semi-definite."""
    along = ridges @ shift
    modelled = float(along @ along)
    if modelled <= max(curvature, 0.0):
        return ridges
    kept = np.sqrt(max(curvature / modelled, _SOFTEST))
    return ridges - (1 - kept) / modelled * np.outer(along, along @ ridges)


def _by_sample(linearized: LowRankObjective, weights: Vector) -> tuple[Vector, Matrix, Matrix]:
    """Return each sample's Psi, its gradient, and the largest spread at each site."""

    def measure(part: slice) -> tuple[Vector, Matrix, Matrix]:
        at = linearized.condition(weights, part)
        spreads = np.zeros((linearized.sites, len(at.rows)))
        np.maximum.at(spreads, linearized.site, np.einsum("sir,sir->is", at.rows, at.rows))
        slopes = at.psi_slopes(linearized.criterion, at.slopes(at.weighted()))
        return at.psi(linearized.criterion), linearized.by_site(slopes.T).T, spreads.T

    psi, gradients, spreads = map(np.concatenate, zip(*linearized.map_parts(measure), strict=True))
    return psi, gradients, spreads
