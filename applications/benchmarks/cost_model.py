"""A projection of the five-spot's design to 1,000 samples on 1,000 ranks, from measured parts.

One process runs `oed design` with 1,000 samples that are copies of 8, and computes shared work only
once for each of those. So all that every rank repeats is run and timed at its full size. Of each
piece of shared work, the slowest part is what the ranks wait for. Times are processor seconds.

Keys that start with `projected` come from the cost model in docs/clusters.md, and are not
measurements. They assume 1 GB/s for the network and the disk, that sharing out a piece of work
takes 5 microseconds for each rank, and that the slowest of all samples is as slow as that of 8.
"""

import pickle
import tempfile
import time
from collections import Counter
from functools import partial
from importlib.resources import files
from unittest import mock

from oed.cli import main
from oed.parallel.interface import sum_in_order
from oed.parallel.local import LocalTeam

FIVE_SPOT = str(files("oed.examples") / "five-spot.toml")
BYTES_PER_SECOND, SECONDS_PER_RANK = 1e9, 5e-6


class CopyingTeam(LocalTeam):
    """One worker whose samples repeat after `distinct` of them, and that notes what each costs."""

    def __init__(self, distinct: int, spent: Counter, *arguments) -> None:
        super().__init__(*arguments)
        self._distinct, self._spent = distinct, spent

    def _run(self, run, costs, report):
        if len(costs) == 1:
            return super()._run(run, costs, report)
        keys = [index % self._distinct for index in range(len(costs))]
        return self._received(self._once_each("samples", run, range(len(costs)), keys))

    def map_arrays(self, function, items):
        return self._received(self._runs_of_samples(function, items))

    def sum_arrays(self, function, items):
        parts, start = self._runs_of_samples(function, items), time.process_time()
        totals = sum_in_order(parts)
        self._spent["shared"] += time.process_time() - start
        self._spent["bytes"] += len(pickle.dumps(totals))
        return totals

    def _runs_of_samples(self, function, runs: list[slice]):
        keys = [(run.start % self._distinct, run.stop - run.start) for run in runs]
        return self._once_each("algebra", function, runs, keys)

    def _once_each(self, kind: str, function, items, keys):
        results, seconds = {}, {}
        for key, item in zip(keys, items, strict=True):
            if key not in results:
                start = time.process_time()
                results[key] = function(item)
                seconds[key] = time.process_time() - start
        self._spent[f"all_{kind}"] += sum(map(seconds.get, keys))
        self._spent[f"slowest_{kind}"] += max(seconds.values())
        self._spent.update(shared=sum(seconds.values()), pieces=len(items) > 1)
        return [results[key] for key in keys]

    def _received(self, results):
        """Every rank unpacks every result."""
        packed = {id(result): result for result in results}
        packed = {key: pickle.dumps(own, pickle.HIGHEST_PROTOCOL) for key, own in packed.items()}
        self._spent["bytes"] += sum(len(packed[id(result)]) for result in results)
        return [pickle.loads(packed[id(result)]) for result in results]


def run(quick: bool) -> dict[str, float]:
    (distinct, ranks), spent = (2, 10) if quick else (8, 1000), Counter()
    keys = [f"design.samples={ranks}", *["domain.cells=[24,44]"] * quick]
    words = ["design", FIVE_SPOT, "--jobs=1", "--quiet", *(f"--set={key}" for key in keys)]
    team = mock.patch("oed.parallel.team.LocalTeam", partial(CopyingTeam, distinct, spent))
    with tempfile.TemporaryDirectory() as out, team:
        if status := main([*words, "--out", out]):
            raise RuntimeError(f"The design ended with status {status}.")
    repeated = time.process_time() - spent["shared"]
    alone = repeated + spent["all_samples"] + spent["all_algebra"]
    together = repeated + spent["slowest_samples"] + spent["slowest_algebra"]
    together += spent["pieces"] * ranks * SECONDS_PER_RANK + 2 * spent["bytes"] / BYTES_PER_SECOND
    return {
        "ranks": ranks,
        "repeated_seconds": repeated,
        "all_samples_seconds": spent["all_samples"],
        "slowest_samples_seconds": spent["slowest_samples"],
        "all_algebra_seconds": spent["all_algebra"],
        "slowest_algebra_seconds": spent["slowest_algebra"],
        "pieces_of_shared_work": spent["pieces"],
        "gigabytes_received": spent["bytes"] / 1e9,
        "projected_seconds_on_one_core": alone,
        "projected_seconds": together,
        "projected_speedup": alone / together,
    }
