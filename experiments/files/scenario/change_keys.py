"""The keys that a change may name, and how each is written into a scenario's document.

A *document* is the dict that `to_document` gives: a scenario in its file's keys and units. A key
names one value in it by a path, such as `schedule_cost.late` or `ramp.Mill Lane.lanes`. Its
*numbered* form has numbers in place of names, as in `ramp.2.lanes`.
"""

import dataclasses
import re
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, TypeAlias

from experiments.files.keys.road_keys import DEFAULTS, groups_in, number_or_name
from experiments.files.keys.schema import (
    CostTable,
    GroupTable,
    ManagedLanesTable,
    MeterTable,
    ParallelRoadTable,
    RampTable,
)
from experiments.files.scenario import scenario_file
from experiments.files.scenario.facility_keys import FREE_FLOW_KEYS
from experiments.files.scenario.tariff_keys import clock_text
from sim import Scenario
from sim.errors import located, quoted, require, require_known
from sim.model.clock import NO_DATES, date_part, parse_clock

Document: TypeAlias = dict[str, Any]
Setter: TypeAlias = Callable[[Any], None]

SCALES = ("demand_scale", "capacity_scale")
PREFERRED_TIMES = ("preferred_arrival", "preferred_departure")
# For a key with hours, such as ramp.2.lanes@06:00-07:30: the band's place, and its key for a rate.
BANDS = {
    "share": ("bottleneck", "share"),
    "lanes": ("bottleneck", "lanes"),
    "closed_lanes": ("bottleneck", "closed_lanes"),
    "capacity_veh_h": ("bottleneck", "capacity_veh_h"),
    "ramp_capacity_veh_h": ("ramp", "capacity_veh_h"),
    "meter_veh_h": ("meter", "capacity_veh_h"),
}
_TOP = (
    *SCALES, *PREFERRED_TIMES, "value_of_time", "logit_scale_min", "preferred_spread_min",
    "capacity_factor", "elasticity", "rest_of_trip_min", *DEFAULTS, "schedule_cost", "name",
    "capacity_drop", "jam_density_veh_km", "jam_density_veh_mile", "growth",
    "value_of_time_spread",
)  # fmt: skip
# Each of these says the same in other terms, so setting one removes the others.
_RIVALS = (
    ("minutes_to_destination", "km_to_destination", "miles_to_destination"),
    FREE_FLOW_KEYS,
    ("toll", "toll_min", "bands"),
    ("max_toll", "max_toll_min"),
    ("jam_density_veh_km", "jam_density_veh_mile"),
    ("preferred_spread_min", "preferred_profile"),
    PREFERRED_TIMES,
)
_BAND = re.compile(r"ramp\.(.+)\.(\w+)\s*@\s*([^-\u2013]+?)\s*(?:[-\u2013]\s*(.*))?", re.DOTALL)
FACILITY_KINDS = ("parallel_road", "managed_lanes")
NAMED_KINDS = ("ramp", "group", "tariff", *FACILITY_KINDS)
GROUP_LISTS = ("groups", "free_for")  # the keys whose value is a list of groups
# A list's key may be followed by one of its items, and this says what kind of thing that is.
_ITEMS = {"demand": "group", "leaving": "group", "spare_capacity_veh_h": "ramp"}
NAMED = re.compile(
    rf"({'|'.join(NAMED_KINDS)})\.(.+?)\.(({'|'.join(_ITEMS)})\.(.+)|bands\.\d+\.\w+|\w+)",
    re.DOTALL,
)


