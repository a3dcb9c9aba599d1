r"""Two parallel roads.

Here $N = 6000$ commuters choose between two roads, each with one bottleneck and no toll. Road $f$
has a capacity of $\mu_f$ and carries $n_f$ commuters. The main road has $\mu_1 = 60$ vehicles a
minute. The second road has $\mu_2 = 40$, and takes $\Delta = 5$ minutes longer at free flow.

**With deterministic choice,** in which everyone takes the very best road and time, each road is a
single bottleneck and both cost the same: $\delta n_1 / \mu_1 = \Delta + \delta n_2 / \mu_2$. So the
second road's traffic and the cost $\rho$ of a trip are

$$
n_2 = \frac{\mu_2 (N - \mu_1 \Delta / \delta)}{\mu_1 + \mu_2}, \qquad
\rho = \frac{\delta N + \mu_2 \Delta}{\mu_1 + \mu_2}.
$$

qrpsim cannot solve that case itself. On two roads its commuters choose their time by logit, with a
scale $\varepsilon$ of at least 0.5 minutes. Each also leaves the main road only for a gain above a
personal threshold, whose mean $\theta$ is at least 0.1 minutes. We use those least values, and test
qrpsim against a closed form that allows for both.

**With logit choice,** the rate of departures on a road with $n$ commuters and a capacity of $\mu$
is $\mu \exp((c - C) / \varepsilon)$. Here $C$ is the cost of departing at that moment, and the
constant $c$ is the cost at which the rate equals the capacity. Let $D(t)$ be the schedule cost of
arriving at the time $t$, and $w(t)$ the wait of one who does. While there is a queue, vehicles
arrive at the rate $\mu$, so they departed at the rate $\mu / (1 - w')$, where a prime marks a
derivative by $t$. Setting the two rates of departure equal, with $C = w + D$, gives a linear
equation in $y = \exp(-w / \varepsilon)$:

$$
y + \varepsilon y' = \exp((D - c) / \varepsilon).
$$

The queue starts when $D$ has fallen to $c$, at $t = -c / e$. Integrating from there, $y$ returns to
1 and the queue ends at $t = (c + \varepsilon \ln(1 + \ell)) / \ell$. This leaves out only terms of
the order of $\exp(-c / \varepsilon)$, which is below $10^{-20}$ in every case on this page. The
vehicles that pass before, during and after the queue add up to $n$, which fixes $c$:

$$
\frac{n}{\mu} = \frac{c}{\delta} + \frac{\varepsilon}{e}
+ \frac{\varepsilon}{\ell} \left( \ln(1 + \ell) + \frac{1}{1 + \ell} \right).
$$

The expected cost of a logit choice is its logsum, $-\varepsilon \ln \int \exp(-C / \varepsilon)$,
with the integral taken over all times of departure. That is $c - \varepsilon \ln(n / \mu)$ here,
and $-\varepsilon \ln(\varepsilon / \delta)$ on an empty road. qrpsim reports the difference,

$$
V = c - \varepsilon \ln \frac{\delta n}{\varepsilon \mu}.
$$

With $V_f$ for that cost on road $f$, the second road offers a gain of $g = V_1 - V_2 - \Delta$. The
thresholds are exponentially distributed, so the split and the mean cost of a trip satisfy

$$
n_2 = N (1 - \exp(-g / \theta)), \qquad \rho = V_1 - g + \theta n_2 / N.
$$

The first of these is one equation in $n_2$, whose root is the *expected* value below. As
$\varepsilon$ and $\theta$ fall to zero, both formulas become the deterministic ones, whose values
are in the last column. The logit cost is lower by about three minutes, mostly because of the
logarithm in $V$. That difference grows very slowly with the demand, so it matters less in a longer
peak, as the rows with five times the demand show.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from scipy.optimize import brentq

from experiments.studies.closed_forms import DELTA, EARLY, LATE, Case, bottleneck, costs, verified

SOURCE = "Worked out here"
DEMAND = 6000
MAIN, SECOND = 60, 40  # the capacities, in vehicles a minute
FREE_FLOW = 10  # the main road's minutes
LONGER = 5  # the minutes that the second road takes beyond those


@dataclass(frozen=True)
class Logit:
    """The closed form for commuters with a logit `scale` and a mean `threshold`, in minutes."""

    scale: float = 0.5
    threshold: float = 0.1

    def level_with_queue(self, peak: float) -> float:
        """Return c on an untolled road, whose traffic takes `peak` minutes at capacity."""
        tails = 1 / EARLY + (math.log(1 + LATE) + 1 / (1 + LATE)) / LATE
        return DELTA * (peak - self.scale * tails)

    def level_with_toll(self, peak: float) -> float:
        """Return c on a road whose toll prevents a queue."""
        return DELTA * peak - self.scale

    def road_cost(self, level: Callable[[float], float], peak: float) -> float:
        """Return V, the logsum less that of the empty road."""
        return level(peak) - self.scale * math.log(DELTA * peak / self.scale)

    def equilibrium(
        self, demand: float, extra: float, level: Callable[[float], float]
    ) -> tuple[float, float]:
        """Return the vehicles on the second road, and the mean cost of a trip.

        The second road has a fixed cost of `extra` minutes, and `level` gives its c.
        """

        def main_cost(diverted: float) -> float:
            return self.road_cost(self.level_with_queue, (demand - diverted) / MAIN)

        def gain(diverted: float) -> float:
            return main_cost(diverted) - self.road_cost(level, diverted / SECOND) - extra

        def surplus(diverted: float) -> float:
            """The gain, less the gain at which so many would divert."""
            return gain(diverted) + self.threshold * math.log(1 - diverted / demand)

        diverted = brentq(surplus, 0.1 * demand, 0.9 * demand)
        return diverted, main_cost(diverted) - gain(diverted) + self.threshold * diverted / demand


LOGIT = Logit()


def deterministic(demand: float, extra: float) -> tuple[float, float]:
    """Return what `Logit.equilibrium` does, for commuters who always take the best."""
    diverted = SECOND * (demand - MAIN * extra / DELTA) / (MAIN + SECOND)
    return diverted, (DELTA * demand + SECOND * extra) / (MAIN + SECOND)


def main_road(demand: float, **keys: object) -> dict[str, Any]:
    row = {"capacity_veh_h": 60 * MAIN, "minutes_to_destination": FREE_FLOW, "demand": demand}
    return bottleneck(ramp=[row], logit_scale_min=LOGIT.scale, **keys)


def cases() -> Iterator[Case]:
    yield from untolled(DEMAND)
    yield from untolled(5 * DEMAND)


def untolled(demand: int, second_capacity: float = SECOND) -> Iterator[Case]:
    """Only qrpsim is given the `second_capacity`, so another value must show up as a miss."""
    second = {
        "name": "Second",
        "minutes": FREE_FLOW + LONGER,
        "spare_capacity_veh_h": 60 * second_capacity,
        "access_min": 0,
        "threshold_min": LOGIT.threshold,
    }
    result = verified(main_road(demand, parallel_road=[second]))
    ours = result.facilities["vehicles"][1], costs(result)[0] - FREE_FLOW
    expected = LOGIT.equilibrium(demand, LONGER, LOGIT.level_with_queue)
    limits = deterministic(demand, LONGER)
    names = {"vehicles on the second road": "$n_2$", "a trip's cost": r"$\rho$"}
    for (name, formula), *values in zip(names.items(), expected, ours, limits, strict=True):
        yield Case(SOURCE, f"{demand:,} commuters: {name}", formula, *values)
