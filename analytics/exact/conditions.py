"""Testing whether the closed form is the equilibrium of a scenario under a policy.

Given the paper's commuters and controls, it is so exactly when four conditions hold. The first two
are that every ramp has spare capacity, and that no price is negative. In the morning, the others
are that no flow is negative, and that departures are in the order of arrivals. In the evening, they
are that no queue shrinks faster than time passes, and that each bottleneck can carry the traffic
that is bound further on. docs/methods/model.md gives them, for the morning and the evening.

Each private test here yields a sentence for every failure that it finds, and nothing if it passes.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from analytics.accuracy import Applicability
from analytics.exact.closed_form import INSET, Rings, exit_flows, mainline_waits, ramp_flows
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
    """Return the reasons why the closed form does not apply, if there are any.

    The tests go in steps, and stop after a step that fails, since the later ones would then mean
    nothing. Raises InputError if the schedule cost is too steep for any equilibrium.
    """
    if not (is_papers_corridor(scenario) or is_way_home(scenario)):
        return Applicability(("this road needs logit choice",), sufficient_condition=False)
    require_gentle_cost(scenario)
    corridor = Corridor.of(scenario, policy, meters)
    road = corridor.road
    rings = Rings(road)
    reasons = [*_test_groups(road), *_test_spare_capacity(corridor)]
    if not reasons:
        reasons += _test_prices(rings, corridor)
    if reasons:
        return Applicability(tuple(reasons), sufficient_condition=False)

    reasons += _test_tolls(road, policy)
    if road.evening:
        if not reasons:
            reasons += _test_evening_flows(rings, corridor)
        return Applicability(tuple(reasons), sufficient_condition=False)

    reject_steep_cost(road, rings.breakpoints, rings.arriving(rings.breakpoints))
    reasons += _test_meters(road, meters)
    if not reasons:
        reasons += _test_morning_flows(rings, policy)
    return Applicability(tuple(reasons), _meets_sufficient_condition(rings))


def reject_steep_cost(scenario: Scenario, times: Floats, arriving: Bools) -> None:
    """Raise InputError if a group arrives where a minute of earliness costs it a minute or more.

    `arriving` says who arrives in the intervals between `times`, by [ramp, group, interval].
    """
    inset = INSET * np.diff(times)
    for group, arrives in enumerate(np.any(arriving, axis=0)):
        ends = np.r_[(times[:-1] + inset)[arrives], (times[1:] - inset)[arrives]]
        slopes = scenario.costs[group].slope(ends - scenario.preferred[group], "left")
        fall = -scenario.beta[group] * slopes
        if np.any(fall >= 1 - 1e-12):
            raise InputError(
                f"{scenario.origin}: schedule_cost: for group {group + 1} (beta = "
                f"{scenario.beta[group]:g}), arriving a minute earlier costs {fall.max():.3g} "
                f"minutes at {when(scenario, ends[fall.argmax()])}, inside the peak, so queueing "
                "would be no worse than arriving early and no equilibrium exists; flatten the "
                "early side or lower beta until that is below 1"
            )


def when(scenario: Scenario, time: float) -> str:
    """Return a time as messages give it, such as "08:30 (t = -30 min)"."""
    minutes = round(time, 1) + 0  # adding 0 turns -0.0 into 0.0
    return f"{format_clock(scenario.preferred_arrival + time)} (t = {minutes:g} min)"


def _timed_end(scenario: Scenario) -> str:
    """Return the word for the end of a trip from which its schedule cost counts."""
    return "departure" if scenario.evening else "arrival"


def _test_groups(scenario: Scenario) -> Iterator[str]:
    """The groups must share one shape of schedule cost, and one preferred time."""
    if scenario.has_unlike_costs:
        yield "the groups' schedule costs are not multiples of one another"
    if np.ptp(scenario.preferred[scenario.demand.any(axis=0)]) > 0:
        yield f"the groups have different preferred {_timed_end(scenario)} times"


def _test_tolls(scenario: Scenario, policy: Policy) -> Iterator[str]:
    """Any tolls must be the paper's, and must be worth the same to every group."""
    if policy.tariffs:
        yield "a tariff is not one of the paper's tolls"
    if policy.has_tolls and scenario.has_unlike_values:
        yield "the groups have unlike values of time, so one toll cannot replace a queue for all"


def _test_spare_capacity(corridor: Corridor) -> Iterator[str]:
    """Condition 1: each bottleneck must be wider than the next one along the chain."""
    road = corridor.road
    for ramp in np.flatnonzero(road.spare_capacity <= 0).tolist():
        here, further = 60 * road.capacity[ramp : ramp + 2]
        yield (
            f"condition 1 (spare capacity) fails at {corridor.name(ramp)}, at all times: "
            f"{'it' if road.evening else 'its bottleneck'} takes {here:g} veh/h, no more than the "
            f"{further:g} of the next one out"
        )


def _test_prices(rings: Rings, corridor: Corridor) -> Iterator[str]:
    """Condition 2: no bottleneck's own toll, P_i - P_{i-1}, may be negative."""
    prices = rings.prices(rings.breakpoints)
    for ramp, toll in enumerate(np.diff(prices, axis=0), start=1):
        if toll.min() < -ROUND_OFF * prices.max():
            yield (
                f"condition 2 (no negative price) fails at {corridor.name(ramp)}: the toll "
                f"{'there' if rings.scenario.evening else 'at its bottleneck'} would be "
                f"{toll.min():.3g} min for {_timed_end(rings.scenario)}s at "
                f"{when(rings.scenario, rings.breakpoints[toll.argmin()])}"
            )


