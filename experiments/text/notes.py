"""What a reader should know about one answer: what the model assumed, and what followed."""

from collections.abc import Iterator

import numpy as np

from analytics import Solution, welfare
from analytics.scope import is_papers_corridor
from experiments.text.labels import counted, listing, money, name_of, number, ramps_in_words
from sim import Place, Scenario
from sim.errors import printable
from sim.timetable import posted_tolls, steps

REAL_RAMP = 1_800  # vehicles an hour, on one lane


def notes(solution: Solution) -> list[str]:
    if solution.accuracy.shortfall:
        return []
    found = [why_no_effect(solution), *on_transitions(solution), on_flows(solution)]
    if solution.tolls:
        found.append(on_values(solution.scenario))
    return [note for note in found if note]


def why_no_effect(solution: Solution) -> str | None:
    """Why a toll did nothing, where that is no finding about tolls."""
    policy, margin = solution.policy, welfare.cost_margin(solution)
    if not (policy.tariffs or policy.has_tolls):
        return None
    routes = np.flatnonzero(solution.scenario.demand.any(axis=1)).tolist()
    whole = [solution.on_route(solution.tolls, route) for route in routes]
    paid = [tolls[_in_use(solution, route)] for route, tolls in zip(routes, whole, strict=True)]
    if max(abs(tolls).max(initial=0) for tolls in paid) <= margin:
        if policy.tariffs:
            return "Nobody pays it: it charges nothing at the times when they travel."
        return (
            "No toll is charged: the paper's rule gives these places no share of the optimal "
            "price. That does not show that a toll of your own would not help there."
        )
    # Flat throughout the rush, and not just for those who stay while others flee it.
    if policy.tariffs and max(map(np.ptp, whole)) <= margin:
        return (
            "The toll is flat through the whole rush, and demand is fixed in this model, so nobody "
            "changes their time: it only raises revenue."
        )
    return None


def _in_use(solution: Solution, route: int) -> list[int]:
    used = np.flatnonzero(solution.travelling[route].any(axis=0))
    return [*used, *used + 1]


def on_transitions(solution: Solution) -> Iterator[str]:
    scenario = solution.scenario
    first, last = solution.clock(Place("ramp", len(scenario.ramps) - 1))[0], solution.times[-1]
    for tariff in map(scenario.tariff, solution.policy.tariffs):
        times = [time for it in posted_tolls(tariff, scenario).values() for time in steps(it)[0]]
        if any(first - tariff.transition <= time <= last + tariff.transition for time in times):
            yield (
                f"Each step of the tariff “{printable(tariff.name)}” is spread over "
                f"{counted(tariff.transition, 'minute')} (transition_min), centred on its time."
            )


def on_flows(solution: Solution) -> str | None:
    scenario = solution.scenario
    flows = 60 * np.array([solution.highest_flow(ramp) for ramp in range(len(scenario.ramps))])
    flows[[bool(ramp.ramp_capacity) for ramp in scenario.ramps]] = 0
    if not is_papers_corridor(scenario):  # where the farthest entry is the freeway itself
        flows[np.flatnonzero(scenario.entering)[-1]] = 0
    busy = np.flatnonzero(flows.round() > 2 * REAL_RAMP).tolist()
    if not busy:
        return None
    most = f" (the most at {name_of(scenario, 'ramp', int(flows.argmax()))})" * (len(busy) > 1)
    return (
        f"The model lets {ramps_in_words(scenario, busy)} carry up to {number(flows.max())} "
        f"vehicles an hour{most}, where one lane of a real on-ramp carries about {REAL_RAMP:,}. To "
        "bound that, give the ramp a ramp_capacity_veh_h."
    )


def on_values(scenario: Scenario) -> str | None:
    if not scenario.has_unlike_values:
        return None
    values = sorted({scenario.in_money(60, group) for _, group in scenario.classes})
    ends = listing((money(scenario, value) for value in (values[0], values[-1])), "to")
    return (
        f"The groups value an hour at {ends}. So a toll weighs most on those with the lowest "
        "value and can leave them worse off, the optimum is not that of equal values, and the "
        "closed form of a toll policy does not apply. A toll is set against a queue at the "
        f"reference value, {money(scenario, scenario.in_money(60))} an hour."
    )
