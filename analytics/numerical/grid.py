"""Where the cells go."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d

from analytics.numerical.attempt import Attempt
from sim.arrays import Bools, Floats
from sim.scenario import Scenario

_SAMPLES = 4000


def longest_rush(scenario: Scenario, meters: Mapping[int, float]) -> float:
    """How long the busiest queue takes to serve all who pass it."""
    metered = [scenario.demand[ramp].sum() / rate for ramp, rate in meters.items()]
    return float(max([*(scenario.through_demand / scenario.capacity), *metered]))


def first_grid(scenario: Scenario, meters: Mapping[int, float], cells: int) -> Floats:
    """A window around each preferred time, with room to spare for the longest single queue."""
    length = 1.4 * longest_rush(scenario, meters)
    start = float(scenario.cost.window_start(length))
    preferred = _preferred(scenario)
    samples = np.linspace(preferred[0] + start, preferred[-1] + start + length, _SAMPLES)
    return _spread(scenario, samples, _background(scenario, samples), cells)


def next_grid(last: Attempt, cells: int) -> Floats:
    """About `cells` cells, placed by what happened where on the last grid.

    Most go to the rush as a whole. Some follow each ramp's own window, so that a short rush
    beside a long one is still seen. Some go where a queue clears, as the cell in which it does
    so causes most of the gap.
    """
    solution = last.solution
    scenario = solution.scenario
    samples = np.linspace(*_window(last), _SAMPLES)
    middle = (samples[:-1] + samples[1:]) / 2

    def near(flags: Bools) -> Bools:
        """Flags by cell, moved to the samples. On a new grid, things may shift by a cell."""
        padded = np.pad(flags, [(0, 0), (1, 1)])
        return np.asarray(maximum_filter1d(padded, 3)[..., np.searchsorted(solution.times, middle)])

    weights = _weights(scenario, samples)
    by_ramp = np.array([(weights * near(own)).max(axis=0) for own in last.used if own.any()])
    clears = [(np.diff(queue) < 0) & (queue[1:] == 0) for queue in solution.queues.values()]
    clearing = near(np.reshape(clears, (-1, len(solution.times) - 1))).any(axis=0)
    density = (
        0.5 * _shares(by_ramp.max(axis=0))
        + 0.2 * _shares(by_ramp).mean(axis=0)
        + 0.15 * _shares(clearing * weights.max(axis=0))
        + 0.15 * _background(scenario, samples)
    )
    return _spread(scenario, samples, density, cells)


def _window(last: Attempt) -> tuple[float, float]:
    """The last rush with a margin. The margin is wide on a side where the window was too short,
    and after a stall, as a close-fitting window is the usual cause of one."""
    times, preferred = last.solution.times, _preferred(last.solution.scenario)
    busy = np.flatnonzero(last.used.any(axis=(0, 1)))
    lengths = np.diff(times)
    start = min(times[busy[0]], preferred[0]) - lengths[busy[0]]
    end = max(times[busy[-1] + 1], preferred[-1]) + lengths[busy[-1]]
    cramped = np.array([busy[0] == 0, busy[-1] == len(lengths) - 1]) | (not last.sound)
    before, after = np.where(cramped, 0.4, 0.1)
    return start - before * (preferred[-1] - start), end + after * (end - preferred[0])


def _weights(scenario: Scenario, samples: Floats) -> Floats:
    """Each group's wish for cells between `samples`. Cells of equal length give the best costs
    and cells of equal change in cost the best gap, so it is the square root of the slope."""
    middle = (samples[:-1] + samples[1:]) / 2
    return np.sqrt(abs(scenario.cost.slope(middle - scenario.preferred[:, None], "left")))


def _background(scenario: Scenario, samples: Floats) -> Floats:
    weight = _weights(scenario, samples)[scenario.demand.any(axis=0)].max(axis=0)
    return 0.7 * _shares(weight) + 0.3 / len(weight)


def _spread(scenario: Scenario, samples: Floats, density: Floats, cells: int) -> Floats:
    """Nodes with equal shares of `density` between them, and one at each corner of the cost."""
    preferred = _preferred(scenario)
    corners = np.unique(np.add.outer(preferred, scenario.cost.kinks))
    corners = corners[(corners > samples[0]) & (corners < samples[-1])]
    corners = np.r_[samples[0], corners if len(corners) <= cells // 3 else preferred, samples[-1]]
    corners = corners[np.diff(corners, prepend=-np.inf) > 1e-9 * np.ptp(samples)]
    share = np.r_[0, _shares(density).cumsum()]
    nodes = [samples[:1]]
    for start, end in pairwise(np.interp(corners, samples, share)):
        count = max(round((end - start) * cells), 2)
        nodes.append(np.interp(np.linspace(start, end, count + 1)[1:], share, samples))
    return np.concatenate(nodes)


def _preferred(scenario: Scenario) -> Floats:
    return np.unique(scenario.preferred[scenario.demand.any(axis=0)])


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300))
