"""What a comparison shows, in sentences for a reader who has not seen the paper."""

from collections.abc import Iterator

import numpy as np

from analytics import Solution
from analytics.fit import observed
from analytics.problem.policy import Policy
from analytics.welfare import NOTICEABLE
from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.design import Design
from experiments.results.fit import Fit
from experiments.results.single import Verification, failures_of
from experiments.text import labels, notes
from experiments.text.cases import case_in_words, has_policies
from experiments.text.labels import capital, counted, listing, percent, plural
from experiments.text.outcomes import outcome, who_gains, who_loses
from experiments.text.terms import choice_terms, terms
from sim import Scenario

_IN_DETAILS = "the checks at the end say why"
_MOST_HEADLINES = 3  # of the user's own proposals
_NEARLY_ALL = 0.9  # of the best gain
_ASSUMING = {
    "half the scale": "commuters who pick their time twice as carefully",
    "twice the scale": "commuters who pick their time half as carefully",
    "the slopes halved": "commuters who mind being early or late half as much",
    "the slopes half as steep again": "commuters who mind being early or late 50% more",
}


def findings(comparison: Comparison) -> list[str]:
    """All of them, for the terminal."""
    return [
        *_today(comparison),
        *_outcomes(comparison, list(comparison.cases)),
        *_simpler(comparison),
        *sureness(comparison),
        *assumptions(comparison),
        *(theory(comparison) if has_policies(comparison) else ()),
        *replays(comparison),
    ]


def headlines(comparison: Comparison) -> list[str]:
    """A few: today, the user's own proposals, the best policy, and what does harm or is unknown."""
    known = _ranked(comparison, list(comparison.cases))
    own = [label for label in comparison.cases if labels.is_proposal(label)]
    others = [label for label in known if label not in own]
    harmful = [
        label
        for label in (*others[1:], *_ranked(comparison, own)[_MOST_HEADLINES:])
        if comparison.entries[label]["saving_min"] < 0
    ]
    found = [
        *_today(comparison),
        *_outcomes(comparison, _ranked(comparison, own)[:_MOST_HEADLINES], brief=True),
        *_outcomes(comparison, others[:1], brief=True),
        *_simpler(comparison),
    ]
    if harmful:
        found.append(f"{_subject(comparison, harmful)} would raise social cost.")
    return [*found, *sureness(comparison), *troubles(comparison, brief=True)]


def corridor(scenario: Scenario) -> str:
    vehicles = counted(scenario.demand.sum(), "vehicle")
    ramps, exits = int(np.count_nonzero(scenario.entering)), int(np.count_nonzero(scenario.leaving))
    text = f"{vehicles} join the freeway at {counted(ramps, 'ramp')}"
    if exits:
        leaving = labels.number(scenario.leaving.sum())
        text += f", and {leaving} leave it at {counted(exits, 'exit')} before its end. They"
    else:
        text += ", and"
    times = scenario.preferred[scenario.demand.any(axis=0)]
    most = scenario.profile.quantiles(np.array([0.05, 0.95])) if scenario.profile else np.zeros(2)
    ends = dict.fromkeys(
        labels.clock(scenario, time) for time in np.add(most, [times.min(), times.max()])
    )
    wish = f"{'between' if len(ends) > 1 else 'at'} {listing(ends)}"
    text += f" would like to {terms(scenario).verb} {wish}"
    text += ", nine in ten of them." if scenario.profile else "."
    if scenario.value_of_time:
        own = ", or a group's own value" if scenario.has_unlike_values else ""
        text += f" An hour is worth {labels.amount(scenario, 60)}{own}."
    return text


def search_in_words(design: Design) -> str:
    trials = counted(design.trials, "trial")
    early = f" The search stopped early, as {design.stopped}." if design.stopped else ""
    if not design.designed.bands:
        return f"In {trials}, no tariff was found that does better than no toll.{early}"
    return f"The best tariff found in {trials}; a better one may exist.{early}"


