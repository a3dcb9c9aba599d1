"""Words for how one scenario differs from another, such as "4 lanes after Airport in place of 3".

A section's lanes and capacity are those of the mainline *after* its interchange. Its other keys are
said to be *at* the interchange.
"""

import re
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from experiments.files.scenario.change_keys import GROUP_LISTS
from experiments.files.scenario.differences import Change, differences
from experiments.text import labels
from experiments.text.facilities import toll_in_words
from sim import ParallelRoad, Scenario
from sim.errors import printable

MOST_CHANGES = 3  # in a sentence
_TRAFFIC_KEYS = r".*\.(demand|leaving|vehicles)(\.\d+)?"
_MAINLINE_CAPACITY_KEYS = r"(ramp\.\d+\.)?(lane_)?capacity_veh_h"
_TOLL_KEYS = r"(max_)?toll(_min)?|target_veh_h|bands\..*"
_LANES_KEYS = r"ramp\.\d+\.lanes"
_OF_THE_MAINLINE = (
    "lanes", "closed_lanes", "share", "capacity_veh_h", "lane_capacity_veh_h", "capacity_factor",
)  # fmt: skip
_FACILITY_KEY = re.compile(
    r"(?:parallel_road|managed_lanes)\.(.+?)\.(bands\.\d+\.\w+|[a-z_]+)(?:\.(\d+))?", re.DOTALL
)
# How a sentence gives the new value of a scenario file's key.
_PHRASES = {
    "lanes": "{} lanes",
    "share": "a share of {}",
    "jam_density_veh_km": "a jam density of {} a lane and km",
    "jam_density_veh_mile": "a jam density of {} a lane and mile",
    "capacity_drop": "a capacity drop of {}",
    "capacity_veh_h": "a capacity of {} an hour",
    "lane_capacity_veh_h": "{} an hour in a lane",
    "ramp_capacity_veh_h": "a ramp for {} an hour",
    "merge_share": "a share of {} at the merge",
    "meter_veh_h": "a meter's rate of {} an hour",
    "minutes_to_destination": "{} minutes left to drive",
    "km_to_destination": "{} km left to drive",
    "miles_to_destination": "{} miles left to drive",
    "speed_km_h": "{} km/h",
    "speed_mph": "{} mph",
    "demand": "{} vehicles entering",
    "leaving": "{} vehicles leaving",
    "preferred_spread_min": "preferred times spread by {} minutes",
    "elasticity": "an elasticity of {}",
    "rest_of_trip_min": "{} minutes for the rest of a trip",
    "growth": "a growth of {}",
    "spare_capacity_veh_h": "spare capacity for {} an hour",
    "other_traffic_veh_h": "other traffic of {} an hour",
    "minutes": "{} minutes from end to end",
    "access_min": "an access time of {} minutes",
    "threshold_min": "a threshold of {} minutes",
    "groups": "entry for {}",
    "free_for": "no toll for {}",
    "value_of_time_spread": "a spread of {} in values of time",
}


def differences_in_words(scenario: Scenario, road: Scenario, most: int = MOST_CHANGES) -> str:
    """Say what `road` has in place of what `scenario` has, or return "" if they do not differ.

    A change that is the same along the whole road is said once, as in "15% more traffic". The
    other changes follow, in a list of at most `most` items.
    """
    changes = differences(scenario, road)
    if scenario.rest_of_trip == road.rest_of_trip:  # a file states it only beside an elasticity
        changes = [change for change in changes if change.key != "rest_of_trip_min"]
    parts = []
    for keys, before, after, noun in (
        (_TRAFFIC_KEYS, scenario.demand, road.demand, "traffic"),
        (_MAINLINE_CAPACITY_KEYS, scenario.capacity, road.capacity, "capacity"),
    ):
        scaled = [change for change in changes if re.fullmatch(keys, change.key)]
        factor = after.sum() / before.sum()
        if len(scaled) > 1 and before.shape == after.shape and np.allclose(after, factor * before):
            direction = "more" if factor > 1 else "less"
            parts.append(f"{labels.percent(abs(factor - 1))} {direction} {noun}")
            changes = [change for change in changes if change not in scaled]

    of_lanes = [change for change in changes if re.fullmatch(_LANES_KEYS, change.key)]
    lanes_added = {(change.new or np.nan) - (change.old or np.nan) for change in of_lanes}
    if len(of_lanes) == len(road.ramps) > 1 and len(lanes_added) == 1:
        (added,) = lanes_added
        direction = "more" if added > 0 else "fewer"
        lane = "general lane" if scenario.lanes or road.lanes else "lane"
        parts.append(f"{labels.counted(abs(added), f'{direction} {lane}')} on the whole road")
        changes = [change for change in changes if change not in of_lanes]

    for name, phrase, keys in _facilities_as_wholes(scenario, road, changes):
        parts.append(phrase)
        changes = [change for change in changes if not _is_of(change, name, keys)]

    if changes:
        parts.append(_changes_in_words(scenario, road, changes, most))
    return ", and ".join(parts)


