"""The rates at which the meters ran. A responsive one's are read back from the queues' logs."""

import numpy as np

from sim.arrays import Floats
from sim.engines import rule
from sim.engines.trips import Trips
from sim.model.capacity import Capacity
from sim.model.controls import Meter, preset_meters
from sim.model.place import Place


def meters_met(trips: Trips) -> dict[int, Capacity]:
    """Each meter by its ramp's index. Where a ramp has two, the slower one counts."""
    meters = preset_meters(trips.scenario.road, trips.controls)
    for ramp in trips.controls.responsive:
        meters[ramp] = _responsive(trips, ramp).lowest(meters.get(ramp, Capacity(np.inf)))
    return meters


def _responsive(trips: Trips, ramp: int) -> Capacity:
    """It begins at its highest rate, and chooses a new one each time that it lets an agent on."""
    meter = Meter.at(trips.scenario.road, ramp)
    rates = [
        rule.responsive_rate(waiting, meter.highest, meter.lowest, meter.full)
        for waiting in _waiting_ahead(trips, ramp).tolist()
    ]
    times = trips.queues[Place("ramp", ramp)].leave
    return Capacity(meter.highest, tuple(times.tolist()), tuple(rates))


def _waiting_ahead(trips: Trips, ramp: int) -> Floats:
    """The vehicles that each of a ramp's agents found waiting at the bottleneck of its row."""
    schedule, log = trips.schedule, trips.queues[Place("bottleneck", ramp)]
    # One who only waits for the exit takes none of the bottleneck's capacity.
    weight = schedule.weight[log.agents] * (schedule.exit[log.agents] <= ramp)
    counts = np.append(0, weight.cumsum())
    merging = np.flatnonzero(schedule.ramp[log.agents] == ramp)
    gone = np.searchsorted(log.leave_ticks, log.reach_ticks[merging], "right")
    return np.asarray(counts[merging] - counts[np.minimum(gone, merging)])
