"""Turn dates into a model's times, and refuse those with two meanings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "week": 604800.0, "year": 31557600.0}

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-./ ]+(\d{1,2}|[a-z]{3,9})[-./, ]+(\d{1,4})"
    r"(?:[T, ]+(\d{1,2})(:\d\d(?::\d\d(?:[.,]\d+)?)?) ?([ap]m)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?",
    re.I | re.ASCII,
)


@dataclass(frozen=True)
class Calendar:
    """The date at a model's time 0, and the seconds in its unit of time.

    Args:
        day_first: Whether 01/02/2024 is in February. By default, the other dates must show it.
    """

    start: datetime
    unit: float
    day_first: bool | None = None

    def times(self, texts: Sequence[str]) -> list[float | str]:
        """Return each date's time or else, as the end of a sentence, why it has none."""
        found = {text: _meanings(text) for text in set(texts)}
        orders = {next(iter(meanings)) for meanings in found.values() if len(meanings) == 1}
        orders = {self.day_first} if self.day_first is not None else orders - {None}
        offsets = {date.utcoffset() for meanings in found.values() for date in meanings.values()}
        return [self._time(found[text], orders, len(offsets) > 1) for text in texts]

    def _time(
        self, meanings: dict[bool | None, datetime], orders: set[bool | None], has_zones: bool
    ) -> float | str:
        dates = {date for order, date in meanings.items() if order in (None, *orders) or not orders}
        if not dates:
            return "is no date in the order of the others. Write it as 2024-05-31 14:30"
        if len(dates) > 1 or (len(orders) > 1 and None not in meanings):
            return (
                "could have its day or its month first. Write it as 2024-05-31, or set "
                "`day_first` to true or false"
            )
        date = dates.pop()
        if self.start.tzinfo is None and has_zones:
            return "is not in the time zone of the others. Give `calendar.start` its UTC offset"
        if date.tzinfo is None or self.start.tzinfo is None:
            date = date.replace(tzinfo=self.start.tzinfo)
        return (date - self.start).total_seconds() / self.unit


def is_date(text: str) -> bool:
    """Whether text has the form of a date, with or without a time of day."""
    return bool(_DATE.fullmatch(text) or _meanings(text))


def has_open_order(text: str) -> bool:
    """Whether a date is of a form, such as 31/05/2024, in which some put the month first."""
    return bool(_meanings(text).keys() - {None})


def _meanings(text: str) -> dict[bool | None, datetime]:
    """Return the dates that text could be, by whether the day is first. None is for no doubt."""
    found = _DATE.fullmatch(text)
    if not found:
        try:  # ISO 8601 has shorter forms of the time, such as T14 and T1430.
            return {None: datetime.fromisoformat(text)} if _ISO_DAY.match(text) else {}
        except ValueError:
            return {}
    first, second, third, hour, minutes, half, zone = found.groups()
    orders: dict[bool | None, tuple[str, str, str]]
    if first.isdigit() and len(first) == 4:
        orders = {None: (first, second, third)}
    elif second.isalpha() or ("." in text[:3] and first.isdigit()):
        orders = {None: (third, second, first)}
    elif first.isalpha():
        orders = {None: (third, first, second)}
    else:
        orders = {True: (third, second, first), False: (third, first, second)}
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    clock = f"{hours:02}{minutes or ':00'}{(zone or '').upper().replace('UTC', 'Z')}"
    meanings = {}
    for order, (year, month, day) in orders.items():
        try:
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
            meanings[order] = datetime.fromisoformat(f"{year}-{number:02}-{int(day):02}T{clock}")
        except ValueError:
            continue  # There is no such day, in this order.
    return meanings
