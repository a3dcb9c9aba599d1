"""Sentences about what a comparison's model assumed, and what it leaves out of the real world."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from analytics import Solution
from experiments.results.comparison import UNTOLLED, Comparison
from experiments.text import jams, labels, notes
from experiments.text.cases import case_in_words
from experiments.text.labels import percent
from experiments.text.terms import choice_terms
from sim import Scenario


def assumptions(comparison: Comparison, in_keys: bool = True) -> list[str]:
    """Return the notes on what the model assumed in any of the cases, each note once.

    With `in_keys`, their advice names the keys of a scenario file.
    """
    solutions = {
        label: case.solution for label, case in comparison.solved.items() if case.converged
    }
    found = [notes.on_values(comparison.scenario, in_keys)]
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
            "A jam has a length and can block exits, but it does not lower the road's capacity. No "
            "ramp's queue blocks a street."
        )
    else:
        queues = (
            f"A jam lowers the road's capacity by up to {percent(scenario.capacity_drop)}, but it "
            "has no length and blocks no exit."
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
        queues,
        f"{lanes} {routes}",
        f"Every {labels.period(scenario)} is the same, and {knowing}. There is no variation from "
        "day to day, no unforeseen crash, and no time to learn.",
        f"{ends} The cost of collecting tolls or of building a lane is not counted.",
    ]
