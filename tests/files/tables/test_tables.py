import csv
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oed.core.errors import InputError, OedWarning
from oed.core.sensors import Readings, Sensors
from oed.files import text
from oed.files.tables import rows, workbooks
from oed.files.tables.cells import TableOptions
from oed.files.tables.reader import RowReader, read_table
from oed.files.tables.sites import read_readings, read_sensors, write_readings, write_sensors
from tests.support.saving import damage, numbers, savers, seeded, spellings

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")

names = st.text("abÄé7 -;,\"'=#\t", min_size=1, max_size=6).map(lambda name: f"W{name}1")
wells = st.lists(
    st.tuples(names, numbers, numbers), min_size=1, max_size=4, unique_by=lambda w: w[0]
)


@pytest.fixture
def save(tmp_path):
    def write(content, name="wells.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@st.composite
def messy_tables(draw):
    """Draw wells, and the lines of a table that holds them."""
    records, spell = draw(wells), draw(spellings)
    delimiter, decimal = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", ",,"]))
    case = draw(st.sampled_from([str.lower, str.upper, lambda header: f" {header.title()} "]))
    headers = draw(st.sampled_from([["name", "x", "y"], ["Well ID", "Easting (m)", "Northing_m"]]))
    order = draw(st.permutations(range(4)))

    def line(*cells):
        quoted = [
            '"' + c.replace('"', '""') + '"' if {delimiter, '"'} & set(c) else c for c in cells
        ]
        return delimiter.join(quoted[column] for column in order)

    lines = draw(st.sampled_from([[], ["Wells of the site, 2024", ""], [f"sep={delimiter}"]]))[:]
    lines.append(line(*map(case, headers), "remark"))
    for name, *point in records:
        lines += draw(st.sampled_from([[], [""], [delimiter * 3]]))
        lines.append(line(name, *(spell(value).replace(".", decimal) for value in point), "1,5"))
    return records, lines


@seeded
@given(messy_tables(), savers())
def test_a_table_reads_the_same_however_it_was_saved(save, table, saver):
    records, lines = table
    sensors = read_sensors(save(saver(lines)), 2, noise=1.0)
    assert list(zip(sensors.names, *sensors.points.T, strict=True)) == records


@seeded
@given(messy_tables(), savers(), st.integers(1, 9))
def test_a_stream_reads_like_a_file_however_it_is_cut(table, saver, step):
    records, lines = table
    content, decoder = saver(lines), text.LineDecoder("input")
    chunks = [content[start : start + step] for start in range(0, len(content), step)]
    decoded = [line for chunk in chunks for line in decoder.feed(chunk)] + decoder.finish()
    reader = RowReader("input", ("x", "y"), ("name",))
    found = [row for line in decoded if (row := reader.feed(line))]
    assert [(row.texts("name")[0], *row.points(2)[0]) for row in found] == records


def test_a_stream_goes_on_after_a_bad_line():
    decoder = text.LineDecoder("input")
    chunks = [b"time,x\n1,\x002\n", b"9" * 2 * text.LINE_BYTES, b"9\n3,4"]
    lines = [line for chunk in chunks for line in decoder.feed(chunk)] + decoder.finish()
    assert [type(line) for line in lines] == [str, InputError, InputError, str]
    assert "line 3" in str(lines[2])


@seeded
@given(wells, st.booleans())
def test_a_workbook_gives_its_numbers_and_names(tmp_path, records, as_text):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Wells")
    for row in (["A title"], [], [None, "NAME", "X", "Y"]):
        sheet.append(row)
    for name, x, y in records:
        sheet.append([None, name, f"{x:.17e}" if as_text else x, y])
    book.save(tmp_path / "wells.xlsx")
    sensors = read_sensors(tmp_path / "wells.xlsx", 2, noise=1.0)
    assert sensors.names == tuple(name for name, _, _ in records)
    np.testing.assert_allclose(sensors.points, [point for _, *point in records], rtol=1e-15)


@seeded
@given(messy_tables(), savers(), damage())
@pytest.mark.filterwarnings("ignore::oed.core.errors.OedWarning")
def test_a_damaged_table_is_read_or_refused_by_name(save, table, saver, spoil):
    try:
        assert np.isfinite(read_sensors(save(spoil(saver(table[1]))), 2, noise=1.0).points).all()
    except InputError as error:
        assert "wells.csv" in str(error)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x;y\n1,234;5", [1.234, 5]),
        ("x,y,,\n1,2,,a note", [1, 2]),
        ("x,y\n1.234,5", [1.234, 5]),
        ('x,y\n"$9,000","£ 1,250.50"', [9000, 1250.5]),
        ("x\ty\n9.000 €\t12\u00a0€", [9000, 12]),
        ("x;y\n1.234;0.5", [1.234, 0.5]),
        ("x;y\n437.210;3.680.900,5", [437210, 3680900.5]),
        ('x,y\n"437,210",0.5', [437210, 0.5]),
        ("x;y\n437 210,5;\u22122", [437210.5, -2]),
        ("# x  y\n# a remark\n 0.1-100 \t 2D0", [1e-101, 2]),
    ],
)
def test_numbers_with_one_meaning_are_read(save, content, expected):
    assert read_table(save(content), "xy").points(2).tolist() == [expected]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y\n1;2\n1.234;5", r"line 3.*'x' holds '1.234'.*1234 or 1.2340"),
        ("x;y\n1.234;0,5", r"line 2.*could mean"),
        ("x\ty\n1,234\t5", r"line 2.*could mean"),
        ("x,y\n1,5,2,5", r"line 2.*4 cells.*header has 2"),
        ("x,y\n\n1,", r"line 3.*'y' is empty"),
        ("x,y\n1,2 m", r"line 2.*not a number"),
        ("x,y\n1,nan", r"line 2.*not a number"),
        ("x,y\n1,1e999", r"line 2.*too large"),
        ("x,X,y\n1,2,3", r"line 1.*both 'x' and 'X'"),
        ("lon,lat\n1,2", r"longitude and latitude"),
        ("1,2\n3,4", r"line 1.*no column 'x'"),
        ("x,y\n", "no rows"),
        ("", "empty"),
        ('x,y,note\n1,2,"deep\n3,4,a\n', r"line 2.*quotation mark"),
        ("name,x,y\nA,1,2\nA,1,2", r"line 3.*repeats line 2"),
        ("name,x,y\nA,1,2\nA,5,2", r"line 3.*another position on line 2"),
        ("name,x,y\nA,1,2\nB,3,4\nTotal,4,6", r"line 4.*'Total'"),
        ("x,y,noise\n1,2,0", r"line 2.*not positive"),
        ("x,y,existing\n1,2,maybe", r"line 2.*yes or no"),
        ("x,y,cost\n1,2,5\n3,4,", r"line 3.*'cost' is empty"),
        ("x,y,group,cost\n1,2,B,5\n1,2,B,6", r"line 3.*differs"),
        ("x,y,start,end\n1,2,5,5", r"line 2.*window is empty"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (b"PK\x03\x04broken", "cannot be read as an xlsx"),
    ],
)
def test_an_ambiguous_or_wrong_table_is_refused_with_its_place(save, content, message):
    with pytest.raises(InputError, match=rf"wells\.csv.*{message}"):
        read_sensors(save(content), 2, noise=1.0)


