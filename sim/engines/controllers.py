"""Users' own SimPy processes, which read the queues and set meters and tolls as the traffic runs.

They have an environment of their own, in minutes, which is stepped in time with the road's.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import simpy

from sim import limits
from sim.engines.failures import CarriedError, CarryingEnvironment, carried
from sim.engines.simpy_engine import Process
from sim.engines.simpy_road import Road
from sim.engines.ticks import HORIZON, TICKS_PER_MINUTE, to_ticks
from sim.errors import InputError, quoted, require
from sim.model.clock import DAY
from sim.model.controls import Controls, Toll
from sim.model.place import Kind, Place

Controller: TypeAlias = Callable[["LiveRoad"], Generator[simpy.Event, Any, Any]]


class LiveRoad:
    """What a controller is given. A `ramp` is a row's name, or its number from 1."""

    def __init__(self, road: Road) -> None:
        self._road, self._tolls = road, dict[Place, dict[float, float]]()
        self._metered: set[int] = set()
        self.env = CarryingEnvironment(road.first_tick / TICKS_PER_MINUTE)

    @property
    def now(self) -> float:
        """Minutes from the preferred time."""
        return self._tick / TICKS_PER_MINUTE

    def after(self, minutes: float) -> simpy.Event:
        _require_number(minutes, "the minutes to wait", 0)
        return self.env.timeout(minutes)

    def queued(self, ramp: int | str, place: Kind = "bottleneck") -> float:
        """The vehicles waiting now."""
        return self._road.queue(self._place(ramp, place)).queued(self._tick - 1)

    def passed(self, ramp: int | str, place: Kind = "bottleneck") -> float:
        """The vehicles that have left so far."""
        return self._road.queue(self._place(ramp, place)).passed(self._tick - 1)

    def set_meter(self, ramp: int | str, veh_h: float | None) -> None:
        """From now on. None lifts it, and 0 shuts it."""
        if veh_h is not None:
            _require_number(veh_h, "a meter's vehicles an hour", 0)
        queue = self._road.ramps[self._place(ramp, "ramp").ramp]
        if queue.set_meter(self.now, np.inf if veh_h is None else float(veh_h) / 60):
            self._metered.add(queue.row)

    def set_toll(self, ramp: int | str, minutes: float, place: Kind = "ramp") -> None:
        """From now on, in minutes at the reference value of time."""
        _require_number(minutes, "a toll's minutes", -limits.LARGEST)
        self._tolls.setdefault(self._place(ramp, place), {})[self.now] = float(minutes)

    @property
    def _tick(self) -> int:
        return int(to_ticks(self.env.now))

    def _place(self, ramp: int | str, kind: Kind) -> Place:
        require(
            kind in ("ramp", "bottleneck"), f'place = {quoted(kind)}; give "ramp" or "bottleneck"'
        )
        require(isinstance(ramp, str | Integral), f"ramp = {quoted(ramp)}; give a name or a number")
        return Place(kind, self._road.scenario.index("ramp", ramp))


def run_controlled(
    road: Road, controllers: Sequence[Controller], controls: Controls, progress: bool
) -> Controls:
    """Returns `controls` with all that was set, under which the run needs no controller."""
    live = LiveRoad(road)
    for controller in controllers:
        name = getattr(controller, "__name__", type(controller).__name__)
        simpy.Process(live.env, carried(_started(controller, live), name))
    road.env.process(_in_step(live, road))
    _run(road, live, progress)
    _require_none_shut_in(road, np.inf)
    _require_within_the_clock(road, live._metered)
    end = max(road.last_arrival / TICKS_PER_MINUTE, live.now)
    timetables = dict(controls.timetables)
    for ramp in (road.ramps[row] for row in sorted(live._metered)):
        if not ramp.meter.rates[-1]:  # with nobody left behind it
            ramp.set_meter(end + 1, np.inf)
        timetables[ramp.row] = ramp.meter.timetable()
    tolls = {
        at: _toll(controls.tolls.get(at), steps, end + DAY) for at, steps in live._tolls.items()
    }
    return replace(controls, timetables=timetables, tolls={**controls.tolls, **tolls})


