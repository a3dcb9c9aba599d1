"""Notes on one prediction: what the model assumed, and what followed from that.

A *note* helps a reader to understand a result, whereas a caution limits how far it can be trusted.
Some notes end with advice. With `in_keys`, that advice names the keys of a scenario file. The
report turns it off, because its reader may never see the file.
"""

from collections.abc import Iterator

import numpy as np

from analytics import Solution, welfare
from analytics.problem.scope import is_papers_corridor
from experiments.text import jams, labels
from experiments.text.policies import policy_in_words
from sim import Place, Scenario, Trips
from sim.arrays import Bools, Floats
from sim.errors import printable
from sim.loading.fluid import Curve
from sim.loading.jams import Waves
from sim.model.timetable import posted_tolls, steps

REAL_RAMP = 1_800  # vehicles an hour, on one lane
_BURST = 100  # vehicles, from one ramp in ten seconds
_TEN_SECONDS = 1 / 6  # minutes


def notes(solution: Solution) -> list[str]:
    """Return all the notes on a solution, or none if it fell short of an equilibrium."""
    if solution.accuracy.shortfall:
        return []
    found = [
        why_no_effect(solution),
        on_prices_beside(solution),
        *on_replaced_tolls(solution),
        *on_transitions(solution),
        on_flows(solution),
        on_bursts(solution),
        on_upstream_revenue(solution),
        on_growth(solution),
        on_demand(solution),
    ]
    if solution.scenario.road.has_spillback:
        found += jams.jams_in_words(solution.waves)
    found += [jams.on_storage(solution), jams.on_merges(solution), *jams.on_meters(solution)]
    if solution.tolls:
        found.append(on_values(solution.scenario))
    return [note for note in found if note]


def of_replay(trips: Trips) -> Iterator[str]:
    """Yield the notes on a replay that has no prediction beside it."""
    if trips.scenario.road.has_spillback:
        yield from jams.jams_in_words(Waves.of(trips))
    if trips.scenario.logit_scale:
        yield (
            "This social cost adds up the agents' own trips. That of solve, verify and compare "
            "also counts the worth of choosing a time by logit, so compare it only with another "
            "replay's."
        )


def why_no_effect(solution: Solution) -> str | None:
    """Explain a toll that nobody pays, or a tariff that is too flat to move anyone.

    Without this note, a reader might conclude that no toll could help on this road.
    """
    policy = solution.policy
    if not (policy.tariffs or policy.has_tolls):
        return None
    if solution.controls.group_tolls or any(road.toll_revenue for road in solution.by_facility[1:]):
        return None
    margin = welfare.cost_margin(solution)
    routes = np.flatnonzero(solution.scenario.demand.any(axis=1)).tolist()
    tolls = {route: solution.tolls_on(route) for route in routes}
    paid = [tolls[route][_times_in_use(solution, route)] for route in routes]
    if max(abs(amounts).max(initial=0) for amounts in paid) <= margin:
        if policy.tariffs:
            return "Nobody pays it: it charges nothing at the times when they travel."
        if not is_papers_corridor(solution.scenario):
            return "No toll is charged: the optimum puts no price on these places."
        return (
            "No toll is charged: the paper's rule gives these places no share of the optimal "
            "price. That does not show that a toll of your own would not help there."
        )
    if solution.response or solution.scenario.has_other_facilities or not policy.tariffs:
        return None
    # The toll must be flat throughout the peak, and not just for those who stay while others flee
    # it. A logit solution's times run well beyond its peak, so those outside are left out.
    if solution.logsums:
        during = np.append(_in_the_peak(solution), False)
    else:
        during = np.ones(len(solution.times), dtype=bool)
    if max(np.ptp(amounts[during]) for amounts in tolls.values()) <= margin:
        if solution.toll_revenue < 0:
            return (
                "The reward is flat through the whole peak, and demand is fixed, so nobody changes "
                "their time: it only pays out money."
            )
        return (
            "The toll is flat through the whole peak, and demand is fixed, so nobody changes their "
            "time: it only raises revenue. In reality, some drivers would give up the trip."
        )
    return None


