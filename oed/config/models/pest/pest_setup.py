"""`model.kind = "pest"`: a control file, a Jacobian and a prior covariance."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from oed.config.models.pest.linearized_setup import LinearizedSetup
from oed.config.models.pest.linearized_tables import (
    PestDocument,
)
from oed.config.models.pest.output_names import OutputNames
from oed.core.arrays import Matrix
from oed.core.errors import InputError, some_names
from oed.design.forecast_stds import LinearForecasts
from oed.design.linearized import LinearizedProblem
from oed.files.pest.control import ControlFile
from oed.files.pest.jacobian import JacobianFiles
from oed.files.pest.residuals import read_residuals
from oed.files.pest.unc_format import read_prior
from oed.files.pest.words import fortran_number
from oed.priors.matrix import MatrixPrior

COVARIANCE_KEYWORDS = ("parcov", "parameter_covariance", "parcov_filename")
SIGMA_RANGE = 4.0


class PestSetup(LinearizedSetup):
    """A first-order, second-moment analysis of a model that PEST has linearized."""

    document = PestDocument
    has_parameters = True
    control: ControlFile

    @cached_property
    def outputs(self) -> OutputNames:
        source = " or ".join(path.name for path in self.tables.model.jacobian)
        return OutputNames(self._files.rows, source, self.control)

    @cached_property
    def prior(self) -> MatrixPrior:
        """The prior of the adjustable parameters, of log10 where they are transformed."""
        model, control = self.tables.model, self.control
        if model.covariance is not None:
            if model.sigma_range is not None:
                raise self.error("It has no use beside a covariance.", "model.sigma_range")
            with self.at("model.covariance"):
                prior, files = read_prior(model.covariance, control)
            self.inputs.update(files)
            return prior
        if named := control.option(*COVARIANCE_KEYWORDS):
            self._warn_of_unused(f"parcov({named})", "covariance")
        elif model.sigma_range is None:
            width = control.option("par_sigma_range")
            if width and fortran_number(width) != SIGMA_RANGE:
                self._warn_of_unused(f"par_sigma_range({width})", "sigma_range")
        if control.has_superparameters:
            self.warnings.append(
                f"{control.path.name} is of an SVD-assisted run, whose bounds say nothing of "
                "uncertainty. Use the base control file and its Jacobian."
            )
        elif unbounded := control.unbounded():
            self.warnings.append(
                f"{control.path.name}: the bounds of {some_names(unbounded)} seem to mean no "
                "limit, yet they give the prior. Narrow them to what is plausible, or set "
                "model.covariance."
            )
        std = control.prior_std(model.sigma_range or SIGMA_RANGE)
        return MatrixPrior(std**2, [f"'{entry.name}'" for entry in control.adjustable])

    @cached_property
    def jacobian(self) -> Matrix:
        """The derivatives of the sensors' readings, and below them those of the forecasts."""
        read = self.network.outputs_read
        again = [name for name in self.forecasts if name in read]
        own = [name for name in self.forecasts if name not in again]
        with self.at("model.jacobian"):
            values = self._files.read([*read, *own])
        if not again:
            return values
        places = {name: row for row, name in enumerate([*read, *own])}
        return values[[*range(len(read)), *map(places.__getitem__, self.forecasts)]]

    def build(self) -> LinearizedProblem:
        sensors, prior = self.network.sensors, self.prior
        readings, rows = np.split(self.jacobian, [len(sensors)])
        is_uncertain = (rows[:, prior.variance() > 0] != 0).any(axis=1)
        names = self._sensitive(list(self.forecasts), is_uncertain.tolist())
        if not readings.any():
            raise InputError(
                f"No reading has a derivative other than 0 in {self.outputs.source}. Check that "
                "the model's runs succeeded, and that it reads the files that PEST writes."
            )
        forecasts = None
        if names:
            values = [self._residuals[n][0] if n in self._residuals else None for n in names]
            shown = [self.forecasts[name] for name in names]
            forecasts = LinearForecasts(readings, prior, sensors, rows[is_uncertain], shown, values)
        parameters = [entry.name for entry in self.control.adjustable]
        criterion = self.criterion(OutputNames(parameters, self.control.path.name), prior.variance)
        weights = self.tables.design.weights
        return LinearizedProblem.of_jacobian(
            readings, prior, sensors, forecasts, criterion, weights
        )

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"parameters": len(self.control.adjustable)}

    def assumptions(self) -> dict[str, str]:
        model, control = self.tables.model, self.control
        adjustable = control.adjustable
        if model.covariance is not None:
            origin = f"the covariance in {model.covariance.name}"
        else:
            origin = (
                f"bounds that are {model.sigma_range or SIGMA_RANGE:g} standard deviations apart"
            )
            if stated := sum(entry.std > 0 for entry in adjustable):
                origin += f" or, for {stated:,} of them, their standard_deviation"
        fixed = [entry.name for entry in control.parameters if entry.transform == "fixed"]
        such = f", such as {some_names(fixed)}" if fixed else ""
        logged = sum(entry.transform == "log" for entry in adjustable)
        return {
            "Prior": f"{len(adjustable):,} parameters, {logged:,} of them as log10, with {origin}.",
            **self.noise_assumptions(),
            **self._fit(),
            "Taken as exact": f"Every input that is not an adjustable parameter{such}. The model "
            f"is taken as linear where {self.outputs.source} was computed.",
        }

    @cached_property
    def _files(self) -> JacobianFiles:
        control = self.control
        with self.at("model.jacobian"):
            return JacobianFiles(self.tables.model.jacobian, control)

    @cached_property
    def _residuals_file(self) -> Path | None:
        beside = (self.control.path.with_suffix(end) for end in (".res", ".rei", ".base.rei"))
        return self.tables.model.residuals or next(
            (path for path in beside if path.is_file()), None
        )

    @cached_property
    def _residuals(self) -> dict[str, tuple[float, float]]:
        if self._residuals_file is None:
            return {}
        self.inputs.add(self._residuals_file)
        try:
            return read_residuals(
                self._residuals_file, {*self.forecasts, *self.network.outputs_read}
            )
        except InputError as error:
            if self.tables.model.residuals is not None:
                raise
            self.warnings.append(f"The forecasts' values are not known. {error}")
            return {}

    def _fit(self) -> dict[str, str]:
        """Weights often balance the objective, and the residuals show if they are not 1 / noise."""
        sensors = self.network.sensors
        ratios = [
            self._residuals[name][1] / sensors.noise[row]
            for row, name in enumerate(self.network.outputs_read)
            if sensors.existing[row] and name in self._residuals
        ]
        if not ratios or self._residuals_file is None:
            return {}
        size = np.linalg.norm(ratios) / np.sqrt(len(ratios))
        text = (
            f"In {self._residuals_file.name}, which also gives the forecasts' values, the existing "
            f"readings' residuals are {size:,.1f} times their noise (root mean square)."
        )
        if size > 2:
            text += " If that run is calibrated, the noise is too low: set sensors.existing_noise."
        return {"Fit": text}

    def _sensitive(self, forecasts: list[str], is_uncertain: list[bool]) -> list[str]:
        """Return the forecasts that can be improved. Those that were asked for by name must be."""
        kept = [name for name, verdict in zip(forecasts, is_uncertain, strict=True) if verdict]
        if certain := [name for name in forecasts if name not in kept]:
            cause = (
                f"{self._files.source(certain[0])}: the forecast {some_names(certain)} has no "
                "sensitivity to any uncertain parameter, so no reading can improve it. Check that "
                "the model writes it with enough digits, or choose another."
            )
            if not kept or self.tables.design.forecast is not None:
                raise InputError(cause, key="design.forecast")
            self.warnings.append(f"{cause} It is left out.")
        return kept

    def _warn_of_unused(self, keyword: str, key: str) -> None:
        self.warnings.append(
            f"{self.control.path.name} sets {keyword}, but the prior here is from bounds that are "
            f"four standard deviations apart. Set model.{key} to follow it."
        )
