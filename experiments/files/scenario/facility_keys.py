"""Convert a scenario file's [[parallel_road]] tables to the model's terms, and back."""

from collections.abc import Sequence

import numpy as np

from experiments.files.keys.road_keys import MILE, Row, is_in_miles, per_hour
from experiments.files.keys.schema import ParallelRoadTable, ScenarioFile
from sim import ParallelRoad, Scenario
from sim.errors import index_of, located, require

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
    return tuple(sorted({index_of(group, names, "group") for group in given}))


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
    table["access_min"] = float(road.access)
    table["threshold_min"] = float(road.threshold)
    if road.groups is not None:
        table["groups"] = [int(group) + 1 for group in road.groups]
    return table
