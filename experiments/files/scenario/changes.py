"""Variations on a scenario, named by the keys of its file."""

import dataclasses
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from experiments.files.keys.road_keys import DEFAULTS
from experiments.files.keys.schema import CostTable, GroupTable, MeterTable, RampTable
from experiments.files.scenario import scenario_file
from experiments.files.scenario.tariff_keys import clock_text
from sim import Scenario
from sim.errors import located, notice, quoted, require, require_known
from sim.model.clock import parse_clock

Setter: TypeAlias = Callable[[Any], None]

_SCALES = ("demand_scale", "capacity_scale")
_TOP = (
    *_SCALES, "preferred_arrival", "preferred_departure", "value_of_time", "logit_scale_min",
    "preferred_spread_min", "capacity_factor", "elasticity", "rest_of_trip_min", *DEFAULTS,
    "schedule_cost", "name", "capacity_drop", "jam_density_veh_km", "jam_density_veh_mile",
)  # fmt: skip
# Each of these says the same in other terms, so setting one removes the others.
_RIVALS = (
    ("capacity_veh_h", "lanes"),
    ("minutes_to_destination", "km_to_destination", "miles_to_destination"),
    ("speed_km_h", "speed_mph"),
    ("jam_density_veh_km", "jam_density_veh_mile"),
    ("preferred_spread_min", "preferred_profile"),
    ("preferred_arrival", "preferred_departure"),
)
# What a key such as ramp.2.lanes@06:00-07:30 sets: the place and the key of a band.
_BANDS = {
    "share": ("bottleneck", "share"),
    "lanes": ("bottleneck", "lanes"),
    "capacity_veh_h": ("bottleneck", "capacity_veh_h"),
    "ramp_capacity_veh_h": ("ramp", "capacity_veh_h"),
    "meter_veh_h": ("meter", "capacity_veh_h"),
}
_BAND = re.compile(r"ramp\.(.+)\.(\w+)\s*@\s*([^-\u2013]+?)\s*(?:[-\u2013]\s*(.*))?", re.DOTALL)
_NAMED = re.compile(
    r"(ramp|group|tariff)\.(.+?)\.((demand|leaving)\.(.+)|bands\.\d+\.\w+|\w+)", re.DOTALL
)


OWN_BASELINE = (
    "is its own baseline, so demand answers the policy and not the values that are varied; to see "
    "a lane fill, compare with it as a variant"
)
_LEAVES_THE_BASELINE = re.compile(
    r"elasticity|rest_of_trip_min|name|tariff\..*|.*\.meter_veh_h.*|responsive_meter\..*"
)


class Change(NamedTuple):
    """A key with ramps and groups by number, and its values; None where it is absent."""

    key: str
    old: Any
    new: Any


def vary(scenario: scenario_file.ScenarioSource, changes: Mapping[str, Any]) -> Scenario:
    """A copy of a scenario with some values changed.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        Whatever `load_scenario` takes.
    changes : mapping
        New values in the file's units, by keys such as "schedule_cost.late" or "ramp.2.lanes".
        Ramps, groups and tariffs go by name, or by number from 1. "demand_scale" and
        "capacity_scale" multiply, after the other changes.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> vary("three-ramps", {"demand_scale": 2}).demand.sum().item()
    13400.0
    """
    scenario = scenario_file.load_scenario(scenario)
    varied = changed(scenario, changes)
    if varied.elasticity and not all(_LEAVES_THE_BASELINE.fullmatch(str(key)) for key in changes):
        notice(f"the changed scenario {OWN_BASELINE}")
    return varied


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """`vary`, for a caller that knows what the baseline of demand is."""
    document = scenario_file.to_document(scenario)
    setters = _setters(document)
    for key in (numbered_key(scenario, key, ()) for key in changes if _BAND.fullmatch(str(key))):
        setters[key] = partial(_put_band, document, key)
    # A new shape of cost comes before its own keys, whatever the order.
    for key, value in sorted(changes.items(), key=lambda pair: pair[0] != "schedule_cost.shape"):
        setters[numbered_key(scenario, key, setters)](
            float(value) if isinstance(value, Real) else value
        )
    fixed = {numbered_key(scenario, key, setters) for key in changes}
    _rebalance_shares(document["group"], fixed)
    if (
        scenario.jam_density or scenario.capacity_bands
    ):  # which count lanes, whatever their capacity
        for row, ramp in zip(document["ramp"], scenario.ramps, strict=True):
            if ramp.lanes and "lanes" not in row and isinstance(row["capacity_veh_h"], float):
                row |= {
                    "lanes": ramp.lanes,
                    "lane_capacity_veh_h": row.pop("capacity_veh_h") / ramp.lanes,
                }
    demand_scale, capacity_scale = (document.pop(key, 1.0) for key in _SCALES)
    for key, scale in zip(_SCALES, (demand_scale, capacity_scale), strict=True):
        require(
            isinstance(scale, float) and scale > 0,
            f"{key} = {quoted(scale)}; give a number above 0",
        )
    if any(key in changes for key in _SCALES):
        document = scenario_file.to_document(scenario_file.load_scenario(document))
        _scale(document, ("demand", "leaving", "vehicles"), demand_scale)
        _scale(document, ("capacity_veh_h", "lane_capacity_veh_h"), capacity_scale)
    varied = scenario_file.load_scenario(document)
    pairs = zip(varied.tariffs, scenario.tariffs, strict=True)
    tariffs = tuple(dataclasses.replace(new, from_table=old.from_table) for new, old in pairs)
    return dataclasses.replace(varied, sources=scenario.sources, tariffs=tariffs)


