"""Steps a second of the online loop on one core: 120 modes, 8 moving sensors, all 25 tangents.

A step filters, learns all nine parameters and moves the sensors.
Each figure is the median of five runs, in processor time. `dense_ratio` is the time that dense
products would need for A dP A' and (I - K H) dP (I - K H)' alone, over that of our whole step.
`memory_growth_bytes` is what the second half of a long run adds to the memory held.
"""

import time
import tracemalloc
from collections.abc import Callable
from importlib.resources import files

import numpy as np
from threadpoolctl import threadpool_limits

import oed
from oed.tracking import Twin

EXAMPLE = str(files("oed.examples") / "live-network.toml")


def run(quick: bool) -> dict[str, float]:
    steps = 40 if quick else 300
    figures = {}
    with threadpool_limits(1):
        for name, continuous in (("kalman", False), ("kalman_bucy", True)):
            twin = Twin(oed.load_tracking(EXAMPLE, {"track.continuous": continuous}))
            assert twin.tracker.filter.covariances.shape == (26, 120, 120)
            # The time includes simulating the readings.
            figures[f"{name}_steps_per_second"] = 1 / seconds_per_call(twin.advance, steps)
        stack = twin.tracker.filter.covariances
        factor = np.linalg.qr(stack[0])[0]
        dense = seconds_per_call(lambda: [factor @ entry @ factor.T for entry in stack], steps // 4)
        figures["dense_ratio"] = 2 * dense * figures["kalman_steps_per_second"]
        figures["memory_growth_bytes"] = memory_growth(600 if quick else 3000)
    return figures


def seconds_per_call(function: Callable[[], object], calls: int) -> float:
    times = []
    for _ in range(5):
        start = time.process_time()
        for _ in range(calls):
            function()
        times.append((time.process_time() - start) / calls)
    return float(np.median(times))


def memory_growth(steps: int) -> float:
    twin = Twin(oed.load_tracking(EXAMPLE, {"model.modes": 20}))
    tracemalloc.start()
    twin.run(steps)
    halfway = tracemalloc.get_traced_memory()[0]
    twin.run(steps)
    growth = tracemalloc.get_traced_memory()[0] - halfway
    tracemalloc.stop()
    return float(growth)
