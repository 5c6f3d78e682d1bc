"""A whole design for a large MODFLOW model, with the settings that `oed init` writes.

The model is that of the benchmark `modflow`, with 3 x 317 x 317 cells. `oed design` runs in one
process, and its time is the processor's, from reading the model to writing the report. A second
process would hold about as much memory again.
"""

import json
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

OED = [sys.executable, "-m", "oed"]


def run(quick: bool) -> dict[str, float]:
    write_model = runpy.run_path(str(Path(__file__).with_name("modflow.py")))["write_model"]
    with tempfile.TemporaryDirectory() as name:
        model, study = Path(name) / "model", Path(name) / "study"
        write_model(model, 30 if quick else 317)
        subprocess.run([*OED, "init", model, study], stdout=subprocess.DEVNULL, check=True)
        problem = study / "problem.toml"
        facts = json.loads(subprocess.check_output([*OED, "check", problem, "--json"]))
        command = [*OED, "design", problem, "--jobs", "1", "--out", study / "design"]
        with subprocess.Popen(command, stdout=sys.stderr) as process:
            usage = os.wait4(process.pid, 0)[2]
        result = json.loads((study / "design/result.json").read_text())
    return {
        "cells": facts["nodes"],
        "seconds": usage.ru_utime + usage.ru_stime,
        "seconds that oed check expected": facts["design_seconds"],
        "seconds of one solve": facts["one_solve_seconds"],
        "GiB": usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20),
        "variance over the prior's": result["average_variance"] / result["prior_average_variance"],
    }
