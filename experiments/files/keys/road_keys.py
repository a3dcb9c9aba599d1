"""Convert a road from the terms of a scenario file to the model's, and back.

A planner gives lanes, distances, speeds and vehicles an hour. The model has minutes, and vehicles a
minute. The scenario keeps the file's own terms too, so that it can be changed and saved in them.

The road *as written* is a dict of the file's keys. Its `ramp` is a list of *rows*: a dict for each
[[ramp]] table, starting from the downstream end. It may also have the groups' `share`, and the
`DEFAULTS` that apply to any row without its own.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from experiments.files.keys.schema import REMEDIES, RampTable, ScenarioFile, TripTable
from sim import InputError, Ramp, Scenario, Trip
from sim.errors import index_of, located, notice, quoted, require
from sim.model.road import MILE as MILE

Row = dict[str, Any]

DEFAULTS = ("speed_km_h", "speed_mph", "lane_capacity_veh_h")
_KM = {"km_to_destination": 1, "miles_to_destination": MILE}
_KM_H = {"speed_km_h": 1, "speed_mph": MILE}
_MINUTES = "minutes_to_destination"
MOST_OF_A_LANE = 2_600  # vehicles an hour
_AGREEMENT = 0.01  # the relative error allowed between numbers that should be equal


def as_written(file: ScenarioFile, tables: Sequence[RampTable], groups: int) -> Row:
    """Return the road as written, with its rows checked, sorted and all given a name."""
    rows = [table.model_dump(exclude_none=True) for table in tables]
    written = file.model_dump(include=set(DEFAULTS), exclude_none=True)
    if shares := [group.share for group in file.group if group.share is not None]:
        require(
            len(shares) == groups and abs(sum(shares) - 1) <= _AGREEMENT,
            f"the groups' shares are {quoted(shares)}; give every group one, adding up to 1",
        )
        written["share"] = shares
    has_spillback = bool(file.jam_density_veh_km or file.jam_density_veh_mile)
    counts_lanes = has_spillback or bool(file.capacity_band)
    for number, row in enumerate(rows, 1):
        try:
            _check_capacity(row, written, counts_lanes)
            _check_row(row, written, groups, has_trips=bool(file.trip or file.trips_file))
        except InputError as error:
            raise InputError(f"ramp.{number}.{error}") from None
    require(
        len({_MINUTES in row for row in rows}) == 1,
        f"some ramps have {_MINUTES} and some a distance; give them all the one or the other",
    )
    if _MINUTES in rows[0] and any(key in table for key in _KM_H for table in (written, *rows)):
        notice(f"the speeds are not used, as the ramps have {_MINUTES}")
    rows = [rows[index] for index in road_order(tables)]
    for number, row in enumerate(rows, 1):
        row["name"] = row["name"] or f"Ramp {number}"
        if "merge_share" in row and (why := why_no_merge(number, len(rows), has_spillback)):
            notice(f"the merge_share of {quoted(row['name'])} is not used, as {why}")
    return written | {"ramp": rows}


def road_order(tables: Sequence[RampTable]) -> list[int]:
    """Return the indices of a file's rows in the model's order, from the road's end upstream."""
    positions = [_position(table.model_dump(exclude_none=True)) for table in tables]
    indices = list(range(len(tables)))
    # Rows at one place keep the road's order, in whichever direction the file lists it.
    if positions[0] > positions[-1]:
        indices.reverse()
    return sorted(indices, key=positions.__getitem__)


def why_no_merge(number: int, rows: int, has_spillback: bool) -> str | None:
    """Return why the ramp of a row, numbered from 1, does not merge; or None if it does."""
    if not has_spillback:
        return "ramps merge only on a road with a jam density"
    if number == rows:
        return "that row is the upstream end, where the traffic that enters is the mainline"
    return None


