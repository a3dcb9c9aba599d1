"""The forward pass: given each class's choice weights, work out the whole peak, step by step.

The package's docstring defines the words, and `layout` describes the arrays. Interchanges are
numbered from the road's end, so traffic goes from `index` to `index - 1`, and the wait at an
interchange's bottleneck is the mainline clock at `index - 1` less that at `index`.

Departure rates depend on the waits, and the waits on the departure rates. So each step is made
twice. The first try uses the rates of the step before. The waits at the middle of that try give
better rates, and the second try, which uses those, is the one that is kept.

Numba compiles all of this, which is why it is written as loops over arrays that already exist.
"""

import numpy as np

from analytics.logit.departures import (
    add_discounted_minutes,
    place_trips_on_grid,
    set_departure_rates,
    set_discount_factors,
)
from analytics.logit.layout import Classes, Clock, Log, Records, RoadArrays, Settings, Workspace
from analytics.logit.merge import merge_advances
from analytics.logit.queues import (
    BottleneckInStep,
    extend_history,
    ramp_advance,
    respond_to_queues,
    time_to_pass,
)
from sim.arrays import Floats, Ints
from sim.kernel import kernel

UNFINISHED = -1

_MOST_TRIES = 8  # at shortening one step
_ROUND_OFF = 1e-9


@kernel
def forward_pass(
    road: RoadArrays,
    classes: Classes,
    work: Workspace,
    settings: Settings,
    choice_weights: Floats,
    discounted_minutes: Floats,
    log: Log,
) -> int:
    """Go through the peak, and fill in `discounted_minutes`.

    If `log` has rows, row k gets the state after k steps. The caller fills in row 0.

    Return the number of steps taken, or UNFINISHED if the most that are allowed were too few, or if
    the choice weights were so wild that the numbers overflowed.
    """
    end_of_grid = settings.first_time + settings.usual_step * len(choice_weights)
    last_time = end_of_grid + road.interchanges[-1].free_flow
    _empty_the_road(road, settings.first_time)
    work.route_rates.fill(0)
    discounted_minutes.fill(0)
    toll_points = road.toll_points[0]  # every row has the same times and efforts

    busyness = 0.0  # near 0 while hardly anyone departs or waits, and far above 1 in the peak
    for step in range(settings.most_steps):
        if len(road.history):
            extend_history(road, step)

        # Steps lengthen smoothly as the road empties. A sudden switch would stall the iteration.
        extra_steps = settings.extra_steps_when_empty * np.exp(-busyness)
        longest_step = settings.usual_step * (1 + extra_steps)
        for index in range(len(road.interchanges)):
            _limit_advance(road.mainline_clocks[index], toll_points, longest_step)
            _limit_advance(road.ramp_clocks[index], toll_points, longest_step)

        # The first try, at the old rates.
        _choose_advances(road, work.route_rates, step)
        if _has_overflowed(road):
            return UNFINISHED

        # The new rates, from the middle of that try.
        place_trips_on_grid(road, work, settings, len(choice_weights))
        set_discount_factors(road, classes, work, settings.scale)
        highest_share = set_departure_rates(road.interchanges, classes, work, choice_weights)
        if road.has_feedback:
            respond_to_queues(road, step)

        # The second try, which is kept.
        _choose_advances(road, work.route_rates, step)
        if _has_overflowed(road):
            return UNFINISHED
        add_discounted_minutes(road.ramp_clocks, classes, work, discounted_minutes)
        earliest_entry = _move_clocks(road)
        if step + 1 < len(log.vehicles):
            _write_log(road, classes.ramp, work.departure_rates, log, step + 1)

        longest_wait = road.mainline_clocks[0].time - earliest_entry
        busyness = highest_share / settings.trickle + longest_wait / settings.usual_step
        has_more_to_do = earliest_entry < last_time or longest_wait > _ROUND_OFF
        if not has_more_to_do:
            return step + 1
    return UNFINISHED


@kernel
def _empty_the_road(road: RoadArrays, time: float) -> None:
    """Set every clock to `time`, and clear what the last forward pass left behind."""
    for index in range(len(road.interchanges)):
        for clock in (road.mainline_clocks[index], road.ramp_clocks[index]):
            clock.time = time
            clock.next_toll_point = clock.first_toll_point
        interchange = road.interchanges[index]
        interchange.entry_rate = 0.0
        interchange.passing = 0.0
        interchange.passed = 0.0
        interchange.capacity_kept = 1.0
        interchange.meter_rate = interchange.meter_highest_rate
        interchange.storage_bookmark = 0
        interchange.discharge_bookmark = 0


