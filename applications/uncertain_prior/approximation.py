"""How the choice of reference covariance affects the basis and the surrogate."""

from typing import Any

import numpy as np
from study import Study
from uncertain_prior import rod

from oed.inference import build_surrogate
from oed.priors import ReferenceBasis
from oed.report import Page

AVERAGED = "averaged"


def representation_errors(page: Page) -> dict[str, Any]:
    """Measure the error of the first K modes, over the whole family of length scales."""
    prior = rod.uncertain_length().prior
    references = _references([0.1, 0.2, 0.3, 0.4, 0.5, 1.0])
    # Every mode is kept, though those of a smooth reference end as mere round-off.
    bases = {name: ReferenceBasis(prior, 25, at, threshold=0.0) for name, at in references.items()}
    errors = {name: basis.representation_error() for name, basis in bases.items()}
    is_best = all((errors[AVERAGED][: len(other)] <= other).all() for other in errors.values())
    page.section(
        "The reference basis",
        "Every length scale shares the modes of one reference covariance. The covariance "
        f"averaged over them is {'' if is_best else 'not '}the best reference for every K.",
    )
    curves = {name: (np.arange(1, len(error) + 1), error) for name, error in errors.items()}
    _plot(page, "Representation error against K.", "modes, K", "relative error", curves)

    levels = np.linspace(0, 1, 91)
    lengths, variances = rod.RANGES.quantile(levels) / rod.RANGE_PER_LENGTH, np.full(91, 0.5)
    curves = {
        name: (lengths, ReferenceBasis(prior, rod.MODES, at).stretching(levels, variances))
        for name, at in references.items()
    }
    caption = "How far each length scale stretches the surrogate's coordinates, for K = 15."
    _plot(page, caption, "length scale", "largest singular value of B", curves)
    return {"representation_error": errors, "averaged_is_best": is_best}


def surrogate_errors(study: Study, page: Page) -> dict[str, Any]:
    """Measure surrogates on whole fields from the family, so that truncation counts too."""
    problem, rng = rod.uncertain_length(), np.random.default_rng([study.seed, 1])
    draws, runs = (100, 200) if study.quick else (500, 1000)
    fields = np.array([problem.prior.member(rng).sample(rng)[:, 0] for _ in range(draws)])
    forward = problem.model.observe(problem.sensors)
    exact = np.array([forward(field).readings for field in fields])

    def error(reference: float | None, modes: int, order: int) -> float:
        settings = {"reference": reference, "modes": modes, "order": order, "runs": runs}
        surrogate = build_surrogate(problem, seed=study.seed, jobs=study.jobs, **settings)
        basis = surrogate.modes
        xi = (fields * rod.MESH.space.volumes) @ basis.functions / np.sqrt(basis.values)
        return float(np.linalg.norm(surrogate(xi) - exact) / np.linalg.norm(exact))

    references = _references([0.1] if study.quick else [0.1, 0.2, 0.5])
    sizes = [1, 5, 15] if study.quick else [1, 3, 5, 7, 10, 15]
    orders = [1, 3] if study.quick else [1, 2, 3, 5, 7, 10]
    by_size = {name: (sizes, [error(at, k, 10) for k in sizes]) for name, at in references.items()}
    by_order = {
        name: (orders, [error(at, 10, r) for r in orders]) for name, at in references.items()
    }
    page.section(
        "The surrogate",
        f"Each surrogate is trained on {runs} runs, and tested on {draws} whole fields from the "
        "family. A smooth reference has next to no variance in its later modes, so rough fields "
        "lie far outside what its surrogate was trained on.",
    )
    _plot(page, "Surrogate error against K, at order 10.", "modes, K", "relative error", by_size)
    _plot(page, "Surrogate error against order, at K = 10.", "order", "relative error", by_order)
    tables = {"surrogate_error_by_modes": by_size, "surrogate_error_by_order": by_order}
    return {
        key: {name: dict(zip(map(str, x), y, strict=True)) for name, (x, y) in curves.items()}
        for key, curves in tables.items()
    }


def _references(lengths: list[float]) -> dict[str, float | None]:
    return {f"l = {length}": rod.RANGE_PER_LENGTH * length for length in lengths} | {AVERAGED: None}


def _plot(page: Page, caption: str, xlabel: str, ylabel: str, curves: dict[str, Any]) -> None:
    with page.plot(caption) as axes:
        for name, (x, y) in curves.items():
            style = {"color": "black", "linewidth": 2.2} if name == AVERAGED else {"linewidth": 1.2}
            axes.semilogy(x, y, label=name, **style)
        axes.set(xlabel=xlabel, ylabel=ylabel)
        axes.legend(ncols=2)
