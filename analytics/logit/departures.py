"""The commuters of the forward pass: who departs in one step, given its waits and its tolls.

All their choices are taken at the middle of the step. The package's docstring defines the words.
"""

import numpy as np

from analytics.logit.layout import (
    OFF_GRID,
    Classes,
    Clock,
    Records,
    RoadArrays,
    Settings,
    Workspace,
    middle,
)
from sim.arrays import Floats
from sim.kernel import kernel

_NEGLIGIBLE_COST = 1e-12  # as a multiple of the logit scale


@kernel
def place_trips_on_grid(
    road: RoadArrays, work: Workspace, settings: Settings, grid_length: int
) -> None:
    """For each interchange, find the two grid times between which its trips of this step fall.

    Those are the trips that arrive at its exit, or in the evening those that depart from its ramp.
    """
    for index in range(len(road.interchanges)):
        interchange = road.interchanges[index]
        if settings.evening:
            clock = road.ramp_clocks[index]
        else:
            clock = road.mainline_clocks[interchange.arrival_clock]
        time_of_day = middle(clock) - interchange.free_flow
        position = (time_of_day - settings.first_time) / settings.usual_step
        is_on_grid = 0 <= position < grid_length - 1
        work.grid_indices[index] = int(position) if is_on_grid else OFF_GRID
        work.grid_fractions[index] = position - work.grid_indices[index]


@kernel
def set_discount_factors(road: RoadArrays, classes: Classes, work: Workspace, scale: float) -> None:
    """Set each group's factors for entering and for exiting at each interchange.

    An entry's factor is the discount of a trip from that ramp to the road's end. An exit's factor
    takes back the part of it that is avoided by leaving there. So a trip's discount is the product
    of the two, and no exponential need be taken for each route.
    """
    for group in range(len(classes.toll_weights)):
        toll_weight = classes.toll_weights[group]
        toll_points = road.toll_points[classes.toll_sets[group]]
        first_factor = group * len(road.interchanges)
        work.exit_factors[first_factor] = 1.0
        onward = 1.0  # the discount from the bottleneck at `index` to the road's end
        for index in range(1, len(road.interchanges)):
            mainline, ramp = road.mainline_clocks[index], road.ramp_clocks[index]
            at_bottleneck, past_bottleneck = (
                middle(mainline),
                middle(road.mainline_clocks[index - 1]),
            )
            beyond = onward  # the discount from just past that bottleneck

            wait = past_bottleneck - at_bottleneck
            onward *= _discount(wait + toll_weight * _toll(mainline, toll_points), scale)

            # This wait is 0 unless the road has exiting vehicles stand in this bottleneck's queue.
            arrival_clock = road.mainline_clocks[road.interchanges[index].arrival_clock]
            exit_wait = middle(arrival_clock) - at_bottleneck
            work.exit_factors[first_factor + index] = _discount(exit_wait, scale) / onward

            # From a ramp that merges, a trip skips this bottleneck's queue. The bottleneck's toll
            # is then part of the toll on the ramp's clock.
            if road.interchanges[index].merge_share:
                ramp_wait, after_ramp = past_bottleneck - middle(ramp), beyond
            else:
                ramp_wait, after_ramp = at_bottleneck - middle(ramp), onward
            on_ramp = _discount(ramp_wait + toll_weight * _toll(ramp, toll_points), scale)
            work.entry_factors[first_factor + index] = after_ramp * on_ramp


@kernel
def _discount(minutes: float, scale: float) -> float:
    """Return exp(-minutes / scale). Most places have no wait and no toll, and skip the work."""
    if minutes == 0:
        return 1.0
    cost = minutes / scale
    return float(np.exp(-cost)) if abs(cost) > _NEGLIGIBLE_COST else 1.0


@kernel
def _toll(clock: Clock, toll_points: Records) -> float:
    """Return the toll at a clock's place, for one who comes at the middle of the step."""
    time, point = middle(clock), clock.next_toll_point
    while toll_points[point].time <= time:
        point += 1
    before, after = toll_points[point - 1], toll_points[point]
    if after.amount == before.amount:
        return float(after.amount)
    fraction_to_go = (after.time - time) / (after.time - before.time)
    return float(after.amount - fraction_to_go * (after.amount - before.amount))


@kernel
def set_departure_rates(
    interchanges: Records, classes: Classes, work: Workspace, choice_weights: Floats
) -> float:
    """Set each class's discount and departure rate, and add the rates up by route and by ramp.

    Return the highest share of any class that departs in a minute.
    """
    for interchange in interchanges:
        interchange.entry_rate = 0.0
    work.route_rates.fill(0)

    highest_share = 0.0
    for column in range(len(classes.demand)):
        entry_factor = work.entry_factors[classes.entry_factor[column]]
        discount = entry_factor * work.exit_factors[classes.exit_factor[column]]
        grid_index = work.grid_indices[classes.timed_at[column]]
        fraction = work.grid_fractions[classes.timed_at[column]]
        share = 0.0
        if grid_index != OFF_GRID:
            before = choice_weights[grid_index, column]
            after = choice_weights[grid_index + 1, column]
            share = discount * ((1 - fraction) * before + fraction * after)
        highest_share = max(highest_share, share)

        rate = share * classes.demand[column]
        work.discounts[column] = discount
        work.departure_rates[column] = rate
        work.route_rates[classes.route[column]] += rate
        interchanges[classes.ramp[column]].entry_rate += rate
    return highest_share


@kernel
def add_discounted_minutes(
    ramp_clocks: Records, classes: Classes, work: Workspace, discounted_minutes: Floats
) -> None:
    """Share each class's discounted minutes of this step between the grid times on either side.

    The proportions are those in which its choice weight was read from the same two times. That is
    why a class sends exactly its demand once the logsums have settled.
    """
    for column in range(len(classes.demand)):
        grid_index = work.grid_indices[classes.timed_at[column]]
        fraction = work.grid_fractions[classes.timed_at[column]]
        if grid_index != OFF_GRID:
            minutes = work.discounts[column] * ramp_clocks[classes.ramp[column]].advance
            discounted_minutes[grid_index, column] += (1 - fraction) * minutes
            discounted_minutes[grid_index + 1, column] += fraction * minutes
