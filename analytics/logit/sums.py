"""Sums of values that decay exponentially with distance in time.

`grid` needs these where the schedule cost is linear. Such a sum can be carried from one time to the
next by a single multiplication, which is far quicker than a matrix product.
"""

import numpy as np

from sim.arrays import Floats
from sim.compiled import compiled
from sim.kernel import kernel

_FLOOR = 1e-290  # keeps a dying sum out of the denormal numbers, which are slow


def decayed_sums(
    sources: Floats, values: Floats, targets: Floats, decay_to_earlier: float, decay_to_later: float
) -> Floats:
    """Return, for each target time, the sum of value * exp(-decay * distance) over the sources.

    `sources` and `targets` are times in rising order. `values` has a row for each source, the
    result has one for each target, and each column is summed by itself. The decay is
    `decay_to_earlier` where the target is before the source, and otherwise `decay_to_later`.
    """
    values = np.ascontiguousarray(values)
    sums = np.zeros((len(targets), values.shape[1]))
    carried = np.empty(values.shape[1])  # compiled code allocates nothing
    arguments = sources, values, targets, decay_to_earlier, decay_to_later, sums, carried
    compiled(_add_decayed_sums, arguments)(*arguments)
    return sums


@kernel
def _add_decayed_sums(
    sources: Floats,
    values: Floats,
    targets: Floats,
    decay_to_earlier: float,
    decay_to_later: float,
    sums: Floats,
    carried: Floats,
) -> int:
    """Sweep forward to add the sources up to each target, and then backward to add the rest."""
    for is_forward in (True, False):
        if is_forward:
            decay, direction = decay_to_later, 1
            source, target = 0, 0
            last_time = min(sources[0], targets[0])
        else:
            decay, direction = decay_to_earlier, -1
            source, target = len(sources) - 1, len(targets) - 1
            last_time = max(sources[-1], targets[-1])
        carried.fill(0)
        for _ in range(len(targets)):
            time, target_sums = targets[target], sums[target]
            remaining = np.exp(-decay * abs(time - last_time))
            for column in range(len(carried)):
                carried[column] = carried[column] * remaining + _FLOOR
            # Take in the sources that the sweep has passed since the last target.
            while 0 <= source < len(sources) and (sources[source] <= time) == is_forward:
                remaining = np.exp(-decay * abs(time - sources[source]))
                source_values = values[source]
                for column in range(len(carried)):
                    carried[column] += source_values[column] * remaining
                source += direction
            for column in range(len(carried)):
                target_sums[column] += carried[column]
            last_time = time
            target += direction
    return 0
