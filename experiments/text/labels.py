"""Names, amounts and phrases that the terminal, the figures and the report share.

Arguments are in the program's own units: minutes, and indices from 0. What comes back is in the
reader's: clock times, numbers from 1, and money if the scenario has a value of time. A name from
a user's file goes through `printable`, so that it cannot act on a terminal.

What the model predicts is rounded to two significant figures, by `rounded`, `about`, `total` and
`estimate`, since more would claim a precision that it lacks. What the user gave, such as a toll or
a capacity, keeps its digits, in `number`, `counted` and `amount`.
"""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from analytics import Solution
from experiments.files.keys.road_keys import MILE
from experiments.files.keys.road_keys import is_in_miles as is_in_miles
from experiments.results.summary import Fields
from experiments.text.terms import terms
from sim import Place, Scenario
from sim.errors import listing as listing
from sim.errors import printable
from sim.model.clock import format_clock
from sim.model.tariff import Band

_MOST_NAMES = 3  # in a sentence
_MOST_NUMBERS = 8  # in a list of ramps, where a run such as "1 to 4" counts as one
_MOST_OF_A_DAY = 14 * 60  # minutes
_AFTERNOON_STARTS = 12  # o'clock
_EVENING_STARTS = 17
_MOST_DECIMALS = 9
_HALF_A_CENT = 0.005
_ROUND_OFF = 1e-6  # in money
_TOO_MUCH_FOR_CENTS = 10  # in money


def name_of(scenario: Scenario, kind: str, index: int) -> str:
    """Return the name of a "ramp" or a "group", for use within a sentence.

    One with no name of its own goes by its number, as in "ramp 2". A name that is shared with
    another, or is itself a number, comes after the number, as in "ramp 2 (Main St)".
    """
    names = scenario.names_of(kind)
    name = names[index]
    numbered = _numbered(scenario, kind, index)
    if name.strip().lower() in ("", f"{kind} {index + 1}"):
        return numbered
    if names.count(name) == 1 and not name.strip().isdigit():
        return printable(name)
    return f"{numbered} ({printable(name)})"


def title_of(scenario: Scenario, kind: str, index: int) -> str:
    """Return `name_of` as a title: "ramp 2" gets a capital, but a user's name is kept as it is."""
    name = name_of(scenario, kind, index)
    return capital(name) if name.startswith(_numbered(scenario, kind, index)) else name


def _numbered(scenario: Scenario, kind: str, index: int) -> str:
    """Return a name such as "ramp 2".

    On a road with exits, a section where nobody enters is called "exit 2", or "row 2" if
    nobody leaves there either.
    """
    if kind == "ramp" and scenario.has_exits and not scenario.entering[index]:
        kind = "exit" if scenario.leaving[index] else "row"
    return f"{kind} {index + 1}"


def distance(scenario: Scenario, km: float) -> str:
    """Return a length in the unit, miles or km, in which the scenario was written."""
    return counted(km / MILE, "mile") if is_in_miles(scenario) else f"{number(km)} km"


def speed(scenario: Scenario, km_h: float) -> str:
    return f"{number(km_h / MILE)} mph" if is_in_miles(scenario) else f"{number(km_h)} km/h"


def place_in_words(scenario: Scenario, place: Place) -> str:
    name = name_of(scenario, "ramp", place.ramp)
    return name if place.kind == "ramp" else f"the bottleneck after {name}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def clock(scenario: Scenario, time: float) -> str:
    """Return the time of day that is `time` minutes after the scenario's preferred time."""
    return format_clock(scenario.preferred_arrival + time)


def period(scenario: Scenario) -> str:
    """Return the part of the day that a scenario is about, such as "morning", or else "day"."""
    if scenario.profile and np.ptp(scenario.profile.span) >= _MOST_OF_A_DAY:
        return "day"
    hour = scenario.preferred_arrival / 60
    if scenario.evening or hour >= _EVENING_STARTS:
        return "evening"
    return "afternoon" if hour >= _AFTERNOON_STARTS else "morning"


def a_period(scenario: Scenario) -> str:
    """Return `period` with its article, as in "$500 an evening"."""
    name = period(scenario)
    return f"a {name}" if name in ("morning", "day") else f"an {name}"


