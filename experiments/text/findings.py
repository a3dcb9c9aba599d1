"""What a comparison or a designed tariff shows, for a reader who has not seen the paper.

A *finding* is a paragraph of a sentence or a few. The terminal prints all of `findings`. The report
opens with `headlines`, and its template calls most other public functions here for its sections.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from analytics import Solution
from analytics.problem.policy import Policy
from analytics.welfare import NOTICEABLE
from experiments.results.caution import Caution
from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.design import Design
from experiments.results.facilities import NINE_IN_TEN, facility_rows, predicted_uses
from experiments.results.single import Verification, failures_of
from experiments.results.verdict import Verdict
from experiments.text import facilities, jams, labels, notes
from experiments.text.cases import (
    case_in_words,
    has_policies,
    ranked,
    ranked_proposals,
    saving_error,
)
from experiments.text.fits import sureness
from experiments.text.labels import capital, counted, listing, percent, plural
from experiments.text.outcomes import affects_anyone, first_day, outcome, who_gains, who_loses
from experiments.text.terms import choice_terms
from sim import Scenario

_IN_DETAILS = "the checks at the end say why"
_MOST_HEADLINES = 3  # of the user's own proposals
_MOST_FAILURES = 2  # of one case, in a sentence
_NEARLY_ALL = 0.9  # of the best gain
_ALL = 0.995  # of the best gain; more than this would be shown as 100%
_NO_QUEUE = 1e-4  # of the longest queue
_NO_MARGIN = 1e-4  # minutes; a smaller margin of error is not mentioned
_ROUNDS_TO_ZERO = 0.5  # vehicle-minutes


def findings(comparison: Comparison) -> list[str]:
    """Return all the findings, in the order in which the terminal prints them."""
    found = [
        *_ranking(comparison),
        *_today(comparison),
        *_outcomes(comparison, list(comparison.cases)),
        *_first_days(comparison),
        *_other_cautions(comparison, ranked(comparison, list(comparison.cases))),
        *_simpler(comparison),
        *sureness(comparison),
        *assumptions(comparison),
    ]
    if has_policies(comparison):
        found += theory(comparison)
    return [*found, *replays(comparison)]


def headlines(comparison: Comparison) -> list[str]:
    """Return the few findings with which the report opens.

    Outcomes are given only for the best proposals and for the best other policy. Of the rest, any
    that would do harm or could not be confirmed are named.
    """
    known = ranked(comparison, list(comparison.cases))
    proposals = [label for label in known if labels.is_proposal(label)]
    others = [label for label in known if label not in proposals]
    the_rest = [*others[1:], *proposals[_MOST_HEADLINES:]]
    harmful = [label for label in the_rest if comparison.entries[label]["saving_min"] < 0]
    found = [
        *_ranking(comparison),
        *_today(comparison),
        *_outcomes(comparison, proposals[:_MOST_HEADLINES], brief=True),
        *_outcomes(comparison, others[:1], brief=True),
        *_first_days(comparison),
        *_other_cautions(comparison, known),
        *_simpler(comparison),
    ]
    if harmful:
        found.append(f"{_subject(comparison, harmful)} would raise social cost.")
    return [*found, *sureness(comparison), *troubles(comparison, brief=True)]


def corridor(scenario: Scenario) -> str:
    """Describe a scenario's traffic: how much, when it wants to travel, and its value of time."""
    vehicles = counted(scenario.demand.sum(), "vehicle")
    ramps = int(np.count_nonzero(scenario.entering))
    exits = int(np.count_nonzero(scenario.leaving))
    text = f"{vehicles} join the freeway at {counted(ramps, 'ramp')}"
    if exits:
        leaving = labels.number(scenario.leaving.sum())
        which = "an exit" if exits > 1 else "its exit"
        text += f", and {leaving} take {which} before its end. Commuters"
    else:
        text += ", and"
    verb = "set out" if scenario.evening else "arrive"
    text += f" would like to {verb} {_preferred_times(scenario)}"
    text += ", nine in ten of them." if scenario.profile else "."
    if scenario.growth != 1:
        text += f" That traffic is {scenario.growth:g} times today's."
    if scenario.value_of_time:
        whose = "a commuter's" if scenario.has_spread else "a group's"
        own = f", or {whose} own value" if scenario.has_unlike_values else ""
        text += f" An hour is worth {labels.amount(scenario, 60)}{own}."
    return text


