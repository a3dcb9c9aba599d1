"""Words for what each case of a comparison is, and the order in which to show the cases.

A policy is described by its meters and tolls, and a variant by how it differs from the baseline
scenario. `outcomes` says what a case would do.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from analytics import Solution
from analytics.problem.meters import meters_of
from analytics.problem.policy import Policy
from experiments.files.scenario.change_keys import GROUP_LISTS
from experiments.files.scenario.differences import Change, differences
from experiments.results.comparison import UNTOLLED, VARIANT, Case, Comparison
from experiments.text import labels
from sim import ManagedLanes, ParallelRoad, Scenario
from sim.errors import printable
from sim.model.place import MAIN
from sim.model.tariff import Band, Tariff

_MOST_CHANGES = 3  # in a sentence
_MOST_CHANGES_IN_FULL = 12  # in the report's list of what was tested
_MOST_BANDS = 6  # of a tariff, in a sentence
_MANY_PROPOSALS = 4  # enough to need a ranking
_TIE = 1e-4  # of social cost with no policy; savings are ranked in steps of this size
_TRAFFIC_KEYS = r".*\.(demand|leaving|vehicles)(\.\d+)?"
_MAINLINE_CAPACITY_KEYS = r"(ramp\.\d+\.)?(lane_)?capacity_veh_h"
_TOLL_KEYS = r"(max_)?toll(_min)?|target_veh_h|bands\..*"
_LANES_KEYS = r"ramp\.\d+\.lanes"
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
    "minutes_to_destination": "{} minutes to go",
    "km_to_destination": "{} km to go",
    "miles_to_destination": "{} miles to go",
    "speed_km_h": "{} km/h",
    "speed_mph": "{} mph",
    "demand": "{} vehicles entering",
    "leaving": "{} vehicles leaving",
    "preferred_spread_min": "preferred times spread by {} minutes",
    "growth": "a growth of {}",
    "spare_capacity_veh_h": "room for {} an hour",
    "other_traffic_veh_h": "other traffic of {} an hour",
    "minutes": "{} minutes from end to end",
    "access_min": "an access time of {} minutes",
    "threshold_min": "a threshold of {} minutes",
    "groups": "entry for {}",
    "free_for": "no toll for {}",
    "value_of_time_spread": "a spread of {} in values of time",
}


def case_in_words(comparison: Comparison, label: str) -> str:
    """Return a phrase that names a case within a sentence.

    A variant goes by the name that its user gave it, if any, and otherwise by what it changes. If
    those words would not tell it from another, it goes by its label.
    """
    if label not in comparison.roads:
        return labels.policy_in_words(comparison.scenario, label)
    words = _variant_by_name_or_changes(comparison, label)
    others = (other for other in comparison.roads if other != label)
    if not words or any(_variant_by_name_or_changes(comparison, it) == words for it in others):
        return f"the variant “{printable(label.removeprefix(VARIANT))}”"
    return words


def _variant_by_name_or_changes(comparison: Comparison, label: str) -> str:
    if comparison.others[label].name:
        return f"“{printable(label.removeprefix(VARIANT))}”"
    road = comparison.roads[label]
    changes = _variant_in_words(comparison, label)
    if road.name not in (comparison.scenario.name, "Scenario"):
        return f"the variant “{printable(road.name)}” ({changes})"
    return changes


def _variant_in_words(comparison: Comparison, label: str, most: int = _MOST_CHANGES) -> str:
    """Say what a variant changes, and under which policy it runs, if any."""
    variant = comparison.others[label]
    parts = [differences_in_words(comparison.scenario, variant.road, most)]
    if variant.policy != UNTOLLED:
        parts.append(labels.policy_in_words(variant.road, variant.policy))
    return ", with ".join(filter(None, parts))


def differences_in_words(scenario: Scenario, road: Scenario, most: int = _MOST_CHANGES) -> str:
    """Say what `road` has in place of what `scenario` has, or return "" if they do not differ.

    A change that is the same along the whole road is said once, as in "15% more traffic". The
    other changes follow, in a list of at most `most` items.
    """
    changes = differences(scenario, road)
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
        parts.append(f"{labels.counted(abs(added), lane)} {direction} on the whole road")
        changes = [change for change in changes if change not in of_lanes]

    for name, phrase, keys in _facilities_as_wholes(scenario, road, changes):
        parts.append(phrase)
        changes = [change for change in changes if not _is_of(change, name, keys)]

    if changes:
        parts.append(_changes_in_words(scenario, road, changes, most))
    return ", with ".join(parts)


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
            users = "all" if each.groups is None else _groups(road, each.groups)
            lanes = f"{labels.counted(each.lanes, 'lane')} for {users}"
            yield name, f"{printable(name)} as {lanes} with {_toll(road, each)}", ".*"
        elif any(_is_of(change, name, _TOLL_KEYS) for change in changes):
            yield name, f"{_toll(road, each)} on {printable(name)}", _TOLL_KEYS


def _is_of(change: Change, facility: str, keys: str) -> bool:
    """Whether a change is to one facility, and to a key of it that matches a pattern."""
    match = _FACILITY_KEY.fullmatch(change.key)
    return bool(match and match[1] == facility and re.fullmatch(keys, match[2]))


def facilities_in_words(scenario: Scenario, known: Scenario | None = None) -> Iterator[str]:
    """Yield a sentence on each facility beside the main road, unless `known` has the very same."""
    for each in scenario.stated_beside:
        if each not in scenario.built_beside or (known and each in known.built_beside):
            continue
        if isinstance(each, ParallelRoad):
            text = _parallel_road(scenario, each)
        else:
            text = _managed_lanes(scenario, each)
        if each.groups is not None:
            text += f" Only {_groups(scenario, each.groups)} may use it."
        yield text


def _parallel_road(scenario: Scenario, road: ParallelRoad) -> str:
    minutes = scenario.facilities[scenario.facility_names.index(road.name)].road.free_flow[-1]
    hourly = 60 * np.ravel(road.spare_capacity)
    room = " to ".join(dict.fromkeys(map(labels.number, (hourly.min(), hourly.max()))))
    return (
        f"{printable(road.name)} takes {labels.counted(minutes, 'minute')} from end to end, and "
        f"has room for {room} more vehicles an hour."
    )


def _managed_lanes(scenario: Scenario, lanes: ManagedLanes) -> str:
    text = (
        f"{printable(lanes.name)} has {labels.counted(lanes.lanes, 'lane')} for "
        f"{labels.number(60 * lanes.lanes * lanes.lane_capacity)} vehicles an hour"
    )
    text += f", with {_toll(scenario, lanes)}"
    facility = scenario.facilities[scenario.facility_names.index(lanes.name)]
    if facility.toll and lanes.bands:
        charges = (
            f"{_charge(scenario, band, 1)} from {str(band).replace('-', ' to ')}"
            for band in lanes.bands
        )
        text += f": {labels.listing(charges)}"
    return f"{text}.{_exemption(scenario, facility.free_for)}"


def _toll(scenario: Scenario, lanes: ManagedLanes) -> str:
    """Name the toll of some lanes that are built, as in "a flat toll of $4.00"."""
    facility = scenario.facilities[scenario.facility_names.index(lanes.name)]
    lowest = lanes.flat_toll(scenario.commuters)
    if not facility.is_priced:
        return "no toll"
    if dynamic := facility.dynamic:
        highest = labels.amount(scenario, lowest + dynamic.highest_surcharge)
        return (
            f"a dynamic toll of {labels.amount(scenario, lowest)} to {highest} and a target of "
            f"{labels.number(60 * dynamic.target)} an hour"
        )
    if lanes.bands:
        dearest = max(lanes.bands, key=attrgetter("amount"))
        return f"a timetable of tolls up to {_charge(scenario, dearest, 1)}"
    return f"a flat toll of {labels.amount(scenario, lowest)}"


def _groups(scenario: Scenario, groups: Iterable[int]) -> str:
    return labels.listing(labels.group_in_words(scenario, group) for group in groups)


def _exemption(scenario: Scenario, free_for: tuple[int, ...]) -> str:
    return f" It is free for {_groups(scenario, free_for)}." if free_for else ""


def has_policies(comparison: Comparison) -> bool:
    """Whether a comparison is about policies, and not only about variants.

    The best saving of ideal tolls is a yardstick for policies, but says nothing of a changed road.
    """
    return not comparison.roads or bool({*comparison.cases} - {UNTOLLED, *comparison.roads})


def case_title(comparison: Comparison, label: str) -> str:
    """Return `case_in_words` as a title, in which a variant's own name needs no quotation marks."""
    if label in comparison.others and comparison.others[label].name:
        return printable(label.removeprefix(VARIANT))
    return labels.capital(case_in_words(comparison, label))


