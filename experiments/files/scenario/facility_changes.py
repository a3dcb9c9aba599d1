"""The changes that add a facility to a scenario, or remove one.

A change adds a parallel road by giving keys under a new name, as in
`parallel_road.High Street.speed_km_h=50`. It removes one with `parallel_road.High Street=none`.
All other changes to a facility are those of `changes`, which calls this module first.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.files.scenario.change_keys import number_or_name
from experiments.files.scenario.facility_keys import FREE_FLOW_KEYS
from sim import InputError, ParallelRoad, Scenario
from sim.errors import located, quoted, require, suggestion

_KEY = re.compile(r"parallel_road\.(.+?)\.(spare_capacity_veh_h\.\d+|\w+)", re.DOTALL)
_WHOLE_ROAD = re.compile(r"parallel_road\.(.+)", re.DOTALL)


def with_facilities_of(
    scenario: Scenario, changes: Mapping[str, Any]
) -> tuple[Scenario, dict[str, Any]]:
    """Return the scenario with the facilities that `changes` add or remove, and the other changes.

    A new road has stand-in values, which the other changes are known to replace.
    """
    others = {}
    removed = set()
    new_keys: dict[str, set[str]] = {}
    for key, value in changes.items():
        whole = _WHOLE_ROAD.fullmatch(str(key))
        if whole and isinstance(value, str) and value.casefold() == "none":
            with located(f"{quoted(key)} = none"):
                removed.add(scenario.index("parallel_road", number_or_name(whole[1])))
            continue
        others[key] = value
        if (match := _KEY.fullmatch(str(key))) and _is_new(match[1], scenario):
            new_keys.setdefault(match[1].strip(), set()).add(match[2])
    if not (removed or new_keys):
        return scenario, others
    require(
        not removed or not any(re.match(r"parallel_road\.\d+\.", str(key)) for key in others),
        "removing a parallel road changes the others' numbers; give them by name",
    )
    kept = [road for index, road in enumerate(scenario.parallel_roads) if index not in removed]
    added = [_stand_in(name, keys, scenario) for name, keys in new_keys.items()]
    return replace(scenario, parallel_roads=(*kept, *added)), others


def _is_new(which: str, scenario: Scenario) -> bool:
    """Whether a key's name is that of no parallel road so far. A number is never a new name."""
    if which == "*" or isinstance(number_or_name(which), int):
        return False
    try:
        scenario.index("parallel_road", which)
    except InputError:
        return True
    return False


def _stand_in(name: str, keys: set[str], scenario: Scenario) -> ParallelRoad:
    names = [road.name for road in scenario.parallel_roads]
    to_change_one = f"To change one that it has, {suggestion(name, names)}" if names else ""
    require(
        "spare_capacity_veh_h" in keys and keys.intersection(FREE_FLOW_KEYS),
        f"the scenario has no parallel road {quoted(name)}; to add it, give both its "
        f"spare_capacity_veh_h, and its speed_km_h, speed_mph or minutes. {to_change_one}".rstrip(
            ". "
        ),
    )
    has_distances = not np.isnan(scenario.km).any()
    return (
        ParallelRoad(name, 1.0, speed=1.0)
        if has_distances
        else ParallelRoad(name, 1.0, minutes=1.0)
    )
