"""Read observed travel times over the whole road, as the `Observation`s to which it is fitted.

Each row has the time of entering at the upstream end, or a period of such times, and the minutes
that the trip took. Rows for the same time on the days that are selected are averaged.
"""

import numpy as np
import pandas as pd

from experiments.files.tables import periods
from experiments.files.tables.days import Days, read_days
from experiments.files.tables.headings import Column, Layout
from experiments.files.tables.selection import Selection, days_in_words
from experiments.files.tables.table import Table, as_text, minutes_of_any_day
from experiments.files.tables.table_reader import TableSource, read_table
from sim import Observation, Scenario, limits
from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError, located, notice, quoted, require
from sim.model.clock import DAY, format_clock

_LAYOUT = Layout(
    periods.COLUMNS
    | periods.DATE
    | {
        "minutes": Column(
            "number",
            "minutes from end to end",
            "((mean|average|avg|median|observed)_)?(((travel|journey|trip)_)?time|duration|travel|observed)",
            {"in minutes": 1, "in seconds": 1 / 60, "in hours": 60},
            doubts={r"(\w+_)?delay": "is a delay; give the whole time, with free flow in it"},
            may_be_empty=True,
        )
    },
    required=[("time", "from"), ("minutes",)],
    own=["fitted_min"],
    identity=["time", "from", "date"],
)


# Filtered rows that take no more than this share of the free-flow time cover only part of the road.
_LEAST_SHARE = 0.75
_SHORTEST_SPAN = 30  # minutes from the first row's start to the last one's


def read_times(
    source: TableSource, scenario: Scenario, selection: Selection | None = None
) -> tuple[Observation, ...]:
    """Return the table's travel times, in order of their start."""
    selection = selection or Selection()
    with located("the times" if isinstance(source, pd.DataFrame) else source):
        as_typed = read_table(source, _LAYOUT)
        require(
            3 <= len(as_typed) <= limits.READINGS,
            f"has {len(as_typed):,} rows; give from 3 to {limits.OBSERVATIONS:,} a day, or one "
            "delay and its time with --delay and --at",
        )
        table = _without_gaps(periods.with_ranges_split(as_typed))
        require(len(table) >= 3, f"has {len(table)} travel time(s); give 3 or more")
        minutes = table.numbers(
            "minutes",
            lambda x: (x > 0) & (x <= DAY),
            f"give the minutes from end to end, above 0 and at most {DAY:,}; if these are seconds, "
            "head the column Travel time (s)",
        )
        start, length = periods.bands(table, np.zeros(len(table), np.int64))
        if (
            "to" in table
            and np.ptp(minutes)
            and np.allclose(_minutes_to_end(table), minutes, atol=1)
        ):
            notice(
                "each row ends its own travel time after it starts, so it is one trip, taken at "
                "its start"
            )
            length = np.zeros_like(length)
        days = read_days(table)
        is_used = _selected(days, start, length, selection)
        table, minutes, length = table.only(is_used), minutes[is_used], length[is_used]
        start = minutes_of_any_day(start[is_used], scenario)
        if days.are_given:
            rows, minutes = _mean_of_days(table, days.codes[is_used], start, minutes)
            start, length = start[rows], length[rows]
        require(
            len(start) <= limits.OBSERVATIONS,
            f"has {len(start):,} times, and the limit is {limits.OBSERVATIONS:,}; pool them into "
            "bands",
        )
        require(
            not table.file.where or minutes.min() > _LEAST_SHARE * scenario.free_flow[-1],
            f"the rows kept take as little as {minutes.min():.3g} minutes, where the whole road "
            f"takes {scenario.free_flow[-1]:.3g} at free flow, so they are of a part of it; give "
            "the segments' sum at each time, or their speeds with --speeds",
        )
        end = start + length
        require(
            np.ptp(start) >= _SHORTEST_SPAN,
            "covers under half an hour; give the times through the whole peak",
        )
        first, last = (
            format_clock(scenario.preferred_arrival + at) for at in (start.min(), end.max())
        )
        facts = {
            "minutes": f"{minutes.min():.3g} to {minutes.max():.3g} minutes",
            "from" if "from" in as_typed else "time": f"{first} to {last}",
        }
        as_typed.say_understood(facts)
        return tuple(sorted(map(Observation, start.tolist(), end.tolist(), minutes.tolist())))


def _without_gaps(table: Table) -> Table:
    """Return the rows that have a travel time, with a notice if any has none."""
    is_gap = periods.gaps(table, "minutes")
    if is_gap.any():
        first = is_gap.argmax()
        text = as_text(table.cells["minutes"][first])
        example = quoted(text) if text else f"the empty one in row {table.rows[first]}"
        notice(f"{is_gap.sum():,} cell(s) such as {example} are no reading")
    return table.only(~is_gap)


def _selected(days: Days, start: Floats, length: Floats, selection: Selection) -> Bools:
    """Return which rows are on the selected days and within its hours, and say which days."""
    is_on_day = selection.on_days(days)
    if len(days.days) > 1:
        used, left = (
            [days.days[code] for code in np.unique(days.codes[rows])]
            for rows in (is_on_day, ~is_on_day)
        )
        order = f", with dates read as {days.order}" if days.order else ""
        others = f"; {days_in_words(left)} left out, which --days can change" if left else ""
        notice(f"each time takes its mean over {days_in_words(used)}{order}{others}")
    is_used = is_on_day & selection.in_hours(start, length)
    require(is_used.sum() >= 3, "has under 3 travel times on the days and in the hours to use")
    return is_used


def _mean_of_days(table: Table, day: Ints, start: Floats, minutes: Floats) -> tuple[Ints, Floats]:
    """Return the first row of each distinct start, in order of time, and its mean over the days."""
    if twins := periods.first_repeat(start, day):
        one, other = table.rows[list(twins)]
        raise InputError(
            f"rows {one} and {other} are for the same place and time, and no column that is read "
            "tells them apart; keep one of the two"
        )
    _, first_rows, time = np.unique(start, return_index=True, return_inverse=True)
    return first_rows, np.bincount(time, minutes) / np.bincount(time)


def _minutes_to_end(table: Table) -> Floats:
    """Return the minutes from each row's start to its end, before any hole is closed."""
    ends = table.clock_seconds("to")
    starts = table.clock_seconds("from" if "from" in table else "time")
    return (ends - starts) / 60 % DAY
