"""Real jobs, under both MPI libraries, that are launched, killed and resumed as a queue does."""

import json
import signal
import subprocess
import sys
import time
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import pytest

from oed.cli import main
from tests.support.mpi import launcher, signal_tree

pytestmark = pytest.mark.slow

FAULTY = Path(__file__).with_name("faulty_oed.py")
SAMPLES = 5
KEYS = ["domain.cells=[12,12]", "sensors.lattice=[5,5]", "design.budget=4"]
PROBLEM = [str(files("oed.examples") / "square.toml"), *(f"--set={key}" for key in KEYS)]
DESIGN = ["design", *PROBLEM, f"--set=design.samples={SAMPLES}"]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    out = tmp_path_factory.mktemp("serial")
    assert main([*DESIGN, "--out", out, "--jobs", "1", "--quiet"]) == 0
    return out


def result(out):
    return json.loads((out / "result.json").read_text())


def assert_same_design(out, serial):
    assert (out / "design.csv").read_text() == (serial / "design.csv").read_text()
    ours, theirs = result(out), result(serial)
    psi = [[step["psi"] for step in run["evaluations"]] for run in (ours, theirs)]
    assert psi[0] == pytest.approx(psi[1], rel=1e-8)
    assert ours["pde_solves"] == theirs["pde_solves"]
    assert not (out / "oed-checkpoint").exists()


def interrupt(job, log, number, *, everyone):
    stalled = log.with_suffix(".stalled")
    while not stalled.exists():
        assert job.poll() is None, job.communicate()
        time.sleep(0.05)
    if everyone:
        signal_tree(job.pid, number)
    else:
        job.send_signal(number)
    try:
        err = job.communicate(timeout=120)[1]
    except subprocess.TimeoutExpired:
        signal_tree(job.pid, signal.SIGKILL)
        raise
    stalled.unlink()
    return err


@pytest.mark.parametrize(("library", "ranks"), [("mpich", 2), ("openmpi", 3)])
def test_any_number_of_ranks_gives_the_serial_design(serial, tmp_path, library, ranks):
    job = launcher(library).run(ranks, "-m", "oed", *DESIGN, "--out", tmp_path)
    assert job.returncode == 0, job.stderr
    assert_same_design(tmp_path, serial)
    assert job.stdout.count("Wrote ") == 1
    assert job.stderr.count(f"Inverting the training data: 0/{SAMPLES}") >= 1
    assert job.stderr.count(f"Linearising: 0/{SAMPLES}") == 1
    assert "\x1b" not in job.stderr and "\r" not in job.stderr


def test_more_ranks_than_draws_give_the_serial_comparison(serial, tmp_path):
    words = ["compare", *PROBLEM, serial / "design.csv", "--draws", "2", "--random", "1", "--out"]
    assert main([*words, tmp_path / "one", "--jobs", "1", "--quiet"]) == 0
    job = launcher().run(3, "-m", "oed", *words, tmp_path / "three")
    assert job.returncode == 0, job.stderr
    assert result(tmp_path / "three")["designs"] == result(tmp_path / "one")["designs"]


def test_a_job_resumes_after_each_kind_of_signal_on_other_ranks(serial, tmp_path):
    out, log = tmp_path / "out", tmp_path / "log"
    words = [*DESIGN, "--out", str(out)]

    with launcher().started(2, FAULTY, "stall:7", log, *words) as job:
        interrupt(job, log, signal.SIGKILL, everyone=True)
    with launcher("openmpi").started(3, FAULTY, "stall:12", log, *words) as job:
        err = interrupt(job, log, signal.SIGUSR1, everyone=False)
    assert job.returncode == 128 + signal.SIGUSR1
    assert err.count("error: Stopped by SIGUSR1") == 1
    command = [sys.executable, FAULTY, "stall:18", log, *words, "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
        err = interrupt(job, log, signal.SIGTERM, everyone=True)
    assert job.returncode == 128 + signal.SIGTERM
    assert err.count("error: Stopped by SIGTERM") == 1 and "Traceback" not in err
    assert not (out / "result.json").exists()

    before = len(log.read_text().split())
    subprocess.run([sys.executable, FAULTY, "none", log, *words, "--jobs", "1"], check=True)
    assert_same_design(out, serial)
    evaluations = sum(step["gradient_norm"] is not None for step in result(out)["evaluations"])
    assert len(log.read_text().split()) - before <= (evaluations - 2) * SAMPLES


def test_a_full_disk_ends_the_job_and_a_damaged_checkpoint_still_resumes(serial, tmp_path, capsys):
    out = tmp_path / "out"
    words = [*DESIGN, "--out", out, "--quiet"]
    job = launcher().run(2, FAULTY, "full", tmp_path / "log", *words)
    assert job.returncode == 1
    assert job.stderr.count("error: ") == 1 and "Traceback" not in job.stderr
    assert "Cannot write the checkpoint" in job.stderr and "Free some disk space" in job.stderr

    assert main([*words, "--seed", "1"]) == 2
    assert "square.toml, which differs in --seed" in capsys.readouterr().err
    newest = max(out.rglob("state-*"))
    newest.write_bytes(newest.read_bytes()[:-100])
    assert main([*words, "--jobs", "1"]) == 0
    assert f"{newest.name} is damaged" in capsys.readouterr().err
    assert_same_design(out, serial)


@pytest.mark.parametrize("library", ["mpich", "openmpi"])
def test_a_rank_that_raises_ends_the_job_with_one_message(tmp_path, library):
    words = [*DESIGN, "--out", tmp_path / "out", "--quiet"]
    job = launcher(library).run(2, FAULTY, "raise", tmp_path / "log", *words)
    assert job.returncode == 1
    assert job.stderr.count("Traceback") == job.stderr.count("Error: the model broke") == 1


def test_bad_input_on_every_rank_gives_one_message(tmp_path):
    job = launcher().run(2, "-m", "oed", *DESIGN, "--ranks-per-sample", "2", "--out", tmp_path)
    assert job.returncode == 2
    assert job.stderr.count("error: ") == job.stderr.count('model.backend = "fenics"') == 1


@pytest.mark.parametrize(("program", "library"), [("mpich", "openmpi"), ("openmpi", "mpich")])
def test_a_launcher_of_another_library_is_explained(tmp_path, program, library):
    wrong = replace(launcher(program), library=launcher(library).library)
    job = wrong.run(2, "-m", "oed", *DESIGN, "--out", tmp_path / "out")
    assert job.returncode == 2
    assert job.stderr.count("The launcher does not match the MPI library") == 1
    assert "suspicious" not in job.stderr
    assert not (tmp_path / "out").exists()
