"""Keep a survey's costly products from one run to the next. A fault here costs only time."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from oed.core.arrays import Block
from oed.core.errors import InputError, warn
from oed.core.model_protocol import Model
from oed.core.sensors import Sensors
from oed.core.streams import stream
from oed.design.survey.products import CandidateProducts, candidate_products, storage_type
from oed.files.store.states import load_state, save_state
from oed.inference.batch import linearize
from oed.inference.linear_gaussian import LinearGaussian
from oed.models.gravity import Gravity
from oed.parallel.team import Progress
from oed.priors.stationary import KernelPrior

_KIND, _VERSION = "survey cache", 1
_KEYS = ("cross", "gram", "trend_readings")
_LEAST_VALUES = 2**22  # Fewer are computed in about a second.
_MOST_BYTES = 4 * 2**30
_SPOT_CHECKS = 4


def cache_folder() -> Path | None:
    """Return the folder that `OED_CACHE` names, or the user's own. With "0" there is none."""
    if named := os.environ.get("OED_CACHE"):
        return None if named == "0" else Path(named)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "oed")
    except RuntimeError:  # The user has no home.
        return None


def cached_products(
    model: Model,
    posterior: LinearGaussian,
    candidates: Sensors,
    warn: Callable[[str], object] = warn,
    progress: Progress | None = None,
) -> CandidateProducts | None:
    """Return a `Survey`'s `products`, from the cache if it can, or None if they are not kept.

    They are stored for a std of 1 and no readings, so they serve every day of a survey.
    """
    kernel, trends, folder = posterior.fluctuation, posterior.trend_prior.functions, cache_folder()
    unknowns, count = posterior.space.size, len(candidates)
    if folder is None or not isinstance(kernel, KernelPrior) or unknowns * count < _LEAST_VALUES:
        return None
    unit = kernel.replace(std=1.0)
    path = folder / f"survey-{_digest(unit, candidates, trends)}.npz"
    witness = _witness(model, kernel, candidates)
    products = _load(path, witness, storage_type(unknowns, count), (count, trends.shape[1]))
    if products is None:
        products = candidate_products(model, unit, candidates, trends, progress)
        try:
            _make_room(folder, products.cross.nbytes + products.gram.nbytes)
            stored = products.cross, products.gram, products.trend_readings
            state = dict(zip(_KEYS, stored, strict=True), witness=witness)
            save_state(path, _KIND, _VERSION, state)
        except OSError as error:
            warn(
                f"The survey's set-up cannot be kept in {folder} ({error.strerror}), so the next "
                "run repeats it. OED_CACHE can name another folder."
            )
    for array in (products.cross, products.gram):
        array *= kernel.std**2
    return products


def _digest(kernel: KernelPrior, candidates: Sensors, trends: Block) -> str:
    digest = hashlib.sha256(repr((_VERSION, kernel.kernel, kernel.smoothness)).encode())
    for array in (kernel.range, kernel.space.points, candidates.points, trends):
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()[:32]


def _witness(model: Model, kernel: KernelPrior, candidates: Sensors) -> list[Block]:
    """Return a random sum of rows and its product, which change if the model or the kernel does."""
    count = len(candidates)
    # A gravity row is costly, and follows from its station's position, which the file's name holds.
    if isinstance(model, Gravity):
        candidates = candidates.take(np.arange(0, count, -(-count // _SPOT_CHECKS)))
    mix = stream(0, "survey cache").standard_normal((len(candidates), 1))
    row = linearize(model, candidates, kernel.space.size).apply_adjoint(mix)
    return [row, kernel.apply_covariance(row) / kernel.std**2]


def _load(
    path: Path, witness: list[Block], kind: np.dtype, trends: tuple[int, int]
) -> CandidateProducts | None:
    """Return the stored products, unless they are missing, damaged, or of another problem."""
    with suppress(InputError, OSError, AttributeError, KeyError, TypeError, ValueError):
        state: dict[str, Any] = load_state(path, _KIND, _VERSION)
        pairs, count = zip(witness, state["witness"], strict=True), trends[0]
        if (
            all(np.linalg.norm(new - old) <= 1e-11 * np.linalg.norm(new) for new, old in pairs)
            and state["cross"].dtype == kind
            and state["cross"].shape == (len(witness[0]), count)
            and (state["gram"].shape, state["trend_readings"].shape) == ((count, count), trends)
        ):
            with suppress(OSError):
                os.utime(path)
            return CandidateProducts(*(state[key] for key in _KEYS))
    return None


def _make_room(folder: Path, needed: int) -> None:
    """Remove the files that were used longest ago, counting any that a kill left unfinished."""
    found = []
    for pattern in ("survey-", ".partial-*-survey-"):
        for path in folder.glob(f"{pattern}{'[0-9a-f]' * 32}.npz"):
            with suppress(OSError):  # Another run may be at the same work.
                found.append((path.stat().st_mtime, path.stat().st_size, path))
    for _, size, path in sorted(found, reverse=True):
        needed += size
        if needed > _MOST_BYTES:
            path.unlink(missing_ok=True)
