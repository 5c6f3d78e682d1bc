"""Tables that once gave a wrong number, or were refused, give the right one or a message."""

import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oed.config.problem_file import open_setup
from oed.core.errors import InputError, OedWarning
from oed.files import TableOptions, read_readings, read_sensors
from oed.files.tables.dates import Calendar
from tests.support.saving import seeded
from tests.support.strip import check_strip, write_strip

PUMPS = "name,x,y,rate\npw1,500400,4100300,-10\npw2,500600,4100100,-25\n"
SQUARE = {"size": [1000, 400], "cells": [5, 2]}
TRANSIENT = {"kind": "transient-darcy", "times": [0.5, 40.0], "storage": 0.1, "initial": 319.0}


@pytest.fixture
def save(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


def workbook(path, rows, edit=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if edit:
        edit(book.active)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "last",
    [
        "Total,1000,600,-35",
        "TOTAL:,,,-35",
        "Summe,500,300,-35",
        "Total pumping,1,1,-35",
        "All,1000,600,-35",
        "All,500,300,-35",
        ",900,300,-35",
        "Average,500,300,-17.5",
        "Subtotal,1000,600,-35\npw3,100,100,-1",
    ],
)
def test_a_summary_row_is_no_well(tmp_path, save, last):
    save(f"name,x,y,rate\npw1,300,500,-10\npw2,700,100,-25\n{last}\n")
    with pytest.raises(InputError, match=r"table\.csv, line 4: the row"):
        check_strip(
            tmp_path, domain={"size": [2000, 900], "cells": [4, 2]}, model={"wells": "table.csv"}
        )


@pytest.mark.parametrize(
    "rows",
    [
        "A,100,100,-1\nB,200,200,-2\nC,300,300,-3",
        "Max,1,5,-1\nB,7,2,-1\nC,3,9,-2",
        "Total 1,1,5,-4\nB,7,2,-2",
    ],
)
def test_wells_that_only_resemble_a_summary_are_wells(tmp_path, save, rows):
    save(f"name,x,y,rate\n{rows}\n")
    facts = check_strip(tmp_path, domain=SQUARE, model={"wells": "table.csv"})
    assert facts["wells"] == rows.count("\n") + 1


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Borehole,x,y,Owner\nA,1,2,farm\nB,3,4,farm", ("A", "B")),
        ("x,y,Messstelle\n1,2,GWM 1\n3,4,GWM 2", ("GWM 1", "GWM 2")),
        ("OBJECTID,Bore No,x,y\n1,0417,1,2\n2,0093,3,4", ("0417", "0093")),
        (
            "site_no,site_name,x,y,drilled\n7,Oak,1,2,2001-02-03\n8,Elm,3,4,2001-02-04",
            ("Oak", "Elm"),
        ),
        ("x,y,geometry,depth\n1,2,POINT (1 2),5.5\n3,4,POINT (3 4),6", ("S1", "S2")),
    ],
)
def test_the_one_unused_column_of_distinct_text_gives_the_names(save, text, names):
    assert read_sensors(save(text), 2, noise=1.0).names == names


def test_two_columns_that_could_hold_the_names_are_reported(save):
    with pytest.warns(OedWarning, match="both 'Pozo' and 'Finca' could hold the names"):
        assert read_sensors(save("Pozo,Finca,x\nA,c,1\nB,d,2"), 1, noise=1.0).names == ("S1", "S2")


def test_a_name_that_repeats_with_its_position_is_a_name(save):
    text = "Pegel,x,time,value\nA,1,1,5\nA,1,2,6\nB,2,1,7"
    assert read_readings(save(text), 1, noise=1.0).sensors.names == ("A", "A", "B")


