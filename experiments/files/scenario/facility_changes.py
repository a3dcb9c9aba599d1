"""The changes that add a facility to a scenario, or remove one.

A change adds a facility by giving keys under a new name, as in `managed_lanes.Express.lanes=1`. It
removes one with `managed_lanes.Express=none`. The same goes for a `parallel_road`. All other
changes to a facility are those of `changes`, which calls this module first.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.files.keys.road_keys import number_or_name
from experiments.files.scenario.change_keys import FACILITY_KINDS, NAMED
from experiments.files.scenario.facility_keys import FREE_FLOW_KEYS, usual_lane_capacity
from sim import InputError, ManagedLanes, ParallelRoad, Scenario
from sim.errors import located, notice, quoted, require, suggestion


def with_facilities_of(
    scenario: Scenario, changes: Mapping[str, Any]
) -> tuple[Scenario, dict[str, Any]]:
    """Return the scenario with the facilities that `changes` add or remove, and the other changes.

    A new facility has stand-in values, which the other changes are known to replace.
    """
    others = dict(changes)
    for kind in FACILITY_KINDS:
        removals = {key: _index_to_remove(scenario, kind, str(key), others[key]) for key in others}
        others = {key: value for key, value in others.items() if removals[key] is None}
        removed = {index for index in removals.values() if index is not None}
        require(
            not removed or not any(re.match(rf"{kind}\.\d+\.", str(key)) for key in others),
            f"removing a {kind} changes the others' numbers; give them by name",
        )
        new_keys: dict[str, set[str]] = {}
        for match in filter(None, map(NAMED.fullmatch, map(str, others))):
            if match[1] == kind and _is_new(scenario, kind, match[2]):
                new_keys.setdefault(match[2].strip(), set()).add(match[3])
        if removed or new_keys:
            scenario = _with_added_and_removed(scenario, kind, removed, new_keys)
    return scenario, others


def _index_to_remove(scenario: Scenario, kind: str, key: str, value: object) -> int | None:
    """Return the index of the facility that one change removes, or None if it is no removal."""
    prefix, _, name = key.partition(".")
    if not (prefix == kind and isinstance(value, str) and value.casefold() == "none"):
        return None
    if NAMED.fullmatch(key) and _is_new(scenario, kind, name):  # such as free_for=none
        return None
    with located(f"{quoted(key)} = none"):
        return scenario.index(kind, number_or_name(name))


def _is_new(scenario: Scenario, kind: str, which: str) -> bool:
    """Whether a key's name is that of no such facility so far. A number is never a new name."""
    if which == "*" or isinstance(number_or_name(which), int):
        return False
    try:
        scenario.index(kind, which)
    except InputError:
        return True
    return False


def _with_added_and_removed(
    scenario: Scenario, kind: str, removed: set[int], new_keys: Mapping[str, set[str]]
) -> Scenario:
    """Return the scenario without some facilities of one kind, and with a stand-in for new ones."""
    is_road = kind == ParallelRoad.key
    present = scenario.parallel_roads if is_road else scenario.managed_lanes
    kept: list[Any] = [each for index, each in enumerate(present) if index not in removed]
    names = [each.name for each in kept]
    for name, keys in new_keys.items():
        try:
            kept.append((_new_road if is_road else _new_lanes)(name, keys, scenario))
        except InputError as error:
            hint = f". To change one that it has, {suggestion(name, names)}" if names else ""
            raise InputError(f"{error}{hint}") from None
        if names:  # the new name may be a slip for one of those
            notice(f"this adds the {kind} {quoted(name)}, beside {', '.join(map(quoted, names))}")
    if is_road:
        return replace(scenario, parallel_roads=tuple(kept))
    return replace(scenario, managed_lanes=tuple(kept))


def _new_road(name: str, keys: set[str], scenario: Scenario) -> ParallelRoad:
    require(
        "spare_capacity_veh_h" in keys and keys.intersection(FREE_FLOW_KEYS),
        f"the scenario has no parallel road {quoted(name)}; to add it, give both its "
        "spare_capacity_veh_h, and its speed_km_h, speed_mph or minutes",
    )
    if np.isnan(scenario.km).any():
        return ParallelRoad(name, 1.0, minutes=1.0)
    return ParallelRoad(name, 1.0, speed=1.0)


def _new_lanes(name: str, keys: set[str], scenario: Scenario) -> ManagedLanes:
    usual = usual_lane_capacity(scenario)
    needed = ["lanes"] if usual else ["lanes", "lane_capacity_veh_h"]
    require(
        keys.issuperset(needed),
        f"the scenario has no managed lanes {quoted(name)}; to add them, give their "
        f"{' and their '.join(needed)}",
    )
    return ManagedLanes(name, lanes=0, lane_capacity=(usual or 1) / 60, has_usual_capacity=True)
