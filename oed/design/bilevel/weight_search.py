"""The search over weights in which the MAP points move with them.

A true evaluation inverts every training data set, so by default IPOPT works on the corrected
model between evaluations. The plain form calls it on the true objective.
"""

import itertools
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

import numpy as np

from oed.core.arrays import Indices, Vector
from oed.design.bilevel.corrected import CorrectedModel
from oed.design.bilevel.sample_average import Evaluation, SampleAverageObjective
from oed.design.constraints import Constraints
from oed.design.continuation import continuation, is_decided
from oed.design.low_rank import LinearizedSample
from oed.design.penalty import stage_eps
from oed.design.relaxed import relax, stationarity
from oed.design.results import Stage, TrueEvaluation

_MOST_RELAXED_STEPS = 40
_WIDEST_RADIUS = 2.0
# After a poor step, sites with this share of the largest part in the miss take shorter ones.
_BLAMED = 0.1
_REMEMBERED_GRADIENTS = 8
_STAGES_PER_EVALUATION = 6
# The share of Psi by which the model may miss before a span of stages is done in shorter ones.
_LARGEST_MISS = 0.1
_PLAIN_ITERATIONS = 60

# The keys of a checkpoint. They stay, whatever the fields come to be called.
_STATE_KEYS = ("seen", "stationarity", "radius", "span", "iterations")
_EVALUATION_KEYS = (
    "weights",
    "psi",
    "gradients",
    "residuals",
    "adjoints",
    "data",
    "unconverged",
    "solves",
)
_RECORD_KEYS = (
    "phase",
    "eps",
    "psi",
    "gradient_norm",
    "stationarity",
    "accepted",
    "unconverged",
    "pde_solves",
)
_STAGE_KEYS = ("eps", "weights", "iterations")


@dataclass
class BilevelState:
    """All that the search needs to go on.

    Attributes:
        current: The true evaluation at the weights that it has reached.
        unbiased: The model linearized at the first MAP points, before any fitting to their noise.
        stages: Those finished; the first is the relaxed l1 problem.
        seen: Earlier weights, each with the samples' true gradients.
        radius: Of the trust region, for each site or for all.
        iterations: IPOPT's, since the last finished stage.
    """

    current: Evaluation
    unbiased: list[LinearizedSample]
    records: list[TrueEvaluation]
    stages: list[Stage] = field(default_factory=list)
    seen: list[list[Vector]] = field(default_factory=list)
    stationarity: float = np.inf
    radius: Vector | float = _WIDEST_RADIUS
    span: int = _STAGES_PER_EVALUATION
    iterations: int = 0


