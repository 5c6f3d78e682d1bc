import struct

import numpy as np
import pytest

from oed.core.errors import InputError
from oed.files.modflow.any_version import read_modflow
from oed.files.modflow.saved_output import find_saved, saved_budget, saved_heads
from oed.files.modflow.write_back import write_head_observations
from oed.models.groundwater.modflow.model import Modflow
from tests.support.modflow import run_program, solved_heads, write_older_model, write_random_model

EVERYDAY = [
    "newton streams lake movers barriers soft-drains reduce",
    "dry rewet barriers series streams",
]
MORE = [
    "confined anisotropy",
    "disv anisotropy logarithmic barriers",
    "disu barriers amt-hmk",
    "disu newton dry",
    "newton dry drawn-down amt-lmk maw",
    "drawn-down perched variablecv confined-storage",
    "drawn-down aquitard perched dewatered",
    "thickstrt steady",
    "lake soft-drains maw",
    "disv xt3d anisotropy newton barriers",
    "disv xt3d anisotropy steady",
    "disu xt3d anisotropy confined steady",
    "gnc dry barriers steady",
    "gnc newton ats transport",
]


@pytest.mark.parametrize(
    "features", [*EVERYDAY, *(pytest.param(one, marks=pytest.mark.slow) for one in MORE)]
)
def test_heads_and_budget_are_those_of_modflow_6(tmp_path, features):
    path = write_random_model(tmp_path, features.split(), seed=len(features))
    expected, loaded = solved_heads(tmp_path), read_modflow(path)
    run = Modflow(loaded.model).run()
    ours = np.array([run.heads(step) for step in range(len(expected))])
    assert ours == pytest.approx(expected[:, loaded.model.grid.numbers], abs=1e-4, nan_ok=True)
    step, budget = saved_budget(loaded.budget_file, loaded)
    balance = run.water_balance(step)
    assert balance == pytest.approx({name: budget.get(name, 0.0) for name in balance}, abs=0.01)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("freyberg", 2e-4),
        ("twrihfb", 1e-3),
        ("triangles", 1e-4),
        pytest.param("tidal", 2e-4, marks=pytest.mark.slow),
        pytest.param("pleasant", 0.01, marks=pytest.mark.slow),
        pytest.param("lakes", 0.05, marks=pytest.mark.slow),
        pytest.param("shellmound", 0.05, marks=pytest.mark.slow),
    ],
)
def test_heads_of_public_models_are_the_saved_ones(shared_data, name, tolerance):
    pytest.importorskip("flopy")
    folder = shared_data / "modflow" / name
    loaded = read_modflow(folder / ("pleasant.nam" if name == "pleasant" else "mfsim.nam"))
    run = Modflow(loaded.model).run()
    steps, heads = zip(*saved_heads(find_saved(loaded.heads_file, folder), loaded), strict=True)
    ours = np.array([run.heads(step) for step in steps])
    assert ours == pytest.approx(np.array(heads), abs=tolerance, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("features", "origin"),
    [
        ("newton uzf", "its saved output"),
        ("newton uzf streams lake movers", "a run of mf6"),
        ("streams cross-sections lake movers", "CROSSSECTIONS. It is a boundary at the stages"),
        ("newton lake inactive-lake maw head-limit", "INACTIVE. It is a boundary at the stages"),
    ],
)
def test_a_package_that_is_not_solved_gives_the_flows_that_modflow_computed(
    tmp_path, features, origin
):
    path = write_random_model(tmp_path, features.split())
    expected = solved_heads(tmp_path)
    files = {file: file.read_bytes() for file in tmp_path.iterdir()}
    model = read_modflow(path).model
    run = Modflow(model).run()
    ours = np.array([run.heads(step) for step in range(len(expected))])
    assert ours == pytest.approx(expected[:, model.grid.numbers], abs=1e-4)
    assert origin in model.remarks[0]
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == files


@pytest.mark.slow
def test_a_period_of_comments_ends_a_list_and_one_segment_takes_a_surface_rate(tmp_path):
    path = write_random_model(tmp_path)
    wells = tmp_path / "m.wel"
    wells.write_text(wells.read_text().replace("BEGIN period  3", "BEGIN period 3\n\n# off"))
    (tmp_path / "m.evt").write_text(
        "BEGIN options\nSURF_RATE_SPECIFIED\nEND options\n"
        "BEGIN dimensions\nMAXBOUND 2\nNSEG 1\nEND dimensions\n"
        "BEGIN period 1\n1 2 3 21.0 2e-3 3 0.3\n1 3 4 23.5 2e-3 3 0.5\nEND period\n"
    )
    expected, model = solved_heads(tmp_path)[-1], read_modflow(path).model
    assert Modflow(model).run().heads() == pytest.approx(expected[model.grid.numbers], abs=1e-4)


