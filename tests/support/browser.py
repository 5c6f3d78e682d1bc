"""Check a report in a real browser."""

import re
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

PHONE, PAPER, DESK = 360, 680, 1200

_MEASURE = """() => ({
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  images: [...document.images].map(image => [image.naturalWidth, image.width, image.alt]),
  smallest: Math.min(...[...document.querySelectorAll("p, td, th, li, dt, figcaption")]
    .map(element => parseFloat(getComputedStyle(element).fontSize))),
  clipped: [...document.querySelectorAll(".scroll")].filter(
    box => box.scrollWidth > box.clientWidth + 1).length,
  broken: [...document.querySelectorAll("td")].filter(cell => /^\\S{1,12}$/.test(cell.textContent))
    .filter(cell => { const text = new Range(); text.selectNodeContents(cell);
      return text.getClientRects().length > 1; }).map(cell => cell.textContent),
  scripts: document.scripts.length,
})"""


@contextmanager
def watched_tab(executable, allowed):
    """Yield a tab that is offline. Assert that it logs nothing, and asks only for what is allowed.

    Args:
        allowed: How the addresses start that it may ask for.
    """
    faults = []

    def note_request(request):
        if not request.url.startswith((allowed, "data:")):
            faults.append(f"request for {request.url}")

    with sync_playwright() as driver:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        browser = driver.chromium.launch(executable_path=executable, args=flags)
        page = browser.new_context(offline=True).new_page()
        page.on("request", note_request)
        page.on("pageerror", lambda error: faults.append(f"{page.url}: {error}"))
        page.on("console", lambda message: faults.append(f"{page.url}: {message.text}"))
        yield page
        browser.close()
    assert not faults, faults


def check_report(executable, path):
    """Assert no errors, requests or broken figures, on a desk, a phone and paper."""
    with watched_tab(executable, path.resolve().as_uri()) as page:
        page.goto(path.resolve().as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        for width, medium in ((DESK, "screen"), (PHONE, "screen"), (PAPER, "print")):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media=medium)
            _check_layout(page.evaluate(_MEASURE), width, medium)
        text, printed = page.inner_text("body"), page.pdf(format="A4")
    assert re.search(rb"/Type\s*/Page\b", printed)
    return text


def _check_layout(found, width, medium):
    assert found["overflow"] <= 0, f"the page scrolls sideways at {width} px"
    assert found["scripts"] == 0
    assert not found["broken"], f"a name or a figure is broken across lines at {width} px"
    assert found["smallest"] >= (13 if medium == "screen" else 10)
    assert medium == "screen" or not found["clipped"], "a table is wider than the paper"
    for natural, shown, caption in found["images"]:
        assert natural > 0, f"a figure does not load: {caption}"
        assert shown >= 0.4 * natural, f"a figure is too small to read at {width} px: {caption}"