def _test_meters(scenario: Scenario, meters: Mapping[int, float]) -> Iterator[str]:
    """A ramp with demand may be limited only by a meter, which runs at its spare capacity."""
    for ramp in ramp_rates(scenario.road, meters={}):
        if scenario.entering[ramp]:
            yield f"ramp {ramp + 1} has a capacity of its own"
    for ramp, rate in meters.items():
        spare = scenario.spare_capacity[ramp]
        if scenario.demand[ramp].any() and abs(rate - spare) > ROUND_OFF * spare:
            yield (
                f"the meter at ramp {ramp + 1} passes {60 * rate:g} veh/h, and not the ramp's "
                f"spare capacity of {60 * spare:g}"
            )


def _price_slopes(rings: Rings) -> Floats:
    """Return P_i' at the start of every interval and then at the end of every one, a row a ramp.

    Flows and clock rates are linear in c', which is monotone within an interval. So a condition
    that holds at both ends of an interval holds throughout it.
    """
    return np.hstack([rings.price_slopes("left"), rings.price_slopes("right")])


def _least(rings: Rings, values: Floats, counts: Bools | bool = True) -> tuple[float, str]:
    """Return the least of `values`, and the words for the interval in which it falls.

    `values` are laid out like a row of `_price_slopes`. `counts` says which intervals to look in.
    """
    times = rings.breakpoints
    least = np.where(counts, values.reshape(2, -1).min(axis=0), np.inf)
    interval = least.argmin()
    start = when(rings.scenario, times[interval])
    end = when(rings.scenario, times[interval + 1])
    return least[interval], f"from {start} to {end}"


def _test_evening_flows(rings: Rings, corridor: Corridor) -> Iterator[str]:
    """Conditions 3 and 4: no clock may run backward, and the through traffic must fit."""
    road = corridor.road
    slopes = _price_slopes(rings)
    queue_slopes, toll_slopes = corridor.policy.divide(slopes)
    clock_rates = 1 + mainline_waits(queue_slopes, slopes.shape)
    in_window = np.any(rings.arriving(rings.breakpoints), axis=1)
    _, capacity_left = exit_flows(road, clock_rates[1:], np.hstack([in_window, in_window]))
    for ramp, place in enumerate(corridor.places):
        # A toll can change only while its own clock runs, so a rate of 0 must fail there too.
        toll_slope = toll_slopes.get(Place("bottleneck", ramp), np.zeros_like(slopes[ramp]))
        margin = np.where(abs(toll_slope) > ROUND_OFF, 2 * ROUND_OFF, 0)
        rate, span = _least(rings, clock_rates[ramp + 1] - margin)
        if rate < -ROUND_OFF:
            yield (
                f"condition 3 (first in, first out) fails at {place}: its queue would have to "
                f"shrink faster than time passes, for departures {span}"
            )
        spare, span = _least(rings, capacity_left[ramp])
        if spare < -ROUND_OFF * road.capacity[ramp]:
            yield (
                f"condition 4 (room for those bound further) fails at {place}: they would be "
                f"{-60 * spare:.4g} veh/h more than it passes, for departures {span}"
            )


def _test_morning_flows(rings: Rings, policy: Policy) -> Iterator[str]:
    """Conditions 3 and 4: no flow may be negative, and a later arrival must depart later."""
    scenario = rings.scenario
    slopes = _price_slopes(rings)
    queue_slopes, _ = policy.divide(slopes)
    clock_rates = 1 - mainline_waits(queue_slopes, slopes.shape)
    flows = ramp_flows(scenario, clock_rates)
    departure_rates = clock_rates[1:].copy()  # minutes of departure time in a minute of arrivals
    for place, slope in queue_slopes.items():
        if place.kind == "ramp":
            departure_rates[place.ramp] -= slope

    for ramp, in_window in enumerate(np.any(rings.arriving(rings.breakpoints), axis=1)):
        flow, span = _least(rings, flows[ramp], in_window)
        if flow < -ROUND_OFF * scenario.capacity[ramp]:
            yield (
                f"condition 3 (no negative flow) fails at ramp {ramp + 1}: its flow would fall to "
                f"{60 * flow:.4g} veh/h for arrivals {span}"
            )
        rate, span = _least(rings, departure_rates[ramp], in_window)
        if rate <= 1e-12:
            yield (
                f"condition 4 (departures in order) fails at ramp {ramp + 1}: departure time "
                f"would not rise with arrival time {span}"
            )


def _meets_sufficient_condition(rings: Rings) -> bool:
    """Return whether the slope of the schedule cost stays within the paper's bounds.

    Given conditions 1 and 2, those bounds are enough for the closed form, but are not needed.
    """
    scenario = rings.scenario
    beta = scenario.beta[scenario.demand.any(axis=0)]
    here = scenario.capacity[:-1]
    upstream = scenario.capacity[1:]
    spare = here - upstream
    floor = np.maximum(-1 / beta.max(), -spare / (here * beta.max() - upstream * beta.min()))
    ceiling = spare / (beta.max() * upstream)
    start, end = rings.breakpoints[[0, -1]] - rings.preferred
    least, greatest = rings.cost.slope_range(start, end)
    return bool(np.all((floor < least) & (greatest < ceiling)))
