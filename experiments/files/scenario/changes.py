"""Variations on a scenario, named by the keys of its file.

`vary`, `--set`, a variant and a sweep all come here. The scenario is turned into its file's keys,
each change is written there, and the result is read and checked as any file would be.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

from analytics.fit import density
from experiments.files.keys.road_keys import why_no_merge
from experiments.files.scenario.change_keys import (
    GROUP_LISTS,
    NAMED_KINDS,
    SCALES,
    Document,
    later_clock,
    numbered_key,
    put_band,
    setters_of,
)
from experiments.files.scenario.facility_changes import with_facilities_of
from experiments.files.scenario.jam_keys import point_to_work_zones
from experiments.files.scenario.present_values import factor_on, present_value
from experiments.files.scenario.scenario_file import (
    ScenarioSource,
    load_quietly,
    load_scenario,
    to_document,
)
from sim import InputError, Scenario
from sim.errors import notice, quoted, require
from sim.model.clock import parse_clock
from sim.model.observations import FitRecord

OWN_BASELINE = (
    "is its own baseline, so demand answers the policy and not the values that are varied; to see "
    "a lane fill, compare with it as a variant, and for future traffic, set growth"
)
_LEAVES_THE_BASELINE = re.compile(
    r"(elasticity|rest_of_trip_min|growth|name|tariff\..*|.*\.meter_veh_h.*|responsive_meter\..*)"
    r"[-+*=]*"
)
_WITH_OPERATOR = re.compile(r"(.+?)\s*([-+*])=?", re.DOTALL)
_FOR_EVERY = re.compile(rf"({'|'.join(NAMED_KINDS)})\.\*\.(.+)", re.DOTALL)
_CAPACITY = re.compile(r"(?:ramp\.(\d+)\.)?(?:lane_)?capacity_veh_h")
_MAY_BE_NEGATIVE = re.compile(r".*\.(amount\w*|toll|toll_min|access_min|scale|minutes\.\d+)")
_TEXTS = ("name", "policy")


class UnusedKeyError(InputError):
    """A change names a key whose value plays no part in this scenario."""


class Target(NamedTuple):
    """The numbered keys that one change names, and its `operator`: "+", "-", "*", or "" to set."""

    keys: list[str]
    operator: str


def vary(scenario: ScenarioSource, changes: Mapping[str, Any]) -> Scenario:
    """A copy of a scenario with some values changed.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        Whatever `load_scenario` takes.
    changes : mapping
        New values in the file's units, by keys such as "schedule_cost.late" or "ramp.2.lanes".
        Ramps, groups, tariffs and facilities go by name, by number from 1, or by `*` for all of
        them. A key that ends in `+=`, `-=` or `*=` changes the present value. "demand_scale" and
        "capacity_scale" multiply, after the other changes. Keys under a new name add a facility,
        and the value "none" for "parallel_road.NAME" or "managed_lanes.NAME" removes one.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> vary("three-ramps", {"demand_scale": 2}).demand.sum().item()
    13400.0
    >>> [ramp.lanes for ramp in vary("jam", {"ramp.*.lanes+=": 1}).ramps]
    [4.0, 4.0, 4.0, 4.0, 4.0]
    """
    scenario = load_scenario(scenario)
    varied = changed(scenario, changes)
    point_to_work_zones([varied], scenario)
    if varied.elasticity and not all(_LEAVES_THE_BASELINE.fullmatch(str(key)) for key in changes):
        notice(f"the changed scenario {OWN_BASELINE}")
    return varied


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """`vary`, for a caller that knows what the baseline of demand is."""
    start, values = with_facilities_of(scenario, changes)
    draft = _Draft(start)
    targets = {key: target_of(start, key, draft.setters) for key in values}
    for key in sorted(values, key=lambda key: _turn(targets[key].keys[0])):
        value = changes[key]
        draft.change(targets[key], float(value) if isinstance(value, Real) else value)
    varied = draft.scenario()
    pairs = zip(varied.tariffs, scenario.tariffs, strict=True)
    tariffs = tuple(replace(new, from_table=old.from_table) for new, old in pairs)
    record = scenario.fit_record
    if scenario.is_fitted and changes:
        given = tuple(sorted({*record.given_rows, *draft.given_rows}))
        record = replace(record, given_rows=given, original=scenario.as_fitted)
    varied = replace(varied, sources=scenario.sources, tariffs=tariffs, fit_record=record)
    keys = [key for target in targets.values() for key in target.keys]
    if density.is_fitted(varied) and any(key.startswith("jam_density") for key in keys):
        # A density that is set is the user's own, even if it equals the one that a fit found.
        return replace(varied, fit_record=replace(record, fitted_density=None))
    return varied


def parse_changes(text: str) -> dict[str, float | str]:
    """From text such as "ramp.King St.lanes+=1; demand_scale=1.1".

    An operator stays at the end of its key, so that example's first key is "ramp.King St.lanes+".
    """
    changes: dict[str, float | str] = {}
    for part in filter(str.strip, text.split(";")):
        # A variant's name may hold an equals sign, and so may a ramp's name in a key.
        is_text = part.partition("=")[0].strip() in _TEXTS
        key, equals, value = map(
            str.strip, part.partition("=") if is_text else part.rpartition("=")
        )
        require(equals and key not in changes, f"{quoted(part)}; write each key once, as KEY=VALUE")
        try:
            changes[key] = value if is_text else float(value)
        except ValueError:
            require(
                "," not in value or not key.endswith("spare_capacity_veh_h"),
                f"{key}={value}; write one plain number, or set each row by its name, as in "
                f"{key}.Mill Lane=900",
            )
            require(
                key.endswith(GROUP_LISTS) or not re.fullmatch(r"[\d.]+(,\d+)+|[-+\d.]+ ?%", value),
                f"{key}={value}; write a plain number, such as 6200 or 0.5, and a factor such as "
                "1.15 for 15% more",
            )
            changes[key] = value
        if isinstance(changes[key], float):
            require_no_sign(key, value)
    return changes


def require_no_sign(key: str, number: str) -> None:
    """Refuse lanes=+1 and lanes=-1, whose writer most likely meant a lane more or a lane less."""
    sign, size = number[:1], number[1:]
    is_doubtful = sign == "+" or (sign == "-" and not _MAY_BE_NEGATIVE.fullmatch(key))
    if is_doubtful and not _WITH_OPERATOR.fullmatch(key):
        relative = quoted(f"{key}{sign}={size}")
        remedy = f"to set the value, write {size} with no sign"
        raise InputError(
            f"{key}={number} has a sign; to change the present value by {size}, write {relative}"
            + (f", and {remedy}" if sign == "+" else ". The value itself cannot be under 0")
        )


def target_of(scenario: Scenario, key: str, known: Collection[str]) -> Target:
    """What a key such as "ramp.*.lanes+=" names, among the `known` numbered keys."""
    try:
        return Target(_numbered_keys(scenario, str(key), known), "")
    except InputError:  # only now, as a group's name may end in a plus sign
        if not (match := _WITH_OPERATOR.fullmatch(str(key))):
            raise
    return Target(_numbered_keys(scenario, match[1], known), match[2])


def _numbered_keys(scenario: Scenario, key: str, known: Collection[str]) -> list[str]:
    if not (match := _FOR_EVERY.fullmatch(key)):
        return [numbered_key(scenario, key, known)]
    kind, rest = match.groups()
    count = len(scenario.names_of(kind))
    require(count, f"there is no key {quoted(key)}, as the scenario has no {kind}")
    return [numbered_key(scenario, f"{kind}.{at + 1}.{rest}", known) for at in range(count)]


def _turn(key: str) -> int:
    """Where the order of two changes would matter, this decides it, and not how they are listed.

    A shape of cost comes before its own keys, and a row's lanes before its capacity. A factor that
    is given beside a capacity multiplies it, and a band starts from the row as it then is.
    One row's spare capacity comes after that of the whole parallel road.
    """
    if key == "schedule_cost.shape" or key.endswith(".lanes") or key.startswith("preferred_"):
        return 1 if key.startswith("preferred_profile") else 0
    if key.endswith("capacity_factor") or "spare_capacity_veh_h." in key:
        return 2
    return 3 if "@" in key else 1


class _Draft:
    """A scenario's document, while changes are written into it."""

    def __init__(self, scenario: Scenario) -> None:
        self._document = to_document(replace(scenario, fit_record=FitRecord()))
        self._changed_keys: set[str] = set()
        self.setters = setters_of(self._document)
        self.given_rows: set[int] = set()  # those whose capacity a change has stated outright

    def change(self, target: Target, value: Any) -> None:
        if not target.operator:
            for key in target.keys:
                self._put(key, value)
                if match := _CAPACITY.fullmatch(key):
                    self._remove_factors(self._rows_with(match[1]))
            return
        operation = f"{target.keys[0]}{target.operator}="
        require(isinstance(value, float), f"{operation}{quoted(value)}; give a number")
        # Of several rows, one that has no such value, as a ramp with no limit, is left as it is.
        present = {key: present_value(self._document, key) for key in target.keys}
        present = {key: old for key, old in present.items() if old is not None}
        require(
            present,
            f"{operation} has no present value to start from; set it with = alone, or change the "
            "key that the scenario gives in its place",
        )
        for key, old in present.items():
            amount = value if target.operator == "*" else value / self._factor_on(key)
            self._put(key, _combined(key, old, target.operator, amount))

    def scenario(self) -> Scenario:
        """The changed scenario, checked as a file would be."""
        document = self._document
        _rebalance_shares(document["group"], self._changed_keys)
        self._settle_lanes()
        scales = {key: document.pop(key, 1.0) for key in SCALES}
        for key, scale in scales.items():
            require(
                isinstance(scale, float) and scale > 0,
                f"{key} = {quoted(scale)}; give a number above 0",
            )
        scenario = load_quietly(document)
        self._require_keys_in_use(scenario)
        if self._changed_keys.isdisjoint(SCALES):
            return scenario
        document = to_document(scenario)
        for lanes in document.get("managed_lanes", ()):  # a scale is for the main road alone
            lanes.setdefault("lane_capacity_veh_h", document.get("lane_capacity_veh_h"))
        _scale(document, ("demand", "leaving", "vehicles"), scales["demand_scale"])
        _scale(document, ("capacity_veh_h", "lane_capacity_veh_h"), scales["capacity_scale"])
        return load_quietly(document)

    def _put(self, key: str, value: object) -> None:
        self._changed_keys.add(key)
        if "@" in key:
            put_band(self._document, key, value)
        else:
            self.setters[key](value)

    def _rows_with(self, number: str | None) -> list[int]:
        """The row of that number; or with none, those that take the top's lane capacity."""
        if number:
            return [int(number) - 1]
        own = {"capacity_veh_h", "lane_capacity_veh_h"}
        return [at for at, row in enumerate(self._document["ramp"]) if own.isdisjoint(row)]

    def _remove_factors(self, rows: list[int]) -> None:
        """A capacity that is given is the capacity, so no factor of a fit may multiply it."""
        document = self._document
        self.given_rows.update(rows)
        if len(rows) == len(document["ramp"]):
            document.pop("capacity_factor", None)
        for row in rows:
            document["ramp"][row]["capacity_factor"] = 1 / document.get("capacity_factor", 1.0)

    def _factor_on(self, key: str) -> float:
        """What multiplies the value that is written for a key, if it is a row's capacity."""
        match = _CAPACITY.fullmatch(key)
        if not (match and match[1]):
            return 1.0
        return factor_on(self._document, self._document["ramp"][int(match[1]) - 1])

    def _settle_lanes(self) -> None:
        """A row that got a capacity keeps its lanes only where jams or bands need to know them."""
        document = self._document
        needs_lanes = any(
            document.get(key)
            for key in ("jam_density_veh_km", "jam_density_veh_mile", "capacity_band")
        )
        for number, row in enumerate(document["ramp"], 1):
            if f"ramp.{number}.capacity_veh_h" not in self._changed_keys:
                continue
            capacity, lanes = row.get("capacity_veh_h"), row.get("lanes")
            if isinstance(capacity, float) and isinstance(lanes, float) and lanes > 0:
                if needs_lanes and capacity > 0:
                    row["lane_capacity_veh_h"] = row.pop("capacity_veh_h") / lanes
                else:
                    del row["lanes"]

    def _require_keys_in_use(self, scenario: Scenario) -> None:
        """Refuse a key that other keys override, as changing it would do nothing in silence."""
        keys = self._changed_keys
        has_own_slopes = all(group.early for group in scenario.groups)
        for side in ("early", "late"):
            key = f"schedule_cost.{side}"
            if key in keys and has_own_slopes and "schedule_cost.shape" not in keys:
                raise UnusedKeyError(
                    f"{key} plays no part, as every group has its own early and late; change "
                    f"group.1.{side}, or group.*.{side} for all of them"
                )
        lanes = self._document.get("managed_lanes", ())
        is_taken = self._rows_with(None) or any("lane_capacity_veh_h" not in own for own in lanes)
        if "lane_capacity_veh_h" in keys and not is_taken:
            raise UnusedKeyError(
                "lane_capacity_veh_h plays no part, as every row has a capacity of its own; change "
                "ramp.*.capacity_veh_h, or capacity_scale"
            )
        for number, row in enumerate(self._document["ramp"], 1):
            if f"ramp.{number}.lane_capacity_veh_h" in keys and "lanes" not in row:
                raise UnusedKeyError(
                    f"ramp.{number}.lane_capacity_veh_h plays no part, as that row has no lanes; "
                    f"give it some, or change ramp.{number}.capacity_veh_h"
                )
        # ramp.*.merge_share includes the upstream end, so it is enough that one of the rows merges.
        shares = [key for key in sorted(keys) if key.endswith(".merge_share")]
        rows, has_spillback = len(scenario.ramps), scenario.road.has_spillback
        reasons = [why_no_merge(int(key.split(".")[1]), rows, has_spillback) for key in shares]
        if shares and all(reasons):
            raise UnusedKeyError(f"{shares[0]} plays no part, as {reasons[0]}")


