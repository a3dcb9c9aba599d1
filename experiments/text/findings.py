"""What a comparison shows, in sentences for a reader who has not seen the paper."""

from collections.abc import Iterable, Iterator

import numpy as np

from analytics import Solution
from analytics.problem.policy import Policy
from analytics.welfare import NOTICEABLE
from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.design import Design
from experiments.results.single import Verification, failures_of
from experiments.text import jams, labels, notes
from experiments.text.cases import case_in_words, has_policies, ranked, ranked_proposals
from experiments.text.fits import sureness
from experiments.text.labels import capital, counted, listing, percent, plural
from experiments.text.outcomes import first_day, outcome, who_gains, who_loses
from experiments.text.terms import choice_terms
from sim import Scenario

_IN_DETAILS = "the checks at the end say why"
_MOST_HEADLINES = 3  # of the user's own proposals
_NEARLY_ALL = 0.9  # of the best gain


def findings(comparison: Comparison) -> list[str]:
    """All of them, for the terminal."""
    return [
        *_ranking(comparison),
        *_today(comparison),
        *_outcomes(comparison, list(comparison.cases)),
        *_first_days(comparison),
        *_other_cautions(comparison, ranked(comparison, list(comparison.cases))),
        *_simpler(comparison),
        *sureness(comparison),
        *assumptions(comparison),
        *(theory(comparison) if has_policies(comparison) else ()),
        *replays(comparison),
    ]


