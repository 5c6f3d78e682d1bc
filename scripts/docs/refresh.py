"""Run pages of the manual, and renew the output and the pictures that they show.

    python -m scripts.docs.refresh [PAGE.md ...]

By default it takes every page that shows either. The pictures need Chromium on PATH.
"""

import io
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from scripts.docs.pages import PAGES, PICTURE, blocks, run

WINDOW = {"width": 900, "height": 1000}
SHARPNESS = 1.4  # Pixels of a picture for each one of the page.


def refresh(page: Path, folder: Path) -> None:
    text = page.read_text("utf-8")
    for block, shown in reversed(run(page, folder, for_pictures=True).items()):
        text = text[: block.span[0]] + shown + text[block.span[1] :]
    page.write_text(text, "utf-8")
    if pictures := list(PICTURE.finditer(text)):
        with sync_playwright() as driver:
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
            tab = browser.new_page(viewport=WINDOW, device_scale_factor=SHARPNESS, offline=True)
            for picture in pictures:
                tab.goto((folder / picture["report"]).as_uri())
                save(photograph(tab, picture["words"]), page.parent / picture["image"])


def photograph(tab, words: str | None) -> bytes:
    """Return the figure whose caption holds some words, or the report down to its first figure."""
    if words:
        tab.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        return tab.get_by_alt_text(words).first.screenshot()
    figure = tab.locator("figure").first.bounding_box()
    top = {"x": 0, "y": 0, "width": WINDOW["width"], "height": figure["y"] + figure["height"] + 16}
    return tab.screenshot(full_page=True, clip=top)


def save(picture: bytes, path: Path) -> None:
    """Keep a picture in a palette, at a third of its size."""
    image = Image.open(io.BytesIO(picture)).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=2).save(path, optimize=True)


def shows_results(page: Path) -> bool:
    has_output = any(block.note in ("output", "from") for block in blocks(page))
    return has_output or bool(PICTURE.search(page.read_text("utf-8")))


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or filter(shows_results, PAGES):
        print(page.name, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            refresh(page, Path(folder))
