"""The forward pass: given each class's choice weights, work out the whole peak, step by step.

The package's docstring defines the words, and `layout` describes the arrays. Interchanges are
numbered from the road's end, so traffic goes from `index` to `index - 1`, and the wait at an
interchange's bottleneck is the mainline clock at `index - 1` less that at `index`.

Departure rates depend on the waits, and the waits on the departure rates. So each step is made
twice. The first try uses the rates of the step before. The waits at the middle of that try give
better rates, and the second try, which uses those, is the one that is kept.

Numba compiles all of this, which is why it is written as loops over arrays that already exist.
"""

from typing import Any, TypeAlias

import numpy as np

from analytics.logit.layout import OFF_GRID, Classes, Log, Records, RoadArrays, Settings, Workspace
from sim.arrays import Floats, Ints
from sim.kernel import kernel
from sim.model.capacity import DROP_BEGINS, DROP_GROWS_FOR, WAVE_SHARE

# Single records of the tables in `layout`, whose fields compiled code reads as attributes.
Interchange: TypeAlias = Any
Clock: TypeAlias = Any

UNFINISHED = -1

_EXTRA_STEPS_WHEN_EMPTY = 3  # on an empty road, a step is longer by this many usual steps
_MOST_TRIES = 8  # at shortening one step
_ROUND_OFF = 1e-9
_NEGLIGIBLE_COST = 1e-12  # as a multiple of the logit scale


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

    Return the number of steps taken, or UNFINISHED if the most that are allowed were too few.
    """
    end_of_grid = settings.first_time + settings.usual_step * len(choice_weights)
    last_time = end_of_grid + road.interchanges[-1].free_flow
    _empty_the_road(road, settings.first_time)
    work.route_rates.fill(0)
    discounted_minutes.fill(0)

    busyness = 0.0  # near 0 while hardly anyone departs or waits, and far above 1 in the peak
    for step in range(settings.most_steps):
        if len(road.history):
            _extend_history(road, step)

        # Steps lengthen smoothly as the road empties. A sudden switch would stall the iteration.
        longest_step = settings.usual_step * (1 + _EXTRA_STEPS_WHEN_EMPTY * np.exp(-busyness))
        for index in range(len(road.interchanges)):
            _limit_advance(road.mainline_clocks[index], road.toll_points, longest_step)
            _limit_advance(road.ramp_clocks[index], road.toll_points, longest_step)

        # The first try, at the old rates.
        _choose_advances(road, work.route_rates, step)

        # The new rates, from the middle of that try.
        _place_trips_on_grid(road, work, settings, len(choice_weights))
        _set_discount_factors(road, classes.toll_weights, work, settings.scale)
        highest_share = _set_departure_rates(road.interchanges, classes, work, choice_weights)
        if road.has_feedback:
            _respond_to_queues(road, step)

        # The second try, which is kept.
        _choose_advances(road, work.route_rates, step)
        _add_discounted_minutes(road.ramp_clocks, classes, work, discounted_minutes)
        earliest_entry = _move_clocks(road)
        if step + 1 < len(log.vehicles):
            _write_log(road, classes.ramp, work.departure_rates, log, step + 1)

        longest_wait = road.mainline_clocks[0].time - earliest_entry
        busyness = highest_share / settings.trickle + longest_wait / settings.usual_step
        # Both tests are false of NaN, so a pass whose numbers have overflowed also ends here.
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


# How far each clock advances in a step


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
        ramp.advance = _ramp_advance(interchange, mainline, ramp, periods)
        overshoot = max(
            overshoot, advance / mainline.longest_advance, ramp.advance / ramp.longest_advance
        )

        # The ramp's vehicles join, and those who have come to their exit leave.
        for route in range(interchange.routes_start, interchange.routes_stop):
            interchanges[road.route_exits[route]].exiting += route_rates[route] * ramp.advance
        vehicles = vehicles + interchange.entry_rate * ramp.advance - interchange.exiting
        interchange.passing = vehicles

        # The step's last vehicle leaves the bottleneck once it has reached it, and once the
        # bottleneck has served all those ahead. That gives the advance of the next clock down.
        next_time = road.mainline_clocks[index - 1].time
        wait = next_time - mainline.time
        serving = _time_to_serve(
            interchange, periods, next_time, vehicles / interchange.capacity_kept
        )
        advance = max(advance - wait, serving, 0.0)

        # With spillback it also needs space on the stretch ahead. A vehicle frees that space by
        # leaving the next queue, and a backward wave then has to carry it up the stretch.
        if interchange.passed + vehicles > interchange.storage:
            freed = _time_space_is_freed(interchange, road.history, index, step)
            wave = _time_to_serve(interchange, periods, freed, WAVE_SHARE * interchange.storage)
            advance = max(advance, freed - next_time + wave)
            overshoot = max(overshoot, vehicles / interchange.storage)

    # The road's end has no ramp, so its two clocks agree.
    road.mainline_clocks[0].advance = advance
    road.ramp_clocks[0].advance = advance
    return max(overshoot, advance / road.mainline_clocks[0].longest_advance)


@kernel
def _ramp_advance(
    interchange: Interchange, mainline: Clock, ramp: Clock, periods: Records
) -> float:
    """Return how far a ramp's clock advances in this step.

    That is far enough to catch up with the mainline clock, unless the ramp's meter or its capacity
    holds it back.
    """
    # The wait is taken first, because adding a tiny advance to a clock's time would lose it.
    advance = max(mainline.time - ramp.time, 0.0) + mainline.advance

    if interchange.meter_highest_rate:
        metered_vehicles = interchange.meter_rate * mainline.advance
        if interchange.entry_rate * advance > metered_vehicles:
            # A responsive meter gives way rather than hold anyone beyond its longest wait.
            advance = max(
                metered_vehicles / interchange.entry_rate, advance - interchange.meter_longest_wait
            )

    most_vehicles = _ramp_capacity_over(interchange, periods, mainline.time, mainline.advance)
    if interchange.entry_rate * advance > most_vehicles:
        advance = most_vehicles / interchange.entry_rate
    return float(advance)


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
def _middle(clock: Clock) -> float:
    """Return the clock's time at the middle of the step."""
    return float(clock.time + clock.advance / 2)


