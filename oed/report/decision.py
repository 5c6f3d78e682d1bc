"""A design or a selection, as the figures that a decision rests on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from oed.core.arrays import Vector
from oed.core.criterion import Criterion
from oed.core.sensors import Sensors
from oed.core.settings import DesignSettings
from oed.design.results import DataWorth, Design, ForecastUncertainty
from oed.design.selection import Selection
from oed.report.maps import located
from oed.report.scene import Scene
from oed.report.wording import coordinate, counted, number, with_unit

# Readings teach little if they leave this much of a variance, or 87% of an error.
LITTLE = 0.75
_FIGURES = ("share", "with_stand_in", "loss", "total_loss", "after", "rise")


@dataclass(frozen=True)
class Headline:
    """The one figure of a report, before the new sites and with them.

    Attributes:
        is_error: Whether it is the half-width of an interval, and not a value of the criterion.
    """

    label: str
    unit: str
    before: float
    after: float
    is_error: bool = False
    is_gain: bool = False

    @classmethod
    def of(cls, forecast: ForecastUncertainty) -> "Headline":
        """Return a forecast's 90% error or, if that was not measured, its standard deviation."""
        if forecast.error90 is None or forecast.error90_existing is None:
            pair, label = (forecast.std_existing, forecast.std_design), "linearised std"
        else:
            pair = forecast.error90_existing, forecast.error90
            label = "linearised 90% error" if forecast.error90_range is None else "90% error"
        return cls(label, forecast.unit, *pair, is_error=True)

    @classmethod
    def over(
        cls,
        forecasts: Sequence[ForecastUncertainty],
        criterion: Criterion,
        before: float,
        after: float,
        is_gain: bool,
    ) -> "Headline":
        """Return a forecast's error, the mean relative error of several, or else the criterion."""
        errors = [cls.of(forecast) for forecast in forecasts]
        if len(errors) == 1:
            return errors[0]
        if left := [1 - error.cut for error in errors if error.before]:
            label = f"mean {errors[0].label}"
            return cls(label, "% of today's", 100.0, 100 * float(np.mean(left)), is_error=True)
        return cls(criterion.label, criterion.unit, before, after, is_gain=is_gain)

    @property
    def axis_label(self) -> str:
        return with_unit(self.label, self.unit)

    @property
    def worsening(self) -> str:
        """The word for a change for the worse."""
        return "fall" if self.is_gain else "rise"

    @property
    def cut(self) -> float:
        """The share of the figure that the new sites remove."""
        return 1 - self.after / self.before if self.before else 0.0

    @property
    def teaches_little(self) -> bool:
        """Whether the new sites leave most of the uncertainty."""
        if self.is_gain:  # A gain of g nats shrinks no variance by more than exp(-2 g).
            return bool(np.exp(-2 * (self.after - self.before)) > LITTLE)
        return bool((1 - self.cut) ** (2 if self.is_error else 1) > LITTLE)

    def amount(self, value: float) -> str:
        """Return a value of this figure, with its unit."""
        space = "" if self.unit[:1] in ("", "%") else "\u00a0"
        return f"{'±' * (self.is_error and self.unit[:1] != '%')}{number(value)}{space}{self.unit}"


