"""Read the time periods of a table's rows, and combine the rows of several days.

Tables of tolls, travel times and detector readings share these rules. A *band* is the time period
that one row covers. It may be typed as a range ("3:30-6:30 p.m."), as two columns `from` and `to`,
or as a start alone. A *series* is a set of rows whose bands follow one another, such as the rows of
one detector.
"""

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
_AM_OR_PM = re.compile(r"[ap]\.?\s?m", re.I)
_LONGEST_HOLE = 1  # minutes between two bands that are still taken to meet


def with_ranges_split(table: Table) -> Table:
    """Return the table with ranges such as 06:00-06:29 split into the columns `from` and `to`.

    A cell with several ranges becomes a row for each. Where only one end of a band has a.m. or
    p.m., the other end is given it too. A table with neither ranges nor ends is returned as it is.
    """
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
    starts, ends = np.array([_with_am_or_pm(*pair) for pair in ranges], object).T
    others = {key: column for key, column in table.cells.items() if key != "time" or "to" in table}
    return replace(table, cells={**others, "from": starts, "to": ends})


def bands(table: Table, scenario: Scenario, series: Ints) -> tuple[Floats, Floats]:
    """Return each row's start, in minutes from the preferred arrival, and its length in minutes.

    Dates play no part. The lengths are 0 if the table has no column `to`.
    """
    start = table.times_of_any_day("from" if "from" in table else "time", scenario)
    if "to" not in table:
        return start, np.zeros(len(table))
    start_seconds = 60 * (scenario.preferred_arrival + start)
    length = np.round(table.clock_seconds("to") - start_seconds) / 60 % DAY
    table.check("to", (length > 0) & (length <= DAY / 2), "give a time after the start")
    return start, without_holes(start, length, series)


def days(table: Table) -> Ints:
    """Return a number for each row's date, which is 0 throughout if the table has no dates."""
    dates = []
    for key in ("date", "from", "time"):
        if key in table:
            dates.append([_date_part(text) for text in table.texts(key)])
    return combinations(*np.array(dates))


def _date_part(text: str) -> str:
    """Return the date with which a cell starts, or "" if it has none."""
    return re.split("[ T]", text)[0] if DATED.match(text) else ""


def combinations(*keys: NDArray[Any]) -> Ints:
    """Number the rows from 0, so that rows which agree in all of `keys` share a number.

    The numbers follow the sorted order of the keys: [5, 3, 5] and [1, 1, 1] give [1, 0, 1].
    """
    return np.unique(keys, return_inverse=True, axis=1)[1].ravel()


def first_repeat(*keys: NDArray[Any]) -> tuple[int, int] | None:
    """Return the indices of the first two rows that agree in all of `keys`, or None."""
    combination = combinations(*keys)
    _, first_rows = np.unique(combination, return_index=True)
    first_alike = first_rows[combination]
    repeats = np.flatnonzero(first_alike != np.arange(len(combination)))
    if not len(repeats):
        return None
    return int(first_alike[repeats[0]]), int(repeats[0])


def refuse_repeats(table: Table, *keys: NDArray[Any]) -> None:
    """Raise InputError if two rows of the same day agree in all of `keys`."""
    if twins := first_repeat(*keys, days(table)):
        one, other = table.rows[list(twins)]
        raise InputError(
            f"rows {one} and {other} are for the same place and time, and no column that is read "
            "tells them apart; keep one of the two"
        )


def mean_of_days(
    table: Table, labels: Ints, values: Floats, adds: bool = False
) -> tuple[Ints, Floats]:
    """Return the first row of each distinct label, in sorted order, and the mean of its values.

    With `adds`, a label's rows on one day are added up, as the counts of a road's lanes must be,
    and the mean is over its days. Otherwise the mean is over all its rows.
    """
    _, first_rows, label_of_row, row_counts = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    day = days(table)
    _, one_row_a_day = np.unique(combinations(label_of_row, day), return_index=True)
    days_seen = np.bincount(label_of_row[one_row_a_day])
    if days_seen.max() > 1:
        notice(f"the rows are of {day.max() + 1} days, and each time takes their mean")
    totals = np.bincount(label_of_row, weights=values)
    return first_rows, totals / (days_seen if adds else row_counts)


def with_gaps_empty(table: Table, key: str) -> Table:
    """Return the table with cells such as "n/a" or "-" in the column `key` made empty."""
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


def without_holes(starts: Floats, lengths: Floats, series: Ints) -> Floats:
    """Return `lengths`, extended over holes of up to a minute between the bands of a series.

    A table that lists 07:30 to 07:44 and then 07:45 means that the first band lasts 15 minutes.
    Bands of the same length that no band follows at once, such as the last, are extended alike.
    """
    lengths = lengths.copy()
    for number in np.unique(series[lengths > 0]):
        rows = np.flatnonzero(series == number)
        as_typed = lengths[rows]
        all_starts = np.append(np.unique(starts[rows]), np.inf)
        next_starts = all_starts[np.searchsorted(all_starts, starts[rows] + as_typed - 1e-9)]
        holes = np.round(next_starts - starts[rows] - as_typed, 9)
        is_small = (as_typed > holes) & (holes > 0) & (holes <= _LONGEST_HOLE)
        hole_by_length = dict(zip(as_typed[is_small], holes[is_small], strict=True))
        for length, hole in hole_by_length.items():
            lengths[rows[(as_typed == length) & (holes > 0)]] += hole
    return lengths


def _ranges(text: str) -> list[tuple[str, str]]:
    """Return the start and end of each range in a cell, or [] unless it holds only ranges."""
    matches = [_RANGE.fullmatch(part) for part in re.split(r"[&,;/\n]|\band\b", in_figures(text))]
    return [(match[1], match[2]) for match in matches if match] if all(matches) else []


def _with_am_or_pm(start: object, end: object) -> tuple[object, object]:
    """Return a band's two ends. If only one has a.m. or p.m., the other is given it too.

    The choice is the one that makes the band shorter. So "3:30-6:30 pm" starts at 3:30 pm, and
    "11-1 pm" starts at 11 am.
    """
    if not (isinstance(start, str) and isinstance(end, str)):
        return start, end
    ends = [in_figures(start).strip(), in_figures(end).strip()]
    if not any(map(_AM_OR_PM.search, ends)):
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
