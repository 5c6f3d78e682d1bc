import json
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "applications" / "uncertain_prior" / "run.py"


@pytest.mark.slow
def test_the_quick_study_recovers_the_noise_on_an_accurate_surrogate(tmp_path):
    subprocess.run(
        [sys.executable, SCRIPT, "--quick", "--jobs", "1", "--out", tmp_path], check=True
    )
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["surrogate_error"] < 0.01
    assert result["max_rhat"] < 1.05
    assert 0.007 < result["noise_variance"] < 0.014
    assert result["averaged_is_best"]
    lengths = [figures["median_length"] for figures in result["samplers"].values()]
    assert lengths == pytest.approx([lengths[0]] * 3, rel=0.1)
    assert len(result["profiles"]) == len(result["square"]["designs"]) == 6
    assert "speedup" in result