def number(value: float, digits: int = 2) -> str:
    """Round to `digits` significant digits, but keep the whole part, and use no exponent.

    So 0.01234 is "0.012", 2.04 is "2", and 1234.4 is "1,234".
    """
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    decimals = min(max(decimals, 0), _MOST_DECIMALS)
    text = f"{value + 0:,.{decimals}f}"  # adding 0 turns -0.0 into 0.0
    return text.rstrip("0").rstrip(".") if "." in text else text


def counted(value: float, unit: str) -> str:
    """Return a number with its unit, such as "1 minute" or "2.5 minutes"."""
    return f"{number(value)} {plural(unit, value)}"


def two_figures(value: float) -> float:
    return float(f"{value:.2g}")


def upper_bound(value: float, error: float = 0) -> float:
    """Round up to two significant figures, unless the nearest is within the value's own `error`.

    Of that error, no more than 1% of the value counts.
    """
    nearest = two_figures(value)
    error = min(error, abs(value) / 100)
    if nearest >= float(f"{value - error:.4g}"):  # four figures leave out any round-off
        return nearest
    return two_figures(nearest + 10 ** (math.floor(math.log10(nearest)) - 1))


def rounded(value: float) -> str:
    """Return a predicted figure, to two significant figures: 56,999 is "57,000"."""
    return number(two_figures(value))


def about(value: float, unit: str) -> str:
    """Return a `rounded` figure with its unit, such as "21,000 vehicles"."""
    return counted(two_figures(value), unit)


def at_most(value: float, unit: str) -> str:
    """Return a figure with its unit, rounded up so that it can follow "up to"."""
    return counted(upper_bound(value), unit)


def delay(minutes: float) -> str:
    """Return the number of minutes in a delay, `rounded`, and no finer than a tenth."""
    return rounded(minutes if minutes >= 1 else round(minutes, 1))


def minutes_of_delay(length: float) -> str:
    """Return a `delay` with its unit."""
    figure = delay(length)
    return f"{figure} {'minute' if figure == '1' else 'minutes'}"


def plural(noun: str, count: float) -> str:
    return noun if number(count) == "1" else f"{noun}s"


def percent(share: float) -> str:
    return f"{rounded(100 * share)}%"


def money(scenario: Scenario, amount: float, decimals: int = 2) -> str:
    """Return an amount of money. A sign such as $ goes before it, and a word such as kr after."""
    currency = printable(scenario.currency.strip())
    size = f"{abs(amount):,.{decimals}f}"
    is_a_sign = currency and not (currency[-1].isalpha() or currency.endswith("."))
    text = currency + size if is_a_sign else f"{size} {currency}".strip()
    return f"-{text}" if round(amount, decimals) < 0 else text


def total(scenario: Scenario, minutes: float, *, unit: bool = True, exact: bool = False) -> str:
    """Return a sum over vehicles: in money if there is a value of time, or in vehicle-minutes.

    `unit=False` leaves out the words "vehicle-minutes" or "in money", but not a currency. The sum
    has two significant figures unless it is `exact`, for a table of details.
    """
    value = scenario.in_money(minutes) if scenario.value_of_time else round(minutes)
    if not exact:
        value = two_figures(value)
    if not scenario.value_of_time:
        return f"{value:,.0f} vehicle-minutes" if unit else f"{value:,.0f}"
    text = _sum_of_money(scenario, value)
    return f"{text} in money" if unit and not scenario.currency else text


def _sum_of_money(scenario: Scenario, value: float) -> str:
    has_cents = _HALF_A_CENT <= abs(value) < _TOO_MUCH_FOR_CENTS
    return money(scenario, value, decimals=2 if has_cents else 0)


def amount(scenario: Scenario, minutes: float, group: int | None = None) -> str:
    """Return a cost of one trip: in money if there is a value of time, or else in minutes.

    The minutes are priced at the `group`'s own value of time, or by default at the reference value.
    """
    if not scenario.value_of_time:
        return counted(minutes, "minute")
    value = scenario.in_money(minutes, group)
    decimals = 4 if 0 < abs(value) < _HALF_A_CENT else 2
    return money(scenario, value, decimals) + ("" if scenario.currency else " in money")


