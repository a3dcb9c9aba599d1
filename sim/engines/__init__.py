"""Two engines for one model. They give the same trips, tick for tick."""

from sim import limits
from sim.engines import simpy_engine, vector_engine
from sim.engines.ticks import HORIZON
from sim.engines.trips import Trips
from sim.errors import require
from sim.model.controls import Controls, capacities
from sim.model.scenario import Scenario
from sim.model.schedule import Schedule
from sim.model.sources import as_scenario, as_schedule


def simulate(
    scenario: Scenario,
    schedule: Schedule,
    controls: Controls | None = None,
    *,
    engine: str = "simpy",
    progress: bool = False,
) -> Trips:
    """Move each agent of `schedule` through the meters, tolls and bottlenecks on its way.

    Every queue is first in, first out, with

        leave = max(reach, previous agent's leave + previous agent's weight / rate).

    At equal times the mainline goes before the ramp, and agents on one ramp go in the
    schedule's order.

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
    rates = capacities(scenario, controls)
    if engine == "simpy":
        queues = simpy_engine.run(scenario, schedule, rates, progress)
    else:
        queues = vector_engine.run(scenario, schedule, rates)
    return Trips(scenario, schedule, controls, engine, {place: queues[place] for place in rates})


def _check(scenario: Scenario, schedule: Schedule, controls: Controls, engine: str) -> None:
    passages = len(schedule) + int(schedule.ramp.sum() - schedule.exit.sum())
    limits.check_agents(len(schedule), passages, engine, "merge agents into heavier ones")
    ramps, groups = len(scenario.ramps), len(scenario.groups)
    for ramp in (int(schedule.ramp.max()), *controls.meters, *(at.ramp for at in controls.tolls)):
        require(0 <= ramp < ramps, f"there is no ramp of index {ramp}; use 0 to {ramps - 1}")
    group = schedule.group.max()
    require(group < groups, f"there is no group of index {group}; use 0 to {groups - 1}")
    service = sum(1 / capacity.rate for capacity in capacities(scenario, controls).values())
    reach = max(-schedule.departure.min(), schedule.departure.max()) + scenario.free_flow[-1]
    require(
        reach + schedule.weight.sum() * service < HORIZON,
        f"the trips could run past the clock's range of {HORIZON:g} minutes; "
        "check the units of the departures, weights and capacities",
    )