def most_telling(comparison: Comparison, cases: list[str]) -> list[str]:
    """Sort cases by their interest to a reader, for a picture that can show only a few.

    Proposals come first, then other policies, and no policy last. Within each kind, the case that
    saves most comes first.
    """

    def rank(label: str) -> tuple[bool, bool, float]:
        saving = comparison.entries[label].get("saving_min") or 0
        return label == UNTOLLED, not labels.is_proposal(label), -round(saving)

    return sorted(cases, key=rank)


def saving_error(untolled: Solution) -> float:
    """Return the numerical error of a saving, which is the difference of two social costs."""
    return 2 * untolled.accuracy.social_cost_error


def ranked(comparison: Comparison, cases: list[str]) -> list[str]:
    """Return those of `cases` whose saving is known, the greatest first, and without no policy.

    The savings are rounded first, so that cases which differ only by round-off keep their order.
    """
    savings = {label: comparison.entries[label].get("saving_min") for label in cases}
    step = _TIE * (comparison.entries[UNTOLLED].get("social_cost_min") or 1)
    rounded = {
        label: round(saving / step)
        for label, saving in savings.items()
        if saving is not None and label != UNTOLLED
    }
    return sorted(rounded, key=lambda label: -rounded[label])


def ranked_proposals(comparison: Comparison) -> list[str]:
    """Rank the cases that could be built, or return none if they are too few to need a ranking.

    Those are the proposals and the meters. Ideal tolls could not be built.
    """
    buildable = [
        label
        for label in comparison.cases
        if labels.is_proposal(label) or not Policy.of(label, comparison.scenario).has_tolls
    ]
    ranking = ranked(comparison, buildable)
    return ranking if len(ranking) >= _MANY_PROPOSALS else []