@pytest.mark.slow
def test_without_mf6_the_saved_rates_stand_in_or_else_a_message(tmp_path, monkeypatch):
    path = write_random_model(tmp_path, ["steady", "streams", "cross-sections"])
    expected = solved_heads(tmp_path)[-1]
    monkeypatch.setenv("PATH", "")
    model = read_modflow(path).model
    assert Modflow(model).run().heads() == pytest.approx(expected[model.grid.numbers], abs=1e-4)
    assert "Its flows are fixed" in model.remarks[0]
    assert Modflow(model).kinds["sfr"] == "sfr"
    (tmp_path / "m.cbc").unlink()
    with pytest.raises(InputError, match=r"m\.nam: SFR needs what MODFLOW computed.*not on the"):
        read_modflow(path)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_modflow_2005_model_has_the_heads_of_its_conversion_to_modflow_6(tmp_path, seed):
    model, expected = read_modflow(write_older_model(tmp_path, seed)).model, converted(tmp_path)
    assert Modflow(model).run().heads() == pytest.approx(expected[model.grid.numbers], abs=1e-3)


@pytest.mark.slow
def test_a_bcf_model_has_the_heads_of_its_conversion_also_above_the_top_of_layer_1(tmp_path):
    model = read_modflow(write_older_model(tmp_path, 0, bcf=True, top=21.0)).model
    write_older_model(tmp_path, 0, bcf=True)  # BCF ignores that top, and MODFLOW 6 does not.
    expected = converted(tmp_path)[model.grid.numbers]
    assert Modflow(model).run().heads() == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_the_parameters_of_an_older_list_act_only_in_the_periods_that_name_them(tmp_path):
    path = write_older_model(tmp_path, 0)
    wells = "PARAMETER 1 2\n3 0\ntown Q -2.0 2\n3 3 4 50.0\n2 4 4 30.0\n0 1\ntown\n-1 0\n"
    (tmp_path / "old.wel").write_text(wells + "1 1\n3 2 2 -70.0\ntown\n")
    model, expected = read_modflow(path).model, converted(tmp_path)
    assert Modflow(model).run().heads() == pytest.approx(expected[model.grid.numbers], abs=1e-3)
    [pumping] = [package for package in model.packages if package.kind == "wel"]
    assert [one.values["rate"].sum() for one in pumping.steps] == [-160, 0, 0, 0, -230, -230]


def test_an_older_advanced_package_gives_the_flows_in_the_saved_budget(tmp_path):
    path = write_older_model(tmp_path, 0)
    expected = Modflow(read_modflow(path).model).run().heads()
    names = path.read_text().replace("WEL ", "MNW2 ") + "DATA(BINARY) 77 old.cbc\n"
    path.write_text(names)
    with pytest.raises(InputError, match="No saved budget holds MNW2 in stress period 1"):
        read_modflow(path)
    with (tmp_path / "old.cbc").open("wb") as budget:  # Only each period's last step is saved.
        for step, period, layer, rate in ((1, 1, 2, -150), (3, 2, 1, -300), (2, 3, 1, -300)):
            flows = np.zeros((3, 6, 7), dtype="<f4")
            flows[layer, 2, 3] = rate
            budget.write(struct.pack("<2i16s3i", step, period, b"MNW2".rjust(16), 7, 6, 3))
            budget.write(flows.tobytes())
    model = read_modflow(path).model
    assert Modflow(model).run().heads() == pytest.approx(expected, abs=1e-6)
    assert "MNW2. Their flows are fixed at those in old.cbc" in model.remarks[0]


@pytest.mark.slow
def test_the_older_observation_file_reads_the_same_heads_in_modflow(tmp_path):
    path = write_older_model(tmp_path, 0)
    model, cells = read_modflow(path).model, np.array([9, 50, 100])
    write_head_observations(tmp_path / "design.hob", model.grid, model.times, "ABC", cells)
    path.write_text(path.read_text() + "HOB 78 design.hob\n")
    expected = converted(tmp_path)[model.grid.numbers[cells]]
    observed = np.genfromtxt(tmp_path / "new.hobs_out.csv", delimiter=",", names=True)[-1]
    assert [observed[name] for name in "ABC"] == pytest.approx(expected, abs=1e-4)


def converted(folder):
    """Return the last heads of MODFLOW 6 on its conversion of an older model."""
    run_program("mf5to6", folder, "old.nam", "new")
    # The converter leaves out the option that gives MODFLOW-2005's specific storage.
    storage = folder / "new.sto"
    storage.write_text(storage.read_text().replace("END Options", "SS_CONFINED_ONLY\nEND Options"))
    return solved_heads(folder, "new_old.hds")[-1]
