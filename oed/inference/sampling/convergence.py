"""Whether chains have converged, and what they have learnt.

R-hat and the effective sample size are the rank-normalised, split-chain ones of Vehtari, Gelman,
Simpson, Carpenter and Bürkner. Each function takes draws of shape (chains, draws).
"""

import numpy as np
from scipy.special import digamma, ndtri

from oed.core.arrays import Matrix

RHAT_LIMIT = 1.05
LEAST_EFFECTIVE_SIZE = 100


def rhat(draws: Matrix) -> float:
    """Return the larger of the R-hats for location and for scale. It is infinite if stuck."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves))
    return max(_variance_ratio(_normal_scores(halves)), _variance_ratio(_normal_scores(folded)))


def effective_size(draws: Matrix) -> float:
    """Return the number of independent draws that would locate the bulk equally well."""
    return _effective_size(_normal_scores(_split(draws)))


def standard_error(draws: Matrix) -> float:
    """Return the Monte Carlo standard error of the mean."""
    return float(draws.std(ddof=1) / np.sqrt(_effective_size(_split(draws))))


def information_gain(draws: Matrix) -> float:
    """Return the Kullback-Leibler divergence of the draws' law from N(0, 1), in nats.

    The entropy comes from the spacings of the sorted draws, which needs no bandwidth.
    """
    ordered = np.sort(draws, axis=None)
    gap = max(1, int(np.sqrt(ordered.size) / 4))
    ranks = np.arange(ordered.size)
    low, high = np.maximum(ranks - gap, 0), np.minimum(ranks + gap, ordered.size - 1)
    widths = ordered[high] - ordered[low]
    moved = widths > 0
    if not moved.any():
        return np.inf
    entropy = np.mean(np.log(widths[moved]) - digamma((high - low)[moved])) + np.log(ordered.size)
    return max(0.0, float(np.mean(ordered**2) / 2 + np.log(2 * np.pi) / 2 - entropy))


def convergence_warning(rhats: dict[str, float], sizes: dict[str, float]) -> str | None:
    """Return what to tell the user if the chains have not converged."""
    worst, scarcest = max(rhats, key=rhats.__getitem__), min(sizes, key=sizes.__getitem__)
    faults = []
    if not rhats[worst] < RHAT_LIMIT:
        faults.append(f"R-hat is {rhats[worst]:.3f} for {worst} (it should be under {RHAT_LIMIT})")
    if not sizes[scarcest] >= LEAST_EFFECTIVE_SIZE:
        faults.append(
            f"{scarcest} has {sizes[scarcest]:.0f} effective draws "
            f"(it needs {LEAST_EFFECTIVE_SIZE})"
        )
    if not faults:
        return None
    return (
        f"The chains have not converged: {', and '.join(faults)}. Do not rely on these figures. "
        "Raise `draws` or `thin`."
    )


def _split(draws: Matrix) -> Matrix:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Matrix) -> Matrix:
    _, place, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[place].reshape(draws.shape)
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _pooled_variance(draws: Matrix) -> float:
    return float(draws.var(axis=1).mean() + draws.mean(axis=1).var(ddof=1))


def _variance_ratio(draws: Matrix) -> float:
    if not np.ptp(draws, axis=1).any():
        return np.inf
    return float(np.sqrt(_pooled_variance(draws) / draws.var(axis=1, ddof=1).mean()))


def _effective_size(draws: Matrix) -> float:
    """Sum the autocorrelations by Geyer's initial monotone sequence."""
    if not np.ptp(draws, axis=1).any():
        return 1.0
    length = draws.shape[1]
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    correlation = 1 - (draws.var(axis=1, ddof=1).mean() - covariance) / _pooled_variance(draws)
    correlation[0] = 1.0
    pairs = correlation[: length - length % 2].reshape(-1, 2).sum(axis=1)
    pairs = np.minimum.accumulate(pairs)
    time = 2 * pairs[pairs > 0].sum() - 1
    return float(draws.size / max(time, 1 / np.log10(draws.size)))
