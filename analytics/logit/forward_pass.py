"""The forward pass: given each class's pull, the whole peak follows, step by step.

It follows one commuter down the road, and every clock has the free-flow time left added to it. So
a wait is the difference of two clocks. Row 0 of `rows` is the road's end, and row i is ramp i with
its bottleneck. Numba compiles all of this.
"""

from typing import Any

import numpy as np

from analytics.logit.layout import Classes, Road, Times, Work
from sim.arrays import Floats, Ints
from sim.kernel import kernel
from sim.model.capacity import DROP_BEGINS, DROP_GROWS_FOR, WAVE_SHARE

_STRETCH = 3  # further steps' worth, in an empty tail
_TRIES = 8


@kernel
def forward_pass(
    road: Road,
    classes: Classes,
    work: Work,
    times: Times,
    most: int,
    pull: Floats,
    ease: Floats,
    log: Floats,
) -> int:
    """Fills `ease`, and returns the number of steps, or -1 past `most`.

    After each, if `log` has the rows, it gets every clock and each class's vehicles in the step.
    """
    clocks, end = road.clocks, times.first + times.step * len(pull) + road.rows[-1].free_flow
    for side in range(2):
        for row in range(len(road.rows)):
            clocks[side, row].time = times.first
            clocks[side, row].point = road.first_points[side, row]
    for place in road.rows:
        place.entering, place.count, place.flow, place.kept = 0.0, 0.0, 0.0, 1.0
        place.wanted, place.gone, place.meter = 0, 0, place.highest
    work.route_rates.fill(0)
    ease.fill(0)
    busy = 0.0
    for step in range(most):
        if len(road.past):
            _remember(road, step)
        # In the empty tails the steps lengthen smoothly, as a switch would stall the iteration.
        _set_caps(road, times.step * (1 + _STRETCH * np.exp(-busy)))
        _fit_step(road, work, step)
        busy = _set_rates(road, classes, work, times, pull) / times.trickle
        if road.rows[0].drop or len(road.past):
            _respond(road, step)
        _fit_step(road, work, step)
        _deposit(road, classes, work, ease)
        earliest = np.inf
        for row in range(len(road.rows)):
            clocks[0, row].time += clocks[0, row].advance
            clocks[1, row].time += clocks[1, row].advance
            earliest = min(earliest, clocks[1, row].time)
        waits = clocks[0, 0].time - earliest
        busy += waits / times.step
        if step + 1 < len(log):
            _record(road, classes, work, log[step + 1])
        if not earliest < end and not waits > 1e-9:
            return step + 1
    return -1


@kernel
def _set_caps(road: Road, longest: float) -> None:
    tolls = road.tolls
    for side in range(2):
        for row in range(len(road.rows)):
            clock = road.clocks[side, row]
            while tolls[clock.point, 0] <= clock.time:
                clock.point += 1
            # Spend one step's effort: on time itself, and on each stretch of the toll's change.
            left, time, point = 1.0, clock.time, clock.point
            while True:
                change = tolls[point, 2] - tolls[point - 1, 2]
                rate = 1 / longest + (
                    change / (tolls[point, 0] - tolls[point - 1, 0]) if change else 0
                )
                if (tolls[point, 0] - time) * rate >= left:
                    break
                left, time = left - (tolls[point, 0] - time) * rate, tolls[point, 0]
                point += 1
            clock.cap = time - clock.time + left / rate


@kernel
def _fit_step(road: Road, work: Work, step: int) -> None:
    """The longest step, at the present rates, in which no clock passes its cap."""
    top = road.clocks[0, len(road.rows) - 1].cap
    for _ in range(_TRIES):
        worst = _try_step(road, work, top, step)
        if worst <= 1 + 1e-9:
            break
        top /= worst


