"""The rates at which the meters ran. A responsive one's are read back from the queues' logs."""

import numpy as np

from sim.arrays import Floats
from sim.engines import rule
from sim.engines.ticks import to_minutes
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
    if trips.scenario.road.merges[ramp]:
        fullness = _mainline_waits(trips, ramp) / meter.full_wait
    else:
        fullness = _waiting_ahead(trips, ramp) / meter.full_queue
    rates = [rule.responsive_rate(each, meter.highest, meter.lowest) for each in fullness.tolist()]
    times = trips.queues[Place("ramp", ramp)].leave
    return Capacity(meter.highest, tuple(times.tolist()), tuple(rates))


def _mainline_waits(trips: Trips, ramp: int) -> Floats:
    """Return how long the head of the mainline had waited, as each of a ramp's agents merged."""
    log = trips.queues[Place("bottleneck", ramp)]
    from_ramp = trips.schedule.ramp[log.agents] == ramp
    # The head was the next of the mainline's agents to pass, if there was any.
    heads = np.cumsum(~from_ramp)[from_ramp]
    head_reach = np.append(log.reach_ticks[~from_ramp], rule.NEVER)[heads]
    merged = log.leave_ticks[from_ramp]
    return to_minutes(merged - np.minimum(head_reach, merged))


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