def on_prices_beside(solution: Solution) -> str | None:
    """Return a note on what the optimum charges on the other facilities, which is easy to miss."""
    scenario = solution.scenario
    revenues = [
        f"{labels.total(scenario, road.toll_revenue)} on {printable(name)}"
        for name, road in zip(scenario.facility_names[1:], solution.by_facility[1:], strict=True)
        if round(road.toll_revenue)
    ]
    if not (solution.policy.is_optimal and revenues):
        return None
    text = f"The ideal tolls are charged on every facility, and collect {labels.listing(revenues)}."
    if scenario.has_priced_lanes:
        text += " They replace the lanes' own toll, and nobody is exempt from them."
    return text


def on_replaced_tolls(solution: Solution) -> Iterator[str]:
    """Say so wherever a tariff has taken the place of some lanes' own toll."""
    scenario = solution.scenario
    for tariff in map(scenario.tariff, solution.policy.tariffs):
        for lanes in scenario.lanes:
            if lanes.is_priced and lanes.name in tariff.facilities:
                yield (
                    f"{labels.capital(policy_in_words(scenario, f'tariff:{tariff.name}'))} "
                    f"has breakpoints on {printable(lanes.name)}, which replace its own toll."
                )


def _times_in_use(solution: Solution, route: int) -> list[int]:
    """Return the indices of the times that bound the peak's intervals with traffic on a route."""
    intervals = np.flatnonzero(solution.travelling[route].any(axis=0) & _in_the_peak(solution))
    return [*intervals, *(intervals + 1)]


def _in_the_peak(solution: Solution) -> Bools:
    """Return whether each interval between the solution's times overlaps the peak."""
    first, last = solution.rush
    times = solution.common_clock
    return (times[1:] >= first) & (times[:-1] <= last)


def on_transitions(solution: Solution) -> Iterator[str]:
    """Say over how long each tariff's steps are spread, if any falls in the hours solved for.

    If a toll fell in an instant, a crowd would try to enter at that same instant. So each step is
    spread over a short *transition*.
    """
    scenario = solution.scenario
    first = solution.clock(Place("ramp", len(scenario.ramps) - 1))[0]
    last = solution.times[-1]
    for tariff in map(scenario.tariff, solution.policy.tariffs):
        times: list[float] = []
        for toll in posted_tolls(tariff, scenario).values():
            step_times, _ = steps(toll)
            times.extend(step_times)
        if any(first - tariff.transition <= time <= last + tariff.transition for time in times):
            yield (
                f"Each step of {policy_in_words(scenario, f'tariff:{tariff.name}')} is "
                f"spread over {labels.counted(tariff.transition, 'minute')}, centred on its time."
            )


def unbounded_flows(solution: Solution) -> Floats:
    """Return each ramp's highest flow, in vehicles an hour, to be set against that of a real ramp.

    It is 0 for a ramp that has a capacity of its own. Except on the paper's corridor, it is also 0
    for the entrance furthest upstream, which is the freeway itself.
    """
    scenario = solution.scenario
    flows = 60 * np.array([solution.highest_flow(ramp) for ramp in range(len(scenario.ramps))])
    flows[[bool(ramp.ramp_capacity) for ramp in scenario.ramps]] = 0
    if not is_papers_corridor(scenario):
        flows[np.flatnonzero(scenario.entering)[-1]] = 0
    return np.asarray(flows)


def on_flows(solution: Solution, in_keys: bool = True) -> str | None:
    """Return a note if any ramp carries over twice what one lane of a real on-ramp can."""
    scenario = solution.scenario
    flows = unbounded_flows(solution)
    busy = np.flatnonzero(flows.round() > 2 * REAL_RAMP).tolist()
    if not busy:
        return None
    busiest = labels.name_of(scenario, "ramp", int(flows.argmax()))
    most = f" (the most at {busiest})" if len(busy) > 1 else ""
    text = (
        f"The model lets {labels.ramps_in_words(scenario, busy)} carry up to "
        f"{labels.number(labels.upper_bound(flows.max()))} vehicles an hour{most}, where one lane "
        f"of a real on-ramp carries about {REAL_RAMP:,}."
    )
    return f"{text} To bound that, give the ramp a ramp_capacity_veh_h." if in_keys else text