def numbered_key(scenario: Scenario, key: str, known: Collection[str]) -> str:
    """The key of `known` that is meant, such as ramp.1.demand.3 by ramp.Inner.demand.flexible."""
    found = str(key)
    if band := _BAND.fullmatch(found):
        with located(f"the band {quoted(key)}"):
            require_known(band[2], BANDS, f"{quoted(band[2])} cannot have hours")
            require(not re.search(r"@.*\d+[-/.]\d\d?[-/.]\d+[ T]+\d", found), NO_DATES)
            require(not any(map(date_part, band.groups()[2:])), NO_DATES)
            hours = [parse_clock(time) for time in band.groups()[2:]]
            require(None not in hours, "write its hours as in @06:00-07:30")
            number = scenario.index("ramp", number_or_name(band[1])) + 1
        return f"ramp.{number}.{band[2]}@{'-'.join(clock_text((time or 0) / 60) for time in hours)}"
    if found not in known and (match := NAMED.fullmatch(found)):
        kind, which, rest, list_key, item = match.groups("")
        with located(f"there is no key {quoted(key)}"):
            number = scenario.index(kind, number_or_name(which)) + 1
            require(
                not (scenario.trips and rest.startswith(("demand", "leaving"))),
                "the table of trips has the counts; vary trip.1.vehicles, or demand_scale",
            )
            require(
                (kind, rest) != ("ramp", "closed_lanes"),
                "a work zone needs its hours, as in closed_lanes@07:00-09:00, or @00:00-24:00 for "
                "the whole day",
            )
            if item:
                rest = f"{list_key}.{scenario.index(_ITEMS[list_key], number_or_name(item)) + 1}"
        found = f"{kind}.{number}.{rest}"
    own = [other for other in known if other.split(".")[:2] == found.split(".")[:2]]
    require_known(found, own or known, f"there is no key {quoted(key)}")
    return found


def variable_keys(scenario: Scenario) -> list[str]:
    """Every numbered key that a sweep may vary, apart from those with hours."""
    keys = setters_of(scenario_file.to_document(scenario))
    return [key for key in keys if key not in ("name", "schedule_cost")]


def setters_of(document: Document) -> dict[str, Setter]:
    """For each numbered key without hours, a function that puts a value into `document`."""
    setters: dict[str, Setter] = {key: partial(_put, document, key) for key in _TOP}
    for key in PREFERRED_TIMES:
        setters[key] = partial(_put_preferred_time, document, key)

    def add(prefix: str, table: Document, keys: Collection[str]) -> None:
        for key in keys:
            if key in GROUP_LISTS:
                setters[f"{prefix}.{key}"] = partial(_put_groups, table, key)
                continue
            if key == "bands":
                for index, band in enumerate(table.get(key, []), 1):
                    add(f"{prefix}.bands.{index}", band, list(band))
                continue
            if key not in ("name", "place", "ramp"):
                setters[f"{prefix}.{key}"] = partial(_put, table, key)
            if isinstance(values := table.get(key), list):
                for at in range(len(values)):
                    setters[f"{prefix}.{key}.{at + 1}"] = partial(values.__setitem__, at)

    add("schedule_cost", document["schedule_cost"], CostTable.model_fields)
    setters["schedule_cost.shape"] = partial(_reshape, document["schedule_cost"])
    for number, group in enumerate(document["group"], 1):
        add(f"group.{number}", group, GroupTable.model_fields)
        for key in ("beta", "early", "late"):
            setters[f"group.{number}.{key}"] = partial(_put_slope, document, group, key)
    shares = [group.get("share", 0) for group in document["group"]]
    counts = ("demand", "leaving") if "trip" in document else ()
    for number, row in enumerate(document["ramp"], 1):
        add(f"ramp.{number}", row, [key for key in RampTable.model_fields if key not in counts])
        setters[f"ramp.{number}.lanes"] = partial(_put_lanes, row)
        setters[f"ramp.{number}.lane_capacity_veh_h"] = partial(_put_lane_capacity, row)
        if isinstance(row.get("demand"), float):
            for at in range(len(shares)):
                setters[f"ramp.{number}.demand.{at + 1}"] = partial(_put_one_group, row, shares, at)
    for name, keys in (("trip", ["vehicles"]), ("preferred_profile", ["time", "weight"])):
        for number, row in enumerate(document.get(name, []), 1):
            add(f"{name}.{number}", row, keys)
    add("responsive_meter", document.setdefault("responsive_meter", {}), MeterTable.model_fields)
    for number, band in enumerate(document.get("capacity_band", []), 1):
        add(f"capacity_band.{number}", band, list(band))
    for number, tariff in enumerate(document.get("tariff", []), 1):
        add(f"tariff.{number}", tariff, ["scale", "transition_min", "free_for", "bands"])
    for number, lanes in enumerate(document.get("managed_lanes", []), 1):
        add(f"managed_lanes.{number}", lanes, ManagedLanesTable.model_fields)
    for number, road in enumerate(document.get("parallel_road", []), 1):
        prefix = f"parallel_road.{number}"
        add(prefix, road, ParallelRoadTable.model_fields)
        for row in range(len(document["ramp"])):
            put = partial(_put_spare_capacity, road, len(document["ramp"]), row)
            setters[f"{prefix}.spare_capacity_veh_h.{row + 1}"] = put
    return setters


