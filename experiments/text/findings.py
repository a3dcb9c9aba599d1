"""What a comparison shows, in sentences for a reader who has not seen the paper."""

from collections.abc import Iterable, Iterator
from typing import Any

from experiments.runs.comparison import Comparison
from experiments.runs.results import Verification
from experiments.text.labels import listing, numbered, policy_in_words, who

_COARSE_GAP = 0.05


def findings(comparison: Comparison) -> list[str]:
    summary = comparison.summary()
    return [
        _principle(comparison, summary),
        *_policies(comparison, summary),
        *_structure(summary),
        *_replays(comparison),
        *caution(comparison.results.values()),
    ]


def caution(results: Iterable[Verification]) -> Iterator[str]:
    """Heavy agents widen the tolerances until almost anything passes."""
    gap = max((result.relative_gap for result in results if result.passed), default=0)
    if gap > _COARSE_GAP:
        yield (
            f"With agents this heavy, the tolerances let through a relative gap of {gap:.0%}, so "
            "the pass shows little. Use more --agents."
        )


def _principle(comparison: Comparison, summary: dict[str, Any]) -> str:
    if comparison.qrp_holds is None:
        why = (
            comparison.untolled.solution.accuracy.shortfall
            or comparison.optimum.solution.accuracy.shortfall
        )
        return f"Whether the queue replacement principle (QRP) holds is not known, as {why}."
    if not comparison.qrp_holds:
        return (
            "The queue replacement principle (QRP) does not hold: the best toll is not simply the "
            f"queue that forms without it. The two differ by up to {comparison.qrp_deviation:.2g} "
            "minutes."
        )
    margin = summary["qrp_margin_min"]
    within = f", within the numerical error of {margin:.2g} minutes" if margin > 1e-4 else ""
    return (
        "The queue replacement principle (QRP) holds: at each bottleneck, the best toll equals "
        f"the queue that forms without it{within}."
    )


def _policies(comparison: Comparison, summary: dict[str, Any]) -> Iterator[str]:
    """A sentence for each outcome, the best first. Policies with the same outcome share one."""
    scenario = comparison.scenario
    outcomes: dict[str, list[str]] = {}
    known = [entry for entry in summary["policies"] if entry.get("saving_min") is not None]
    for entry in sorted(known, key=lambda entry: -entry["saving_min"]):
        if entry["policy"] == "none":
            continue
        share = entry["saving_min"] / comparison.untolled.social_cost
        size = f"{abs(share):.0%}" if abs(share) >= 0.02 else f"{abs(share):.1%}"
        outcome = (
            f"would save about {size} of social cost" if share > 0
            else f"would raise social cost by about {size}" if share < 0
            else "would not change social cost"
        )  # fmt: skip
        if losers := entry["losers"]:
            most = max(change["change_min"] for change in losers)
            outcome += (
                f", and leave {who(scenario, losers)} worse off, by up to {most:.1f} minutes a trip"
            )
        else:
            outcome += ", and leave nobody worse off"
        if winners := entry["winners"]:
            most = -min(change["change_min"] for change in winners)
            outcome += f". Better off, by up to {most:.1f} minutes: {who(scenario, winners)}"
        outcomes.setdefault(outcome, []).append(policy_in_words(scenario, entry["policy"]))
    for outcome, policies in outcomes.items():
        subject = ", or ".join(policies) + "," * (len(policies) > 1)
        yield f"{subject[0].upper()}{subject[1:]} {outcome}."


def _structure(summary: dict[str, Any]) -> Iterator[str]:
    if false := summary["false_bottlenecks"]:
        which = numbered("bottleneck", false)
        yield f"False bottlenecks, which the best tolls never price: {which}."
    if pools := summary["pooled_ramps"]:
        sets = "; ".join(numbered("ramp", pool) for pool in pools)
        yield f"Ramps that can be pooled, as they share one limit on capacity: {sets}."


def _replays(comparison: Comparison) -> Iterator[str]:
    passed = [policy for policy, result in comparison.results.items() if result.passed]
    if passed:
        which = (
            "every policy"
            if len(passed) == len(comparison.results) + len(comparison.errors)
            else listing(passed)
        )
        yield (
            f"The replay, agent by agent, confirmed the prediction for {which}: arrivals, queues "
            "and costs were within tolerance, and nobody had a better time to leave."
        )
    for policy, result in comparison.results.items():
        if not result.passed:
            yield f"The prediction for {policy} was NOT confirmed: {'; '.join(result.failures)}."
    for policy, error in comparison.errors.items():
        yield f"No equilibrium for {policy}: {error}."