def ramps_of(written: Mapping[str, Any], groups: int) -> tuple[Ramp, ...]:
    """Return the model's ramps for a road as written, which has this number of `groups`."""
    ramps = []
    minutes = km = 0.0  # from the current row to the road's end
    for row in written["ramp"]:
        if _MINUTES in row:
            minutes = row[_MINUTES]
        else:
            speed = _converted(row, _KM_H) or _converted(written, _KM_H)
            minutes += 60 * (_position(row) - km) / speed
            km = _position(row)
        lane = row.get("lane_capacity_veh_h") or written.get("lane_capacity_veh_h")
        demand = row.get("demand", [0.0] * groups)
        leaving = row.get("leaving", 0.0)
        if not isinstance(demand, list):
            demand = [demand * share / sum(written["share"]) for share in written["share"]]
        ramps.append(
            Ramp(
                name=row["name"],
                capacity=(row.get("capacity_veh_h") or row["lanes"] * lane) / 60,
                free_flow=minutes,
                demand=tuple(demand),
                meter_rate=row.get("meter_veh_h", 0) / 60 or None,
                ramp_capacity=row.get("ramp_capacity_veh_h", 0) / 60 or None,
                leaving=tuple(leaving) if isinstance(leaving, list) else leaving,
                capacity_factor=row.get("capacity_factor", 1.0),
                lanes=row.get("lanes"),
                km=None if _MINUTES in row else km,
                merge_share=row.get("merge_share"),
            )
        )
    return tuple(ramps)


def road_document(scenario: Scenario) -> Row:
    """Return the keys with which a scenario file gives this road.

    They are in the original file's terms if those still describe the road. They may not, as when
    a program has replaced the ramps, and the rows are then written from the model.
    """
    written = dict(scenario.written)
    with suppress(KeyError):  # A scenario that was built in Python has nothing written.
        if _describes(written, scenario):
            rows = [_copied(row, scenario) for row in written["ramp"]]
            return written | {"ramp": list(map(_with_factor, rows, scenario.ramps))}
    rows = [_with_factor(_in_model_terms(ramp, scenario), ramp) for ramp in scenario.ramps]
    if scenario.jam_density or scenario.capacity_bands or scenario.needs_distances:
        _add_lanes_and_distances(rows, scenario)
    return {"ramp": rows}


def _describes(written: Mapping[str, Any], scenario: Scenario) -> bool:
    """Return whether a road as written gives the scenario's ramps, capacity factors aside."""

    def terms(ramp: Ramp) -> tuple[Row, float | None, float | None]:
        return _in_model_terms(ramp, scenario), ramp.lanes, ramp.km

    ramps = ramps_of(written, len(scenario.groups))
    return list(map(terms, ramps)) == list(map(terms, scenario.ramps))


def _add_lanes_and_distances(rows: list[Row], scenario: Scenario) -> None:
    """Rewrite `rows` in lanes and km where those are known, for the features that need them."""
    lengths = np.diff(scenario.km, prepend=0)
    speeds = 60 * lengths / np.where(scenario.drive, scenario.drive, np.inf)
    for row, ramp, speed in zip(rows, scenario.ramps, speeds.tolist(), strict=True):
        if ramp.lanes:
            row["lanes"] = float(ramp.lanes)
            row["lane_capacity_veh_h"] = row.pop("capacity_veh_h") / ramp.lanes
        if scenario.has_lanes_and_distances or scenario.needs_distances:
            del row[_MINUTES]
            row["km_to_destination"] = ramp.km
            row["speed_km_h"] = speed or 100.0  # Any speed will do for a section of no length.


def is_in_miles(scenario: Scenario) -> bool:
    return any("miles_to_destination" in row for row in scenario.written.get("ramp", ()))


def _with_factor(row: Row, ramp: Ramp) -> Row:
    """Give `row` the ramp's capacity factor, or none if that is 1, and return it."""
    row.pop("capacity_factor", None)
    if ramp.capacity_factor != 1:
        row["capacity_factor"] = float(ramp.capacity_factor)
    return row


def per_hour(rate: float) -> float:
    """Convert vehicles a minute to vehicles an hour, as a short decimal.

    The decimal gives `rate` back exactly, if any does, so that a saved scenario loads unchanged.
    """
    candidates = (float(f"{60 * rate:.{digits}g}") for digits in range(12, 18))
    return next((hourly for hourly in candidates if hourly / 60 == rate), float(60 * rate))


