"""Beside the literature.

Each formula was worked out afresh from the model that its source is known for. We could not read
the sources, so a formula may stand there in another form, and its numbers are our own choice, but
for Vickrey's example. Each of our values at a fixed demand passed its replay, and the tests hold
every row to 0.01%.

N commuters pass a bottleneck of capacity s in T = N / s minutes.
A minute early costs e, a minute late l, and d = e l / (e + l). Costs are minutes, net of free flow.
Unless a row says otherwise, N = s = 3,600 an hour, e = 3.9 / 6.4 and l = 15.21 / 6.4.

In the Y, 2,400 come by an arm of capacity a, and 1,200 by one that never queues. Widening the arm
raises the others' cost and lowers nobody's, which is the paradox; a meter on it undoes that.

The sources are Vickrey, *Congestion theory and transport investment* (1969); Arnott, de Palma and
Lindsey, *Schedule delay and departure time decisions with heterogeneous commuters* (1988),
*Economics of a bottleneck* (1990), *A structural model of peak-period congestion* (1993a) and
*Properties of dynamic traffic equilibrium involving bottlenecks, including a paradox and metering*
(1993b); and de Palma and Lindsey, *Comparison of morning and evening commutes in the Vickrey
bottleneck model* (2002).
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import lambertw

from qrpsim import compare, verify

EARLY, LATE = 3.9 / 6.4, 15.21 / 6.4
DELTA, PEAK, N = EARLY * LATE / (EARLY + LATE), 60, 3600
ADL = "Arnott, de Palma and Lindsey"


class Case(NamedTuple):
    source: str
    quantity: str
    formula: str
    expected: float
    ours: float


def bottleneck(*groups: dict[str, Any], demand: object = N, **keys: object) -> dict[str, Any]:
    return {
        "schedule_cost": {"early": EARLY, "late": LATE},
        "group": list(groups) or [{"beta": 1}],
        "ramp": [{"capacity_veh_h": 3600, "minutes_to_destination": 0, "demand": demand}],
    } | keys


def verified(road: dict[str, Any], policy: str = "none") -> dict[str, Any]:
    """The summary, with each class's cost, of a run whose replay agrees."""
    result = verify(road, policy, engine="vector")
    assert result.passed
    costs = result.solution.costs[result.scenario.demand > 0].tolist()
    return result.summary() | {"costs": costs}


def one_bottleneck() -> Iterator[Case]:
    source = f"Vickrey (1969); {ADL} (1990)"
    free, tolled = verified(bottleneck()), verified(bottleneck(), "bottleneck-toll")
    yield Case(source, "A trip's cost", "d T", DELTA * PEAK, free["costs"][0])
    yield Case(source, "The longest queue", "d T", DELTA * PEAK, free["worst_delay_min"])
    half = DELTA * PEAK * N / 2
    yield Case(source, "Social cost, best toll", "d T N / 2", half, tolled["social_cost_min"])
    yield Case(source, "Its revenue", "d T N / 2", half, tolled["toll_revenue_min"])


def unlike_groups() -> Iterator[Case]:
    source = f"{ADL} (1988)"
    keen, easy = verified(bottleneck({"beta": 1}, {"beta": 0.5}, demand=[1200, 2400]))["costs"]
    name = "1,200 with beta 1, beside 2,400 with 0.5"
    yield Case(source, name, "d (T1 + T2 / 2)", DELTA * (20 + 40 / 2), keen)
    yield Case(source, "Those 2,400", "d T / 2", DELTA * PEAK / 2, easy)

    groups = ({"early": 0.5, "late": late} for late in (3, 1))
    strict, lax = verified(bottleneck(*groups, demand=[3000, 600]))["costs"]
    start = (3 * 50 + 1 * 10) / (0.5 + 3)
    name = "3,000 with l1 = 3, beside 600 with l2 = 1; e = 0.5"
    yield Case(source, name, "e x, for x = (l1 T1 + l2 T2) / (e + l1)", 0.5 * start, strict)
    yield Case(source, "Those 600", "l2 (T - x)", PEAK - start, lax)

    shifts = ({"beta": 1, "preferred_arrival": time} for time in ("09:00", "09:20"))
    first, second = verified(bottleneck(*shifts, demand=[1800, 1800]))["costs"]
    start = (PEAK / 2 + PEAK * LATE / (EARLY + LATE) - 20) / 2
    name = "Two equal shifts, 20 minutes apart: the first"
    yield Case(source, name, "e x, for x = (T / 2 + d T / e - 20) / 2", EARLY * start, first)
    yield Case(source, "The second", "l (T - x - 20)", LATE * (PEAK - start - 20), second)


def elastic_demand() -> Iterator[Case]:
    road = bottleneck(elasticity=1, rest_of_trip_min=20)
    wider = compare(road, ["none"], variants=[{"capacity_scale": 2}], replay=False).variants
    half = DELTA * PEAK / 2 / (20 + DELTA * PEAK)
    trips = N * lambertw(half * np.exp(2 * half)).real / half
    name = "Trips after doubling s, with our demand curve at an elasticity of 1"
    formula = "n N, where ln n = d T (1 - n / 2) / (20 + d T)"
    yield Case(f"{ADL} (1993a)", name, formula, trips, N + wider["vehicles_change"][0])


def y_shaped() -> Iterator[Case]:
    source = f"{ADL} (1993b)"

    def costs(arm: float, policy: str = "none") -> list[float]:
        merge = {"capacity_veh_h": 3600, "minutes_to_destination": 0, "demand": 2400}
        other = {"capacity_veh_h": 1e5, "minutes_to_destination": 0, "demand": 1200}
        rows = [merge | {"ramp_capacity_veh_h": arm, "meter_veh_h": 3600}, other]
        return list(verified(bottleneck(ramp=rows), policy)["costs"])

    yield Case(source, "The Y with a = s: the 2,400", "d T", DELTA * PEAK, costs(3600)[0])
    yield Case(source, "The 1,200", "1,200 / s", 20, costs(3600)[1])
    yield Case(source, "The 1,200, with a = 3 s", "d T", DELTA * PEAK, costs(10_800)[1])
    yield Case(source, "And a meter of rate s", "1,200 / s", 20, costs(10_800, "ramp-meter:1")[1])


def evening() -> Iterator[Case]:
    cost = {"early": LATE, "late": EARLY}
    home = verified(bottleneck(preferred_departure="17:00", schedule_cost=cost))
    name = "The evening, with e and l swapped: a trip's cost"
    yield Case("de Palma and Lindsey (2002)", name, "d T", DELTA * PEAK, home["costs"][0])


def vickreys_example() -> Iterator[Case]:
    seconds = (36 + 72 * group for group in range(50))
    groups = ({"beta": 1, "preferred_arrival": f"08:{at // 60:02}:{at % 60:02}"} for at in seconds)
    road = bottleneck(*groups, demand=[144] * 50, schedule_cost={"early": 0.5, "late": 1})
    name = "His 7,200, with wishes over W = 60 minutes, e = 0.5, l = 1: social cost, by 50 groups"
    total = verified(road)["social_cost_min"]
    yield Case("Vickrey (1969)", name, "d N (T - W / 2)", 7200 * (120 - 60 / 2) / 3, total)


def cases() -> list[Case]:
    topics = (one_bottleneck, unlike_groups, elastic_demand, y_shaped, evening, vickreys_example)
    return [case for topic in topics for case in topic()]


def run(folder: Path) -> pd.DataFrame:
    return pd.DataFrame(cases()).round(3)
