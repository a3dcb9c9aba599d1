"""Users' own SimPy processes, which read the queues and set meters and tolls as the traffic runs.

Such a process is a *controller*. The controllers have a SimPy environment of their own, whose time
is in minutes, and `_keep_in_step` advances it together with the simulation's.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import simpy

from sim import limits
from sim.engines.failures import CarriedError, CarryingEnvironment, carried
from sim.engines.simpy_engine import Simulation
from sim.engines.simpy_parts import CONTROLLER_PHASE, Process
from sim.engines.ticks import HORIZON, TICKS_PER_MINUTE, to_ticks
from sim.errors import InputError, index_of, quoted, require
from sim.model.clock import DAY
from sim.model.controls import Controls, Toll
from sim.model.place import Kind, Place

Controller: TypeAlias = Callable[["LiveRoad"], Generator[simpy.Event, Any, Any]]


class LiveRoad:
    """What a controller is given. A `ramp` is a row's name, or its number from 1."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._tolls: dict[Place, dict[float, float]] = {}  # each amount, by the minute it was set
        self._metered: set[int] = set()  # the ramps whose meters a controller has changed
        self.env = CarryingEnvironment(simulation.clock.first_tick / TICKS_PER_MINUTE)

    @property
    def now(self) -> float:
        """Minutes from the preferred time."""
        return self._tick / TICKS_PER_MINUTE

    def after(self, minutes: float) -> simpy.Event:
        """Return an event that a controller yields in order to wait for so many minutes."""
        _require_number(minutes, "the minutes to wait", 0)
        return self.env.timeout(minutes)

    def queued(self, ramp: int | str, place: Kind = "bottleneck") -> float:
        """Return the vehicles that are waiting now, at a bottleneck or on a ramp."""
        queue = self._simulation.queue(self._place(ramp, place))
        return queue.queued(self._last_finished_tick)

    def passed(self, ramp: int | str, place: Kind = "bottleneck") -> float:
        """Return the vehicles that have left a bottleneck or a ramp so far."""
        queue = self._simulation.queue(self._place(ramp, place))
        return queue.log.passed_by(self._last_finished_tick)

    def set_meter(self, ramp: int | str, veh_h: float | None) -> None:
        """Set the meter's rate from this moment until it is set again.

        A rate of None lifts the meter, and 0 shuts it.
        """
        rate = np.inf
        if veh_h is not None:
            _require_number(veh_h, "a meter's vehicles an hour", 0)
            rate = float(veh_h) / 60
        section = self._place(ramp, "ramp").ramp
        has_changed = self._simulation.ramps[section].set_meter(self.now, rate)
        if has_changed:
            self._metered.add(section)

    def set_toll(self, ramp: int | str, minutes: float, place: Kind = "ramp") -> None:
        """Set a toll from this moment until it is set again.

        The amount is in minutes, at the reference value of time.
        """
        _require_number(minutes, "a toll's minutes", -limits.LARGEST)
        self._tolls.setdefault(self._place(ramp, place), {})[self.now] = float(minutes)

    @property
    def _tick(self) -> int:
        return int(to_ticks(self.env.now))

    @property
    def _last_finished_tick(self) -> int:
        """The controllers act first in each tick, before any agent has moved in it."""
        return self._tick - 1

    def _place(self, ramp: int | str, kind: Kind) -> Place:
        require(
            kind in ("ramp", "bottleneck"), f'place = {quoted(kind)}; give "ramp" or "bottleneck"'
        )
        require(isinstance(ramp, str | Integral), f"ramp = {quoted(ramp)}; give a name or a number")
        names = [section.name for section in self._simulation.road.sections]
        return Place(kind, index_of(ramp, names, "ramp"))


def run_controlled(
    simulation: Simulation, controllers: Sequence[Controller], controls: Controls, progress: bool
) -> Controls:
    """Run a simulation with its controllers, and return `controls` with all that they set.

    Under the returned controls, a run with no controller gives the same trips.
    """
    live = LiveRoad(simulation)
    for controller in controllers:
        name = getattr(controller, "__name__", type(controller).__name__)
        simpy.Process(live.env, carried(_started(controller, live), name))
    simulation.clock.env.process(_keep_in_step(live, simulation))
    _run(simulation, live, progress)
    _require_none_shut_in(simulation, np.inf)
    _require_within_the_clock(simulation, live._metered)

    end = max(simulation.last_arrival / TICKS_PER_MINUTE, live.now)
    timetables = dict(controls.timetables)
    for section in sorted(live._metered):
        ramp = simulation.ramps[section]
        if ramp.meter.ends_shut:  # Nobody is left behind it, but a timetable must end open.
            ramp.set_meter(end + 1, np.inf)
        timetables[section] = ramp.meter.timetable()

    def as_set(preset: Mapping[Place, Toll]) -> dict[Place, Toll]:
        """Everyone pays a controller's toll, even a group that was exempt from the preset one."""
        steps = live._tolls.items()
        tolls = {place: _toll_as_set(preset.get(place), own, end + DAY) for place, own in steps}
        return {**preset, **tolls}

    return replace(
        controls,
        timetables=timetables,
        tolls=as_set(controls.tolls),
        group_tolls={group: as_set(tolls) for group, tolls in controls.group_tolls.items()},
    )