def estimate(scenario: Scenario, minutes: float, group: int | None = None) -> str:
    """Return a predicted `amount`, to two significant figures."""
    if not scenario.value_of_time:
        return about(minutes, "minute")
    return _with_unit(scenario, two_figures(scenario.in_money(minutes, group)))


def amount_at_most(
    scenario: Scenario, minutes: float, group: int | None = None, error: float = 0
) -> str:
    """Return an `estimate` that is rounded up, to follow "up to". The `error` is in minutes."""
    if not scenario.value_of_time:
        return counted(upper_bound(minutes, error), "minute")
    value = upper_bound(scenario.in_money(minutes, group), scenario.in_money(error, group))
    return _with_unit(scenario, math.ceil(round(100 * value, 6)) / 100)  # in whole cents


def _with_unit(scenario: Scenario, value: float) -> str:
    return _sum_of_money(scenario, value) + ("" if scenario.currency else " in money")


def value_of_hour(scenario: Scenario, group: int) -> str:
    """Return a group's value of time: as the user gave it, or rounded for a level of a spread."""
    return (estimate if scenario.level_of[group] else amount)(scenario, 60, group)


def total_unit(scenario: Scenario) -> str:
    return trip_unit(scenario) if scenario.value_of_time else "vehicle-minutes"


def trip_unit(scenario: Scenario) -> str:
    return (printable(scenario.currency) or "money") if scenario.value_of_time else "min"


def toll_scale(scenario: Scenario) -> float:
    """Return the factor that converts minutes to `trip_unit`."""
    return scenario.in_money(1) if scenario.value_of_time else 1


def move(old: str, new: str) -> str:
    """Say how a figure would move, in words that follow "would"."""
    if old != new:
        return f"go from {old} to {new}"
    return f"still be {old}" if old.startswith("at least") else f"stay at about {old}"


def move_of_delay(old: str, new: str) -> str:
    """Return the `move` of a `delay`, with its unit."""
    return f"{move(old, new)} {'minute' if new == '1' else 'minutes'}"


def without_advice(message: str) -> str:
    """Cut a solver's message before the first clause that names a flag, for the report's reader."""
    return re.sub(r"[;.] [^;.]*(?<!\S)--[a-z].*", "", message).removesuffix(".")


def ramps_in_words(scenario: Scenario, ramps: Sequence[int], most: int = _MOST_NAMES) -> str:
    """Name some ramps, given in rising order, and list no more than `most` of their names.

    Examples are "Inner and Outer", "ramps 1 to 4 and 7", and "the 9 ramps from A to B".
    """
    names = [name_of(scenario, "ramp", ramp) for ramp in ramps]
    in_use = [ramp for ramp, vehicles in enumerate(scenario.entering) if vehicles]
    are_all = len(ramps) == len(scenario.ramps) or (scenario.has_exits and list(ramps) == in_use)
    if len(ramps) > 1 and are_all:
        return "every ramp"
    if names == [f"ramp {ramp + 1}" for ramp in ramps]:
        numbers = _numbers_in_runs(ramps)
        if len(numbers) <= max(most, _MOST_NUMBERS):
            return f"{plural('ramp', len(ramps))} {listing(numbers)}"
    if len(ramps) <= most:
        return listing(names)
    are_adjacent = ramps[-1] - ramps[0] < len(ramps)
    how_many = f"the {len(ramps)}" if are_adjacent else f"{len(ramps)} of the"
    some_have_no_ramp = scenario.has_exits and not scenario.entering[list(ramps)].all()
    noun = "places" if some_have_no_ramp else "ramps"
    return f"{how_many} {noun} from {names[-1]} to {names[0]}"


def _numbers_in_runs(ramps: Sequence[int]) -> list[str]:
    """Return the ramps' numbers, with three or more in a row joined: ["1 to 4", "7", "8"]."""
    runs: list[list[int]] = []
    for ramp in ramps:
        if runs and runs[-1][-1] == ramp - 1:
            runs[-1].append(ramp)
        else:
            runs.append([ramp])
    numbers = []
    for run in runs:
        if len(run) > 2:
            numbers.append(f"{run[0] + 1} to {run[-1] + 1}")
        else:
            numbers += [str(ramp + 1) for ramp in run]
    return numbers