def is_in_other_terms(written: Mapping[str, Any]) -> bool:
    """Return whether the road as written has lanes, distances, shares or any of the `DEFAULTS`."""
    rows = written["ramp"]
    return len(written) > 1 or any("lanes" in row or _MINUTES not in row for row in rows)


def trips_of(
    tables: Sequence[TripTable], written: Mapping[str, Any], groups: Sequence[str]
) -> list[Trip]:
    """Return the trips that the scenario file itself lists under `trip`."""
    names = [row["name"] for row in written["ramp"]]
    trips: list[Trip] = []
    for number, table in enumerate(tables, 1):
        with located(f"trip.{number}"):
            ramp = index_of(table.start, names, "ramp")
            exit = 0 if is_the_end(table.to, names) else index_of(table.to, names, "ramp") + 1
            group = None if table.group is None else index_of(table.group, groups, "group")
            require(exit <= ramp, backwards_message(names[ramp], names[exit - 1]))
            trips += by_group(ramp, exit, group, table.vehicles, written.get("share"), len(groups))
    return trips


def trip_rows(scenario: Scenario) -> list[Row]:
    """Return the scenario's trips as the file's `trip` tables, with numbers from 1."""
    end = "end" if is_the_end("end", [ramp.name for ramp in scenario.ramps]) else 0
    return [
        {"from": ramp + 1, "to": exit or end, "group": group + 1, "vehicles": float(vehicles)}
        for ramp, exit, group, vehicles in scenario.trips_by_group
    ]


def number_or_name(given: object) -> int | str:
    text = str(given).strip()
    return int(text) if text.isdecimal() and len(text) < 10 else text


def groups_in(text: str) -> list[int | str]:
    """Return the names and numbers of text such as "Solo,Carpool". "none" is an empty list."""
    if text.strip().casefold() == "none":
        return []
    return [number_or_name(group) for group in text.split(",") if group.strip()]


def is_the_end(given: object, names: Sequence[str]) -> bool:
    """Return whether an exit means the road's end: 0, or "end" or "0" if no ramp is so named."""
    text = str(given).strip().casefold()
    return given == 0 or (text in ("end", "0") and text not in map(str.casefold, names))


def backwards_message(ramp: str, exit: str) -> str:
    """Return the message for a trip whose exit is not downstream of its ramp."""
    return (
        f"a trip from {quoted(ramp)} cannot leave at {quoted(exit)}, which is not downstream of "
        'it; give a row nearer the road\'s end, or "end"'
    )


def by_group(
    ramp: int,
    exit: int,
    group: int | None,
    vehicles: float,
    shares: Sequence[float] | None,
    groups: int,
) -> list[Trip]:
    """Return one trip if its group is known, or else one for each group, divided by `shares`."""
    if group is not None or groups == 1:
        return [Trip(ramp, exit, group or 0, vehicles)]
    if not shares:
        raise InputError("has no group; give each trip one, or give each group a share")
    return [Trip(ramp, exit, at, vehicles * share / sum(shares)) for at, share in enumerate(shares)]


def check_counts(scenario: Scenario, written: Mapping[str, Any]) -> None:
    """Raise InputError if a row's `demand` or `leaving` disagrees with the scenario's trips."""
    routes = scenario.routes
    ramps = ramps_of(written, len(scenario.groups))
    for index, (row, ramp) in enumerate(zip(written["ramp"], ramps, strict=True)):
        routes_counted = {"demand": routes.ramp == index, "leaving": routes.exit == index + 1}
        for key, is_counted in routes_counted.items():
            count = np.array(getattr(ramp, key))
            trips = scenario.by_group(scenario.demand[is_counted].sum(axis=0))
            if not isinstance(row.get(key), list):  # One number stands for all the groups.
                count, trips = count.sum(), trips.sum()
            require(
                key not in row or np.all(abs(count - trips) <= np.maximum(_AGREEMENT * count, 1)),
                f"ramp {index + 1} ({quoted(ramp.name)}): {key} = {row.get(key)}, but the trips "
                f"add up to {np.round(trips, 1).tolist()} there; make them agree to 1%, or "
                f"remove {key}",
            )


