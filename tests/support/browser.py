"""Check a report in a real browser."""

import re

from playwright.sync_api import sync_playwright

PHONE, PAPER, DESK = 360, 680, 1200

_MEASURE = """() => ({
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  images: [...document.images].map(image => [image.naturalWidth, image.width, image.alt]),
  smallest: Math.min(...[...document.querySelectorAll("p, td, th, li, dt, figcaption")]
    .map(element => parseFloat(getComputedStyle(element).fontSize))),
  clipped: [...document.querySelectorAll(".scroll")].filter(
    box => box.scrollWidth > box.clientWidth + 1).length,
  scripts: document.scripts.length,
})"""


def check_report(executable, path):
    """Assert no errors, requests or broken figures, on a desk, a phone and paper."""
    faults, address = [], path.resolve().as_uri()

    def note_request(request):
        if request.url != address and not request.url.startswith("data:"):
            faults.append(f"request for {request.url}")

    with sync_playwright() as driver:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        browser = driver.chromium.launch(executable_path=executable, args=flags)
        page = browser.new_context(offline=True).new_page()
        page.on("request", note_request)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: faults.append(message.text))
        page.goto(address)
        page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        for width, medium in ((DESK, "screen"), (PHONE, "screen"), (PAPER, "print")):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media=medium)
            _check_layout(page.evaluate(_MEASURE), width, medium)
        text, printed = page.inner_text("body"), page.pdf(format="A4")
        browser.close()
    assert not faults
    assert re.search(rb"/Type\s*/Page\b", printed)
    return text


def _check_layout(found, width, medium):
    assert found["overflow"] <= 0, f"the page scrolls sideways at {width} px"
    assert found["scripts"] == 0
    assert found["smallest"] >= (13 if medium == "screen" else 10)
    assert medium == "screen" or not found["clipped"], "a table is wider than the paper"
    for natural, shown, caption in found["images"]:
        assert natural > 0, f"a figure does not load: {caption}"
        assert shown >= 0.4 * natural, f"a figure is too small to read at {width} px: {caption}"
