"""Names, amounts and phrases that the terminal, the figures and the report share."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from analytics import Solution
from analytics.problem.policy import Control, Policy
from experiments.files.keys.road_keys import MILE
from experiments.files.keys.road_keys import is_in_miles as is_in_miles
from experiments.results.comparison import VARIANT
from experiments.results.summary import Fields
from experiments.text.terms import terms
from sim import Place, Scenario
from sim.errors import printable
from sim.model.clock import format_clock

_MOST_NAMES = 3  # in a sentence
_MOST_NUMBERS = 8
_MOST_OF_A_DAY = 14 * 60  # minutes


def name_of(scenario: Scenario, kind: str, index: int) -> str:
    """The name of a "ramp" or a "group"; with its number, if the name alone would not tell."""
    names = [thing.name for thing in getattr(scenario, f"{kind}s")]
    name, plain = names[index], _numbered(scenario, kind, index)
    if name.strip().lower() in ("", f"{kind} {index + 1}"):
        return plain
    tells = names.count(name) == 1 and not name.strip().isdigit()
    return printable(name) if tells else f"{plain} ({printable(name)})"


def title_of(scenario: Scenario, kind: str, index: int) -> str:
    """`name_of`, to stand alone."""
    name = name_of(scenario, kind, index)
    return capital(name) if name.startswith(_numbered(scenario, kind, index)) else name


def _numbered(scenario: Scenario, kind: str, index: int) -> str:
    """On a road with exits, a row is called what it is."""
    if kind == "ramp" and scenario.has_exits and not scenario.entering[index]:
        kind = "exit" if scenario.leaving[index] else "row"
    return f"{kind} {index + 1}"


def distance(scenario: Scenario, km: float) -> str:
    return counted(km / MILE, "mile") if is_in_miles(scenario) else f"{number(km)} km"


def place_in_words(scenario: Scenario, place: Place) -> str:
    name = name_of(scenario, "ramp", place.ramp)
    return name if place.kind == "ramp" else f"the bottleneck after {name}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def clock(scenario: Scenario, time: float) -> str:
    return format_clock(scenario.preferred_arrival + time)


def period(scenario: Scenario) -> str:
    """The part of the day that a scenario is about."""
    if scenario.profile and np.ptp(scenario.profile.span) >= _MOST_OF_A_DAY:
        return "day"
    hour = scenario.preferred_arrival / 60
    if scenario.evening or hour >= 17:
        return "evening"
    return "afternoon" if hour >= 12 else "morning"


def a_period(scenario: Scenario) -> str:
    name = period(scenario)
    return f"a {name}" if name in ("morning", "day") else f"an {name}"


def number(value: float, digits: int = 2) -> str:
    """At least `digits` significant ones, and never an exponent."""
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    text = f"{value + 0:,.{min(max(decimals, 0), 9)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def counted(value: float, unit: str) -> str:
    return f"{number(value)} {plural(unit, value)}"


def plural(noun: str, count: float) -> str:
    return noun if number(count) == "1" else f"{noun}s"


def percent(share: float) -> str:
    return f"{number(100 * share)}%"


def money(scenario: Scenario, amount: float, decimals: int = 2) -> str:
    """A sign such as $ goes before the number, and a word such as kr after it."""
    label, size = printable(scenario.currency.strip()), f"{abs(amount):,.{decimals}f}"
    text = f"{size} {label}".strip() if label[-1:].isalpha() or label[-1:] in "." else label + size
    return f"-{text}" if round(amount, decimals) < 0 else text


def total(scenario: Scenario, minutes: float, *, unit: bool = True) -> str:
    """A sum over vehicles: in money if there is any, or else in vehicle-minutes."""
    if scenario.value_of_time:
        amount = scenario.in_money(minutes)
        text = money(scenario, amount, 2 if 0.005 <= abs(amount) < 100 else 0)
        return f"{text} in money" if unit and not scenario.currency else text
    return f"{round(minutes):,} vehicle-minutes" if unit else f"{round(minutes):,}"


def amount(scenario: Scenario, minutes: float, group: int | None = None) -> str:
    """What one trip pays: minutes at the reference value, or a group's own."""
    if not scenario.value_of_time:
        return counted(minutes, "minute")
    value = scenario.in_money(minutes, group)
    decimals = 2 if not 0 < abs(value) < 0.005 else 4
    return money(scenario, value, decimals) + ("" if scenario.currency else " in money")


def total_unit(scenario: Scenario) -> str:
    return trip_unit(scenario) if scenario.value_of_time else "vehicle-minutes"


def trip_unit(scenario: Scenario) -> str:
    return (printable(scenario.currency) or "money") if scenario.value_of_time else "min"


def toll_scale(scenario: Scenario) -> float:
    """From minutes to `trip_unit`."""
    return scenario.in_money(1) if scenario.value_of_time else 1


