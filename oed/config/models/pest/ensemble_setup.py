"""`model.kind = "ensemble"`: the outputs of many runs of any model."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from oed.config.models.pest.linearized_setup import LinearizedSetup
from oed.config.models.pest.linearized_tables import (
    EnsembleDocument,
)
from oed.config.models.pest.output_names import OutputNames
from oed.core.arrays import Matrix, Vector
from oed.design.ensemble import Ensemble
from oed.design.linearized import LinearizedProblem
from oed.files.pest.realisations import EnsembleFiles


class EnsembleSetup(LinearizedSetup):
    """The best linear estimate from an ensemble's covariances."""

    document = EnsembleDocument
    has_parameters = False

    @cached_property
    def outputs(self) -> OutputNames:
        source = self.tables.model.outputs[0].name
        return OutputNames(self._files.outputs, source, self.control, self._files.spellings)

    @cached_property
    def ensemble(self) -> Ensemble:
        """The realisations that can be used."""
        model, design, network = self.tables.model, self.tables.design, self.network
        wanted = [*network.outputs_read, *self.forecasts]
        places = {name: place for place, name in enumerate(dict.fromkeys(wanted))}
        with self.at("model.outputs"):
            table = self._files.read(list(places))[:, [places[name] for name in wanted]]
        table[np.isin(table, model.missing)] = np.nan
        if network.sensors.existing.any() and (fitted := max(map(iteration_of, model.outputs))):
            self.warnings.append(
                f"{self.outputs.source} seems to be iteration {fitted} of pestpp-ies, so the "
                "existing readings count twice. Set sensors.existing = [], and leave them out of "
                "sensors.candidates; or give iteration 0."
            )
        members = OutputNames(network.outputs_read, "the readings", self.control)
        return Ensemble.of(
            table,
            self._files.runs,
            network.sensors,
            list(self.forecasts.values()),
            criterion=self.criterion(members, lambda: spreads(table[:, : len(members.names)]) ** 2),
            weights=design.weights,
            shrinkage=design.shrinkage,
            source=" and ".join(path.name for path in model.outputs),
        )

    def build(self) -> LinearizedProblem:
        return LinearizedProblem.of_ensemble(self.ensemble)

    def describe(self) -> dict[str, Any]:
        facts = super().describe()
        failed = self.ensemble.screening.failed
        return facts | {"realisations": self.ensemble.size, "failed_runs": len(failed)}

    def assumptions(self) -> dict[str, str]:
        ensemble = self.ensemble
        text = f"The {ensemble.size:,} realisations in {self.outputs.source} are equally likely."
        if ensemble.screening.base is not None:
            text += " The run 'base' is not one of them, and gives the forecasts' values."
        return {
            "Prior": text,
            **self.noise_assumptions(),
            "Taken as exact": "All that is the same in every realisation.",
        }

    @cached_property
    def _files(self) -> EnsembleFiles:
        known = [entry.name for entry in self.control.observations] if self.control else []
        with self.at("model.outputs"):
            return EnsembleFiles(self.tables.model.outputs, known)


def spreads(table: Matrix) -> Vector:
    """Return about the standard deviation of each column, whatever a few failed runs hold."""
    ordered = np.sort(np.where(np.abs(table) < 1e19, table, np.inf), axis=0)
    last = np.maximum(np.isfinite(ordered).sum(axis=0) - 1, 0)
    ordered[np.isinf(ordered)] = 0.0
    low, high = np.take_along_axis(
        ordered, np.outer([0.25, 0.75], last).round().astype(int), axis=0
    )
    return (high - low) / 1.35


def iteration_of(path: Path) -> int:
    """Return the iteration in a name such as `case.3.obs.csv`, or 0 if it has none."""
    found = re.search(r"\.(\d+)\.obs\.\w+$", path.name.lower())
    return int(found[1]) if found else 0
