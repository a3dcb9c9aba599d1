"""The time that the whole road takes: as it was observed, and as a fitted model gives it."""

import numpy as np

from analytics import Solution
from analytics.fit import observed
from analytics.fit.detectors import Speeds
from experiments.results.summary import Fields
from sim.model.clock import format_clock


def fitted_times(solution: Solution) -> list[Fields]:
    """A row for each observed time or period: its `time`, `observed_min` and `fitted_min`."""
    scenario = solution.given
    free_flow = float(scenario.free_flow[-1])
    if scenario.observed_speeds:
        speeds = Speeds.observed(scenario)
        times = speeds.middles
        seen = free_flow + speeds.delays[0]
        fitted = free_flow + speeds.modelled(solution)[0]
    else:
        times = np.array([(row.start + row.end) / 2 for row in scenario.observed])
        seen = np.array([observed.travel_minutes(row, free_flow) for row in scenario.observed])
        fitted = observed.modelled(solution, scenario.observed)
    return [
        {
            "time": format_clock(scenario.preferred_arrival + times[index]),
            "observed_min": float(seen[index]),
            "fitted_min": float(fitted[index]),
        }
        for index in np.flatnonzero(np.isfinite(seen))
    ]


def root_mean_square(solution: Solution) -> float:
    """Return the root mean square of fitted less observed times for the whole road, in minutes.

    A period with a gap in its speeds has no row in `fitted_times`, yet it counts here, for the
    stretches that were seen.
    """
    if solution.given.observed_speeds:
        misses = Speeds.observed(solution.given).misses(solution)[0]
    else:
        misses = np.array(
            [row["fitted_min"] - row["observed_min"] for row in fitted_times(solution)]
        )
    return float(np.sqrt(np.nanmean(np.square(misses))))
