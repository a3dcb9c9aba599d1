"""What a reader should know about one answer: what the model assumed, and what followed."""

from collections.abc import Iterator

import numpy as np

from analytics import Solution, welfare
from analytics.problem.scope import is_papers_corridor
from experiments.text import jams, labels
from sim import Place, Scenario
from sim.arrays import Bools, Floats
from sim.loading.fluid import Curve
from sim.model.timetable import posted_tolls, steps

REAL_RAMP = 1_800  # vehicles an hour, on one lane
_BURST = 100  # vehicles, from one ramp in ten seconds


def notes(solution: Solution) -> list[str]:
    if solution.accuracy.shortfall:
        return []
    found = [
        why_no_effect(solution),
        *on_transitions(solution),
        on_flows(solution),
        on_bursts(solution),
        on_the_first_row(solution),
        on_demand(solution),
        *(jams.jams_in_words(solution.waves) if solution.scenario.jam_density else ()),
        jams.on_room(solution),
        *jams.on_meters(solution),
    ]
    if solution.tolls:
        found.append(on_values(solution.scenario))
    return [note for note in found if note]


def why_no_effect(solution: Solution) -> str | None:
    """Why a toll did nothing, where that is no finding about tolls."""
    policy, margin = solution.policy, welfare.cost_margin(solution)
    if not (policy.tariffs or policy.has_tolls):
        return None
    routes = np.flatnonzero(solution.scenario.demand.any(axis=1)).tolist()
    whole = [solution.tolls_on(route) for route in routes]
    paid = [tolls[_in_use(solution, route)] for route, tolls in zip(routes, whole, strict=True)]
    if max(abs(tolls).max(initial=0) for tolls in paid) <= margin:
        if policy.tariffs:
            return "Nobody pays it: it charges nothing at the times when they travel."
        if not is_papers_corridor(solution.scenario):
            return "No toll is charged: the optimum puts no price on these places."
        return (
            "No toll is charged: the paper's rule gives these places no share of the optimal "
            "price. That does not show that a toll of your own would not help there."
        )
    # Flat throughout the peak, and not just for those who stay while others flee it.
    during = np.append(_in_the_peak(solution), False) | (not solution.logsums)
    if solution.response:
        return None
    if policy.tariffs and max(np.ptp(tolls[during]) for tolls in whole) <= margin:
        return (
            "The toll is flat through the whole peak, and demand is fixed, so nobody changes their "
            "time: it only raises revenue. An elasticity would let it price trips off."
        )
    return None


def _in_use(solution: Solution, route: int) -> list[int]:
    used = np.flatnonzero(solution.travelling[route].any(axis=0) & _in_the_peak(solution))
    return [*used, *used + 1]


def _in_the_peak(solution: Solution) -> Bools:
    (first, last), times = solution.rush, solution.common_clock
    return (times[1:] >= first) & (times[:-1] <= last)


def on_transitions(solution: Solution) -> Iterator[str]:
    scenario = solution.scenario
    first, last = solution.clock(Place("ramp", len(scenario.ramps) - 1))[0], solution.times[-1]
    for tariff in map(scenario.tariff, solution.policy.tariffs):
        times = [
            time for toll in posted_tolls(tariff, scenario).values() for time in steps(toll)[0]
        ]
        if any(first - tariff.transition <= time <= last + tariff.transition for time in times):
            yield (
                f"Each step of {labels.policy_in_words(scenario, f'tariff:{tariff.name}')} is "
                f"spread over {labels.counted(tariff.transition, 'minute')}, centred on its time."
            )


def unbounded_flows(solution: Solution) -> Floats:
    """Each ramp's highest flow an hour; 0 where the user has said what it can carry."""
    scenario = solution.scenario
    flows = 60 * np.array([solution.highest_flow(ramp) for ramp in range(len(scenario.ramps))])
    flows[[bool(ramp.ramp_capacity) for ramp in scenario.ramps]] = 0
    if not is_papers_corridor(scenario):  # where the farthest entry is the freeway itself
        flows[np.flatnonzero(scenario.entering)[-1]] = 0
    return np.asarray(flows)