def parse_changes(text: str) -> dict[str, float | str]:
    """From text such as "ramp.King St.lanes=4; demand_scale=1.1"."""
    changes: dict[str, float | str] = {}
    for part in filter(str.strip, text.split(";")):
        key, equals, value = (word.strip() for word in part.rpartition("="))
        require(equals and key not in changes, f"{quoted(part)}; write each key once, as KEY=VALUE")
        try:
            changes[key] = value if key in ("name", "policy") else float(value)
        except ValueError:
            changes[key] = value
    return changes


def differences(before: Scenario, after: Scenario) -> list[Change]:
    """What `after` changes, in the terms that both were written in. Names and tariffs aside."""
    if bool(before.written) != bool(after.written):
        before, after = (dataclasses.replace(road, written={}) for road in (before, after))
    old, new = (_with_bands_as_keys(scenario_file.to_document(road)) for road in (before, after))
    changes = (Change(key, old.get(key), new.get(key)) for key in old | new)
    return [change for change in changes if change.old != change.new]


def numbered_key(scenario: Scenario, key: str, known: Collection[str]) -> str:
    """The key of `known` that is meant, such as ramp.1.demand.3 by ramp.Inner.demand.flexible."""
    found = str(key)
    if band := _BAND.fullmatch(found):
        with located(f"the band {quoted(key)}"):
            require_known(band[2], _BANDS, f"{quoted(band[2])} cannot have hours")
            hours = [parse_clock(time) for time in band.groups()[2:]]
            require(None not in hours, "write its hours as in @06:00-07:30")
            number = scenario.index("ramp", number_or_name(band[1])) + 1
        return f"ramp.{number}.{band[2]}@{'-'.join(clock_text((time or 0) / 60) for time in hours)}"
    if found not in known and (match := _NAMED.fullmatch(found)):
        kind, which, rest, count, group = match.groups("")
        with located(f"there is no key {quoted(key)}"):
            number = scenario.index(kind, number_or_name(which)) + 1
            require(
                not (scenario.trips and rest.startswith(("demand", "leaving"))),
                "the table of trips has the counts; vary trip.1.vehicles, or demand_scale",
            )
            if group:
                rest = f"{count}.{scenario.index('group', number_or_name(group)) + 1}"
        found = f"{kind}.{number}.{rest}"
    own = [other for other in known if other.split(".")[:2] == found.split(".")[:2]]
    require_known(found, own or known, f"there is no key {quoted(key)}")
    return found


def number_or_name(given: object) -> int | str:
    text = str(given).strip()
    return int(text) if text.isdecimal() and len(text) < 10 else text


def variable_keys(scenario: Scenario) -> list[str]:
    return [
        key
        for key in _setters(scenario_file.to_document(scenario))
        if key not in ("name", "schedule_cost")
    ]


def _setters(document: dict[str, Any]) -> dict[str, Setter]:
    """For each key that can vary, how to put a value into `document`."""
    setters: dict[str, Setter] = {key: partial(_put, document, key) for key in _TOP}

    def add(prefix: str, table: dict[str, Any], keys: Collection[str]) -> None:
        for key in keys:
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
    for number, ramp in enumerate(document["ramp"], 1):
        add(f"ramp.{number}", ramp, [key for key in RampTable.model_fields if key not in counts])
        for at in range(len(shares)) if isinstance(ramp.get("demand"), float) else ():
            setters[f"ramp.{number}.demand.{at + 1}"] = partial(_put_one_group, ramp, shares, at)
    for name, keys in (("trip", ["vehicles"]), ("preferred_profile", ["time", "weight"])):
        for number, row in enumerate(document.get(name, []), 1):
            add(f"{name}.{number}", row, keys)
    add("responsive_meter", document.setdefault("responsive_meter", {}), MeterTable.model_fields)
    for number, band in enumerate(document.get("capacity_band", []), 1):
        add(f"capacity_band.{number}", band, list(band))
    for number, tariff in enumerate(document.get("tariff", []), 1):
        add(f"tariff.{number}", tariff, ["scale", "transition_min"])
        for index, band in enumerate(tariff.get("bands", []), 1):
            add(f"tariff.{number}.bands.{index}", band, list(band))
    return setters