def fit_in_words(fit: Fit) -> str:
    scenario, (first, *others) = fit.scenario, fit.scenario.observed
    early = f" The search stopped early, as {fit.stopped}." if fit.stopped else ""
    limit = (
        " That shows that the model can give these times, not that its slopes and scale are right."
    )
    if others or not first.is_worst:
        return (
            f"Fitted to {counted(len(others) + 1, 'travel time')}, it misses them by "
            f"{fit.rms:.2f} minutes (root mean square), with every capacity multiplied by "
            f"{scenario.capacity_factor:.3f}.{early}{limit}"
        )
    delay, entry = observed.worst(fit.solution)
    spread = counted(scenario.profile.spread if scenario.profile else 0, "minute")
    return (
        f"With preferred times spread by {spread} around {labels.clock(scenario, 0)}, the worst "
        f"delay is {delay:.1f} minutes, for those who enter at {labels.clock(scenario, entry)}. "
        f"The misfit is {fit.rms:.2f} minutes, and the factor on the capacities stays at "
        f"{scenario.capacity_factor:g}.{early}{limit}"
    )


def sureness(comparison: Comparison) -> Iterator[str]:
    """What the ranges of the savings show, if there are any."""
    if not (ranges := comparison.ranges):
        return
    own = {
        label: comparison.entries[label]["saving_min"]
        for label in _ranked(comparison, list(comparison.cases))
    }
    for label, saving in own.items():
        least, greatest = ranges.of(label, saving)
        if least < 0 < greatest:
            yield (
                f"The range for {case_in_words(comparison, label)} crosses zero: it could do harm "
                "as well as good."
            )
    margin = 2 * comparison.untolled.solution.accuracy.social_cost_error
    swaps = ranges.swaps(own, margin)
    for better, worse, assumption in swaps[:2]:
        yield (
            f"The ranking changes: with {_ASSUMING[assumption]}, "
            f"{case_in_words(comparison, worse)} would save more than "
            f"{case_in_words(comparison, better)}."
        )
    for assumption, trouble in ranges.troubles.items():
        yield f"The ranges are not complete: with {_ASSUMING[assumption]}, {trouble}."
    same = " The ranking is the same in each." if len(own) > 1 and not swaps else ""
    yield (
        "The ranges come from fitting the road again for commuters who pick their time half and "
        "twice as carefully, and who mind being early or late half as much and 50% more."
        f"{same} They cover these assumptions only, and not errors in the counts or what the "
        "model leaves out."
    )


def who_is_affected(comparison: Comparison) -> Iterator[tuple[str, str]]:
    """Some policies, and who gains and loses by them. Those that do the same go together."""
    same: dict[str, list[str]] = {}
    for label in _ranked(comparison, list(comparison.cases)):
        entry, changes = comparison.entries[label], comparison.changes[label]
        text = f"{who_gains(entry, changes)} {who_loses(entry, changes)}".strip()
        if not (changes.count(1) or changes.count(-1)):
            text = "Everyone's trip would cost what it does with no policy."
        why = notes.why_no_effect(comparison.solved[label].solution)
        same.setdefault(f"{text} {why or ''}".strip(), []).append(label)
    for text, cases in same.items():
        yield _subject(comparison, cases).removesuffix(","), text


def of_design(design: Design) -> list[str]:
    entry, share = design.summary(), design.share_of_best_gain
    found = [
        f"It {outcome(entry, design.changes)}",
        who_gains(entry, design.changes),
        share and f"Its saving is {percent(share)} of that of the optimal toll, which changes "
        "every second.",
    ]  # fmt: skip
    return [text for text in found if text]


