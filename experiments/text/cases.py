"""Words for what each case of a comparison is, and the order in which to show the cases.

A policy is described by its meters and tolls, and a variant by how it differs from the baseline
scenario, in the words of `differences`. `outcomes` says what a case would do.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

from analytics import Solution
from analytics.problem.meters import meters_of
from analytics.problem.policy import Policy
from experiments.files.scenario.change_keys import FACILITY_KINDS
from experiments.files.scenario.differences import differences
from experiments.results.comparison import UNTOLLED, VARIANT, Case, Comparison
from experiments.text import labels
from experiments.text.differences import MOST_CHANGES, differences_in_words
from experiments.text.facilities import facilities_in_words
from experiments.text.policies import is_users_own, policy_in_words
from sim import Scenario
from sim.errors import printable
from sim.model.place import MAIN
from sim.model.tariff import Tariff

_MOST_CHANGES_IN_FULL = 12  # in a proposal's own section of the report
_MOST_BANDS = 6  # of a tariff, in a sentence
_TIE = 1e-4  # of social cost with no policy; savings are ranked in steps of this size
# Naming one variant needs the words for all the others, and a report names each many times.
_VARIANTS_IN_WORDS: WeakKeyDictionary[Comparison, dict[str, str]] = WeakKeyDictionary()


def case_in_words(comparison: Comparison, label: str) -> str:
    """Return a phrase that names a case within a sentence.

    A variant goes by the name that its user gave it, if any, and otherwise by what it changes. If
    those words would not tell it from another, it goes by its label.
    """
    if label not in comparison.roads:
        return policy_in_words(comparison.scenario, label)
    if comparison not in _VARIANTS_IN_WORDS:
        _VARIANTS_IN_WORDS[comparison] = _variants_in_words(comparison)
    return _VARIANTS_IN_WORDS[comparison][label]


def _variants_in_words(comparison: Comparison) -> dict[str, str]:
    by_label = {label: _variant_by_name_or_changes(comparison, label) for label in comparison.roads}
    uses = Counter(by_label.values())
    for label, words in by_label.items():
        if not words or uses[words] > 1:
            by_label[label] = f"the variant “{printable(label.removeprefix(VARIANT))}”"
    return by_label


def _variant_by_name_or_changes(comparison: Comparison, label: str) -> str:
    if comparison.others[label].name:
        return f"“{printable(label.removeprefix(VARIANT))}”"
    road = comparison.roads[label]
    changes = _variant_in_words(comparison, label)
    if road.name not in (comparison.scenario.name, "Scenario"):
        return f"the variant “{printable(road.name)}” ({changes})"
    return changes


def _variant_in_words(comparison: Comparison, label: str, most: int = MOST_CHANGES) -> str:
    """Say what a variant changes, and under which policy it runs, if any."""
    variant = comparison.others[label]
    parts = [differences_in_words(comparison.scenario, variant.road, most)]
    if variant.policy != UNTOLLED:
        parts.append(policy_in_words(variant.road, variant.policy, in_full=True))
    return ", with ".join(filter(None, parts))


def has_policies(comparison: Comparison) -> bool:
    """Whether a comparison is about policies, and not only about variants.

    The best saving of ideal tolls is a yardstick for policies, but says nothing of a changed road.
    """
    return not comparison.roads or bool({*comparison.cases} - {UNTOLLED, *comparison.roads})


def case_title(comparison: Comparison, label: str) -> str:
    """Return a case's name as a title, which says what it is unless its user gave it a name."""
    if label not in comparison.others:
        return labels.capital(policy_in_words(comparison.scenario, label, in_full=True))
    if comparison.others[label].name:
        return printable(label.removeprefix(VARIANT))
    return labels.capital(case_in_words(comparison, label))


def most_telling(comparison: Comparison, cases: list[str]) -> list[str]:
    """Sort cases by their interest to a reader, for a picture that can show only a few.

    The user's own variants and tariffs come first, then other policies, and no policy last. Within
    each kind, the case that saves most comes first.
    """

    def rank(label: str) -> tuple[bool, bool, float]:
        saving = comparison.entries[label].get("saving_min") or 0
        return label == UNTOLLED, not is_users_own(label), -round(saving)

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


def in_order(comparison: Comparison) -> list[str]:
    """Return the labels in the one order in which every table, chart and text has them.

    No policy comes first, then the cases by their savings, and last any whose saving is not known.
    """
    cases = list(comparison.cases)
    return list(dict.fromkeys([UNTOLLED, *ranked(comparison, cases), *cases]))


def numbers(comparison: Comparison) -> dict[str, int]:
    """Return each case's place `in_order`, by label. No policy has none."""
    return {label: number for number, label in enumerate(in_order(comparison)) if number}


