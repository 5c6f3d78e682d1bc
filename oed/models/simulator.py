"""Any function from parameters to readings, run on draws from a prior."""

import functools
import hashlib
import inspect
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oed.core.arrays import Matrix
from oed.core.errors import ComputationError, InputError, warn
from oed.core.prior_protocol import Prior
from oed.core.settings import check_count
from oed.core.streams import stream
from oed.parallel.interface import Progress
from oed.parallel.journal import Journal
from oed.parallel.team import open_team


@dataclass(frozen=True, eq=False)
class SimulatorRuns:
    """What a simulator gave. `LinearizedProblem.from_ensemble` takes it as it is.

    Attributes:
        outputs: A row for each draw, and a column for each value. A failed run's row is NaN.
        names: The columns' names, if the function named its values.
        failures: The cause of each failed run, under its row.
    """

    outputs: Matrix
    names: tuple[str, ...] | None
    failures: dict[int, str]

    def to_frame(self) -> Any:
        """Return a pandas table, whose `to_csv` writes a file for `model.kind = "ensemble"`."""
        import pandas as pd

        return pd.DataFrame(self.outputs, columns=self.names).rename_axis("real_name")


def run_simulator(
    function: Callable[[Any], Any],
    prior: Any,
    draws: int,
    *,
    seed: int = 0,
    version: str | None = None,
    jobs: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
    journal: Journal | None = None,
) -> SimulatorRuns:
    """Run a function on draws from a prior, side by side. The draws depend on the seed alone.

    A run fails if it raises an error or gives no finite value. It is counted and left out.

    >>> runs = run_simulator(lambda k: {"head": 1 / k, "flow": k}, lambda rng: rng.gamma(9), 20)
    >>> runs.names, runs.outputs.shape
    (('head', 'flow'), (20, 2))

    Args:
        function: Takes one draw. It returns an array, or a dictionary or a pandas series of named
            values. An array of values under the name `w` becomes `w_0`, `w_1` and so on.
        prior: One of `oed.priors`, a distribution of `scipy.stats`, or a function that makes a
            draw from a NumPy generator.
        version: What tells this function from another when resuming. By default its source code.
        journal: An `oed.Checkpoint`, which keeps each run that succeeds. The same call then runs
            only the others, and one with more `draws` extends the ensemble.
    """
    check_count("`draws`", draws)
    if not callable(function):
        raise InputError(f"`function` is {function!r}. Give a function of the parameters.")
    sample = _sampler(prior)

    def draw(index: int) -> Any:
        return sample(stream(seed, "simulator", index))

    def facts() -> dict[str, Any]:
        return {"the function": version or _source(function), "the draws": _sketch(draw(0))}

    with open_team(jobs, comm, progress, journal) as team:
        team.claim("simulator", facts)
        store = team.journal

        def run(index: int) -> list[Any] | str:
            if store and (stored := store.load_result("run", index)) is not None:
                return stored
            outcome = _attempt(function, draw(index))
            if store and not isinstance(outcome, str):
                store.save_result("run", index, outcome)
            return outcome

        return _gathered(team.map(run, range(draws), "Model runs"))


def _sampler(prior: Any) -> Callable[[np.random.Generator], Any]:
    if isinstance(prior, Prior):
        return lambda rng: prior.sample(rng, 1)[:, 0]
    if type(prior).__module__.startswith("scipy.stats"):
        return lambda rng: prior.rvs(random_state=rng)
    if callable(prior):
        return prior
    raise InputError(
        "`prior` cannot be drawn from. Give one of oed.priors, a distribution of scipy.stats, or a "
        "function such as lambda rng: rng.normal(size=10)."
    )


def _attempt(function: Callable[[Any], Any], parameters: Any) -> list[Any] | str:
    """Return a run's names and values, or why it failed."""
    try:
        names, values = _flattened(function(parameters))
    except (Exception, SystemExit) as error:  # The user's code may fail in any way.
        return f"{type(error).__name__}: {error}"[:300]
    return [names, values] if np.isfinite(values).any() else "it gave no finite value"


def _flattened(result: Any) -> tuple[list[str] | None, Matrix]:
    if type(result).__name__ == "Series":
        result = result.to_dict()
    if not isinstance(result, Mapping):
        return None, np.array(result, dtype=float).ravel()
    parts = {str(key): np.array(value, dtype=float) for key, value in result.items()}
    names = [
        f"{key}_{index}" if part.ndim else key
        for key, part in parts.items()
        for index in range(part.size)
    ]
    return names, np.concatenate([part.ravel() for part in parts.values()])


def _gathered(outcomes: list[Any]) -> SimulatorRuns:
    failures = {row: cause for row, cause in enumerate(outcomes) if isinstance(cause, str)}
    if len(failures) == len(outcomes):
        raise ComputationError(f"All {len(outcomes)} runs failed, the first with {failures[0]}")
    good = {row: outcome for row, outcome in enumerate(outcomes) if row not in failures}
    layouts = {row: (frozenset(names or ()), len(values)) for row, (names, values) in good.items()}
    usual = Counter(layouts.values()).most_common(1)[0][0]
    order = next(good[row][0] for row in good if layouts[row] == usual)
    outputs = np.full((len(outcomes), usual[1]), np.nan)
    for row, (names, values) in good.items():
        if layouts[row] != usual:
            failures[row] = f"its {len(values)} values are not the {usual[1]} of most runs"
        elif names == order:
            outputs[row] = values
        else:
            by_name = dict(zip(names, values, strict=True))
            outputs[row] = [by_name[name] for name in order]
    if failures:
        first = min(failures)
        warn(
            f"{len(failures)} of {len(outcomes)} runs failed, and are left out. The first is run "
            f"{first}: {failures[first]}"
        )
    return SimulatorRuns(
        outputs, None if order is None else tuple(order), dict(sorted(failures.items()))
    )


def _source(function: Callable[..., Any]) -> str:
    """Return a digest of a function's source code or, if that is not at hand, its name."""
    while isinstance(function, functools.partial):
        function = function.func
    named = function if inspect.isroutine(function) else type(function)
    try:
        return hashlib.sha256(inspect.getsource(named).encode()).hexdigest()[:16]
    except (OSError, TypeError):
        return named.__qualname__


def _sketch(parameters: Any) -> list[float] | str:
    """Return a few numbers that tell one draw from another, or the type of what has none."""
    try:
        values = _flattened(parameters)[1]
    except (TypeError, ValueError):
        return type(parameters).__qualname__
    return (stream(0, "identity sketch").standard_normal((4, len(values))) @ values).tolist()
