"""When the closed form is an equilibrium: four exact conditions, and the paper's sufficient one."""

from collections.abc import Iterator, Mapping

import numpy as np

from analytics.closed_form import Rings, mainline_waits, ramp_flows
from analytics.policy import Policy
from analytics.scope import is_papers_corridor
from analytics.solution import ROUND_OFF, Applicability
from sim.arrays import Bools, Floats
from sim.clock import format_clock
from sim.controls import ramp_rates
from sim.errors import InputError
from sim.scenario import Scenario


def check_closed_form(
    scenario: Scenario, policy: Policy, meters: Mapping[int, float]
) -> Applicability:
    """Test the conditions in turn. A later one is left untested if it would mean nothing."""
    if not is_papers_corridor(scenario):
        return Applicability(("commuters choose by logit",), sufficient_condition=False)
    rings = Rings(scenario)
    reasons = [*_preferred_times(scenario), *_spare_capacity(scenario)] or [*_prices(rings)]
    if reasons:
        return Applicability(tuple(reasons), sufficient_condition=False)
    reject_steep_cost(scenario, rings.breakpoints, rings.arriving(rings.breakpoints))
    reasons = [*_charges(scenario, policy), *_meter_rates(scenario, meters)]
    reasons = reasons or [*_flows_and_order(rings, policy)]
    return Applicability(tuple(reasons), _sufficient_condition(rings))


def reject_steep_cost(scenario: Scenario, times: Floats, arriving: Bools) -> None:
    """Refuse a cost with beta_k c' <= -1 in an interval where group k is `arriving`."""
    inset = 1e-9 * np.diff(times)
    for group, used in enumerate(np.any(arriving, axis=0)):
        ends = np.r_[(times[:-1] + inset)[used], (times[1:] - inset)[used]]
        fall = -scenario.beta[group] * scenario.cost.slope(ends - scenario.preferred[group], "left")
        if np.any(fall >= 1 - 1e-12):
            raise InputError(
                f"{scenario.origin}: schedule_cost: for group {group + 1} (beta = "
                f"{scenario.beta[group]:g}), arriving a minute earlier costs {fall.max():.3g} "
                f"minutes at {when(scenario, ends[fall.argmax()])}, inside the rush, so queueing "
                "would be no worse than arriving early and no equilibrium exists; flatten the "
                "early side or lower beta until that is below 1"
            )


def when(scenario: Scenario, time: float) -> str:
    return f"{format_clock(scenario.preferred_arrival + time)} (t = {round(time, 1) + 0:g} min)"


def _preferred_times(scenario: Scenario) -> Iterator[str]:
    if np.ptp(scenario.preferred[scenario.demand.any(axis=0)]) > 0:
        yield "the groups have different preferred arrival times"


def _charges(scenario: Scenario, policy: Policy) -> Iterator[str]:
    if policy.tariffs:
        yield "a tariff is not one of the paper's tolls"
    if policy.has_tolls and scenario.has_unlike_values:
        yield "the groups have unlike values of time, so one toll cannot replace a queue for all"


def _spare_capacity(scenario: Scenario) -> Iterator[str]:
    for ramp in np.flatnonzero(scenario.spare_capacity <= 0):
        here, upstream = 60 * scenario.capacity[ramp : ramp + 2]
        yield (
            f"condition 1 (spare capacity) fails at ramp {ramp + 1}, at all times: its bottleneck "
            f"takes {here:g} veh/h, no more than the {upstream:g} of the next one out"
        )


def _prices(rings: Rings) -> Iterator[str]:
    prices = rings.prices(rings.breakpoints)
    for ramp, toll in enumerate(np.diff(prices, axis=0), 1):
        if toll.min() < -ROUND_OFF * prices.max():
            yield (
                f"condition 2 (no negative price) fails at ramp {ramp + 1}: the toll at its "
                f"bottleneck would be {toll.min():.3g} min for arrivals at "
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


def _flows_and_order(rings: Rings, policy: Policy) -> Iterator[str]:
    # Both are linear in c', which is monotone in each interval, so the ends decide.
    scenario, times = rings.scenario, rings.breakpoints
    slopes = np.stack([rings.price_slopes("left"), rings.price_slopes("right")], axis=1)
    slopes = slopes.reshape(len(slopes), -1)
    queues, _ = policy.divide(slopes)
    clock_rates = 1 - mainline_waits(queues, slopes.shape)
    flows = ramp_flows(scenario, clock_rates)
    for place, slope in queues.items():
        if place.kind == "ramp":
            clock_rates[place.ramp + 1] -= slope

    def worst(values: Floats, inside: Bools) -> tuple[float, str]:
        least = np.where(inside, values.reshape(2, -1).min(axis=0), np.inf)
        at = least.argmin()
        return least[at], f"from {when(scenario, times[at])} to {when(scenario, times[at + 1])}"

    for ramp, inside in enumerate(np.any(rings.arriving(times), axis=1)):
        flow, span = worst(flows[ramp], inside)
        if flow < -ROUND_OFF * scenario.capacity[ramp]:
            yield (
                f"condition 3 (no negative flow) fails at ramp {ramp + 1}: its flow would fall to "
                f"{60 * flow:.4g} veh/h for arrivals {span}"
            )
        rate, span = worst(clock_rates[ramp + 1], inside)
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
    least, greatest = scenario.cost.slope_range(*rings.breakpoints[[0, -1]] - rings.preferred)
    return bool(np.all((floor < least) & (greatest < ceiling)))
