"""Two simulators of the untolled road, as one would first write them in SimPy and in Ciw.

The benchmark times the project's engines against these *baselines*. Each returns every vehicle's
arrival time.

Both hold a vehicle at a bottleneck for one headway, whereas the project's point queue lets it go at
once and holds back the next. They take that headway off the drive that follows, so that the
arrivals are the same.
"""

from collections.abc import Generator

import numpy as np
import simpy

from sim import Scenario, Schedule
from sim.arrays import Floats


def textbook_simpy(scenario: Scenario, schedule: Schedule) -> Floats:
    """Simulate with a process for each vehicle, and a Resource for each bottleneck."""
    headway, drive = _times(scenario)
    env = simpy.Environment(initial_time=float(schedule.departure.min()))
    bottlenecks = [simpy.Resource(env) for _ in scenario.ramps]
    arrival = np.empty(len(schedule))

    def vehicle(agent: int, ramp: int, departure: float) -> Generator[simpy.Event, None, None]:
        yield env.timeout(departure - env.now)
        for section in range(ramp, -1, -1):
            with bottlenecks[section].request() as turn:
                yield turn
                yield env.timeout(headway[section])
            yield env.timeout(drive[section])
        arrival[agent] = env.now

    trips = zip(schedule.ramp.tolist(), schedule.departure.tolist(), strict=True)
    for agent, (ramp, departure) in enumerate(trips):
        env.process(vehicle(agent, ramp, departure))
    env.run()
    return arrival


def ciw_network(scenario: Scenario, schedule: Schedule) -> Floats:
    """Simulate with a chain of Ciw nodes, from the upstream end.

    Each ramp has two nodes: its bottleneck, with one server, and the drive after it, with no limit
    on servers.
    """
    import ciw

    headway, drive = _times(scenario)
    start = schedule.departure.min() - 1  # Ciw's clock starts at 0
    end = 1e6
    joining = []
    service = []
    for ramp in reversed(range(len(scenario.ramps))):
        departures = np.sort(schedule.departure[schedule.ramp == ramp]) - start
        # Ciw repeats a sequence of gaps for ever, so the last gap reaches beyond the end.
        gaps = [*np.diff(departures, prepend=0).tolist(), 2 * end]
        joining += [ciw.dists.Sequential(gaps), None]
        service += [ciw.dists.Deterministic(headway[ramp]), ciw.dists.Deterministic(drive[ramp])]
    network = ciw.create_network(
        arrival_distributions=joining,
        service_distributions=service,
        number_of_servers=[1, float("inf")] * len(scenario.ramps),
        routing=np.eye(len(service), k=1).tolist(),
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(end)
    # Ciw numbers its customers as they join, which is in the order of their departures.
    exits = sorted(
        (record.id_number, record.exit_date)
        for record in simulation.get_all_records()
        if record.node == len(service)
    )
    arrival = np.empty(len(schedule))
    arrival[np.argsort(schedule.departure)] = [start + time for _, time in exits]
    return arrival


def _times(scenario: Scenario) -> tuple[list[float], list[float]]:
    """Return each bottleneck's headway, and the drive after it less that headway, in minutes."""
    headway = 1 / scenario.capacity
    return headway.tolist(), (scenario.drive - headway).tolist()
