"""The `[sampling]` table."""

from dataclasses import fields
from typing import Any

from pydantic import model_validator

from oed.config.intervals import Interval
from oed.config.schema import NonNegative, Positive, PositivePerAxis, TomlTable, key_error
from oed.inference.sampling.options import LEAST_DRAWS, ChainSettings, Sampler, SamplingSettings

_MOST_FORECAST_DRAWS = 100_000


class SamplingTable(TomlTable):
    """The keys of `SamplingSettings` and `ChainSettings`. Each sampler has its own defaults."""

    sampler: Sampler | None = None
    modes: int | None = None
    reference: PositivePerAxis | None = None
    threshold: NonNegative | None = None
    order: int | None = None
    runs: int | None = None
    chains: int | None = None
    draws: int | None = None
    warmup: int | None = None
    thin: int | None = None
    turns: int | None = None
    noise_factor: Positive | Interval | None = None
    forecast_draws: int | None = None

    @model_validator(mode="after")
    def _check_together(self) -> "SamplingTable":
        for kind in (SamplingSettings, ChainSettings):
            kind(**self.keywords(kind))
        if self.forecast_draws and not LEAST_DRAWS <= self.forecast_draws <= _MOST_FORECAST_DRAWS:
            raise key_error(
                "forecast_draws", f"must be 0, or {LEAST_DRAWS} to {_MOST_FORECAST_DRAWS:,}."
            )
        return self

    def keywords(self, kind: type) -> dict[str, Any]:
        """Return the keys that were given, of those that this kind of settings has."""
        known = {entry.name for entry in fields(kind)}
        given = {key: value for key, value in self if value is not None and key in known}
        if isinstance(factor := given.get("noise_factor"), Interval):
            given["noise_factor"] = (factor.min, factor.max)
        return given


def sampling_keywords(tables: Any, kind: type) -> dict[str, Any]:
    """Return what a problem file says of this kind of settings. It may leave the table out."""
    return (tables.sampling or SamplingTable()).keywords(kind)
