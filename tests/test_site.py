"""The manual builds strictly, is whole, and works in a browser with no network."""

import html
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
KINDS_OF_PAGE = (
    "index site-tutorial gallery modflow studies/spe10 reference/keys/darcy reference/api/oed "
    "reference/flags source/docs/recipes/own_model.py"
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("material")
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return folder


def text_of(page):
    return html.unescape(re.sub(r"<[^>]*>", "", page.read_text("utf-8")))


def check_references(site):
    api = "".join(page.read_text("utf-8") for page in (site / "reference/api").iterdir())
    offered = (ROOT / "tests/compatibility/api.txt").read_text().splitlines()
    names = [line.rpartition(".")[2] for line in offered if re.fullmatch(r"oed\.[a-zA-Z]\w*", line)]
    assert names and [name for name in names if f'id="oed.{name}"' not in api] == []
    assert 'id="oed.fenics.from_hippylib"' in api and 'id="oed.Design.plot"' in api
    keys = " ".join(text_of(site / "reference/keys/darcy.html").split())
    assert 'method "bilevel", "linearised", "greedy" "bilevel"' in keys
    assert "samples whole number ≥ 1 32" in keys


def check_addresses(site):
    """No page or style sheet loads anything from elsewhere. Links may lead there."""
    loads = r"""(?:<(?:script|img|iframe|link)\b[^>]*(?:src|href)="|url\(['"]?)(?:https?:)?//.*"""
    for file in (*site.rglob("*.html"), *site.rglob("*.css")):
        assert not re.findall(loads, file.read_text("utf-8")), file


def check_in_browser(site, chromium):
    from tests.support.browser import DESK, PAPER, PHONE, watched_tab

    overflow = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
    with watched_tab(chromium, site.as_uri()) as tab:
        for name in KINDS_OF_PAGE.split():
            tab.goto((site / f"{name}.html").as_uri())
            assert tab.evaluate("[...document.images].every(image => image.naturalWidth)"), name
            for width, medium in ((PHONE, "screen"), (PAPER, "print"), (DESK, "screen")):
                tab.set_viewport_size({"width": width, "height": 800})
                tab.emulate_media(media=medium)
                assert tab.evaluate(overflow) <= 0, f"{name} scrolls sideways at {width} px"
        tab.get_by_placeholder("Search").press_sequentially("retire")
        tab.locator(".md-search-result__link[href*='retiring.html']").first.click(timeout=120_000)
        tab.wait_for_url("**/retiring.html*")


# One test, so that parallel workers do not each build the site.
def test_the_site_is_whole_and_needs_no_network_even_to_search(site, chromium):
    check_references(site)
    check_addresses(site)
    check_in_browser(site, chromium)