def method_in_words(solution: Solution) -> str:
    """Say which method found a solution, why that one, and how accurate the solution is."""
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
    if len(closed_form.reasons) > 1:
        why += f" (and {len(closed_form.reasons) - 1} more)"
    return f"numerical, {why}. Each cost is good to {number(60 * accuracy.cost_error, 1)} s."


class _Class(NamedTuple):
    """A class, as `who` tells it from others.

    `place` is the index of its ramp, or its exit on a road whose commuters all share one ramp.
    """

    place: int
    group: int
    exit: int


def who(scenario: Scenario, changes: Sequence[Fields]) -> str:
    """Name some classes in the fewest words, such as "everyone from Inner (1,600 vehicles)".

    `changes` are an entry's "winners" or "losers". Each has the numbers from 1 of its `ramp` and
    `group`, its `vehicles`, and perhaps its `exit`.
    """
    by_exit = terms(scenario).by_exit
    named = {
        _Class(row["exit"] if by_exit else row["ramp"] - 1, row["group"] - 1, row.get("exit", 0))
        for row in changes
    }
    everyone = set()
    for route, group in scenario.classes:
        ramp, exit = scenario.routes[route]
        everyone.add(_Class(exit if by_exit else ramp, group, exit))
    if named >= everyone:
        return "everyone"

    places = sorted({each.place for each in named})
    is_everywhere = set(places) == {each.place for each in everyone}
    if by_exit:
        where = f"bound for {_exits_in_words(scenario, places)}"
    elif is_everywhere and len(places) > 1:
        where = "from every ramp"
    else:
        where = f"from {ramps_in_words(scenario, places)}"
    vehicles = about(sum(row["vehicles"] for row in changes), "vehicle")
    at_those_places = {each for each in everyone if each.place in places}
    if named >= at_those_places:
        return f"everyone {where} ({vehicles})"

    groups = sorted({each.group for each in named})
    in_those_groups = {each for each in at_those_places if each.group in groups}
    if named >= in_those_groups and len(groups) <= _MOST_NAMES:
        names = listing(group_in_words(scenario, group) for group in groups)
        return f"{names} ({vehicles})" if is_everywhere else f"{names} {where} ({vehicles})"
    return f"{vehicles} {where}"


def _exits_in_words(scenario: Scenario, exits: Sequence[int]) -> str:
    """Name some exits, given in rising order, in the order of driving. Many are only counted."""
    if len(exits) > _MOST_NAMES:
        return counted(len(exits), "exit")
    return listing(exit_in_words(scenario, exit) for exit in reversed(exits))


def exit_in_words(scenario: Scenario, exit: int) -> str:
    """Name a trip's `exit`, which is 0 for the road's end, or else a section's index plus 1."""
    return name_of(scenario, "ramp", exit - 1) if exit else "the end"


def group_in_words(scenario: Scenario, group: int) -> str:
    """Name a group, or the group to which a subgroup belongs."""
    group = int(scenario.group_of[group])
    name = name_of(scenario, "group", group)
    return name if name.startswith(f"group {group + 1}") else f"the “{name}” group"


def groups_in_words(scenario: Scenario, groups: Iterable[int]) -> str:
    return listing(group_in_words(scenario, group) for group in groups)


def exemption(scenario: Scenario, free_for: tuple[int, ...]) -> str:
    """Return a sentence on who does not pay a toll, with a space before it; "" if all do."""
    return f" It is free for {groups_in_words(scenario, free_for)}." if free_for else ""


def charge(scenario: Scenario, band: Band, scale: float) -> str:
    """Return what a band of a timetable charges, as it would stand on a sign."""
    if not scenario.value_of_time:
        return f"{number(scale * band.amount, digits=4)} min"
    amount = band.amount if band.in_money else scenario.in_money(band.amount)
    posted = scale * amount
    decimals = 2
    while band.in_money and abs(posted - round(posted, decimals)) > _ROUND_OFF:
        decimals += 1  # a toll by the km may have parts of a cent
    return money(scenario, posted, decimals) + (f" a {band.per}" if band.per else "")