# Capacities that change through the day


@kernel
def _time_to_serve(
    interchange: Interchange, periods: Records, time: float, vehicles: float
) -> float:
    """Return the minutes that a bottleneck needs to pass some vehicles, if it starts at `time`."""
    if interchange.periods_start == interchange.periods_stop:
        return float(vehicles / interchange.capacity)
    period = _period_at(periods, interchange.periods_start, interchange.periods_stop, time)
    minutes = 0.0
    while vehicles > (periods[period + 1].start - time) * periods[period].rate:
        end = periods[period + 1].start
        vehicles -= (end - time) * periods[period].rate
        minutes = minutes + end - time
        time, period = end, period + 1
    return float(minutes + vehicles / periods[period].rate)


@kernel
def _ramp_capacity_over(
    interchange: Interchange, periods: Records, time: float, minutes: float
) -> float:
    """Return the vehicles that a ramp can pass in some minutes, if it starts at `time`."""
    start, stop = interchange.ramp_periods_start, interchange.ramp_periods_stop
    if start == stop:
        return float(interchange.ramp_capacity * minutes)
    period = _period_at(periods, start, stop, time)
    vehicles = 0.0
    while minutes > periods[period + 1].start - time:
        end = periods[period + 1].start
        vehicles += (end - time) * periods[period].rate
        minutes -= end - time
        time, period = end, period + 1
    return float(vehicles + minutes * periods[period].rate)


@kernel
def _period_at(periods: Records, start: int, stop: int, time: float) -> int:
    """Return the period that holds `time`, by bisection among those from `start` to `stop`."""
    low, high = start, stop - 1
    while high - low > 1:
        middle = (low + high) // 2
        if periods[middle].start <= time:
            low = middle
        else:
            high = middle
    return low


