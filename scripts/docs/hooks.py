"""What MkDocs adds to docs/: the references, the studies, and the files that pages link to.

Pages link to each other by their paths in the repository, so that they also read well there.
"""

import posixpath
import re
import sys
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT))

from scripts.docs.api_reference import api_pages, flags_page  # noqa: E402
from scripts.docs.key_reference import key_pages  # noqa: E402

LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
CODE = re.compile(r"(^```.*?^```$|(?<!\[)`[^`\n]*`(?!\]))", re.MULTILINE | re.DOTALL)
LANGUAGES = {".py": "python", ".toml": "toml", ".yml": "yaml", ".cff": "yaml", ".sh": "sh"}

_generated: dict[str, str] = {}


def on_config(config):
    """Make the pages, and list them where `nav` names their folder."""
    overview = ROOT / "applications" / "README.md"
    studies = [ROOT / "applications" / link for link in LINK.findall(overview.read_text("utf-8"))]
    studies = [overview, *(page for page in studies if page.name == "README.md")]
    folders = {
        "reference/api/": api_pages(),
        "reference/keys/": key_pages(),
    }
    _generated.clear()
    _generated["reference/flags.md"] = flags_page()
    listed = {"studies/": [_address(page) for page in dict.fromkeys(studies)]}
    for folder, pages in folders.items():
        _generated.update({f"{folder}{name}.md": text for name, text in pages.items()})
        listed[folder] = [{name: f"{folder}{name}.md"} for name in pages]
    _generated.update({_address(page): _with_site_links(page) for page in studies})
    config.nav = _expanded(config.nav, listed)


def on_files(files, config):
    for file in files.documentation_pages():
        file.content_string = _with_site_links(Path(file.abs_src_path))
    for address, text in _generated.items():
        files.append(File.generated(config, address, content=text))
    return files


def _expanded(entry, listed):
    if isinstance(entry, list):
        return [_expanded(each, listed) for each in entry]
    if isinstance(entry, dict):
        return {title: _expanded(each, listed) for title, each in entry.items()}
    return listed.get(entry, entry)


def _address(path: Path) -> str:
    """Return the place in the site of a file of the repository."""
    parts = path.relative_to(ROOT).parts
    if parts[0] == "docs" and path.suffix in (".md", ".png"):
        return "/".join(parts[1:])
    if parts[0] == "applications" and path.name == "README.md":
        return f"studies/{parts[1] if len(parts) > 2 else 'index'}.md"
    return f"source/{'/'.join(parts).lstrip('.')}.md"


def _with_site_links(page: Path) -> str:
    """Return a page's text with its links made good, and give any other linked file a page."""

    def moved(link: re.Match) -> str:
        target = (page.parent / link[0]).resolve()
        if not target.is_file():
            return link[0]  # A generated page, or a fault that MkDocs reports.
        address = _address(target)
        if address.startswith("source/"):
            code = f"````{LANGUAGES.get(target.suffix, 'text')}\n{target.read_text('utf-8')}````"
            _generated[address] = f"# `{target.relative_to(ROOT).as_posix()}`\n\n{code}\n"
        return posixpath.relpath(address, posixpath.dirname(_address(page)) or ".")

    parts = CODE.split(page.read_text("utf-8"))
    return "".join(part if at % 2 else LINK.sub(moved, part) for at, part in enumerate(parts))
