"""Coordinate systems. Naming one needs no library; converting between two needs pyproj."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError, warn
from oed.files.atomic import write_text
from oed.files.text import read_text, sidecar

INSTALL_GIS = 'Install it with: pip install ".[gis]"'

_CODE = re.compile(r"(?:urn:ogc:def:crs:)?([a-z]+):(?:[\d.]*:)?([\w+]+)", re.I)
_ADDRESS = re.compile(r"https?://www\.opengis\.net/def/crs/(\w+)/[\d.]+/(\w+)")
_WKT = re.compile(r'[A-Z_]+\s*\[\s*"([^"]*)"', re.I)
# Enough to know the usual systems of longitude and latitude where pyproj is not installed.
_GEOGRAPHIC = re.compile(
    r"EPSG:(4(?!08[78])[0-3]\d\d|46[0-3]\d|4490|4674|4979|631[89]|6668|7844)$|OGC:CRS\d+$"
    r"|GEOG(CS|CRS)|.*\+proj=(longlat|latlong)",
    re.I,
)
# A conversion that moves no point further than this is between two spellings of one system.
_SAME_PLACE = 1e-4


@dataclass(frozen=True)
class CoordinateSystem:
    """A map's coordinate system. x is always east, or the longitude, whatever its own order.

    Args:
        definition: A code such as `EPSG:32617`, well-known text, or a PROJ string.
    """

    definition: str

    @classmethod
    def parse(cls, text: str) -> "CoordinateSystem":
        """Return the system that the text names, or raise `InputError`."""
        text = text.strip()
        if code := _CODE.fullmatch(text) or _ADDRESS.fullmatch(text):
            text = f"{code[1]}:{code[2]}".upper()
        elif not (_WKT.match(text) or text.startswith("+proj=")):
            raise InputError(
                f"'{text[:60]}' is no coordinate system. Give a code such as \"EPSG:32617\"."
            )
        system = cls(text)
        system._proj  # noqa: B018 - it refuses what PROJ does not know
        return system

    def __str__(self) -> str:
        named = _WKT.match(self.definition)
        return self.code or (named[1] if named else self.definition)

    @cached_property
    def code(self) -> str | None:
        """Its code, as in `EPSG:32617`, if it has one."""
        if _CODE.fullmatch(self.definition):
            return self.definition
        found = self._proj and self._proj.to_authority(min_confidence=90)
        return ":".join(found) if found else None

    @property
    def is_geographic(self) -> bool:
        """Whether its coordinates are longitude and latitude, and so no lengths."""
        return bool(self._proj.is_geographic if self._proj else _GEOGRAPHIC.match(self.definition))

    @property
    def metres_per_unit(self) -> float | None:
        """The length of its unit, if that is known."""
        return self._proj.axis_info[0].unit_conversion_factor if self._proj else None

    def distortion(self, point: Vector) -> float:
        """Return the factor, farthest from 1, by which it stretches lengths at a point."""
        if not self._proj or not self._proj.is_projected:
            return 1.0
        import pyproj

        with _offline():
            projection = pyproj.Proj(self._proj)
            factors = projection.get_factors(*projection(point[0], point[1], inverse=True))
        scales = (factors.tissot_semimajor, factors.tissot_semiminor)
        return max(scales, key=lambda scale: abs(scale - 1))

    def transform(self, points: Matrix, target: "CoordinateSystem", source: str) -> Matrix:
        """Return points in another system. Heights stay, and errors name the file `source`."""
        if self == target or not len(points) or points.shape[1] < 2:
            return points
        if not (self._proj and target._proj):
            return self._unconverted(points, target, source)
        import pyproj

        moved = np.array(points, dtype=float)
        try:
            with _offline():
                convert = pyproj.Transformer.from_crs(self._proj, target._proj, always_xy=True)
                moved[:, :2] = np.array(convert.transform(*points[:, :2].T.tolist())).T
        except pyproj.exceptions.ProjError:
            moved[:] = np.inf
        if not np.isfinite(moved).all():
            raise InputError(
                f"{source}: the coordinates cannot be converted from {self} to {target}. Check "
                "both systems, and that longitude and latitude are not swapped."
            )
        slack = 0 if self.is_geographic else _SAME_PLACE
        return points if np.abs(moved - points).max() <= slack else moved

    def esri_text(self) -> str | None:
        """Return it as a `.prj` file holds it, unless that needs pyproj and there is none."""
        if re.match(r"(PROJ|GEOG)CS\b", self.definition):
            return self.definition
        return self._proj and (self._proj.to_wkt("WKT1_ESRI") or self._proj.to_wkt())

    @cached_property
    def _proj(self) -> Any:
        if find_spec("pyproj") is None:
            return None
        import pyproj

        try:
            with _offline():
                return pyproj.CRS.from_user_input(self.definition)
        except pyproj.exceptions.CRSError:
            raise InputError(
                f"'{self.definition[:60]}' is not a coordinate system that PROJ knows. Check it."
            ) from None

    def _unconverted(self, points: Matrix, target: "CoordinateSystem", source: str) -> Matrix:
        needs = f"{source}: going from {self} to {target} needs the extra gis"
        if self.is_geographic or target.is_geographic or (self.code and target.code):
            raise InputError(f"{needs}. {INSTALL_GIS}")
        warn(f"{needs}, so the two are taken to be the same. {INSTALL_GIS}")
        return points


LONGITUDE_LATITUDE = CoordinateSystem("EPSG:4326")


def to_site(
    points: Matrix, own: CoordinateSystem | None, site: CoordinateSystem | None, source: str
) -> Matrix:
    """Return a file's points in the site's system. Where either is unknown, they are the same."""
    if own is not None and site is not None:
        return own.transform(points, site, source)
    if own is not None and own.is_geographic:
        raise InputError(
            f"{source} is in longitude and latitude ({own}), which are not lengths. Name the "
            'projected system to convert it to, such as its UTM zone: `site_crs` = "EPSG:32617".'
        )
    return points


def could_be_degrees(points: Matrix) -> bool:
    """Whether every point lies within the range of longitude and latitude."""
    return points.shape[1] > 1 and bool((np.abs(points[:, :2]) <= (360, 90)).all())


def read_prj(path: Path) -> CoordinateSystem | None:
    """Return the system in the `.prj` file beside a file, if there is one."""
    prj = sidecar(path, ".prj")
    text = read_text(prj, limit=2**20).strip() if prj else ""
    if re.match(r"Projection\s+GEOGRAPHIC", text, re.I):  # ArcInfo's older form
        return LONGITUDE_LATITUDE
    try:
        return CoordinateSystem.parse(text) if text else None
    except InputError as error:
        warn(f"{prj} is not read, so {path.name} counts as in the site's system: {error}")
        return None


def write_prj(path: Path, crs: CoordinateSystem | None) -> None:
    """Write the `.prj` file that goes beside a file, if the system's full text is known."""
    if crs is not None and (text := crs.esri_text()):
        write_text(path.with_suffix(".prj"), text)
    elif crs is not None:
        warn(f"Writing {crs} into .prj files needs the extra gis. {INSTALL_GIS}")


@contextmanager
def _offline() -> Iterator[None]:
    """Keep PROJ from fetching datum grids, whatever the environment says."""
    from pyproj import network

    before = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(before)
