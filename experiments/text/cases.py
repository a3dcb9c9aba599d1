"""A comparison's policies and variants, by what they are."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from analytics.problem.meters import meters_of
from analytics.problem.policy import Policy
from experiments.files.scenario.differences import differences
from experiments.results.comparison import UNTOLLED, VARIANT, Case, Comparison
from experiments.results.summary import Fields
from experiments.text import labels
from sim import Scenario
from sim.errors import printable
from sim.model.tariff import Band, Tariff

_MOST_CHANGES = 3  # in a sentence
_MOST_BANDS = 6
_MANY_PROPOSALS = 4
_PHRASES = {
    "lanes": "{} lanes",
    "share": "a share of {}",
    "capacity_drop": "a capacity drop of {}",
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
    "preferred_spread_min": "preferred times spread by {} minutes",
}


def case_in_words(comparison: Comparison, label: str) -> str:
    """A policy; or a variant, by the label that its user gave it, or else by what it changes."""
    if label not in comparison.roads:
        return labels.policy_in_words(comparison.scenario, label)
    entry, road = comparison.entries[label], comparison.roads[label]
    if comparison.others[label].name:
        return f"“{printable(entry['variant'])}”"
    changes = _variant_in_words(comparison, label)
    if road.name not in (comparison.scenario.name, "Scenario"):
        return f"the variant “{printable(road.name)}” ({changes})"
    return changes or f"the variant “{printable(entry['variant'])}”"


def _variant_in_words(comparison: Comparison, label: str, most: int = _MOST_CHANGES) -> str:
    road, policy, _ = comparison.others[label]
    parts = [differences_in_words(comparison.scenario, road, most)]
    parts += [] if policy == UNTOLLED else [labels.policy_in_words(road, policy)]
    return ", with ".join(filter(None, parts))


def differences_in_words(scenario: Scenario, road: Scenario, most: int = _MOST_CHANGES) -> str:
    """What `road` has in place of what `scenario` has, such as "15% more traffic"."""
    changes = [change._asdict() for change in differences(scenario, road)]
    parts = []
    for pattern, before, after, thing in (
        (r".*\.(demand|leaving|vehicles)(\.\d+)?", scenario.demand, road.demand, "traffic"),
        (r".*capacity_veh_h(?<!ramp_capacity_veh_h)", scenario.capacity, road.capacity, "capacity"),
    ):
        scaled = [change for change in changes if re.fullmatch(pattern, change["key"])]
        factor = after.sum() / before.sum()
        if len(scaled) > 1 and before.shape == after.shape and np.allclose(after, factor * before):
            parts.append(
                f"{labels.percent(abs(factor - 1))} {'more' if factor > 1 else 'less'} {thing}"
            )
            changes = [change for change in changes if change not in scaled]
    lanes = [change for change in changes if re.fullmatch(r"ramp\.\d+\.lanes", change["key"])]
    added = {(change["new"] or np.nan) - (change["old"] or np.nan) for change in lanes}
    if len(lanes) == len(road.ramps) > 1 and len(added) == 1:
        (count,) = added
        size = labels.counted(abs(count), "lane")
        parts.append(f"{size} {'more' if count > 0 else 'fewer'} on the whole road")
        changes = [change for change in changes if change not in lanes]
    parts += [changes_in_words(scenario, changes, most)] if changes else []
    return ", with ".join(parts)


def has_policies(comparison: Comparison) -> bool:
    """Whether it is about more than other roads, which no toll is a yardstick for."""
    return not comparison.roads or bool({*comparison.cases} - {UNTOLLED, *comparison.roads})


def case_title(comparison: Comparison, label: str) -> str:
    """`case_in_words`, to stand alone."""
    if label in comparison.others and comparison.others[label].name:
        return printable(label.removeprefix(VARIANT))
    return labels.capital(case_in_words(comparison, label))


def most_telling(comparison: Comparison, cases: list[str]) -> list[str]:
    """The user's own proposals first, and of several the one that saves most; no policy last."""

    def rank(label: str) -> tuple[bool, bool, float]:
        saving = comparison.entries[label].get("saving_min") or 0
        return label == UNTOLLED, not labels.is_proposal(label), -round(saving)

    return sorted(cases, key=rank)


def ranked(comparison: Comparison, cases: list[str]) -> list[str]:
    """Those whose saving is known, the best first."""
    savings = {label: comparison.entries[label].get("saving_min") for label in cases}
    margin = 1e-4 * (comparison.entries[UNTOLLED].get("social_cost_min") or 1)
    known = {
        label: round(saving / margin)
        for label, saving in savings.items()
        if saving is not None and label != UNTOLLED
    }
    return sorted(known, key=lambda label: -known[label])


def ranked_proposals(comparison: Comparison) -> list[str]:
    """All that could be built, unlike ideal tolls, if there are so many as to need a ranking."""
    real = [
        label
        for label in comparison.cases
        if labels.is_proposal(label) or not Policy.of(label, comparison.scenario).has_tolls
    ]
    own = ranked(comparison, real)
    return own if len(own) >= _MANY_PROPOSALS else []


def in_order(comparison: Comparison) -> list[str]:
    """No policy, any ranked proposals, and then the rest as they were asked for."""
    return list(dict.fromkeys([UNTOLLED, *ranked_proposals(comparison), *comparison.cases]))