def _started(controller: Controller, live: LiveRoad) -> Process:
    process = controller(live)
    require(
        isinstance(process, Generator),
        "it is no generator function; let it wait with yield road.after(minutes)",
    )
    yield live.env.process(process)


def _run(road: Road, live: LiveRoad, progress: bool) -> None:
    """Run the road. If a controller fails, raise its own exception, and say where and when."""
    try:
        return road.run(progress)
    except CarriedError as packed:
        error = packed.error
        who = f"the controller {packed.name}" if packed.name else "a controller"
    # Raising it outside the handler keeps SimPy's copies out of its traceback.
    where = f"{who}, at minute {live.now:g}"
    if type(error) is InputError:
        raise InputError(f"{where}: {error}") from error
    error.add_note(f"Raised by {where}.")
    raise error


def _in_step(live: LiveRoad, road: Road) -> Process:
    """The controllers act first in each tick, so that a change at a time is as a band from it."""
    for _ in range(limits.CONTROLLER_STEPS):
        if (time := live.env.peek()) > limits.MINUTES:
            return
        tick = int(to_ticks(time))
        yield road.env.timeout(tick * road.phases - road.env.now)
        if not road.travelling and tick > road.last_arrival:
            return
        _require_none_shut_in(road, time)
        try:
            live.env.step()
        except CarriedError:
            raise
        except Exception as error:  # outside any process, as in a callback
            raise CarriedError(error) from None
    raise InputError(
        f"the controllers have acted {limits.CONTROLLER_STEPS:,} times by minute {live.now:g}, "
        "with agents still on the road; let them wait longer, and keep no meter all but shut"
    )


def _require_none_shut_in(road: Road, now: float) -> None:
    for ramp in road.ramps:
        if not ramp.meter.rates[-1] and len(ramp.leaves) < len(ramp.agents):
            since = max(ramp.meter.times[-1], ramp.reaches[-1] / TICKS_PER_MINUTE)
            require(
                now < since + DAY,
                f"the meter at {quoted(road.scenario.ramps[ramp.row].name)} was shut at minute "
                f"{ramp.meter.times[-1]:g} and not opened again, so its vehicles never leave",
            )


def _require_within_the_clock(road: Road, metered: set[int]) -> None:
    """A low rate does no harm if it is raised in time, so it is judged once the run is over."""
    for ramp in (road.ramps[row] for row in sorted(metered)):
        is_waiting = len(ramp.leaves) < len(ramp.agents)
        if is_waiting or max(ramp.leaves, default=0) >= HORIZON * TICKS_PER_MINUTE:
            raise InputError(
                f"the meter at {quoted(road.scenario.ramps[ramp.row].name)} was left at "
                f"{60 * ramp.meter.rates[-1]:g} vehicles an hour, so its trips would run past the "
                f"clock's range of {HORIZON:g} minutes; set a higher rate"
            )


def _toll(before: Toll | None, steps: dict[float, float], end: float) -> Toll:
    """`before` up to the first step, and then each amount up to the next."""
    first, points = min(steps), []
    if before and before.times[0] < first:
        times = np.append(before.times[before.times < first], min(first, before.times[-1]))
        amounts = np.append(before.amounts[before.times < first], before(times[-1:]))
        points = [*zip(times.tolist(), amounts.tolist(), strict=True)]
        points += [(times[-1], 0.0), (first, 0.0)] if times[-1] < first else []
    last = None
    for time, amount in (*steps.items(), (end, None)):
        if amount != last:
            points += [(time, each) for each in (last, amount) if each is not None]
        last = amount
    return Toll(*np.transpose(points))


def _require_number(value: object, what: str, least: float) -> None:
    require(
        isinstance(value, Real) and least <= float(value) <= limits.LARGEST,
        f"{quoted(value)} is given for {what}; give a finite "
        f"number{'' if least else ', 0 or more'}",
    )
