"""Whole designs for large MODFLOW models, with the settings that `oed init` writes.

`large` is the model of the benchmark `modflow`, with 3 x 317 x 317 cells. `shellmound` is left out
where the public data are absent. `oed design` runs with two workers, from reading the model to
writing the report. Its processor seconds and its peak memory are those of all its processes.
"""

import json
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))
from command_cost import run_oed  # noqa: E402
from study import DEFAULT_DATA  # noqa: E402

OED = [sys.executable, "-m", "oed"]
SHELLMOUND = DEFAULT_DATA / "modflow" / "shellmound"


def run(quick: bool) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        model = Path(name) / "large"
        runpy.run_path(str(HERE / "modflow.py"))["write_model"](model, 30 if quick else 317)
        figures = design(model)
    return figures | design(SHELLMOUND) if SHELLMOUND.exists() and not quick else figures


def design(model: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as study:
        subprocess.run([*OED, "init", model, study], stdout=subprocess.DEVNULL, check=True)
        problem, out = f"{study}/problem.toml", f"{study}/design"
        facts = json.loads(subprocess.check_output([*OED, "check", problem, "--json"]))
        cost = run_oed(["design", problem, "--jobs=2", "--quiet", f"--out={out}"], interval=1.0)
        result = json.loads(Path(out, "result.json").read_text())
    figures = {
        "cells": facts["nodes"],
        "processor seconds": cost.processor_seconds,
        "seconds that oed check expected": facts["design_seconds"],
        "GiB": cost.peak_gib,
    }
    for score in result["quick_comparison"]["designs"][:3]:
        figures[f"variance of {score['name']}"] = score["average_variance"]
    figures["variance of the prior"] = result["prior_average_variance"]
    return {f"{model.name}: {key}": value for key, value in figures.items()}
