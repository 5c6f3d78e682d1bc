"""`prior.measured`: values of the field itself, such as conductivities from slug tests."""

import numpy as np

from oed.errors import InputError
from oed.fem.probes import probe_matrix
from oed.files.field_setup import FieldSetup
from oed.files.grids.field import rescaled
from oed.files.schema import Positive
from oed.files.sources import Scale, TableFile
from oed.inference.conditioning import condition
from oed.priors.protocol import FactoredPrior

# Prior standard deviations beyond which a measurement suggests a slip in the units.
_FAR = 5.0


class MeasuredFile(TableFile):
    """A table with a column `conductivity`, and its `noise` in units of the unknown."""

    scale: Scale = "linear"
    noise: Positive | None = None

    def conditioned(self, prior: FactoredPrior, setup: FieldSetup) -> FactoredPrior:
        """Return the prior, given the measurements."""
        rows = self.rows(setup, "prior.measured", ("conductivity",), ("noise",))
        if self.noise is None and "noise" not in rows:
            raise InputError(
                "prior.measured.noise is missing. Give the standard deviation of a measurement's "
                "natural logarithm: 0.3 is about 30%."
            )
        noise, stored = rows.numbers("noise", self.noise), rows.numbers("conductivity")
        rows.require(noise > 0, "noise", "is not positive. Give a standard deviation")
        if setup.is_logarithm and self.scale == "linear":
            complaint = 'is not positive. If it holds logarithms, set scale = "ln" or "log10"'
            rows.require(stored > 0, "conductivity", complaint)
        values = rescaled(stored, self.scale, setup.is_logarithm, rows.source)
        labels = [f"{rows.place(row)}: the point" for row in range(len(rows))]
        probes = probe_matrix(setup.mesh, rows.points(setup.dimension), labels)
        setup.understood["prior.measured"] += f", scale {self.scale}"
        misses = np.abs(values - probes @ prior.mean) / np.sqrt(
            probes @ prior.variance() + noise**2
        )
        if misses.max() > _FAR:
            setup.warnings.append(
                f"{rows.place(int(np.argmax(misses)))}: the measurement lies {misses.max():.3g} "
                "standard deviations from the prior mean. Check the units and the scale of both."
            )
        return condition(prior, probes, values, noise)