def _preferred_times(scenario: Scenario) -> str:
    """Return "at 08:30" or "between 07:10 and 09:00". A profile's two tails are left out."""
    times = scenario.preferred[scenario.demand.any(axis=0)]
    earliest, latest = times.min(), times.max()
    if scenario.profile:
        early_offset, late_offset = scenario.profile.quantiles(NINE_IN_TEN)
        earliest += early_offset
        latest += late_offset
    first, last = labels.clock(scenario, earliest), labels.clock(scenario, latest)
    return f"at {first}" if first == last else f"between {first} and {last}"


def search_in_words(design: Design) -> str:
    """Say how the search for a tariff went."""
    trials = counted(design.trials, "trial")
    early = f" The search stopped early, as {design.stopped}." if design.stopped else ""
    if not design.designed.bands:
        return f"In {trials}, no tariff was found that does better than no toll.{early}"
    return f"The best tariff found in {trials}; a better one may exist.{early}"


def who_is_affected(comparison: Comparison) -> Iterator[tuple[str, str]]:
    """Yield the names of some cases, with who would gain and lose by them.

    Cases of which the same would be said are named together.
    """
    cases_by_text: dict[str, list[str]] = {}
    for label in ranked(comparison, list(comparison.cases)):
        entry = comparison.entries[label]
        changes = comparison.changes[label]
        if affects_anyone(changes):
            effect = f"{who_gains(entry, changes)} {who_loses(entry, changes)}".strip()
        else:
            effect = "Everyone's trip would cost what it does with no policy."
        why = notes.why_no_effect(comparison.solved[label].solution)
        text = " ".join(filter(None, [effect, why, *_own_cautions(comparison, label)]))
        cases_by_text.setdefault(text, []).append(label)
    for text, cases in cases_by_text.items():
        yield _subject(comparison, cases).removesuffix(","), text


def of_design(design: Design) -> list[str]:
    """Return the findings on a designed tariff."""
    entry = design.summary()
    usual_rows = []
    if design.has_other_facilities:
        usual_rows = facility_rows(design.scenario, predicted_uses(design.untolled))
    found = [f"It {outcome(entry, design.changes, usual_rows)}"]
    if gains := who_gains(entry, design.changes):
        found.append(gains)
    if share := design.share_of_best_gain:
        found.append(
            f"Its saving is {percent(share)} of that of the optimal toll, which changes every "
            "second."
        )
    return found


def _today(comparison: Comparison) -> Iterator[str]:
    """Describe the delays, the queues and any jams with no policy."""
    untolled = comparison.known(UNTOLLED)
    if not untolled:
        return
    if growth := notes.on_growth(untolled):
        yield growth
    yield from _todays_queues(untolled)
    rows = comparison.entries[UNTOLLED].get("facilities", [])
    yield from facilities.in_use(comparison.scenario, rows)


def _todays_queues(untolled: Solution) -> Iterator[str]:
    scenario, queues = untolled.given, untolled.queues
    if untolled.longest_queue < NOTICEABLE:
        if scenario.has_other_facilities:
            yield "With no policy, the main road has no queues."
        else:
            yield "With no policy, there are no queues: the road carries everyone at free flow."
        return
    on_main = " on the main road" if scenario.has_other_facilities else ""
    worst_place = max(queues, key=lambda place: queues[place].max())
    worst_time = untolled.clock(worst_place)[queues[worst_place].argmax()]
    first, last = (labels.clock(scenario, time) for time in _queueing_hours(untolled))
    where = labels.place_in_words(scenario, worst_place)
    if worst_place.kind == "ramp" and scenario.road.merges[worst_place.ramp]:
        where = f"the ramp at {where}"
    yield (
        f"With no policy, the worst delay of a trip is {counted(untolled.worst_delay, 'minute')}, "
        f"and the mean {labels.number(untolled.mean_delay)}. There are queues{on_main} from "
        f"{first} to {last}; the longest at one place is "
        f"{counted(untolled.longest_queue, 'minute')}, at {where} at "
        f"{labels.clock(scenario, worst_time)}. Queueing costs "
        f"{labels.total(scenario, untolled.mainline_queueing + untolled.ramp_queueing)} "
        f"{labels.a_period(scenario)}."
    )
    if scenario.road.has_spillback and untolled.waves.jams:
        yield " ".join(jams.jams_in_words(untolled.waves))