# Rates that depend on the traffic: spillback, the capacity drop and responsive meters


@kernel
def _extend_history(road: RoadArrays, step: int) -> None:
    """Record the state at the start of `step`, and move each interchange's bookmarks forward.

    The vehicles of the last step are first added to each bottleneck's count, `passed`.

    The bookmarks save the two searches of the history from starting at its beginning every time.
    """
    history = road.history
    for index in range(len(road.interchanges)):
        interchange = road.interchanges[index]
        interchange.passed += interchange.passing
        now = road.mainline_clocks[index].time
        history[step, index].passed = interchange.passed
        history[step, index].time = now
        if index == 0:  # the road's end has no bottleneck
            continue

        vehicle_to_replace = interchange.passed - interchange.storage
        interchange.storage_bookmark = _step_of_vehicle(
            history, index, vehicle_to_replace, interchange.storage_bookmark, step
        )
        interchange.discharge_bookmark = _step_discharging_at(
            history, index, now, interchange.discharge_bookmark, step
        )


@kernel
def _step_of_vehicle(history: Records, index: int, vehicle: float, bookmark: int, step: int) -> int:
    """Return the past step in which the count through a bottleneck reached `vehicle`."""
    found = bookmark
    while found + 1 < step and history[found + 1, index].passed < vehicle:
        found += 1
    return found


@kernel
def _step_discharging_at(
    history: Records, index: int, time: float, bookmark: int, step: int
) -> int:
    """Return the step, past or present, whose vehicles are leaving a bottleneck at `time`."""
    found = bookmark
    while found < step and history[found + 1, index - 1].time <= time:
        found += 1
    return found


@kernel
def _time_space_is_freed(
    interchange: Interchange, history: Records, index: int, step: int
) -> float:
    """Return when the space that the step's last vehicle needs is freed at the stretch's far end.

    If the stretch after a bottleneck holds 200 vehicles, then vehicle 500 through that bottleneck
    needs the space of vehicle 300. That is freed when vehicle 300 leaves the next bottleneck.
    """
    if step == 0:
        return -np.inf
    last_vehicle = interchange.passed + interchange.passing
    # The history ends at `passed`. A step that needs more is too long, and will be shortened.
    vehicle = min(last_vehicle - interchange.storage, interchange.passed)
    its_step = _step_of_vehicle(history, index, vehicle, interchange.storage_bookmark, step)

    passed_before = history[its_step, index].passed
    vehicles_in_step = history[its_step + 1, index].passed - passed_before
    fraction = (vehicle - passed_before) / vehicles_in_step if vehicles_in_step > 0 else 0.0
    # The next bottleneck is at `index - 1`, and the clock at `index - 2` times those who leave it.
    first_left = history[its_step, index - 2].time
    last_left = history[its_step + 1, index - 2].time
    return float(first_left + fraction * (last_left - first_left))


@kernel
def _respond_to_queues(road: RoadArrays, step: int) -> None:
    """Set each capacity drop and each responsive meter, from the queues at the step's middle."""
    for index in range(1, len(road.interchanges)):
        interchange, next_clock = road.interchanges[index], road.mainline_clocks[index - 1]
        now = _middle(road.mainline_clocks[index])

        wait = _middle(next_clock) - now
        share_of_drop = min(max((wait - DROP_BEGINS) / DROP_GROWS_FOR, 0.0), 1.0)
        interchange.capacity_kept = 1 - interchange.capacity_drop * share_of_drop

        if interchange.meter_highest_rate:
            reached = interchange.passed + interchange.passing / 2
            left = _vehicles_discharged(interchange, next_clock, road.history, index, now, step)
            fullness = min(max((reached - left) / interchange.meter_full_queue, 0.0), 1.0)
            highest, lowest = interchange.meter_highest_rate, interchange.meter_lowest_rate
            interchange.meter_rate = highest - (highest - lowest) * fullness


