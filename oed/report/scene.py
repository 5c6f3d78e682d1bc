"""What the ready-made sections need to know of a problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np

from oed.config.field_setup import FieldSetup
from oed.config.map_layer import Layer
from oed.config.overrides import Overrides
from oed.config.problem_file import open_setup
from oed.core.arrays import Vector
from oed.core.criterion import AverageVariance, Criterion
from oed.core.display import source_of
from oed.core.errors import ComputationError, InputError
from oed.core.problem import Problem
from oed.core.pumping import Pumpable
from oed.core.sensors import Sensors
from oed.core.space import Space
from oed.core.unknowns import Unknowns, taken_as_exact
from oed.inference.laplace import LaplacePosterior
from oed.inference.linear_gaussian import LinearGaussian
from oed.priors.trend import proper_part
from oed.report.maps import deviation
from oed.report.page import Page
from oed.report.wording import number, sentence_case, with_unit


@runtime_checkable
class _Aquifer(Pumpable, Protocol):
    """A groundwater model, on a mesh or on MODFLOW's grid."""

    def heads(self, field: Vector) -> Vector: ...


@dataclass(frozen=True, eq=False)
class Scene:
    """A problem as a report shows it: whole fields, the site's features, and names for things.

    Attributes:
        space: That of the field which is mapped. Any other unknowns are left out of maps.
        unknowns: The space of them all, if there are others.
        exact_inputs: The model's inputs that are taken as exact.
        is_logarithm: Whether the field is the logarithm of the quantity that users know.
        has_readings: Whether the prior is itself the posterior of earlier readings.
    """

    space: Space
    prior_mean: Vector
    prior_variance: Vector
    candidates: Sensors
    criterion: Criterion
    is_linear: bool
    field_name: str = "field"
    layers: Sequence[Layer] = ()
    axis_names: Sequence[str] = "xyz"
    unknowns: Unknowns | None = None
    exact_inputs: Sequence[str] = ()
    is_logarithm: bool = False
    length_unit: str = ""
    model: object = None
    has_readings: bool = False

    @classmethod
    def of(cls, source: "Problem | FieldSetup | Scene", **details: Any) -> "Scene":
        """Return the scene of a problem. On a partitioned mesh every rank must call this.

        Args:
            details: `field_name`, `layers` or `axis_names`.
        """
        if isinstance(source, Scene):
            return source
        if isinstance(source, FieldSetup):
            return cls.of(source.problem, **_details(source) | details)
        if isinstance(setup := source_of(source), FieldSetup):
            details = _details(setup) | details
        prior, space = source.prior, source.prior.space
        whole, target = space.whole, space.whole.target
        mean = space.gather(prior.mean)[: target.size]
        variance = space.gather(proper_part(prior).variance())[: target.size]
        details["unknowns"] = None if target is whole else whole
        details["model"] = source.model
        details["has_readings"] = isinstance(prior, LaplacePosterior) or (
            isinstance(prior, LinearGaussian) and bool(prior.batches)
        )
        details["exact_inputs"] = taken_as_exact(source.model, whole)
        return cls(
            target, mean, variance, source.sensors, source.criterion, source.is_linear, **details
        )

    @classmethod
    def load(cls, path: str | Path, overrides: Overrides = ()) -> "Scene":
        """Return the scene of a problem file, with its boundaries, wells and zones."""
        setup = open_setup(path, overrides)
        return cls.of(setup if isinstance(setup, FieldSetup) else setup.problem)

    @cached_property
    def heads(self) -> Vector | None:
        """An aquifer's heads at the prior mean and the last time. They are NaN where it is dry."""
        if not isinstance(self.model, _Aquifer):
            return None
        mean = self.prior_mean
        try:
            heads = self.model.heads(self.unknowns.padded(mean) if self.unknowns else mean)
        except (ComputationError, InputError):  # The map can do without its contours.
            return None
        return np.atleast_2d(heads)[-1]

    @property
    def noun(self) -> str:
        """What to call a site."""
        return "well" if isinstance(self.model, _Aquifer) else "sensor"

    @property
    def axis_labels(self) -> list[str]:
        """The names of the axes, with any unit."""
        return [with_unit(name, self.length_unit) for name in self.axis_names]

    @property
    def plain_field_name(self) -> str:
        """The name of the field or, if it is a logarithm, of the quantity itself."""
        return self.field_name.removeprefix("log-") if self.is_logarithm else self.field_name

    @property
    def quantity(self) -> str:
        """What is uncertain, be the field that quantity, its logarithm or that of a multiplier."""
        return self.plain_field_name.removeprefix("multiplier of the ")

    @property
    def uncertain_name(self) -> str:
        """The name of the field where its variance is meant, to which a known factor adds none."""
        return f"log-{self.quantity}" if self.is_logarithm else self.field_name

    @property
    def without_sensors(self) -> str:
        """What the prior holds, for a sentence."""
        return "the readings so far" if self.has_readings else "no readings"

    @property
    def is_gain(self) -> bool:
        """Whether more of the criterion is better."""
        return self.criterion.scale(self.unknowns or self.space) < 0

    @property
    def is_average_variance(self) -> bool:
        """Whether the criterion is the variance averaged over the whole domain."""
        return self.measure == AverageVariance().label

    @property
    def measure(self) -> str:
        """The criterion's name, for a label."""
        return self.criterion.label

    @property
    def goal(self) -> str:
        """The criterion's name, for a sentence."""
        return f"the {self.measure}" + f" of the {self.uncertain_name}" * self.is_average_variance

    def amount(self, value: float) -> str:
        """Return a value of the criterion, with its unit."""
        return f"{number(value)} {self.criterion.unit}".strip()

    def with_existing(self, sensors: Sensors) -> Sensors:
        """Return the positions of new sensors and of the existing ones."""
        parts = (sensors, self.candidates.take(self.candidates.existing))
        return Sensors.concatenate([part.replace(window=None, scenario=None) for part in parts])

    def map(self, page: Page, values: Vector | None, caption: str, **options: Any) -> None:
        """Add a map with this site's axes."""
        values = None if values is None else values[: self.space.size]
        page.map(self.space, values, caption, axis_names=self.axis_labels, **options)

    def map_field(self, page: Page, values: Vector | None, caption: str, **options: Any) -> None:
        """Add a map of the field. The colour bar of a logarithm gives the quantity itself."""
        plain = self.is_logarithm and self.space.points.shape[1] > 1
        label = self.plain_field_name if plain else self.field_name
        self.map(page, values, caption, label=label, colours="cividis", logarithm=plain, **options)

    def map_uncertainty(
        self,
        page: Page,
        variance: Vector,
        sensors: Sensors,
        after: str,
        today: Vector | None = None,
    ) -> None:
        """Add the standard deviation before and after, on one colour scale.

        Args:
            today: The variance with the existing sensors, to show in place of the prior's. If
                some of `sensors` exist, the prior is not today's, and is not shown.
        """
        before = self.prior_variance if today is None else today
        old, new = (deviation(v[: self.space.size]) for v in (before, variance))
        limits = (0.0, float(max(old.max(), new.max())))
        options: dict[str, Any] = {"label": "standard deviation", "limits": limits}
        if today is None and sensors.existing.any():
            self.map(page, new, after, sensors=sensors, **options)
            return
        existing, readings = None, self.without_sensors
        if today is None and np.ptp(old) <= 0.01 * old.max():
            # A map of one colour says no more than its value.
            before_text = f"With {readings} it is {number(float(old.mean()), 2)} everywhere."
            caption = f"{sentence_case(after.removeprefix('After: '))} {before_text}"
            self.map(page, new, caption, sensors=sensors, **options)
            return
        if today is not None:
            options["role"] = f"New {self.noun}"
            existing = self.candidates.take(self.candidates.existing)
            readings = f"the existing {self.noun}s"
        caption = f"Before: the standard deviation of the {self.uncertain_name}, with {readings}."
        with page.in_pairs():
            self.map(page, old, caption, sensors=existing, **options)
            self.map(page, new, after, sensors=sensors, **options)


def _details(setup: FieldSetup) -> dict[str, Any]:
    """Return what a problem file says of its site beyond the problem."""
    is_logarithm = setup.is_logarithm and setup.field_name.startswith("log-")
    names = {"field_name": setup.field_name, "is_logarithm": is_logarithm}
    return names | {"layers": setup.layers(), "length_unit": setup.length_unit}
