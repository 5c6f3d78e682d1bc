import json
from pathlib import Path

import pytest

from tests.support.mpi import each_library, launcher
from tests.support.sums import COUNTS, added_one_by_one

pytestmark = pytest.mark.slow

JOB = Path(__file__).with_name("team_job.py")


def seen_by_ranks(library, ranks, scene, folder):
    threads = {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    job = launcher(library).run(ranks, JOB, scene, folder, env=threads)
    assert job.returncode == 0, job.stderr
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(ranks)]


@each_library
def test_every_rank_gets_every_result_and_every_error(library, tmp_path):
    ranks = seen_by_ranks(library, 3, "basics", tmp_path)
    for seen in ranks:
        assert seen["squares"] == [0, 1, 4, 9, 16, 25, 36]
        assert seen["solves"] == 21
        assert seen["few"] == [[], [0], [0, 1]]
        assert seen["arrays"] == [0, 0, 1, 0, 1, 2, 0, 1, 2, 3]
        assert seen["sums"] == [added_one_by_one(count) for count in COUNTS]
        assert seen["large"] == [1225, 1770, 2415]
        assert seen["workers"][1] == 1 and seen["workers"][4] == 0
        assert seen["warnings"] == 2 * ["rank 0", "rank 1", "rank 2"]
        assert seen["threads"] == 1
        assert seen["input"] == "No such well."
        assert "division by zero" in seen["bug"]
        assert "out of step" in seen["out of step"]
    assert ranks[0]["bug"].startswith("Rank 1 failed with ZeroDivisionError")
    steps = [done for label, done, _ in ranks[0]["progress"] if label == "Squaring"]
    assert sorted(steps) == steps and set(steps) == set(range(8))
    assert ranks[1]["progress"] == ranks[2]["progress"] == []


@each_library
def test_a_group_works_in_step_and_redoes_an_item_of_which_one_part_is_lost(library, tmp_path):
    ranks = seen_by_ranks(library, 4, "groups", tmp_path)
    for rank, seen in enumerate(ranks):
        assert seen["first"] == seen["second"] == [[2 * item, rank % 2] for item in range(5)]
        assert seen["warnings"] == [f"rank {other}" for other in range(4)]
    assert ranks[0]["again"] == ranks[1]["again"] and ranks[2]["again"] == ranks[3]["again"]
    assert set(ranks[0]["again"] + ranks[2]["again"]) == {3}


def test_a_script_ends_when_one_rank_raises_while_another_is_busy():
    script = (
        "from time import sleep; from mpi4py import MPI; from oed.parallel.team import open_team\n"
        "with open_team(comm=MPI.COMM_WORLD) as team:\n"
        "    team.map(lambda item: sleep(1e6) if item else (sleep(1), 1 / item), range(2), '')"
    )
    job = launcher().run(2, "-c", script)
    assert job.returncode != 0
    assert "ZeroDivisionError" in job.stderr