def tested(comparison: Comparison) -> Iterator[tuple[str, str]]:
    """Each policy and variant, and just what it was."""
    scenario = comparison.scenario
    for label, case in comparison.cases.items():
        if label in comparison.roads:
            changes = _variant_in_words(comparison, label, 12)
            title = case_title(comparison, label)
            yield title, "All else is as today." if changes[1:] in title else f"It has {changes}."
        elif label != UNTOLLED:
            policy = Policy.of(label, scenario)
            parts = [_tariff(scenario, scenario.tariff(name)) for name in policy.tariffs]
            controls = meters_of(scenario, policy)
            parts[:0] = [_meters(scenario, controls.meters)] if controls.meters else []
            if controls.timetables:
                parts.append("Some meters are on only in the hours of their bands.")
            if controls.responsive:
                lowest, _, longest = scenario.responsive_meter
                parts.append(
                    f"Each slows as the mainline fills, to {labels.number(60 * lowest)} vehicles "
                    "an hour at the least, and lets go of those who have waited "
                    f"{labels.counted(longest, 'minute')}."
                )
            if policy.has_tolls:
                parts.append(_ideal_tolls(scenario, case))
            yield case_title(comparison, label), " ".join(parts)


def _meters(scenario: Scenario, meters: Mapping[int, float]) -> str:
    rates = (
        f"{labels.number(60 * rate)} at {labels.name_of(scenario, 'ramp', ramp)}"
        for ramp, rate in meters.items()
    )
    return f"Vehicles let on in an hour: {labels.listing(rates)}."


def _tariff(scenario: Scenario, tariff: Tariff) -> str:
    signs = signs_of(scenario, tariff)
    if len(signs) != 1 or len(signs[0][1]) > _MOST_BANDS:
        return "Its timetable is below."
    ((where, lines),) = signs
    bands = (f"{charge} from {time.replace('-', ' to ')}" for time, charge in lines)
    return f"{labels.listing(bands)}, at {where}."


def _ideal_tolls(scenario: Scenario, case: Case) -> str:
    highest = (
        0
        if isinstance(case, str)
        else max((toll.amounts.max() for toll in case.controls.tolls.values()), default=0)
    )
    most = f", up to {labels.amount(scenario, highest)} at one place" if highest else ""
    return f"Ideal tolls, which change all the time{most}."


def signs_of(scenario: Scenario, tariff: Tariff) -> list[tuple[str, tuple[tuple[str, str], ...]]]:
    """Where a tariff is posted, and each band's time and charge. Ramps with the same share one."""
    same: dict[tuple[str, tuple[tuple[str, str], ...]], list[int]] = {}
    for place, bands in tariff.bands_by_place(len(scenario.ramps)).items():
        if place.kind == "bottleneck" or scenario.entering[place.ramp] or not scenario.has_exits:
            lines = tuple((str(band), _charge(scenario, band, tariff.scale)) for band in bands)
            same.setdefault((place.kind, lines), []).append(place.ramp)
    return [
        (
            ("the mainline after " if kind == "bottleneck" else "")
            + labels.ramps_in_words(scenario, ramps, len(ramps)),
            lines,
        )
        for (kind, lines), ramps in same.items()
    ]


def _charge(scenario: Scenario, band: Band, scale: float) -> str:
    if not scenario.value_of_time:
        return f"{labels.number(scale * band.amount, 4)} min"
    return labels.money(
        scenario, scale * (band.amount if band.in_money else scenario.in_money(band.amount))
    )


def changes_in_words(scenario: Scenario, changes: list[Fields], most: int = _MOST_CHANGES) -> str:
    shown = changes if len(changes) <= most else changes[: most - 1]
    rest = [f"{len(changes) - len(shown)} more changes"] if shown != changes else []
    return labels.listing([*(_change(scenario, **change) for change in shown), *rest])


def _change(scenario: Scenario, key: str, old: object, new: object) -> str:
    key, is_band, hours = key.partition("@")
    where = ""
    if match := re.fullmatch(r"(ramp|group)\.(\d+)\.(\w+)(?:\.(\d+))?", key):
        kind, which, key, group = match.groups()
        where = (
            f" {'at' if kind == 'ramp' else 'for'} {labels.name_of(scenario, kind, int(which) - 1)}"
        )
        where += f" ({labels.name_of(scenario, 'group', int(group) - 1)})" if group else ""
    if is_band:
        where += f" from {hours.replace('-', ' to ')}"
        if new == 0 and key in ("share", "lanes", "capacity_veh_h"):
            return f"a closure{where}"
        if key == "share" and isinstance(new, float):
            return f"{labels.percent(new)} of the capacity{where}"
    plain = re.sub("[._]", " ", key.removesuffix("_veh_h").removesuffix("_min"))
    if new is None:
        return f"no {plain}{where}"
    phrase = (
        _PHRASES.get(key, f"{plain} {{}}").format(_value(new)).replace("1 lanes", "1 lane") + where
    )
    return phrase if old is None else f"{phrase} in place of {_value(old)}"


def _value(value: object) -> str:
    return labels.number(value, 4) if isinstance(value, int | float) else printable(str(value))