def _started(controller: Controller, live: LiveRoad) -> Process:
    """Call a controller from within a process, so that a fault in the call is reported alike."""
    process = controller(live)
    require(
        isinstance(process, Generator),
        "it is no generator function; let it wait with yield road.after(minutes)",
    )
    yield live.env.process(process)


def _run(simulation: Simulation, live: LiveRoad, progress: bool) -> None:
    """Run the traffic. If a controller fails, raise its own exception, and say where and when."""
    try:
        return simulation.run(progress)
    except CarriedError as packed:
        error = packed.error
        who = f"the controller {packed.name}" if packed.name else "a controller"
    # Raising it outside the handler keeps SimPy's copies out of its traceback.
    where = f"{who}, at minute {live.now:g}"
    if type(error) is InputError:
        raise InputError(f"{where}: {error}") from error
    error.add_note(f"Raised by {where}.")
    raise error


def _keep_in_step(live: LiveRoad, simulation: Simulation) -> Process:
    """Take each of the controllers' events when the traffic gets to its time.

    The controllers act first in each tick, so a rate that is set at some time has the same effect
    as a capacity band that starts then.
    """
    for _ in range(limits.CONTROLLER_STEPS):
        time = live.env.peek()
        if time > limits.MINUTES:
            return
        tick = int(to_ticks(time))
        yield simulation.clock.until(tick, CONTROLLER_PHASE)
        if not simulation.travelling and tick > simulation.last_arrival:
            return
        _require_none_shut_in(simulation, time)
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


def _require_none_shut_in(simulation: Simulation, now: float) -> None:
    """Refuse a meter that still holds agents a day after it was shut and the last of them came."""
    for ramp in simulation.ramps.values():
        if ramp.meter.ends_shut and ramp.has_agents_left:
            shut_at = ramp.meter.times[-1]
            last_reach = int(ramp.line.reach[-1]) / TICKS_PER_MINUTE
            require(
                now < max(shut_at, last_reach) + DAY,
                f"the meter at {quoted(ramp.name)} was shut at minute "
                f"{shut_at:g} and not opened again, so its vehicles never leave",
            )


def _require_within_the_clock(simulation: Simulation, metered: set[int]) -> None:
    """A low rate does no harm if it is raised in time, so it is judged once the run is over."""
    for section in sorted(metered):
        ramp = simulation.ramps[section]
        if ramp.has_agents_left or max(ramp.log.leave, default=0) >= HORIZON * TICKS_PER_MINUTE:
            raise InputError(
                f"the meter at {quoted(ramp.name)} was left at "
                f"{60 * ramp.meter.rates[-1]:g} vehicles an hour, so its trips would run past the "
                f"clock's range of {HORIZON:g} minutes; set a higher rate"
            )


def _toll_as_set(preset: Toll | None, steps: dict[float, float], end: float) -> Toll:
    """Return the toll that was charged at one place.

    It is the `preset` toll until a controller first set one. From then on, each amount in `steps`
    holds from its own time until the next, and the last holds until `end`.
    """
    points = _breakpoints_before(preset, min(steps)) if preset else []
    current = None
    for time, amount in steps.items():
        if amount != current:
            if current is not None:
                points.append((time, current))
            points.append((time, amount))
            current = amount
    points.append((end, steps[max(steps)]))
    return Toll(*np.transpose(points))


def _breakpoints_before(toll: Toll, cut: float) -> list[tuple[float, float]]:
    """Return the times and amounts that describe a toll up to the time `cut`."""
    is_earlier = toll.times < cut
    if not is_earlier.any():
        return []
    last_time = min(cut, toll.times[-1])
    times = np.append(toll.times[is_earlier], last_time)
    amounts = np.append(toll.amounts[is_earlier], toll(times[-1:]))
    points = list(zip(times.tolist(), amounts.tolist(), strict=True))
    if last_time < cut:  # The toll had ended, and was 0 in between.
        points += [(last_time, 0.0), (cut, 0.0)]
    return points


def _require_number(value: object, what: str, least: float) -> None:
    require(
        isinstance(value, Real) and least <= float(value) <= limits.LARGEST,
        f"{quoted(value)} is given for {what}; give a finite "
        f"number{'' if least else ', 0 or more'}",
    )
