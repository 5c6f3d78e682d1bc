"""Files from other people's projects give the facts that were computed from them separately."""

import numpy as np
import pytest

from oed.core.errors import InputError, OedWarning
from oed.files.grids.fields import read_grid
from oed.files.grids.grid import GridOptions
from oed.files.meshes.mesh_reader import read_mesh
from oed.files.tables.cells import TableOptions
from oed.files.tables.reader import read_table
from oed.files.tables.sites import read_sensors


def facts(values):
    return np.nanmin(values), np.nanmax(values), np.nanmean(values)


@pytest.mark.parametrize("keyword", ["PERMX", "PERMY", "PERMZ"])
def test_spe10_model_1(shared_data, keyword):
    options = GridOptions(keyword=keyword, shape=[100, 1, 20])
    values = read_grid(shared_data / "formats/PERM_SPE10MODEL1.INC", options).reduced(2).values
    assert facts(values) == pytest.approx((0.001, 998.9154, 162.8975))
    assert (values[0, -1], values[-1, 0]) == (69.449, 26.544)


@pytest.mark.parametrize(("keyword", "factor"), [("PERMX", 1), ("PERMY", 1), ("PERMZ", 0.01)])
def test_spe9_with_its_copies(shared_data, keyword, factor):
    options = GridOptions(keyword=keyword, shape=[24, 25, 15])
    values = read_grid(shared_data / "formats/SPE9_PERMVALUES.DATA", options).values / factor
    assert facts(values) == pytest.approx((0.00307, 10053.79688, 108.0824))
    assert values[0, 0, -1] == pytest.approx(49.29276)


def test_grdecl_with_repeats_and_uneven_cells(shared_data):
    path = shared_data / "formats/Cart2D_Fault.GRDECL"
    grid = read_grid(path)
    assert (grid.values.shape, facts(grid.values)) == ((15, 8, 1), (248, 300, 269.75))
    assert np.diff(grid.edges[1])[:2] == pytest.approx([500, 205.88])
    assert facts(read_grid(path, GridOptions(keyword="PERMY")).values)[:2] == (168.4, 265)
    assert facts(read_grid(path, GridOptions(keyword="DZ")).values)[:2] == (0, 42)


def test_sgems(shared_data):
    values = read_grid(shared_data / "formats/ti_continuous_Zinn_40x50x5.SGEMS").values
    assert (values.shape, values[0, 0, 0]) == ((40, 50, 5), -0.67145531)
    assert facts(values) == pytest.approx((-3.3734386, 3.6426027, -0.157823), abs=1e-6)


def test_a_text_layer_is_the_same_as_that_layer_of_the_npy(shared_data):
    text = read_grid(shared_data / "spe10/layer_70.txt").values
    stack = read_grid(shared_data / "spe10/layers_66_75.npy", GridOptions(layer=5)).values
    assert (text.shape, text[0, 0, 0]) == ((60, 220, 1), 469.147)
    np.testing.assert_allclose(stack, text, rtol=1e-6)


def test_esri(shared_data):
    values = read_grid(shared_data / "freyberg/hk_m_per_s.asc").reduced(2).values
    assert (np.isfinite(values).sum(), values[0, -1]) == (705, 1.4519e-4)


@pytest.mark.parametrize(
    ("name", "nodes", "cells", "volume", "facets", "tags"),
    [
        ("square", 109, 184, 1, 8, {"left": "1", "right": "2", "top": "3"}),
        ("box", 358, 1105, 1, 104, {"front": "1", "back": "2", "top": "3"}),
        ("oriented_squares", 154, 266, 1, 8, {"poly_exterior": "1", "poly_box___background": "5"}),
        ("cuubat", 419, 1391, 2, 66, {"interface": "26", "boundary": "27"}),
    ],
)
def test_gmsh(shared_data, name, nodes, cells, volume, facets, tags):
    mesh = read_mesh(shared_data / f"formats/{name}.msh")
    assert (len(mesh.points), len(mesh.cells)) == (nodes, cells)
    assert mesh.space.volume == pytest.approx(volume)
    for label, number in tags.items():
        assert len(mesh.boundary(label)) == facets
        np.testing.assert_array_equal(mesh.boundary(label), mesh.boundary(number))


def test_horkheim(shared_data):
    path = shared_data / "formats/horkheim_K_values.csv"
    table = read_table(path, ("x", "y", "conductivity"), ("z", "name"))
    assert (len(table), "z" in table, table.texts("name")[0]) == (14, False, "7")
    assert facts(table.numbers("x"))[:2] == pytest.approx((79.467, 146.250), abs=1e-3)
    assert facts(table.numbers("y"))[:2] == pytest.approx((146.908, 202.073), abs=1e-3)
    assert facts(table.numbers("conductivity"))[:2] == pytest.approx((6.0185e-4, 7.4074e-2), 1e-5)


def test_kuwait(shared_data):
    columns = {"x": "East UTM km", "y": "North UTM km", "value": "T m2/d"}
    options = TableOptions(columns, coordinate_scale=1000)
    table = read_table(shared_data / "formats/kuwait_T_values.csv", list(columns), (), options)
    assert (len(table), facts(table.numbers("value"))[:2]) == (216, (61, 1252))
    assert table.points(2).min(axis=0) == pytest.approx([677_907, 3_161_833])
    assert table.points(2).max(axis=0) == pytest.approx([817_500, 3_281_000])


def test_savannah_river_workbook(shared_data):
    path = shared_data / "formats/FASB_well_construction.xlsx"
    whole = read_table(path, "xy", ("latitude",))
    assert (len(whole), len(whole.headers)) == (375, 23)
    assert np.isfinite(whole.numbers("latitude", np.nan)).sum() == 352
    with pytest.raises(InputError, match=r"'EDMSServlet', line 175: the column 'easting' is empty"):
        read_sensors(path, 2, noise=1.0)
    with pytest.warns(OedWarning, match="left out 1 "):
        sensors = read_sensors(path, 2, noise=1.0, options=TableOptions(incomplete="drop"))
    assert (len(sensors.site_names), len(np.unique(sensors.points, axis=0))) == (374, 370)
    assert sensors.points.min(axis=0).tolist() == [436076.9, 3680389]
    assert sensors.points.max(axis=0).tolist() == [441990.781, 3682122.94]
    monitoring = TableOptions(where={"station_type": "monitoring well"})
    assert len(read_table(path, "xy", (), monitoring)) == 197
