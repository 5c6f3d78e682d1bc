"""Is the stated variance true on real ground? Fit a prior to some layers, and score on others."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from study import Study

import oed
from oed.design import Truth
from oed.files import read_field
from oed.report import Page

KINDS = ("given", "first-order", "space-filling", "random")
LABELS = ("Optimised", "First-order", "Space-filling", "Random, on average")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--layers",
        type=Path,
        help="a .npy stack (layer, y, x) to halve for the fitted prior, in place of 66 to 75",
    )
    parser.add_argument("--fitted-only", action="store_true", help="run only the fitted prior")


def cross_validate(
    study: Study,
    problem: Path | str,
    changes: Mapping[str, Any],
    data_cells: list[int],
    **team: Any,
) -> dict:
    """Fit the prior to one half of the layers and score on the other, and then the reverse.

    In 2-D each layer is a truth, and in 3-D the whole half is one.

    Args:
        data_cells: The mesh that makes the data.
    """
    layers = np.load(study.args.layers or study.data("spe10/layers_66_75.npy"))
    first, middle = 1 if study.args.layers else 66, len(layers) // 2
    halves, truths = (list(range(middle)), list(range(middle, len(layers)))), []

    def name(some: list[int]) -> str:
        ends = dict.fromkeys((first + some[0], first + some[-1]))
        return f"layer{'s' * (len(ends) > 1)} {' to '.join(map(str, ends))}"

    # One process keeps what it has learnt of a design's bias for the next truth.
    scoring = team | ({"jobs": 1} if len(data_cells) == 2 else {})
    with TemporaryDirectory() as folder:
        for similar, true in (halves, halves[::-1]):
            np.save(path := Path(folder, "similar.npy"), layers[similar])
            prior = {"prior": {"kind": "matern", "fit": str(path)}, "model.error": "estimate"}
            fitted = oed.load(problem, {**changes, **prior})
            design = oed.optimize(fitted, **team)
            for some in [true] if len(data_cells) == 3 else [[layer] for layer in true]:
                block = layers[some] if len(data_cells) == 3 else layers[some[0]]
                np.save(path := Path(folder, "true.npy"), block)
                truth = true_ground(fitted, path, data_cells)
                found = score_on(fitted, design, truth, random=1 if study.quick else 4, **scoring)
                truths.append({"name": name(some), "fitted_to": name(similar), **found})
    return summarise(truths)


def true_ground(problem: oed.Problem, path: Path, cells: list[int]) -> Truth:
    """Return a block of permeability as the truth, with data from a mesh of so many `cells`.

    An estimate is judged at the centre of every cell of the block, however fine those are.
    """
    coarse, points = problem.model, problem.model.mesh.points
    size, values = points.max(axis=0), np.log(np.load(path).astype(float)).T
    mesh = oed.Mesh.box(size, cells)
    axes, order = [np.unique(along) for along in points.T], np.lexsort(points.T[::-1])
    centres = (np.moveaxis(np.indices(values.shape), 0, -1) + 0.5) * size / values.shape

    def squared_error(estimate: np.ndarray) -> float:
        nodal = estimate[order].reshape([len(axis) for axis in axes])
        return size.prod() * np.mean((RegularGridInterpolator(axes, nodal)(centres) - values) ** 2)

    fine = oed.models.Darcy(mesh, coarse.fixed_heads, coarse.wells)
    return Truth(read_field(path, points), fine, read_field(path, mesh.points), None, squared_error)


def score_on(problem: oed.Problem, design: oed.Design, truth: Truth, **options: Any) -> dict:
    """Return the stated variance and the squared error of the prior, and of each kind of design."""
    comparison, prior = oed.compare(problem, [design], truth=truth, **options), problem.prior
    figures = {
        "prior": {
            "stated_variance": design.prior_average_variance,
            "squared_error": truth.squared_error(prior.mean) / prior.space.volume,
        }
    }
    for kind in KINDS:
        scores = [score for score in comparison.designs if score.kind == kind]
        figures[kind] = {
            "stated_variance": np.mean([score.average_variance for score in scores]),
            "squared_error": np.mean([score.squared_error for score in scores]),
        }
    return {
        "scores": figures,
        "converged": design.converged and comparison.converged,
        "warnings": comparison.warnings,
    }


def summarise(truths: list[dict]) -> dict:
    """Return the means over the true layers, with the design's at the top."""
    means = {
        kind: {
            key: float(np.mean([truth["scores"][kind][key] for truth in truths]))
            for key in ("stated_variance", "squared_error")
        }
        for kind in ("prior", *KINDS)
    }
    design = means["given"]
    return {
        **design,
        "ratio": design["squared_error"] / design["stated_variance"],
        "prior_squared_error": means["prior"]["squared_error"],
        "converged": all(truth["converged"] for truth in truths),
        "means": means,
        "truths": truths,
    }


def add_section(page: Page, found: dict) -> None:
    """Add the design beside the baselines, whichever wins."""
    means, labels = found["means"], dict(zip(KINDS, LABELS, strict=True))
    best = min(KINDS, key=lambda kind: means[kind]["squared_error"])
    answer = (
        f"Over {len(found['truths'])} truths, the design states a variance of "
        f"{found['stated_variance']:.3g}, and its squared error is {found['ratio']:.2f} times "
        f"that. With no sensors the error is {found['prior_squared_error']:.3g}. The least error "
        f"is that of: {labels[best].lower()}."
    )
    page.section("With a prior fitted to other layers", answer if page.answer else "")
    page.answer = page.answer or answer
    rows = [
        [label, *means[kind].values()] for kind, label in ({"prior": "No sensors"} | labels).items()
    ]
    page.table(["Design", "Stated variance", "Squared error"], rows, "Means over the truths")
    rows = [
        [
            truth["name"],
            *truth["scores"]["given"].values(),
            truth["scores"]["prior"]["squared_error"],
        ]
        for truth in found["truths"]
    ]
    page.table(["Truth", "Stated variance", "Squared error", "With no sensors"], rows, "The design")
    page.warnings(
        f"With the fitted prior, on {truth['name']}: {text}"
        for truth in found["truths"]
        for text in truth["warnings"]
    )
    if not found["converged"]:
        page.warnings(["With the fitted prior, a search or an inversion stopped short."])