@pytest.mark.parametrize(
    "headers",
    [
        "POINT_X,POINT_Y",
        "X_UTM,Y_UTM",
        "UTM_E,UTM_N",
        "XCOORD,YCOORD",
        "coord_x,coord_y",
        "Rechtswert,Hochwert",
        "Easting_UTM33N (m),Northing_UTM33N (m)",
    ],
)
def test_coordinates_are_found_under_the_headers_that_a_gis_writes(save, headers):
    assert read_sensors(save(f"n,{headers}\n9,1,2"), 2, noise=1.0).points.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "units",
    [",m,m,m AOD", "-,[m],[m],[masl]", "(text),(m),(m),(m NN)", "units,metres,metres,m", "-,-,-,-"],
)
def test_a_row_of_units_is_no_reading(save, units):
    readings = read_readings(save(f"name,x,y,head\n{units}\nA,1,2,3.5\n"), 2, noise=1.0)
    assert (readings.sensors.names, readings.values.tolist()) == (("A",), [3.5])


@pytest.mark.parametrize("row", ["A,n/a,n/a,dry", "A,,,", "A,-,-,-", "A,m,2,m"])
def test_a_first_row_without_numbers_is_not_passed_over_as_units(save, row):
    with pytest.raises(InputError, match="line 2"):
        read_readings(save(f"name,x,y,head\n{row}\nB,1,2,3\n"), 2, noise=1.0)


@pytest.mark.parametrize("column", ["rate", "head", "stage"])
def test_a_marker_is_refused_in_every_table(tmp_path, save, column):
    key = {"rate": "wells", "head": "fixed_heads", "stage": "rivers"}[column]
    save(f"x,y,{column},conductance\n100,100,3,1\n600,300,-9999,2\n")
    with pytest.raises(InputError, match=rf"line 3.*-9999.*model.{key}\[0\].nodata"):
        check_strip(tmp_path, domain=SQUARE, model={key: "table.csv"})


def test_a_declared_marker_counts_as_an_empty_cell(save):
    options = TableOptions(nodata=-99, incomplete="drop")
    with pytest.warns(OedWarning, match="left out 1"):
        readings = read_readings(save("x,value\n1,-99.0\n2,-999"), 1, noise=1.0, options=options)
    assert readings.values.tolist() == [-999]


def test_columns_that_are_not_used_are_named_until_they_are_ignored(tmp_path, save):
    save(PUMPS.replace("rate", "rate,radius,Remarks").replace("0\npw2", "0,5,old\npw2"))
    warnings = check_strip(tmp_path, model={"wells": "table.csv"})["warnings"]
    assert "column(s) 'radius'. " in warnings
    assert "model.wells[0].ignore" in warnings
    facts = check_strip(tmp_path, model={"wells": {"file": "table.csv", "ignore": "radius"}})
    assert facts["water_balance"]["wells"] == pytest.approx(-35)
    assert "column" not in facts["warnings"]


@pytest.mark.parametrize(
    ("header", "first", "second"), [("Active", "yes", "no"), ("Unit", "m3/d", "l/s")]
)
def test_a_column_that_would_change_the_result_is_refused(tmp_path, save, header, first, second):
    lines = zip(PUMPS.split(), (header, first, second), strict=True)
    save("".join(f"{line},{cell}\n" for line, cell in lines))
    with pytest.raises(InputError, match=f"line 3: the column '{header}'"):
        check_strip(tmp_path, model={"wells": "table.csv"})
    wells = {"file": "table.csv", "where": {header: first}}
    assert check_strip(tmp_path, model={"wells": wells})["water_balance"]["wells"] == pytest.approx(
        -10
    )


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("x (km),y (km)\n0.2,0.1\n0.8,0.3", "coordinate_scale"),
        ("x,y\nm,ft\n200,100\n800,300", "different units"),
    ],
)
def test_units_that_cannot_agree_are_reported(tmp_path, save, text, warning):
    save(text)
    sensors = {"lattice": None, "file": "table.csv"}
    assert warning in check_strip(tmp_path, domain=SQUARE, sensors=sensors)["warnings"]