def band_of(key: str) -> tuple[Document, str]:
    """For a numbered key with hours: its band's row, place and hours; and the key of its rate."""
    number, name, start, end = re.split("[.@-]", key.removeprefix("ramp."), maxsplit=3)
    place, rate = BANDS[name]
    return {"ramp": int(number), "place": place, "from": start, "to": end}, rate


def put_band(document: Document, key: str, value: object) -> None:
    """Add a band, which replaces any of the same place and hours."""
    band, rate = band_of(key)
    others = [old for old in document.get("capacity_band", ()) if not band.items() <= old.items()]
    document["capacity_band"] = [*others, band | {rate: value}]


def _put(table: Document, key: str, value: object) -> None:
    for rivals in _RIVALS:
        if key in rivals:
            for rival in rivals:
                table.pop(rival, None)
    table[key] = value


def _put_preferred_time(document: Document, key: str, value: object) -> None:
    """A profile moves with the preferred time, and a group with a time of its own stays."""
    (old_key,) = document.keys() & PREFERRED_TIMES
    old, new = parse_clock(document[old_key]), parse_clock(value)
    if old is not None and new is not None:
        for point in document.get("preferred_profile", ()):
            point["time"] = later_clock(point["time"], (new - old) / 60)
    for group in document["group"]:
        if old_key in group:
            _put(group, key, group[old_key])
    _put(document, key, value)


def later_clock(clock: object, minutes: float) -> str:
    """The clock time that is so many minutes after another, round midnight if need be."""
    return clock_text(((parse_clock(clock) or 0) / 60 + minutes) % (24 * 60))


def _put_lanes(row: Document, lanes: object) -> None:
    """Each lane carries what one of the row's lanes did before."""
    capacity = row.pop("capacity_veh_h", None)
    if isinstance(capacity, float) and isinstance(row.get("lanes"), float):
        row["lane_capacity_veh_h"] = capacity / row["lanes"]
    row["lanes"] = lanes


def _put_lane_capacity(row: Document, capacity: object) -> None:
    if "lanes" in row:
        row.pop("capacity_veh_h", None)
    row["lane_capacity_veh_h"] = capacity


def _put_slope(document: Document, group: Document, key: str, value: object) -> None:
    """A group that gets its own rate for one side keeps what it had on the other."""
    beta, cost = group.pop("beta", None), document["schedule_cost"]
    for side in ("early", "late"):
        if key == "beta":
            group.pop(side, None)
        elif beta:
            group[side] = beta * cost.get(side, 1)
    group[key] = value


def _put_one_group(row: Document, shares: list[float], group: int, vehicles: object) -> None:
    if not isinstance(row["demand"], list):
        row["demand"] = [row["demand"] * share / sum(shares) for share in shares]
    row["demand"][group] = vehicles


def _put_groups(table: Document, key: str, value: object) -> None:
    """A list of groups may be written as text, such as "Solo,Carpool" or "none", or as a number."""
    if isinstance(value, str):
        value = groups_in(value)
    table[key] = int(value) if isinstance(value, float) and value.is_integer() else value


def _put_spare_capacity(road: Document, rows: int, row: int, capacity: object) -> None:
    """The other rows keep the capacity that they had."""
    usual = road.get("spare_capacity_veh_h")
    road["spare_capacity_veh_h"] = list(usual) if isinstance(usual, list) else [usual] * rows
    road["spare_capacity_veh_h"][row] = capacity


def _reshape(cost: Document, shape: str) -> None:
    """Only the keys that the new shape takes are kept."""
    require_known(shape, scenario_file.SHAPES, f"schedule_cost.shape = {quoted(shape)}")
    taken = {field.name for field in dataclasses.fields(scenario_file.SHAPES[shape])}
    for key in cost.keys() - taken:
        del cost[key]
    cost["shape"] = shape