class BilevelSearch:
    """Runs the relaxed problem and the continuation, saving its state after each step.

    Args:
        task: Names the true evaluations in a checkpoint.
    """

    def __init__(
        self, training: SampleAverageObjective, constraints: Constraints, task: str = "evaluation"
    ) -> None:
        self.training, self.constraints, self.task = training, constraints, task
        self.settings, self.journal = training.settings, training.team.journal
        self.space = training.problem.prior.space

    def start(self, weights: Vector, iterations: int) -> BilevelState:
        """Return the state after a first true evaluation."""
        first = self.training.evaluate(f"{self.task}-0", weights)
        state = BilevelState(first, first.linearized, [], iterations=iterations)
        self.record(state, first, None, accepted=True)
        self._save(state)
        return state

    def resume(self) -> BilevelState | None:
        """Return the stored state, if there is one."""
        stored = self.journal.load_state() if self.journal else None
        if stored is None:
            return None
        self.training.samples = list(stored.get("samples", self.training.samples))
        self.training.failures = list(stored.get("failures", ()))
        current = {key: stored["current"][key] for key in _EVALUATION_KEYS}
        current["starts"] = [self.space.scatter(start) for start in stored["current"]["starts"]]
        current["bends"] = stored["current"].get("bends") or [0 * r for r in current["residuals"]]
        current["linearized"] = [LinearizedSample(*own) for own in stored["current"]["frozen"]]
        return BilevelState(
            current=Evaluation(**current),
            unbiased=[LinearizedSample(*sample) for sample in stored["unbiased"]],
            records=[TrueEvaluation(**record) for record in stored["records"]],
            stages=[Stage(**stage) for stage in stored["stages"]],
            **{key: stored[key] for key in _STATE_KEYS},
        )

    def run(self, state: BilevelState) -> BilevelState:
        """Go on until the weights are 0 or 1."""
        while not (state.stages and is_decided(state.stages[-1].weights, len(state.stages) - 1)):
            if self.settings.plain:
                self._plain_stage(state)
            elif state.stages:
                self._continue(state)
            else:
                self._relax(state)
            self._save(state)
        return state

    def evaluate(self, state: BilevelState, weights: Vector) -> Evaluation:
        return self.training.evaluate(f"{self.task}-{len(state.records)}", weights, state.current)

    def _relax(self, state: BilevelState) -> None:
        """Take one trust-region step on the l1 problem, or finish it."""
        current = state.current
        exhausted = len(state.records) > _MOST_RELAXED_STEPS or np.min(state.radius) < 1e-7
        if state.stationarity <= self.settings.tolerance or exhausted:
            state.stages.append(Stage(None, current.weights, state.iterations))
            return
        has_overshot = not all(record.accepted for record in state.records)
        model = self._model(state).bent(state.seen, soften=has_overshot)
        step = relax(model, self.constraints, current.weights, box=model.trust_region(state.radius))
        trial = self.evaluate(state, step.weights)
        charge = (self.constraints.penalty or 0.0) * (step.weights - current.weights).sum()
        value, gradient, _ = model.evaluate(step.weights)
        promised = current.psi - value - charge
        achieved = current.psi - trial.psi - charge
        # Inexact inversions blur Psi, and a change within the blur says nothing against a step.
        blur = 0.02 * self.training.tolerance * abs(current.psi)
        taken = model.distance(step.weights)
        if achieved < 0.1 * promised - blur:
            blame = np.abs((trial.gradient - gradient) * (step.weights - current.weights))
            state.radius = np.where(blame > _BLAMED * blame.max(), taken / 3, state.radius)
        elif achieved > 0.5 * promised:
            state.radius = np.clip(2 * taken, state.radius, _WIDEST_RADIUS)
        left = trial if achieved < -blur else current
        state.seen = [*state.seen, [left.weights, left.gradients]][-_REMEMBERED_GRADIENTS:]
        state.iterations += step.iterations
        self.record(state, trial, None, accepted=left is current)

    def _continue(self, state: BilevelState) -> None:
        """Run a span of stages on the corrected model, and check the last against the truth."""
        model = self._model(state)
        following = continuation(model, self.constraints, state.current.weights, len(state.stages))
        stages = list(itertools.islice(following, state.span))
        weights = stages[-1].weights
        trial = self.evaluate(state, weights)
        miss = abs(trial.psi - model.evaluate(weights)[0])
        accepted = len(stages) == 1 or bool(miss <= _LARGEST_MISS * abs(trial.psi))
        if accepted:
            state.stages += stages
        else:
            state.span = len(stages) // 2
        self.record(state, trial, stages[-1].eps, accepted=accepted)

    def _plain_stage(self, state: BilevelState) -> None:
        eps = stage_eps(len(state.stages)) if state.stages else None
        truth = _TrueObjective(self, state, eps, np.arange(len(self.constraints.free)))
        # IPOPT's scaled error bounds a product of weight and slope, not the projected gradient.
        tolerance = self.settings.tolerance * (
            0.1 * self.settings.tolerance if eps is None else 0.02
        )
        found = relax(
            truth,
            self.constraints,
            state.current.weights,
            eps,
            tolerance=tolerance,
            limit=_PLAIN_ITERATIONS * (3 if eps is None else 1),
            screen=False,
        )
        state.stages.append(Stage(eps, found.weights, found.iterations))

    def _model(self, state: BilevelState) -> CorrectedModel:
        return CorrectedModel.at(self.training.stack(state.current.linearized), state.current)

    def record(
        self, state: BilevelState, trial: Evaluation, eps: float | None, *, accepted: bool
    ) -> None:
        measure = None if eps else stationarity(self.constraints, trial.weights, trial.gradient)
        state.records.append(
            TrueEvaluation(
                phase="continuation" if eps else "relaxed",
                eps=eps,
                psi=trial.psi,
                gradient_norm=float(np.linalg.norm(trial.gradient[self.constraints.free])),
                stationarity=measure,
                accepted=accepted,
                unconverged=trial.unconverged,
                pde_solves=sum(trial.solves),
            )
        )
        if accepted:
            state.current = trial
            state.stationarity = state.stationarity if measure is None else measure

    def _save(self, state: BilevelState) -> None:
        if self.journal is None:
            return
        current = _stored(state.current, _EVALUATION_KEYS) | {
            "bends": state.current.bends,
            "frozen": [list(sample) for sample in state.current.linearized],
            "starts": [self.space.gather_on_first(start) for start in state.current.starts],
        }
        parts = {
            "current": current,
            "samples": self.training.samples,
            "failures": self.training.failures,
            "unbiased": [list(sample) for sample in state.unbiased],
            "records": [_stored(record, _RECORD_KEYS) for record in state.records],
            "stages": [_stored(stage, _STAGE_KEYS) for stage in state.stages],
        }
        self.journal.save_state(_stored(state, _STATE_KEYS) | parts)


def _stored(source: object, keys: tuple[str, ...]) -> dict[str, Any]:
    return dict(zip(keys, attrgetter(*keys)(source), strict=True))


@dataclass(frozen=True, eq=False)
class _TrueObjective:
    """Psi itself, as a function of the weights of `sites`."""

    search: BilevelSearch
    state: BilevelState
    eps: float | None
    sites: Indices

    def evaluate(self, weights: Vector, *, hessian: bool = False) -> tuple[float, Vector, Any]:
        whole = np.zeros(len(self.state.current.weights))
        whole[self.sites] = weights
        if not np.array_equal(whole, self.state.current.weights):
            trial = self.search.evaluate(self.state, whole)
            self.search.record(self.state, trial, self.eps, accepted=True)
        return self.state.current.psi, self.state.current.gradient[self.sites], None

    def restrict(self, sites: Indices) -> "_TrueObjective":
        return replace(self, sites=sites)
