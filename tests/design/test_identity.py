from importlib.resources import files

import numpy as np
import pytest

import oed

SQUARE = str(files("oed.examples") / "square.toml")
SMALL = {"domain.cells": [8, 8], "sensors.lattice": [3, 3], "design.budget": 2, "design.samples": 2}


def design(folder, overrides=None, **options):
    problem = oed.load(SQUARE, SMALL | (overrides or {}))
    return oed.optimize(problem, jobs=1, journal=oed.Checkpoint(folder, "site A"), **options)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkpoint")
    return folder, design(folder)


def test_the_same_call_replays_the_design_without_inverting(finished):
    folder, first = finished
    labels = []
    again = design(folder, progress=lambda label, *_: labels.append(label))
    np.testing.assert_array_equal(again.sites, first.sites)
    assert again.evaluations == first.evaluations
    assert "Inverting the training data" not in labels


HEADS = [{"side": "top", "head": 2.0}, {"side": "bottom", "head": 0.0}]


@pytest.mark.parametrize(
    ("overrides", "options", "difference"),
    [
        ({"model.fixed_heads": HEADS}, {}, "the model's readings"),
        ({"prior.alpha": 1.01}, {}, "the prior"),
        ({"sensors.noise": 0.03}, {}, "the sensors"),
        ({"domain.cells": [8, 9]}, {}, "the number of unknowns"),
        ({"design.criterion": "information"}, {}, "the kind of criterion"),
        ({}, {"budget": 3}, "design.budget"),
        ({}, {"seed": 1}, "'seed'"),
    ],
)
def test_any_change_to_the_problem_is_refused_by_name(finished, overrides, options, difference):
    with pytest.raises(oed.InputError, match=rf"\(site A\), which differs in {difference}"):
        design(finished[0], overrides, **options)
