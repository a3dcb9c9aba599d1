"""The rates at which the meters ran. A responsive one's are read back from the queues' logs."""

import numpy as np

from sim.arrays import Floats
from sim.engines import rule
from sim.engines.trips import Trips
from sim.model.capacity import Capacity
from sim.model.controls import Meter, preset_meters
from sim.model.place import Place


def meters_met(trips: Trips) -> dict[int, Capacity]:
    """Return each meter by its ramp's index. Where a ramp has two, the slower one counts."""
    meters = preset_meters(trips.scenario.road, trips.controls)
    for ramp in trips.controls.responsive:
        meters[ramp] = _responsive(trips, ramp).lowest(meters.get(ramp, Capacity(np.inf)))
    return meters


def _responsive(trips: Trips, ramp: int) -> Capacity:
    """Return a responsive meter's rates: its highest, and a new one after each agent."""
    meter = Meter.at(trips.scenario.road, ramp)
    rates = [
        rule.responsive_rate(waiting, meter.highest, meter.lowest, meter.full)
        for waiting in _waiting_ahead(trips, ramp).tolist()
    ]
    times = trips.queues[Place("ramp", ramp)].leave
    return Capacity(meter.highest, tuple(times.tolist()), tuple(rates))


def _waiting_ahead(trips: Trips, ramp: int) -> Floats:
    """Return the vehicles that each of a ramp's agents found waiting at its bottleneck."""
    schedule = trips.schedule
    bottleneck = Place("bottleneck", ramp)
    log = trips.queues[bottleneck]
    ramps = schedule.ramp[log.agents]
    uses_capacity = trips.scenario.road.uses(ramps, schedule.exit[log.agents], bottleneck)
    weights = np.where(uses_capacity, schedule.weight[log.agents], 0.0)
    vehicles_before = np.append(0, weights.cumsum())
    # These count the agents in the log that came before each of the ramp's, and that had left.
    agents_before = np.flatnonzero(ramps == ramp)
    agents_gone = np.searchsorted(log.leave_ticks, log.reach_ticks[agents_before], "right")
    agents_gone = np.minimum(agents_gone, agents_before)
    return np.asarray(vehicles_before[agents_before] - vehicles_before[agents_gone])
