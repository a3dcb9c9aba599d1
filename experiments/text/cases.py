"""A comparison's policies and variants, by what they are."""

import re

from experiments.runs.comparison import Comparison
from experiments.runs.summary import Fields
from experiments.text.labels import capital, listing, name_of, number, policy_in_words
from sim import Scenario
from sim.errors import printable

_MOST_CHANGES = 3  # in a sentence
_PHRASES = {
    "lanes": "{} lanes",
    "capacity_veh_h": "a capacity of {} an hour",
    "lane_capacity_veh_h": "{} an hour in a lane",
    "ramp_capacity_veh_h": "a ramp for {} an hour",
    "meter_veh_h": "a meter's rate of {} an hour",
    "minutes_to_destination": "{} minutes to go",
    "km_to_destination": "{} km to go",
    "miles_to_destination": "{} miles to go",
    "speed_km_h": "{} km/h",
    "speed_mph": "{} mph",
    "demand": "{} vehicles entering",
    "leaving": "{} vehicles leaving",
    "logit_scale_min": "a logit scale of {} minutes",
    "preferred_spread_min": "preferred times spread by {} minutes",
    "early": "a cost of {} for a minute early",
    "late": "a cost of {} for a minute late",
}


def case_in_words(comparison: Comparison, label: str) -> str:
    """A policy; or a variant, by what it changes and by its own name if it has one."""
    if label not in comparison.roads:
        return policy_in_words(comparison.scenario, label)
    entry, road = comparison.entries[label], comparison.roads[label]
    changes = changes_in_words(comparison.scenario, entry["changes"])
    if road.name not in (comparison.scenario.name, "Scenario"):
        return f"the variant “{printable(road.name)}” ({changes})"
    return changes if entry["changes"] else f"the variant “{printable(entry['variant'])}”"


def case_title(comparison: Comparison, label: str) -> str:
    """`case_in_words`, to stand alone."""
    return capital(case_in_words(comparison, label))


def changes_in_words(scenario: Scenario, changes: list[Fields], most: int = _MOST_CHANGES) -> str:
    shown = changes if len(changes) <= most else changes[: most - 1]
    rest = [f"{len(changes) - len(shown)} more changes"] if shown != changes else []
    return listing([*(_change(scenario, **change) for change in shown), *rest]) or "no change"


def _change(scenario: Scenario, key: str, old: object, new: object) -> str:
    where = ""
    if match := re.fullmatch(r"(ramp|group)\.(\d+)\.(\w+)(?:\.(\d+))?", key):
        kind, which, key, group = match.groups()
        where = f" {'at' if kind == 'ramp' else 'for'} {name_of(scenario, kind, int(which) - 1)}"
        where += f" ({name_of(scenario, 'group', int(group) - 1)})" if group else ""
    key = key.removeprefix("schedule_cost.")
    plain = re.sub("[._]", " ", key.removesuffix("_veh_h").removesuffix("_min"))
    if new is None:
        return f"no {plain}{where}"
    phrase = _PHRASES.get(key, f"{plain} {{}}").format(_value(new)) + where
    return phrase if old is None else f"{phrase} in place of {_value(old)}"


def _value(value: object) -> str:
    return number(value, 4) if isinstance(value, int | float) else printable(str(value))
