"""Made-up readings: what a detector in the middle of each stretch would measure."""

from itertools import pairwise

import numpy as np
import pandas as pd

from analytics import Solution
from analytics.fit.detectors import Counts, Speeds
from sim.model.clock import format_clock


def readings(
    solution: Solution, seed: int, first: float = -180, last: float = 90, band: float = 15
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Wide tables of speeds and of counts, with noise of 5% on delays and 3% on counts."""
    road, random = solution.scenario, np.random.default_rng(seed)
    lengths, edges = np.diff(road.km, prepend=0), np.arange(first, last + 1, band)
    where = (road, road.km - lengths / 2, np.arange(len(lengths)), edges, np.zeros(0))
    waits = -np.diff(Speeds(*where).modelled(solution), axis=0)
    delays = np.r_[0 * waits[:1], waits] * random.normal(1, 0.05, (len(lengths), len(edges) - 1))
    speeds = 60 * lengths[:, None] / (road.drive[:, None] + delays)
    counts = band * Counts(*where).modelled(solution) * random.normal(1, 0.03, delays.shape)
    clocks = [format_clock(road.preferred_arrival + edge) for edge in edges]
    bands = [f"{start}-{end}" for start, end in pairwise(clocks)]
    places = pd.Index(where[1].round(3), name="km_to_destination")
    return (
        pd.DataFrame(speeds.round(), places, bands).reset_index(),
        pd.DataFrame(counts.round(), places, bands).reset_index(),
    )