@pytest.mark.parametrize("header", ["name", "Piezometer"])
def test_readings_of_known_wells_need_no_coordinates(tmp_path, save, header):
    setup = check_strip(tmp_path, domain=SQUARE)["setup"]
    readings = setup.read_readings(save(f"{header},value\nS7,319.4\nS1,319.8\n"))
    assert readings.sensors.points.tolist() == [[300, 300], [100, 100]]
    assert (readings.values.tolist(), readings.sensors.noise.tolist()) == (
        [319.4, 319.8],
        [0.02] * 2,
    )
    with pytest.raises(InputError, match=r"line 3.*'s1'.*no known sensors. Write 'S1'"):
        setup.read_readings(save(f"{header},value\nS7,319.4\ns1,319.8\n"))


def test_collected_readings_and_designs_may_name_their_wells_too(tmp_path, save):
    save("name,value\nS7,319.4\n")
    setup = check_strip(tmp_path, domain=SQUARE, sensors={"collected": "table.csv"})["setup"]
    assert setup.collected.sensors.points.tolist() == [[300, 300]]
    assert setup.read_design(save("name\nS2\n", "design.csv")).points.tolist() == [[300, 100]]


@pytest.fixture(scope="module")
def dated(tmp_path_factory):
    dates = {"start": datetime(2024, 1, 31, 6), "unit": "days"}
    return check_strip(tmp_path_factory.mktemp("dated"), model=TRANSIENT, dates=dates)["setup"]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "2024-02-01 18:00", "2024-02-13"),
        ("Timestamp", "2024-02-01T18:00:00+01:00", "2024-02-13T00:00:00+01:00"),
        ("date", "01.02.2024 18:00", "13.02.2024"),
        ("date", "1/2/2024 18:00", "13/2/2024"),
        ("date", "2/1/2024 6:00 PM", "2/13/2024 12:00 AM"),
        ("time", "1 Feb 2024 18:00", '"February 13, 2024"'),
        ("Date,Time", "2024-02-01,18:00:00", "2024-02-13,00:00"),
        ("time", "1.5", "2024-02-13"),
    ],
)
def test_dates_become_the_model_s_times(dated, save, header, first, second):
    readings = dated.read_readings(save(f"name,{header},value\nS1,{first},1\nS1,{second},2\n"))
    assert readings.sensors.window[:, 0].tolist() == [1.5, 12.75]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("01/02/2024", "02/03/2024", "line 2.*day or its month first"),
        ("13/02/2024", "02/14/2024", "line 2.*day or its month first"),
        ("2024-02-10", "2024-02-30", "line 3.*no date"),
        ("2024-02-10", "11/02/24", "line 3.*no date"),
        ("2024-02-10T00:00Z", "2024-02-11T00:00+02:00", "time zone"),
    ],
)
def test_a_date_with_two_meanings_or_none_is_refused(dated, save, first, second, message):
    with pytest.raises(InputError, match=message):
        dated.read_readings(save(f"name,time,value\nS1,{first},1\nS1,{second},2\n"))


def test_a_workbook_s_dates_are_dates_and_need_a_calendar(dated, tmp_path):
    path = workbook(
        tmp_path / "a.xlsx", [["name", "date", "value"], ["S1", datetime(2024, 2, 3), 1]]
    )
    assert dated.read_readings(path).sensors.window.tolist() == [[2.75, 2.75]]
    undated = check_strip(tmp_path, model=TRANSIENT)["setup"]
    with pytest.raises(InputError, match=r"holds a date.*dates\.start"), undated.at():
        undated.read_readings(path)