def _ranking(comparison: Comparison) -> Iterator[str]:
    """List the proposals by their savings, if there are enough to need a ranking."""
    items = []
    for label in ranked_proposals(comparison):
        saving = labels.total(comparison.scenario, comparison.entries[label]["saving_min"])
        items.append(f"{case_in_words(comparison, label)} ({saving})")
    if items:
        yield f"Your proposals, from the one that would save most to the least: {'; '.join(items)}."


def _first_days(comparison: Comparison) -> Iterator[str]:
    """Say what each case would do on its first day, if that was asked for."""
    with_first_day = [label for label in comparison.first_days or () if label != UNTOLLED]
    if not with_first_day:
        return
    error = saving_error(comparison.untolled.solution) + _ROUNDS_TO_ZERO
    cases_by_effect: dict[str, list[str]] = {}
    for label in with_first_day:
        effect = first_day(comparison.scenario, comparison.entries[label], error)
        cases_by_effect.setdefault(effect, []).append(label)
    effects = " ".join(
        f"{_subject(comparison, cases)} {effect} then." for effect, cases in cases_by_effect.items()
    )
    yield (
        "The savings are those of a lasting change, such as a long work zone, once people have "
        "changed their times. On its first day, or as an incident, everyone still leaves as today. "
        f"{effects}"
    )


def numbered_cautions(comparison: Comparison, cautions: Iterable[Caution]) -> list[str]:
    """Return each caution under the number by which the table of outcomes points to it."""
    numbers = comparison.all_cautions.numbers
    return [f"Caution {numbers[caution]}: {caution}" for caution in cautions]


def _own_cautions(comparison: Comparison, label: str) -> list[str]:
    """Return the numbered cautions that a case has besides those which all cases share."""
    return numbered_cautions(comparison, comparison.all_cautions.own.get(label, ()))


def _other_cautions(comparison: Comparison, with_outcomes: list[str]) -> Iterator[str]:
    """Yield the cautions of cases with no outcome to stand beside, and then the shared ones."""
    for label, own in comparison.all_cautions.own.items():
        if own and label not in with_outcomes:
            cautions = " ".join(numbered_cautions(comparison, own))
            yield f"{_subject(comparison, [label])}. {cautions}"
    yield from numbered_cautions(comparison, comparison.all_cautions.shared)


def _queueing_hours(solution: Solution) -> tuple[float, float]:
    """Return the times at which the first queue starts and the last one ends."""
    times = []
    for place, queue in solution.queues.items():
        queueing = np.flatnonzero(queue > _NO_QUEUE * solution.longest_queue)
        if len(queueing):
            # A queue starts at the time before its first wait, and ends at the one after its last.
            start = max(queueing[0] - 1, 0)
            end = min(queueing[-1] + 1, len(queue) - 1)
            clock = solution.clock(place)
            times += [clock[start], clock[end]]
    return min(times, default=0), max(times, default=0)


def _outcomes(comparison: Comparison, cases: list[str], brief: bool = False) -> Iterator[str]:
    """Say what each case would do, the best first. With `brief`, leave out who would gain.

    Cases of which the same would be said share one finding.
    """
    cases_by_text: dict[str, list[str]] = {}
    for label in ranked(comparison, cases):
        solution = comparison.solved[label].solution
        entry = comparison.entries[label]
        why = notes.why_no_effect(solution)
        if why and solution.policy.has_tolls and not entry["saving_min"]:
            sentences = ["would change nothing.", why]
        else:
            changes = comparison.changes[label]
            gains = "" if brief else who_gains(entry, changes)
            effect = outcome(entry, changes, comparison.entries[UNTOLLED].get("facilities", []))
            sentences = [text for text in (effect, gains, why) if text]
        text = " ".join([*sentences, *_own_cautions(comparison, label)])
        cases_by_text.setdefault(text, []).append(label)
    for text, alike in cases_by_text.items():
        yield f"{_subject(comparison, alike)} {text}"


def _subject(comparison: Comparison, cases: list[str]) -> str:
    """Name some cases as the subject of a sentence: "A", or with several, "A, or B,"."""
    names = [case_in_words(comparison, label) for label in cases]
    return capital(", or ".join(names)) + ("," if len(names) > 1 else "")


