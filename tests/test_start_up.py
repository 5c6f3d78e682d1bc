"""Help, and a mistake in the problem file, must not wait for libraries that they do not use."""

import subprocess
import sys
from pathlib import Path

import pytest

from oed.config.kinds import DOCUMENTS, MODELS, PRIORS


def loaded_after(code):
    script = f"{code}\nimport sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_help_needs_no_numerical_library():
    modules = loaded_after("from oed.cli import main; main(['--help'])")
    assert "design" in modules and not {"numpy", "pydantic"} & modules


def test_a_mistake_in_any_kind_of_problem_file_is_found_before_the_slow_imports(tmp_path):
    # Every table is validated, with each kind of prior, before the first fault is reported.
    tables = "design.budget = 'many'\nsampling.forecast_draws = 50\nsensors.noise = 1.0\n"
    texts = [f"sensors.noise = 'low'\nmodel.kind = '{kind}'" for kind in MODELS.built_in]
    texts += [f"{tables}model.kind = 'darcy'\nprior.kind = '{kind}'" for kind in PRIORS.built_in]
    texts += ["model = { kind = 'darcy', wels = [] }", "model.kind = darcy"]
    paths = [str(tmp_path / f"{number}.toml") for number in range(len(texts) + 1)]
    for path, text in zip(paths, texts, strict=False):
        Path(path).write_text(text)
    rest = {"compare": ["design.csv"], "infer": ["data.csv"]}
    commands = ("check", "design", "compare", "simulate", "infer", "survey", "track")
    lines = [[name, paths[0], *rest.get(name, []), "--out", str(tmp_path)] for name in commands]
    lines += [["check", path] for path in paths]
    modules = loaded_after(f"from oed.cli import main\nfor w in {lines}: assert main(w) == 2")
    assert "oed.config.models.modflow.modflow_tables" in modules
    slow = "numba matplotlib pandas flopy rasterio pyproj shapely casadi filelock"
    parts = "sparse linalg special spatial optimize interpolate"
    assert not modules & {*slow.split(), *(f"scipy.{part}" for part in parts.split())}
    layers = ("oed.design", "oed.linalg", "oed.report", "oed.config.field_setup")
    assert not modules & {*layers}


@pytest.mark.parametrize("kind", MODELS.built_in)
def test_a_file_is_validated_as_its_setup_expects(kind):
    assert DOCUMENTS.load(kind) is MODELS.load(kind).document


@pytest.mark.slow
def test_building_any_kind_of_problem_needs_no_slow_library():
    modules = loaded_after(
        "import oed.workflows.choosing_sites\n"
        "from oed.config.kinds import MODELS\n"
        "for kind in MODELS.names(): MODELS.load(kind)"
    )
    slow = {"numba", "matplotlib", "pandas", "flopy", "rasterio", "casadi"}
    slow |= {f"scipy.{part}" for part in ("optimize", "interpolate", "stats")}
    assert "pydantic" in modules and not slow & modules


@pytest.mark.slow
def test_a_bare_import_reaches_the_subpackages_and_their_earlier_paths():
    loaded_after(
        "import oed\n"
        "oed.files.read_sensors, oed.design.online.Tracker, oed.models.periodic.Network\n"
        "oed.inference.filtering.KalmanFilter, oed.priors.MaternPrior, oed.report.Page\n"
        "assert 'optimize' in dir(oed) and not hasattr(oed, 'nothing')\n"
        "from oed import *\n"
        "assert callable(optimize)"
    )


@pytest.mark.slow
def test_the_report_leaves_modflow_s_readers_until_a_result_needs_them():
    assert "oed.files.modflow" not in loaded_after("import oed.report")
