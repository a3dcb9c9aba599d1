"""Which days and hours of a table are used: the meaning of --days and --hours."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from experiments.files.tables.days import WEEKDAYS, Day, Days, weekday_named
from sim.arrays import Bools, Floats
from sim.errors import InputError, listing, notice, quoted, require
from sim.model.clock import DAY, format_period, parse_clock

_WORKING_WEEK = frozenset(range(5))
_NAMED_SETS = {"weekdays": "mon-fri", "weekends": "sat-sun"}
_DATES = re.compile(r"(\d{4}-\d\d-\d\d)(?:\s*(?:\.\.|to|[-:/])\s*(\d{4}-\d\d-\d\d))?")
_MOST_LISTED = 5  # days that a sentence names one by one
_ROUND_OFF = 1e-6  # minutes


@dataclass(frozen=True)
class Selection:
    """The days and hours that the user asked for.

    A day is used if it is one of the `weekdays`, or within one of the spans of `dates`. With
    neither, `all_days` uses every day, and otherwise Monday to Friday are used. `hours` is a start
    in minutes after midnight and a length.
    """

    weekdays: frozenset[int] = frozenset()
    dates: tuple[tuple[dt.date, dt.date], ...] = ()
    all_days: bool = False
    hours: tuple[float, float] | None = None

    @classmethod
    def of(cls, days: str | Iterable[object] | None, hours: str | None) -> "Selection":
        """Read the values of --days and --hours, such as "tue-thu" and "05:00-11:00"."""
        span = None if hours is None else _hours(hours)
        if days is None:
            return cls(hours=span)
        if not isinstance(days, str):
            days = ",".join(map(str, days)) if isinstance(days, Iterable) else str(days)
        if days.strip().lower() == "all":
            return cls(all_days=True, hours=span)
        weekdays: set[int] = set()
        dates = []
        for part in days.lower().split(","):
            if match := _DATES.fullmatch(part.strip().removesuffix(" 00:00:00")):
                dates.append(_span_of_dates(match[1], match[2] or match[1]))
            else:
                weekdays |= _weekdays(_NAMED_SETS.get(part.strip(), part))
        return cls(frozenset(weekdays), tuple(dates), hours=span)

    def on_days(self, found: Days) -> Bools:
        """Return which rows are on the days to use."""
        if self.weekdays or self.dates:
            is_used = [self._has(day) for day in found.days]
            choose = "choose among those" if found.are_given else "leave --days out"
            require(
                any(is_used),
                f"has no rows on the days that were asked for. It has {days_in_words(found.days)}; "
                f"{choose}, or use --days all",
            )
            for first, last in self.dates:
                if not any(day.date and first <= day.date <= last for day in found.days):
                    span = "..".join(dict.fromkeys(map(str, (first, last))))
                    notice(f"--days has {span}, on which the table has no rows")
        else:
            is_used = [day.weekday in _WORKING_WEEK for day in found.days]
            if self.all_days or not any(is_used):
                is_used = [True] * len(found.days)
        return np.array(is_used)[found.codes]

    def in_hours(self, start: Floats, length: Floats) -> Bools:
        """Return which periods lie wholly within the hours to use."""
        if self.hours is None or self.hours[1] == DAY:
            return np.ones(len(start), bool)
        first, minutes = self.hours
        is_within = (start - first + _ROUND_OFF) % DAY + length <= minutes + 2 * _ROUND_OFF
        require(
            is_within.any(),
            f"has no rows within {format_period(first, first + minutes)}, since its times are from "
            f"{format_period(start.min(), (start + length).max())}; change --hours",
        )
        return is_within

    def _has(self, day: Day) -> bool:
        if day.date and any(first <= day.date <= last for first, last in self.dates):
            return True
        return day.weekday in self.weekdays


def days_in_words(days: Sequence[Day]) -> str:
    """Describe some days, as in "22 days from 2025-09-01 to 2025-09-30, Monday to Friday"."""
    if not any(day.name for day in days):
        return "one day, with no date"
    count = "one day" if len(days) == 1 else f"{len(days):,} days"
    dates = sorted(day.date for day in days if day.date)
    weekdays = sorted({day.weekday for day in days if day.weekday is not None})
    if not weekdays:
        names = ", ".join(quoted(day.name) for day in days[:_MOST_LISTED])
        more = " and more" if days[_MOST_LISTED:] else ""
        return f"{count} ({names}{more}), of which the day of the week is not known"
    is_unbroken = len(weekdays) > 2 and weekdays[-1] - weekdays[0] == len(weekdays) - 1
    if is_unbroken:
        week = f"{WEEKDAYS[weekdays[0]]} to {WEEKDAYS[weekdays[-1]]}"
    else:
        week = listing(WEEKDAYS[weekday] for weekday in weekdays)
    if len(dates) > 1:
        return f"{count} from {dates[0]} to {dates[-1]} ({week})"
    return f"{count}, {dates[0]} ({week})" if dates else f"{count} ({week})"


def _weekdays(text: str) -> set[int]:
    """Return the days of the week in "wed" or "tue-thu". A range may run over the weekend."""
    ends = [weekday_named(name) for name in text.split("-")]
    first, last = ends[0], ends[-1]
    if first is None or last is None or len(ends) > 2:
        raise InputError(
            f"--days has {quoted(text.strip())}; give days of the week such as tue-thu or mon,fri, "
            "dates such as 2025-09-09 or 2025-09-08..2025-09-12, or all"
        )
    return {(first + step) % 7 for step in range((last - first) % 7 + 1)}


def _span_of_dates(first: str, last: str) -> tuple[dt.date, dt.date]:
    try:
        span = dt.date.fromisoformat(first), dt.date.fromisoformat(last)
    except ValueError:
        dates = " or ".join(dict.fromkeys([first, last]))
        raise InputError(
            f"--days has {dates}, which is not in the calendar; give the year, the month and the "
            "day, as in 2025-09-30"
        ) from None
    require(span[0] <= span[1], f"--days has {first} before {last}; give the earlier date first")
    return span


def _hours(text: str) -> tuple[float, float]:
    """Return the start and the length of "05:00-11:00", in minutes. It may run over midnight."""
    ends = [parse_clock(end) for end in re.split("[-\u2013]", str(text))]
    first, last = ends[0], ends[-1]
    if first is None or last is None or len(ends) != 2 or first == last:
        raise InputError(f"--hours is {quoted(text)}; give two clock times, as in 05:00-11:00")
    return first / 60 % DAY, (last - first) / 60 % DAY or DAY
