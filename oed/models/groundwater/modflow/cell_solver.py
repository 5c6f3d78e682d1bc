"""The nonlinear iteration for one time step of a MODFLOW model."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oed.core.arrays import Mask, Vector
from oed.core.errors import ComputationError
from oed.models.groundwater.modflow.cell_grid import VERTICAL
from oed.models.groundwater.modflow.cell_state import CellState
from oed.models.groundwater.modflow.description import ModflowInput
from oed.models.groundwater.network import StepBalance, StepJacobian

# Changes of head, as shares of the model's relief.
_TOLERANCE, _ROUND_OFF, _NEAR, _FAR, _RUNAWAY = 1e-10, 1e-7, 1e-3, 0.05, 1e4
# A new factor costs so many iterations, and one more for so many of its entries for each node.
_PATIENCE, _FILL_PER_ITERATION = 7, 8
_REMEMBERED = 5
# A cell that has been wetted so often in one time step stays dry.
_MOST_WETTINGS = 6
# Time steps whose lengths differ by less than this ratio share a factor, and so many are kept.
_ALIKE, _MOST_FACTORS = 1.3, 8


class _Attempt(NamedTuple):
    """One way to iterate.

    Attributes:
        damping: What is left of a node's share of its step, each time that the step swings.
        inertia: The strength of a false storage.
        resumes: Whether to begin with the factor of an earlier time step.
    """

    iterations: int
    damping: float
    inertia: float = 0.0
    resumes: bool = False


_CAUTIOUS = (_Attempt(600, 0.6, 1e-2), _Attempt(600, 0.3, 1.0))
_UPSTREAM = (_Attempt(200, 0.6, resumes=True), *_CAUTIOUS)
_DRYING = (_Attempt(50, 0.6, resumes=True), _Attempt(100, 1.0), _Attempt(300, 0.6), *_CAUTIOUS)


class CellSolver:
    """Newton's method, with an old factor for as long as that serves.

    Which cells go dry in the standard formulation depends on the way to the solution. So there the
    steps are Picard's, as MODFLOW's are, until the heads are near and no cell changes its state.
    """

    def __init__(self, model: ModflowInput, state: CellState, levels: int) -> None:
        """The first `levels` nodes have a head. The others follow from those."""
        grid = model.grid
        self._model, self._state, self._levels = model, state, levels
        self._relief = float(np.ptp(np.r_[model.initial, grid.bottom])) or 1.0
        self._yields = np.zeros(state.size, dtype=bool)
        if model.storage is not None and not state.can_dry:
            self._yields[: len(grid)] = model.storage.convertible
        is_newton = model.flow.formulation != "standard"
        lowest = np.pad(grid.below < 0, (0, state.size - len(grid)))
        lengths = np.maximum(model.times.ends - model.times.starts, np.finfo(float).tiny)
        self._kinds = np.where(model.times.steady, np.inf, np.log(lengths) // np.log(_ALIKE))
        self._lowest = np.flatnonzero(state.convertible & lowest & is_newton)

    def solve(
        self,
        balance: StepBalance,
        before: Vector,
        route: Callable[[Vector], None],
        guess: Vector | None = None,
    ) -> Vector:
        """Return the balanced heads.

        Args:
            route: Brings the flow nodes up to date, in place.
            guess: Heads to try first, which may be nearer than those `before` the step.
        """
        worst, attempts = 0, _DRYING if self._state.can_dry else _UPSTREAM
        first = [] if guess is None else [(guess, attempts[0]._replace(iterations=60))]
        for start, attempt in (*first, *((before, attempt) for attempt in attempts)):
            try:
                heads, worst = self._iterate(balance, balance.held(start), route, attempt)
            except ComputationError:
                continue
            if heads is not None:
                self._check_wet(heads)
                return heads
        times = self._model.times
        step = min(balance.run.step - 1, len(times) - 1)
        raise ComputationError(
            f"The heads did not converge in stress period {times.period[step] + 1}, time step "
            f"{step - np.argmax(times.period == times.period[step]) + 1}. They changed most in "
            f"{self._place(worst)}"
        )

    def _place(self, node: int) -> str:
        """Name a node that has a level, and say what to check there."""
        number = node - len(self._model.grid)
        for lakes in self._model.lakes if number >= 0 else ():
            if number < len(lakes.initial):
                return (
                    f"{'lake' if lakes.kind == 'lak' else 'well'} {number + 1} of '{lakes.name}'. "
                    "If it runs dry, lower what is taken from it: oed does not cut that back."
                )
            number -= len(lakes.initial)
        return (
            f"{self._model.grid.label(node)}. Check that water can reach the wells there, and that "
            "recharge has an outlet."
        )

    def _check_wet(self, heads: Vector) -> None:
        """XT3D would weigh the neighbours of a dry cell anew."""
        for cell in (
            np.flatnonzero(self._state.wet(heads) == 0)[:1] if self._model.flow.xt3d else ()
        ):
            raise ComputationError(
                f"The cell at {self._model.grid.label(cell)} goes dry, and oed does not solve XT3D "
                "around dry cells. Use the option NEWTON in a copy of the model."
            )

    def _iterate(
        self,
        balance: StepBalance,
        heads: Vector,
        route: Callable[[Vector], None],
        attempt: _Attempt,
    ) -> tuple[Vector | None, int]:
        """Return the heads, or None, and the node that changed most in the last iteration."""
        state, kept, levels = self._state, balance.run.old_jacobians, self._levels
        dry = state.wet(heads) == 0
        balance.fixed = np.union1d(balance.stresses.fixed, np.flatnonzero(dry))
        kind, jacobian = self._kinds[balance.run.step - 1], None
        if attempt.resumes and kept:
            jacobian = kept.get(kind, next(reversed(kept.values())))
        if jacobian is not None and not np.array_equal(jacobian.fixed, balance.fixed):
            jacobian = None
        is_picard, inertia = state.can_dry and jacobian is None, attempt.inertia
        wettings, steps, worst = np.zeros(len(heads)), _StepControl(levels, attempt.damping), 0
        size, patience = np.inf, _PATIENCE + balance.run.network.pattern.fill / _FILL_PER_ITERATION
        near, stores = _NEAR, np.isfinite(kind) and self._yields.any()
        for iteration in range(1, attempt.iterations):
            if self._wet_and_dry(balance, heads, dry, wettings, iteration):
                jacobian, is_picard, size = None, True, np.inf
            if is_picard and attempt.resumes:  # Begin again, on MODFLOW's own path.
                break
            route(heads)
            is_fresh = jacobian is None
            if jacobian is None:
                extra = self._inertia(inertia, size) if inertia else None
                residual, jacobian = balance.linearize(heads, {} if is_picard else None, extra)
                steps.forget()
            else:
                residual = balance.residual(heads)
            step = balance.correction(residual, jacobian)[:levels]
            worst = int(np.argmax(np.abs(step)))
            previous, size = size, abs(step[worst]) / self._relief
            if not (np.isfinite(size) and abs(heads[worst]) < _RUNAWAY * (self._relief + 1e3)):
                break
            stalls = is_fresh and previous / 2 < size < _ROUND_OFF
            is_small = size < _TOLERANCE or stalls
            moved = _moved(heads, step) if is_small else steps.advanced(heads, step, is_fresh)
            dries = state.can_dry and bool((~dry & (state.wet(moved) == 0)).any())
            # Where cells can go dry, a Newton step that leaps is given up for more of Picard's.
            leaps = (
                state.can_dry and not is_picard and (dries or (is_fresh and size > 10 * previous))
            )
            # The factor of an earlier time step may be of no use in this one.
            if leaps or (size > (_FAR if iteration == 1 else previous) and not is_fresh):
                near = min(near, previous / 10) if leaps else near
                jacobian, is_picard, size = None, leaps, previous
                continue
            if is_small and not (dries or self._may_wet(balance, heads, dry, wettings).any()):
                route(moved)
                _keep(kept, kind, jacobian)
                return moved, worst
            heads = self._limited(heads, self._chopped(heads, moved) if stores else moved)
            # An old factor is kept if, at its present rate, it will finish sooner than a new one.
            is_slow = not is_fresh and size * (size / previous) ** patience > _TOLERANCE
            if is_picard or (is_slow and steps.count > 2) or (is_fresh and size > _FAR):
                jacobian, is_picard = None, is_picard and size > near
        return None, worst

    def _inertia(self, strength: float, size: float) -> Vector:
        """Return a false storage, which fades as the heads settle."""
        grid, flow = self._model.grid, self._model.flow
        typical = np.pad(flow.k * grid.thickness, (0, self._state.size - len(grid)))
        return strength * min(1.0, 10 * size) * typical

    def _chopped(self, heads: Vector, moved: Vector) -> Vector:
        """Stop a head halfway that would leap over its whole cell, blind to the specific yield."""
        state = self._state
        middle, half = state.bottom + state.thickness / 2, state.thickness / 2
        low, high = np.minimum(heads, moved), np.maximum(heads, moved)
        leaps = self._yields & (low < middle - half) & (high > middle + half)
        return np.where(leaps, middle, moved)

    def _limited(self, heads: Vector, moved: Vector) -> Vector:
        """Keep a lowest cell from leaping across its bottom, under which it has no slope."""
        cells = self._lowest
        bottom, thickness = self._state.bottom[cells], self._state.thickness[cells]
        old, new = heads[cells] - bottom, moved[cells] - bottom
        new = np.where((old > 1e-5 * thickness) & (new < 0.1 * old), 0.1 * old, new)
        new = np.minimum(
            new, np.where(old < thickness, 10 * np.maximum(old, 0.01 * thickness), np.inf)
        )
        new = np.maximum(new, np.minimum(old, 0) - self._relief)
        moved[cells] = np.where(new == moved[cells] - bottom, moved[cells], bottom + new)
        return moved

    def _wet_and_dry(
        self, balance: StepBalance, heads: Vector, dry: Mask, wettings: Vector, iteration: int
    ) -> bool:
        """Change the states and heads of cells in place, by MODFLOW's rules. Say if any changed."""
        state, rule = self._state, self._model.flow.rewetting
        if not state.can_dry:
            return False
        if rule is not None and iteration % rule.interval == 0:
            source = self._may_wet(balance, heads, dry, wettings)
            cells = np.flatnonzero(source)
            rise = np.abs(rule.threshold[cells]) if rule.from_threshold else source[cells]
            heads[cells] = state.bottom[cells] + rule.factor * rise
            wettings[cells] += 1
        now_dry = state.wet(heads) == 0
        heads[now_dry] = state.bottom[now_dry]
        if np.array_equal(now_dry, dry):
            return False
        dry[:] = now_dry
        balance.fixed = np.union1d(balance.stresses.fixed, np.flatnonzero(dry))
        return True

    def _may_wet(self, balance: StepBalance, heads: Vector, dry: Mask, wettings: Vector) -> Vector:
        """Return how far above each dry cell's bottom a neighbour that can wet it stands, or 0."""
        rule, faces, result = (
            self._model.flow.rewetting,
            self._model.grid.faces,
            np.zeros(len(heads)),
        )
        if rule is None or not dry.any():
            return result
        is_source = np.ones(len(heads), dtype=bool)
        is_source[balance.fixed] = False
        edge = np.flatnonzero(dry[faces.cells[:, 0]] != dry[faces.cells[:, 1]])
        pairs = faces.cells[edge]
        cell, neighbour = np.where(dry[pairs[:, :1]], pairs, pairs[:, ::-1]).T
        threshold, rise = rule.threshold[cell], heads[neighbour] - self._state.bottom[cell]
        allowed = np.where(faces.kind[edge] == VERTICAL, threshold != 0, threshold > 0)
        wets = allowed & is_source[neighbour] & (rise >= np.abs(threshold))
        wets &= wettings[cell] < _MOST_WETTINGS
        result[cell[wets][::-1]] = rise[wets][::-1]
        return result


