r"""A toll on one of two roads.

This is the setting of Braid (1996). The 6,000 commuters, the capacities and the symbols are those
of the last section, but both roads now take the same time at free flow. The main road is free. The
second has a toll that varies with time so as just to prevent a queue. In qrpsim it is a managed
lane with a dynamic toll, whose target is the lane's capacity.

**With deterministic choice,** the toll takes the place of the second road's queue, and changes
nobody's cost. The split and the cost are those of the last section with $\Delta = 0$. The toll
rises from zero to $c = \delta n_2 / \mu_2$ and falls back over $c / \delta$ minutes, so it raises

$$
R = \frac{\mu_2 c^2}{2 \delta}.
$$

The social cost is the commuters' total cost less that revenue: $S = N \rho - R$. With a toll on two
fifths of the capacity, society saves two fifths of what the optimal toll on both roads would save.
It could save more by lowering the toll at all times, so as to draw more traffic on to the road that
has no queue. We do not compare that *second-best* toll here.

**With logit choice,** the toll that holds departures to the capacity is $c - D(t)$ wherever that is
positive, so the formula for $R$ still holds. The road is full for $c / \delta$ minutes, and another
$\mu_2 \varepsilon / \delta$ vehicles travel before and after. Hence
$c = \delta n_2 / \mu_2 - \varepsilon$ on this road, and $V$, the split and $\rho$ follow from it as
in the last section.
"""

from collections.abc import Iterator
from typing import NamedTuple

from experiments.studies.closed_forms import DELTA, Case, costs, two_roads, verified
from experiments.studies.closed_forms.two_roads import DEMAND, FREE_FLOW, LOGIT, SECOND, Logit

SOURCE = "Braid (1996)"
QUANTITIES = (
    ("Vehicles on the tolled road", "$n_2$"),
    ("A trip's cost", r"$\rho$"),
    ("The toll's revenue", "$R$"),
    ("Social cost", "$S$"),
)


class Outcome(NamedTuple):
    """The values of the `QUANTITIES`."""

    diverted: float
    trip_cost: float
    revenue: float
    social_cost: float


def cases() -> Iterator[Case]:
    outcomes = with_logit(LOGIT), by_qrpsim(), deterministic()
    for (quantity, formula), *values in zip(QUANTITIES, *outcomes, strict=True):
        yield Case(SOURCE, quantity, formula, *values)


def with_logit(logit: Logit) -> Outcome:
    diverted, cost = logit.equilibrium(DEMAND, 0, logit.level_with_toll)
    highest_toll = logit.level_with_toll(diverted / SECOND)
    revenue = SECOND * highest_toll**2 / (2 * DELTA)
    return Outcome(diverted, cost, revenue, DEMAND * cost - revenue)


def deterministic() -> Outcome:
    diverted, cost = two_roads.deterministic(DEMAND, 0)
    revenue = DELTA * diverted**2 / (2 * SECOND)
    return Outcome(diverted, cost, revenue, DEMAND * cost - revenue)


def by_qrpsim() -> Outcome:
    lane = {
        "name": "Second",
        "lanes": 1,
        "lane_capacity_veh_h": 60 * SECOND,
        "target_veh_h": 60 * SECOND,
        "max_toll_min": 200,  # never reached
        "access_min": 0,
        "threshold_min": LOGIT.threshold,
    }
    result = verified(two_roads.main_road(DEMAND, managed_lanes=[lane]))
    return Outcome(
        diverted=result.facilities["vehicles"][1],
        trip_cost=costs(result)[0] - FREE_FLOW,
        revenue=result.toll_revenue,
        social_cost=result.social_cost - DEMAND * FREE_FLOW,
    )