def _facilities_as_wholes(
    scenario: Scenario, road: Scenario, changes: list[Change]
) -> Iterator[tuple[str, str, str]]:
    """Yield words for each facility that is added, removed, or priced in another way.

    Each comes after the facility's name, and before a pattern for the keys that it accounts for.
    """
    before, after = ({each.name: each for each in one.built_beside} for one in (scenario, road))
    for name in sorted(before.keys() - after.keys()):
        yield name, f"the removal of {printable(name)}", ".*"
    for name, each in sorted(after.items(), key=itemgetter(0)):
        if isinstance(each, ParallelRoad):
            if name not in before:
                yield name, f"{printable(name)} as a parallel road", ".*"
        elif name not in before:
            users = "all" if each.groups is None else labels.groups_in_words(road, each.groups)
            lanes = f"{labels.counted(each.lanes, 'lane')} for {users}"
            yield name, f"{printable(name)} as {lanes} with {toll_in_words(road, each)}", ".*"
        elif any(_is_of(change, name, _TOLL_KEYS) for change in changes):
            yield name, f"{toll_in_words(road, each)} on {printable(name)}", _TOLL_KEYS


def _is_of(change: Change, facility: str, keys: str) -> bool:
    """Whether a change is to one facility, and to a key of it that matches a pattern."""
    match = _FACILITY_KEY.fullmatch(change.key)
    return bool(match and match[1] == facility and re.fullmatch(keys, match[2]))


def _changes_in_words(scenario: Scenario, road: Scenario, changes: list[Change], most: int) -> str:
    """List changes in at most `most` items. If they do not fit, the last item counts the rest."""
    if len(changes) <= most:
        return labels.listing(_change(scenario, road, change) for change in changes)
    shown = [_change(scenario, road, change) for change in changes[: most - 1]]
    return labels.listing([*shown, f"{len(changes) - len(shown)} more changes"])


def _change(scenario: Scenario, road: Scenario, change: Change) -> str:
    """Return one change that `road` makes as a phrase, such as "1 of 3 lanes closed after Airport".

    A change that holds for a time period has the hours in its key: "ramp.2.lanes@06:00-07:30".
    """
    full_key, _, hours = change.key.partition("@")
    if _FACILITY_KEY.fullmatch(change.key):  # its name may have an @ in it
        full_key, hours = change.key, ""
    key, where = _key_and_owner(scenario, full_key)
    key_in_words = re.sub("[._]", " ", re.sub("_(veh_h|veh_km|veh_mile|min)$", "", key))
    template = _PHRASES.get(key, key_in_words + " {}")
    if hours:
        where += f", {hours.replace('-', ' to ')}"
        lanes = road.ramps[int(full_key.split(".")[1]) - 1].lanes
        if key == "closed_lanes":
            if not change.new:
                return f"no work zone{where}"
            if change.new == lanes:
                return f"a closure{where}"
            template = f"{{}} of {_value(lanes)} lanes closed"
        if change.new is None:  # "no lanes" would read as a closure
            return f"the usual {key_in_words}{where}"
        if change.new == 0 and key in ("share", "lanes", "capacity_veh_h"):
            return f"a closure{where}"
        if key == "lanes" and lanes and change.new < lanes:
            template = f"{{}} of {_value(lanes)} lanes open"
        if key == "share" and isinstance(change.new, float):
            return f"{labels.percent(change.new)} of the capacity{where}"
    if change.new is None:
        return f"no {'exemptions' if key == 'free_for' else key_in_words}{where}"
    if key in GROUP_LISTS:
        return template.format(labels.listing(printable(change.new).split(","))) + where
    if template == _PHRASES["lanes"] and change.new == 1:
        template = "{} lane"
    phrase = template.format(_value(change.new)) + where
    if change.old is None:
        return phrase
    return f"{phrase}{',' if hours else ''} in place of {_value(change.old)}"


def _key_and_owner(scenario: Scenario, full_key: str) -> tuple[str, str]:
    """Split a key such as "ramp.2.lanes" into "lanes" and words such as " after Airport".

    A key that belongs to no ramp or group comes back whole, with no words.
    """
    if of_facility := _FACILITY_KEY.fullmatch(full_key):
        name, key, row = of_facility.groups()
        at_row = f" at {labels.name_of(scenario, 'ramp', int(row) - 1)}" if row else ""
        return key, f" on {printable(name)}{at_row}"
    match = re.fullmatch(r"(ramp|group)\.(\d+)\.(\w+)(?:\.(\d+))?", full_key)
    if not match:
        return full_key, ""
    kind, number, key, group_number = match.groups()
    preposition = "after" if key in _OF_THE_MAINLINE else "at"
    if kind == "group":
        preposition = "for"
    owner = f" {preposition} {labels.name_of(scenario, kind, int(number) - 1)}"
    if group_number:
        owner += f" ({labels.name_of(scenario, 'group', int(group_number) - 1)})"
    return key, owner


def _value(value: object) -> str:
    if isinstance(value, int | float):
        return labels.number(value, digits=4)
    return printable(str(value))
