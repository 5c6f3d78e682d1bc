"""One name means one thing."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

import oed

FILES = [path for path in Path(oed.__file__).parent.rglob("*.py") if path.stem != "__init__"]


def clashes(named):
    """Group names that differ only in case, underscores, plurals, or linear for linearized."""
    places = defaultdict(list)
    for name, path in named:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower().replace("ized_", "_").split("_")
        places["".join(word.removesuffix("s") for word in words)].append(path)
    return {name: paths for name, paths in places.items() if len(paths) > 1}


@pytest.mark.parametrize(
    "pair", ["sensor_tables sensors_table", "VisitTable VisitsTable", "linear_a linearized_a"]
)
def test_near_names_count_as_one(pair):
    assert list(clashes(zip([*pair.split(), "Table"], "abc", strict=True)).values()) == [["a", "b"]]


def test_no_two_files_share_a_name():
    assert clashes((path.stem, path) for path in FILES) == {}


def test_no_two_classes_share_a_name():
    nodes = ((node, path) for path in FILES for node in ast.parse(path.read_text("utf-8")).body)
    assert clashes((n.name, path) for n, path in nodes if isinstance(n, ast.ClassDef)) == {}
