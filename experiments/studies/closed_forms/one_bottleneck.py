r"""One bottleneck.

This is the model of Vickrey (1969) and of Arnott, de Palma and Lindsey (1990). The bottleneck runs
at capacity for $T$ minutes. The first commuter and the last meet no queue, and in equilibrium their
costs are equal. If the first is $x$ minutes early, then $e x = \ell (T - x)$, so every trip costs
$e x = \delta T$. The commuter who arrives on time bears all of that cost as a wait. The optimal
toll replaces each wait with an equal payment, which turns half of the total cost into revenue.

In the evening (de Palma and Lindsey, 2002), commuters have a preferred time of departure. The first
and the last again meet no queue, so a trip again costs $\delta T$.

With elastic demand (Arnott, de Palma and Lindsey, 1993a), a wider road attracts trips. If doubling
the capacity multiplies the trips by $m$, the cost falls from $\delta T$ to $\delta T m / 2$. We use
qrpsim's own demand curve, with an elasticity of 1 and 20 minutes for the rest of the trip. On that
curve, $\ln m$ is the fall in cost as a share of the whole trip's cost before the change.

In Vickrey's own example, $N$ is 7,200, $e$ is 0.5, $\ell$ is 1, and the preferred times are spread
evenly over $W = 60$ minutes. The queue is the same as with one preferred time, and costs
$\delta N T / 2$ in all. Commuters pass in the order of their preferred times, so the cost of being
early or late falls to $\delta N (T - W) / 2$. In qrpsim, 50 groups stand in for the even spread,
which explains the small difference in the last row.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import lambertw

from experiments.studies.closed_forms import (
    ADL,
    DELTA,
    EARLY,
    LATE,
    PEAK,
    Case,
    N,
    bottleneck,
    compared,
    costs,
    verified,
)


def cases() -> Iterator[Case]:
    yield from morning()
    yield evening()
    yield elastic_demand()
    yield vickreys_example()


def morning() -> Iterator[Case]:
    source = f"Vickrey (1969); {ADL} (1990)"
    free = verified(bottleneck())
    longest_wait = free.summary()["worst_delay_min"]
    yield Case(source, "A trip's cost", r"$\delta T$", DELTA * PEAK, costs(free)[0])
    yield Case(source, "The longest wait", r"$\delta T$", DELTA * PEAK, longest_wait)

    tolled = verified(bottleneck(), "bottleneck-toll")
    formula, half = r"$\delta N T / 2$", DELTA * N * PEAK / 2
    yield Case(source, "Social cost under the optimal toll", formula, half, tolled.social_cost)
    yield Case(source, "The optimal toll's revenue", formula, half, tolled.toll_revenue)


def evening() -> Case:
    swapped = {"early": LATE, "late": EARLY}
    home = verified(bottleneck(preferred_departure="17:00", schedule_cost=swapped))
    quantity = r"A trip's cost in the evening, with $e$ and $\ell$ swapped"
    source = "de Palma and Lindsey (2002)"
    return Case(source, quantity, r"$\delta T$", DELTA * PEAK, costs(home)[0])


def elastic_demand() -> Case:
    road = bottleneck(elasticity=1, rest_of_trip_min=20)
    wider = compared(road, "none", {"capacity_scale": 2}).variants
    half = DELTA * PEAK / 2 / (20 + DELTA * PEAK)
    trips = N * lambertw(half * np.exp(2 * half)).real / half
    quantity = "Trips after the capacity is doubled, with elastic demand"
    formula = r"$m N$, where $\ln m = \delta T (1 - m / 2) / (20 + \delta T)$"
    return Case(f"{ADL} (1993a)", quantity, formula, trips, wider["vehicles"][0])


def vickreys_example() -> Case:
    seconds = (36 + 72 * group for group in range(50))
    groups = ({"beta": 1, "preferred_arrival": f"08:{at // 60:02}:{at % 60:02}"} for at in seconds)
    road = bottleneck(*groups, demand=[144] * 50, schedule_cost={"early": 0.5, "late": 1})
    quantity, formula = "Social cost in Vickrey's example", r"$\delta N (T - W / 2)$"
    expected = 7200 * (120 - 60 / 2) / 3
    return Case("Vickrey (1969)", quantity, formula, expected, verified(road).social_cost)
