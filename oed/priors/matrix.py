"""A prior that is given by its covariance matrix."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf
from scipy.sparse.csgraph import connected_components

from oed.core.arrays import Block, Indices, Matrix, Vector, column_chunks
from oed.core.errors import InputError, OedWarning
from oed.core.prior_protocol import FactoredPrior
from oed.core.space import Space

# Correlations that were written with six digits are off by up to this.
_ROUNDING = 2e-6
_STRIP = 256


class MatrixPrior(FactoredPrior):
    """Unknowns of mean zero that have no place, and count equally in the average variance.

    Args:
        covariance: The variances, or a dense or sparse matrix. Independent blocks of a sparse
            one are factored apart.
        names: Of the unknowns, for messages.
    """

    def __init__(self, covariance: Any, names: Sequence[str]) -> None:
        size, self._names = covariance.shape[0], names
        self.space = Space(np.zeros((size, 0)), np.ones(size))
        self.mean = np.zeros(size)
        self._variance = np.array(covariance if covariance.ndim == 1 else covariance.diagonal())
        if (negative := self._variance < 0).any():
            raise self._indefinite(f"the variance of {names[int(negative.argmax())]} is negative")
        self._std = np.sqrt(self._variance)
        self._factors: list[tuple[Indices | slice, Matrix]] = []
        if sp.issparse(covariance):
            part = connected_components(covariance, directed=False)[1]
            for number in np.flatnonzero(np.bincount(part) > 1):
                own = np.flatnonzero(part == number)
                self._factors.append((own, self._factor(covariance[own][:, own].toarray(), own)))
        elif covariance.ndim == 2:
            self._factors.append((slice(None), self._factor(covariance, np.arange(size))))

    def variance(self) -> Vector:
        return self._variance

    def apply_factor(self, white: Block) -> Block:
        fields = self._multiply(np.array(white, dtype=float, order="F"), transposed=False)
        fields *= self._std[:, None]
        return fields

    def apply_factor_transposed(self, block: Block) -> Block:
        return self._multiply(np.multiply(self._std[:, None], block, order="F"), transposed=True)

    def apply_covariance(self, block: Block) -> Block:
        fields = self._multiply(self.apply_factor_transposed(block), transposed=False)
        fields *= self._std[:, None]
        return fields

    def _multiply(self, block: Block, transposed: bool) -> Block:
        """Multiply by the factor of the correlations, in place."""
        for own, factor in self._factors if block.size else ():
            product = dtrmm(1.0, factor, block[own], lower=1, trans_a=transposed, overwrite_b=1)
            if not np.may_share_memory(product, block):
                block[own] = product
        return block

    def _factor(self, covariance: Matrix, own: Indices) -> Matrix:
        """Return the Cholesky factor of the correlations, in its lower triangle.

        A singular matrix gets the least addition to its diagonal that lets it be factored.
        """
        scale = 1 / np.where(self._std[own] > 0, self._std[own], 1e-100)
        for strip in column_chunks(len(own), _STRIP):
            gap = covariance[strip, : strip.stop] - covariance[: strip.stop, strip].T
            gap = np.abs(gap, out=gap) * scale[strip, None] * scale[: strip.stop]
            if gap.max() > 10 * _ROUNDING:
                row, column = np.unravel_index(gap.argmax(), gap.shape)
                one, other = (self._names[int(at)] for at in (own[strip][row], own[column]))
                raise InputError(
                    f"The covariance is not symmetric: its entries for {one} and {other} differ."
                )
        shifts = (0.0, 1e-14 * len(own), _ROUNDING * np.sqrt(len(own)))
        for shift in shifts:
            correlation = np.zeros(covariance.shape)
            for strip in column_chunks(len(own), _STRIP // 8):  # LAPACK reads one triangle.
                upper = correlation[strip, strip.start :]
                np.multiply(covariance[strip, strip.start :], scale[strip.start :], out=upper)
                upper *= scale[strip, None]
            np.fill_diagonal(correlation, 1 + shift)
            factor, failed_at = dpotrf(correlation.T, lower=1, clean=0, overwrite_a=1)
            if not failed_at:
                break
        else:
            name = self._names[own[failed_at - 1]]
            raise self._indefinite(
                f"the correlations of {name} with those before it cannot all hold"
            )
        if shift == shifts[-1]:
            warnings.warn(
                "The covariance is slightly indefinite, as if it had been rounded. Each variance "
                f"was raised by {shift:.1g} of itself. Write it with more digits to avoid that.",
                OedWarning,
                stacklevel=2,
            )
        return factor

    def _indefinite(self, cause: str) -> InputError:
        return InputError(
            f"The covariance is not positive semi-definite: {cause}. Check how it was made."
        )
