"""A table of departures."""

import numpy as np
import pandas as pd

from experiments.files.headings import Layout
from experiments.files.table import Table, as_text
from experiments.files.table_reader import TableSource, read_table
from experiments.files.totals import refuse_totals, sums_of_others
from sim import Scenario, Schedule, limits
from sim.arrays import Floats
from sim.clock import DAY
from sim.errors import located, notice, require

RAMP = ("ramp", "ramp_number", "ramp_name")
_GROUP = ("group", "group_number", "group_name")
_LAYOUT = Layout(
    required=[RAMP, ("departure_min", "departure")],
    optional=[*_GROUP, "weight", "until", "until_min"],
    numeric=["departure_min", "until_min", "weight"],
    clocks=["departure", "until"],
    aliases={
        "weight": "(number_of_|n_)?(vehicles?|veh|cars)(_count)?|(count|volume)s?(_veh(icles)?)?",
        "group": "(user_)?class",
        "departure": "departure_time",
    },
    own=[
        *("agent", "arrival_min", "predicted_arrival_min", "queue_min", "toll_min"),
        *("schedule_cost_min", "cost_min"),
    ],
)
_HEAVY = 1.0  # minutes for which one row may block the road before that earns a notice


def read_schedule(source: TableSource, scenario: Scenario) -> Schedule:
    with located("the schedule" if isinstance(source, pd.DataFrame) else source):
        names = [ramp.name for ramp in scenario.ramps]
        table = read_table(source, _LAYOUT, names)
        require(len(table), "has no rows below its header; give at least one departure")
        group, weight = np.zeros(len(table), np.int64), np.ones(len(table))
        if "weight" in table:
            weight = table.numbers(
                "weight",
                lambda x: (x >= 0) & (x <= limits.LARGEST),
                "give the number of vehicles that the row stands for, 0 or more",
            )
            _refuse_totals(table, weight, names)
        ramp = table.indices("ramp", names)
        if any(key in table for key in _GROUP):
            group = table.indices("group", [group.name for group in scenario.groups])
        schedule = Schedule(ramp, group, table.times("departure", scenario), weight)
        length = _lengths(table, schedule.departure, scenario)
        if "agent" not in table.others:
            _notice_heavy_rows(table, schedule, length, scenario)
        return _spread(schedule, length) if length.any() else schedule


def _refuse_totals(table: Table, weight: Floats, names: list[str]) -> None:
    """A count can equal the sum of the others by chance, but then its row has a ramp and a time."""
    totals = np.asarray(sums_of_others(weight[:, None]).any(axis=(0, 2)))
    ramp = next(key for key in RAMP if key in table)
    time = "departure_min" if "departure_min" in table else "departure"
    for at in np.flatnonzero(totals):
        whose, when = (as_text(table.cells[key][at]) for key in (ramp, time))
        totals[at] = not (any(map(str.isdigit, when)) and table.means(whose, names))
    refuse_totals(table, totals)


def _lengths(table: Table, departure: Floats, scenario: Scenario) -> Floats:
    """For how long each row's vehicles go on leaving; 0 where `until` is empty or absent."""
    length = np.zeros(len(table))
    for key in ("until", "until_min"):
        if key in table and (given := np.array([bool(text) for text in table.texts(key)])).any():
            rows = table.only(given)
            if key == "until":
                since = scenario.preferred_arrival + departure[given]
                length[given] = np.round(rows.clock_seconds(key) / 60 - since, 9) % DAY
            else:
                length[given] = rows.times("until", scenario) - departure[given]
            most = DAY / 2 if key == "until" else np.inf
            table.check(key, (length >= 0) & (length <= most), "give a time after the departure")
    return length


def _spread(schedule: Schedule, length: Floats) -> Schedule:
    """An agent a vehicle, each at the middle of its share of the row's time."""
    counts = np.where(length > 0, np.maximum(np.rint(schedule.weight), 1), 1)
    limits.check_agents(counts.sum(), 0, "vector", "check the counts, which make an agent each")
    row = np.arange(len(schedule)).repeat(counts.astype(np.int64))
    share = (np.arange(len(row)) - (counts.cumsum() - counts)[row] + 0.5) / counts[row]
    departure = schedule.departure[row] + share * length[row]
    return Schedule(
        schedule.ramp[row], schedule.group[row], departure, (schedule.weight / counts)[row]
    )


def _notice_heavy_rows(
    table: Table, schedule: Schedule, length: Floats, scenario: Scenario
) -> None:
    narrowest = np.minimum.accumulate(scenario.capacity)[schedule.ramp]
    blocks = np.where(length > 0, 0, schedule.weight / narrowest)
    if blocks[at := blocks.argmax()] > _HEAVY and schedule.weight[at] > 1:
        notice(
            f"row {table.rows[at]} sends {schedule.weight[at]:,.10g} vehicles at one instant, and "
            "a row does not queue behind itself; add a column until, with the time up to which "
            "they leave, to spread them evenly"
        )
