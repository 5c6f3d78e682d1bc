"""`oed.optimize` and `oed.compare`: the design layer's own, for a problem or a problem file."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from oed.config.field_setup import FieldSetup
from oed.config.models.pest.linearized_setup import LinearizedSetup
from oed.config.setup import Setup
from oed.core.arrays import Mask
from oed.core.display import source_of, with_source
from oed.core.errors import InputError, respell
from oed.core.problem import Problem
from oed.core.sensors import Sensors
from oed.design import comparison
from oed.design.optimize import optimize as optimize_problem
from oed.design.results import Comparison, Design
from oed.design.scoring import Truth
from oed.design.selection import Selection
from oed.files.grids.grid import GridOptions
from oed.parallel.interface import Progress
from oed.parallel.journal import Journal
from oed.workflows.design_keywords import FilePath, open_with, problem_with

Layout: TypeAlias = Design | Selection | Sensors | FilePath


def optimize(
    problem: Problem | FilePath,
    *,
    seed: int = 0,
    jobs: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
    journal: Journal | None = None,
    **settings: Any,
) -> Design:
    """Choose the sites that make the problem's criterion best, on average over the prior.

    For example, `oed.optimize("site.toml", budget=5, forecast={"flow_to": "river"})`. One seed
    gives one design, on any number of cores or ranks.

    For the file of a Jacobian or an ensemble, it returns the `Selection` of `oed.select`.

    Args:
        problem: A problem, or the path of a problem file.
        jobs: The number of local processes; by default, one for each usable core.
        comm: An mpi4py communicator to use instead. Every rank calls, and gets the design.
        progress: Called with a label, the steps done and the steps in all.
        journal: An `oed.Checkpoint`, in which to save progress and from which to resume.
        settings: Keys of the `[design]` table, such as `budget`, in place of the problem's own.
            `criterion` may also be a `Criterion`, `forecast` a map such as `model.observe(points)`,
            and `region` a weight for each unknown.
    """
    opened = open_with(problem, settings)
    if isinstance(opened, LinearizedSetup):
        opened.constraints()
        return _with_warnings(opened.select(jobs, progress), opened, opened)
    problem = problem_with("optimize", opened, settings)
    setup = source_of(problem)
    if setup:
        setup.check_model()
    with setup.at() if setup else nullcontext():
        design = optimize_problem(
            problem, seed=seed, jobs=jobs, comm=comm, progress=progress, journal=journal
        )
    return _with_warnings(design, setup, problem)


def compare(
    problem: Problem | FilePath,
    designs: Layout | Sequence[Layout] | Mapping[str, Layout],
    *,
    draws: int = 50,
    random: int = 30,
    baselines: bool = True,
    truth: Truth | ArrayLike | FilePath | None = None,
    seed: int = 0,
    jobs: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
    journal: Journal | None = None,
    **settings: Any,
) -> Comparison:
    """Score designs by full inversions of fresh prior draws, or of one true field.

    The problem's existing sensors join every design. The baselines have as many sites as the first
    design, with as many tests and visits, and keep to the problem's money and spacing.

    For the file of a Jacobian or an ensemble, which has no model to invert, it scores the designs
    on the linearized problem, and returns a `SiteComparison`. Sites are then matched by name.

    Args:
        designs: Results of `optimize`, any sensors or, with a problem from a file, the paths of
            tables. As a mapping, they get its names.
        random: The number of random designs.
        baselines: Whether to add the space-filling and the first-order design.
        truth: A field to use in place of the draws or, with a problem from a file, a FIELD's path.
        problem, jobs, comm, progress, journal, settings: As for `optimize`.
    """
    opened = open_with(problem, settings)
    counts: dict[str, Any] = {"draws": draws, "random": random, "baselines": baselines}
    if isinstance(designs, str | PathLike | Design | Selection | Sensors):
        designs = [designs]
    if isinstance(opened, LinearizedSetup):
        if truth is not None:
            raise opened.no_truth()
        if not isinstance(designs, Mapping):
            designs = {f"design {number}": one for number, one in enumerate(designs, start=1)}
        masks = {name: _sites(opened, design) for name, design in designs.items()}
        scores = opened.compare(masks, jobs, progress, seed=seed, **counts)
        return _with_warnings(scores, opened, opened)
    problem = problem_with("compare", opened, settings)
    setup = source_of(problem)
    given: Any
    if isinstance(designs, Mapping):
        given = {name: _layout(setup, design) for name, design in designs.items()}
    else:
        given = [_layout(setup, design) for design in designs]
    if isinstance(truth, str | PathLike):
        truth = _reader(setup, truth).truth(Path(truth), GridOptions())
    team: dict[str, Any] = {"jobs": jobs, "comm": comm, "progress": progress, "journal": journal}
    found = comparison.compare(problem, given, truth=truth, seed=seed, **counts, **team)
    return _with_warnings(found, setup, problem)


def _with_warnings(result: Any, setup: Setup | None, source: object) -> Any:
    """Return a result that knows its source, with the warnings about the input after its own."""
    warnings = [*result.warnings]
    if setup is not None:
        warnings = [respell(text, setup.full_key) for text in (*warnings, *setup.warnings)]
    return with_source(replace(result, warnings=tuple(dict.fromkeys(warnings))), source)


def _layout(setup: FieldSetup | None, design: Layout) -> Design | Sensors:
    if isinstance(design, str | PathLike):
        return _reader(setup, design).read_design(Path(design))
    return design.sensors if isinstance(design, Selection) else design


def _sites(setup: LinearizedSetup, design: Layout) -> Mask:
    if isinstance(design, str | PathLike):
        return setup.read_design(Path(design))
    sensors = design if isinstance(design, Sensors) else design.sensors
    return setup.named_sites(sensors.names, lambda _, cause: setup.error(f"A design {cause}."))


def _reader(setup: FieldSetup | None, path: object) -> FieldSetup:
    if setup is None:
        raise InputError(
            f"{path} can be read only for a problem that comes from a file. Read it with "
            "oed.files, and give the result."
        )
    return setup