def in_order(comparison: Comparison) -> list[str]:
    """Return the labels of no policy, of any `ranked_proposals`, and of the rest as asked for."""
    return list(dict.fromkeys([UNTOLLED, *ranked_proposals(comparison), *comparison.cases]))


def tested(comparison: Comparison) -> Iterator[tuple[str, str]]:
    """Yield the title of each case but no policy, with sentences that say exactly what it was."""
    for label, case in comparison.cases.items():
        if label in comparison.roads:
            title = case_title(comparison, label)
            changes = _variant_in_words(comparison, label, most=_MOST_CHANGES_IN_FULL)
            title_says_it_all = changes[1:] in title  # its first letter may be a capital there
            rest = "All else is as today." if title_says_it_all else f"It has {changes}."
            road = comparison.roads[label]
            new_facilities = facilities_in_words(road, comparison.scenario)
            yield title, " ".join([rest, *new_facilities, *_work_zones(road)])
        elif label != UNTOLLED:
            details = _policy_details(comparison.scenario, label, case)
            yield case_title(comparison, label), " ".join(details)


def _work_zones(road: Scenario) -> Iterator[str]:
    """Yield a sentence on the capacity of each work zone, since `closed_lanes` does not show it."""
    for band in road.capacity_bands:
        usual = float(road.capacity[band.ramp])
        if band.closed_lanes and (rate := band.rate(usual, road.ramps[band.ramp].lanes)):
            yield (
                f"The work zone at {labels.name_of(road, 'ramp', band.ramp)} {band.hours} passes "
                f"{labels.number(60 * rate)} vehicles an hour, where with all its lanes open "
                "that row passes "
                f"{labels.number(60 * usual)}."
            )


def _policy_details(scenario: Scenario, label: str, case: Case) -> Iterator[str]:
    """Yield a sentence for each kind of control that a policy has, with its rates or tolls."""
    policy = Policy.of(label, scenario)
    controls = meters_of(scenario, policy)
    if controls.meters:
        yield _meters(scenario, controls.meters)
    for name in policy.tariffs:
        tariff = scenario.tariff(name)
        yield _tariff(scenario, tariff) + _exemption(scenario, tariff.free_for)
    if controls.timetables:
        yield "Some meters are on only in the hours of their bands."
    if controls.responsive:
        meter = scenario.responsive_meter
        yield (
            f"Each slows as the mainline fills, to {labels.number(60 * meter.lowest)} vehicles "
            "an hour at the least, and lets go of those who have waited "
            f"{labels.counted(meter.longest_wait, 'minute')}."
        )
        if scenario.road.merges[list(controls.responsive)].any():
            yield "They may then still have to wait for their turn to merge."
    if policy.has_tolls:
        yield _ideal_tolls(scenario, case)


def _meters(scenario: Scenario, meters: Mapping[int, float]) -> str:
    rates = (
        f"{labels.number(60 * rate)} at {labels.name_of(scenario, 'ramp', ramp)}"
        for ramp, rate in meters.items()
    )
    return f"Vehicles let on in an hour: {labels.listing(rates)}."


def _tariff(scenario: Scenario, tariff: Tariff) -> str:
    """Give a short tariff in a sentence, or else point to its timetable in the report."""
    signs = signs_of(scenario, tariff)
    if len(signs) != 1 or len(signs[0].lines) > _MOST_BANDS:
        return "Its timetable is below."
    (sign,) = signs
    bands = (f"{charge} from {hours.replace('-', ' to ')}" for hours, charge in sign.lines)
    return f"{labels.listing(bands)}, at {sign.where}."