def on_bursts(solution: Solution) -> str | None:
    """Return a note on the first ramp from which a crowd leaves at once, to meet a toll's step.

    Under logit a sudden step has an equilibrium, but single agents in a replay may not keep to it.
    """
    if not (solution.logsums and solution.policy.tariffs):
        return None
    for ramp in np.flatnonzero(solution.scenario.entering).tolist():
        place = Place("ramp", ramp)
        departed = Curve(solution.forward_clock(place), solution.passed(place))
        bursts = departed(departed.times + _TEN_SECONDS) - departed.values
        if bursts.max() >= _BURST:
            return (
                f"{labels.about(bursts.max(), 'vehicle')} leave "
                f"{labels.name_of(solution.scenario, 'ramp', ramp)} within ten seconds at "
                f"{labels.clock(solution.scenario, departed.times[bursts.argmax()])}, to meet a "
                "sudden step of a toll. Single agents may then arrive far from their prediction; "
                "spread the step over longer, as with a transition of 5 minutes."
            )
    return None


def on_upstream_revenue(solution: Solution, in_keys: bool = True) -> str | None:
    """Return a note on how much of a tariff's revenue comes from the mainline's own traffic.

    On a road with exits, the entrance furthest upstream is the freeway itself. A tariff that names
    no ramps charges there too, which is easy to overlook.
    """
    scenario = solution.scenario
    *on_ramps, mainline = np.flatnonzero(scenario.entering).tolist()
    tariffs = [scenario.tariff(name) for name in solution.policy.tariffs]
    names_no_ramps = any(
        band.ramp is None and not tariff.ramps for tariff in tariffs for band in tariff.bands
    )
    revenue = solution.toll_revenue
    paid = sum(road.revenue_at(Place("ramp", mainline)) for road in solution.by_facility)
    if not (scenario.has_exits and on_ramps and names_no_ramps and min(paid, revenue) >= 1):
        return None
    name = labels.name_of(scenario, "ramp", mainline)
    whole = "all the revenue under" if scenario.has_priced_lanes else "the revenue of"
    text = (
        f"{labels.percent(paid / revenue)} of {whole} "
        f"{policy_in_words(scenario, str(solution.policy))} is paid at {name}, the road's "
        "upstream end, by the mainline's own traffic."
    )
    how = "a column ramp in its table" if tariffs[0].from_table else "ramps in its [[tariff]]"
    return f"{text} To leave that row out, list the others under {how}." if in_keys else text


def on_growth(solution: Solution) -> str | None:
    """Return a note on how far traffic has grown, and on how much of that congestion holds back."""
    scenario = solution.given
    if scenario.growth == 1:
        return None
    at_todays_costs = scenario.demand.sum()
    today = at_todays_costs / scenario.growth
    change = (
        f"A growth of {scenario.growth:g} takes the traffic from {labels.rounded(today)} vehicles "
        f"to {labels.rounded(at_todays_costs)}"
    )
    if not scenario.elasticity:
        return f"{change}. With no elasticity, they all travel whatever it costs."
    return (
        f"{change}, if trips still cost what they do today. At what they would then cost with no "
        f"policy, {labels.rounded(solution.usual_demand.sum())} travel."
    )


def on_demand(solution: Solution) -> str | None:
    """Return a note on the trips that elastic demand has lost or drawn, if any."""
    usual = solution.usual_demand.sum()
    change = round(solution.scenario.demand.sum() - usual)
    if not change:
        return None
    return (
        f"{labels.about(abs(change), 'trip')} of the usual {labels.rounded(usual)} are "
        f"{'drawn besides' if change > 0 else 'lost'}. Social cost is that with no policy, less "
        "the change in surplus and the revenue."
    )


def on_values(scenario: Scenario, in_keys: bool = True) -> str | None:
    """Return a note on what it means for tolls that the groups have different values of time."""
    if not scenario.has_unlike_values:
        return None
    by_value = sorted((group for _, group in scenario.classes), key=scenario.worth.__getitem__)
    lowest, highest = (labels.value_of_hour(scenario, by_value[end]) for end in (0, -1))
    text = (
        f"{'Commuters' if scenario.has_spread else 'The groups'} value an hour at {lowest} to "
        f"{highest}. A toll is worth the most minutes to those with the lowest value, and can "
        "leave them worse off."
    )
    if not in_keys:
        return text
    text += (
        " A toll is converted to minutes at the reference value, "
        f"{labels.money(scenario, scenario.in_money(60))} an hour."
    )
    if not scenario.logit_scale:
        text += " The closed form of a toll policy does not apply to such commuters."
    return text
