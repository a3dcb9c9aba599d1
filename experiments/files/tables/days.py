"""Read the day to which each row of a table belongs.

A day is a date, or the name of a day of the week, or any other label, such as "Day 1". It comes
from the rows' timestamps if they have dates, and otherwise from the column `date`.
"""

import datetime as dt
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.files.tables.table import Table, as_text
from sim.arrays import Ints
from sim.model.clock import date_part, number_of

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MIDNIGHT = re.compile(r"[T ]+0?0:00(:00(\.0+)?)?Z?$")  # a date may be written with this time
_DAY_OF_WEEK = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+(?=\w)")
_PART = r"(\d{1,4}|[a-z]{3,9})"
_IN_THREE_PARTS = re.compile(rf"{_PART}[-/., ]+{_PART}[-/., ]+{_PART}", re.I | re.ASCII)
_RUN_TOGETHER = re.compile(r"(\d{4}|\d\d)(\d\d)(\d\d)", re.ASCII)  # 20250909, or 250909
_YEAR_FIRST = "year, month, day"
_ORDERS = {_YEAR_FIRST: (0, 1, 2), "day, month, year": (2, 1, 0), "month, day, year": (2, 0, 1)}


class Day(NamedTuple):
    """One day of a table. `weekday` is 0 for Monday. It and the `date` are None if not known."""

    name: str
    weekday: int | None = None
    date: dt.date | None = None

    @classmethod
    def of(cls, date: dt.date) -> "Day":
        return cls(date.isoformat(), date.weekday(), date)


class Days(NamedTuple):
    """A table's distinct days, and each row's index into them.

    `order` says how the parts of a date were read, as in "month, day, year", if they could be read
    in more than one way.
    """

    codes: Ints
    days: list[Day]
    order: str = ""

    @property
    def are_given(self) -> bool:
        return any(day.name for day in self.days)


def read_days(table: Table) -> Days:
    """Return the day of each row. A table with no dates has one day, whose name is empty."""
    for key in ("from", "time", "to"):
        if key in table and (texts := table.each(key, date_part)).any():
            break
    else:
        if "date" not in table:
            return Days(np.zeros(len(table), np.int64), [Day("")])
        key = "date"
        texts = table.each(key, lambda cell: date_part(cell) or _MIDNIGHT.sub("", as_text(cell)))
    codes, distinct = pd.factorize(texts)
    readings = {order: [_date(text, order) for text in distinct] for order in _ORDERS}
    # Where nothing else decides, 250909 starts with its year, and 13/09/25 ends with it.
    likeliest_first = sorted(
        _ORDERS, key=lambda order: (order == _YEAR_FIRST) != distinct[0].isdigit()
    )
    order = min(likeliest_first, key=lambda order: _strangeness(readings[order]))
    dates = readings[order]
    if not any(dates):
        days = [Day(text, weekday_named(text)) for text in distinct]
        return Days(codes, days)
    is_a_date = np.array([date is not None for date in dates])
    table.check(key, is_a_date[codes], "give a date on every row, written as on the others")
    has_rival = any(all(other) and other != dates for other in readings.values())
    # Two ways of writing a date, such as 9/8/2025 and 09/08/2025, are one day.
    days = sorted({Day.of(date) for date in dates if date})
    index = {day.date: number for number, day in enumerate(days)}
    return Days(np.array([index[date] for date in dates])[codes], days, order if has_rival else "")


def is_date(text: str) -> bool:
    """Return whether a cell is plainly a date. 250909 is not, since it could be an id."""
    return not text.isdigit() and could_be_date(text)


def could_be_date(text: str) -> bool:
    return any(_date(_MIDNIGHT.sub("", text), order) for order in _ORDERS)


def weekday_named(text: str) -> int | None:
    """Return 0 for "Mon" or "Monday" and so on, or None for a text that names no such day."""
    start = text.strip(" .").capitalize()
    named = [number for number, name in enumerate(WEEKDAYS) if name.startswith(start)]
    return named[0] if len(start) >= 3 and named else None


def _date(text: str, order: str) -> dt.date | None:
    """Return the date that `text` is if its parts come in this order, or None if it is none."""
    text = _DAY_OF_WEEK.sub("", text)
    match = _IN_THREE_PARTS.fullmatch(text) or _RUN_TOGETHER.fullmatch(text)
    if not match:
        return None
    year, month, day = (match.groups()[index] for index in _ORDERS[order])
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        return dt.date(int(year) + (2000 if len(year) == 2 else 0), number_of(month), int(day))
    except ValueError:
        return None


def _strangeness(dates: Sequence[dt.date | None]) -> tuple[int, int]:
    """Rank one reading of a table's dates: by the texts that it cannot read, then by its span.

    So 09/08/2025 and 09/09/2025 are two days running, and not a month apart.
    """
    read = [date for date in dates if date]
    return len(dates) - len(read), (max(read) - min(read)).days if read else 0
