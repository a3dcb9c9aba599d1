"""Two engines for one model. They give the same trips, tick for tick."""

from collections.abc import Iterable

from sim import limits
from sim.engines import simpy_engine, vector_engine
from sim.engines.controllers import Controller, run_controlled
from sim.engines.simpy_road import Road
from sim.engines.ticks import HORIZON
from sim.engines.trips import Trips
from sim.errors import require
from sim.model.capacity import Capacity
from sim.model.clock import DAY
from sim.model.controls import Controls, capacities, has_feedback
from sim.model.scenario import Scenario
from sim.model.schedule import Schedule
from sim.model.sources import as_scenario, as_schedule


def simulate(
    scenario: Scenario,
    schedule: Schedule,
    controls: Controls | None = None,
    *,
    engine: str = "simpy",
    controllers: Iterable[Controller] = (),
    progress: bool = False,
) -> Trips:
    """Move each agent of `schedule` through the meters, tolls and bottlenecks on its way.

    Every queue is first in, first out, with

        leave = max(reach, previous agent's leave + previous agent's weight / rate).

    At equal times the mainline goes before the ramp, and agents on one ramp go in the
    schedule's order. Bands, a capacity drop and a jam density are the scenario's.

    Parameters
    ----------
    scenario : Scenario
        The road, or whatever `load_scenario` takes. Its demand plays no part.
    schedule : Schedule
        Who leaves when; or a table of that, as `replay` takes.
    controls : Controls, optional
        Meters and tolls; by default none.
    engine : str, default "simpy"
        Or "vector", for the same trips much faster.
    controllers : list of generator functions, optional
        Each is run as a SimPy process, and may read the queues and set meters and tolls. What they
        set is in the result's `controls`.
    progress : bool, default False
        Whether to show a bar at a terminal.

    Returns
    -------
    Trips
    """
    controls = controls or Controls()
    scenario = as_scenario(scenario)
    schedule = as_schedule(schedule, scenario)
    require(isinstance(controls, Controls), "give the meters and the tolls as Controls")
    _check(scenario, schedule, controls, engine)
    rates = capacities(scenario.road, controls)
    controllers = [controllers] if callable(controllers) else list(controllers or ())
    require(
        engine == "simpy" or not controllers,
        'controllers are SimPy processes, so they need engine="simpy"',
    )
    is_plain = not (
        has_feedback(scenario.road, controls) or any(each.times for each in rates.values())
    )
    if engine == "vector" and is_plain:
        queues = vector_engine.run(scenario, schedule, rates)
    elif engine == "vector":
        from sim.engines import compiled_engine  # Numba is slow to load

        queues = compiled_engine.run(scenario, schedule, controls, rates)
    elif scenario.jam_density or controls.responsive or controllers:
        road = Road(scenario, schedule, controls, bool(controllers))
        if controllers:
            controls = run_controlled(road, controllers, controls, progress)
            rates = capacities(scenario.road, controls)
        else:
            road.run(progress)
        queues = {place: road.queue(place).log() for place in rates}
    else:
        queues = simpy_engine.run(scenario, schedule, rates, progress)
    return Trips(scenario, schedule, controls, engine, {place: queues[place] for place in rates})


def _check(scenario: Scenario, schedule: Schedule, controls: Controls, engine: str) -> None:
    passages = len(schedule) + int(schedule.ramp.sum() - schedule.exit.sum())
    limits.check_agents(len(schedule), passages, engine, "merge agents into heavier ones")
    ramps, groups = len(scenario.ramps), len(scenario.groups)
    meters = *controls.meters, *controls.responsive, *controls.timetables
    for ramp in (int(schedule.ramp.max()), *meters, *(at.ramp for at in controls.tolls)):
        require(0 <= ramp < ramps, f"there is no ramp of index {ramp}; use 0 to {ramps - 1}")
    group = schedule.group.max()
    require(group < groups, f"there is no group of index {group}; use 0 to {groups - 1}")
    vehicles = float(schedule.weight.sum())
    service = sum(_service(each, vehicles) for each in capacities(scenario.road, controls).values())
    service /= 1 - scenario.capacity_drop
    service += vehicles * len(controls.responsive) / scenario.responsive_meter.lowest
    reach = max(-schedule.departure.min(), schedule.departure.max()) + scenario.free_flow[-1]
    require(
        reach + service < HORIZON,
        f"the trips could run past the clock's range of {HORIZON:g} minutes; "
        "check the units of the departures, weights and capacities",
    )


def _service(capacity: Capacity, vehicles: float) -> float:
    """A bound on the minutes that a queue is open while it serves so many vehicles."""
    at_lowest_rate = vehicles / min(filter(None, capacity.every_rate))
    if not capacity.times:
        return at_lowest_rate
    # A very low rate does no harm if it soon ends. Bands recur, so a whole day of them counts.
    first, last = capacity.times[0], capacity.times[-1]
    in_a_day = float(capacity.count(last) - capacity.count(last - DAY))
    lasting_rate = min(in_a_day / DAY, capacity.rate, capacity.rates[-1])
    if lasting_rate <= 0:
        return at_lowest_rate
    return min(at_lowest_rate, last - first + vehicles / lasting_rate)
