"""The untolled road as one would first write it, in SimPy and in Ciw. Each gives the arrivals.

Both serve a vehicle for one headway, where a point queue lets it go at once and holds the next.
Taking that headway off the drive which follows makes the arrivals the same.
"""

from collections.abc import Generator

import numpy as np
import simpy

from sim import Scenario, Schedule
from sim.arrays import Floats


def textbook_simpy(scenario: Scenario, schedule: Schedule) -> Floats:
    """A process a vehicle, and a Resource a bottleneck."""
    headway, drive = _times(scenario)
    env = simpy.Environment(initial_time=float(schedule.departure.min()))
    bottlenecks = [simpy.Resource(env) for _ in scenario.ramps]
    arrival = np.empty(len(schedule))

    def vehicle(agent: int, ramp: int, departure: float) -> Generator[simpy.Event, None, None]:
        yield env.timeout(departure - env.now)
        for at in range(ramp, -1, -1):
            with bottlenecks[at].request() as turn:
                yield turn
                yield env.timeout(headway[at])
            yield env.timeout(drive[at])
        arrival[agent] = env.now

    for agent, trip in enumerate(
        zip(schedule.ramp.tolist(), schedule.departure.tolist(), strict=True)
    ):
        env.process(vehicle(agent, *trip))
    env.run()
    return arrival


def ciw_network(scenario: Scenario, schedule: Schedule) -> Floats:
    """A chain of nodes from the far end: one server for a bottleneck, and no limit on a link."""
    import ciw

    headway, drive = _times(scenario)
    start, end = schedule.departure.min() - 1, 1e6
    joining, service = [], []
    for ramp in reversed(range(len(scenario.ramps))):
        departures = np.sort(schedule.departure[schedule.ramp == ramp]) - start
        joining += [ciw.dists.Sequential([*np.diff(departures, prepend=0).tolist(), 2 * end]), None]
        service += [ciw.dists.Deterministic(headway[ramp]), ciw.dists.Deterministic(drive[ramp])]
    network = ciw.create_network(
        arrival_distributions=joining,
        service_distributions=service,
        number_of_servers=[1, float("inf")] * len(scenario.ramps),
        routing=np.eye(len(service), k=1).tolist(),
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(end)
    # Ciw numbers its customers as they join.
    last = sorted(
        (record.id_number, record.exit_date)
        for record in simulation.get_all_records()
        if record.node == len(service)
    )
    arrival = np.empty(len(schedule))
    arrival[np.argsort(schedule.departure)] = [start + time for _, time in last]
    return arrival


def _times(scenario: Scenario) -> tuple[list[float], list[float]]:
    headway = 1 / scenario.capacity
    return headway.tolist(), (scenario.drive - headway).tolist()
