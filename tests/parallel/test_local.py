"""Forked and spawned workers do the same. Spawning is what Windows and macOS do."""

import ctypes.util
import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import pytest

from oed.core.errors import ComputationError, InputError, OedWarning
from oed.files.store.checkpoint import Checkpoint
from oed.parallel.descendants import descendants
from oed.parallel.relay import FallbackWarning
from oed.parallel.tally import count_solves, tally
from oed.parallel.team import open_team
from tests.support.sums import COUNTS, added_one_by_one, uneven_terms

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")


@pytest.fixture
def no_fork(monkeypatch):
    monkeypatch.delattr(os, "fork", raising=False)


@pytest.fixture(params=["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def method(request, monkeypatch):
    if request.param == "spawn":
        request.getfixturevalue("no_fork")
    monkeypatch.setenv("OED_START_METHOD", request.param)
    before = descendants()
    yield
    assert descendants() <= before


def test_closures_run_in_other_processes_with_their_solves_and_warnings(method, tmp_path):
    offset = np.arange(3.0)

    def work(item):
        count_solves(2)
        warnings.warn("A doubt.", OedWarning, stacklevel=1)
        return [item + offset, os.getpid()]

    with open_team(2, journal=Checkpoint(tmp_path)) as team:
        with pytest.warns(OedWarning, match="A doubt"), tally() as counted:
            results = team.map(work, range(5), "", task="work", costs=[1, 5, 2, 4, 3])
        sizes = team.map(lambda item: item * bool(team.size), range(3), "")
    np.testing.assert_array_equal([sums for sums, _ in results], np.arange(5)[:, None] + offset)
    assert len({pid for _, pid in results} - {os.getpid()}) == 2
    assert counted.solves == 10 and sizes == [0, 1, 2]
    assert len(list(tmp_path.glob("result-*"))) == 5


def test_an_error_ends_the_other_workers_and_a_death_is_explained(method):
    def refuse(item):
        if item:
            raise InputError("No such well.", row=7)
        time.sleep(1000)

    with open_team(2) as team:
        with pytest.raises(InputError, match="No such well") as caught:
            team.map(refuse, range(2), "")
        with pytest.raises(ComputationError, match="worker process died"):
            team.map(lambda item: os._exit(1) if item else time.sleep(1000), range(2), "")
    assert caught.value.row == 7 and "in refuse" in str(caught.value.__cause__)


@posix
def test_nothing_is_written_to_a_dead_worker():
    caught = []
    earlier = signal.signal(signal.SIGPIPE, lambda number, frame: caught.append(number))
    try:
        with pytest.raises(ComputationError, match="died"), open_team(2) as team:
            team.map(lambda item: os._exit(1) if item else time.sleep(1000), range(2), "")
    finally:
        signal.signal(signal.SIGPIPE, earlier)
    assert caught == []


def test_an_error_that_pickling_would_break_is_still_told():
    class FussyError(Exception):
        def __init__(self, one, two):
            super().__init__(f"{one} and {two}")

    def fail(item):
        raise FussyError(1, 2)

    with pytest.raises(ComputationError, match="FussyError: 1 and 2"), open_team(2) as team:
        team.map(fail, range(2), "")


def test_a_task_that_cannot_be_pickled_runs_here_with_a_notice(no_fork):
    lock = threading.Lock()
    with pytest.warns(FallbackWarning, match="one core.*lock"), open_team(2) as team:
        assert team.map(lambda _: lock and os.getpid(), range(2), "") == 2 * [os.getpid()]


@pytest.mark.slow
def test_a_task_that_cannot_be_rebuilt_runs_here_with_a_notice(no_fork):
    class Local:
        def __reduce__(self):
            return __import__, ("no_such_module",)

    model = Local()
    with pytest.warns(FallbackWarning, match="no_such_module"), open_team(2) as team:
        assert team.map(lambda _: model and os.getpid(), range(2), "") == 2 * [os.getpid()]


@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from oed.parallel.team import open_team\n"
        "def double(item): return 2 * item\n"
        "with open_team(2) as team: print(team.map(double, range(3), ''))"
    )
    environment = os.environ | {"OED_START_METHOD": "spawn"}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[0, 2, 4]\n", "")


@posix
def test_a_program_that_a_worker_starts_can_be_terminated():
    def start(item):
        return subprocess.run(["sh", "-c", "kill -TERM $$; exit 0"]).returncode

    with open_team(2) as team:
        assert team.map(start, range(2), "") == 2 * [-signal.SIGTERM]


@posix
def test_what_a_signal_disturbed_is_not_stored_but_done_again(tmp_path, monkeypatch):
    def work(item):
        if item and not (tmp_path / "signalled").exists():
            (tmp_path / "signalled").touch()
            signal.raise_signal(signal.SIGTERM)
            return "the model's program died"
        return "sound"

    monkeypatch.setattr("oed.parallel.workers._PATIENCE_SECONDS", 0.0)
    with open_team(2, journal=Checkpoint(tmp_path)) as team:
        assert team.map(work, range(2), "", task="work") == ["sound", "sound"]


@pytest.mark.parametrize("jobs", [1, 3, 12])
def test_a_sum_rounds_alike_on_a_team_of_any_size(jobs):
    with open_team(jobs) as team:
        for count in COUNTS:
            sums = team.sum_arrays(uneven_terms, range(count))
            assert [np.asarray(term).tolist() for term in sums] == added_one_by_one(count)


@posix
def test_a_crash_is_not_blamed_on_memory():
    def crash(_):
        signal.signal(signal.SIGSEGV, signal.SIG_DFL)
        signal.raise_signal(signal.SIGSEGV)

    with open_team(2) as team, pytest.raises(ComputationError, match="compiled code crashed"):
        team.map(crash, range(2), "Crashing")


@pytest.mark.slow
def test_openmp_has_one_thread_in_a_teams_threads_and_workers():
    if not (library := ctypes.util.find_library("omp") or ctypes.util.find_library("gomp")):
        pytest.skip("There is no OpenMP library")
    script = f"""
import ctypes
from oed.parallel.team import open_team
threads = lambda _: ctypes.CDLL({library!r}).omp_get_max_threads()
print(threads(0))
with open_team(2) as team:
    print(*team.map_arrays(threads, range(2)), *team.map(threads, range(2), "Asking"))
"""
    environment = os.environ | {"OMP_NUM_THREADS": "3"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == ["3", "1", "1", "1", "1"]