def test_options_settle_what_the_file_leaves_open(save):
    path = save("Studnia;E;N;typ\nŁódź;1.234;2;a\nB;3;4;b\n".encode("cp1250"))
    options = TableOptions(
        {"name": "studnia", "x": "E", "y": "N"}, None, "cp1250", ",", {"typ": "A"}, "error", 10.0
    )
    sensors = read_sensors(path, 2, noise=1.0, options=options)
    assert (sensors.names, sensors.points.tolist()) == (("Łódź",), [[12340, 20]])


def test_a_guessed_code_page_and_a_misspelt_header_are_reported(save):
    with pytest.warns(OedWarning, match="line 2.*Windows-1252.*'Süd'"):
        read_table(save("name,x,y\nSüd,1,2".encode("cp1252")), "xy")
    with pytest.warns(OedWarning, match="'Costs' is not read"):
        read_sensors(save("x,y,Costs\n1,2,3"), 2, noise=1.0)


def test_a_header_that_only_holds_a_column_s_name_is_reported(save):
    with pytest.warns(OedWarning, match="'Drilling cost' is not read. Did you mean 'cost'"):
        read_sensors(save("x,y,Drilling cost\n1,2,3"), 2, noise=1.0)


def test_a_column_that_means_something_else_can_be_left_unread(save):
    path = save("x,y,Group,Head (m)\n1,2,Chalk,7\n3,4,Chalk,8")
    readings = read_readings(path, 2, noise=1.0, options=TableOptions({"group": ""}))
    assert (readings.sensors.site_names, readings.values.tolist()) == (("S1", "S2"), [7, 8])


