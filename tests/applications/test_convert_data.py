"""The published data sets become the files that the studies were run on."""

import shutil

import numpy as np
import pandas as pd
import pytest

from applications import convert_data

pytestmark = pytest.mark.slow


def test_flopys_model_becomes_the_grids_and_tables_of_the_study(shared_data, tmp_path):
    pytest.importorskip("flopy")
    convert_data.freyberg(shared_data / "modflow" / "freyberg", tmp_path)
    for known in (shared_data / "freyberg").iterdir():
        pair = known, tmp_path / known.name
        if known.suffix == ".csv":
            pd.testing.assert_frame_equal(*map(pd.read_csv, pair), check_dtype=False)
        else:
            np.testing.assert_allclose(*(np.loadtxt(each, skiprows=6) for each in pair), rtol=1e-5)


def test_a_ubc_model_runs_down_then_east_then_north(shared_data, tmp_path):
    source = shutil.copytree(shared_data / "gravity", tmp_path / "source")
    source.chmod(0o755)
    density = np.load(source / "density_model.npz")["density"]
    np.savetxt(source / "Lpout.mod", np.nan_to_num(density, nan=-100).transpose(1, 2, 0).ravel())
    convert_data.gravity(source, tmp_path)
    np.testing.assert_array_equal(np.load(tmp_path / "density_model.npz")["density"], density)


def test_spe10s_layers_count_from_one(tmp_path):
    (tmp_path / "spe_perm.dat").write_text("".join(f"{n} " * 220 * 60 for n in range(1, 87)))
    convert_data.spe10(tmp_path / "spe_perm.dat", tmp_path)
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "layer_70.txt"), np.full((220, 60), 70))
    assert np.load(tmp_path / "layers_66_75.npy")[:, 0, 0].tolist() == list(range(66, 76))
