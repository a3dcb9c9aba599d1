"""Sentences about how well a fit matches its observations, and how sure the savings on it are.

A *fit* adjusts a scenario until its equilibrium gives the travel times or speeds that were
observed. Other assumptions about commuters can match them about as well. So a comparison can fit
the road again under each, and the least and the greatest saving of a case are then its *range*.
"""

import shlex
from collections.abc import Iterator
from pathlib import Path

from analytics import Solution
from analytics.fit import density, observed
from analytics.fit.detectors import SLOW
from analytics.fit.speed_map import Extent, SpeedMap
from experiments.files.keys.road_keys import MILE, is_in_miles
from experiments.files.scenario.scenario_file import load_scenario
from experiments.results.caution import Caution
from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.fit import Fit
from experiments.results.fit_misses import grown_misses, is_unrecorded, measured_misses
from experiments.results.ranges import OTHER_FITS, SPREAD, TIGHT
from experiments.text.cases import numbers, ranked, saving_error
from experiments.text.labels import (
    about,
    clock,
    counted,
    distance,
    listing,
    name_of,
    number,
    percent,
    speed,
    title_of,
)
from experiments.text.tables import TextTable
from sim import InputError, Scenario
from sim.errors import printable
from sim.model.road import JAM_DENSITY

HOW_JAMS_ARE_MEASURED = (
    f"Traffic counts as slow if it takes over {SLOW:.0%} longer than at free flow, and a jam's "
    "length is the most road that is slow at once. Both columns go by the fit's periods, "
    "and each detector stands for the road halfway to the next."
)

_MOST_SWAPS = 2  # changes in the ranking that are spelt out
_MISSED = {
    "rms_min": "the time from end to end",
    "place_rms_min": "the delay from the upstream end to each place",
    "speed_rms_km_h": "the speeds",
    "count_rms": "the counts",
}
_ASSUMING = {
    "half the scale": "commuters who pick their time twice as carefully",
    "twice the scale": "commuters who pick their time half as carefully",
    "the slopes halved": "commuters who mind being early or late half as much",
    "the slopes half as steep again": "commuters who mind being early or late 50% more",
    SPREAD: "commuters whose values of time differ widely",
    TIGHT: "little spare capacity wherever that could not be measured",
}


def fit_in_words(fit: Fit) -> str:
    """Say what a scenario was fitted to, how far it misses that, and what a match cannot show."""
    scenario = fit.scenario
    if scenario.observed_speeds:
        text, matched = _to_detectors(fit.solution), "jams"
    elif scenario.observed[0].is_worst:
        text, matched = _to_the_worst_delay(fit), "times"
    else:
        text, matched = _to_travel_times(fit), "times"
    return (
        f"{text} Even a close match would show only that the model can give these {matched}, not "
        "that its schedule cost and its logit scale are right."
    )


def _to_travel_times(fit: Fit) -> str:
    text = (
        f"Fitted to {counted(len(fit.scenario.observed), 'travel time')}, it misses them by "
        f"{fit.rms:.2f} minutes (root mean square), with every capacity multiplied by "
        f"{fit.scenario.capacity_factor:.3f}."
    )
    if fit.count_rms:
        text += f" It misses the counts by {percent(fit.count_rms)}."
    return text


def _to_the_worst_delay(fit: Fit) -> str:
    scenario = fit.scenario
    delay, entry_time = observed.worst(fit.solution)
    spread = counted(scenario.profile.spread if scenario.profile else 0, "minute")
    return (
        f"With preferred times spread by {spread} around {clock(scenario, 0)}, the worst delay is "
        f"{delay:.1f} minutes, for those who enter at {clock(scenario, entry_time)}. The misfit is "
        f"{fit.rms:.2f} minutes, and the factor on the capacities stays at "
        f"{scenario.capacity_factor:g}."
    )


def _to_detectors(solution: Solution) -> str:
    sentences = [misses_in_words(solution)]
    if solution.given.road.has_spillback:  # if it was taken out by hand, the model has no speeds
        sentences += [*_on_disagreements(solution), on_the_density(solution.given)]
    return " ".join(sentences)


def misses_in_words(solution: Solution) -> str:
    """Say which detectors a road was fitted to, and how far `solution` misses them.

    The misses are measured afresh, since the road may have been changed after its fit.
    """
    scenario = solution.given
    misses = measured_misses(solution)
    speed_detectors = {(reading.km, reading.ramp) for reading in scenario.observed_speeds}
    fitted_to = f"the speeds at {counted(len(speed_detectors), 'detector')}"
    if misses.count_rms is not None:
        count_detectors = {(reading.km, reading.ramp) for reading in scenario.observed_counts}
        fitted_to += f" and the counts at {counted(len(count_detectors), 'detector')}"
    missed = listing(
        f"{subject} by {_miss(scenario, kind, miss)}"
        for kind, subject in _MISSED.items()
        if kind != "rms_min" and (miss := getattr(misses, kind)) is not None
    )
    return f"The road was fitted to {fitted_to}. The model misses {missed} (root mean square)."


def where_the_maps_differ(solution: Solution) -> list[str]:
    """Say where the observed and the fitted speeds are far apart, or that they nowhere are."""
    return list(_on_disagreements(solution)) or [
        "The two maps do not differ by much over any long stretch of road or of time."
    ]


def _miss(scenario: Scenario, kind: str, miss: float) -> str:
    """Return a miss with its unit. `kind` is a field of `FitMisses`."""
    if kind == "speed_rms_km_h":
        return speed(scenario, miss)
    return percent(miss) if kind == "count_rms" else about(miss, "minute")


