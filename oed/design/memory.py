"""How much memory a design or a comparison will need, before it starts.

The constants were fitted to measured runs, and applications/benchmarks/memory.py checks them.
"""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oed.core.capabilities import solve_bytes_of
from oed.core.criterion import AverageVariance
from oed.core.errors import InputError
from oed.core.prior_protocol import FactoredPrior
from oed.core.problem import Problem
from oed.core.space import Space
from oed.core.streams import stream
from oed.design.held_arrays import held_bytes
from oed.design.jacobian_factors import linear_direct_limit
from oed.design.linearized import LinearizedProblem
from oed.design.linearized_scores import has_one_jacobian
from oed.design.stored_covariances import suits
from oed.inference.sensitivity import DIRECT_LIMIT
from oed.linalg.solver import CROSSOVER, wants_multigrid
from oed.models.gravity import Gravity
from oed.parallel.machine import GIB, Resources, find_resources
from oed.parallel.workers import start_method

# With Numba and without, and what drawing the report adds.
_INTERPRETER, _PLAIN_INTERPRETER, _REPORT = 0.2 * GIB, 0.15 * GIB, 0.05 * GIB
_LIBRARIES = {"dolfin": 0.1 * GIB, "flopy": 0.05 * GIB}
# The temporaries of products that are made in chunks.
_CHUNKS = 0.15 * GIB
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
_ENSEMBLE_COPIES = 7
_SPACE_FILLING_ROW = 3 * 1500
_FACTOR_COST = 1.2e-3
_OVERRIDE = "To override the limit, set OED_MEMORY to a number of GiB."


