"""How much memory a design or a comparison of a nonlinear model will need, before it starts.

The constants were fitted to runs of Darcy flow on the embedded back end.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oed.core.capabilities import solve_bytes_of
from oed.core.errors import InputError
from oed.core.problem import Problem
from oed.core.space import Space
from oed.inference.sensitivity import DIRECT_LIMIT
from oed.linalg.solver import wants_multigrid
from oed.parallel.machine import GIB, Resources, find_resources
from oed.parallel.workers import start_method

_INTERPRETER = 0.2 * GIB
# Bytes for each node, by dimension, leaving aside the factors.
_OPERATORS = {1: 500, 2: 1150, 3: 2400}
_ASSEMBLY = {1: 800, 2: 1900, 3: 5400}
_TEMPORARIES = {1: 500, 2: 700, 3: 1250}
_MULTIGRID = {2: 300, 3: 800}
# How many copies are alive at the peak.
_WORKING_FACTORS = 2
_BASES = 4.5
_FIELDS_PER_SAMPLE = 3
_ROWS_PER_SAMPLE = 8
_SPACE_FILLING_ROW = 3 * 1500


@dataclass(frozen=True)
class Workload:
    """The sizes that decide a job's memory.

    Args:
        shape: The nodes along each axis, or a guess at them.
        readings: The candidates' readings.
        samples: The training samples or the draws.
        full_rank: Whether the Jacobian is kept whole, and not sketched.
        solve_bytes: What the model says that one linearization holds, as for all its time steps.
    """

    shape: Sequence[float]
    readings: int = 0
    samples: int = 0
    full_rank: bool = False
    is_design: bool = True
    solve_bytes: float = 0.0

    @classmethod
    def of(cls, problem: Problem, draws: int | None = None) -> "Workload":
        """Return the workload of a design or, with `draws`, of a comparison."""
        shape, held = _shape(problem.prior.space.target), solve_bytes_of(problem.model) or 0.0
        exact = problem.settings.trace == "exact" and draws is None
        samples = draws or problem.settings.samples
        return cls(shape, len(problem.sensors), samples, exact, draws is None, held)

    @property
    def nodes(self) -> int:
        return round(math.prod(self.shape))

    @property
    def rank(self) -> int:
        """The columns of the Jacobian's basis. A sketch's are a guess: the noise decides them."""
        return min(
            self.nodes, self.readings if self.full_rank else min(self.readings, DIRECT_LIMIT)
        )

    @property
    def factor_bytes(self) -> float:
        """A fit to nested dissection, whose fill in 3-D is set by the shortest axis."""
        thin, dimension = min(self.shape), len(self.shape)
        if dimension == 3:
            slimness = math.sqrt(self.nodes / thin) / thin
            fill = 45 * thin * (1 + 0.45 * math.log2(max(slimness, 1)))
        else:
            fill = 38 * math.log2(thin + 2) if dimension == 2 else 60
        if dimension > 1 and wants_multigrid(fill * self.nodes):
            fill = _MULTIGRID[dimension]
        return fill * self.nodes

    def setup_bytes(self) -> float:
        """Return the peak while the mesh, the model and the prior are built."""
        return _INTERPRETER + _ASSEMBLY[len(self.shape)] * self.nodes + self.factor_bytes

    def parts(self, workers: int, machine: Resources) -> dict[str, float]:
        """Return the bytes on one machine. Forked workers share what others each hold."""
        dimension, copies = len(self.shape), machine.ranks or 1
        if not machine.ranks and workers > 1 and start_method() == "spawn":
            copies += min(workers, self.samples) if self.is_design else workers
        share = 1 / machine.ranks_per_sample
        busy = min(workers, self.samples * machine.ranks_per_sample) if self.is_design else workers
        one_solve = _TEMPORARIES[dimension] * self.nodes + _WORKING_FACTORS * self.factor_bytes
        one_solve += self.solve_bytes
        kept = _FIELDS_PER_SAMPLE * self.nodes * self.samples
        rows = self.readings * (_SPACE_FILLING_ROW if self.readings > DIRECT_LIMIT else 0)
        if self.is_design:
            rows += _ROWS_PER_SAMPLE * self.samples * self.rank * (self.readings + self.rank)
        return {
            "Python": copies * _INTERPRETER,
            "the mesh": copies * (_OPERATORS[dimension] * self.nodes + share * self.factor_bytes),
            "the inversions": busy * share * (one_solve + 8 * _BASES * self.rank * self.nodes),
            "the samples": copies * 8 * (kept + rows),
        }

    def peak_bytes(self, workers: int, machine: Resources) -> float:
        """Return the most that the job holds on one machine."""
        return max(
            sum(self.parts(workers, machine).values()),
            (machine.ranks or 1) * self.setup_bytes(),
        )

    def fits(self, workers: int, machine: Resources) -> bool:
        alone = replace(machine, ranks=min(machine.ranks, 1))
        return (
            self.peak_bytes(workers, machine) <= machine.memory
            and self.peak_bytes(1, alone) <= machine.per_process
        )


def even_shape(nodes: int, dimension: int) -> list[float]:
    """Return the shape of a mesh that is as long as it is wide."""
    return [nodes ** (1 / dimension)] * dimension


def _shape(space: Space) -> Sequence[float]:
    """Return the nodes along each axis if they form a lattice, and else an even shape."""
    counts = [len(np.unique(along)) for along in space.points.T[:3]]
    if space.comm is None and counts and math.prod(counts) == space.size:
        return counts
    return even_shape(int(space.total(space.size)), max(len(counts), 1))


def fit_workers(load: Workload, machine: Resources, jobs: int | None) -> int:
    """Return how many workers to use, or refuse the job and say what to reduce.

    Where neither `jobs` nor MPI fixes their number, it is as many as there is room for.
    """
    workers = machine.ranks or jobs or machine.cores
    while not load.fits(workers, machine):
        if machine.ranks or jobs or workers == 1:
            raise InputError(_refusal(load, machine, workers))
        workers -= 1
    return workers


def affordable_jobs(
    problem: Problem, jobs: int | None, comm: Any, draws: int | None = None
) -> int | None:
    """Apply `fit_workers` to a problem. A linear model's solver watches its own memory."""
    if problem.is_linear or (jobs is not None and jobs < 1):
        return jobs
    machine = find_resources(comm, problem.prior.space.comm)
    return fit_workers(Workload.of(problem, draws), machine, jobs)


