"""`oed check` solves each flow once, doubts what no aquifer has, and draws the site."""

import json

import numpy as np
import pytest

from tests.support.strip import FLOW, SOUTH, WEST, check_strip, write_ascii, write_strip

WELL = {"at": [WEST + 500, SOUTH + 200], "rate": -50.0}


def test_a_plain_darcy_model_has_heads_and_a_balance(cli, tmp_path):
    facts = json.loads(cli("check", write_strip(tmp_path, model={"thickness": None}), "--json").out)
    assert facts["heads"] == pytest.approx({"min": 318, "max": 320})
    assert facts["water_balance"] == pytest.approx({"left": FLOW / 20, "right": -FLOW / 20})


def test_a_closed_box_gives_a_well_its_water_from_storage(tmp_path):
    model = {"kind": "transient-darcy", "times": [1.0, 80.0], "storage": 1e-3, "initial": 319.0}
    facts = check_strip(tmp_path, model=model | {"fixed_heads": None, "wells": WELL})
    assert facts["water_balance"] == pytest.approx({"wells": -50, "storage": 50})
    setup = facts["setup"]
    assert np.average(setup.mean_flow.heads, weights=setup.space.volumes) == pytest.approx(
        319 - 50 * 80 / 400
    )


def test_the_flow_that_carries_a_plume_has_heads_and_a_balance(tmp_path):
    heads = [{"side": "left", "head": 320.0}, {"side": "right", "head": 318.0}]
    flow = {"permeability": 10.0, "porosity": 0.3, "thickness": 20.0, "fixed_heads": heads}
    model = {"kind": "transport", "unknown": "initial", "duration": 9.0, "steps": 2, "times": [9.0]}
    model |= {"diffusivity": 50.0, "flow": flow, "thickness": None, "fixed_heads": None}
    assert check_strip(tmp_path, model=model)["water_balance"]["left"] == pytest.approx(FLOW)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"model": {"recharge": 0.00055}}, ""),
        ({"model": {"recharge": 200.0}}, "no aquifer has that. Check the recharge"),
        (
            {"model": {"recharge": 200.0, "unconfined": True, "bottom": 0.0, "thickness": None}},
            "no aquifer",
        ),
        (
            {"model": {"wells": WELL}, "prior": {"mean": -9.2}},
            "no aquifer has that. Check the pumping",
        ),
        ({"prior": {"mean": 50.0}}, "is the natural logarithm"),
        (
            {
                "model": {
                    "fixed_heads": [
                        {"side": "left", "head": 320.0},
                        {"side": "right", "head": -9999.0},
                    ]
                }
            },
            "given heads",
        ),
    ],
)
def test_a_result_that_no_aquifer_has_is_reported(tmp_path, changes, warning):
    found = check_strip(tmp_path, **changes)["warnings"]
    assert warning in found if warning else not found


@pytest.mark.slow
def test_the_picture_shows_the_site_its_fields_and_its_heads(cli, open_report, tmp_path):
    thickness = write_ascii(tmp_path / "b.asc", np.linspace(10, 30, 40).reshape(4, 10))
    problem = write_strip(tmp_path, model={"thickness": thickness, "wells": WELL})
    done = cli("check", problem, "--out", tmp_path / "out")
    assert (done.status, [path.name for path in (tmp_path / "out").iterdir()]) == (
        0,
        ["check.html"],
    )
    text = open_report(tmp_path / "out/check.html")
    for caption in (
        "its boundaries and the candidates",
        "The sides",
        "at the prior mean",
        "model.thickness, as",
        "The heads",
        "Water balance",
    ):
        assert caption in text


@pytest.mark.parametrize(
    ("command", "text", "advice"),
    [
        ("infer", "Well,Level\nS1,319.8\n", "--table columns.value=..."),
        ("infer", "Well,Head\nS1,-9999\n", "--table nodata=-9999."),
        ("simulate --field", "1 2\n-999 4\n", "--field-nodata=-999."),
    ],
)
def test_advice_on_a_command_s_file_gives_the_flag_as_it_is_typed(
    cli, tmp_path, command, text, advice
):
    (tmp_path / "data.txt").write_text(text)
    name, *flag = command.split()
    done = cli(name, write_strip(tmp_path), *flag, tmp_path / "data.txt", "--out", tmp_path / "out")
    assert done.status == 2
    assert advice in done.err
