"""When the closed form is an equilibrium: four exact conditions, and the paper's sufficient one."""

from collections.abc import Iterator, Mapping

import numpy as np

from analytics.accuracy import Applicability
from analytics.exact.closed_form import Rings, exit_flows, mainline_waits, ramp_flows
from analytics.exact.corridor import Corridor
from analytics.problem.policy import Policy
from analytics.problem.scope import is_papers_corridor, is_way_home, require_gentle_cost
from analytics.solution import ROUND_OFF
from sim import InputError, Place, Scenario
from sim.arrays import Bools, Floats
from sim.model.clock import format_clock
from sim.model.controls import ramp_rates


def check_closed_form(
    scenario: Scenario, policy: Policy, meters: Mapping[int, float]
) -> Applicability:
    """Test the conditions in turn. A later one is left untested if it would mean nothing."""
    if not (is_papers_corridor(scenario) or is_way_home(scenario)):
        return Applicability(("this road needs logit choice",), sufficient_condition=False)
    require_gentle_cost(scenario)
    corridor = Corridor.of(scenario, policy, meters)
    road, rings = corridor.road, Rings(corridor.road)
    reasons = [*_unlike_wishes(road), *_spare_capacity(corridor)] or [*_prices(rings, corridor)]
    if reasons:
        return Applicability(tuple(reasons), sufficient_condition=False)
    if road.evening:
        reasons = [*_charges(road, policy)] or [*_evening_flows(rings, corridor)]
        return Applicability(tuple(reasons), sufficient_condition=False)
    reject_steep_cost(road, rings.breakpoints, rings.arriving(rings.breakpoints))
    reasons = [*_charges(road, policy), *_meter_rates(road, meters)]
    reasons = reasons or [*_flows_and_order(rings, policy)]
    return Applicability(tuple(reasons), _sufficient_condition(rings))


def reject_steep_cost(scenario: Scenario, times: Floats, arriving: Bools) -> None:
    """Refuse a cost with beta_k c' <= -1 in an interval where group k is `arriving`."""
    inset = 1e-9 * np.diff(times)
    for group, used in enumerate(np.any(arriving, axis=0)):
        ends = np.r_[(times[:-1] + inset)[used], (times[1:] - inset)[used]]
        fall = -scenario.beta[group] * scenario.costs[group].slope(
            ends - scenario.preferred[group], "left"
        )
        if np.any(fall >= 1 - 1e-12):
            raise InputError(
                f"{scenario.origin}: schedule_cost: for group {group + 1} (beta = "
                f"{scenario.beta[group]:g}), arriving a minute earlier costs {fall.max():.3g} "
                f"minutes at {when(scenario, ends[fall.argmax()])}, inside the peak, so queueing "
                "would be no worse than arriving early and no equilibrium exists; flatten the "
                "early side or lower beta until that is below 1"
            )


def when(scenario: Scenario, time: float) -> str:
    return f"{format_clock(scenario.preferred_arrival + time)} (t = {round(time, 1) + 0:g} min)"


def _end(scenario: Scenario) -> str:
    return "departure" if scenario.evening else "arrival"


def _unlike_wishes(scenario: Scenario) -> Iterator[str]:
    if scenario.has_unlike_costs:
        yield "the groups' schedule costs are not multiples of one another"
    if np.ptp(scenario.preferred[scenario.demand.any(axis=0)]) > 0:
        yield f"the groups have different preferred {_end(scenario)} times"


def _charges(scenario: Scenario, policy: Policy) -> Iterator[str]:
    if policy.tariffs:
        yield "a tariff is not one of the paper's tolls"
    if policy.has_tolls and scenario.has_unlike_values:
        yield "the groups have unlike values of time, so one toll cannot replace a queue for all"


def _spare_capacity(corridor: Corridor) -> Iterator[str]:
    road = corridor.road
    for ramp in np.flatnonzero(road.spare_capacity <= 0).tolist():
        here, further = 60 * road.capacity[ramp : ramp + 2]
        yield (
            f"condition 1 (spare capacity) fails at {corridor.name(ramp)}, at all times: "
            f"{'it' if road.evening else 'its bottleneck'} takes {here:g} veh/h, no more than the "
            f"{further:g} of the next one out"
        )


def _prices(rings: Rings, corridor: Corridor) -> Iterator[str]:
    prices = rings.prices(rings.breakpoints)
    for ramp, toll in enumerate(np.diff(prices, axis=0), 1):
        if toll.min() < -ROUND_OFF * prices.max():
            yield (
                f"condition 2 (no negative price) fails at {corridor.name(ramp)}: the toll "
                f"{'there' if rings.scenario.evening else 'at its bottleneck'} would be "
                f"{toll.min():.3g} min for {_end(rings.scenario)}s at "
                f"{when(rings.scenario, rings.breakpoints[toll.argmin()])}"
            )


