r"""Commuters with different values of time.

A queue costs minutes and a toll costs money, so the two can sort commuters in different orders. The
model is again that of Arnott, de Palma and Lindsey (1988). Group $k$ takes $T_k$ minutes to pass
the bottleneck. Its value of time is $\alpha_k$ times a reference value, and a minute early or late
costs it $\beta_k e$ or $\beta_k \ell$ of its own minutes.

| Group | Commuters | $T_k$ | $\alpha_k$ | $\beta_k$ |
| --- | --- | --- | --- | --- |
| 1, well paid and with some leeway | 1,200 | 20 minutes | 2 | 0.75 |
| 2, less well paid and with fixed hours | 2,400 | 40 minutes | 1 | 1 |

**With no toll,** the middle of the peak goes to those who will wait longest for it. They are group
2, which has the greater $\beta_k$, and the values of time play no part. Group 1 takes both ends of
the peak, so its trips cost $\beta_1 \delta T$. Group 2 starts to arrive $\delta T_2 / e$ minutes
early. The wait is then $\beta_1 \delta T_1$, and that group's own peak adds $\beta_2 \delta T_2$.

**Under the optimal toll** there is no queue, and the middle goes to those who will pay most for it.
They are group 1, which has the greater $\alpha_k \beta_k$, so the groups change places. Group 2
takes the ends, where the toll is zero, and its trips cost $\beta_2 \delta T$. Group 1 starts to
arrive $\delta T_1 / e$ minutes early. The toll is then $\alpha_2 \beta_2 \delta T_2$ minutes at the
reference value, which is $1 / \alpha_1$ as many of group 1's own minutes, and that group's own peak
adds $\beta_1 \delta T_1$. The toll is straight between those times, and the revenue is $\mu$ times
the area under it.

**A group's gain** is its cost with no toll less its cost under the toll, before any revenue is
handed back. Group 1 gains and group 2 loses. Costs and gains are for one trip, in the group's own
minutes. The revenue is in minutes at the reference value of time.
"""

from collections.abc import Iterator

from experiments.studies.closed_forms import (
    ADL,
    DELTA,
    EARLY,
    PEAK,
    Case,
    N,
    bottleneck,
    compared,
    costs,
)

SOURCE = f"{ADL} (1988)"
ALPHA_1, BETA_1, PEAK_1 = 2, 0.75, 20
ALPHA_2, BETA_2, PEAK_2 = 1, 1, 40
CAPACITY = N / PEAK
REFERENCE = 20  # money for an hour; no result depends on it


def cases() -> Iterator[Case]:
    road = bottleneck(
        {"beta": BETA_1, "value_of_time": ALPHA_1 * REFERENCE},
        {"beta": BETA_2, "value_of_time": ALPHA_2 * REFERENCE},
        demand=[CAPACITY * PEAK_1, CAPACITY * PEAK_2],
        value_of_time=REFERENCE,
    )
    both = compared(road, "bottleneck-toll")
    free, tolled = both.untolled, both.optimum
    gains = both.groups.query("policy == 'bottleneck-toll'")["gain_min"].tolist()
    yield from with_no_toll(costs(free), free.costs["first_arrival_min"][1])
    yield from under_the_toll(costs(tolled), tolled.costs["first_arrival_min"][0])
    yield revenue(tolled.toll_revenue)
    yield from who_gains(gains)


def with_no_toll(ours: list[float], first_arrival: float) -> Iterator[Case]:
    quantity = "No toll: a trip's cost in group"
    yield Case(SOURCE, f"{quantity} 1", r"$\beta_1 \delta T$", BETA_1 * DELTA * PEAK, ours[0])

    formula = r"$\delta (\beta_1 T_1 + \beta_2 T_2)$"
    expected = DELTA * (BETA_1 * PEAK_1 + BETA_2 * PEAK_2)
    yield Case(SOURCE, f"{quantity} 2", formula, expected, ours[1])

    quantity = "No toll: the first arrival of group 2"
    yield Case(SOURCE, quantity, r"$-\delta T_2 / e$", -DELTA * PEAK_2 / EARLY, first_arrival)


def under_the_toll(ours: list[float], first_arrival: float) -> Iterator[Case]:
    quantity = "Optimal toll: a trip's cost in group"
    formula = r"$\delta (\beta_1 T_1 + \alpha_2 \beta_2 T_2 / \alpha_1)$"
    expected = DELTA * (BETA_1 * PEAK_1 + ALPHA_2 * BETA_2 * PEAK_2 / ALPHA_1)
    yield Case(SOURCE, f"{quantity} 1", formula, expected, ours[0])
    yield Case(SOURCE, f"{quantity} 2", r"$\beta_2 \delta T$", BETA_2 * DELTA * PEAK, ours[1])

    quantity = "Optimal toll: the first arrival of group 1"
    yield Case(SOURCE, quantity, r"$-\delta T_1 / e$", -DELTA * PEAK_1 / EARLY, first_arrival)


def revenue(ours: float) -> Case:
    formula = r"$\mu \delta (\alpha_1 \beta_1 T_1^2 + \alpha_2 \beta_2 (T^2 - T_1^2)) / 2$"
    middle = ALPHA_1 * BETA_1 * PEAK_1**2
    rest = ALPHA_2 * BETA_2 * (PEAK**2 - PEAK_1**2)
    expected = CAPACITY * DELTA * (middle + rest) / 2
    return Case(SOURCE, "Optimal toll: the revenue", formula, expected, ours)


def who_gains(ours: list[float]) -> Iterator[Case]:
    formula = r"$\delta T_2 (\beta_1 - \alpha_2 \beta_2 / \alpha_1)$"
    expected = DELTA * PEAK_2 * (BETA_1 - ALPHA_2 * BETA_2 / ALPHA_1)
    yield Case(SOURCE, "The gain of group 1", formula, expected, ours[0])

    formula = r"$\delta T_1 (\beta_1 - \beta_2)$"
    yield Case(SOURCE, "The gain of group 2", formula, DELTA * PEAK_1 * (BETA_1 - BETA_2), ours[1])
