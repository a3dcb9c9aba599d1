"""The queues of the forward pass: what a bottleneck or a ramp can pass in one step.

That depends on its capacity, which may change through the day. It may also depend on the traffic,
by spillback, a capacity drop or a responsive meter. The package's docstring defines the words.
"""

from typing import NamedTuple

import numpy as np

from analytics.logit.layout import Clock, Interchange, Records, RoadArrays, middle
from sim.kernel import inlined_kernel, kernel
from sim.model.capacity import DROP_BEGINS, DROP_GROWS_FOR, WAVE_SHARE


class BottleneckInStep(NamedTuple):
    """One interchange's bottleneck at the start of a `step`, with what is needed to time it.

    This is passed around in place of the whole road, which would be slow to copy so often.
    """

    interchange: Interchange
    number: int  # the interchange's
    next_clock: Clock  # the mainline clock that times those who leave it
    periods: Records
    history: Records
    step: int


@inlined_kernel
def ramp_advance(
    interchange: Interchange, ramp: Clock, joined: Clock, minutes: float, periods: Records
) -> float:
    """Return how far a ramp's clock advances in a step.

    `joined` is the mainline clock at the end of the ramp, which advances by `minutes`. The ramp's
    clock catches up with it, unless the ramp's meter or its capacity holds it back.
    """
    # The wait is taken first, because adding a tiny advance to a clock's time would lose it.
    advance = max(joined.time - ramp.time, 0.0) + minutes

    if interchange.meter_highest_rate:
        metered_vehicles = interchange.meter_rate * minutes
        if interchange.entry_rate * advance > metered_vehicles:
            # A responsive meter gives way rather than hold anyone beyond its longest wait.
            advance = max(
                metered_vehicles / interchange.entry_rate, advance - interchange.meter_longest_wait
            )

    most_vehicles = _ramp_capacity_over(interchange, periods, joined.time, minutes)
    if interchange.entry_rate * advance > most_vehicles:
        advance = most_vehicles / interchange.entry_rate
    return float(advance)


@inlined_kernel
def time_to_pass(bottleneck: BottleneckInStep, vehicles: float) -> float:
    """Return the minutes that a bottleneck needs to pass some vehicles, from the step's start.

    It must serve them all. With spillback, the last also needs space on the stretch ahead. That is
    freed when a vehicle leaves the next queue, and a backward wave then carries it up the stretch.
    """
    interchange, index, next_clock, periods, history, step = bottleneck
    start = next_clock.time
    minutes = _time_to_serve(interchange, periods, start, vehicles / interchange.capacity_kept)
    if interchange.passed + vehicles > interchange.storage:
        freed = _time_space_is_freed(interchange, history, index, step, vehicles)
        wave = _time_to_serve(interchange, periods, freed, WAVE_SHARE * interchange.storage)
        return max(minutes, float(freed - start + wave))
    return minutes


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
        halfway = (low + high) // 2
        if periods[halfway].start <= time:
            low = halfway
        else:
            high = halfway
    return low


# Rates that depend on the traffic: spillback, the capacity drop and responsive meters


@kernel
def extend_history(road: RoadArrays, step: int) -> None:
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


@inlined_kernel
def _time_space_is_freed(
    interchange: Interchange, history: Records, index: int, step: int, vehicles: float
) -> float:
    """Return when the space for the last of a step's `vehicles` is freed at the stretch's far end.

    If the stretch after a bottleneck holds 200 vehicles, then vehicle 500 through that bottleneck
    needs the space of vehicle 300. That is freed when vehicle 300 leaves the next bottleneck.
    """
    if step == 0:
        return -np.inf
    last_vehicle = interchange.passed + vehicles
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
def respond_to_queues(road: RoadArrays, step: int) -> None:
    """Set each capacity drop and each responsive meter, from the queues at the step's middle."""
    for index in range(1, len(road.interchanges)):
        interchange, next_clock = road.interchanges[index], road.mainline_clocks[index - 1]
        now = middle(road.mainline_clocks[index])

        wait = middle(next_clock) - now
        share_of_drop = min(max((wait - DROP_BEGINS) / DROP_GROWS_FOR, 0.0), 1.0)
        interchange.capacity_kept = 1 - interchange.capacity_drop * share_of_drop

        if interchange.meter_highest_rate:
            if interchange.merge_share:
                fullness = wait / interchange.meter_full_wait
            else:
                reached = interchange.passed + interchange.passing / 2
                left = _vehicles_discharged(interchange, next_clock, road.history, index, now, step)
                fullness = (reached - left) / interchange.meter_full_queue
            fullness = min(max(fullness, 0.0), 1.0)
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