def _meter_rates(scenario: Scenario, meters: Mapping[int, float]) -> Iterator[str]:
    for ramp in filter(scenario.entering.item, ramp_rates(scenario, {})):
        yield f"ramp {ramp + 1} has a capacity of its own"
    for ramp, rate in meters.items():
        spare = scenario.spare_capacity[ramp]
        if scenario.demand[ramp].any() and abs(rate - spare) > ROUND_OFF * spare:
            yield (
                f"the meter at ramp {ramp + 1} passes {60 * rate:g} veh/h, and not the ramp's "
                f"spare capacity of {60 * spare:g}"
            )


def _price_slopes(rings: Rings) -> Floats:
    """At the start of each interval, and then at the end of each.

    Flows and clocks are linear in c', which is monotone in an interval, so the ends decide.
    """
    slopes = np.stack([rings.price_slopes("left"), rings.price_slopes("right")], axis=1)
    return slopes.reshape(len(slopes), -1)


def _least(rings: Rings, values: Floats, inside: Bools | bool = True) -> tuple[float, str]:
    """Of values at both ends of each interval; and in which interval that is."""
    scenario, times = rings.scenario, rings.breakpoints
    least = np.where(inside, values.reshape(2, -1).min(axis=0), np.inf)
    at = least.argmin()
    return least[at], f"from {when(scenario, times[at])} to {when(scenario, times[at + 1])}"


def _evening_flows(rings: Rings, corridor: Corridor) -> Iterator[str]:
    road, slopes = corridor.road, _price_slopes(rings)
    queues, tolls = corridor.policy.divide(slopes)
    clock_rates = 1 + mainline_waits(queues, slopes.shape)
    inside = np.tile(np.any(rings.arriving(rings.breakpoints), axis=1), 2)
    _, rooms = exit_flows(road, clock_rates[1:], inside)
    for ramp, place in enumerate(corridor.places):
        # A toll can follow a price only while its own clock runs.
        follows = abs(tolls.get(Place("bottleneck", ramp), 0 * slopes[0])) > ROUND_OFF
        rate, span = _least(rings, clock_rates[ramp + 1] - 2 * ROUND_OFF * follows)
        if rate < -ROUND_OFF:
            yield (
                f"condition 3 (first in, first out) fails at {place}: its queue would have to "
                f"shrink faster than time passes, for departures {span}"
            )
        room, span = _least(rings, rooms[ramp])
        if room < -ROUND_OFF * road.capacity[ramp]:
            yield (
                f"condition 4 (room for those bound further) fails at {place}: they would be "
                f"{-60 * room:.4g} veh/h more than it passes, for departures {span}"
            )


def _flows_and_order(rings: Rings, policy: Policy) -> Iterator[str]:
    scenario, times, slopes = rings.scenario, rings.breakpoints, _price_slopes(rings)
    queues, _ = policy.divide(slopes)
    clock_rates = 1 - mainline_waits(queues, slopes.shape)
    flows = ramp_flows(scenario, clock_rates)
    for place, slope in queues.items():
        if place.kind == "ramp":
            clock_rates[place.ramp + 1] -= slope

    for ramp, inside in enumerate(np.any(rings.arriving(times), axis=1)):
        flow, span = _least(rings, flows[ramp], inside)
        if flow < -ROUND_OFF * scenario.capacity[ramp]:
            yield (
                f"condition 3 (no negative flow) fails at ramp {ramp + 1}: its flow would fall to "
                f"{60 * flow:.4g} veh/h for arrivals {span}"
            )
        rate, span = _least(rings, clock_rates[ramp + 1], inside)
        if rate <= 1e-12:
            yield (
                f"condition 4 (departures in order) fails at ramp {ramp + 1}: departure time "
                f"would not rise with arrival time {span}"
            )


def _sufficient_condition(rings: Rings) -> bool:
    scenario = rings.scenario
    beta = scenario.beta[scenario.demand.any(axis=0)]
    here, upstream = scenario.capacity[:-1], scenario.capacity[1:]
    spare = here - upstream
    floor = np.maximum(-1 / beta.max(), -spare / (here * beta.max() - upstream * beta.min()))
    ceiling = spare / (beta.max() * upstream)
    least, greatest = rings.cost.slope_range(*rings.breakpoints[[0, -1]] - rings.preferred)
    return bool(np.all((floor < least) & (greatest < ceiling)))
