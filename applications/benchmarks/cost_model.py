"""Where a five-spot design spends its time, and a projection from that to many ranks.

One process runs `oed design` with 8 samples, and its processor time is split into the terms of
the cost model in docs/clusters.md. Keys that start with `projected` come from that model, with a
sample a rank and an assumed 1 GB/s for the network and the disk. They are not measurements.
"""

import pickle
import tempfile
import time
from collections import Counter
from importlib.resources import files
from unittest import mock

from oed.cli import main
from oed.parallel.local import LocalTeam

FIVE_SPOT = str(files("oed.examples") / "five-spot.toml")
BYTES_PER_SECOND = 1e9
ALGEBRA_PARTS = 8


def run(quick: bool) -> dict[str, float]:
    samples, spent = 2 if quick else 8, Counter()
    run_items, map_arrays = LocalTeam._run, LocalTeam.map_arrays

    def timed_items(team, work, costs, report):
        seconds = []

        def timed(index):
            start = time.process_time()
            result = work(index)
            seconds.append(time.process_time() - start)
            spent["bytes"] += len(pickle.dumps(result))
            return result

        results = run_items(team, timed, costs, report)
        if len(costs) >= samples:
            spent.update(samples=sum(seconds), slowest=max(seconds))
        return results

    def timed_arrays(team, function, items):
        start = time.process_time()
        results = map_arrays(team, function, items)
        spent["algebra"] += time.process_time() - start
        return results

    keys = [f"design.samples={samples}", *["domain.cells=[24,44]"] * quick]
    words = ["design", FIVE_SPOT, "--jobs", "1", "--quiet", *(f"--set={key}" for key in keys)]
    timers = mock.patch.multiple(LocalTeam, _run=timed_items, map_arrays=timed_arrays)
    with tempfile.TemporaryDirectory() as out, timers:
        if status := main([*words, "--out", out]):
            raise RuntimeError(f"The design ended with status {status}.")
    serial = time.process_time() - spent["samples"] - spent["algebra"]
    mean, algebra, size = (spent[key] / samples for key in ("samples", "algebra", "bytes"))

    figures = {
        "serial_seconds": serial,
        "mean_sample_seconds": mean,
        "slowest_sample_seconds": spent["slowest"],
        "algebra_seconds_per_sample": algebra,
        "megabytes_per_sample": size / 1e6,
    }
    for ranks in (32, 128, 1000):
        shared = ranks * (algebra / ALGEBRA_PARTS + 2 * size / BYTES_PER_SECOND)
        alone = serial + ranks * (mean + algebra)
        figures[f"projected_speedup_on_{ranks}"] = alone / (serial + spent["slowest"] + shared)
    return figures
