"""Sentences about how well a fit matches its observations, and how sure the savings on it are.

A *fit* adjusts a scenario until its equilibrium gives the travel times or speeds that were
observed. Other assumptions about commuters can match them about as well. So a comparison can fit
the road again under each, and the least and the greatest saving of a case are then its *range*.
"""

from collections.abc import Iterator

from analytics import Solution
from analytics.fit import observed
from experiments.results.comparison import Comparison
from experiments.results.fit import Fit, Misses
from experiments.results.ranges import OTHER_FITS, TIGHT
from experiments.text.cases import case_in_words, ranked, saving_error
from experiments.text.labels import clock, counted, percent

_MOST_SWAPS = 2  # changes in the ranking that are spelt out
_ASSUMING = {
    "half the scale": "commuters who pick their time twice as carefully",
    "twice the scale": "commuters who pick their time half as carefully",
    "the slopes halved": "commuters who mind being early or late half as much",
    "the slopes half as steep again": "commuters who mind being early or late 50% more",
    TIGHT: "little to spare wherever no jam has its head",
}


def fit_in_words(fit: Fit) -> str:
    """Say what a scenario was fitted to, how far it misses that, and what a match cannot show."""
    scenario = fit.scenario
    if scenario.observed_speeds:
        text, matched = to_detectors(fit.solution), "jams"
    elif scenario.observed[0].is_worst:
        text, matched = _to_the_worst_delay(fit), "times"
    else:
        text, matched = _to_travel_times(fit), "times"
    return (
        f"{text} A close match shows that the model can give these {matched}, not that its slopes "
        "and scale are right."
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


def to_detectors(solution: Solution) -> str:
    """Say which detectors a road was fitted to, and how far `solution` misses their readings.

    The misses are measured afresh, since the road may have been changed after its fit.
    """
    scenario = solution.given
    misses = Misses.of(solution)
    speed_detectors = {(reading.km, reading.ramp) for reading in scenario.observed_speeds}
    fitted_to = f"the speeds at {counted(len(speed_detectors), 'detector')}"
    missed = f"the delay from the top to each place by {misses.places:.2f} minutes"
    if misses.counts:
        count_detectors = {(reading.km, reading.ramp) for reading in scenario.observed_counts}
        fitted_to += f" and the counts at {counted(len(count_detectors), 'detector')}"
        missed += f", and the counts by {percent(misses.counts)}"
    return f"The road was fitted to {fitted_to}. The model misses {missed} (root mean square)."


def assuming(assumption: str) -> str:
    """Return one of the assumptions behind a range, in words that can follow "with"."""
    return _ASSUMING.get(assumption, "another fit")


def sureness(comparison: Comparison) -> Iterator[str]:
    """If there are ranges, say which cross zero, whether the ranking holds, and what they cover."""
    ranges = comparison.ranges
    if not ranges:
        return
    savings = {
        label: comparison.entries[label]["saving_min"]
        for label in ranked(comparison, list(comparison.cases))
    }
    for label, saving in savings.items():
        least, greatest = ranges.of(label, saving)
        if least < 0 < greatest:
            yield (
                f"The range for {case_in_words(comparison, label)} crosses zero: it could do harm "
                "as well as good."
            )
    swaps = ranges.swaps(savings, saving_error(comparison.untolled.solution))
    for better, worse, assumption in swaps[:_MOST_SWAPS]:
        yield (
            f"The ranking changes: with {assuming(assumption)}, "
            f"{case_in_words(comparison, worse)} would save more than "
            f"{case_in_words(comparison, better)}."
        )
    text = (
        "The ranges come from fitting the road again for commuters who pick their time half and "
        "twice as carefully, and who mind being early or late half as much and 50% more"
    )
    if comparison.scenario.observed_speeds:
        others = [name for name in OTHER_FITS if name not in ranges.left_out]
        text += (
            f"; from {counted(len(others), 'other fit')} about as good; and from a road with "
            f"{_ASSUMING[TIGHT]}"
        )
    same = " The ranking is the same in each." if len(savings) > 1 and not swaps else ""
    yield (
        f"{text}.{same} They cover these assumptions only, and not errors in the counts or what "
        "the model leaves out."
    )
