"""Small problem files."""

import json

SMALL = """\
format = 1

[domain]
size = [1.0, 2.0]
cells = [8, 12]

[model]
kind = "darcy"
fixed_heads = [{ side = "top", head = 1.0 }, { side = "bottom", head = 0.0 }]
wells = [{ at = [0.3, 0.8], rate = -0.2 }]

[prior]
kind = "matern"
mean = 0.0
std = 0.6
range = [0.9, 1.3]

[sensors]
lattice = [3, 4]
noise = 0.02

[design]
budget = 3
samples = 3
method = "greedy"
"""


def write_problem(folder, text=SMALL, name="problem.toml"):
    path = folder / name
    path.write_text(text, "utf-8")
    return path


def sets(*changes):
    """Return `--set` before each change."""
    return [word for change in changes for word in ("--set", change)]


def result_of(folder):
    def refuse(word):
        raise AssertionError(f"result.json holds {word}, which is not JSON")

    return json.loads((folder / "result.json").read_text(), parse_constant=refuse)