def check_mesh_fits(shape: Sequence[float]) -> None:
    """Refuse a mesh that cannot be held, before any of it is made."""
    machine = find_resources()
    load, limit = Workload(shape), min(machine.memory, machine.per_process)
    if load.setup_bytes() > limit:
        raise InputError(
            f"The mesh has {load.nodes:,} nodes, which need about {_gib(load.setup_bytes())} of "
            f"memory, and this job may use {_gib(limit)}. Reduce `cells` or `refine`."
        )


def _refusal(load: Workload, machine: Resources, workers: int) -> str:
    parts = load.parts(workers, machine)
    noun = "rank" if machine.ranks else "worker"
    limit = f"this job may use {_gib(machine.memory)}"
    if machine.per_process < machine.memory:
        limit += f", and each process {_gib(machine.per_process)}"
    return (
        f"With {load.nodes:,} nodes, {load.readings:,} readings, {load.samples:,} "
        f"{'samples' if load.is_design else 'draws'} and {workers} {noun}{'s' * (workers > 1)} on "
        f"a machine, the job needs about {_gib(load.peak_bytes(workers, machine))} of memory, most "
        f"of it for {max(parts, key=parts.__getitem__)}; {limit}. "
        f"{_remedies(load, machine, workers)} "
        "To override the limit, set OED_MEMORY to a number of GiB."
    )


def _remedies(load: Workload, machine: Resources, workers: int) -> str:
    """Name each change that would alone be enough."""

    def fits(**changes: Any) -> bool:
        return replace(load, **changes).fits(workers, machine)

    def fits_nodes(count: int) -> bool:
        ratio = count / load.nodes
        shape = [side * ratio ** (1 / len(load.shape)) for side in load.shape]
        return fits(shape=shape, solve_bytes=ratio * load.solve_bytes)

    def fits_workers(count: int) -> bool:
        return load.fits(count, replace(machine, ranks=count if machine.ranks else 0))

    ceilings = {
        "the ranks on each machine" if machine.ranks else "`jobs`": _most(workers, fits_workers),
        "`samples`" if load.is_design else "`draws`": _most(
            load.samples, lambda count: fits(samples=count)
        ),
        "the candidates' readings": _most(load.readings, lambda count: fits(readings=count)),
        "the nodes (`cells`)": _most(load.nodes, fits_nodes),
    }
    options = [f"{name} to {count:,}" for name, count in ceilings.items() if count]
    advice = f"Reduce {', or '.join(options)}."
    if not options:
        advice = "Reduce several of `cells`, the candidates and the samples."
    if load.full_rank and fits(full_rank=False):
        advice = f'Set `trace` = "deflated". Or: {advice}'
    return advice


def _most(ceiling: int, fits: Callable[[int], bool]) -> int:
    """Return the largest count below `ceiling` that fits, or 0."""
    low, high = 0, ceiling
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def _gib(amount: float) -> str:
    return f"{amount / GIB:,.{1 if amount < 100 * GIB else 0}f} GiB"