def listing(items: Iterable[object], last: str = "and") -> str:
    words = [str(item) for item in items]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def ramps_in_words(scenario: Scenario, ramps: Sequence[int], most: int = _MOST_NAMES) -> str:
    """Such as "Inner and Outer", "ramps 1 to 4 and 7", or "the 9 ramps from A out to B"."""
    names = [name_of(scenario, "ramp", ramp) for ramp in ramps]
    in_use = [ramp for ramp, vehicles in enumerate(scenario.entering) if vehicles]
    if len(ramps) > 1 and (
        len(ramps) == len(scenario.ramps) or (scenario.has_exits and [*ramps] == in_use)
    ):
        return "every ramp"
    if names == [f"ramp {ramp + 1}" for ramp in ramps]:
        parts: list[object] = []
        for _, run in groupby(enumerate(ramps), key=lambda pair: pair[1] - pair[0]):
            span = [ramp + 1 for _, ramp in run]
            parts += [f"{span[0]} to {span[-1]}"] if len(span) > 2 else span
        if len(parts) <= max(most, _MOST_NUMBERS):
            return f"{plural('ramp', len(ramps))} {listing(parts)}"
    if len(ramps) <= most:
        return listing(names)
    some = f"the {len(ramps)}" if ramps[-1] - ramps[0] < len(ramps) else f"{len(ramps)} of the"
    noun = "places" if scenario.has_exits and not scenario.entering[[*ramps]].all() else "ramps"
    return f"{some} {noun} from {names[0]} out to {names[-1]}"


def policy_in_words(scenario: Scenario, label: str) -> str:
    policy, parts = Policy.of(label, scenario), []
    for control in dict.fromkeys(policy.controls):
        if control is Control.NONE:
            continue
        ramps, (kind, thing) = policy.ramps_with(control), control.split("-")
        several, where = len(ramps) > 1, ramps_in_words(scenario, ramps)
        if kind == "bottleneck":
            where = f"the {plural('bottleneck', len(ramps))} after {where}"
            where = "every bottleneck" if several and len(ramps) == len(scenario.ramps) else where
        if control is Control.RESPONSIVE_METER:
            thing = "responsive meter"
            where = "every on-ramp" if several and tuple(ramps) == policy.on_ramps else where
        thing = "ramp toll" if control is Control.RAMP_TOLL and where != "every ramp" else thing
        parts.append(f"{thing}s at {where}" if several else f"a {thing} at {where}")
    # A file such as tariff.csv gives its tariff a name that says nothing.
    parts += [
        "the proposed tariff" if name.casefold() == "tariff" else f"the tariff “{printable(name)}”"
        for name in policy.tariffs
    ]
    return listing(parts) or "no policy"


def is_proposal(label: str) -> bool:
    """Whether it is the user's own: a variant, or a policy with a tariff."""
    return label.startswith(VARIANT) or "tariff:" in label


def method_in_words(solution: Solution) -> str:
    """Which method gave the answer, why, and how accurate it is."""
    closed_form, accuracy = solution.closed_form, solution.accuracy
    if solution.method == "closed-form":
        if solution.scenario.evening:
            return "closed form; the evening's four conditions hold."
        sufficient = "as does" if closed_form.sufficient_condition else "though not"
        return f"closed form; its four conditions hold, {sufficient} the paper's sufficient one."
    if solution.logsums:
        return (
            f"logit, at a scale of {counted(solution.scenario.logit_scale, 'minute')}. Each cost "
            f"is good to {number(60 * accuracy.cost_error)} s, and each time to "
            f"{number(60 * accuracy.time_error)} s."
        )
    why = "as asked" if closed_form.applies else f"because {closed_form.reasons[0]}"
    if (others := len(closed_form.reasons) - 1) > 0:
        why += f" (and {others} more)"
    return f"numerical, {why}. Each cost is good to {number(60 * accuracy.cost_error, 1)} s."


def who(scenario: Scenario, changes: Sequence[Fields]) -> str:
    """Some classes, from rows with their `ramp`, `group`, `vehicles` and any `exit`."""
    by_exit = terms(scenario).by_exit
    classes = {
        (row["exit"] if by_exit else row["ramp"] - 1, row["group"] - 1, row.get("exit", 0))
        for row in changes
    }
    ramps, groups, _ = (sorted(set(indices)) for indices in zip(*classes, strict=True))
    everyone = {
        (exit if by_exit else ramp, group, exit)
        for route, group in scenario.classes
        for ramp, exit in [scenario.routes[route]]
    }
    vehicles = counted(sum(row["vehicles"] for row in changes), "vehicle")
    from_ramps = {key for key in everyone if key[0] in ramps}
    everywhere = set(ramps) == {key[0] for key in everyone}
    if by_exit:
        names = [name_of(scenario, "ramp", exit - 1) if exit else "the end" for exit in ramps[::-1]]
        origin = (
            "bound for "
            f"{listing(names) if len(names) <= _MOST_NAMES else counted(len(names), 'exit')}"
        )
    else:
        is_every_ramp = everywhere and len(ramps) > 1
        origin = f"from {'every ramp' if is_every_ramp else ramps_in_words(scenario, ramps)}"
    if classes >= everyone:
        return "everyone"
    if classes >= from_ramps:
        return f"everyone {origin} ({vehicles})"
    if classes >= {key for key in from_ramps if key[1] in groups} and len(groups) <= _MOST_NAMES:
        origin = "" if everywhere else f" {origin}"
        return (
            f"{listing(group_in_words(scenario, group) for group in groups)}{origin} ({vehicles})"
        )
    return f"{vehicles} {origin}"


def group_in_words(scenario: Scenario, group: int) -> str:
    name = name_of(scenario, "group", group)
    return name if name.startswith(f"group {group + 1}") else f"the “{name}” group"