@kernel
def _vehicles_discharged(
    interchange: Interchange,
    next_clock: Clock,
    history: Records,
    index: int,
    time: float,
    step: int,
) -> float:
    """Return how many vehicles have left a bottleneck by `time`.

    `next_clock` gives the times at which they leave it.
    """
    its_step = _step_discharging_at(history, index, time, interchange.discharge_bookmark, step)
    passed_before = history[its_step, index].passed
    start = history[its_step, index - 1].time
    if its_step < step:
        vehicles = history[its_step + 1, index].passed - passed_before
        minutes = history[its_step + 1, index - 1].time - start
    else:  # the present step is not in the history yet, so its first try stands in
        vehicles = interchange.passing
        minutes = next_clock.advance
    if minutes > 0:
        return float(passed_before + vehicles * (time - start) / minutes)
    return float(passed_before)


# The commuters' choices, all taken at the middle of the step


@kernel
def _place_trips_on_grid(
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
        time_of_day = _middle(clock) - interchange.free_flow
        position = (time_of_day - settings.first_time) / settings.usual_step
        is_on_grid = 0 <= position < grid_length - 1
        work.grid_indices[index] = int(position) if is_on_grid else OFF_GRID
        work.grid_fractions[index] = position - work.grid_indices[index]


@kernel
def _set_discount_factors(
    road: RoadArrays, toll_weights: Floats, work: Workspace, scale: float
) -> None:
    """Set each group's factors for entering and for exiting at each interchange.

    An entry's factor is the discount of a trip from that ramp to the road's end. An exit's factor
    takes back the part of it that is avoided by leaving there. So a trip's discount is the product
    of the two, and no exponential need be taken for each route.
    """
    for group in range(len(toll_weights)):
        toll_weight = toll_weights[group]
        first_factor = group * len(road.interchanges)
        work.exit_factors[first_factor] = 1.0
        onward = 1.0  # the discount from the bottleneck at `index` to the road's end
        for index in range(1, len(road.interchanges)):
            mainline, ramp = road.mainline_clocks[index], road.ramp_clocks[index]
            at_bottleneck = _middle(mainline)

            wait = _middle(road.mainline_clocks[index - 1]) - at_bottleneck
            onward *= _discount(wait + toll_weight * _toll(mainline, road.toll_points), scale)

            # This wait is 0 unless the road has exiting vehicles stand in this bottleneck's queue.
            arrival_clock = road.mainline_clocks[road.interchanges[index].arrival_clock]
            exit_wait = _middle(arrival_clock) - at_bottleneck
            work.exit_factors[first_factor + index] = _discount(exit_wait, scale) / onward

            ramp_wait = at_bottleneck - _middle(ramp)
            on_ramp = _discount(ramp_wait + toll_weight * _toll(ramp, road.toll_points), scale)
            work.entry_factors[first_factor + index] = onward * on_ramp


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
    time, point = _middle(clock), clock.next_toll_point
    while toll_points[point].time <= time:
        point += 1
    before, after = toll_points[point - 1], toll_points[point]
    if after.amount == before.amount:
        return float(after.amount)
    fraction_to_go = (after.time - time) / (after.time - before.time)
    return float(after.amount - fraction_to_go * (after.amount - before.amount))


@kernel
def _set_departure_rates(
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


# What a step leaves behind


@kernel
def _add_discounted_minutes(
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


@kernel
def _write_log(road: RoadArrays, ramps: Ints, departure_rates: Floats, log: Log, row: int) -> None:
    """Write the clocks at the end of the step, and each class's vehicles in it, into one row."""
    for index in range(len(road.interchanges)):
        log.mainline_clocks[row, index] = road.mainline_clocks[index].time
        log.ramp_clocks[row, index] = road.ramp_clocks[index].time
    for column in range(len(departure_rates)):
        minutes = road.ramp_clocks[ramps[column]].advance
        log.vehicles[row, column] = departure_rates[column] * minutes
