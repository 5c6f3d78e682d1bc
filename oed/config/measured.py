"""`prior.measured`: values of the field itself, such as conductivities from slug tests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from oed.config.context import BuildContext
from oed.config.domains import Domain, MeshDomain
from oed.config.file_keys import Scale, TableFile
from oed.config.map_layer import Layer
from oed.config.schema import Positive
from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError
from oed.core.prior_protocol import FactoredPrior
from oed.fem.probes import probe_matrix
from oed.files.grids.grid_sampling import rescaled
from oed.files.tables.cells import Table

# Prior standard deviations beyond which a measurement suggests a slip in the units.
_FAR = 5.0


class MeasuredFile(TableFile):
    """A table with a column `conductivity`, and its `noise` in units of the unknown."""

    scale: Scale = "linear"
    noise: Positive | None = None

    def values(self, context: BuildContext, key: str) -> tuple[Table, Matrix, Vector, Vector]:
        """Return the rows, and their points, values and noise in units of the unknown."""
        rows = self.rows(context, key, ("conductivity",), ("noise",))
        if self.noise is None and "noise" not in rows:
            raise InputError(
                f"{key}.noise is missing. Give the standard deviation of a measurement's "
                "natural logarithm: 0.3 is about 30%."
            )
        noise, stored = rows.numbers("noise", self.noise), rows.numbers("conductivity")
        rows.require(noise > 0, "noise", "is not positive. Give a standard deviation")
        if context.is_logarithm and self.scale == "linear":
            complaint = 'is not positive. If it holds logarithms, set scale = "ln" or "log10"'
            rows.require(stored > 0, "conductivity", complaint)
        values = rescaled(stored, self.scale, context.is_logarithm, rows.source)
        context.understood[key] += f", scale {self.scale}"
        return rows, rows.points(context.dimension), values, noise

    def read(self, context: BuildContext, key: str) -> "Measurements":
        """Return measurements in the domain."""
        with context.at(key):
            rows, points, values, noise = self.values(context, key)
            probes = _probes(context.domain, points, rows)
        context.marks["Measured"] = Layer("Measured", "points", [points], "#f9c74f", "D")
        return Measurements(points, probes, values, noise, rows, context.warnings)


@dataclass(eq=False)
class Measurements:
    """Values of the unknown at the points that `probes` read."""

    points: Matrix
    probes: Any
    values: Vector
    noise: Vector
    rows: Table
    warnings: list[str] | None

    def applied(self, prior: FactoredPrior) -> FactoredPrior:
        """Return the prior, given the measurements. Only the first call checks that they fit."""
        from oed.inference.conditioning import condition
        from oed.priors.vecchia import VecchiaPrior

        noise = self.noise
        if isinstance(prior, VecchiaPrior):
            noise = np.sqrt(noise**2 + prior.interpolation_variance(self.points, self.probes))
        if self.warnings is not None:
            spread = np.sqrt(self.probes @ prior.variance() + noise**2)
            misses = np.abs(self.values - self.probes @ prior.mean) / spread
            if misses.max() > _FAR:
                self.warnings.append(
                    f"{self.rows.place(int(np.argmax(misses)))}: the measurement lies "
                    f"{misses.max():.3g} standard deviations from the prior mean. Check the units "
                    "and the scale of both."
                )
        self.warnings = None
        return condition(prior, self.probes, self.values, noise)


def _probes(domain: Domain, points: Matrix, rows: Table) -> Any:
    """Return the matrix that interpolates on a mesh, or else reads the nearest cell."""
    labels = [f"{rows.place(row)}: the point" for row in range(len(rows))]
    if isinstance(domain, MeshDomain):
        return probe_matrix(domain.mesh, points, labels)
    low, high = domain.box
    # A box through the cells' centres falls short of the outer cells' far sides.
    slack = np.where(high > low, (high - low) / 4, np.inf)
    for row in np.flatnonzero((np.maximum(low - points, points - high) > slack).any(axis=1))[:1]:
        raise InputError(f"{labels[row]} lies outside the domain. Check its coordinates.")
    nearest = scipy.spatial.cKDTree(domain.space.points).query(points)[1]
    return scipy.sparse.identity(domain.space.size, format="csr")[nearest]
