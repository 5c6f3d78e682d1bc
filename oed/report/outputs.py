"""The tables and arrays that a result writes, by the parts that it holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oed.config.grid_setup import GridSetup
from oed.config.setup import Setup
from oed.core.sensors import Sensors
from oed.design.results import Campaign, Design
from oed.design.selection import Selection
from oed.files import ubc
from oed.files.gis.crs import write_prj
from oed.files.store import posterior_npz
from oed.files.store.linear_state import save_posterior
from oed.files.store.posterior_npz import PosteriorFields
from oed.files.store.result_json import distinct_rows
from oed.files.store.sampler_files import save_surrogate, write_chains
from oed.files.store.source_state import STATE_FILE
from oed.files.tables.sites import sensor_columns
from oed.files.tables.writer import write_table
from oed.inference.excursion import ExcursionEstimate
from oed.inference.linear_diagnostics import LinearDiagnostics
from oed.inference.linear_gaussian import LinearGaussian
from oed.inference.sampling.samples import PosteriorSamples
from oed.inference.sampling.surrogate import Surrogate
from oed.inference.sampling.whole_field import FieldSamples
from oed.report.columns import occasions, places
from oed.report.decision import Decision
from oed.report.publisher import output
from oed.report.scene import Scene


@dataclass(frozen=True, eq=False)
class SavedPosterior:
    """The posterior under the prior as it was stated, which a later run may extend."""

    posterior: LinearGaussian


def write_design(path: Path, sensors: Sensors, extra: Mapping[str, Any] | None = None) -> None:
    """Write names and any positions. Noise, times and scenarios stay with the problem."""
    write_table(path, {**_site_columns(distinct_rows(sensors)), **(extra or {})})


def design_columns(found: Design | Selection, scene: Scene | None) -> dict[str, Any]:
    """Return the columns of `design.csv`. New rows keep the order of `Design.sensors`."""
    decision = Decision.of(found, scene)
    if isinstance(found, Design) and found.campaign is not None:
        return _campaign_columns(found, found.campaign, decision)
    records, existing = decision.records, decision.candidates.take(decision.candidates.existing)
    rows = distinct_rows(existing if decision.retires else found.sensors)
    if isinstance(found, Selection) or decision.retires:
        rows = rows.take(np.argsort([records[site]["order"] for site in rows.group], kind="stable"))
    rows = rows.replace(cost=1.0) if decision.retires else rows
    keys = next(iter(records.values()), {})
    return _site_columns(rows) | {key: [records[site][key] for site in rows.group] for key in keys}


def _campaign_columns(design: Design, campaign: Campaign, decision: Decision) -> dict[str, Any]:
    """Add any existing well that is pumped. Where visits are chosen, each reading has a row."""
    candidates, has_visits = decision.candidates, design.settings.visits is not None
    new = campaign.readings.take(np.isin(campaign.readings.group, design.sensors.group))
    old = candidates.take(candidates.existing & np.isin(candidates.group, campaign.pumped))
    parts = [new if has_visits else distinct_rows(design.sensors), distinct_rows(old)]
    rows = Sensors.concatenate([part for part in parts if len(part)])
    more = occasions(rows)
    columns = _site_columns(rows) | {k: v for k, v in more.items() if has_visits or k == "measures"}
    if campaign.pumped:
        columns["pumped"] = ["yes" if site in campaign.pumped else "no" for site in rows.group]
    records = [decision.records.get(site, {}) for site in rows.group]
    return columns | {key: [record.get(key) for record in records] for key in records[0]}


def _site_columns(rows: Sensors) -> dict[str, Any]:
    return places(rows) | {
        key: values
        for key, values in sensor_columns(rows).items()
        if key in ("layer", "screen_top", "screen_bottom", "group", "cost")
    }


@output(Design | Selection, Scene | None, files=["design.csv"])
def write_design_table(folder: Path, found: Design | Selection, scene: Scene | None) -> None:
    """Write a row for each chosen sensor."""
    write_table(folder / "design.csv", design_columns(found, scene))


@output(PosteriorFields, ExcursionEstimate | None, Setup | None, files=posterior_npz.FILES)
def write_fields(
    folder: Path, fields: PosteriorFields, found: ExcursionEstimate | None, setup: Setup | None
) -> None:
    """Write the posterior, with any excursion set."""
    more = {"coverage": found.coverage, "excursion": 1.0 * found.expectation} if found else {}
    posterior_npz.write_posterior(
        folder,
        fields.space,
        fields.mean,
        fields.variance,
        setup.crs if setup else None,
        **fields.more,
        **more,
    )


@output(PosteriorFields, GridSetup, files=["mean.mod", "std.mod", "mean.prj", "std.prj"])
def write_ubc_models(folder: Path, fields: PosteriorFields, setup: GridSetup) -> None:
    """Write the posterior as UBC models, if the domain is a UBC mesh."""
    if setup.tables.domain.mesh is not None:
        for name, values in (("mean.mod", fields.mean), ("std.mod", np.sqrt(fields.variance))):
            ubc.write_ubc_model(folder / name, setup.grid, values)
            write_prj(folder / name, setup.crs)


@output(SavedPosterior, files=[STATE_FILE])
def write_state(folder: Path, saved: SavedPosterior) -> None:
    """Write what `--extend` takes up."""
    save_posterior(folder / STATE_FILE, saved.posterior)


@output(PosteriorSamples | FieldSamples, files=["chains.npz"])
def write_draws(folder: Path, samples: PosteriorSamples | FieldSamples) -> None:
    """Write every chain."""
    write_chains(folder / "chains.npz", samples.draws)


@output(Surrogate, files=["surrogate.npz"])
def write_surrogate(folder: Path, surrogate: Surrogate) -> None:
    """Write what `--surrogate` takes up."""
    save_surrogate(folder / "surrogate.npz", surrogate)


@output(LinearDiagnostics, files=["residuals.csv"])
def write_residuals(folder: Path, diagnostics: LinearDiagnostics) -> None:
    """Write each reading with its fitted value and its cross-validation residuals."""
    readings = diagnostics.posterior.readings
    columns = places(readings.sensors) | {
        "value": readings.values,
        "noise": readings.sensors.noise,
        "fitted": diagnostics.posterior.fitted,
    }
    for name, check in (("loo", diagnostics.leave_one_out), ("kfold", diagnostics.k_fold)):
        if check:
            columns[f"{name}_residual"] = check.residuals
            columns[f"{name}_std"] = np.sqrt(np.diag(check.covariance))
    if diagnostics.k_fold:
        columns["fold"] = diagnostics.k_fold.folds + 1
    write_table(folder / "residuals.csv", columns)