@kernel
def _limit_advance(clock: Clock, toll_points: Records, longest_step: float) -> None:
    """Set the clock's `longest_advance`, which is how far it gets on one unit of effort.

    That is `longest_step` while its toll is level, and less while the toll changes.
    """
    while toll_points[clock.next_toll_point].time <= clock.time:
        clock.next_toll_point += 1

    # Walk from one toll point to the next, until the effort runs out between two of them.
    effort_left = 1.0
    time, point = clock.time, clock.next_toll_point
    while True:
        before, after = toll_points[point - 1], toll_points[point]
        effort_a_minute = 1 / longest_step
        if after.effort != before.effort:
            effort_a_minute += (after.effort - before.effort) / (after.time - before.time)
        effort_to_next_point = (after.time - time) * effort_a_minute
        if effort_to_next_point >= effort_left:
            break
        effort_left -= effort_to_next_point
        time, point = after.time, point + 1
    clock.longest_advance = time - clock.time + effort_left / effort_a_minute


@kernel
def _choose_advances(road: RoadArrays, route_rates: Floats, step: int) -> None:
    """Set every clock's `advance`.

    The step is shortened, up to _MOST_TRIES times, while a clock would advance more than its
    longest, or more vehicles would enter a stretch than it can store.
    """
    upstream_advance = road.mainline_clocks[-1].longest_advance
    for _ in range(_MOST_TRIES):
        overshoot = _send_traffic_downstream(road, route_rates, upstream_advance, step)
        if overshoot <= 1 + _ROUND_OFF:
            break
        upstream_advance /= overshoot


@kernel
def _send_traffic_downstream(
    road: RoadArrays, route_rates: Floats, upstream_advance: float, step: int
) -> float:
    """Set every clock's `advance`, given that of the mainline clock at the upstream end.

    This also sets `passing`, the vehicles that go through each bottleneck in the step.

    Return the overshoot, which is over 1 if the step is too long. It is the highest ratio of an
    advance to its clock's longest, or of the vehicles that enter a stretch to its storage.
    """
    interchanges, periods = road.interchanges, road.capacity_periods
    for interchange in interchanges:
        interchange.exiting = 0.0

    advance = upstream_advance  # of the mainline clock that the loop has come to
    vehicles = 0.0  # those of this step that are on the mainline there
    overshoot = 0.0
    for index in range(len(interchanges) - 1, 0, -1):
        interchange = interchanges[index]
        mainline, ramp = road.mainline_clocks[index], road.ramp_clocks[index]
        mainline.advance = advance

        # The step's last vehicle leaves the bottleneck once it has reached it, and once all those
        # ahead have passed. That gives the advance of the next clock down.
        next_clock = road.mainline_clocks[index - 1]
        bottleneck = BottleneckInStep(interchange, index, next_clock, periods, road.history, step)
        wait = next_clock.time - mainline.time
        least_advance = max(advance - wait, 0.0)
        if interchange.merge_share:
            staying = max(vehicles - interchange.exiting, 0.0)
            ramp.advance, advance = merge_advances(bottleneck, ramp, staying, least_advance)
            vehicles = staying + interchange.entry_rate * ramp.advance
        else:
            ramp.advance = ramp_advance(interchange, ramp, mainline, advance, periods)
            vehicles = vehicles + interchange.entry_rate * ramp.advance - interchange.exiting
            advance = max(least_advance, time_to_pass(bottleneck, vehicles))
        interchange.passing = vehicles
        for route in range(interchange.routes_start, interchange.routes_stop):
            interchanges[road.route_exits[route]].exiting += route_rates[route] * ramp.advance

        overshoot = max(
            overshoot,
            mainline.advance / mainline.longest_advance,
            ramp.advance / ramp.longest_advance,
            vehicles / interchange.storage,
        )

    # The road's end has no ramp, so its two clocks agree.
    road.mainline_clocks[0].advance = advance
    road.ramp_clocks[0].advance = advance
    return max(overshoot, advance / road.mainline_clocks[0].longest_advance)


@kernel
def _has_overflowed(road: RoadArrays) -> bool:
    """Return whether any advance is infinite or NaN. The searches by time would then not end."""
    total = 0.0
    for index in range(len(road.interchanges)):
        total += road.mainline_clocks[index].advance + road.ramp_clocks[index].advance
    return not total < np.inf


@kernel
def _move_clocks(road: RoadArrays) -> float:
    """Add each clock's advance to its time, and return the time of the earliest ramp clock."""
    earliest_entry = np.inf
    for index in range(len(road.interchanges)):
        mainline, ramp = road.mainline_clocks[index], road.ramp_clocks[index]
        mainline.time += mainline.advance
        ramp.time += ramp.advance
        earliest_entry = min(earliest_entry, ramp.time)
    return earliest_entry


@kernel
def _write_log(road: RoadArrays, ramps: Ints, departure_rates: Floats, log: Log, row: int) -> None:
    """Write the clocks at the end of the step, and each class's vehicles in it, into one row."""
    for index in range(len(road.interchanges)):
        log.mainline_clocks[row, index] = road.mainline_clocks[index].time
        log.ramp_clocks[row, index] = road.ramp_clocks[index].time
    for column in range(len(departure_rates)):
        minutes = road.ramp_clocks[ramps[column]].advance
        log.vehicles[row, column] = departure_rates[column] * minutes