def _today(comparison: Comparison) -> Iterator[str]:
    if not (untolled := comparison.known(UNTOLLED)):
        return
    if untolled.longest_queue < NOTICEABLE:
        yield "With no policy, there are no queues: the road carries everyone at free flow."
        return
    scenario, queues = comparison.scenario, untolled.queues
    place = max(queues, key=lambda place: queues[place].max())
    joined = untolled.clock(place)[queues[place].argmax()]
    first, last = (labels.clock(scenario, time) for time in _queueing_hours(untolled))
    longest, where = untolled.longest_queue, labels.place_in_words(scenario, place)
    yield (
        f"With no policy, the worst delay of a trip is {counted(untolled.worst_delay, 'minute')}, "
        f"and the mean {labels.number(untolled.mean_delay)}. There are queues from {first} to "
        f"{last}; the longest at one place is {counted(longest, 'minute')}, at {where} at "
        f"{labels.clock(scenario, joined)}. Queueing costs "
        f"{labels.total(scenario, untolled.mainline_queueing + untolled.ramp_queueing)} "
        f"{labels.a_period(scenario)}."
    )


def _queueing_hours(solution: Solution) -> tuple[float, float]:
    times = []
    for place, queue in solution.queues.items():
        if len(waits := np.flatnonzero(queue > 1e-4 * solution.longest_queue)):
            times += [*solution.clock(place)[np.clip(waits[[0, -1]] + [-1, 1], 0, len(queue) - 1)]]
    return min(times, default=0), max(times, default=0)


def _ranked(comparison: Comparison, cases: list[str]) -> list[str]:
    """Those whose saving is known, the best first."""
    savings = {label: comparison.entries[label].get("saving_min") for label in cases}
    margin = 1e-4 * (comparison.entries[UNTOLLED].get("social_cost_min") or 1)
    known = {
        label: round(saving / margin)
        for label, saving in savings.items()
        if saving is not None and label != UNTOLLED
    }
    return sorted(known, key=lambda label: -known[label])


def _outcomes(comparison: Comparison, cases: list[str], brief: bool = False) -> Iterator[str]:
    """A few sentences for each outcome, the best first. Policies with the same one share them."""
    outcomes: dict[str, list[str]] = {}
    for label in _ranked(comparison, cases):
        result, entry = comparison.solved[label], comparison.entries[label]
        why = notes.why_no_effect(result.solution)
        if why and result.solution.policy.has_tolls and not entry["saving_min"]:
            text = f"would change nothing. {why}"
        else:
            text = outcome(entry, comparison.changes[label])
            gains = "" if brief else who_gains(entry, comparison.changes[label])
            text = " ".join(filter(None, [text, gains, why]))
        outcomes.setdefault(text, []).append(label)
    for text, same in outcomes.items():
        yield f"{_subject(comparison, same)} {text}"


def _subject(comparison: Comparison, cases: list[str]) -> str:
    names = [case_in_words(comparison, label) for label in cases]
    return capital(", or ".join(names)) + ("," if len(names) > 1 else "")


def _simpler(comparison: Comparison) -> Iterator[str]:
    for label in _ranked(comparison, list(comparison.results)):
        share = comparison.entries[label]["share_of_best_gain"] or 0
        if share >= _NEARLY_ALL and not Policy.of(label, comparison.scenario).is_optimal:
            size = "all" if share > 0.995 else percent(share)
            name = case_in_words(comparison, label)
            yield f"Something simpler will do: {name} would get {size} of the best saving."
            return


def assumptions(comparison: Comparison, in_keys: bool = True) -> list[str]:
    found = [notes.on_values(comparison.scenario)]
    cases = {label: case for label, case in comparison.solved.items() if case.converged}
    for solution in (case.solution for case in cases.values()):
        found += [*notes.on_transitions(solution), notes.on_bursts(solution)]
        found.append(notes.on_the_first_row(solution, in_keys))
    # One note is enough: that of the case with the busiest ramp.
    flows = {label: notes.unbounded_flows(case.solution).max() for label, case in cases.items()}
    for label in sorted(flows, key=lambda label: -round(flows[label]))[:1]:
        if note := notes.on_flows(cases[label].solution, in_keys):
            found.append(f"With {case_in_words(comparison, label)}, t{note[1:]}")
    return list(dict.fromkeys(filter(None, found)))


