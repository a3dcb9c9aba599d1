"""Clock times as people read and write them."""

import datetime as dt
import math
import re
from typing import TypeVar

import numpy as np

from sim.arrays import Floats

DAY = 24 * 60
_NIGHT = 6 * 60  # minutes; a shorter pause may be a gap in the middle of a day's readings

Times = TypeVar("Times", float, Floats)

_CLOCK = re.compile(
    r"(?P<date>\d{4}-\d\d-\d\d[ T]|\d{1,4}[/.]\d\d?[/.]\d{1,4},? +)?"
    r"(?P<hour>\d\d?)(?:(?P<mark>[:.])(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?(?(date)(?: ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?))?)",
    re.IGNORECASE,
)


def format_clock(minutes: float, *, seconds: bool = False) -> str:
    """Minutes after midnight as 07:45 or 07:45:30. Other days wrap round."""
    if seconds:
        whole, second = divmod(round(float(minutes) * 60), 60)
        return f"{format_clock(whole)}:{second:02d}"
    hour, minute = divmod(round(float(minutes)) % DAY, 60)
    return f"{hour:02d}:{minute:02d}"


def in_figures(text: str) -> str:
    """`text` with noon and midnight as 12 pm and 12 am."""
    text = re.sub(r"(?i)(12(:00)? ?)?\b(noon|midday)", "12 pm", text)
    return re.sub(r"(?i)(12(:00)? ?)?\bmidnight", "12 am", text)


def parse_clock(value: object) -> float | None:
    """Seconds after midnight, or None if `value` is no clock time. Hours may run on past 24.

    A timestamp is read by the clock that it shows, whatever its offset.
    """
    if isinstance(value, dt.timedelta):
        return value.total_seconds() if 0 <= value.days < 2 else None
    if isinstance(value, dt.time | dt.datetime):
        return 3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
    match = _CLOCK.fullmatch(in_figures(value).strip()) if isinstance(value, str) else None
    # Without its a.m. or p.m., 6.30 could be a number.
    if not match or not (match["mark"] == ":" or match["half"]):
        return None
    hour = int(match["hour"])
    if hour > (12 if match["half"] else 47):
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    second = float((match["second"] or "0").replace(",", "."))
    return 3600 * hour + 60 * int(match["minute"] or 0) + second


def minutes_from(preferred_arrival: float, seconds: Times) -> Times:
    """A clock time as minutes from the preferred arrival, on whichever day is nearer."""
    half_day = 30 * DAY
    return ((seconds - round(60 * preferred_arrival) + half_day) % (2 * half_day) - half_day) / 60


def day_begins(clocks: Floats) -> float:
    """Which of some clock times comes first, in minutes after midnight.

    It is the one after the longest pause, so 22:00 comes before 02:00. Times that go nearly all
    round the clock begin at midnight.
    """
    times = np.unique(clocks % DAY)
    pauses = np.diff(times, prepend=times[-1] - DAY)
    return float(times[pauses.argmax()] if pauses.max() >= _NIGHT else times[0])


def round_step(least: float) -> float:
    """The shortest round number of minutes that is no less than `least`."""
    steps = (1 / 60, 1 / 12, 1 / 4, 1 / 2, 1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 360, 720)
    return next((step for step in steps if step >= least), DAY * math.ceil(least / DAY))


def round_times(origin: float, first: float, last: float, most: float) -> list[float]:
    """About `most` times at most, that enclose `first` and `last` and are round on the clock.

    All three count from `origin`. They are whole minutes, unless that would leave under ten.
    """
    step = round_step(max((last - first) / most, min(1, (last - first) / 10)))
    counts = range(math.floor((origin + first) / step), math.ceil((origin + last) / step) + 1)
    return [count * step - origin for count in counts]
