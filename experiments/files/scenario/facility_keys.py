"""Convert the [[parallel_road]] and [[managed_lanes]] tables to the model, and back."""

from collections.abc import Sequence

import numpy as np

from experiments.files.keys.road_keys import MILE, Row, is_in_miles, per_hour, road_document
from experiments.files.keys.schema import ManagedLanesTable, ParallelRoadTable, ScenarioFile
from experiments.files.scenario.tariff_keys import band_from_table, band_row, group_indices
from sim import ManagedLanes, ParallelRoad, Scenario
from sim.errors import located, notice, quoted, require

ALL = "all"  # in place of a list of groups
FREE_FLOW_KEYS = ("speed_km_h", "speed_mph", "minutes")


def parallel_roads_of(
    file: ScenarioFile, order: Sequence[int], groups: Sequence[str]
) -> tuple[ParallelRoad, ...]:
    """Return the file's parallel roads.

    `order` has the indices of the file's rows from the road's end upstream, and `groups` are the
    groups' names.
    """
    roads = []
    for number, table in enumerate(file.parallel_road, 1):
        with located(f"parallel_road.{number}"):
            roads.append(_parallel_road(table, order, groups))
    return tuple(roads)


def _parallel_road(
    table: ParallelRoadTable, order: Sequence[int], groups: Sequence[str]
) -> ParallelRoad:
    given = [key for key in FREE_FLOW_KEYS if getattr(table, key)]
    require(given, "has no speed; give speed_km_h or speed_mph, or its minutes from end to end")
    require(len(given) == 1, f"{' and '.join(given)} say the same; keep one of them")
    capacities = [hourly / 60 for hourly in table.spare_capacity_veh_h]
    require(
        len(capacities) in (1, len(order)),
        f"spare_capacity_veh_h has {len(capacities)} numbers; give one, or one for each of the "
        f"{len(order)} rows, in the order in which they are listed",
    )
    is_by_row = len(capacities) > 1
    with located("groups"):
        allowed = _groups(table.groups, groups)
    return ParallelRoad(
        name=table.name,
        spare_capacity=tuple(capacities[row] for row in order) if is_by_row else capacities[0],
        speed=table.speed_mph * MILE if table.speed_mph else table.speed_km_h,
        minutes=table.minutes,
        other_traffic=table.other_traffic_veh_h / 60,
        access=table.access_min,
        threshold=table.threshold_min,
        groups=allowed,
    )


def _groups(given: Sequence[int | str] | None, names: Sequence[str]) -> tuple[int, ...] | None:
    """Return the indices of some groups, or None for "all", unless a group has that very name."""
    if given is None:
        return None
    if [str(group).casefold() for group in given] == [ALL] and given[0] not in names:
        return None
    return group_indices(given, names)


def parallel_road_table(road: ParallelRoad, scenario: Scenario) -> Row:
    """Return a parallel road as the file's table, with its rows from the road's end upstream."""
    table: Row = {"name": road.name}
    if road.speed:
        mph = round(road.speed / MILE, 9)
        # Miles are used only if they give exactly the same speed when the file is read again.
        is_in_mph = is_in_miles(scenario) and mph * MILE == road.speed
        table |= {"speed_mph": mph} if is_in_mph else {"speed_km_h": float(road.speed)}
    else:
        table["minutes"] = float(road.minutes or 0)
    capacities = [per_hour(rate) for rate in np.ravel(road.spare_capacity).tolist()]
    table["spare_capacity_veh_h"] = capacities if len(capacities) > 1 else capacities[0]
    table["other_traffic_veh_h"] = per_hour(road.other_traffic)
    return table | _shared_keys(road)


def _shared_keys(facility: ParallelRoad | ManagedLanes) -> Row:
    table: Row = {"access_min": float(facility.access), "threshold_min": float(facility.threshold)}
    if facility.groups is not None:
        table["groups"] = [int(group) + 1 for group in facility.groups]
    return table


def managed_lanes_of(file: ScenarioFile, groups: Sequence[str]) -> tuple[ManagedLanes, ...]:
    """Return the file's managed lanes. `groups` are the groups' names."""
    found = []
    for number, table in enumerate(file.managed_lanes, 1):
        with located(f"managed_lanes.{number}"):
            found.append(_managed_lanes(table, file.lane_capacity_veh_h, groups))
    return tuple(found)


def _managed_lanes(
    table: ManagedLanesTable, usual_capacity: float | None, groups: Sequence[str]
) -> ManagedLanes:
    capacity = table.lane_capacity_veh_h or usual_capacity or 0
    require(capacity, "needs a lane_capacity_veh_h, such as 1700, here or at the top of the file")
    with located("groups"):
        allowed = _groups(table.groups, groups)
    with located("free_for"):
        free_for = group_indices(table.free_for, groups)
    if barred := [groups[at] for at in free_for if allowed is not None and at not in allowed]:
        notice(f"{quoted(barred[0])} is under free_for but not under groups, so it may not enter")
    bands = []
    for number, band in enumerate(table.bands, 1):
        with located(f"bands.{number}"):
            require(
                band.place is None and band.ramp is None,
                "the lanes' toll is for their whole length; remove place and ramp",
            )
            bands.append(band_from_table(band, ramps=())._replace(kind=None))
    is_switched_off = table.target_veh_h == 0  # which is how a change removes a dynamic toll
    return ManagedLanes(
        name=table.name,
        lanes=table.lanes,
        lane_capacity=capacity / 60,
        groups=allowed,
        free_for=free_for,
        toll=table.toll,
        toll_min=table.toll_min,
        bands=tuple(bands),
        target=table.target_veh_h / 60 if table.target_veh_h else None,
        max_toll=None if is_switched_off else table.max_toll,
        max_toll_min=None if is_switched_off else table.max_toll_min,
        access=table.access_min,
        threshold=table.threshold_min,
        has_usual_capacity=not table.lane_capacity_veh_h,
    )


def usual_lane_capacity(scenario: Scenario) -> float | None:
    """Return the vehicles an hour in a lane that the top of the scenario's file gives, if any."""
    usual: float | None = road_document(scenario).get("lane_capacity_veh_h")
    return usual


def managed_lanes_table(lanes: ManagedLanes, scenario: Scenario) -> Row:
    """Return some managed lanes as the file's table."""
    table: Row = {"name": lanes.name, "lanes": float(lanes.lanes)}
    is_usual = per_hour(lanes.lane_capacity) == usual_lane_capacity(scenario)
    if not (lanes.has_usual_capacity and is_usual):
        table["lane_capacity_veh_h"] = per_hour(lanes.lane_capacity)
    if lanes.free_for:
        table["free_for"] = [int(group) + 1 for group in lanes.free_for]
    for key in ("toll", "toll_min"):
        if toll := getattr(lanes, key):
            table[key] = float(toll)
    if lanes.bands:
        table["bands"] = [band_row(band) for band in lanes.bands]
    if lanes.target:
        table["target_veh_h"] = per_hour(lanes.target)
    for key in ("max_toll", "max_toll_min"):
        if (toll := getattr(lanes, key)) is not None:
            table[key] = float(toll)
    return table | _shared_keys(lanes)