def _ideal_tolls(scenario: Scenario, case: Case) -> str:
    text = "Ideal tolls, which change all the time"
    if isinstance(case, str):  # the reason why there is no solution
        return f"{text}."
    highest = {
        name: max((toll.amounts.max() for toll in own.tolls.values()), default=0)
        for name, own in case.controls.by_facility.items()
    }
    if on_main := highest.pop(MAIN):
        text += f", up to {labels.amount(scenario, on_main)} at one place"
    if case.solution.policy.is_optimal:
        for name, toll in highest.items():
            if toll:
                text += f". On {printable(name)} they are up to {labels.amount(scenario, toll)}"
    return f"{text}."


class Sign(NamedTuple):
    """A tariff as it is posted at some places. Each line has a period's hours and its charge."""

    where: str
    lines: tuple[tuple[str, str], ...]


def signs_of(scenario: Scenario, tariff: Tariff) -> list[Sign]:
    """Return a tariff's signs. Places of one kind that have the same charges share a sign."""
    sharing: dict[tuple[str, tuple[tuple[str, str], ...]], list[int]] = {}
    for place, bands in tariff.bands_by_place(len(scenario.ramps)).items():
        if place.kind == "bottleneck" or scenario.entering[place.ramp] or not scenario.has_exits:
            lines = tuple((str(band), _charge(scenario, band, tariff.scale)) for band in bands)
            sharing.setdefault((place.kind, lines), []).append(place.ramp)
    signs = []
    for (kind, lines), ramps in sharing.items():
        where = labels.ramps_in_words(scenario, ramps, most=len(ramps))
        if kind == "bottleneck":
            where = f"the mainline after {where}"
        signs.append(Sign(where, lines))
    return signs


def _charge(scenario: Scenario, band: Band, scale: float) -> str:
    if not scenario.value_of_time:
        return f"{labels.number(scale * band.amount, digits=4)} min"
    amount = band.amount if band.in_money else scenario.in_money(band.amount)
    return labels.money(scenario, scale * amount) + (f" a {band.per}" if band.per else "")


def _changes_in_words(scenario: Scenario, road: Scenario, changes: list[Change], most: int) -> str:
    """List changes in at most `most` items. If they do not fit, the last item counts the rest."""
    if len(changes) <= most:
        return labels.listing(_change(scenario, road, change) for change in changes)
    shown = [_change(scenario, road, change) for change in changes[: most - 1]]
    return labels.listing([*shown, f"{len(changes) - len(shown)} more changes"])


def _change(scenario: Scenario, road: Scenario, change: Change) -> str:
    """Return one change that `road` makes as a phrase, such as "4 lanes at Airport in place of 3".

    A change that holds for a time period has the hours in its key: "ramp.2.lanes@06:00-07:30".
    """
    full_key, _, hours = change.key.partition("@")
    if _FACILITY_KEY.fullmatch(change.key):  # its name may have an @ in it
        full_key, hours = change.key, ""
    key, where = _key_and_owner(scenario, full_key)
    key_in_words = re.sub("[._]", " ", re.sub("_(veh_h|veh_km|veh_mile|min)$", "", key))
    template = _PHRASES.get(key, key_in_words + " {}")
    if hours:
        where += f" from {hours.replace('-', ' to ')}"
        if key == "closed_lanes":
            lanes = road.ramps[int(full_key.split(".")[1]) - 1].lanes
            if not change.new:
                return f"no work zone{where}"
            if change.new == lanes:
                return f"a closure{where}"
            template = f"{{}} of {_value(lanes)} lanes closed"
        if change.new is None:  # "no lanes" would read as a closure
            return f"no band of {key_in_words}{where}"
        if change.new == 0 and key in ("share", "lanes", "capacity_veh_h"):
            return f"a closure{where}"
        if key == "share" and isinstance(change.new, float):
            return f"{labels.percent(change.new)} of the capacity{where}"
    if change.new is None:
        return f"no {'exemptions' if key == 'free_for' else key_in_words}{where}"
    if key in GROUP_LISTS:
        return template.format(labels.listing(printable(change.new).split(","))) + where
    if key == "lanes" and change.new == 1:
        template = "{} lane"
    phrase = template.format(_value(change.new)) + where
    return phrase if change.old is None else f"{phrase} in place of {_value(change.old)}"


def _key_and_owner(scenario: Scenario, full_key: str) -> tuple[str, str]:
    """Split a key such as "ramp.2.lanes" into "lanes" and words such as " at Airport".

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
    preposition = "at" if kind == "ramp" else "for"
    owner = f" {preposition} {labels.name_of(scenario, kind, int(number) - 1)}"
    if group_number:
        owner += f" ({labels.name_of(scenario, 'group', int(group_number) - 1)})"
    return key, owner


def _value(value: object) -> str:
    if isinstance(value, int | float):
        return labels.number(value, digits=4)
    return printable(str(value))
