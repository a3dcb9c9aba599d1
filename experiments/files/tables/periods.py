"""Stretches of the day as they are posted: 3:30-6:30 p.m., or 07:30 to 07:44."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments.files.tables.headings import DATED, Column
from experiments.files.tables.table import Table
from sim import Scenario
from sim.arrays import Floats, Ints
from sim.errors import InputError, notice, quoted
from sim.model.clock import DAY, in_figures, parse_clock

COLUMNS = {
    "time": Column(
        "clock",
        names=r"times|hours|time_of_day|(time_)?(period|band|interval)|(\w+_)?(t(ime_?)?stamp|date_?time)",
    ),
    "from": Column("clock", names="(start|begin)s?(_time)?|from_time|time_from"),
    "to": Column("clock", names="ends?(_time)?|until|to_time|time_to"),
}
DATE = {"date": Column("date")}
_GAPS = ("", "nan", "na", "n/a", "#n/a", "null", "-")
_TIME = r"\d\d?(?:[:.]\d\d){0,2}\s*(?:[ap]\.?\s?m\.?)?"
_RANGE = re.compile(rf"\s*({_TIME})\s*(?:[-\u2010-\u2015\u2212]|to|until)\s*({_TIME})\s*", re.I)
_HALF = re.compile(r"[ap]\.?\s?m", re.I)


def with_ranges_split(table: Table) -> Table:
    """A column of cells such as 06:00-06:29 stands for `from` and `to`, with a row a range."""
    if "time" in table and "from" not in table and "to" not in table:
        cells = [_ranges(text) for text in table.texts("time")]
        if not any(cells):
            return table
        table.check("time", np.array([*map(bool, cells)]), "give a range, such as 06:00-06:29")
        table = table.only(np.arange(len(table)).repeat([*map(len, cells)]))
        ranges = [pair for cell in cells for pair in cell]
    elif "from" in table and "to" in table:
        ranges = list(zip(table.cells["from"], table.cells["to"], strict=True))
    else:
        return table
    starts, ends = np.array([_in_full(*pair) for pair in ranges], object).T
    others = {key: column for key, column in table.cells.items() if key != "time" or "to" in table}
    return replace(table, cells={**others, "from": starts, "to": ends})


def bands(table: Table, scenario: Scenario, series: Ints) -> tuple[Floats, Floats]:
    """Each row's start, on whichever day, and its length: 0 if it has no end."""
    start = table.times_of_any_day("from" if "from" in table else "time", scenario)
    if "to" not in table:
        return start, np.zeros(len(table))
    length = (
        np.round(table.clock_seconds("to") - 60 * (scenario.preferred_arrival + start)) / 60 % DAY
    )
    table.check("to", (length > 0) & (length <= DAY / 2), "give a time after the start")
    return start, closed(start, length, series)


def days(table: Table) -> Ints:
    """A number for each row's date, which is 0 throughout if the table has none."""
    dated = (table.texts(key) for key in ("date", "from", "time") if key in table)
    dates = [
        [re.split("[ T]", text)[0] * bool(DATED.match(text)) for text in texts] for texts in dated
    ]
    return combinations(*np.array(dates))


def combinations(*keys: NDArray[Any]) -> Ints:
    """A number for each row, the same for rows that agree in every key, and in the keys' order."""
    return np.unique(keys, return_inverse=True, axis=1)[1].ravel()


def first_repeat(*keys: NDArray[Any]) -> tuple[int, int] | None:
    """The first two rows that agree in every key, if any do."""
    which = combinations(*keys)
    twin = np.unique(which, return_index=True)[1][which]
    repeats = np.flatnonzero(twin != np.arange(len(which)))
    return (int(twin[repeats[0]]), int(repeats[0])) if len(repeats) else None


def refuse_repeats(table: Table, *keys: NDArray[Any]) -> None:
    """Two rows of one day must differ in some key."""
    if twins := first_repeat(*keys, days(table)):
        one, other = table.rows[list(twins)]
        raise InputError(
            f"rows {one} and {other} are for the same place and time, and no column that is read "
            "tells them apart; keep one of the two"
        )


def mean_of_days(
    table: Table, which: Ints, values: Floats, adds: bool = False
) -> tuple[Ints, Floats]:
    """A row for each number in `which`, in their order, and its mean over the table's days.

    Several rows on one day, such as those of a road's lanes, are averaged unless it `adds` them.
    """
    _, first, which, counts = np.unique(which, True, True, True)
    day = days(table)
    once = np.unique(combinations(which, day), return_index=True)[1]
    days_seen = np.bincount(which[once])
    if days_seen.max() > 1:
        notice(f"the rows are of {day.max() + 1} days, and each time takes their mean")
    return first, np.bincount(which, values) / (days_seen if adds else counts)


def with_gaps_empty(table: Table, key: str) -> Table:
    """With an empty cell for each way of saying that there is no reading."""
    texts = table.texts(key)
    is_gap = np.array([text.casefold() in _GAPS for text in texts])
    if is_gap.any():
        at = is_gap.argmax()
        example = quoted(texts[at]) if texts[at] else f"the empty one in row {table.rows[at]}"
        notice(f"{is_gap.sum():,} cell(s) such as {example} are no reading")
    return replace(table, cells={**table.cells, key: np.where(is_gap, "", table.cells[key])})


def has_days(table: Table) -> bool:
    return any(
        DATED.match(text)
        for key in ("date", "from", "time")
        if key in table
        for text in table.texts(key)
    )


def closed(starts: Floats, lengths: Floats, series: Ints) -> Floats:
    """`lengths`, where 07:30 to 07:44 and then 07:45 is how a table says that there is no hole.

    The last period of each of the `series` ends as the others of its length do.
    """
    lengths = lengths.copy()
    for rows in (np.flatnonzero(series == each) for each in np.unique(series[lengths > 0])):
        own, marks = lengths[rows], np.append(np.unique(starts[rows]), np.inf)
        holes = np.round(
            marks[np.searchsorted(marks, starts[rows] + own - 1e-9)] - starts[rows] - own, 9
        )
        short = (own > holes) & (holes > 0) & (holes <= 1)
        for length, hole in dict(zip(own[short], holes[short], strict=True)).items():
            lengths[rows[(own == length) & (holes > 0)]] += hole
    return lengths


def _ranges(text: str) -> list[tuple[str, str]]:
    matches = [_RANGE.fullmatch(part) for part in re.split(r"[&,;/\n]|\band\b", in_figures(text))]
    return [(match[1], match[2]) for match in matches if match] if all(matches) else []


def _in_full(start: object, end: object) -> tuple[object, object]:
    """An end with no a.m. or p.m., beside one that has it, takes whichever is the nearer."""
    if not (isinstance(start, str) and isinstance(end, str)):
        return start, end
    ends = [in_figures(start).strip(), in_figures(end).strip()]
    if not any(map(_HALF.search, ends)):
        return start, end
    starts, finishes = (
        [f"{text} am", f"{text} pm"]
        if re.fullmatch(r"([1-9]|1[0-2])([:.][0-5]\d)*", text)
        else [text]
        for text in ends
    )

    def length(pair: tuple[str, str]) -> float:
        first, last = (parse_clock(text) or 0 for text in pair)
        return (last - first) % (60 * DAY) or np.inf

    return min(((first, last) for first in starts for last in finishes), key=length)
