"""Choose sensors, or compare designs, for a model that can be run or for its linearization.

The report's libraries are imported once the input is accepted, so that a slip need not wait.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from oed.config.field_setup import FieldSetup, as_field
from oed.config.models.pest.linearized_setup import LinearizedSetup
from oed.config.setup import Setup
from oed.config.workload import declared_workload
from oed.core.arrays import Vector
from oed.core.errors import InputError
from oed.design.comparison import compare
from oed.design.memory import check_selection_fits, fit_workers
from oed.design.optimize import optimize
from oed.design.results import Comparison, Design
from oed.design.scoring import Truth
from oed.design.selection import Selection
from oed.design.site_comparison import SiteComparison
from oed.files.grids.grid import GridOptions
from oed.parallel.machine import find_resources
from oed.workflows.method import Runner

if TYPE_CHECKING:
    from oed.report import Result


def design_sensors(job: Runner, setup: Setup) -> "Result":
    """Choose the sensors that the `[design]` table asks for."""
    setup = setup if isinstance(setup, LinearizedSetup) else as_field(setup)
    table = setup.tables.design
    if not table.is_limited:
        with setup.at():
            raise InputError(
                "`budget` is missing. Give the number of sensors to choose, or else `money` or "
                "`penalty`."
            )
    title = "Which sites can go" if table.budget == 0 else "Where to measure next"
    if isinstance(setup, LinearizedSetup):
        setup.constraints()
        linearized = setup.linearized  # All input is read before the folder is taken.
        with setup.at():
            check_selection_fits(linearized)
        job.claim(Selection)
        return _result(title, None, setup.select(job.team["jobs"], job.progress))
    _check_memory(job, setup)
    setup.check_design()
    problem = setup.problem
    setup.check_model()
    job.claim(Design)
    with setup.at():
        design = optimize(problem, seed=job.seed, **job.team)
    return _result(title, setup, design)


def compare_designs(
    job: Runner,
    setup: FieldSetup | LinearizedSetup,
    designs: Mapping[str, Any],
    truth: Truth | Vector | None,
    **counts: Any,
) -> "Result":
    """Score designs that the setup has read. The `counts` are `draws`, `random` and `baselines`."""
    title = "How the designs compare"
    if isinstance(setup, LinearizedSetup):
        job.claim(SiteComparison)
        found = setup.compare(designs, job.team["jobs"], job.progress, seed=job.seed, **counts)
        return _result(title, None, found)
    job.claim(Comparison)
    comparison = compare(setup.problem, designs, truth=truth, seed=job.seed, **counts, **job.team)
    return _result(title, setup, comparison)


def prepare_comparison(job: Runner, setup: Setup, draws: int) -> FieldSetup | LinearizedSetup:
    """Return the setup with its problem built, unless so many draws cannot fit in memory."""
    if isinstance(setup, LinearizedSetup):
        setup.linearized  # noqa: B018
        return setup
    setup = as_field(setup)
    _check_memory(job, setup, draws)
    setup.problem  # noqa: B018
    return setup


def read_truth(
    job: Runner, setup: FieldSetup | LinearizedSetup, path: Path, options: GridOptions, refine: int
) -> Truth | Vector:
    """Return a FIELD file as the truth, whose data come from a mesh `refine` times finer."""
    if isinstance(setup, LinearizedSetup):
        raise setup.no_truth()
    try:
        truth = setup.truth(path, options, refine)
    except InputError as error:
        if error.problem_file is not None:
            raise InputError(
                f"{error} This is on the finer mesh for the data of `truth`; "
                "`refine` 1 uses the problem's own."
            ) from error
        raise
    if refine > 1 and not (isinstance(truth, Truth) and truth.model is not None):
        job.warn(
            "This problem's mesh cannot be refined, so the data come from the very model that "
            "inverts them. That flatters the errors."
        )
    return truth


def named_files(paths: Sequence[Path]) -> dict[str, Path]:
    """Name designs by their files, with as much of the path as it takes to tell them apart."""
    whole = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100 - it keeps links' names
    names = [path.stem for path in whole]
    if len(set(names)) < len(names):
        common = os.path.commonpath([path.parent for path in whole])
        names = [path.relative_to(common).with_suffix("").as_posix() for path in whole]
    named: dict[str, Path] = {}
    for number, (name, path) in enumerate(zip(names, paths, strict=True), start=1):
        named[f"{name} ({number})" if name in named else name] = path
    return named


def _check_memory(job: Runner, setup: FieldSetup, draws: int | None = None) -> None:
    """Refuse a design, or a comparison of `draws`, whose numbers show that it cannot fit."""
    room = find_resources(job.team["comm"], setup.comm)
    if load := declared_workload(setup, draws):
        try:
            fit_workers(load, room, job.team["jobs"])
        except InputError as error:  # Within `setup.at`, `draws` would be taken for a sampler's.
            raise error.replace(problem_file=setup.path) from None


def _result(title: str, site: FieldSetup | None, found: object) -> "Result":
    from oed.report import Result, Scene

    return Result(title, site and Scene.of(site), found)