def _on_disagreements(solution: Solution) -> Iterator[str]:
    """Yield a sentence for each place and time at which the speeds are far apart, worst first."""
    scenario = solution.given
    for place in SpeedMap.of(solution).disagreements:
        upstream = name_of(scenario, "ramp", place.upstream)
        downstream = "the road's end"
        if place.downstream is not None:
            downstream = name_of(scenario, "ramp", place.downstream)
        yield (
            f"The model is too {'fast' if place.modelled > place.observed else 'slow'} between "
            f"{upstream} and {downstream} from {clock(scenario, place.start)} to "
            f"{clock(scenario, place.end)}: it has {speed(scenario, place.modelled)}, where the "
            f"readings average {speed(scenario, place.observed)}."
        )


def on_the_density(scenario: Scenario) -> str:
    km, unit = (MILE, "mile") if is_in_miles(scenario) else (1, "km")
    amount = f"{number(km * (scenario.jam_density or 0), 3)} vehicles a lane and {unit}"
    source = density.source(scenario)
    if source != "given" and scenario.fit_record.stopped:
        return f"The search was cut short at a jam density of {amount}."
    if source == "given":
        return f"The jam density of {amount} was given."
    if source == "fitted":
        return (
            f"The jam density of {amount} was fitted. It is a rough figure, since the fit leans "
            f"towards the usual {number(km * JAM_DENSITY, 3)}, above all where jams are short."
        )
    return f"The jam density stopped at the fit's {source} of {amount}, so it may lie beyond that."


def jams_table(solution: Solution) -> TextTable:
    """Return each jam as observed and as fitted. HOW_JAMS_ARE_MEASURED goes with it."""
    scenario = solution.given

    def cell(extent: Extent | None) -> str:
        if not extent:
            return "none"
        hours = f"{clock(scenario, extent.start)} to {clock(scenario, extent.end)}"
        return f"{distance(scenario, extent.longest_km)}, {hours}"

    rows = [
        [title_of(scenario, "ramp", jam.ramp), cell(jam.observed), cell(jam.modelled)]
        for jam in SpeedMap.of(solution).jams
    ]
    return TextTable(["Slow traffic near", "Observed", "Fitted"], rows, labels=3)


def on_grown_misses(today: Scenario) -> Iterator[Caution]:
    """Warn if a road as fitted no longer matches its observations as well as it once did."""
    if is_unrecorded(today):
        yield Caution(
            "The fit may be out of date",
            "The scenario does not say how closely it was fitted. If release 0.4 fitted it, its "
            "misses may have grown, since the model of spillback has changed.",
            f"If it is still the road that was observed, {_fit_it_again(today)}.",
        )
    elif grown := grown_misses(today):
        changes = listing(
            f"{_MISSED[kind]} by {_miss(today, kind, now)} (it was {_miss(today, kind, then)})"
            for kind, (then, now) in grown.items()
        )
        yield Caution(
            "The fit is out of date",
            f"The model's misses have grown since the road was fitted. It now misses {changes}. "
            "Either the model or the scenario has changed.",
            f"So {_fit_it_again(today)}.",
        )


def _fit_it_again(today: Scenario) -> str:
    """Return the advice to fit a road again, with the command if a file holds just that road."""
    try:
        has_a_file = bool(today.sources) and load_scenario(today.sources[0]) == today
    except InputError:
        has_a_file = False
    if not has_a_file:
        return "fit it again, as it was before any changes"
    path = today.sources[0]
    if path.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    start = "./" if str(path).startswith("-") else ""  # or it would be taken for a flag
    # A run may not overwrite its own input, so the new fit gets a folder of its own.
    folder = path.with_name("refitted")
    command = shlex.join(["qrpsim", "fit", f"{start}{path}", "--out", f"{start}{folder}"])
    return f"fit it again with `{printable(command)}`"


def assuming(assumption: str) -> str:
    """Return one of the assumptions behind a range, in words that can follow "with"."""
    return "another fit" if assumption in OTHER_FITS else _ASSUMING.get(assumption, assumption)


def changes_of_order(comparison: Comparison) -> Iterator[str]:
    """Yield a sentence for each of the first few pairs of cases whose order is not sure."""
    if not comparison.ranges or not comparison.known(UNTOLLED):
        return
    savings = {
        label: comparison.entries[label]["saving_min"]
        for label in ranked(comparison, list(comparison.cases))
    }
    swaps = comparison.ranges.swaps(savings, saving_error(comparison.untolled.solution))
    number = numbers(comparison)
    for better, worse, assumption in swaps[:_MOST_SWAPS]:
        yield (
            f"The ranking changes: with {assuming(assumption)}, proposal {number[worse]} would "
            f"save more than proposal {number[better]}."
        )


def on_ranges(comparison: Comparison) -> Iterator[str]:
    """If there are ranges, say which assumptions they cover, and whether the ranking holds."""
    ranges = comparison.ranges
    if not ranges:
        return
    tried = [name for name in ranges.savings if name not in ranges.left_out]
    other_fits = [name for name in tried if name in OTHER_FITS]
    assumptions = [assuming(name) for name in tried if name not in other_fits]
    if other_fits:
        assumptions.append(f"{counted(len(other_fits), 'other fit')} about as good as this one")
    if not assumptions:
        return
    yield (
        "Each range is the least and the greatest saving found when one assumption at a time is "
        f"changed. These were tried: {'; '.join(assumptions)}. The ranges cover these assumptions "
        "only, and not errors in the counts or what the model leaves out."
    )
    swaps = list(changes_of_order(comparison))
    yield from swaps
    if len(ranked(comparison, list(comparison.cases))) > 1 and not swaps:
        yield "The ranking is the same under each of those assumptions."
