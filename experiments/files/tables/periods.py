"""Read the time periods of a table's rows, and find the rows that repeat one another.

Tables of tolls, travel times and detector readings share these rules. A *band* is the time period
that one row covers. It may be typed as a range ("3:30-6:30 p.m."), as two columns `from` and `to`,
or as a start alone. A *series* is a set of rows whose bands follow one another, such as the rows of
one detector.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import chain, starmap
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.files.tables.headings import Column
from experiments.files.tables.table import Table, as_text
from sim.arrays import Bools, Floats, Ints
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
        ranges = table.each("time", lambda cell: _ranges(as_text(cell)))
        counts = np.fromiter(map(len, ranges), np.int64)
        if not counts.any():
            return table
        table.check("time", counts > 0, "give a range, such as 06:00-06:29")
        table = table.only(np.arange(len(table)).repeat(counts))
        pairs: Iterable[tuple[object, object]] = chain.from_iterable(ranges)
    elif "from" in table and "to" in table:
        pairs = zip(table.cells["from"], table.cells["to"], strict=True)
    else:
        return table
    ends = chain.from_iterable(starmap(cache(_with_am_or_pm), pairs))
    start, end = np.fromiter(ends, np.object_).reshape(-1, 2).T
    others = {key: column for key, column in table.cells.items() if key != "time" or "to" in table}
    return replace(table, cells={**others, "from": start, "to": end})


def bands(table: Table, series: Ints) -> tuple[Floats, Floats]:
    """Return each row's start, in minutes after midnight, and its length in minutes.

    Dates play no part. The lengths are 0 if the table has no column `to`.
    """
    seconds = np.round(table.clock_seconds("from" if "from" in table else "time"))
    if "to" not in table:
        return seconds / 60, np.zeros(len(table))
    length = np.round(table.clock_seconds("to") - seconds) / 60 % DAY
    table.check("to", (length > 0) & (length <= DAY / 2), "give a time after the start")
    return seconds / 60, without_holes(seconds / 60, length, series)


def combinations(*keys: NDArray[Any]) -> Ints:
    """Number the rows from 0, so that rows which agree in all of `keys` share a number.

    The numbers follow the sorted order of the keys: [5, 3, 5] and [1, 1, 1] give [1, 0, 1].
    """
    numbers = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes, kinds = pd.factorize(key, sort=True, use_na_sentinel=False)
        numbers, _ = pd.factorize(numbers * len(kinds) + codes, sort=True)
    return numbers


def first_repeat(*keys: NDArray[Any]) -> tuple[int, int] | None:
    """Return the indices of the first two rows that agree in all of `keys`, or None."""
    combination = combinations(*keys)
    is_repeat = pd.Index(combination).duplicated()
    if not is_repeat.any():
        return None
    repeat = int(is_repeat.argmax())
    return int((combination == combination[repeat]).argmax()), repeat


def gaps(table: Table, key: str) -> Bools:
    """Return which cells of a column are empty, or stand for a gap as "n/a" and "-" do."""
    return table.each(key, lambda cell: as_text(cell).casefold() in _GAPS).astype(bool)


def without_holes(starts: Floats, lengths: Floats, series: Ints) -> Floats:
    """Return `lengths`, extended over holes of up to a minute between the bands of a series.

    A table that lists 07:30 to 07:44 and then 07:45 means that the first band lasts 15 minutes.
    Bands of the same length that no band follows at once, such as the last, are extended alike.
    """
    lengths = lengths.copy()
    if not lengths.any():
        return lengths
    by_series = np.argsort(series, kind="stable")
    for rows in np.split(by_series, np.flatnonzero(np.diff(series[by_series])) + 1):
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
