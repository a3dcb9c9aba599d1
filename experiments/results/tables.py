"""A prediction, a simulation or both, as the DataFrames that are also saved as CSV files.

A column that a run cannot fill, such as the simulated arrival of a prediction, is left empty.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from analytics import Solution
from experiments.files.tables.table import by_name
from experiments.results.summary import Fields, has_exit_column
from sim import Controls, Place, Scenario, Schedule, Trips
from sim.arrays import Floats
from sim.loading.probe import Probe
from sim.model.capacity import Capacity
from sim.model.clock import round_times
from sim.model.controls import queue_places
from sim.model.place import MAIN

_QUEUE_SAMPLES = 600

# The columns of policies.csv. Each release added its own after the others, so that none has moved.
_ADDED_COLUMNS = ("worst_delay_min", "mean_delay_min", "vehicles")
_POLICY_COLUMNS = (
    "policy", "method", "social_cost_min", "toll_revenue_min", "mainline_queue_min",
    "ramp_queue_min", "saving_min", "share_of_best_gain", "pareto_improvement", "passed",
    "relative_gap", "error", "longest_queue_min", "vehicles_better_off", "mean_gain_min",
    "vehicles_worse_off", "mean_loss_min", "vehicles_worse_off_after_refund",
)  # fmt: skip
_LATER_COLUMNS = ("worst_loss_min", "vehicle_hours", "delay_hours", "vehicle_hours_saved")
_WHERE_KNOWN = (
    "vehicle_km", "longest_jam_km", "first_day_saving_min", "first_day_saving_money",
    "first_day_worst_delay_min", "yearly_saving_min", "yearly_revenue_min", "yearly_saving_money",
    "yearly_revenue_money", "saving_at_lowest_capacity_min", "saving_at_lowest_capacity_money",
    "first_day_saving_at_lowest_capacity_min", "first_day_saving_at_lowest_capacity_money",
    "vehicles_held_back", "vehicles_diverted", "other_traffic_delay_min",
    "other_traffic_delay_money", "saving_from_access_min", "saving_from_access_money",
    "person_hours",
)  # fmt: skip
_RANGE_COLUMNS = ("saving_least_min", "saving_greatest_min")
_ELASTIC_COLUMNS = ("vehicles_change", "saving_at_fixed_demand_min")
_MONEY_COLUMNS = ("social_cost_money", "toll_revenue_money", "saving_money")


def costs_table(scenario: Scenario, rows: list[Fields]) -> pd.DataFrame:
    """Return the rows of the classes, with the names of their ramps, exits and groups."""
    table = pd.DataFrame(rows)
    table["ramp_name"] = [scenario.ramps[number - 1].name for number in table["ramp"]]
    if "exit" in table:
        names = ["end", *(ramp.name for ramp in scenario.ramps)]
        table["exit_name"] = [names[number] for number in table["exit"]]
    table["group_name"] = [scenario.groups[number - 1].name for number in table["group"]]
    return table


def policies_table(scenario: Scenario, entries: Iterable[Fields], *first: str) -> pd.DataFrame:
    """Return a row for each of a comparison's `entries`, with the columns `first` in front."""
    rows = [_policy_row(entry) for entry in entries]
    columns = [*first, *_POLICY_COLUMNS]
    if scenario.value_of_time:
        columns += _MONEY_COLUMNS
    columns += _ADDED_COLUMNS
    if scenario.logit_scale:
        columns.append("moved_share")
    if scenario.elasticity:
        columns += _ELASTIC_COLUMNS
    if any("saving_range_min" in row for row in rows):
        columns += _RANGE_COLUMNS
    columns += _LATER_COLUMNS
    columns += [key for key in _WHERE_KNOWN if any(key in row for row in rows)]
    return pd.DataFrame(rows, columns=[*columns, "cautions"])


def _policy_row(entry: Fields) -> Fields:
    """Return a case's summary, with the nested values that the table needs brought to the top."""
    replay = entry.get("replay", {})
    error = (
        entry.get("error")
        or "; ".join(replay.get("failures", ()))
        or entry["accuracy"]["shortfall"]
    )
    passed = not error if replay or error else None
    if entry.get("first_day_alone"):  # there was no prediction to pass or fail
        passed = None
    row = entry | {
        "passed": passed,
        "error": error,
        "relative_gap": replay.get("relative_gap"),
        "moved_share": replay.get("moved_share"),
        "cautions": " ".join(entry["cautions"]) or None,
    }
    if entry.get("saving_range_min"):
        row |= zip(_RANGE_COLUMNS, entry["saving_range_min"], strict=True)
    return row


def agents_table(
    scenario: Scenario, schedule: Schedule, predicted_arrival: Floats | None, trips: Trips | None
) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "agent": np.arange(1, len(schedule) + 1),
            "ramp": schedule.ramp + 1,
            "group": scenario.group_of[schedule.group] + 1,
            "weight": schedule.weight,
            "departure_min": schedule.departure,
            "arrival_min": trips.arrival if trips else np.nan,
            "predicted_arrival_min": np.nan if predicted_arrival is None else predicted_arrival,
            "queue_min": trips.wait if trips else np.nan,
            "toll_min": trips.toll if trips else np.nan,
            "schedule_cost_min": trips.schedule_cost if trips else np.nan,
            "cost_min": trips.cost if trips else np.nan,
        }
    )
    if schedule.exit.any() or has_exit_column(scenario):
        table.insert(2, "exit", schedule.exit)
    if schedule.preferred is not None:
        table["preferred_min"] = schedule.preferred
    if scenario.has_spread:
        table["value_of_time_level"] = scenario.level_of[schedule.group]
    if scenario.has_other_facilities:
        table["facility"] = np.array(scenario.facility_names, object)[schedule.facility]
    return _with_number_columns(table, scenario)


