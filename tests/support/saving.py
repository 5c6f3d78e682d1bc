"""Strategies for the ways in which people and programs save text."""

import codecs

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)

_ENCODINGS = [
    (b"", "utf-8"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (b"", "utf-16-le"),
    (b"", "cp1252"),
]


@st.composite
def savers(draw):
    """Draw a function from lines to the bytes of a file."""
    mark, encoding = draw(st.sampled_from(_ENCODINGS))
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    last = end * draw(st.integers(0, 2))
    return lambda lines: mark + (end.join(lines) + last).encode(encoding)


def _fortran(value):
    return f"{value:.17E}".replace("E", "D")


spellings = st.sampled_from([lambda value: f"{value:.17e}", _fortran, lambda v: f"{v:+.17e}"])
numbers = st.floats(-1e9, 1e9, allow_nan=False)


@st.composite
def damage(draw):
    """Draw a function that cuts, repeats or overwrites a piece of some bytes."""
    where, length = draw(st.floats(0, 1)), draw(st.integers(0, 30))
    junk = draw(
        st.sampled_from([b"", b"/", b"*", b'"', b"\n", b",", b"\xff", b"1e999", b"-1", b"x"])
    )

    def spoil(content):
        start = int(where * len(content))
        return content[:start] + junk + content[start + length :]

    return spoil
