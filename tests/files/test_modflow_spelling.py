"""Files that MODFLOW reads and flopy alone does not, and where a grid lies on the map."""

import re
import shutil

import numpy as np
import pytest

from oed.core.errors import InputError
from oed.files.modflow.any_version import read_modflow
from oed.models.groundwater.modflow.model import Modflow
from tests.support.modflow import solved_heads, write_older_model, write_random_model

ACCENTS = "# Modèle Süd\n".encode("latin-1")


def edit(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text())
    assert count
    path.write_text(text)


def heads(path):
    return Modflow(read_modflow(path).model).run().heads()


@pytest.mark.slow
def test_a_model_in_a_subfolder_with_fortran_lists_and_accents_has_modflows_heads(tmp_path):
    path = write_random_model(tmp_path, ["steady"])
    edit(tmp_path / "m.wel", r"3 3 4 .*", r"// The town's\n3,3,4,-1.5D2")
    edit(
        tmp_path / "m.npf", r"(?s)  k33.*(END griddata)", r"k33\nOPEN/CLOSE 'in/k 33' FACTOR 2\n\1"
    )
    edit(tmp_path / "m.nam", r" m\.", " gwf/m.")
    edit(path, r" m\.nam", " gwf/m.nam")
    for name in ("gwf", "in"):
        (tmp_path / name).mkdir()
    (tmp_path / "in/k 33").write_text("100*0.1, 26*2.5d-2\n")
    for file in list(tmp_path.glob("m.*")):
        (tmp_path / "gwf" / file.name).write_bytes(ACCENTS + file.read_bytes())
        file.unlink()
    expected = solved_heads(tmp_path)[-1]
    assert heads(path) == pytest.approx(expected[~np.isnan(expected)], abs=1e-6)

    edit(path, "gwf/m.nam", r"GWF\\M.NAM")  # As only MODFLOW on Windows would find it.
    (tmp_path / "in/k 33").write_text("0.1 many\n")
    with pytest.raises(InputError, match=re.escape(str(tmp_path / "in/k 33"))):
        read_modflow(path)


def test_an_older_model_may_have_accents_and_name_its_files_as_windows_does(tmp_path):
    path = write_older_model(tmp_path, 0)
    expected = heads(path)
    edit(
        tmp_path / "old.rch", r"CONSTANT +8\.0+E-04.*", r"OPEN/CLOSE ARRAYS\\Rain.DAT 1.0 (FREE) -1"
    )
    edit(tmp_path / "old.rch", r"CONSTANT +2\.0+E-03.*", "EXTERNAL 70 2.5 (FREE) -1")
    path.write_bytes(ACCENTS + path.read_bytes() + b"DATA 70 arrays/later.dat\n")
    (tmp_path / "arrays").mkdir()
    np.savetxt(tmp_path / "arrays/rain.dat", np.full((6, 7), 8e-4))
    with pytest.raises(InputError, match=r"old\.nam: it names the file arrays/later\.dat"):
        read_modflow(path)
    shutil.copy(tmp_path / "arrays/rain.dat", tmp_path / "arrays/later.dat")
    assert heads(path) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_a_period_with_only_some_auxiliary_arrays_is_refused(tmp_path):
    path = write_random_model(tmp_path)
    (tmp_path / "m.rcha").write_text(
        "BEGIN options\nREADASARRAYS\nAUXILIARY salt share\nAUXMULTNAME share\nEND options\n"
        "BEGIN period 1\nRECHARGE\nCONSTANT 1e-3\nsalt\nCONSTANT 5\nshare\nCONSTANT 1\nEND period\n"
        "BEGIN period 3\nshare\nCONSTANT 3\nEND period\n"
    )
    with pytest.raises(InputError, match=r"m\.rcha: .*only some of the arrays SALT, SHARE"):
        read_modflow(path)


def test_a_grid_in_feet_is_placed_on_a_map_in_metres_by_the_usgs_reference_file(tmp_path):
    pytest.importorskip("pyproj")
    path = write_older_model(tmp_path, 0)
    edit(path, r"(?m)^#.*\n", "")
    plain = read_modflow(path).model.grid
    width, height = plain.outlines.reshape(-1, 2).max(axis=0)
    (tmp_path / "usgs.model.reference").write_text(
        "xul 500000 # upper left\nyul 4000000\nrotation 90\nlength_units feet\nepsg 32617\n"
    )
    edit(tmp_path / "old.dis", r"(?m)^( +3 +6 +7 +3 +4) +2", r"\1         0")
    loaded = read_modflow(path)
    # Turned by a right angle, columns run north and rows run east.
    corners = loaded.model.grid.outlines
    assert corners[0, 0] == pytest.approx([500000, 4000000], abs=1e-6)
    assert corners[-1, 2] - corners[0, 0] == pytest.approx(0.3048 * np.array([height, width]))
    assert loaded.crs == "EPSG:32617"
    assert "scaled by 0.3048" in loaded.model.remarks[0]
    assert loaded.model.grid.area == pytest.approx(plain.area)

    in_feet = read_modflow(path, crs="EPSG:2236", origin=[7e5, 9e5], rotation=0).model
    assert in_feet.grid.centres == pytest.approx(plain.centres + np.array([7e5, 9e5, 0]), abs=1e-6)
    assert not in_feet.remarks