@dataclass(frozen=True)
class Workload:
    """The sizes that decide a job's memory.

    Args:
        shape: The nodes along each axis, or a guess at them.
        readings: The candidates' readings.
        samples: The training samples or the draws.
        full_rank: Whether the Jacobian is kept whole, and not sketched.
        solve_bytes: What the model says that one linearization holds, as for all its time steps.
        held_bytes: A rank's arrays of the model and the prior, once they are built.
        fields: The unknowns for each node.
        library_bytes: The large libraries that the model has imported.
    """

    shape: Sequence[float]
    readings: int = 0
    samples: int = 0
    full_rank: bool = False
    is_design: bool = True
    solve_bytes: float = 0.0
    held_bytes: float = 0.0
    fields: float = 1.0
    library_bytes: float = 0.0

    @staticmethod
    def of(problem: Problem, draws: int | None = None) -> "Workload":
        """Return the workload of a design or, with `draws`, of a comparison."""
        prior, space = problem.prior, problem.prior.space
        shape, unknowns = _shape(space.target), float(space.total(space.size))
        members = 1 if space.comm is None else space.comm.size
        sizes: dict[str, Any] = {
            "shape": shape,
            "readings": len(problem.sensors),
            "samples": draws or problem.settings.samples,
            "full_rank": problem.settings.trace == "exact" and draws is None,
            "is_design": draws is None,
            "solve_bytes": solve_bytes_of(problem.model) or 0.0,
            # The ranks of a partition hold unlike amounts, and must all come to one verdict.
            "held_bytes": float(space.total(held_bytes(problem.model, prior))) / members,
            "fields": unknowns / math.prod(shape),
            "library_bytes": sum(size for name, size in _LIBRARIES.items() if name in sys.modules),
        }
        if not problem.is_linear:
            return Workload(**sizes)
        if has_one_jacobian(problem):
            sizes["samples"] = 1
        white = None
        if isinstance(prior, FactoredPrior):
            white = float(space.total(len(prior.white_noise(stream(0, "warm-up"), 1)))) / unknowns
        return LinearWorkload(
            **sizes,
            white=white,
            is_stored=draws is None and suits(problem),
            keeps_rows=isinstance(problem.model, Gravity),
        )

    @property
    def nodes(self) -> int:
        return round(math.prod(self.shape))

    @property
    def rank(self) -> int:
        """The columns of the Jacobian's basis. A sketch's are a guess: the noise decides them."""
        most = self.readings if self.full_rank else DIRECT_LIMIT
        return min(round(self.fields * self.nodes), self.readings, most)

    @property
    def factor_bytes(self) -> float:
        """A fit to nested dissection, whose fill in 3-D is set by the shortest axis."""
        thin, dimension = min(self.shape), len(self.shape)
        if dimension == 3:
            fill = 45 * thin * self._over_a_cube
        else:
            fill = 38 * math.log2(thin + 2) if dimension == 2 else 60
        if dimension > 1 and wants_multigrid(fill * self.nodes):
            fill = _MULTIGRID[dimension]
        return fill * self.nodes

    @property
    def factor_cost(self) -> float:
        """A fit to `SparseSolver.factor_cost`. Only in 3-D does it reach the crossover."""
        if len(self.shape) < 3:
            return 0.0
        return _FACTOR_COST * math.sqrt(min(self.shape) ** 3 * self.nodes) * self._over_a_cube

    @property
    def _over_a_cube(self) -> float:
        """The fill of a slab, over that of a cube as thick."""
        thin = min(self.shape)
        return 1 + 0.45 * math.log2(max(math.sqrt(self.nodes / thin) / thin, 1))

    def setup_bytes(self, share: float = 1.0) -> float:
        """Return the peak while the mesh, the model and the prior are built, or a rank's share."""
        return _INTERPRETER + share * (_ASSEMBLY[len(self.shape)] * self.nodes + self.factor_bytes)

    def parts(self, workers: int, machine: Resources) -> dict[str, float]:
        """Return the bytes on one machine. Forked workers share what others each hold."""
        copies, share = float(machine.ranks or 1), 1 / machine.ranks_per_sample
        busy = min(workers, self._at_once * machine.ranks_per_sample)
        if not machine.ranks and workers > 1 and start_method() == "spawn":
            copies += busy
        kept = _FIELDS_PER_SAMPLE * self.nodes * self.samples
        rows = self.readings * (_SPACE_FILLING_ROW if self.readings > DIRECT_LIMIT else 0)
        return {
            "Python": copies * (_INTERPRETER + self.library_bytes) + _REPORT,
            "the mesh": copies * self._shared_bytes(share),
            "the inversions": busy * share * (self.solve_bytes + self._working_bytes()),
            "the samples": copies * 8 * (share * kept + rows + self.is_design * self._searched()),
        }

    @property
    def _at_once(self) -> float:
        """The most samples that are worked on together. One truth's designs are shared out."""
        return self.samples if self.is_design or self.samples > 1 else math.inf

    def _shared_bytes(self, share: float) -> float:
        """Return what all samples use. A prior's factor, and some operators, are made late."""
        operators = share * _OPERATORS[len(self.shape)] * self.nodes
        return max(operators, self.held_bytes) + share * self.factor_bytes

    def _working_bytes(self) -> float:
        """Return what one sample needs while it is linearized or inverted."""
        dimension, factor = len(self.shape), self.factor_bytes
        # Multigrid hands over to the factor, unless that costs more than a Newton step's solves.
        if self.factor_cost > 2 * (CROSSOVER + self.rank):
            factor = min(factor, _MULTIGRID[dimension] * self.nodes)
        per_node = _TEMPORARIES[dimension] + 8 * _BASES * self.rank * self.fields
        return per_node * self.nodes + _WORKING_FACTORS * factor

    def _searched(self) -> float:
        """Return how many numbers the search holds."""
        return _ROWS_PER_SAMPLE * self.samples * self.rank * (self.readings + self.rank)

    def peak_bytes(self, workers: int, machine: Resources) -> float:
        """Return the most that the job holds on one machine."""
        # A problem that is yet to be built is a file's, whose whole mesh every rank builds.
        setup = self.setup_bytes(1 / machine.ranks_per_sample if self.held_bytes else 1.0)
        return max(sum(self.parts(workers, machine).values()), (machine.ranks or 1) * setup)

    def fits(self, workers: int, machine: Resources) -> bool:
        alone = replace(machine, ranks=min(machine.ranks, 1))
        return (
            self.peak_bytes(workers, machine) <= machine.memory
            and self.peak_bytes(1, alone) <= machine.per_process
        )


