"""The commands, the code and the output of README.md and docs/. See scripts/docs/pages.py."""

import html
import re
import shlex
import tomllib

import pytest

import oed
from oed.cli.program import build_parser
from scripts.docs.pages import BLOCK, PAGES, PICTURE, ROOT, SHELLS, agrees, as_script, blocks, run

README = ROOT / "README.md"
STUDIES = sorted((ROOT / "applications").rglob("README.md"))


def name_of(page):
    return page.name if page in PAGES else page.relative_to(ROOT).as_posix()


every_page = pytest.mark.parametrize("page", PAGES + STUDIES, ids=name_of)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(as_script, PAGES)), ids=name_of)
def test_the_page_runs_and_shows_what_comes_out(page, tmp_path):
    remedy = f"Run: python -m scripts.docs.refresh {page.relative_to(ROOT)}"
    for block, printed in run(page, tmp_path).items():
        same = block.code == printed or (block.language == "text" and agrees(block.code, printed))
        assert printed and same, f"It shows\n{block.code}and gets\n{printed}{remedy}"
    for picture in PICTURE.finditer(page.read_text("utf-8")):
        report = (tmp_path / picture["report"]).read_text("utf-8")
        captions = html.unescape(" ".join(re.findall(r'alt="([^"]*)"', report)))
        assert (picture["words"] or "") in captions


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("C04 cuts 31% to ±2,160", True),
        ("C04 cuts 31% to ±2,300", False),
        ("C05 cuts 31% to ±2,151", False),
        ("C04 cuts 31%", False),
    ],
)
def test_output_may_differ_by_rounding_and_no_more(printed, same):
    assert agrees("C04 cuts 31% to ±2,151", printed) == same


def oed_commands(code):
    """Return the words after `oed` in each command, with a number for each shell variable."""
    code = re.sub(r"\$\{[^}]*\}|\$\([^)]*\)+|\$\w+", "1", code.replace("\\\n", " "))
    for found in re.finditer(r"^[^#\n]*?(?<![\w./-])oed +([a-z]+\b.*)$", code, re.MULTILINE):
        words = shlex.split(found[1], comments=True)
        ends = [at for at, word in enumerate(words) if re.match(r"[|&;<>]|2>", word)]
        yield words[: min(ends, default=len(words))]


@every_page
def test_commands_and_code_that_are_shown_parse(page):
    for block in blocks(page):
        if block.language == "toml":
            tomllib.loads(block.code)
        elif block.language == "python":
            compile(block.code, page.name, "exec")
        elif block.language in SHELLS:
            for words in oed_commands(block.code):
                if "--help" not in words:
                    build_parser(words).parse_args(words)


@every_page
def test_relative_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]*))?\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), f"{page.name} links to {target}"
        if anchor:
            headings = re.findall(r"^#+ (.*)$", linked.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{page.name} links to {target}#{anchor}"


def test_each_route_of_the_readme_is_a_tutorials_and_has_at_most_three_commands():
    (routes,) = (block for block in blocks(README) if "oed example" in block.code)
    tutorials = [
        [words for block in blocks(page) for words in oed_commands(block.code)]
        for page in PAGES
        if "tutorial" in page.name
    ]
    routes = [list(oed_commands(route)) for route in routes.code.split("\n\n")]
    assert len(routes) == len(tutorials) == 4
    for route in routes:
        assert len(route) <= 3 and route[-1][0] == "design"
        assert any(all(words in shown for words in route) for shown in tutorials), route


def figures_in(text):
    text = re.sub(r"\]\([^)]*\)", "", text)
    return set(re.findall(r"(?<![\w.-])\d+(?:[.,]\d+)*", text))


def test_each_figure_of_the_readme_stands_in_the_page_that_it_links_to():
    section = README.read_text("utf-8").split("## What to expect")[1].split("\n## ")[0]
    claims = [line for line in section.splitlines() if "](" in line]
    assert len(claims) >= 4
    for claim in claims:
        pages = [(ROOT / link).read_text("utf-8") for link in re.findall(r"\]\(([^)#]+)", claim)]
        assert figures_in(claim) and figures_in(claim) <= figures_in(" ".join(pages)), claim


def test_the_citation_file_names_this_version():
    assert f"\nversion: {oed.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.slow
def test_a_written_page_names_every_key_of_the_problem_file():
    pytest.importorskip("markdown")
    from scripts.docs.key_reference import key_pages

    rows = [(kind, row) for kind, page in key_pages().items() for row in page.splitlines()]
    assert len(rows) > 500
    assert [(kind, row) for kind, row in rows if row.endswith("|  |")] == []
