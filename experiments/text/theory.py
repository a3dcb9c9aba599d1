"""A comparison's findings in the paper's terms: its principle, false bottlenecks and pooled ramps.

The *queue replacement principle* says that each optimal toll equals the queue that forms without
it. A *false bottleneck* is one that the optimal tolls never charge for.
"""

from collections.abc import Iterator

from experiments.results.comparison import Comparison
from experiments.text import labels
from experiments.text.labels import at_most, counted, plural

_NO_MARGIN = 1e-4  # minutes; a smaller margin of error is not mentioned


def on_the_principle(comparison: Comparison) -> str:
    """Say whether each best toll equals the queue without it."""
    margin = comparison.summary()["qrp_margin_min"]
    principle = "queue replacement principle (QRP)"
    deviation = comparison.qrp_deviation
    if deviation is None:
        return f"Whether the {principle} holds is not known."
    if comparison.scenario.logit_scale:
        of_main = " of the main road" if comparison.scenario.has_other_facilities else ""
        if deviation:
            apart = f"up to {at_most(deviation, 'minute')}"
        else:
            apart = f"less than {counted(margin, 'minute')}"
        return (
            f"At any one place{of_main}, the wait with no policy and the ideal toll differ by "
            f"{apart}. The two need not be equal here, since these commuters do not all pick the "
            "cheapest time."
        )
    if deviation:
        return (
            f"The {principle} does not hold: the best toll is not simply the queue that forms "
            f"without it. The two differ by up to {at_most(deviation, 'minute')}."
        )
    within = f", to within {counted(60 * margin, 'second')}" if margin > _NO_MARGIN else ""
    return (
        f"The {principle} holds: at each bottleneck, the best toll equals the queue that forms "
        f"without it{within}."
    )


def on_bottlenecks(comparison: Comparison) -> Iterator[str]:
    """Name the false bottlenecks, and the ramps that can be pooled."""
    scenario = comparison.scenario
    summary = comparison.summary()
    if unpriced := summary["false_bottlenecks"]:
        ramps = labels.ramps_in_words(scenario, [number - 1 for number in unpriced])
        whose = "the main road's" if scenario.has_other_facilities else "the"
        text = (
            f"The best tolls charge nothing at {whose} {plural('bottleneck', len(unpriced))} "
            f"after {ramps}"
        )
        if len(unpriced) < len(scenario.ramps):
            text += ": any queue there goes once the others are priced"
        yield f"{text}."
    for pool in summary["pooled_ramps"]:
        ramps = labels.ramps_in_words(scenario, [number - 1 for number in pool])
        yield f"Traffic from {ramps} shares one limit on capacity, so those ramps can be pooled."