def test_a_marker_of_a_missing_reading_is_no_reading(save):
    with pytest.raises(InputError, match=r"line 3.*-9999.*missing"):
        read_readings(save("x,value\n1,20.5\n2,-9999.0"), 1, noise=1.0)


def test_stray_bytes_and_no_break_spaces_leave_names_as_they_look(save):
    content = "name,x,y\nSüd\u00a01,1,2\n".encode() + "Höhe,3,4".encode("cp1252")
    assert read_sensors(save(content), 2, noise=1.0).names == ("Süd 1", "Höhe")


def test_a_borehole_needs_its_cost_on_one_screen_only(save):
    content = "x,y,z,group,cost,existing\n1,2,3,B,50,\n1,2,4,B,,\n5,6,7,C,,yes\n5,6,8,C,,"
    sensors = read_sensors(save(content), 3, noise=1.0)
    assert sensors.site_names == ("B", "C")
    assert sensors.cost.tolist() == [50, 50, 0, 0]
    assert sensors.existing.tolist() == [False, False, True, True]


def test_a_formula_that_was_never_computed_is_reported(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "noise"], [1, 0.1], [2, "=B2*2"]):
        book.active.append(row)
    book.save(tmp_path / "made.xlsx")
    with pytest.raises(InputError, match="B3 that was never computed"):
        read_sensors(tmp_path / "made.xlsx", 1, noise=1.0)


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    book = openpyxl.Workbook()
    for sheet, x in ((book.active, 1), (book.create_sheet("New"), 7)):
        sheet.append(["x", "y"])
        sheet.append([x, 2])
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(InputError, match="'Sheet', 'New'"):
        read_table(tmp_path / "two.xlsx", "xy")
    assert read_table(tmp_path / "two.xlsx", "xy", (), TableOptions(sheet="New")).numbers("x") == 7


@seeded
@given(
    st.lists(
        st.text("=+-@'#\";,a1 \t\n", min_size=1).map(str.strip).filter(bool),
        min_size=1,
        unique=True,
    )
)
def test_written_names_are_never_formulas_and_read_back_unchanged(tmp_path, labels):
    sensors = Sensors(np.arange(2.0 * len(labels)).reshape(-1, 2) / 8 - 1.125, 0.1, labels)
    write_sensors(tmp_path / "out.csv", sensors)
    with (tmp_path / "out.csv").open(newline="") as file:
        assert not any(row[0].lstrip()[0] in "=+-@" for row in csv.reader(file))
    again = read_sensors(tmp_path / "out.csv", 2)
    assert (again.names, again.points.tolist()) == (sensors.names, sensors.points.tolist())


def test_readings_keep_their_times_and_scenarios(tmp_path):
    sensors = Sensors([[1.0], [2.0]], [0.1, 0.2], scenario=["a", "b"], window=[[1, 1], [2, 3]])
    write_readings(tmp_path / "data.csv", Readings(sensors, np.array([1 / 3, -1e-9])))
    again = read_readings(tmp_path / "data.csv", 1)
    assert again.values.tolist() == [1 / 3, -1e-9]
    assert again.sensors.window.tolist() == [[1, 1], [2, 3]]
    assert (again.sensors.scenario, again.sensors.noise.tolist()) == (("a", "b"), [0.1, 0.2])


def test_input_past_a_limit_is_refused(save, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 256 MB"):
        read_table(tmp_path / "huge.csv", "xy")
    with pytest.raises(InputError, match="limit of 2,000,000 rows"):
        read_table(save("x,y\n" + "1,2\n" * rows.TABLE_ROWS), "xy")
    monkeypatch.setattr(workbooks, "WORKBOOK_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2**21))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(tmp_path / "big.xlsx", "xy")
