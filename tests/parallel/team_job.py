"""Run on three ranks, or four for `groups`. Each rank writes what it saw to FOLDER/RANK.json."""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_info

from oed.core.errors import ComputationError, InputError, OedWarning
from oed.files.store.checkpoint import Checkpoint
from oed.parallel import channel, sample_group
from oed.parallel.tally import count_solves, tally
from oed.parallel.team import open_team
from tests.support.sums import COUNTS, uneven_terms

world = MPI.COMM_WORLD
folder = Path(sys.argv[2])


def square(item):
    count_solves(item)
    return item**2


def wait_for(name):
    while not (folder / name).exists():
        time.sleep(0.01)


def lag(item):
    """Rank 1 is stuck on its first item until another rank has done the rest of its share."""
    if item == 1:
        wait_for("4")
    (folder / str(item)).touch()
    return world.rank


def caught(error, function):
    try:
        with open_team(comm=world) as team:
            team.map(function, range(3), "")
    except error as failure:
        return str(failure)


def heard(spread, *arguments):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        spread(lambda _: warnings.warn(f"rank {world.rank}", OedWarning, stacklevel=1), *arguments)
    return sorted(str(warning.message) for warning in told)


def basics():
    seen = {"progress": []}
    with open_team(comm=world, progress=lambda *step: seen["progress"].append(step)) as team:
        with tally() as counted:
            seen["squares"] = team.map(square, range(7), "Squaring", costs=range(7))
        seen["solves"] = counted.solves
        seen["few"] = [team.map(square, range(count), "") for count in (0, 1, 2)]
        seen["arrays"] = np.concatenate(team.map_arrays(np.arange, range(5))).tolist()
        sums = [team.sum_arrays(uneven_terms, range(count)) for count in COUNTS]
        seen["sums"] = [[np.asarray(term).tolist() for term in terms] for terms in sums]
        seen["workers"] = team.map(lag, range(9), "")
        seen["threads"] = max(pool["num_threads"] for pool in threadpool_info())
        seen["warnings"] = heard(team.map, range(3), "") + heard(team.map_arrays, range(3))
        channel._LARGEST_MESSAGE = 100
        seen["large"] = [int(part.sum()) for part in team.map_arrays(np.arange, [50, 60, 70])]

    def refuse(item):
        if item == 2:
            raise InputError("No such well.")

    channel.GRACE_SECONDS = 60
    seen["input"] = caught(InputError, refuse)
    seen["bug"] = caught((ZeroDivisionError, ComputationError), lambda item: 1 / (item - 1))
    try:
        with open_team(comm=world) as team:
            team.map_arrays(square, range(3 + (world.rank == 1)))
    except ComputationError as failure:
        seen["out of step"] = str(failure)
    return seen


def groups():
    group, calls = sample_group(world, 2), []

    def together(item):
        calls.append(item)
        return [group.allreduce(item), group.rank]

    def run():
        with open_team(comm=world, journal=Checkpoint(folder / "saved"), group=group) as team:
            team.claim("sums", lambda: {"size": str(group.allreduce(1))})
            return team.map(together, range(5), "", task="sums")

    seen = {"first": run()}
    with open_team(comm=world, group=group) as team:
        seen["warnings"] = heard(team.map, range(2), "")
    if world.rank == 0:
        next(folder.rglob("result-*-3.npz")).unlink()
    calls.clear()
    return seen | {"second": run(), "again": calls}


seen = {"basics": basics, "groups": groups}[sys.argv[1]]()
(folder / f"{world.rank}.json").write_text(json.dumps(seen))
