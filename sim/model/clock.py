"""Reading and writing times of day, and choosing round times for tables and figures.

A *clock time* is a time of day, in minutes after midnight unless a function says seconds. The
model's own times count from the scenario's preferred time instead, and `minutes_from` converts to
those.
"""

import datetime as dt
import math
import re
from typing import TypeVar

import numpy as np

from sim.arrays import Floats

DAY = 24 * 60  # minutes
NO_DATES = (  # the remedy for a band or a toll that has a date
    "that has a date, but every day is the same here; give the clock times that hold on each day, "
    "such as 21:00 to 05:00, or 00:00 to 24:00 for the whole day"
)
_NIGHT = 6 * 60  # minutes; a shorter pause may be a gap in the middle of a day's readings
_LAST_HOUR = 47  # a timetable may run on into the next day, and write 01:00 as 25:00
_LAST_EPOCH = 1904  # a workbook stores a bare time with a date in this year or earlier
_ROUND_STEPS = (1 / 60, 1 / 12, 1 / 4, 1 / 2, 1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 360, 720)

Times = TypeVar("Times", float, Floats)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_CLOCK = re.compile(
    # An optional date, such as 2024-03-05, 5/3/2024, 5 Mar 2024 or March 5, 2024.
    r"(?P<date>\d{4}-\d\d-\d\d(?:T| +)|\d{1,4}[/.]\d\d?[/.]\d{1,4},? +"
    rf"|(?:\d\d? {_MONTH}|{_MONTH} \d\d?),? \d{{4}},? +)?"
    # The hour, perhaps with minutes and seconds, such as 7, 7.30 or 07:30:15.5.
    r"(?P<hour>\d\d?)(?:(?P<mark>[:.])(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    # An optional a.m. or p.m.
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
    # An optional time zone, but only if there was a date.
    r"(?(date)(?: ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?))?)",
    re.IGNORECASE,
)


def format_clock(minutes: float, *, seconds: bool = False) -> str:
    """Write minutes after midnight as 07:45 or 07:45:30. A time on another day wraps round."""
    if seconds:
        whole, second = divmod(round(float(minutes) * 60), 60)
        return f"{format_clock(whole)}:{second:02d}"
    hour, minute = divmod(round(float(minutes)) % DAY, 60)
    return f"{hour:02d}:{minute:02d}"


def format_period(start: float, end: float) -> str:
    """Write two clock times as 07:00-09:30. An end at midnight is written as 24:00."""
    end_text = format_clock(end) if end % DAY else "24:00"
    return f"{format_clock(start)}-{end_text}"


def in_figures(text: str) -> str:
    """Return `text` with the words noon and midnight written as 12 pm and 12 am."""
    text = re.sub(r"(?i)(12(:00)? ?)?\b(noon|midday)", "12 pm", text)
    return re.sub(r"(?i)(12(:00)? ?)?\bmidnight", "12 am", text)


def parse_clock(value: object) -> float | None:
    """Return a time of day in seconds after midnight, or None if `value` is not one.

    Hours may run on past 24. A timestamp is read by the time that it shows, whatever its time zone.
    """
    if isinstance(value, dt.timedelta):
        return value.total_seconds() if 0 <= value.days < 2 else None
    if isinstance(value, dt.time | dt.datetime):
        return 3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
    if isinstance(value, str):
        return _parse_text(value)
    return None


def date_part(value: object) -> str:
    """Return the date of a timestamp as it is written, or "" for a time that has none."""
    if isinstance(value, dt.datetime):
        return value.date().isoformat() if value.year > _LAST_EPOCH else ""
    match = _CLOCK.fullmatch(value.strip()) if isinstance(value, str) else None
    date = (match["date"] or "").rstrip("Tt, ") if match else ""
    return "" if re.search(r"\b(1899|190[0-4])\b", date) else date


def number_of(part: str) -> int:
    """Return one part of a date as a number, so that "09" and "September" both give 9."""
    return int(part) if part.isdigit() else _MONTHS.index(part[:3].lower()) + 1


def _parse_text(text: str) -> float | None:
    match = _CLOCK.fullmatch(in_figures(text).strip())
    if not match:
        return None
    half_of_day = match["half"]  # the "a" of a.m. or the "p" of p.m., if there is one
    if match["mark"] != ":" and not half_of_day:  # 6.30 by itself could be a number
        return None
    hour = int(match["hour"])
    if hour > (12 if half_of_day else _LAST_HOUR):
        return None
    if half_of_day:
        hour %= 12
        if half_of_day.lower() == "p":
            hour += 12
    second = float((match["second"] or "0").replace(",", "."))
    return 3600 * hour + 60 * int(match["minute"] or 0) + second


def minutes_from(preferred_arrival: float, seconds: Times) -> Times:
    """Convert seconds after midnight to minutes from the preferred time, on the nearest day.

    For example, 23:00 is 120 minutes before a preferred time of 01:00, and not 1,320 after it.
    """
    half_day = 60 * DAY // 2  # seconds
    seconds_after = seconds - round(60 * preferred_arrival)
    return ((seconds_after + half_day) % (2 * half_day) - half_day) / 60


def day_begins(clocks: Floats) -> float:
    """Return the one of some clock times that comes first, in minutes after midnight.

    It is the one after the longest pause, so 22:00 comes before 02:00. If no pause is as long as a
    night, the day is taken to begin at midnight.
    """
    times = np.unique(clocks % DAY)
    pauses = np.diff(times, prepend=times[-1] - DAY)
    return float(times[pauses.argmax()] if pauses.max() >= _NIGHT else times[0])


def round_step(least: float) -> float:
    """Return the shortest round number of minutes that is no less than `least`."""
    for step in _ROUND_STEPS:
        if step >= least:
            return step
    return DAY * math.ceil(least / DAY)


def round_times(origin: float, first: float, last: float, most: float) -> list[float]:
    """Return evenly spaced times that are round on the clock, and enclose `first` and `last`.

    Those two and the result are in minutes from the clock time `origin`. There are at most about
    `most` times. They are at least a minute apart, unless that would leave fewer than ten.
    """
    length = last - first
    finest_step = min(1, length / 10)
    step = round_step(max(length / most, finest_step))
    multiples = range(math.floor((origin + first) / step), math.ceil((origin + last) / step) + 1)
    return [multiple * step - origin for multiple in multiples]