def _combined(key: str, old: Any, operator: str, amount: float) -> Any:
    """The value that an operator makes of the `old` one."""
    step = -amount if operator == "-" else amount
    if isinstance(old, int | float):
        return old * amount if operator == "*" else old + step
    if isinstance(old, list):
        if operator == "*":
            return [number * amount for number in old]
        if key.endswith("spare_capacity_veh_h"):
            return [capacity + step for capacity in old]
        require(
            key.endswith(("demand", "leaving")),
            f"{key} is a list; add to one of its numbers, such as {key}.1",
        )
        # The groups share the vehicles that are added as they share those that are there.
        shares = [count / sum(old) if sum(old) else 1 / len(old) for count in old]
        return [count + step * share for count, share in zip(old, shares, strict=True)]
    require(
        operator != "*" and parse_clock(old) is not None,
        f"{key} is no number, so {operator}= cannot change it; set it with = alone",
    )
    return later_clock(old, step)


def _rebalance_shares(groups: list[Document], changed_keys: set[str]) -> None:
    """The groups whose share was not changed divide the rest as they did."""
    free = [group for at, group in enumerate(groups, 1) if f"group.{at}.share" not in changed_keys]
    if len(free) < len(groups) and all(isinstance(group.get("share"), float) for group in groups):
        theirs = sum(group["share"] for group in free)
        rest = max(1 - sum(group["share"] for group in groups) + theirs, 0)
        for group in free:
            group["share"] = rest * (group["share"] / theirs if theirs else 1 / len(free))


def _scale(document: Document, keys: Collection[str], factor: float) -> None:
    bands = [band for band in document.get("capacity_band", ()) if band["place"] == "bottleneck"]
    for table in (document, *document["ramp"], *document.get("trip", ()), *bands):
        for key in table.keys() & keys:
            value = table[key]
            if isinstance(value, list):
                table[key] = [number * factor for number in value]
            else:
                table[key] = value * factor