def _check_row(row: Row, written: Mapping[str, Any], groups: int, has_trips: bool) -> None:
    """Check a row's position, speed and counts.

    A list of one count that stands for all the groups is replaced in `row` by that number. Each
    message starts with a key, so that the caller can put "ramp.2." before it.
    """
    for choice in ((_MINUTES, *_KM), tuple(_KM_H)):
        given = [key for key in choice if key in row]
        require(len(given) < 2, f"{' and '.join(given)} say the same; keep one of them")
    require(not all(key in written for key in _KM_H), "speed_km_h and speed_mph clash; keep one")
    require(
        _MINUTES in row or any(key in row for key in _KM),
        f"{_MINUTES} is missing; {REMEDIES[_MINUTES]}, or km_to_destination with a speed_km_h",
    )
    require(
        _MINUTES in row or _converted(row, _KM_H) or _converted(written, _KM_H),
        "speed_km_h is missing; a distance needs it or speed_mph, here or at the top of the file",
    )
    require(
        "demand" in row or "leaving" in row or has_trips, f"demand is missing; {REMEDIES['demand']}"
    )
    for key in ("demand", "leaving"):
        counts = row.get(key)
        may_be_shared = key == "leaving" or (groups > 1 and "share" in written)
        if counts and len(counts) == 1 and may_be_shared:
            row[key] = counts[0]
        elif counts is not None:
            require(
                len(counts) == groups,
                f"{key} = {quoted(counts)} has length {len(counts)}; give one number for each "
                f"group, {groups} in all, or one for them all and each group a share",
            )


def _check_capacity(row: Row, written: Mapping[str, Any], counts_lanes: bool) -> None:
    """Check that a row gives its capacity, either whole or as lanes and a lane's capacity.

    Lanes beside a whole capacity are removed from `row`, with a notice, unless `counts_lanes` says
    that the scenario needs them for spillback or for capacity changes.
    """
    if "capacity_veh_h" in row and (lanes := row.get("lanes")):
        require(
            lanes == 1 or row["capacity_veh_h"] > MOST_OF_A_LANE,
            f"capacity_veh_h = {row['capacity_veh_h']:g} beside {lanes:g} lanes could be a lane's; "
            "if it is, call it lane_capacity_veh_h, and if not, remove lanes",
        )
        if not counts_lanes:
            del row["lanes"]
            notice(f"the lanes of {quoted(row['name'])} are not used, as it has a capacity_veh_h")
    elif "capacity_veh_h" not in row:
        require(
            "lanes" in row, f"capacity_veh_h is missing; {REMEDIES['capacity_veh_h']}, or lanes"
        )
        require(
            "lane_capacity_veh_h" in {**written, **row},
            "lanes needs a lane_capacity_veh_h, such as 2000, here or at the top of the file",
        )


def _converted(table: Mapping[str, Any], units: Mapping[str, float]) -> float:
    """Return the value under whichever key of `units` the table has, times its factor, or 0."""
    return float(sum(table.get(key, 0) * factor for key, factor in units.items()))


def _position(row: Row) -> float:
    """Return how far a row is from the road's end: in minutes if it has them, or else in km."""
    return float(row.get(_MINUTES, _converted(row, _KM)))


def _in_model_terms(ramp: Ramp, scenario: Scenario) -> Row:
    """Return a ramp as a row with a whole capacity and minutes, and no lanes or distance."""
    row: Row = {
        "name": ramp.name,
        "capacity_veh_h": per_hour(ramp.capacity),
        _MINUTES: float(ramp.free_flow),
        "demand": [float(vehicles) for vehicles in ramp.demand],
    }
    if np.any(ramp.leaving):
        row["leaving"] = np.array(ramp.leaving, float).tolist()
    for key, rate in (
        ("meter_veh_h", ramp.meter_rate),
        ("ramp_capacity_veh_h", ramp.ramp_capacity),
    ):
        if rate:
            row[key] = per_hour(rate)
    if ramp.merge_share:
        row["merge_share"] = float(ramp.merge_share)
    return _copied(row, scenario)


def _copied(row: Row, scenario: Scenario) -> Row:
    """Return a copy of a row, without its counts if the scenario's trips already give them."""
    return {
        key: list(value) if isinstance(value, list) else value
        for key, value in row.items()
        if not (scenario.trips and key in ("demand", "leaving"))
    }