def _simpler(comparison: Comparison) -> Iterator[str]:
    """Name the best policy short of the optimum, if it gets nearly all of the best saving."""
    for label in ranked(comparison, list(comparison.results)):
        share = comparison.entries[label]["share_of_best_gain"] or 0
        if share >= _NEARLY_ALL and not Policy.of(label, comparison.scenario).is_optimal:
            size = "all" if share > _ALL else percent(share)
            name = case_in_words(comparison, label)
            yield f"Something simpler will do: {name} would get {size} of the best saving."
            return


def assumptions(comparison: Comparison, in_keys: bool = True) -> list[str]:
    """Return the notes on what the model assumed in any of the cases, each note once.

    With `in_keys`, their advice names the keys of a scenario file.
    """
    solutions = {
        label: case.solution for label, case in comparison.solved.items() if case.converged
    }
    found = [notes.on_values(comparison.scenario)]
    found += _on_merges(comparison, solutions)
    for solution in solutions.values():
        found += notes.on_transitions(solution)
        found += [notes.on_bursts(solution), notes.on_upstream_revenue(solution, in_keys)]
        found += [notes.on_prices_beside(solution), *notes.on_replaced_tolls(solution)]
    for label, solution in solutions.items():
        for note in jams.on_meters(solution):
            found.append(f"With {case_in_words(comparison, label)}: {_uncapitalized(note)}")
    found.append(_on_storage([comparison.known(UNTOLLED), *solutions.values()], in_keys))
    if solutions:
        # One note on the ramps' flows is enough: that of the case with the busiest ramp.
        busiest = max(
            solutions, key=lambda label: round(notes.unbounded_flows(solutions[label]).max())
        )
        if on_flows := notes.on_flows(solutions[busiest], in_keys):
            found.append(f"With {case_in_words(comparison, busiest)}, {_uncapitalized(on_flows)}")
    return list(dict.fromkeys(filter(None, found)))


def _on_merges(comparison: Comparison, solutions: Mapping[str, Solution]) -> Iterator[str]:
    """Yield the note on ramps' waits with no policy, and for each case that makes them longer."""
    untolled = comparison.known(UNTOLLED)
    usual = max(jams.waits_to_merge(untolled).values(), default=0) if untolled else 0
    if untolled and (note := jams.on_merges(untolled)):
        yield f"With no policy, {_uncapitalized(note)}"
    for label, solution in solutions.items():
        longest = max(jams.waits_to_merge(solution).values(), default=0)
        if longest >= usual + jams.NOTABLE_WAIT and (note := jams.on_merges(solution)):
            yield f"With {case_in_words(comparison, label)}, {_uncapitalized(note)}"


def _on_storage(solutions: Iterable[Solution | None], in_keys: bool) -> str | None:
    """Return the note of the first solution whose point queue would not fit on the road."""
    for solution in filter(None, solutions):
        if note := jams.on_storage(solution, in_keys):
            return note
    return None