@kernel
def _try_step(road: Road, work: Work, advance: float, step: int) -> float:
    """Advance the top clock, and go down the road. Returns the worst ratio of advance to cap."""
    rows, clocks = road.rows, road.clocks
    for row in rows:
        row.leaving = 0.0
    flow, worst, last_route = 0.0, 0.0, len(work.route_rates)
    for index in range(len(rows) - 1, 0, -1):
        row, merge, entry = rows[index], clocks[0, index], clocks[1, index]
        merge.advance = advance
        # The waits are taken first, as a sum of clocks would lose a tiny advance.
        entry.advance = max(merge.time - entry.time, 0.0) + advance
        if row.highest and row.entering * entry.advance > row.meter * advance:
            entry.advance = max(
                row.meter * advance / row.entering, entry.advance - row.longest_wait
            )
        admitted = row.ramp_capacity * advance
        if row.ramp_bands[1]:
            admitted = _capacity_over(road.bands, row.ramp_bands, merge.time, advance)
        if row.entering * entry.advance > admitted:
            entry.advance = admitted / row.entering
        for route in range(row.first_route, last_route):
            rows[road.route_exit[route]].leaving += work.route_rates[route] * entry.advance
        flow, last_route = flow + row.entering * entry.advance - row.leaving, row.first_route
        worst = max(worst, advance / merge.cap, entry.advance / entry.cap)
        row.flow, beyond = flow, clocks[0, index - 1].time
        advance = max(
            advance - (beyond - merge.time), _service(road, row, beyond, flow / row.kept), 0.0
        )
        if row.count + flow > row.storage:
            vacated = _vacated(road, index, step)
            advance = max(
                advance, vacated - beyond + _service(road, row, vacated, WAVE_SHARE * row.storage)
            )
            worst = max(worst, flow / row.storage)
    clocks[0, 0].advance = clocks[1, 0].advance = advance
    return max(worst, advance / clocks[0, 0].cap)


@kernel
def _service(road: Road, row: Any, time: float, vehicles: float) -> float:
    """The minutes from `time` in which a row's bottleneck could pass so many."""
    if not row.bands[1]:
        return float(vehicles / row.capacity)
    bands, stage, minutes = road.bands, _stage(road.bands, row.bands, time), 0.0
    while vehicles > (bands[stage + 1, 0] - time) * bands[stage, 1]:
        vehicles -= (bands[stage + 1, 0] - time) * bands[stage, 1]
        minutes, time, stage = minutes + bands[stage + 1, 0] - time, bands[stage + 1, 0], stage + 1
    return float(minutes + vehicles / bands[stage, 1])


@kernel
def _capacity_over(bands: Floats, own: Ints, time: float, minutes: float) -> float:
    stage, vehicles = _stage(bands, own, time), 0.0
    while minutes > bands[stage + 1, 0] - time:
        vehicles += (bands[stage + 1, 0] - time) * bands[stage, 1]
        minutes = minutes - (bands[stage + 1, 0] - time)
        time = bands[stage + 1, 0]
        stage = stage + 1
    return float(vehicles + minutes * bands[stage, 1])


