"""What a fit shows, and how sure the savings on a fitted road are."""

from collections.abc import Iterator

from analytics import Solution
from analytics.fit import observed
from experiments.results.comparison import Comparison
from experiments.results.fit import Fit, Misses
from experiments.results.ranges import OTHER_FITS, TIGHT
from experiments.text.cases import case_in_words, ranked
from experiments.text.labels import clock, counted, percent

_ASSUMING = {
    "half the scale": "commuters who pick their time twice as carefully",
    "twice the scale": "commuters who pick their time half as carefully",
    "the slopes halved": "commuters who mind being early or late half as much",
    "the slopes half as steep again": "commuters who mind being early or late 50% more",
    TIGHT: "little to spare wherever no jam has its head",
}


def fit_in_words(fit: Fit) -> str:
    scenario = fit.scenario
    limit = (
        " A close match shows that the model can give these times, not that its slopes and scale "
        "are right."
    )
    if scenario.observed_speeds:
        return f"{to_detectors(fit.solution)}{limit.replace('these times', 'these jams')}"
    if not scenario.observed[0].is_worst:
        counts = f" It misses the counts by {percent(fit.count_rms)}." if fit.count_rms else ""
        return (
            f"Fitted to {counted(len(scenario.observed), 'travel time')}, it misses them by "
            f"{fit.rms:.2f} minutes (root mean square), with every capacity multiplied by "
            f"{scenario.capacity_factor:.3f}.{counts}{limit}"
        )
    delay, entry = observed.worst(fit.solution)
    spread = counted(scenario.profile.spread if scenario.profile else 0, "minute")
    return (
        f"With preferred times spread by {spread} around {clock(scenario, 0)}, the worst delay is "
        f"{delay:.1f} minutes, for those who enter at {clock(scenario, entry)}. The misfit is "
        f"{fit.rms:.2f} minutes, and the factor on the capacities stays at "
        f"{scenario.capacity_factor:g}.{limit}"
    )


def to_detectors(solution: Solution) -> str:
    """Measured on the road at hand, which may have been changed since its fit."""
    scenario, (places, counts) = solution.given, Misses.of(solution)
    speeds, flows = (
        counted(len({(it.km, it.ramp) for it in readings}), "detector")
        for readings in (scenario.observed_speeds, scenario.observed_counts)
    )
    text = (
        "The road was fitted to the speeds at "
        f"{speeds}{f' and the counts at {flows}' if counts else ''}."
    )
    text += f" The model misses the delay from the top to each place by {places:.2f} minutes"
    return (
        text + (f", and the counts by {percent(counts)}" if counts else "") + " (root mean square)."
    )


def assuming(case: str) -> str:
    """One case of the range, in words that can follow "with"."""
    return _ASSUMING.get(case, "another fit")


def sureness(comparison: Comparison) -> Iterator[str]:
    """What the ranges of the savings show, if there are any."""
    if not (ranges := comparison.ranges):
        return
    own = {
        label: comparison.entries[label]["saving_min"]
        for label in ranked(comparison, list(comparison.cases))
    }
    for label, saving in own.items():
        least, greatest = ranges.of(label, saving)
        if least < 0 < greatest:
            yield (
                f"The range for {case_in_words(comparison, label)} crosses zero: it could do harm "
                "as well as good."
            )
    swaps = ranges.swaps(own, 2 * comparison.untolled.solution.accuracy.social_cost_error)
    for better, worse, assumption in swaps[:2]:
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
        others = sum(name not in ranges.left_out for name in OTHER_FITS)
        text += (
            f"; from {counted(others, 'other fit')} about as good; and from a road with "
            f"{_ASSUMING[TIGHT]}"
        )
    same = " The ranking is the same in each." if len(own) > 1 and not swaps else ""
    yield (
        f"{text}.{same} They cover these assumptions only, and not errors in the counts or what "
        "the model leaves out."
    )
