"""Columns that several tables share."""

from typing import Any

import numpy as np

from oed.core.sensors import Sensors


def places(rows: Sensors) -> dict[str, Any]:
    """Return the names and the coordinates, of which any that are not known stay empty."""
    points = np.where(np.isnan(rows.points), None, rows.points)  # type: ignore[call-overload]
    return {"name": rows.names, **dict(zip("xyz", points.T, strict=False))}


def times(rows: Sensors) -> dict[str, Any]:
    """Return when each row is read, as an instant or a window, if the rows have times."""
    if rows.window is None:
        return {}
    start, end = rows.window.T
    return {"time": start} if np.array_equal(start, end) else {"start": start, "end": end}


def occasions(rows: Sensors) -> dict[str, Any]:
    """Return what is read, in which scenario and when."""
    kinds = {"measures": rows.measures, "scenario": rows.scenario}
    return {key: values for key, values in kinds.items() if values is not None} | times(rows)
