"""The covariances of readings whose Jacobian is at hand as a matrix."""

import numpy as np
import scipy.linalg

from oed.core.arrays import Block, Indices, Matrix, Vector, column_chunks
from oed.core.criterion import Criterion
from oed.core.errors import InputError
from oed.core.prior_protocol import FactoredPrior
from oed.core.sensors import Sensors
from oed.core.weighting import ColumnWeighting, Weighting
from oed.design.conditional import DataSpaceObjective, PriorCovariances
from oed.design.jacobian_factors import JacobianFactors
from oed.design.low_rank import LinearizedSample, LowRankObjective
from oed.design.moves import block_products
from oed.parallel.machine import GIB, usable_memory

# Up to this rank, conditioning every reading afresh is as fast, and loses fewer digits.
_LOW_RANK = 200
_SHORT_SERIES, _BLOCKS_HELD = 16, 6
_VALUES_AT_ONCE = 2**22
# So many stay in the processor's cache from one pass over them to the next.
_CACHED_VALUES = 2**16
_FEW_ROWS = 3


def jacobian_objective(
    jacobian: Matrix, prior: FactoredPrior, sensors: Sensors, criterion: Criterion
) -> LowRankObjective | DataSpaceObjective:
    """Return the objective in the form that suits the Jacobian's rank."""
    jacobian, sensors = _shortened(jacobian, sensors)
    weighting = criterion.weighting(prior, prior.mean)
    covariances = JacobianCovariances(jacobian, sensors.noise, prior, weighting)
    existing = sensors.existing[sensors.first_rows]
    objective = DataSpaceObjective(covariances, sensors.site, existing, criterion)
    is_low = min(jacobian.shape) <= _LOW_RANK
    return objective.restrict(np.arange(len(existing))) if is_low else objective


def _shortened(jacobian: Matrix, sensors: Sensors) -> tuple[Matrix, Sensors]:
    """Rotate each site's readings into no more than there are unknowns, which loses nothing.

    The search holds a few square blocks for each site, so a long series may still not fit.
    """
    counts, rank = np.bincount(sensors.site), jacobian.shape[1]
    needed = _BLOCKS_HELD * 8.0 * np.square(np.minimum(counts, rank), dtype=float).sum()
    if counts.max() > _SHORT_SERIES and needed > usable_memory():
        raise InputError(
            f"The site '{sensors.site_names[counts.argmax()]}' has {counts.max():,} readings, and "
            f"the search over such sites would take {needed / GIB:.3g} GiB. Thin them."
        )
    if counts.max() <= max(rank, _SHORT_SERIES):
        return jacobian, sensors
    own = np.split(np.argsort(sensors.site, kind="stable"), np.cumsum(counts)[:-1])
    blocks = (jacobian[rows] / sensors.noise[rows, None] for rows in own)
    short = [scipy.linalg.qr(b, mode="r")[0][:rank] if len(b) > rank else b for b in blocks]
    kept = np.concatenate([rows[:rank] for rows in own])
    return np.concatenate(short), sensors.take(kept).replace(noise=1.0)


class JacobianCovariances(PriorCovariances):
    """G = J C J' and H = J C N C J', over the noise. J is not copied.

    J C is kept if the target is a whole field, and for forecasts nothing of J's size is.
    """

    def __init__(
        self, jacobian: Matrix, noise: Vector, prior: FactoredPrior, weighting: Weighting | None
    ) -> None:
        super().__init__(len(jacobian))
        self._jacobian, self._noise = jacobian, noise
        self._prior, self._weighting = prior, weighting
        self._variance = None if weighting is None else weighting.prior_trace()
        self._step = _VALUES_AT_ONCE // jacobian.shape[1]
        self._cached_step = _CACHED_VALUES // jacobian.shape[1]
        self._with_field: Matrix | None = None
        if isinstance(weighting, ColumnWeighting):
            self.cross = jacobian @ prior.apply_covariance(weighting.columns) / noise[:, None]

    def variance(self) -> float | None:
        return self._variance

    def compute_blocks(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        def products(left: Block, right: Block) -> Matrix:
            shape = -1, readings.shape[1], len(left)
            return block_products(left.T.reshape(shape), right.T.reshape(shape))

        fields, spread, worth = self._field_covariance(), [], []
        step = self._step if fields is None else self._cached_step
        for run in column_chunks(len(readings), step // readings.shape[1]):
            own = readings[run].ravel()
            if fields is None or self._weighting is None:
                white = self._prior.apply_factor_transposed(self._gradients(own))
                spread.append(products(white, white))
            else:
                seen = fields[own].T
                spread.append(products(seen, self._gradients(own)))
                worth.append(products(seen, self._weighting.apply(seen)))
        return np.concatenate(spread), np.concatenate(worth) if worth else None

    def compute_rows(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        fields, gradients = self._field_covariance(), self._gradients(readings)
        if fields is None or self._weighting is None:
            return self._prior.apply_covariance(gradients).T @ self._jacobian.T / self._noise, None
        both = np.vstack([gradients.T, self._weighting.apply(fields[readings].T).T])
        if len(readings) > _FEW_ROWS:
            rows = both @ fields.T
        else:  # Reading J C is then all the work, and BLAS would copy it first.
            runs = column_chunks(self.count, self._cached_step)
            rows = np.hstack([[fields[run] @ row for row in both] for run in runs])
        return rows[: len(readings)], rows[len(readings) :]

    def sample(self, readings: Indices) -> LinearizedSample:
        white = self._prior.apply_factor_transposed(self._gradients(readings))
        basis, rows = scipy.linalg.qr(white, mode="economic", overwrite_a=True, check_finite=False)
        return JacobianFactors(rows.T, self._prior.apply_factor(basis)).for_target(self._weighting)

    def _gradients(self, readings: Indices | slice) -> Block:
        return (self._jacobian[readings] / self._noise[readings, None]).T

    def _field_covariance(self) -> Matrix | None:
        """Return J C, if the target is a field."""
        if self._with_field is None and self._weighting is not None and self.cross is None:
            self._with_field = np.empty(self._jacobian.shape)
            for run in column_chunks(self.count, self._step):
                fields = self._prior.apply_covariance(self._jacobian[run].T).T
                np.divide(fields, self._noise[run, None], out=self._with_field[run])
        return self._with_field