def with_facility_column(scenario: Scenario, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Join some facilities' tables, given by name. With only one road, no column is added."""
    if not scenario.has_other_facilities:
        return tables[MAIN]
    named = [table.assign(facility=name) for name, table in tables.items()]
    return pd.concat(named, ignore_index=True)


def tolls_table(scenario: Scenario, controls: Controls) -> pd.DataFrame:
    """Return every breakpoint, with its facility and its group if there is any choice of those."""
    rows = [
        (place.kind, place.ramp + 1, time, amount, facility, None if group is None else group + 1)
        for facility, group, place, toll in controls.every_toll()
        for time, amount in zip(toll.times.tolist(), toll.amounts.tolist(), strict=True)
    ]
    columns = ["place", "ramp", "time_min", "toll_min", "facility", "only_for"]
    table = pd.DataFrame(rows, columns=columns).astype({"only_for": "Int64"})
    if not scenario.has_other_facilities:
        del table["facility"]
    if table["only_for"].isna().all():
        del table["only_for"]
    return _with_number_columns(table, scenario)


def meters_table(meters: Mapping[int, Capacity], first: float, last: float) -> pd.DataFrame:
    """Each meter's rate at `first`, if it is on then, and every change of rate up to `last`."""
    rows = []
    for ramp, meter in sorted(meters.items()):
        times = np.union1d([first], meter.times)
        times = times[(first <= times) & (times <= last)]
        before = np.inf
        for time, rate in zip(times.tolist(), meter.at(times).tolist(), strict=True):
            if rate != before:
                rows.append((ramp + 1, time, 60 * rate if rate < np.inf else np.nan))
            before = rate
    return pd.DataFrame(rows, columns=["ramp", "time_min", "rate_veh_h"])


def queues_table(
    scenario: Scenario, places: Iterable[Place], solution: Solution | None, trips: Trips | None
) -> pd.DataFrame:
    """Return each queue's delay through its own peak, as predicted and as simulated.

    The times are evenly spaced, with those added that matter: the corners of the prediction, the
    moment of the longest simulated wait, and round times on the clock.
    """
    probe = Probe(trips) if trips else None
    parts = []
    for place in places:
        marks = []
        if solution:
            clock, waits = solution.wait(place)
            marks.extend([*clock[:: len(clock) // _QUEUE_SAMPLES + 1], clock[-1]])
            marks.append(clock[waits.argmax()])
        log = trips.line(place) if trips and place in trips.queues else None
        if log and len(log.agents):
            marks.extend([log.reach[0] - 1, log.reach[log.wait.argmax()], log.leave[-1] + 1])
        if not marks:
            continue
        marks.extend(
            round_times(scenario.preferred_arrival, min(marks), max(marks), _QUEUE_SAMPLES)[1:-1]
        )
        times = np.union1d(np.linspace(min(marks), max(marks), _QUEUE_SAMPLES), marks)
        waiting = np.subtract(*trips.counts(place, times)) if trips and log else 0.0
        columns = {
            "place": place.kind,
            "ramp": place.ramp + 1,
            "time_min": times,
            "delay_min": probe.leave(place, times) - times if probe else np.nan,
            "predicted_delay_min": np.interp(times, clock, waits) if solution else np.nan,
            "vehicles": waiting if trips else np.nan,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def curves_table(solution: Solution) -> pd.DataFrame:
    """Return every queue and toll, on the one clock on which the QRP compares them."""
    scenario = solution.scenario
    clock = {"departure_min" if scenario.evening else "arrival_min": solution.common_clock}
    parts = [
        pd.DataFrame(
            clock
            | {"place": place.kind, "ramp": place.ramp + 1}
            | {"queue_min": solution.queue(place), "toll_min": solution.toll(place)}
        )
        for place in dict.fromkeys(
            [*queue_places(scenario.road, solution.controls), *solution.tolls]
        )
    ]
    return pd.concat(parts, ignore_index=True)


def _with_number_columns(table: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    """Repeat "ramp" as "ramp_number", and so on, if a name could be taken for a number.

    If ramp 1 is named "2", then a 2 under "ramp" would be ambiguous when the table is read back.
    """
    ramps = [ramp.name for ramp in scenario.ramps]
    groups = [group.name for group in scenario.groups]
    for kind, names in (("ramp", ramps), ("exit", ramps), ("group", groups), ("only_for", groups)):
        if kind in table and _confusable(names):
            table[f"{kind}_number"] = table[kind]
    return table


def _confusable(names: Sequence[str]) -> bool:
    """Whether the number of some ramp or group also reads as the name of another."""
    return any(set(by_name(number, names)) - {number - 1} for number in range(1, len(names) + 1))
