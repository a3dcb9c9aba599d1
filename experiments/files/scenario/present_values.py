"""What a key's value is now, for the changes that start from it: +=, -= and *=.

A document leaves out what has a default, what a row takes from the top of the file, and what it
gives in another unit. The present value is the one that holds, wherever it comes from.
"""

from typing import Any

from experiments.files.keys.road_keys import MILE
from experiments.files.keys.schema import MeterTable, ScenarioFile
from experiments.files.scenario.change_keys import (
    GROUP_LISTS,
    PREFERRED_TIMES,
    SCALES,
    Document,
    band_of,
)

# For a key: the one that says the same in another unit, and the factor from that unit to this.
_OTHER_UNIT = {
    "km_to_destination": ("miles_to_destination", MILE),
    "miles_to_destination": ("km_to_destination", 1 / MILE),
    "speed_km_h": ("speed_mph", MILE),
    "speed_mph": ("speed_km_h", 1 / MILE),
    "jam_density_veh_km": ("jam_density_veh_mile", 1 / MILE),
    "jam_density_veh_mile": ("jam_density_veh_km", MILE),
}


def present_value(document: Document, key: str) -> Any:
    """The value of a numbered key: a number, a list of them or a clock time. None if it has none.

    A capacity is given as it is written, before any `capacity_factor`.
    """
    if "@" in key:
        return _of_band(document, key)
    match key.split("."):
        case [*_, name] if name in GROUP_LISTS:
            return None
        case [name]:
            return _at_the_top(document, name)
        case ["responsive_meter", name]:
            return document["responsive_meter"].get(name, MeterTable.model_fields[name].default)
        case ["group", number, name]:
            return _of_group(document, document["group"][int(number) - 1], name)
        case ["ramp", number, name]:
            return _of_row(document, document["ramp"][int(number) - 1], name)
        case ["ramp", number, "demand", group]:
            return _demand_of_group(document, document["ramp"][int(number) - 1], int(group) - 1)
        case ["parallel_road", number, "spare_capacity_veh_h", row]:
            capacity = document["parallel_road"][int(number) - 1]["spare_capacity_veh_h"]
            return capacity[int(row) - 1] if isinstance(capacity, list) else capacity
        case ["parallel_road", number, name]:
            return _in_any_unit(document["parallel_road"][int(number) - 1], name)
        case ["managed_lanes", number, name]:
            return _of_lanes(document, document["managed_lanes"][int(number) - 1], name)
    value: Any = document
    for part in key.split("."):
        value = value[int(part) - 1] if isinstance(value, list) else value.get(part)
    return value


def factor_on(document: Document, row: Document) -> float:
    """The product of the factors that multiply a row's capacity."""
    return float(document.get("capacity_factor", 1.0) * row.get("capacity_factor", 1.0))


def _in_any_unit(table: Document, name: str) -> Any:
    if name in _OTHER_UNIT:
        other, factor = _OTHER_UNIT[name]
        if other in table:
            return factor * table[other]
    return table.get(name)


def _at_the_top(document: Document, name: str) -> Any:
    if (value := _in_any_unit(document, name)) is not None:
        return value
    if name in SCALES:
        return 1.0
    if name == "preferred_spread_min" and "preferred_profile" in document:
        return None
    default = ScenarioFile.model_fields[name].default
    return float(default) if isinstance(default, int | float) else None


def _of_group(document: Document, group: Document, name: str) -> Any:
    if name in group:
        return group[name]
    if name in ("early", "late") and name in document["schedule_cost"]:
        return group["beta"] * document["schedule_cost"][name]
    if name == "occupancy":
        return 1.0
    if name == "value_of_time_spread":
        return _at_the_top(document, name)
    return document.get(name) if name in ("value_of_time", *PREFERRED_TIMES) else None


def _of_lanes(document: Document, lanes: Document, name: str) -> Any:
    if name in ("toll", "toll_min") and lanes.keys().isdisjoint(("toll", "toll_min", "bands")):
        return 0.0
    return lanes.get(name, document.get(name))


def _of_row(document: Document, row: Document, name: str) -> Any:
    if name == "lane_capacity_veh_h" and "capacity_veh_h" in row:
        return row["capacity_veh_h"] / row["lanes"] if "lanes" in row else None
    if (value := _in_any_unit(row, name)) is not None:
        return value
    if name == "capacity_veh_h":
        lane = _of_row(document, row, "lane_capacity_veh_h")
        return lane and lane * row["lanes"]
    if name in ("lane_capacity_veh_h", "speed_km_h", "speed_mph"):
        return _in_any_unit(document, name)
    return {"capacity_factor": 1.0, "demand": 0.0, "leaving": 0.0}.get(name)


def _demand_of_group(document: Document, row: Document, group: int) -> Any:
    if isinstance(row["demand"], list):
        return row["demand"][group]
    shares = [each["share"] for each in document["group"]]
    return row["demand"] * shares[group] / sum(shares)


def _of_band(document: Document, key: str) -> Any:
    """That of a band of the same place and hours, or else the row's usual value."""
    band, rate = band_of(key)
    for old in document.get("capacity_band", ()):
        if band.items() <= old.items():
            return old.get(rate)
    row = document["ramp"][band["ramp"] - 1]
    name = key.split(".")[2].partition("@")[0]
    if name == "share":
        return 1.0
    if name == "closed_lanes":
        return 0.0
    usual = _of_row(document, row, name)
    return usual * factor_on(document, row) if name == "capacity_veh_h" else usual
