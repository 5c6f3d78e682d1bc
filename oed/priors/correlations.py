"""Stationary correlation functions of the Matérn family.

Distances are in units of the *range*, sqrt(8 nu) / kappa, at which every member's correlation
is about 0.14. The exponential kernel is the member with smoothness nu = 1/2, and the Gaussian
kernel, exp(-2 r^2), is the limit of infinite smoothness.
"""

import math
from typing import Literal, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from oed.core.arrays import Matrix
from oed.core.errors import InputError, suggest

KernelName: TypeAlias = Literal["matern", "exponential", "gaussian"]

_SMOOTHNESS = {"matern": 1.5, "exponential": 0.5, "gaussian": math.inf}
_SMOOTHEST_MATERN = 20.0  # beyond it the Bessel function overflows at short distances


def kernel_smoothness(kernel: str, smoothness: float | None = None) -> float:
    """Return nu for a kernel's name. Only `matern` takes a smoothness, by default 3/2."""
    if kernel not in _SMOOTHNESS:
        raise InputError(f"The kernel cannot be {kernel!r}. {suggest(str(kernel), _SMOOTHNESS)}")
    if smoothness is None:
        return _SMOOTHNESS[kernel]
    if kernel != "matern":
        raise InputError(f"The {kernel} kernel has no smoothness. Leave it out, or use 'matern'.")
    if not 0 < smoothness <= _SMOOTHEST_MATERN:
        raise InputError(
            f"The smoothness is {smoothness}. Give a number above 0 and up to "
            f"{_SMOOTHEST_MATERN:g}, or use the 'gaussian' kernel."
        )
    return float(smoothness)


def correlation(distance: ArrayLike, smoothness: float) -> Matrix:
    """Return 2^(1 - nu) / Gamma(nu) s^nu K_nu(s), with s = sqrt(8 nu) distance."""
    if math.isinf(smoothness):
        return np.exp(-2 * np.square(distance))
    scaled = math.sqrt(8 * smoothness) * np.asarray(distance, dtype=float)
    if smoothness == 0.5:
        return np.exp(-scaled)
    if smoothness == 1.5:
        return (1 + scaled) * np.exp(-scaled)
    if smoothness == 2.5:
        return (1 + scaled * (1 + scaled / 3)) * np.exp(-scaled)
    safe = np.maximum(scaled, 1e-12)
    log_constant = (1 - smoothness) * math.log(2) - scipy.special.gammaln(smoothness)
    scaled = scipy.special.kve(smoothness, safe)
    bessel = np.exp(log_constant + smoothness * np.log(safe) - safe) * scaled
    return np.where(scaled > 0, bessel, 1.0)
