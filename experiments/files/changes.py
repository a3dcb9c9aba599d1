"""Variations on a scenario, named by the keys of its file."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from experiments.files.scenario_file import ScenarioSource, load_scenario, to_document
from sim import Scenario
from sim.errors import located, quoted, require, require_known

_SCALES = ("demand_scale", "capacity_scale")
_NAMED = re.compile(r"(ramp|group|tariff)\.(.+?)\.(demand\.(.+)|bands\.\d+\.\w+|\w+)", re.DOTALL)


def vary(scenario: ScenarioSource, changes: Mapping[str, float | str]) -> Scenario:
    """A copy with some values changed, such as {"schedule_cost.late": 2.4, "demand_scale": 1.1}.

    Ramps, groups and tariffs go by their names, or by numbers from 1. The scales
    apply after the other changes.
    """
    scenario = load_scenario(scenario)
    document = to_document(scenario)
    slots = _slots(document)
    for key, value in changes.items():
        holder, entry = slots[numbered_key(scenario, key, slots)]
        holder[entry] = float(value) if isinstance(value, Real) else value
    demand_scale, capacity_scale = (document.pop(key, 1.0) for key in _SCALES)
    for key, scale in zip(_SCALES, (demand_scale, capacity_scale), strict=True):
        require(
            isinstance(scale, float) and scale > 0,
            f"{key} = {quoted(scale)}; give a number above 0",
        )
    if any(key in changes for key in _SCALES):
        document = to_document(load_scenario(document))
        for ramp in document["ramp"]:
            ramp["demand"] = [vehicles * demand_scale for vehicles in ramp["demand"]]
            ramp["capacity_veh_h"] *= capacity_scale
    return replace(load_scenario(document), sources=scenario.sources)


def numbered_key(scenario: Scenario, key: str, known: Collection[str]) -> str:
    """The key of `known` that is meant, such as ramp.1.demand.3 by ramp.Inner.demand.flexible."""
    found = str(key)
    if found not in known and (match := _NAMED.fullmatch(found)):
        kind, which, rest, group = match.groups("")
        with located(f"key {quoted(key)}"):
            which = str(_number(scenario, kind, which))
            if group:
                rest = f"demand.{_number(scenario, 'group', group)}"
        found = f"{kind}.{which}.{rest}"
    own = [it for it in known if it.split(".")[:2] == found.split(".")[:2]]
    require_known(found, own or known, f"there is no key {quoted(key)}")
    return found


def _number(scenario: Scenario, kind: str, which: str) -> int:
    count = len(getattr(scenario, f"{kind}s"))
    if not (which.isdecimal() and len(which) < 10 and count):
        return scenario.index(kind, which) + 1
    require(1 <= int(which) <= count, f"there is no {kind} {which}; they are numbered 1 to {count}")
    return int(which)


def variable_keys(scenario: Scenario) -> list[str]:
    return list(_slots(to_document(scenario)))


def _slots(document: dict[str, Any]) -> dict[str, tuple[Any, str | int]]:
    """For each key that can vary, the dict or list that holds its value, and where."""
    slots: dict[str, tuple[Any, str | int]] = {
        key: (document, key) for key in (*_SCALES, "preferred_arrival", "value_of_time")
    }

    def add(prefix: str, table: dict[str, Any], *optional: str) -> None:
        for key in dict.fromkeys([*table, *optional]):
            if isinstance(values := table.get(key), list):
                slots.update({f"{prefix}.{key}.{i + 1}": (values, i) for i in range(len(values))})
                if len(values) == 1:
                    slots[f"{prefix}.{key}"] = values, 0
            elif key not in ("name", "shape", "place", "ramp"):
                slots[f"{prefix}.{key}"] = table, key

    add("schedule_cost", document["schedule_cost"])
    for number, group in enumerate(document["group"], 1):
        add(f"group.{number}", group, "preferred_arrival", "value_of_time")
    for number, ramp in enumerate(document["ramp"], 1):
        add(f"ramp.{number}", ramp, "meter_veh_h")
    for number, tariff in enumerate(document.get("tariff", []), 1):
        slots |= {f"tariff.{number}.{key}": (tariff, key) for key in ("scale", "transition_min")}
        for row, band in enumerate(tariff.get("bands", []), 1):
            add(f"tariff.{number}.bands.{row}", band)
    return slots