@dataclass(frozen=True, eq=False)
class Decision:
    """Which sites to add, in what order, and what they bring. It needs no mesh.

    Attributes:
        sensors: Every reading of the new sites.
        before, after: The criterion with the existing sensors alone, and with the new ones too.
        noun: What to call a site.
        without_sensors: What is known if no sensor exists, for a sentence.
    """

    candidates: Sensors
    sensors: Sensors
    settings: DesignSettings
    criterion: Criterion
    is_gain: bool
    before: float
    after: float
    worth: DataWorth
    forecasts: tuple[ForecastUncertainty, ...]
    noun: str = "sensor"
    pumped: tuple[str, ...] = ()
    without_sensors: str = "no readings"

    @classmethod
    def of(cls, found: Design | Selection, scene: Scene | None) -> "Decision":
        """Return the decision of a selection, or of a design in its scene."""
        if isinstance(found, Selection):
            problem = found.problem
            candidates, criterion, is_gain = problem.sensors, problem.criterion, problem.scale < 0
            worth, before = found.data_worth, found.existing_value
        else:
            assert scene is not None, "A result with a Design needs its Problem or its Scene."
            candidates, criterion, is_gain = scene.candidates, scene.criterion, scene.is_gain
            worth = found.answers
            before = found.prior_value if found.existing_value is None else found.existing_value
        return cls(
            *(candidates, found.sensors, found.settings, criterion, is_gain),
            *(before, found.value, worth, found.forecasts, scene.noun if scene else "sensor"),
            found.campaign.pumped if isinstance(found, Design) and found.campaign else (),
            scene.without_sensors if scene else cls.without_sensors,
        )

    @property
    def count(self) -> int:
        """The number of new sites."""
        return len(self.sensors.site_names)

    @property
    def existing(self) -> int:
        """The number of existing sites."""
        return int(self.candidates.existing[self.candidates.first_rows].sum())

    @property
    def today(self) -> str:
        """What is known before the new sites, for a label."""
        sites = counted(self.existing, f"existing {self.noun}")
        return sites if self.existing else self.without_sensors

    @property
    def retires(self) -> bool:
        """Whether the question is which of the existing sites can go."""
        return self.settings.budget == 0 and self.settings.tests is None

    @cached_property
    def headline(self) -> Headline:
        """The one figure that the report leads with."""
        return Headline.over(self.forecasts, self.criterion, self.before, self.after, self.is_gain)

    @property
    def is_exact(self) -> bool:
        """Whether the curve of the data worth already ends at the headline's figures."""
        line = self.headline
        ends = np.array([line.before, line.after]) ** (2 if line.is_error else 1)
        first, last = self.worth.curve[[0, self.count]]
        return bool(np.isclose(ends[0] * last, ends[1] * first, rtol=1e-6, atol=0))

    @cached_property
    def gain(self) -> float:
        """How much the new sites improve the criterion, on the curve of the data worth."""
        curve = self.worth.curve
        return float((curve[self.count] - curve[0]) * (1 if self.is_gain else -1))

    def as_headline(self, curve: Vector) -> Vector | None:
        """Return a curve of the data worth in the headline's terms, if both show a gain.

        The curve is linearised, so it gives only the shape: it is stretched, on a logarithmic
        scale where it can be, to pass through the headline's two figures.
        """
        line, ends = self.headline, self.worth.curve[[0, self.count]]
        if self.gain <= 0 or (line.after <= line.before if line.is_gain else line.cut <= 0):
            return None
        if line.is_gain or min(line.after, curve.min(), ends.min()) <= 0:
            return line.before + (line.after - line.before) * (curve - ends[0]) / np.diff(ends)
        steps = np.log(curve / ends[0]) / np.log(ends[1] / ends[0])
        return line.before * (line.after / line.before) ** steps

    def worsened(self, loss: float) -> float | None:
        """Return the headline's figure if the design's criterion were worse by `loss`."""
        value = self.worth.curve[self.count] + (-loss if self.is_gain else loss)
        figure = self.as_headline(np.array([value]))
        return None if figure is None else float(figure[0])

    def after_loss(self, loss: float) -> float:
        """Return the headline's figure, in proportion, if today's criterion worsened by `loss`."""
        today, line = abs(self.worth.curve[0]), self.headline
        ratio = 1 + (-loss if self.is_gain else loss) / today if today else 1.0
        return line.after * max(ratio, 0.0) ** (0.5 if line.is_error else 1)

    def rise(self, loss: float) -> float:
        """Return the share by which that makes the headline's figure worse."""
        today = self.headline.after
        change = self.after_loss(loss) / today - 1 if today else 0.0
        return 0.0 + (-change if self.is_gain else change)

    def position_texts(self, names: list[str]) -> list[str]:
        """Return the coordinates of sites as text, which is empty where they are not known."""
        known = located(self.candidates).points
        extent = float(np.ptp(known, axis=0).max()) if known.size else 0.0
        return [
            ", ".join(coordinate(value, extent) for value in point if not np.isnan(value))
            for point in self.sites(names).points
        ]

    def sites(self, names: tuple[str, ...] | list[str]) -> Sensors:
        """Return one row for each of the named sites, under the site's name."""
        rows = dict(zip(self.candidates.site_names, self.candidates.first_rows, strict=True))
        picked = self.candidates.take(np.array([rows[name] for name in names], dtype=np.intp))
        return picked.replace(names=picked.group)

    @cached_property
    def records(self) -> dict[str, dict[str, Any]]:
        """The further columns of `design.csv`, by site, in the order to install or to retire."""
        records = self._retirement_records() if self.retires else self._installation_records()
        # Rounded, so that the last digits do not depend on how the work was shared out.
        return {
            site: {k: float(f"{v:.7g}") if k in _FIGURES and v else v for k, v in record.items()}
            for site, record in records.items()
        }

    def _retirement_records(self) -> dict[str, dict[str, Any]]:
        alone, curve = {e.site: e.loss for e in self.worth.worth}, self.worth.retirement_curve
        assert curve is not None
        losses = (curve[1:] - curve[0]) * (-1 if self.is_gain else 1)
        steps = enumerate(zip(self.worth.retirement_order, losses.tolist(), strict=True), start=1)
        return {
            site: {
                "order": order,
                "loss": alone[site],
                "total_loss": loss,
                "after": self.after_loss(loss),
                "rise": self.rise(loss),
            }
            for order, (site, loss) in steps
        }

    def _installation_records(self) -> dict[str, dict[str, Any]]:
        worth = {entry.site: entry for entry in self.worth.worth}
        curve = self.as_headline(self.worth.curve)
        curve = self.worth.curve if curve is None else curve
        points = self.candidates.points[self.candidates.first_rows]
        places = dict(zip(self.candidates.site_names, points.tolist(), strict=True))
        axes = "xyz"[: points.shape[1]]
        records = {}
        for index, site in enumerate(self.worth.order[: self.count]):
            stand_in, loss = worth[site].stand_in, worth[site].stand_in_loss
            place = places[stand_in] if stand_in else [np.nan] * len(axes)
            step = curve[index + 1] - curve[index]
            records[site] = {
                "order": index + 1,
                "share": step / (curve[self.count] - curve[0]) if self.gain > 0 else None,
                "stand_in": stand_in,
                **{f"stand_in_{axis}": _known(at) for axis, at in zip(axes, place, strict=False)},
                "with_stand_in": None if loss is None else self.worsened(loss),
            }
        return records


def _known(value: float) -> float | None:
    return None if np.isnan(value) else value
