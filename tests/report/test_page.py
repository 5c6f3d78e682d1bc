import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

from oed.core.sensors import Sensors
from oed.core.space import Space
from oed.fem.mesh import Mesh
from oed.fem.spacetime import SpaceTime
from oed.report import Layer, Page
from oed.report.views import views_of
from oed.report.wording import coordinate, number, percent, with_error

ODD = '<b>$\\x{$ & "井"'


def figure_texts(page):
    images = re.findall(r'base64,([^"]*)"', page.html())
    drawings = [ElementTree.fromstring(base64.b64decode(image)) for image in images]
    return [text.text for drawing in drawings for text in drawing.findall(".//{*}text")]


@pytest.fixture(scope="module")
def odd_page():
    """A page with awkward text in every place that takes text."""
    page, mesh = Page(ODD, ODD), Mesh.box([3000, 2000], [3, 3], [437_000, 3_680_000])
    page.warnings([ODD])
    page.facts({ODD: ODD, "long": "w" * 200})
    page.section(ODD, ODD)
    page.table([ODD, "value"], [[ODD + "\x00", 1.5], ["w" * 200, None]], ODD)
    page.listing(ODD, ODD)
    layers = [Layer(ODD, "polygons", [mesh.points[[0, 1, 5]]])]
    sensors = Sensors(mesh.points[[5]], 1.0, [ODD])
    page.map(
        mesh.space, mesh.points[:, 0], ODD, label=ODD, sensors=sensors, layers=layers, names=True
    )
    with page.plot(ODD) as axes:
        axes.bar([ODD, "b\x01"], [1e-6, 1e3], log=True)
    return page


def test_users_text_is_neither_markup_nor_mathtext(odd_page):
    assert "<b>" not in odd_page.html()
    assert figure_texts(odd_page).count(ODD) == 4


def test_logarithmic_axes_are_labelled_without_mathtext(odd_page):
    texts = figure_texts(odd_page)
    assert any(text.startswith("10⁻") for text in texts)
    assert not any("mathdefault" in text for text in texts)


def test_a_map_is_labelled_in_the_sites_own_coordinates(odd_page):
    assert {"438000", "3681000"} <= set(figure_texts(odd_page))


@pytest.mark.slow
def test_awkward_text_shows_as_typed_in_a_browser(odd_page, open_report, tmp_path):
    odd_page.write(tmp_path / "report.html")
    assert open_report(tmp_path / "report.html").count(ODD) >= 12


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault", ['<img src="other.png">', '<div style="width:900px">wide</div>'], ids=["file", "wide"]
)
def test_the_browser_check_notices_a_faulty_page(open_report, tmp_path, fault):
    (tmp_path / "report.html").write_text(Page("A").html().replace("<footer>", fault + "<footer>"))
    with pytest.raises(AssertionError):
        open_report(tmp_path / "report.html")


def test_a_3d_field_is_averaged_through_the_hidden_axis():
    mesh = Mesh.box([4, 3, 2], [4, 3, 6])
    x, y, z = mesh.points.T
    plan, side = (view.pixels()[2] for view in views_of(mesh.space, x + 10 * y + 100 * z))
    np.testing.assert_allclose(plan, np.arange(5) + 10 * np.arange(4)[:, None] + 100)
    np.testing.assert_allclose(side, np.arange(5) + 15 + 100 * np.linspace(0, 2, 7)[:, None])


def test_cells_without_a_point_stay_blank():
    points = Mesh.box([2, 2], [2, 2]).points[1:]
    (view,) = views_of(Space(points, np.ones(8)), np.arange(8.0))
    np.testing.assert_array_equal(view.pixels()[2].ravel(), [np.nan, *range(8)])


def test_a_field_that_changes_is_averaged_over_time():
    space = SpaceTime.over(Mesh.box([1], [2]).space, np.array([0.0, 1.0, 4.0]))
    (view,) = views_of(space, np.repeat([4.0, 8.0], 3))
    np.testing.assert_allclose(view.values, 7.0)
    assert "over time" in view.note


@pytest.mark.parametrize(("dimension", "figures"), [(1, 1), (2, 1), (3, 2)])
def test_scattered_points_can_be_mapped(dimension, figures):
    points = np.random.default_rng(0).random((200, dimension))
    page = Page("Scattered")
    page.map(Space(points, np.ones(200)), points[:, 0], "x", sensors=Sensors(points[:3], 1.0))
    assert page.html().count("<img") == figures


def test_figures_are_written_plainly():
    values = [0.7423, 12345.6, 9.996, 2.5e-9, -0.00123, 1200, 0.0, np.nan]
    texts = ["0.742", "12,346", "10.0", "2.50e-9", "-0.00123", "1,200", "0", "n/a"]
    assert list(map(number, values)) == texts
    assert [percent(share) for share in (0.714, 0.021, 0.996)] == ["71%", "2.1%", "99.6%"]
    assert [with_error(1.84321, 0.0095), with_error(0.488, 0.12)] == [
        "1.8432 ± 0.0095",
        "0.49 ± 0.12",
    ]
    assert coordinate(3680000.256, 3000) == "3680000.26"
    assert coordinate(0.15000000000000002, 1) == "0.15"


def drawn_size(page):
    """Return the width and the height of the first figure, in inches."""
    drawing = base64.b64decode(re.search(r"base64,([^\"]*)", page.html())[1]).decode()
    return [
        float(size) / 72 for size in re.search(r"viewBox=\"0 0 (\S+) ([\d.]+)", drawing).groups()
    ]


@pytest.mark.parametrize("overhang", [0.0, 0.5])
def test_a_figure_grows_to_hold_a_label_beyond_its_edge_and_never_shrinks(overhang):
    page, figure = Page(""), Figure((4, 2))
    figure.text(0.5 + 2 * overhang, 0.5, "share", ha="right")
    page.figure(figure, "")
    assert drawn_size(page) == pytest.approx([4 + 4 * overhang, 2], abs=0.05)


def test_each_view_before_stands_beside_the_same_view_after():
    page = Page("")
    with page.in_pairs():
        for caption in ("before 1", "before 2", "after 1", "after 2"):
            page.figure(Figure((1, 1)), caption)
    assert re.findall('alt="(.*?)"', page.html()) == ["before 1", "after 1", "before 2", "after 2"]
