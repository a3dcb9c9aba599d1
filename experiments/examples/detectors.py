"""Made-up detector readings, measured on simulated agents.

A *stretch* is the road from one row's bottleneck to the next row downstream, or to the road's end.
The simulator records when each agent enters and leaves a stretch, but not where it is in between.
So each stretch is measured in these two ways:

- Its count is of the agents that enter it in a period, in any lane, and is reported at its top.
- Its speed is its length over the main road's mean time on it, and is reported at its middle.

These readings are used to test the fit, so this module must share no code with `analytics.fit`. An
error in the fit's own formulas for speeds and counts would otherwise cancel out.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from analytics import Solution
from analytics.agents import cut
from sim import Place, Trips, simulate
from sim.arrays import Floats, Ints
from sim.model.clock import format_clock

_DELAY_NOISE = 0.05  # the standard deviation, as a share of the delay
_COUNT_NOISE = 0.03  # and as a share of the count


def readings(
    solution: Solution, seed: int, first: float = -180, last: float = 90, period: float = 15
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Replay a solution with one agent a vehicle, and return wide tables of speeds and of counts.

    The tables have a column for each `period` from `first` to `last`, which are minutes from the
    preferred time. `seed` decides the noise.
    """
    road = solution.scenario
    trips = simulate(road, cut(solution, None).schedule, solution.controls, engine="vector")
    edges = np.arange(first, last + 1, period)
    rows = range(len(road.ramps))
    delays = np.array([_mean_delays(trips, row, edges) for row in rows])
    freeway = [own for index, own in trips.by_facility.items() if not road.is_parallel[index]]
    counts = np.sum([[_counts(own, row, edges) for row in rows] for own in freeway], axis=0)

    random = np.random.default_rng(seed)
    delays *= random.normal(1, _DELAY_NOISE, delays.shape)
    counts *= random.normal(1, _COUNT_NOISE, counts.shape)
    lengths = np.diff(road.km, prepend=0)
    speeds = 60 * lengths[:, None] / (road.drive[:, None] + delays)

    clocks = [format_clock(road.preferred_arrival + edge) for edge in edges]
    periods = [f"{start}-{end}" for start, end in pairwise(clocks)]

    def table(values: Floats, km: Floats) -> pd.DataFrame:
        places = pd.Index(km, name="km_to_destination")
        return pd.DataFrame(values.round(), places, periods).reset_index()

    return table(speeds, (road.km - lengths / 2).round(3)), table(counts, road.km)


def _entering(trips: Trips, row: int) -> tuple[Ints, Floats]:
    """Return the agents that drive the stretch after a row, and the times when they enter it."""
    log = trips.queues[Place("bottleneck", row)]
    # With spillback, the log also has those who wait in this queue only to take the row's exit.
    drives_on = trips.schedule.exit[log.agents] <= row
    return log.agents[drives_on], log.leave[drives_on]


def _counts(trips: Trips, row: int, edges: Floats) -> Floats:
    """Return the vehicles that enter the stretch after a row, in each period between `edges`."""
    agents, entry_times = _entering(trips, row)
    counts, _ = np.histogram(entry_times, edges, weights=trips.schedule.weight[agents])
    return counts


def _mean_delays(trips: Trips, row: int, edges: Floats) -> Floats:
    """Return the vehicles' mean delay on the stretch after a row, in each period between `edges`.

    An agent belongs to the period in which it is halfway through its own time on the stretch. A
    period with no agents has no delay.
    """
    if row == 0:
        return np.zeros(len(edges) - 1)  # no bottleneck lies between the first row and the end
    agents, entry_times = _entering(trips, row)
    delays = trips.wait_at(Place("bottleneck", row - 1))[agents]
    halfway_times = entry_times + (trips.scenario.drive[row] + delays) / 2
    weights = trips.schedule.weight[agents]
    vehicles, _ = np.histogram(halfway_times, edges, weights=weights)
    total_delays, _ = np.histogram(halfway_times, edges, weights=weights * delays)
    return np.asarray(
        np.divide(total_delays, vehicles, out=np.zeros(len(vehicles)), where=vehicles > 0)
    )
