"""The `[design]` table."""

from dataclasses import fields

from pydantic import model_validator

from oed.files.schema import Count, NonNegative, Positive, Table
from oed.settings import DesignSettings, Freeze, Hessian, Method, Trace


class DesignTable(Table):
    """The keys of `DesignSettings`, with its defaults."""

    budget: Count | None = None
    money: Positive | None = None
    penalty: Positive | None = None
    spacing: NonNegative = DesignSettings.spacing
    method: Method = DesignSettings.method
    samples: Count = DesignSettings.samples
    probes: Count = DesignSettings.probes
    trace: Trace = DesignSettings.trace
    hessian: Hessian = DesignSettings.hessian
    plain: bool = DesignSettings.plain
    exchange: bool = DesignSettings.exchange
    freeze: Freeze = DesignSettings.freeze
    tolerance: Positive = DesignSettings.tolerance

    @model_validator(mode="after")
    def _check_together(self) -> "DesignTable":
        self.settings()
        return self

    def settings(self) -> DesignSettings:
        """Return the table as settings for `optimize`."""
        names = (entry.name for entry in fields(DesignSettings))
        return DesignSettings(**{name: getattr(self, name) for name in names})
