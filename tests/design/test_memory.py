import json
import re
import tracemalloc
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

import oed
from oed.cli import main
from oed.design.held_arrays import held_bytes
from oed.design.memory import Workload, fit_workers
from oed.fem.assembly import Edges, System
from oed.fem.mesh import Mesh
from oed.linalg.solver import SparseSolver
from oed.parallel.machine import GIB, Resources

EXAMPLES = files("oed.examples")
SQUARE = str(EXAMPLES / "square.toml")
LARGE = Workload([1001, 1001], readings=128, samples=32)


@pytest.mark.parametrize("cells", [[120, 120], [16, 16, 16], [30, 50, 5]])
def test_the_size_and_the_cost_of_a_factor_are_foreseen(cells):
    actual = SparseSolver(System(Edges(Mesh.box([1.0] * len(cells), cells))).pattern, len(cells))
    load = Workload([count + 1 for count in cells])
    assert load.factor_bytes == pytest.approx(actual.factor_bytes, rel=0.3)
    if len(cells) == 3:
        assert load.factor_cost == pytest.approx(actual.factor_cost, rel=0.3)


def test_held_arrays_count_once_through_views_closures_and_cycles():
    first, second = np.zeros(1000), np.zeros(300)
    owner = {"views": [first[:10], first[5:].T], "read": lambda: second, "module": np}
    owner["itself"] = owner
    assert held_bytes(owner, first) == 8 * 1300


def test_the_default_takes_fewer_workers_and_a_given_number_is_refused():
    resources = Resources(LARGE.peak_bytes(3, Resources(0)), cores=8)
    assert fit_workers(LARGE, resources, None) == 3
    with pytest.raises(oed.InputError, match=r"8 workers.*Reduce `jobs` to 3, or"):
        fit_workers(LARGE, resources, 8)


def test_each_rank_holds_its_own_copy_and_a_group_shares_its_inversion():
    local, ranks = Resources(0), Resources(0, ranks=4)
    groups = replace(ranks, ranks_per_sample=4)
    assert LARGE.peak_bytes(4, groups) < LARGE.peak_bytes(4, local) < LARGE.peak_bytes(4, ranks)


def test_each_spawned_worker_holds_a_copy_of_the_mesh(monkeypatch):
    parts = []
    for method in ("fork", "spawn"):
        monkeypatch.setenv("OED_START_METHOD", method)
        parts.append(LARGE.parts(4, Resources(0)))
    assert parts[1]["the mesh"] == pytest.approx(5 * parts[0]["the mesh"])


def test_a_problem_gives_its_own_shape_and_what_its_model_holds(monkeypatch):
    problem = oed.load(SQUARE, {"domain.cells": [60, 4]})
    steady = Workload.of(problem)
    monkeypatch.setattr(problem.model, "solve_bytes", lambda: GIB, raising=False)
    peaks = [load.peak_bytes(2, Resources(0)) for load in (steady, Workload.of(problem))]
    assert steady.shape == [61, 5] and peaks[1] - peaks[0] == pytest.approx(2 * GIB)


def test_a_transient_model_foresees_the_memory_of_its_sweeps():
    problem = oed.load(files("oed.examples") / "pumping-test.toml", {"model.steps": 6})
    forward, multipliers = problem.model.observe(problem.sensors), np.eye(len(problem.sensors), 32)
    forward(problem.prior.mean).apply_adjoint(multipliers)
    tracemalloc.start()
    try:
        forward(problem.prior.mean).apply_adjoint(multipliers)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1 / 1.5 < problem.model.solve_bytes() / peak < 1.5


def test_what_a_refusal_advises_is_enough():
    resources = Resources(16 * GIB, ranks=4)
    with pytest.raises(oed.InputError) as refusal:
        fit_workers(LARGE, resources, None)
    advice = {
        name: int(count.replace(",", ""))
        for name, count in re.findall(r"(\w+)`?\)? to (\d[\d,]*)", str(refusal.value))
    }
    assert fit_workers(LARGE, replace(resources, ranks=advice["machine"]), None)
    assert fit_workers(replace(LARGE, readings=advice["readings"]), resources, None)
    assert fit_workers(replace(LARGE, shape=[advice["cells"] ** 0.5 - 1] * 2), resources, None)


def test_a_limit_on_each_process_counts():
    with pytest.raises(oed.InputError, match=r"each process 4\.0 GiB"):
        fit_workers(LARGE, Resources(1000 * GIB, per_process=4 * GIB), 1)


@pytest.mark.parametrize(
    ("key", "advice"),
    [
        ("domain.cells=[30000,30000]", "domain.cells"),
        ("design.samples=1000000000", "design.samples"),
    ],
)
def test_a_command_refuses_before_it_builds_a_mesh(tmp_path, monkeypatch, capsys, key, advice):
    monkeypatch.setenv("OED_MEMORY", "8")
    monkeypatch.delattr(Mesh, "box")
    assert main(["design", SQUARE, "--set", key, "--out", tmp_path / "out"]) == 2
    assert re.search(rf"may use 8\.0 GiB\. Reduce .*{advice}", capsys.readouterr().err)
    assert not (tmp_path / "out").exists()


def test_python_calls_are_refused_too(monkeypatch):
    monkeypatch.setenv("OED_MEMORY", "8")
    problem = oed.load(SQUARE)
    with pytest.raises(oed.InputError, match=r"Reduce design\.samples"):
        oed.optimize(problem, samples=10**7)
    with pytest.raises(oed.InputError, match="Reduce `draws`"):
        oed.compare(problem, [problem.sensors], draws=10**8)
    with pytest.raises(oed.InputError, match=r"domain\.cells"):
        oed.load(SQUARE, {"domain.cells": [10**4, 10**4]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "advice"),
    [("volcano", "candidates"), ("pollution", "candidates"), ("pest-run", "sensors.candidates")],
)
def test_a_linear_problem_is_refused_below_what_check_foresees(
    tmp_path, monkeypatch, capsys, example, advice
):
    path = EXAMPLES / example / "problem.toml"
    assert main(["check", path, "--json"]) == 0
    foreseen = json.loads(capsys.readouterr().out)["memory_gib"]
    monkeypatch.setenv("OED_MEMORY", str(0.95 * foreseen))
    assert main(["design", path, "--out", tmp_path / "out"]) == 2
    assert re.search(rf"needs about .* Reduce .*{advice}", capsys.readouterr().err)


@pytest.mark.slow
def test_ten_thousand_candidates_need_no_square_array():
    problem = oed.load(SQUARE, {"domain.cells": [12, 12], "sensors.lattice": [100, 100]})
    tracemalloc.start()
    try:
        design = oed.optimize(problem, budget=3, samples=1, tolerance=1.0, jobs=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(design.sites) == 3
    assert peak < 0.6 * 8 * 10_000**2