def on_flows(solution: Solution, in_keys: bool = True) -> str | None:
    scenario, flows = solution.scenario, unbounded_flows(solution)
    busy = np.flatnonzero(flows.round() > 2 * REAL_RAMP).tolist()
    if not busy:
        return None
    most = (
        f" (the most at {labels.name_of(scenario, 'ramp', int(flows.argmax()))})"
        if len(busy) > 1
        else ""
    )
    return (
        f"The model lets {labels.ramps_in_words(scenario, busy)} carry up to "
        f"{labels.number(flows.max())} vehicles an hour{most}, where one lane of a real on-ramp "
        f"carries about {REAL_RAMP:,}. To bound that, give the ramp a "
        f"{'ramp_capacity_veh_h' if in_keys else 'capacity'}."
    )


def on_bursts(solution: Solution) -> str | None:
    """With logit a sudden toll has an equilibrium, but single agents may not keep to it."""
    if not (solution.logsums and solution.policy.tariffs):
        return None
    for ramp in np.flatnonzero(solution.scenario.entering).tolist():
        place = Place("ramp", ramp)
        departed = Curve(solution.forward_clock(place), solution.passed(place))
        soon = departed(departed.times + 1 / 6) - departed.values
        if soon.max() >= _BURST:
            return (
                f"{labels.counted(soon.max(), 'vehicle')} leave "
                f"{labels.name_of(solution.scenario, 'ramp', ramp)} within ten seconds at "
                f"{labels.clock(solution.scenario, departed.times[soon.argmax()])}, to meet a "
                "sudden step of a toll. Single agents may then arrive far from their prediction; "
                "spread the step over longer, as with a transition of 5 minutes."
            )
    return None


def on_the_first_row(solution: Solution, in_keys: bool = True) -> str | None:
    """A tariff for every ramp also charges the traffic from upstream, which is easy to overlook."""
    scenario, revenue = solution.scenario, solution.toll_revenue
    *others, first = np.flatnonzero(scenario.entering).tolist()
    tariffs = list(map(scenario.tariff, solution.policy.tariffs))
    is_unnamed = any(
        band.ramp is None and not tariff.ramps for tariff in tariffs for band in tariff.bands
    )
    paid = solution.revenue_at(Place("ramp", first))
    if not (scenario.has_exits and others and is_unnamed and min(paid, revenue) >= 1):
        return None
    text = (
        f"{labels.percent(paid / revenue)} of the revenue of "
        f"{labels.policy_in_words(scenario, str(solution.policy))} is paid at "
        f"{labels.name_of(scenario, 'ramp', first)}, the first row, by the mainline's own traffic."
    )
    how = "a column ramp in its table" if tariffs[0].from_table else "ramps in its [[tariff]]"
    return f"{text} To leave that row out, list the others under {how}." if in_keys else text


def on_demand(solution: Solution) -> str | None:
    usual = solution.given.demand.sum()
    if not (change := round(solution.scenario.demand.sum() - usual)):
        return None
    return (
        f"{labels.counted(abs(change), 'trip')} of the usual {labels.number(usual)} are "
        f"{'drawn besides' if change > 0 else 'lost'}. Social cost is that with no policy, less "
        "the change in surplus and the revenue."
    )


def on_values(scenario: Scenario) -> str | None:
    if not scenario.has_unlike_values:
        return None
    values = sorted({scenario.in_money(60, group) for _, group in scenario.classes})
    ends = labels.listing(
        (labels.money(scenario, value) for value in (values[0], values[-1])), "to"
    )
    closed = (
        ", and the closed form of a toll policy does not apply" if not scenario.logit_scale else ""
    )
    return (
        f"The groups value an hour at {ends}. So a toll weighs most on those with the lowest "
        f"value and can leave them worse off, the optimum is not that of equal values{closed}. A "
        "toll is set against a queue at the reference value, "
        f"{labels.money(scenario, scenario.in_money(60))} an hour."
    )