@kernel
def _stage(bands: Floats, own: Ints, time: float) -> int:
    low, high = own[0], own[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if bands[middle, 0] <= time else (low, middle)
    return int(low)


@kernel
def _remember(road: Road, step: int) -> None:
    """Keep the last step, and move on the marks that look back."""
    past = road.past
    for index in range(len(road.rows)):
        row = road.rows[index]
        row.count += row.flow
        past[step, index, 0], past[step, index, 1] = row.count, road.clocks[0, index].time
        while row.wanted + 1 < step and past[row.wanted + 1, index, 0] < row.count - row.storage:
            row.wanted += 1
        while (
            index and row.gone < step and past[row.gone + 1, index - 1, 1] <= past[step, index, 1]
        ):
            row.gone += 1


@kernel
def _vacated(road: Road, index: int, step: int) -> float:
    """The clock after the next bottleneck, for those whose space this step's last vehicle needs."""
    row, past = road.rows[index], road.past
    wanted, then = min(row.count + row.flow - row.storage, row.count), row.wanted
    if not step:
        return -np.inf
    while then + 1 < step and past[then + 1, index, 0] < wanted:
        then += 1
    rise = past[then + 1, index, 0] - past[then, index, 0]
    share = (wanted - past[then, index, 0]) / rise if rise > 0 else 0.0
    return float(
        past[then, index - 2, 1] + share * (past[then + 1, index - 2, 1] - past[then, index - 2, 1])
    )


@kernel
def _respond(road: Road, step: int) -> None:
    """Each drop and each meter's rate, from the queues at the middle of the first try."""
    past = road.past
    for index in range(1, len(road.rows)):
        row = road.rows[index]
        beyond = road.clocks[0, index - 1]
        now = _middle(road.clocks[0, index])
        row.kept = 1 - row.drop * min(
            max((_middle(beyond) - now - DROP_BEGINS) / DROP_GROWS_FOR, 0.0), 1.0
        )
        if row.highest:
            then = row.gone
            while then < step and past[then + 1, index - 1, 1] <= now:
                then += 1
            rise, minutes = row.flow, beyond.advance
            if then < step:
                rise = past[then + 1, index, 0] - past[then, index, 0]
                minutes = past[then + 1, index - 1, 1] - past[then, index - 1, 1]
            gone = past[then, index, 0] + (
                rise * (now - past[then, index - 1, 1]) / minutes if minutes > 0 else 0.0
            )
            fullness = min(max((row.count + row.flow / 2 - gone) / row.full, 0.0), 1.0)
            row.meter = row.highest - (row.highest - row.lowest) * fullness


@kernel
def _set_rates(road: Road, classes: Classes, work: Work, times: Times, pull: Floats) -> float:
    """Each class's rate at the middle of the step. Returns the highest, as a share of its class."""
    rows, clocks = road.rows, road.clocks
    for index in range(len(rows)):
        # Where queues take up room, an exit is reached only through the queue of its own row.
        arrival = clocks[0, index - 1 if road.has_room and index else index]
        clock = clocks[1, index] if times.evening else arrival
        position = (_middle(clock) - rows[index].free_flow - times.first) / times.step
        on_grid = 0 <= position < len(pull) - 1
        work.cells[index] = int(position) if on_grid else -1
        work.beyond[index] = position - work.cells[index]
        rows[index].entering = 0.0
    for group in range(len(classes.exchange)):
        _set_factors(road, work, group, classes.exchange[group], times.scale)
    work.route_rates.fill(0)
    highest = 0.0
    for index in range(len(work.rates)):
        cell, beyond = work.cells[classes.timed[index]], work.beyond[classes.timed[index]]
        ease = work.entry_factors[classes.entry[index]] * work.exit_factors[classes.exit[index]]
        share = 0.0
        if cell >= 0:
            share = ease * ((1 - beyond) * pull[cell, index] + beyond * pull[cell + 1, index])
        work.eases[index], work.rates[index] = ease, share * classes.demand[index]
        work.route_rates[classes.route[index]] += work.rates[index]
        rows[classes.ramp[index]].entering += work.rates[index]
        highest = max(highest, share)
    return highest


@kernel
def _set_factors(road: Road, work: Work, group: int, exchange: float, scale: float) -> None:
    """A trip's ease is the product of one factor for its ramp and one for its exit."""
    clocks, first = road.clocks, group * len(road.rows)
    onward = work.exit_factors[first] = 1.0  # the ease of going on from here to the road's end
    for row in range(1, len(road.rows)):
        merge, entry = clocks[0, row], clocks[1, row]
        wait = _middle(clocks[0, row - 1]) - _middle(merge)
        onward *= _ease((wait + exchange * _toll(road.tolls, merge)) / scale)
        work.exit_factors[first + row] = (_ease(wait / scale) if road.has_room else 1.0) / onward
        wait = _middle(merge) - _middle(entry)
        on_ramp = _ease((wait + exchange * _toll(road.tolls, entry)) / scale)
        work.entry_factors[first + row] = onward * on_ramp


@kernel
def _deposit(road: Road, classes: Classes, work: Work, ease: Floats) -> None:
    """Add the step's minutes of departure to the two times between which the pull was read."""
    for index in range(len(work.eases)):
        cell, beyond = work.cells[classes.timed[index]], work.beyond[classes.timed[index]]
        if cell >= 0:
            minutes = work.eases[index] * road.clocks[1, classes.ramp[index]].advance
            ease[cell, index] += (1 - beyond) * minutes
            ease[cell + 1, index] += beyond * minutes


@kernel
def _record(road: Road, classes: Classes, work: Work, line: Floats) -> None:
    count = len(road.rows)
    for row in range(count):
        line[row], line[count + row] = road.clocks[0, row].time, road.clocks[1, row].time
    for index in range(len(work.rates)):
        line[2 * count + index] = work.rates[index] * road.clocks[1, classes.ramp[index]].advance


@kernel
def _middle(clock: Any) -> float:
    return float(clock.time + clock.advance / 2)


@kernel
def _toll(tolls: Floats, clock: Any) -> float:
    time, point = _middle(clock), clock.point
    while tolls[point, 0] <= time:
        point += 1
    rise = tolls[point, 1] - tolls[point - 1, 1]
    share = (tolls[point, 0] - time) / (tolls[point, 0] - tolls[point - 1, 0]) if rise else 0.0
    return float(tolls[point, 1] - share * rise)


@kernel
def _ease(scales: float) -> float:
    return float(np.exp(-scales)) if abs(scales) > 1e-12 else 1.0
