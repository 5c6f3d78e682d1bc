"""`prior.kind = "sum"`."""

from typing import Any

from pydantic import Field

from oed.config.context import BuildContext
from oed.config.map_layer import Layer
from oed.config.prior_table import AnyPrior, PriorTable
from oed.core.prior_protocol import Prior
from oed.core.space import Space


class SumTable(PriorTable):
    """Independent sources, each in a table `[prior.sources.NAME]`."""

    sources: dict[str, AnyPrior] = Field(min_length=1)

    def build(self, context: BuildContext, space: Space) -> Prior:
        from oed.priors.summed import PriorSum

        parts: dict[str, Any] = {}
        for name, table in self.sources.items():
            key, known = f"prior.sources.{name}", len(context.warnings)
            with context.at(key):
                parts[name] = table.build(context, space)
            context.warnings[known:] = [f"{key}: {text}" for text in context.warnings[known:]]
        return PriorSum(parts)

    def layers(self) -> list[Layer]:
        return [layer for table in self.sources.values() for layer in table.layers()]
