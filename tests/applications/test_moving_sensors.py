import json
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "applications" / "moving_sensors" / "run.py"


@pytest.mark.slow
def test_learning_and_moving_close_the_gap_to_the_oracle(tmp_path):
    subprocess.run([sys.executable, SCRIPT, "--quick", "--out", tmp_path], check=True)
    result = json.loads((tmp_path / "result.json").read_text())
    gap = result["mse_fixed"] - result["mse_oracle"]
    assert result["mse_fixed"] - result["mse_joint"] >= 0.8 * gap > 0
    assert result["parameter_error_end"] < 0.3 * result["parameter_error_start"]
    assert result["change_error_end"] < result["change_size"]
    assert (tmp_path / "report.html").stat().st_size > 0
