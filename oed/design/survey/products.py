"""What is costly about a survey: the covariance of each unknown with each candidate's reading."""

from dataclasses import dataclass

import numpy as np

from oed.core.arrays import Block, Matrix, column_chunks
from oed.core.model_protocol import Model
from oed.core.prior_protocol import Prior
from oed.core.sensors import Sensors
from oed.inference.batch import linearize, require_memory
from oed.parallel.team import Progress

_DOUBLE_PRECISION_VALUES = 2**25
_PRODUCT_VALUES = 2**23
_STRIP_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class CandidateProducts:
    """The candidates' rows G, times a covariance C and some trend functions F.

    Attributes:
        cross: C G'. A large one is stored in single precision, and summed in double.
        gram: G C G'.
        trend_readings: G F.
    """

    cross: Matrix
    gram: Matrix
    trend_readings: Matrix


def candidate_products(
    model: Model,
    prior: Prior,
    candidates: Sensors,
    trends: Block | None = None,
    progress: Progress | None = None,
) -> CandidateProducts:
    """Return the products, for an adjoint action and a covariance product a candidate."""
    space, count = prior.space, len(candidates)
    trends = np.zeros((space.size, 0)) if trends is None else trends
    cross = np.empty((space.size, count), storage_type(space.size, count))
    gram, seen = np.zeros((count, count)), np.empty((count, trends.shape[1]))
    linearization = linearize(model, candidates, space.size)
    for run in column_chunks(count, min(256, max(1, _PRODUCT_VALUES // space.size))):
        rows = linearization.apply_adjoint(np.eye(count, run.stop - run.start, -run.start))
        cross[:, run], seen[run] = prior.apply_covariance(rows), space.dot(rows, trends)
        gram[: run.stop, run] = space.total(project(cross[:, : run.stop], rows))
        if progress:
            progress("Weighing the candidates", run.stop, count)
    return CandidateProducts(cross, np.triu(gram) + np.triu(gram, 1).T, seen)


def storage_type(unknowns: int, candidates: int) -> np.dtype:
    """Return the type in which C G' is held, or refuse one that does not fit in memory."""
    kind = np.dtype(float if unknowns * candidates <= _DOUBLE_PRECISION_VALUES else np.float32)
    needed = kind.itemsize * unknowns * candidates + 32 * candidates**2
    require_memory(needed, f"{candidates:,} candidates", unknowns)
    return kind


def project(cross: Matrix, rows: Block) -> Matrix:
    """Return cross' rows, summed in double precision."""
    total = np.zeros((cross.shape[1], rows.shape[1]))
    for strip in strips(cross):
        total += cross[strip].astype(float, copy=False).T @ rows[strip]
    return total


def strips(cross: Matrix) -> list[slice]:
    """Return runs of unknowns, whose rows of C G' are small enough to copy."""
    return column_chunks(len(cross), max(256, _STRIP_VALUES // cross.shape[1]))
