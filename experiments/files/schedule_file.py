"""Tables of departures and of tolls."""

from os import PathLike
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from experiments.files.table import Table
from experiments.files.table_reader import Layout, read_table
from sim import Place, Scenario, Schedule, Toll, limits
from sim.arrays import Floats
from sim.errors import located, require

TableSource: TypeAlias = str | PathLike[str] | pd.DataFrame

_RAMP = ("ramp", "ramp_number", "ramp_name")
_GROUP = ("group", "group_number", "group_name")
_SCHEDULE = Layout(
    required=[_RAMP, ("departure_min", "departure")],
    optional=[*_GROUP, "weight"],
    numeric=["departure_min", "weight"],
)
_TOLLS = Layout(
    required=[("place",), _RAMP, ("time_min", "time"), ("toll_min",)],
    optional=[],
    numeric=["time_min", "toll_min"],
)


def read_schedule(source: TableSource, scenario: Scenario) -> Schedule:
    with located("the schedule" if isinstance(source, pd.DataFrame) else source):
        table = read_table(source if isinstance(source, pd.DataFrame) else Path(source), _SCHEDULE)
        require(len(table), "has no rows below its header; give at least one departure")
        ramp = table.indices("ramp", [ramp.name for ramp in scenario.ramps])
        group, weight = np.zeros(len(table), np.int64), np.ones(len(table))
        if any(key in table for key in _GROUP):
            group = table.indices("group", [group.name for group in scenario.groups])
        if "weight" in table:
            weight = table.numbers(
                "weight",
                lambda x: (x >= 0) & (x <= limits.LARGEST),
                "give the number of vehicles that the row stands for, 0 or more",
            )
        return Schedule(ramp, group, _times(table, "departure", scenario), weight)


def read_tolls(source: TableSource, scenario: Scenario) -> dict[Place, Toll]:
    """Each toll's breakpoints, in any order. A header with no rows is no toll."""
    with located("the tolls" if isinstance(source, pd.DataFrame) else source):
        table = read_table(source if isinstance(source, pd.DataFrame) else Path(source), _TOLLS)
        if not len(table):
            return {}
        kinds = np.array([text.lower() for text in table.texts("place")], object)
        table.check("place", (kinds == "ramp") | (kinds == "bottleneck"), "give ramp or bottleneck")
        ramps = table.indices("ramp", [ramp.name for ramp in scenario.ramps])
        times = _times(table, "time", scenario)
        amounts = table.numbers(
            "toll_min",
            lambda x: abs(x) <= limits.LARGEST,
            "give the toll in minutes of travel time",
        )
        tolls = {}
        kind: Literal["ramp", "bottleneck"]
        for kind, ramp in dict.fromkeys(zip(kinds, ramps.tolist(), strict=True)):
            rows = np.flatnonzero((kinds == kind) & (ramps == ramp))
            # A table listed from late to early has its steps the other way round too.
            rows = rows[::-1] if times[rows[0]] > times[rows[-1]] else rows
            rows = rows[np.argsort(times[rows], kind="stable")]
            with located(f"row {table.rows[rows[0]]}, {Place(kind, ramp)}"):
                tolls[Place(kind, ramp)] = Toll(times[rows], amounts[rows])
        return tolls


def _times(table: Table, key: str, scenario: Scenario) -> Floats:
    """Minutes from the preferred arrival: the column `key`_min, or clock times under `key`."""
    if f"{key}_min" not in table:
        return table.clock_times(key, scenario.preferred_arrival)
    minutes = table.numbers(
        f"{key}_min",
        lambda x: abs(x) <= limits.MINUTES,
        f"give minutes from the preferred arrival, such as -45, or head the column {key} for "
        "clock times",
    )
    if key in table:
        apart = (table.clock_times(key, scenario.preferred_arrival) - minutes + 720) % 1440 - 720
        table.check(key, abs(apart) <= 1, f"that disagrees with {key}_min; keep one of the two")
    return minutes
