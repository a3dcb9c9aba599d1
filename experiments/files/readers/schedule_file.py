"""Read a table of departures as a `Schedule`, for the simulator to replay.

Each row has a ramp and a departure time. Its `weight` is the number of vehicles that it stands for,
one by default. They leave together as one agent, unless the row has an end under `until`, in which
case they are spread evenly up to that time.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from experiments.files.readers.trips_file import exit_numbers
from experiments.files.tables.headings import Column, Layout
from experiments.files.tables.numbers import both_ways
from experiments.files.tables.periods import without_holes
from experiments.files.tables.table import Table, as_text, by_name
from experiments.files.tables.table_reader import TableSource, read_table
from experiments.files.tables.totals import refuse_totals, sums_of_others
from experiments.files.tables.units import loose, period, split_unit
from experiments.files.tables.unread import ID, Unread
from sim import InputError, Scenario, Schedule, limits
from sim.arrays import Floats, Ints
from sim.errors import located, notice, quoted, require, suggestion
from sim.model.clock import DAY, format_clock
from sim.model.values_of_time import LEVELS

RAMP = ("ramp", "ramp_number", "ramp_name")
_GROUP = ("group", "group_number", "group_name")
_LEVEL = "value_of_time_level"
_OUTPUT_COLUMNS = (
    "agent", "arrival_min", "predicted_arrival_min", "queue_min", "toll_min", "schedule_cost_min",
    "cost_min",
)  # fmt: skip
_LONGEST_BLOCK = 1.0  # minutes for which one row may block the road before that earns a notice


def ramp_columns(scenario: Scenario, if_empty: str = "") -> dict[str, Column]:
    """Return the columns by which a table may give a ramp: by number, by name, or by either."""
    names = [ramp.name for ramp in scenario.ramps]
    return {key: Column() for key in RAMP} | {"ramp": Column(known=names, if_empty=if_empty)}


def facility_column(scenario: Scenario) -> dict[str, Column]:
    """Return the column by which a table may name a facility, if there is any choice of them."""
    if not scenario.has_other_facilities:
        return {}
    return {"facility": Column(known=scenario.facility_names[1:], if_empty="the main road")}


def facility_indices(table: Table, scenario: Scenario) -> Ints:
    """Return the index of each row's facility. An empty cell, or no column, is the main road."""
    indices = np.zeros(len(table), np.int64)
    if "facility" not in table:
        return indices
    names = scenario.facility_names
    codes, cells = pd.factorize(table.cells["facility"])
    for code, cell in enumerate(cells):
        # A saved name that a spreadsheet could take for a formula has an apostrophe before it.
        found = by_name(cell, names) or by_name(as_text(cell).removeprefix("'"), names)
        if found:
            indices[codes == code] = found[0]
        elif as_text(cell):
            remedy = f"no such facility; {suggestion(as_text(cell), names)}"
            table.check("facility", codes != code, remedy)
    return indices


def _layout(scenario: Scenario) -> Layout:
    minutes = "minutes from the preferred arrival, which is not from midnight"
    counts = "(total_|number_of_|n_)?(vehicles|vehs?|cars|(vehicle_)?counts?|volumes?|flow)"
    columns = {
        **ramp_columns(scenario),
        **{key: Column() for key in _GROUP},
        "group": Column(
            holds="groups", names="(user_)?class", known=[group.name for group in scenario.groups]
        ),
        "exit": Column(
            holds="exits",
            names="dest(ination)?|off_?ramp",
            may_be_empty=True,
            if_empty="the road's end",
        ),
        "exit_number": Column(),
        **facility_column(scenario),
        **({_LEVEL: Column("number")} if scenario.has_spread else {}),
        "preferred_min": Column("number"),
        "departure": Column("clock", f"a clock time, or {minutes}", "departure(_time)?"),
        "departure_min": Column("number"),
        "until": Column("clock", if_empty="all leaving at once"),
        "until_min": Column("number", if_empty="all leaving at once"),
        "weight": Column("number", "the vehicles in a row, or a rate", counts, rates=True),
    }
    could_hold = {
        "exit": lambda values: np.isin(values, range(len(scenario.ramps))).all(),
        "group": lambda values: np.isin(values, range(1, len(scenario.groups) + 1)).all(),
    }
    return Layout(
        columns, [RAMP, ("departure_min", "departure")], _OUTPUT_COLUMNS, could_hold=could_hold
    )