class _StepControl:
    """Damps steps with a new factor where they swing, and extrapolates those with an old one."""

    def __init__(self, levels: int, damping: float) -> None:
        self._damping = damping
        self._weights, self._last = np.ones(levels), np.zeros(levels)
        self._history: deque[tuple[Vector, Vector]] = deque(maxlen=_REMEMBERED)

    @property
    def count(self) -> int:
        """The number of steps with the present factor that are remembered."""
        return len(self._history)

    def forget(self) -> None:
        self._history.clear()

    def advanced(self, heads: Vector, step: Vector, is_fresh: bool) -> Vector:
        """Return the next heads. Anderson's mix of the last steps is that whose own is least."""
        self._history.append((heads[: len(step)] + step, step))
        if is_fresh:
            swings = (step * self._last < 0) & (np.abs(step) > 0.5 * np.abs(self._last))
            self._weights = np.where(
                swings, self._damping * self._weights, np.minimum(self._weights + 0.2, 1)
            )
            self._last = step
            return _moved(heads, self._weights * step)
        targets, steps = (np.diff(part, axis=0) for part in zip(*self._history, strict=True))
        mix = np.linalg.lstsq(steps @ steps.T, steps @ step, rcond=1e-13)[0] if len(steps) else []
        return _moved(heads, step - np.dot(mix, targets))


def _keep(kept: dict[float, StepJacobian], kind: float, jacobian: StepJacobian) -> None:
    """Store a factor as the latest, in place of the one that has lain unused for longest."""
    kept.pop(kind, None)
    kept[kind] = jacobian
    if len(kept) > _MOST_FACTORS:
        del kept[next(iter(kept))]


def _moved(heads: Vector, step: Vector) -> Vector:
    moved = heads.copy()
    moved[: len(step)] += step
    return moved
