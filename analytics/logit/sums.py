"""Sums of exp(-cost / scale) between two sets of times, where the cost is linear on each side.

Such a sum can be carried from one time to the next, which is far quicker than a matrix product.
"""

import numpy as np

from sim.arrays import Floats
from sim.kernel import kernel

_FLOOR = 1e-290  # keeps a dying sum out of the denormal numbers, which are slow


@kernel
def running_sums(
    sources: Floats,
    weights: Floats,
    targets: Floats,
    sums: Floats,
    before: float,
    after: float,
    carried: Floats,
) -> int:
    """Each weight dies away at a rate of `before` towards earlier times, and of `after` to later.

    `weights` has a row a source, and `sums` gets a row a target. Both sets of times are in order.
    """
    sums.fill(0)
    for forward in (True, False):
        rate, way = (after, 1) if forward else (before, -1)
        source = 0 if forward else len(sources) - 1
        now = min(sources[0], targets[0]) if forward else max(sources[-1], targets[-1])
        carried.fill(0)
        for count in range(len(targets)):
            target = count if forward else len(targets) - 1 - count
            time, row = targets[target], sums[target]
            decay = np.exp(-rate * abs(time - now))
            for column in range(len(carried)):
                carried[column] = carried[column] * decay + _FLOOR
            while 0 <= source < len(sources) and (sources[source] <= time) == forward:
                decay, weight = np.exp(-rate * abs(time - sources[source])), weights[source]
                for column in range(len(carried)):
                    carried[column] += weight[column] * decay
                source += way
            for column in range(len(carried)):
                row[column] += carried[column]
            now = time
    return 0