def _put(table: dict[str, Any], key: str, value: object) -> None:
    for rival in (rival for rivals in _RIVALS if key in rivals for rival in rivals):
        table.pop(rival, None)
        for group in table.get("group", ()) if rival.startswith("preferred") else ():
            group |= {key: group.pop(rival)} if rival in group else {}
    table[key] = value


def _put_slope(document: dict[str, Any], group: dict[str, Any], key: str, value: object) -> None:
    """A group that gets its own rate for one side keeps what it had on the other."""
    beta, cost = group.pop("beta", None), document["schedule_cost"]
    for side in ("early", "late"):
        if key == "beta":
            group.pop(side, None)
        elif beta:
            group[side] = beta * cost.get(side, 1)
    group[key] = value


def _put_band(document: dict[str, Any], key: str, value: object) -> None:
    """It replaces a band of the same place and hours."""
    number, name, start, end = re.split("[.@-]", key.removeprefix("ramp."), maxsplit=3)
    place, rate = _BANDS[name]
    band = {"ramp": int(number), "place": place, "from": start, "to": end}
    others = [old for old in document.get("capacity_band", ()) if not band.items() <= old.items()]
    document["capacity_band"] = [*others, band | {rate: value}]


def _put_one_group(ramp: dict[str, Any], shares: list[float], group: int, vehicles: object) -> None:
    if not isinstance(ramp["demand"], list):
        ramp["demand"] = [ramp["demand"] * share / sum(shares) for share in shares]
    ramp["demand"][group] = vehicles


def _reshape(cost: dict[str, Any], shape: str) -> None:
    """Only the keys that the new shape takes are kept."""
    require_known(shape, scenario_file.SHAPES, f"schedule_cost.shape = {quoted(shape)}")
    for key in cost.keys() - {
        field.name for field in dataclasses.fields(scenario_file.SHAPES[shape])
    }:
        del cost[key]
    cost["shape"] = shape


def _rebalance_shares(groups: list[dict[str, Any]], fixed: set[str]) -> None:
    """The groups whose share was not changed divide the rest as they did."""
    free = [group for at, group in enumerate(groups, 1) if f"group.{at}.share" not in fixed]
    if len(free) < len(groups) and all(isinstance(group.get("share"), float) for group in groups):
        theirs = sum(group["share"] for group in free)
        rest = max(1 - sum(group["share"] for group in groups) + theirs, 0)
        for group in free:
            group["share"] = rest * (group["share"] / theirs if theirs else 1 / len(free))


def _scale(document: dict[str, Any], keys: Collection[str], factor: float) -> None:
    for table in (
        document,
        *document["ramp"],
        *document.get("trip", ()),
        *_of_bottlenecks(document),
    ):
        for key in table.keys() & keys:
            value = table[key]
            table[key] = (
                [number * factor for number in value] if isinstance(value, list) else value * factor
            )


def _of_bottlenecks(document: dict[str, Any]) -> list[dict[str, Any]]:
    return [band for band in document.get("capacity_band", ()) if band["place"] == "bottleneck"]


def _with_bands_as_keys(document: dict[str, Any]) -> dict[str, object]:
    leaves = dict(
        _leaves({key: value for key, value in document.items() if key != "capacity_band"})
    )
    for band in document.get("capacity_band", ()):
        *_, rate = band
        name = {how: name for name, how in _BANDS.items()}.get(
            (band["place"], rate), f"{band['place']}_{rate}"
        )
        leaves[f"ramp.{band['ramp']}.{name}@{band['from']}-{band['to']}"] = band[rate]
    return leaves


def _leaves(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    if not isinstance(value, dict | list):
        yield key, value
    elif isinstance(value, list) and len(value) == 1 and not isinstance(value[0], dict):
        yield key, value[0]
    else:
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            if part not in ("name", "tariff", "currency") and not str(part).startswith("observed"):
                yield from _leaves(inner, f"{key}.{part}".lstrip("."))
