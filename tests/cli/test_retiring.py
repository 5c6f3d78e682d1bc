"""`design.budget = 0`, for each kind of model that `oed design` takes."""

import numpy as np
import pandas as pd
import pytest

from tests.support.problems import sets, write_problem

FEW = ["design.samples=2", "design.truths=0"]
# Two places for each packaged problem, and what makes it small.
SITES = {
    "square": ("0.3,0.5", "0.8,0.4", ["domain.cells=[8,8]", *FEW]),
    "pumping-test": ("420,300", "250,380", ["domain.cells=[12,12]", *FEW]),
    "pollution": ("3,3", "7,6", ["domain.cells=[8,8]"]),
    "volcano": ("2000,2000,900", "900,3000,900", ["domain.cells=[6,6,5]"]),
    "own-pde": ("0.3,0.5", "0.8,0.4", ["model.arguments.cells=8", *FEW]),
    "modflow-model": ("438300,3681300,1", "440100,3682500,1", FEW),
}
ROWS = np.array([[1.0, 0.2, 0.0], [1.0, 0.2, 0.0], [0.0, 1.0, 0.5]])
LINEAR = """\
format = 1
domain = { size = [3.0], cells = [3] }
model = { kind = "linear", matrix = "rows.npy" }
prior = { kind = "kernel", std = 1.0, range = 0.01 }
sensors = { file = "sites.csv", noise = 0.1 }
"""

pytestmark = pytest.mark.slow


def ranked(cli, problem, *changes):
    out = problem.parent / "out"
    done = cli("design", problem, *sets("design.budget=0", *changes), "--out", out, "--jobs", 1)
    assert done.status == 0 and "can go" in done.out, done.err
    return pd.read_csv(out / "design.csv")


@pytest.mark.parametrize("example", SITES)
def test_one_of_two_twins_goes_first(cli, tmp_path, example):
    twins, lone, changes = SITES[example]
    assert cli("example", example, tmp_path).status == 0
    header = "name,x,y" + {"modflow-model": ",layer", "volcano": ",z"}.get(example, "")
    (tmp_path / "old.csv").write_text(f"{header}\nlone,{lone}\nA,{twins}\nB,{twins}\n")
    table = ranked(cli, tmp_path / "problem.toml", "sensors.existing=old.csv", *changes)
    assert table.name[0] in "AB" and sorted(table.name) == ["A", "B", "lone"]
    loss = table.set_index("name").loss
    assert loss["A"] == pytest.approx(loss["B"], rel=1e-4)
    assert table.total_loss[0] == pytest.approx(loss["A"]) and (np.diff(table.after) > 0).all()


def test_a_matrix_loses_what_the_dense_posterior_does(cli, tmp_path):
    np.save(tmp_path / "rows.npy", ROWS)
    (tmp_path / "sites.csv").write_text("name,x,existing\nA,0.5,yes\nB,0.6,yes\nC,2,yes\n")
    table = ranked(cli, write_problem(tmp_path, LINEAR))
    left = [ROWS[1:], ROWS[2:], ROWS[:0]]
    variances = [np.trace(np.linalg.inv(np.eye(3) + 100 * rows.T @ rows)) / 3 for rows in left]
    assert table.name[2] == "C" and list(table.after) == pytest.approx(variances, rel=1e-5)


@pytest.mark.parametrize("model", ["valley.pst", "valley.0.obs.csv"])
def test_a_jacobian_and_an_ensemble_rank_their_weighted_wells(cli, tmp_path, model):
    assert cli("example", "pest-run", tmp_path / "run").status == 0
    assert cli("init", tmp_path / "run" / model, tmp_path / "plan").status == 0
    table = ranked(cli, tmp_path / "plan" / "problem.toml").drop_duplicates("group")
    assert sorted(table.group) == ["w02", "w13", "w30", "w47"]
    assert list(table.order) == [1, 2, 3, 4] and table.loss.iloc[0] == table.loss.min()
