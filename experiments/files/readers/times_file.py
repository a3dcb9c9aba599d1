"""A table of travel times from end to end, by the time of entering at the top."""

import numpy as np
import pandas as pd

from experiments.files.tables import periods
from experiments.files.tables.headings import Column, Layout
from experiments.files.tables.table_reader import TableSource, read_table
from sim import Observation, Scenario, limits
from sim.errors import located, require
from sim.model.clock import DAY, format_clock

_LAYOUT = Layout(
    periods.COLUMNS
    | {
        "minutes": Column(
            "number",
            "minutes from end to end",
            "((mean|average|avg|median|observed)_)?(((travel|journey|trip)_)?time|duration|travel|observed)",
            {"in minutes": 1, "in seconds": 1 / 60},
            doubts={r"(\w+_)?delay": "is a delay; give the whole time, with free flow in it"},
        )
    },
    required=[("time", "from"), ("minutes",)],
    own=["fitted_min"],
)


def read_times(source: TableSource, scenario: Scenario) -> tuple[Observation, ...]:
    with located("the times" if isinstance(source, pd.DataFrame) else source):
        as_typed = read_table(source, _LAYOUT)
        require(
            3 <= len(as_typed) <= limits.OBSERVATIONS,
            f"has {len(as_typed):,} rows; give from 3 to {limits.OBSERVATIONS:,}, or one delay and "
            "its time with --delay and --at",
        )
        table = periods.with_ranges_split(as_typed)
        minutes = table.numbers(
            "minutes",
            lambda x: (x > 0) & (x <= DAY),
            f"give the minutes from end to end, above 0 and at most {DAY:,}; if these are seconds, "
            "head the column Travel time (s)",
        )
        start = np.round(60 * table.times("from" if "from" in table else "time", scenario)) / 60
        length = np.zeros(len(table))
        if "to" in table:
            length = (
                np.round(table.clock_seconds("to") - 60 * (scenario.preferred_arrival + start))
                / 60
                % DAY
            )
            table.check("to", (length > 0) & (length <= DAY / 2), "give a time after the start")
            length = periods.closed(start, length, np.zeros(len(table), np.int64))
        end = start + length
        require(
            np.ptp(start) >= 30, "covers under half an hour; give the times through the whole peak"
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