def what_it_is(comparison: Comparison, label: str) -> Iterator[str]:
    """Yield sentences that say exactly what a case is, so far as its title does not."""
    if label not in comparison.roads:
        yield from _policy_details(comparison.scenario, label, comparison.cases[label])
        return
    changes = _variant_in_words(comparison, label, most=_MOST_CHANGES_IN_FULL)
    road = comparison.roads[label]
    new_facilities = list(facilities_in_words(road, comparison.scenario))
    is_in_title = changes[1:] in case_title(comparison, label)  # its first letter may be a capital
    if not (is_in_title or (new_facilities and _changes_only_facilities(comparison, label))):
        yield f"It has {changes}."
    yield from new_facilities
    yield from _work_zones(road)


def _changes_only_facilities(comparison: Comparison, label: str) -> bool:
    """Whether a variant has no policy, and only alters or adds facilities beside the main road."""
    scenario, (road, policy, _) = comparison.scenario, comparison.others[label]
    keys = [change.key for change in differences(scenario, road)]
    return (
        policy == UNTOLLED
        and all(key.partition(".")[0] in FACILITY_KINDS for key in keys)
        and set(scenario.facility_names) <= set(road.facility_names)
    )


def _work_zones(road: Scenario) -> Iterator[str]:
    """Yield a sentence on the capacity of each work zone, since `closed_lanes` does not show it."""
    for band in road.capacity_bands:
        usual = float(road.capacity[band.ramp])
        if band.closed_lanes and (rate := band.rate(usual, road.ramps[band.ramp].lanes)):
            yield (
                f"The work zone after {labels.name_of(road, 'ramp', band.ramp)} {band.hours} "
                f"passes {labels.rounded(60 * rate)} vehicles an hour, where with all its lanes "
                f"open the road there passes {labels.rounded(60 * usual)}."
            )


def _policy_details(scenario: Scenario, label: str, case: Case) -> Iterator[str]:
    """Yield a sentence for each kind of control that a policy has, with its rates or tolls."""
    policy = Policy.of(label, scenario)
    controls = meters_of(scenario, policy)
    if controls.meters:
        yield _meters(scenario, controls.meters)
    for name in policy.tariffs:
        tariff = scenario.tariff(name)
        yield _tariff(scenario, tariff) + labels.exemption(scenario, tariff.free_for)
    if controls.timetables:
        yield "Some meters are on only at certain hours."
    if controls.responsive:
        meter = scenario.responsive_meter
        yield (
            f"Each meter slows as the mainline fills, to {labels.number(60 * meter.lowest)} "
            "vehicles an hour at the least, and lets go of those who have waited "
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
    return f"The vehicles let on in an hour are {labels.listing(rates)}."


def _tariff(scenario: Scenario, tariff: Tariff) -> str:
    """Give a short tariff in a sentence, or else point to its timetable in the report."""
    if not fits_a_sentence(scenario, tariff):
        return "Its timetable is below."
    (sign,) = signs_of(scenario, tariff)
    bands = (f"{charge} from {hours.replace('-', ' to ')}" for hours, charge in sign.lines)
    text = f"It charges {labels.listing(bands)}, at {sign.where}."
    if sign.where == "every ramp":
        text += " A trip pays once, as it enters."
    if any(tariff.scale * band.amount < 0 for band in tariff.bands):
        text += " A negative amount is paid to the driver."
    return text


def fits_a_sentence(scenario: Scenario, tariff: Tariff) -> bool:
    """Whether a tariff has one sign, of a few lines."""
    signs = signs_of(scenario, tariff)
    return len(signs) == 1 and len(signs[0].lines) <= _MOST_BANDS


def _ideal_tolls(scenario: Scenario, case: Case) -> str:
    text = "Ideal tolls change every second, so they could not be posted on a sign"
    if isinstance(case, str):  # the reason why there is no solution
        return f"{text}."
    highest = {
        name: max((toll.amounts.max() for toll in own.tolls.values()), default=0)
        for name, own in case.controls.by_facility.items()
    }
    if on_main := highest.pop(MAIN):
        text += f". They are up to {labels.amount_at_most(scenario, on_main)} at one place"
    if case.solution.policy.is_optimal:
        for name, toll in highest.items():
            if toll:
                bound = labels.amount_at_most(scenario, toll)
                text += f". On {printable(name)} they are up to {bound}"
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
            lines = tuple(
                (str(band), labels.charge(scenario, band, tariff.scale)) for band in bands
            )
            sharing.setdefault((place.kind, lines), []).append(place.ramp)
    signs = []
    for (kind, lines), ramps in sharing.items():
        where = labels.ramps_in_words(scenario, ramps, most=len(ramps))
        if kind == "bottleneck":
            where = f"{'each' if len(ramps) > 1 else 'the'} mainline toll point after {where}"
        signs.append(Sign(where, lines))
    return signs