def left_out(scenario: Scenario) -> list[str]:
    """What the model leaves out, for this scenario."""
    if scenario.elasticity:
        choices = (
            f"Trips are lost or drawn at an elasticity of {scenario.elasticity:g}, which is "
            "assumed. What they do on other roads or on the train is not counted, and nobody "
            "changes ramp."
        )
    else:
        choices = (
            "Everyone drives, whatever it costs. Nobody changes route or ramp, takes the train or "
            "stays at home."
        )
    blocked = "an exit, a ramp or a street" if scenario.has_exits else "a ramp or a street"
    knowing = choice_terms(scenario).knowing
    ends = "Exits never queue." if scenario.has_exits else "All go to one destination."
    return [
        choices,
        f"A queue takes no room, so it never blocks {blocked}, and a jam does not lower capacity. "
        "So what meters can gain is understated.",
        f"Every {labels.period(scenario)} is the same, and {knowing}. There are no crashes, and no "
        "time to learn.",
        f"{ends} The cost of collecting tolls or of building a lane is not counted.",
    ]


def theory(comparison: Comparison) -> Iterator[str]:
    scenario, summary = comparison.scenario, comparison.summary()
    principle = "queue replacement principle (QRP)"
    if scenario.logit_scale and comparison.qrp_deviation is not None:
        apart = counted(comparison.qrp_deviation or summary["qrp_margin_min"], "minute")
        yield (
            "With no policy the queue at each place is "
            f"{'up to' if comparison.qrp_deviation else 'less than'} {apart} from the best toll "
            "there. Commuters who choose by logit give no reason for the two to be equal."
        )
    elif comparison.qrp_deviation is None:
        yield f"Whether the {principle} holds is not known."
    elif comparison.qrp_deviation:
        yield (
            f"The {principle} does not hold: the best toll is not simply the queue that forms "
            f"without it. The two differ by up to {counted(comparison.qrp_deviation, 'minute')}."
        )
    else:
        margin = summary["qrp_margin_min"]
        within = f", to within {counted(60 * margin, 'second')}" if margin > 1e-4 else ""
        yield (
            f"The {principle} holds: at each bottleneck, the best toll equals the queue that forms "
            f"without it{within}."
        )
    if false := summary["false_bottlenecks"]:
        ramps = labels.ramps_in_words(scenario, [number - 1 for number in false])
        yield (
            f"The best tolls charge nothing at the {plural('bottleneck', len(false))} after {ramps}"
            ": any queue there goes once the others are priced."
        )
    for pool in summary["pooled_ramps"]:
        ramps = labels.ramps_in_words(scenario, [number - 1 for number in pool])
        yield f"Traffic from {ramps} shares one limit on capacity, so those ramps can be pooled."


def replays(comparison: Comparison) -> Iterator[str]:
    passed = {
        label: result
        for label, result in comparison.solved.items()
        if isinstance(result, Verification) and result.passed
    }
    if passed:
        which = listing(
            "the road with no policy" if label == UNTOLLED else case_in_words(comparison, label)
            for label in passed
        )
        if len(passed) == len(comparison.cases) > 1:
            which = "every policy"
        yield (
            f"Two replays, agent by agent and as a fluid, confirmed the prediction for {which}. "
            "That is about the simulation, and says nothing of a policy's merits."
        )
        verdicts = (result.verdict for result in passed.values())
        if caution := max(verdicts, key=lambda verdict: verdict.agents_needed or 0).caution:
            yield caution
    yield from troubles(comparison)


def troubles(comparison: Comparison, brief: bool = False) -> Iterator[str]:
    for label, case in (dict(comparison.yardsticks) | dict(comparison.cases)).items():
        name = case_in_words(comparison, label)
        if isinstance(case, str):
            yield f"No equilibrium for {name}: {_IN_DETAILS if brief else case}."
        elif (failures := failures_of(case)) and (label in comparison.cases or not case.converged):
            yield (
                f"The prediction for {name} was NOT confirmed: "
                f"{_IN_DETAILS if brief else '; '.join(failures[:2])}."
            )
