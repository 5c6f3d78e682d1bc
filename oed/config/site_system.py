"""The coordinate system of a problem, in which every input is placed and every output written."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from oed.config.schema import TomlTable
from oed.core.arrays import Vector
from oed.core.errors import InputError, warn
from oed.files.gis.crs import CoordinateSystem, could_be_degrees

# Beyond this share, a map's distortion of lengths outweighs what a model can be trusted to.
_DISTORTION = 0.02
_PROJECTED = 'Name a projected system, such as the site\'s UTM zone: {} = "EPSG:32617"'


def _as_code(given: Any) -> Any:
    return f"EPSG:{given}" if str(given).isdecimal() else given


def _check_system(text: str) -> str:
    CoordinateSystem.parse(text)
    return text


SystemName: TypeAlias = Annotated[str, BeforeValidator(_as_code), AfterValidator(_check_system)]
"""A code such as EPSG:32617, well-known text, or a PROJ string."""


def domain_system(
    stated: str | None, own: CoordinateSystem | None, key: str = "domain.crs"
) -> CoordinateSystem | None:
    """Return `domain.crs`, or else the system of the file that the domain is made from."""
    crs = CoordinateSystem.parse(stated) if stated else own
    if crs is not None and crs.is_geographic:
        way_out = "and give the domain in its units" if stated else "to which it is then converted"
        raise InputError(
            f"The domain is in longitude and latitude ({crs}), which are not lengths. "
            f"{_PROJECTED.format(key)}, {way_out}."
        )
    return crs


def settled_system(
    crs: CoordinateSystem | None,
    tables: TomlTable,
    box: tuple[Vector, Vector],
    key: str = "domain.crs",
) -> CoordinateSystem | None:
    """Return the domain's system or, if it has none, the one that the other files agree on."""
    corners = np.array(box)
    if corners.shape[1] < 2:
        return crs
    if crs is None:
        found = [system for system in _systems(tables) if not system.is_geographic]
        crs = found[0] if found else None
        for other in found[1:]:
            if not np.array_equal(other.transform(corners, found[0], "The domain"), corners):
                raise InputError(
                    f"The files are in both {crs} and {other}, and the domain does not say which "
                    f"it is in. Set {key}."
                )
    low, high = corners[:, :2]
    if (
        crs is None
        and could_be_degrees(corners)
        and 0.2 * np.abs(low).max() > (high - low).max() < 2
    ):
        warn(
            "The domain's coordinates look like longitude and latitude, but are taken as lengths. "
            f"{_PROJECTED.format(key)}, and say that the domain's file is in EPSG:4326 with its "
            "option crs."
        )
    stretch = 1.0 if crs is None else crs.distortion(corners.mean(axis=0))
    if _DISTORTION < abs(stretch - 1) < np.inf:
        warn(
            f"{crs} makes lengths here {stretch:.3g} times the true ones. {_PROJECTED.format(key)}."
        )
    return crs


def tables_within(value: Any) -> Iterator[TomlTable]:
    """Yield every table of a problem file, however deeply it is nested."""
    if isinstance(value, TomlTable):
        yield value
        value = dict(value)
    if isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from tables_within(entry)


def _systems(tables: TomlTable) -> list[CoordinateSystem]:
    from oed.files.companions import stated_systems

    found = []
    for keys in map(dict, tables_within(tables)):
        if keys.get("crs"):
            found.append(CoordinateSystem.parse(keys["crs"]))
            continue
        for path in (value for value in keys.values() if isinstance(value, Path)):
            with suppress(InputError):  # Reading it in earnest will say what is wrong.
                found += stated_systems(path)
    return list(dict.fromkeys(found))