def with_stored_results(path, result, is_stale):
    """Store formulas as XlsxWriter does, or else as a spreadsheet that has computed them."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            for empty in (b"<v></v>", b"<v />", b"<v/>"):
                content = content.replace(empty, b"<v>%g</v>" % result)
            archive.writestr(
                name, content if is_stale else content.replace(b'fullCalcOnLoad="1"', b"")
            )
    return path


def test_a_formula_counts_only_if_its_result_was_computed(tmp_path):
    def made(*stored):
        rows = [["x", "litres", "value", "twice"], [1, 500, "=B2/1000", "=2*B2"]]
        return with_stored_results(workbook(tmp_path / "a.xlsx", rows), *stored)

    with pytest.raises(InputError, match="formula in C2 that was never computed"):
        read_readings(made(0, True), 1, noise=1.0)
    assert read_readings(made(0.5, True), 1, noise=1.0).values.tolist() == [0.5]
    assert read_readings(made(0, False), 1, noise=1.0).values.tolist() == [0]
    assert len(read_sensors(made(0, True), 1, noise=1.0)) == 1


def test_a_merged_cell_holds_for_its_rows_and_hidden_rows_are_reported(tmp_path):
    def edit(sheet):
        sheet.merge_cells("B2:B3")
        sheet.row_dimensions[4].hidden = True

    path = workbook(tmp_path / "a.xlsx", [["x", "noise"], [1, 0.5], [2], [3]], edit)
    with pytest.warns(OedWarning, match=r"1 hidden row\(s\), from line 4"):
        np.testing.assert_array_equal(read_sensors(path, 1, noise=1.0).noise, [0.5, 0.5, 1])


def test_a_table_that_was_cut_in_its_last_number_is_reported(save):
    with pytest.warns(OedWarning, match="may be cut short"):
        read_readings(save("x,value\n1,319.125\n2,319.031\n3,318.774\n4,31"), 1, noise=1.0)


def test_two_rivers_in_one_table_are_not_joined(tmp_path, save):
    save("name,x,y,stage\na,200,0,319\na,200,400,319\nb,800,0,317\nb,800,400,317\n")
    model = {"fixed_heads": None, "rivers": {"line": "table.csv", "conductance": 1e7}}
    facts = check_strip(tmp_path, domain=SQUARE, model=model)
    x = facts["setup"].space.points[:, 0]
    np.testing.assert_allclose(
        facts["setup"].mean_flow.heads, np.interp(x, [200, 800], [319, 317]), atol=1e-4
    )


def test_a_spreadsheet_s_serial_number_is_no_date(dated, save):
    with pytest.raises(InputError, match="line 2: the column 'date' holds no date"):
        dated.read_readings(save("name,date,value\nS1,45335.75,1\n"))


def test_a_name_is_the_same_however_its_accent_is_encoded(save):
    assert read_sensors(save("name,x\nSu\u0308d,1"), 1, noise=1.0).names == ("S\u00fcd",)


@pytest.mark.parametrize("wells", ["table.csv", {"file": "table.csv"}, ["table.csv"]])
def test_a_key_that_a_message_suggests_can_be_set_as_it_is_given(tmp_path, save, wells):
    save(PUMPS + "pw3,500100,4100100,-9999\n")
    problem = write_strip(tmp_path, model={"wells": wells})
    with pytest.raises(InputError, match=r"set model\.wells\[0\]\.nodata = -9999"):
        open_setup(problem).describe()
    changes = ["model.wells[0].nodata=-9999", "model.wells[0].incomplete=drop"]
    with pytest.warns(OedWarning, match="left out 1"):
        assert open_setup(problem, changes).describe()["wells"] == 2


@seeded
@given(
    st.lists(st.datetimes(datetime(1900, 1, 1), datetime(2200, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%S",
            "%Y/%m/%d %X",
            "%d.%m.%Y %X",
            "%d/%m/%Y %X",
            "%m/%d/%Y %I:%M:%S %p",
            "%d-%b-%Y %X",
        ]
    ),
)
def test_dates_in_any_form_give_their_times_or_a_reason(dates, form):
    start, dates = datetime(2000, 1, 1), [date.replace(microsecond=0) for date in dates]
    times = Calendar(start, 60.0).times([date.strftime(form) for date in dates])
    for date, time in zip(dates, times, strict=True):
        is_open = form[:3] in ("%d/", "%m/") and max(other.day for other in dates) <= 12
        if is_open and date.day != date.month:
            assert "day or its month first" in time
        else:
            assert time == (date - start).total_seconds() / 60
