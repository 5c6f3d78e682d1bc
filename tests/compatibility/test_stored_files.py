"""Files as format 1 wrote them, which every later version must still open."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import oed
from oed.files import load_surrogate, read_result

STORED = Path(__file__).with_name("stored-1")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path / "stored")
    monkeypatch.chdir(tmp_path / "stored")


@pytest.mark.parametrize("path", sorted(STORED.glob("*.toml")), ids=lambda path: path.stem)
def test_a_problem_file_and_its_result_open(cli, path):
    assert cli("check", path).status == 0
    result = path.with_suffix("") / "result.json"
    assert read_result(result).items() >= json.loads(result.read_text()).items()


def test_a_checkpoint_resumes_with_no_inversion_of_training_data(stored):
    labels = set()
    design = oed.optimize(
        oed.load("flow.toml"),
        jobs=1,
        journal=oed.Checkpoint("checkpoint"),
        progress=lambda label, done, total: labels.add(label),
    )
    assert "Inverting the training data" not in labels
    assert design.sensors.names == oed.files.read_sensors("flow/design.csv", 2, noise=1.0).names


@pytest.mark.slow
@pytest.mark.parametrize(("name", "lattice"), [("source", [3]), ("gravity", [3, 1])])
def test_a_linear_state_extends_to_the_posterior_of_all_readings(stored, cli, name, lattice):
    header, *rows = Path(f"{name}.csv").read_text().splitlines()
    elsewhere = ["--set", f"sensors.lattice={lattice}", "--out", "more"]
    assert cli("simulate", f"{name}.toml", *elsewhere).status == 0
    more = Path("more/observations.csv").read_text().replace("S", "T").splitlines()[1:]
    Path("more.csv").write_text("\n".join([header, *more]))
    Path("all.csv").write_text("\n".join([header, *rows, *more]))
    extend = ["more.csv", "--extend", name, "--out", "extended"]
    assert cli("infer", f"{name}.toml", *extend).status == 0
    assert cli("infer", f"{name}.toml", "all.csv", "--out", "whole").status == 0
    extended, whole = (np.load(f"{out}/posterior.npz")["mean"] for out in ("extended", "whole"))
    np.testing.assert_allclose(extended, whole, atol=1e-8)


def test_a_surrogate_opens_and_serves_its_problem(stored):
    problem, surrogate = oed.load("rod.toml"), load_surrogate("rod/surrogate.npz")
    options = {"surrogate": surrogate, "sampler": "surrogate", "draws": 50, "warmup": 20, "jobs": 1}
    samples = oed.sample_posterior(problem, oed.simulate(problem), modes=3, **options)
    assert samples.surrogate.error == read_result("rod/result.json")["surrogate"]["error"]


@pytest.mark.slow
def test_a_tracking_run_goes_on_as_if_unbroken(stored, cli):
    for out in ("live", "unbroken"):
        assert cli("track", "live.toml", "--steps", 6, "--out", out).status == 0
    resumed, unbroken = (
        [
            json.loads(line)["variance"]
            for line in Path(out, "estimates.jsonl").read_text().splitlines()
        ]
        for out in ("live", "unbroken")
    )
    assert len(resumed) == 6
    np.testing.assert_allclose(resumed, unbroken, rtol=1e-8)