def _uncapitalized(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def left_out(scenario: Scenario, variants: Collection[Scenario] = ()) -> list[str]:
    """Return the findings on what the model of a scenario leaves out of the real world."""
    has_parallel_roads = any(each.parallel_roads for each in (scenario, *variants))
    route_or = "" if has_parallel_roads else "route or "
    if scenario.elasticity:
        elsewhere = "elsewhere" if has_parallel_roads else "on other roads"
        choices = (
            f"Trips are lost or drawn at an elasticity of {scenario.elasticity:g}, which is "
            f"assumed. What they do {elsewhere} or on the train is not counted, and nobody "
            "changes ramp."
        )
    else:
        choices = (
            f"Everyone drives, whatever it costs. Nobody changes {route_or}ramp, takes the train "
            "or stays at home."
        )
    if understated := jams.meters_understated(scenario):
        queues = understated.statement
    elif scenario.road.has_spillback:
        queues = (
            "A jam takes up room on the mainline, but loses no capacity, and no ramp's queue "
            "blocks a street."
        )
    else:
        queues = (
            f"A jam loses up to {percent(scenario.capacity_drop)} of capacity, but takes no room "
            "and blocks nothing."
        )
    lanes = "All lanes are alike: there are no car-pool or other managed lanes."
    if any(each.lanes for each in (scenario, *variants)):
        lanes = (
            "A trip keeps to the managed lanes, or stays out of them, for its whole length. "
            "Weaving in and out delays nobody."
        )
    routes = "There are no other routes."
    if has_parallel_roads:
        routes = (
            "A trip keeps to one road for its whole length, so nobody leaves the freeway just to "
            "pass a jam. The other traffic of a parallel road never changes its time or its route."
        )
    knowing = choice_terms(scenario).knowing
    ends = (
        "Exits have no limit of their own." if scenario.has_exits else "All go to one destination."
    )
    return [
        choices,
        f"{queues} {lanes} {routes}",
        f"Every {labels.period(scenario)} is the same, and {knowing}. There is no variation from "
        "day to day, no unforeseen crash, and no time to learn.",
        f"{ends} The cost of collecting tolls or of building a lane is not counted.",
    ]


def theory(comparison: Comparison) -> Iterator[str]:
    """Yield the findings in the paper's terms: its principle, false bottlenecks and pooled ramps.

    A *false bottleneck* is one that the best tolls never charge for.
    """
    scenario = comparison.scenario
    summary = comparison.summary()
    yield _on_the_principle(comparison, summary["qrp_margin_min"])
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


def _on_the_principle(comparison: Comparison, margin: float) -> str:
    """Say whether each best toll equals the queue without it, to within `margin` minutes."""
    principle = "queue replacement principle (QRP)"
    deviation = comparison.qrp_deviation
    if deviation is None:
        return f"Whether the {principle} holds is not known."
    if comparison.scenario.logit_scale:
        of_main = " of the main road" if comparison.scenario.has_other_facilities else ""
        if deviation:
            apart = f"up to {counted(deviation, 'minute')}"
        else:
            apart = f"less than {counted(margin, 'minute')}"
        return (
            f"With no policy the queue at each place{of_main} is {apart} from the best toll there. "
            "Commuters who choose by logit give no reason for the two to be equal."
        )
    if deviation:
        return (
            f"The {principle} does not hold: the best toll is not simply the queue that forms "
            f"without it. The two differ by up to {counted(deviation, 'minute')}."
        )
    within = f", to within {counted(60 * margin, 'second')}" if margin > _NO_MARGIN else ""
    return (
        f"The {principle} holds: at each bottleneck, the best toll equals the queue that forms "
        f"without it{within}."
    )


def replays(comparison: Comparison) -> Iterator[str]:
    """Say which predictions the simulator confirmed, and then give the `troubles` of any others."""
    verdicts = {
        label: result.verdict
        for label, result in comparison.solved.items()
        if isinstance(result, Verification) and result.passed
    }
    if verdicts:
        if len(verdicts) == len(comparison.cases) > 1:
            which = "every policy"
        else:
            which = listing(
                "the road with no policy" if label == UNTOLLED else case_in_words(comparison, label)
                for label in verdicts
            )
        yield (
            f"Two replays, agent by agent and {_second_replay(verdicts.values())}, confirmed the "
            f"prediction for {which}. That is about the simulation, and says nothing of a policy's "
            "merits."
        )
        neediest = max(verdicts.values(), key=lambda verdict: verdict.agents_needed or 0)
        if neediest.caution:
            yield neediest.caution
    yield from troubles(comparison)


def _second_replay(verdicts: Iterable[Verdict]) -> str:
    """Say how the finer replay was made: as a fluid, or with fractional vehicles in its place."""
    had_fractional_vehicles = [verdict.stands_in for verdict in verdicts]
    if all(had_fractional_vehicles):
        return "with much lighter agents"
    if any(had_fractional_vehicles):
        return "as a fluid or with much lighter agents"
    return "as a fluid"


def troubles(comparison: Comparison, brief: bool = False) -> Iterator[str]:
    """Say why a case, or the road with no policy, has no answer that can be relied on.

    With `brief`, point to the checks at the end of the report in place of giving the reason.
    """
    for label, case in comparison.with_baseline.items():
        if comparison.has_first_day_alone(label):
            continue
        name = case_in_words(comparison, label)
        if isinstance(case, str):
            yield f"No equilibrium for {name}: {_IN_DETAILS if brief else case}."
            continue
        failures = failures_of(case)
        if failures and (label in comparison.cases or not case.converged):
            why = _IN_DETAILS if brief else "; ".join(failures[:_MOST_FAILURES])
            yield f"The prediction for {name} was NOT confirmed: {why}."
