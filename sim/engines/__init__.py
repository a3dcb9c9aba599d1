"""Two engines that move agents along a road. They give the same trips, tick for tick.

`simpy_engine.py` states the model, and `vector_engine.py` computes the same thing much faster. Each
takes a Road, a Schedule and Controls, and gives a log of every queue, from which Trips works out
arrivals and costs. Read `rule.py` first: it says when an agent leaves a queue.
"""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from sim import limits
from sim.engines import vector_engine
from sim.engines.controllers import Controller, run_controlled
from sim.engines.simpy_engine import Simulation
from sim.engines.split_trips import SplitTrips, agents_on
from sim.engines.ticks import HORIZON
from sim.engines.trips import Trips
from sim.errors import located, quoted, require, require_known
from sim.model.capacity import Capacity
from sim.model.clock import DAY
from sim.model.controls import Controls, capacities
from sim.model.parts import check_groups
from sim.model.place import MAIN
from sim.model.road import Road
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
    schedule's order. Bands, a capacity drop and a jam density are the scenario's. With a jam
    density, a ramp and the mainline wait in separate lines, and take turns at their bottleneck.
    Each facility is simulated by itself, and controllers act on the main road.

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
    _check_size(schedule, engine)
    _check_indices(scenario.road, len(scenario.group_of), schedule, controls)
    _check_facilities(scenario, schedule, controls)
    controllers = [controllers] if callable(controllers) else list(controllers or ())
    require(
        engine == "simpy" or not controllers,
        'controllers are SimPy processes, so they need engine="simpy"',
    )
    if not scenario.has_other_facilities:
        return _on_one_road(scenario, schedule, controls, engine, controllers, progress)

    parts = {}
    for index, (name, alone) in enumerate(
        zip(scenario.facility_names, scenario.by_facility, strict=True)
    ):
        agents = agents_on(schedule, index)
        own_controllers = controllers if name == MAIN else []
        if len(agents):
            with located(f"on {quoted(name)}") if index else nullcontext():
                parts[index] = _on_one_road(
                    alone,
                    schedule.only(agents),
                    controls.on(name),
                    engine,
                    own_controllers,
                    progress,
                )
    if controllers:
        require(0 in parts, "controllers act on the main road, and the schedule has nobody there")
        controls = replace(parts[0].controls, beside=controls.beside)
    return SplitTrips.of(scenario, schedule, controls, engine, parts)


def _on_one_road(
    scenario: Scenario,
    schedule: Schedule,
    controls: Controls,
    engine: str,
    controllers: Sequence[Controller],
    progress: bool,
) -> Trips:
    road = scenario.road
    check_horizon(road, schedule, controls)
    if engine == "vector":
        logs = vector_engine.run(road, schedule, controls)
    else:
        simulation = Simulation(road, schedule, controls, has_controllers=bool(controllers))
        if controllers:
            controls = run_controlled(simulation, controllers, controls, progress)
        else:
            simulation.run(progress)
        logs = simulation.logs(controls)
    return Trips(scenario, schedule, controls, engine, logs)


def _check_size(schedule: Schedule, engine: str) -> None:
    passages = len(schedule) + int(schedule.ramp.sum() - schedule.exit.sum())
    limits.check_agents(len(schedule), passages, engine, "merge agents into heavier ones")


def _check_indices(road: Road, groups: int, schedule: Schedule, controls: Controls) -> None:
    """Refuse a schedule or controls that name a ramp or a group which does not exist."""
    ramps = len(road.sections)
    metered = [*controls.meters, *controls.responsive, *controls.timetables]
    tolled = [place.ramp for _, _, place, _ in controls.every_toll()]
    for ramp in (int(schedule.ramp.max()), *metered, *tolled):
        require(0 <= ramp < ramps, f"there is no ramp of index {ramp}; use 0 to {ramps - 1}")
    group = schedule.group.max()
    require(group < groups, f"there is no group of index {group}; use 0 to {groups - 1}")


def _check_facilities(scenario: Scenario, schedule: Schedule, controls: Controls) -> None:
    """Refuse a facility that does not exist, or an agent on one that is closed to its group."""
    count, highest = len(scenario.facilities), schedule.facility.max()
    require(highest < count, f"there is no facility of index {highest}; use 0 to {count - 1}")
    for own in controls.by_facility.values():
        check_groups(own.group_tolls, len(scenario.groups))
    for name in controls.beside:
        others = scenario.facility_names[1:]
        require(others, f"the scenario has no facility beside the main road, so none is {name!r}")
        require_known(name, others, f"there is no facility {quoted(name)} beside the main road")
    for index, facility in enumerate(scenario.facilities[1:], 1):
        agents = agents_on(schedule, index)
        for group in np.unique(schedule.group[agents]).tolist():
            require(
                facility.admits(group),
                f"the group {quoted(scenario.groups[scenario.group_of[group]].name)} may not use "
                f"{quoted(facility.name)}; put it on the main road, or add it to that one's groups",
            )
        require(
            not len(agents) or schedule.weight[agents].any(),
            f"every agent on {quoted(facility.name)} has a weight of 0; give one some vehicles",
        )


def check_horizon(road: Road, schedule: Schedule, controls: Controls) -> None:
    """Refuse a run whose ticks could overflow, were every vehicle to wait in every queue."""
    vehicles = float(schedule.weight.sum())
    every_capacity = capacities(road, controls).values()
    service = sum(_longest_service(capacity, vehicles) for capacity in every_capacity)
    service /= 1 - road.capacity_drop
    service += vehicles * len(controls.responsive) / road.responsive_meter.lowest
    reach = max(-schedule.departure.min(), schedule.departure.max()) + road.free_flow[-1]
    require(
        reach + service < HORIZON,
        f"the trips could run past the clock's range of {HORIZON:g} minutes; "
        "check the units of the departures, weights and capacities",
    )


def _longest_service(capacity: Capacity, vehicles: float) -> float:
    """Return a bound on the minutes that a queue is open while it serves so many vehicles."""
    at_lowest_rate = vehicles / min(rate for rate in capacity.every_rate if rate > 0)
    if not capacity.times:
        return at_lowest_rate
    # A very low rate does no harm if it soon ends. Bands recur, so a whole day of them counts.
    first, last = capacity.times[0], capacity.times[-1]
    in_a_day = float(capacity.count(last) - capacity.count(last - DAY))
    lasting_rate = min(in_a_day / DAY, capacity.rate, capacity.rates[-1])
    if lasting_rate <= 0:
        return at_lowest_rate
    return min(at_lowest_rate, last - first + vehicles / lasting_rate)