def read_schedule(source: TableSource, scenario: Scenario) -> Schedule:
    """Return the table's departures, with times in minutes from the preferred arrival."""
    with located("the schedule" if isinstance(source, pd.DataFrame) else source):
        names = [ramp.name for ramp in scenario.ramps]
        table = read_table(source, _layout(scenario))
        require(len(table), "has no rows below its header; give at least one departure")
        weight = _counts(table, names)
        defaults = []  # what is assumed for absent columns, to tell the user
        ramp = table.indices("ramp", names)
        group = np.zeros(len(table), np.int64)
        if any(key in table for key in _GROUP):
            group = table.indices("group", [group.name for group in scenario.groups])
        elif len(scenario.groups) > 1:
            defaults.append(f"with no column group, all are {quoted(scenario.groups[0].name)}")
        departure = table.times("departure", scenario)
        length = _lengths(table, departure, scenario)
        series = ramp * len(scenario.groups) + group  # a number for each pair of ramp and group
        length = without_holes(departure, length, series)
        if "weight" not in table:
            _refuse_unread_counts(table, length)
            defaults.append("with no column weight, a row is one vehicle")
        elif minutes := period(table.units.get("weight", "")):
            weight, length = _at_a_rate(table, weight, length, minutes)
        if _LEVEL in table:
            group = _subgroups(table, group, scenario)
        elif scenario.has_spread:
            defaults.append(f"with no column {_LEVEL}, each has the mean value of its group")
        schedule = Schedule(ramp, group, departure, weight, _exits(table, ramp, scenario, defaults))
        if "preferred_min" in table:
            schedule = replace(schedule, preferred=table.times("preferred", scenario))
        if "facility" in table:
            schedule = replace(schedule, facility=facility_indices(table, scenario))
        elif scenario.has_other_facilities:
            defaults.append("with no column facility, all take the main road")
        first, last = scenario.preferred_arrival + np.array(
            [departure.min(), max(departure + length)]
        )
        facts = {
            "weight": f"{weight.sum():,.10g} vehicle{'' if weight.sum() == 1 else 's'}",
            "departure": " to ".join(dict.fromkeys(map(format_clock, (first, last)))),
        }
        table.say_understood(facts, defaults)
        if "agent" not in table.others:  # A table that qrpsim wrote has its weights on purpose.
            _notice_heavy_rows(table, schedule, length, scenario)
        return _spread(schedule, length) if length.any() else schedule


def _subgroups(table: Table, group: Ints, scenario: Scenario) -> Ints:
    """Return each row's subgroup. At level 0 it is the group, with its mean value of time."""
    remedy = f"give a level from 1 to {LEVELS} for a group with a spread, or 0 for the mean value"
    level = table.numbers(_LEVEL, lambda x: np.isin(x, range(LEVELS + 1)), remedy)
    by_group_and_level = np.full((len(scenario.groups), LEVELS + 1), -1)
    by_group_and_level[scenario.group_of, scenario.level_of] = range(len(scenario.group_of))
    subgroups = by_group_and_level[group, level.astype(np.int64)]
    table.check(_LEVEL, subgroups >= 0, remedy)
    return np.asarray(subgroups)


def _exits(table: Table, ramp: Ints, scenario: Scenario, defaults: list[str]) -> Ints:
    """Return each row's exit. With no such column, return an empty array and note the default."""
    names = [ramp.name for ramp in scenario.ramps]
    key = next((key for key in ("exit_number", "exit") if key in table), None)
    if key is None:
        _refuse_unread_exits(table, scenario)
        if scenario.has_exits:
            defaults.append("with no column exit, all go to the road's end")
        return np.zeros(0, np.int64)
    exits = exit_numbers(table, "exit", names)
    table.check(key, exits <= ramp, 'give a row downstream of the ramp, or 0 or "end" for the end')
    return exits


def _refuse_unread_exits(table: Table, scenario: Scenario) -> None:
    """Refuse an unread column whose values are all numbers of rows at which a trip could leave.

    A short table's own numbering, such as an id of 1, 2, 3, is let pass. So is a constant, unless
    it would change where the trips go on a road that has exits.
    """
    for heading, cells in table.others.items():
        if loose(heading) in _OUTPUT_COLUMNS or split_unit(heading).unit:
            continue
        values = Unread.of(heading, cells).numbers
        if not (values.any() and np.isin(values, range(len(scenario.ramps))).all()):
            continue
        counts_up = len(values) == len(table) and (np.diff(values) == 1).all()
        is_own_numbering = counts_up and ID.fullmatch(loose(heading))
        if not is_own_numbering and (len(values) > 1 or scenario.has_exits):
            raise InputError(
                f"the column {quoted(heading)} has numbers that could be exits; if they are, use "
                f"{table.file.to_read('exit', heading)}, and if they play no part, "
                f"{table.file.to_read('ignore', heading)}"
            )


def _counts(table: Table, names: list[str]) -> Floats:
    """Return each row's weight, refusing a row of totals and a column that looks like ids."""
    if "weight" not in table:
        return np.ones(len(table))
    remedy = "give the number of vehicles that the row stands for, 0 or more"
    weight = table.numbers("weight", lambda x: (x >= 0) & (x <= limits.LARGEST), remedy)
    _refuse_totals(table, weight, names)
    if table.units.get("weight") == "":  # The column was inferred from a heading with no unit.
        heading = table.headings["weight"]
        table.require_counts("weight", weight)
        require(
            len(weight) < 5 or not _look_like_row_numbers(weight),
            f"the column {quoted(heading)} rises by 1 a row, as ids do; if it is one, use "
            f"{table.file.to_read('ignore', heading)}, and if these really are counts, "
            f"{table.file.to_read('weight', heading)}",
        )
    return weight