@dataclass(frozen=True)
class LinearWorkload(Workload):
    """That of a linear model, whose memory is mostly a few arrays of the Jacobian's size.

    Args:
        white: The prior's white coordinates for each unknown, if it has a factor.
        is_stored: Whether the search is in `StoredCovariances`.
        keeps_rows: Whether the model makes the Jacobian when it is first read, and holds it.
    """

    white: float | None = None
    is_stored: bool = False
    keeps_rows: bool = False

    @property
    def rank(self) -> int:
        unknowns = self.fields * self.nodes
        if self.white is None or self.is_stored:
            return self.readings
        is_exact = self.full_rank or self.readings <= linear_direct_limit(unknowns)
        return min(self.readings if is_exact else DIRECT_LIMIT, round(self.white * unknowns))

    def setup_bytes(self, share: float = 1.0) -> float:
        return _INTERPRETER + self.held_bytes

    @property
    def _at_once(self) -> float:
        return self.samples

    def _shared_bytes(self, share: float) -> float:
        # A prior with a white coordinate for each unknown solves with a sparse matrix.
        has_factor = (self.white or 0) >= 1
        rows = self.keeps_rows * 8 * self.fields * self.nodes * self.readings
        return self.held_bytes + share * (rows + has_factor * self.factor_bytes)

    def _working_bytes(self) -> float:
        block = 8 * self.fields * self.nodes * self.rank
        copies = 2.0 if self.white is None or self.is_stored else 2.5 + 2 * self.white
        return copies * block + min(3 * block, _CHUNKS)

    def _searched(self) -> float:
        return 3 * self.readings**2 if self.is_stored else super()._searched() / 2


def selection_bytes(problem: LinearizedProblem) -> float:
    """Return the peak of `select` in one process, for a Jacobian or an ensemble."""
    if problem.ensemble is not None:
        return _INTERPRETER + _ENSEMBLE_COPIES * problem.ensemble.readings.nbytes
    size = 0 if problem.jacobian is None else problem.jacobian.nbytes
    # For a whole field the search also keeps the Jacobian times the covariance.
    products = size * isinstance(problem.criterion, AverageVariance)
    return _PLAIN_INTERPRETER + held_bytes(problem) + products + min(3 * size, _CHUNKS / 2)


def in_gib(amount: float) -> float:
    """Return bytes as GiB, to the digits that an estimate deserves."""
    return float(f"{amount / GIB:.2g}")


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
    """Apply `fit_workers` to a problem."""
    if jobs is not None and jobs < 1:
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


def check_selection_fits(problem: LinearizedProblem) -> None:
    """Refuse a search that has no room beside its Jacobian or its ensemble."""
    machine = find_resources()
    needed, limit = selection_bytes(problem), min(machine.memory, machine.per_process)
    if needed > limit:
        raise InputError(
            f"The search among {len(problem.sensors):,} readings needs about {_gib(needed)} of "
            f"memory, and this job may use {_gib(limit)}. Reduce `candidates`. {_OVERRIDE}"
        )


def _refusal(load: Workload, machine: Resources, workers: int) -> str:
    parts = load.parts(workers, machine)
    noun, each = "rank" if machine.ranks else "worker", "sample" if load.is_design else "draw"
    limit = f"this job may use {_gib(machine.memory)}"
    if machine.per_process < machine.memory:
        limit += f", and each process {_gib(machine.per_process)}"
    return (
        f"With {load.nodes:,} nodes, {load.readings:,} readings, {load.samples:,} "
        f"{each}{'s' * (load.samples > 1)} and {workers} {noun}{'s' * (workers > 1)} on "
        f"a machine, the job needs about {_gib(load.peak_bytes(workers, machine))} of memory, most "
        f"of it for {max(parts, key=parts.__getitem__)}; {limit}. "
        f"{_remedies(load, machine, workers)} {_OVERRIDE}"
    )


def _remedies(load: Workload, machine: Resources, workers: int) -> str:
    """Name each change that would alone be enough."""

    def fits(**changes: Any) -> bool:
        return replace(load, **changes).fits(workers, machine)

    def fits_nodes(count: int) -> bool:
        ratio = count / load.nodes
        shape = [side * ratio ** (1 / len(load.shape)) for side in load.shape]
        solve, held = ratio * load.solve_bytes, ratio * load.held_bytes
        return fits(shape=shape, solve_bytes=solve, held_bytes=held)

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