def headlines(comparison: Comparison) -> list[str]:
    """A few: today, the user's own proposals, the best policy, and what does harm or is unknown."""
    known = ranked(comparison, list(comparison.cases))
    own = [label for label in comparison.cases if labels.is_proposal(label)]
    others = [label for label in known if label not in own]
    harmful = [
        label
        for label in (*others[1:], *ranked(comparison, own)[_MOST_HEADLINES:])
        if comparison.entries[label]["saving_min"] < 0
    ]
    found = [
        *_ranking(comparison),
        *_today(comparison),
        *_outcomes(comparison, ranked(comparison, own)[:_MOST_HEADLINES], brief=True),
        *_outcomes(comparison, others[:1], brief=True),
        *_first_days(comparison),
        *_other_cautions(comparison, known),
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
        text += (
            f", and {leaving} take {'an exit' if exits > 1 else 'its exit'} before its end. "
            "Commuters"
        )
    else:
        text += ", and"
    times = scenario.preferred[scenario.demand.any(axis=0)]
    most = scenario.profile.quantiles(np.array([0.05, 0.95])) if scenario.profile else np.zeros(2)
    ends = dict.fromkeys(
        labels.clock(scenario, time) for time in np.add(most, [times.min(), times.max()])
    )
    wish = f"{'between' if len(ends) > 1 else 'at'} {listing(ends)}"
    text += f" would like to {'set out' if scenario.evening else 'arrive'} {wish}"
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


def who_is_affected(comparison: Comparison) -> Iterator[tuple[str, str]]:
    """Some policies, and who gains and loses by them. Those that do the same go together."""
    same: dict[str, list[str]] = {}
    for label in ranked(comparison, list(comparison.cases)):
        entry, changes = comparison.entries[label], comparison.changes[label]
        text = f"{who_gains(entry, changes)} {who_loses(entry, changes)}".strip()
        if not (changes.count(1) or changes.count(-1)):
            text = "Everyone's trip would cost what it does with no policy."
        why = notes.why_no_effect(comparison.solved[label].solution)
        cautions = numbered_cautions(comparison, comparison.all_cautions.own.get(label, ()))
        same.setdefault(" ".join(filter(None, [text, why, *cautions])), []).append(label)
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
    if scenario.jam_density and untolled.waves.jams:
        yield " ".join(jams.jams_in_words(untolled.waves))


def _ranking(comparison: Comparison) -> Iterator[str]:
    if own := ranked_proposals(comparison):
        savings = (comparison.entries[label]["saving_min"] for label in own)
        places = (
            f"{case_in_words(comparison, label)} ({labels.total(comparison.scenario, saving)})"
            for label, saving in zip(own, savings, strict=True)
        )
        yield (
            f"Your proposals, from the one that would save most to the least: {'; '.join(places)}."
        )


def _first_days(comparison: Comparison) -> Iterator[str]:
    if not (days := [label for label in comparison.first_days or () if label != UNTOLLED]):
        return
    error = 2 * comparison.untolled.solution.accuracy.social_cost_error + 0.5
    effects = dict[str, list[str]]()
    for label in days:
        effects.setdefault(
            first_day(comparison.scenario, comparison.entries[label], error), []
        ).append(label)
    yield (
        "The savings are those of a lasting change, such as a long work zone, once people have "
        "changed their times. On its first day, or as an incident, everyone still leaves as today. "
        + " ".join(
            f"{_subject(comparison, same)} {effect} then." for effect, same in effects.items()
        )
    )


def numbered_cautions(comparison: Comparison, cautions: Iterable[str]) -> list[str]:
    """Each under the number by which the table of outcomes points to it."""
    numbers = comparison.all_cautions.numbers
    return [f"Caution {numbers[caution]}: {caution}" for caution in cautions]


def _other_cautions(comparison: Comparison, with_outcomes: list[str]) -> Iterator[str]:
    """Those of the cases that have no outcome to stand beside, and then those of all cases."""
    for label, own in comparison.all_cautions.own.items():
        if own and label not in with_outcomes:
            cautions = " ".join(numbered_cautions(comparison, own))
            yield f"{_subject(comparison, [label])}. {cautions}"
    yield from numbered_cautions(comparison, comparison.cautions)


def _queueing_hours(solution: Solution) -> tuple[float, float]:
    times = []
    for place, queue in solution.queues.items():
        if len(waits := np.flatnonzero(queue > 1e-4 * solution.longest_queue)):
            times += [*solution.clock(place)[np.clip(waits[[0, -1]] + [-1, 1], 0, len(queue) - 1)]]
    return min(times, default=0), max(times, default=0)


def _outcomes(comparison: Comparison, cases: list[str], brief: bool = False) -> Iterator[str]:
    """A few sentences for each outcome, the best first. Policies with the same one share them."""
    outcomes: dict[str, list[str]] = {}
    for label in ranked(comparison, cases):
        result, entry = comparison.solved[label], comparison.entries[label]
        why = notes.why_no_effect(result.solution)
        if why and result.solution.policy.has_tolls and not entry["saving_min"]:
            text = f"would change nothing. {why}"
        else:
            text = outcome(entry, comparison.changes[label])
            gains = "" if brief else who_gains(entry, comparison.changes[label])
            text = " ".join(filter(None, [text, gains, why]))
        cautions = numbered_cautions(comparison, comparison.all_cautions.own.get(label, ()))
        outcomes.setdefault(" ".join([text, *cautions]), []).append(label)
    for text, same in outcomes.items():
        yield f"{_subject(comparison, same)} {text}"


def _subject(comparison: Comparison, cases: list[str]) -> str:
    names = [case_in_words(comparison, label) for label in cases]
    return capital(", or ".join(names)) + ("," if len(names) > 1 else "")


def _simpler(comparison: Comparison) -> Iterator[str]:
    for label in ranked(comparison, list(comparison.results)):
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
    for label, case in cases.items():
        for remark in jams.on_meters(case.solution):
            found.append(
                f"With {case_in_words(comparison, label)}: {remark[0].lower()}{remark[1:]}"
            )
    solutions = filter(
        None, [comparison.known(UNTOLLED), *(case.solution for case in cases.values())]
    )
    found.append(
        next(filter(None, (jams.on_room(solution, in_keys) for solution in solutions)), None)
    )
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
    queues = jams.meters_understated(scenario) or (
        "A jam takes up room on the mainline, but loses no capacity, and no ramp's queue blocks "
        "a street."
        if scenario.jam_density
        else (
            f"A jam loses up to {percent(scenario.capacity_drop)} of capacity, but takes no room "
            "and blocks nothing."
        )
    )
    knowing = choice_terms(scenario).knowing
    ends = (
        "Exits have no limit of their own." if scenario.has_exits else "All go to one destination."
    )
    return [
        choices,
        f"{queues} All lanes are alike: there are no car-pool or other managed lanes, and no other "
        "routes.",
        f"Every {labels.period(scenario)} is the same, and {knowing}. There is no variation from "
        "day to day, no unforeseen crash, and no time to learn.",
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
        stand_ins = [result.verdict.stands_in for result in passed.values()]
        finer = "with much lighter agents" if all(stand_ins) else "as a fluid"
        finer += " or with much lighter agents" if any(stand_ins) and not all(stand_ins) else ""
        if len(passed) == len(comparison.cases) > 1:
            which = "every policy"
        yield (
            f"Two replays, agent by agent and {finer}, confirmed the prediction for {which}. "
            "That is about the simulation, and says nothing of a policy's merits."
        )
        verdicts = (result.verdict for result in passed.values())
        if caution := max(verdicts, key=lambda verdict: verdict.agents_needed or 0).caution:
            yield caution
    yield from troubles(comparison)


def troubles(comparison: Comparison, brief: bool = False) -> Iterator[str]:
    """Why a case, or the road with no policy, has no answer that can be relied on."""
    for label, case in comparison.with_baseline.items():
        name = case_in_words(comparison, label)
        if comparison.has_first_day_alone(label):
            continue
        if isinstance(case, str):
            yield f"No equilibrium for {name}: {_IN_DETAILS if brief else case}."
        elif (failures := failures_of(case)) and (label in comparison.cases or not case.converged):
            yield (
                f"The prediction for {name} was NOT confirmed: "
                f"{_IN_DETAILS if brief else '; '.join(failures[:2])}."
            )