def _refuse_unread_counts(table: Table, length: Floats) -> None:
    """In a table with no weights, refuse an unread column of whole numbers that could be them."""
    for heading, cells in table.others.items():
        if (
            ID.fullmatch(loose(heading))
            or loose(heading) in _OUTPUT_COLUMNS
            or split_unit(heading).unit
        ):
            continue
        values = np.fmax.reduce([both_ways(cell) for cell in cells[:1000]], axis=1)
        could_count = (values >= 0).all() and (values % 1 == 0).all() and (values != 1).any()
        if could_count and (length.any() or not _look_like_row_numbers(values)):
            raise InputError(
                f"the column {quoted(heading)} could count vehicles; if it does, use "
                f"{table.file.to_read('weight', heading)}, and if not, "
                f"{table.file.to_read('ignore', heading)}"
            )


def _look_like_row_numbers(values: Floats) -> bool:
    return bool((np.diff(np.sort(values)) == 1).all())


def _at_a_rate(
    table: Table, rates: Floats, length: Floats, minutes: float
) -> tuple[Floats, Floats]:
    """Return each row's vehicles and length, from `rates` in vehicles per so many `minutes`.

    Under a heading such as "Vehicles per 15 min", a row with no end lasts those 15 minutes.
    """
    require(
        length.all() or table.units["weight"].endswith("minutes"),
        f"the column {quoted(table.headings['weight'])} is a rate, so each row needs its end; give "
        "that in a column until",
    )
    length = np.where(length > 0, length, minutes)
    return rates * length / minutes, length


def _refuse_totals(table: Table, weight: Floats, names: list[str]) -> None:
    """Refuse a row whose weight is the sum of the others, unless it has a ramp and a time."""
    totals = np.asarray(sums_of_others(weight[:, None]).any(axis=(0, 2)))
    ramp = next(key for key in RAMP if key in table)
    time = "departure_min" if "departure_min" in table else "departure"
    for row in np.flatnonzero(totals):
        has_time = any(map(str.isdigit, as_text(table.cells[time][row])))
        has_ramp = table.means(as_text(table.cells[ramp][row]), names)
        totals[row] = not (has_time and has_ramp)
    refuse_totals(table, totals)


def _lengths(table: Table, departure: Floats, scenario: Scenario) -> Floats:
    """Return the minutes over which each row's vehicles leave: 0 if it has no `until`."""
    length = np.zeros(len(table))
    for key in ("until", "until_min"):
        if key not in table:
            continue
        has_end = np.array([bool(text) for text in table.texts(key)])
        if not has_end.any():
            continue
        rows = table.only(has_end)
        if key == "until":
            start = scenario.preferred_arrival + departure[has_end]
            length[has_end] = np.round(rows.clock_seconds(key) / 60 - start, 9) % DAY
            longest = DAY / 2
        else:
            length[has_end] = rows.times("until", scenario) - departure[has_end]
            longest = np.inf
        table.check(key, (length >= 0) & (length <= longest), "give a time after the departure")
    return length


def _spread(schedule: Schedule, length: Floats) -> Schedule:
    """Return the schedule with each row that has a length split into an agent for each vehicle.

    Each agent leaves at the middle of its share of the time. For example, two vehicles from 07:00
    until 07:10 leave at 07:02:30 and 07:07:30.
    """
    counts = np.where(length > 0, np.maximum(np.rint(schedule.weight), 1), 1)
    limits.check_agents(counts.sum(), 0, "vector", "check the counts, which make an agent each")
    row = np.arange(len(schedule)).repeat(counts.astype(np.int64))
    share = (np.arange(len(row)) - (counts.cumsum() - counts)[row] + 0.5) / counts[row]
    departure = schedule.departure[row] + share * length[row]
    weight = (schedule.weight / counts)[row]
    exit = schedule.exit[row]
    preferred = None if schedule.preferred is None else schedule.preferred[row]
    ramp, group, facility = schedule.ramp[row], schedule.group[row], schedule.facility[row]
    return Schedule(ramp, group, departure, weight, exit, preferred, facility)


def _notice_heavy_rows(
    table: Table, schedule: Schedule, length: Floats, scenario: Scenario
) -> None:
    """Give a notice if a row sends so many vehicles at once that they should delay each other."""
    capacities = [facility.road.capacity for facility in scenario.facilities]
    narrowest = np.minimum.accumulate(capacities, axis=1)[schedule.facility, schedule.ramp]
    minutes_blocked = np.where(length > 0, 0, schedule.weight / narrowest)
    worst = minutes_blocked.argmax()
    vehicles = schedule.weight[worst]
    if minutes_blocked[worst] > _LONGEST_BLOCK and vehicles > 1:
        notice(
            f"row {table.rows[worst]} sends {vehicles:,.10g} vehicles at one instant, and "
            "the vehicles of one row do not delay each other; add a column until, with the time up "
            "to which they leave, to spread them evenly"
        )
