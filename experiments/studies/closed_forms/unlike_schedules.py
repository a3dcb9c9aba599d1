r"""Commuters with different schedules.

Two groups share the bottleneck, as in Arnott, de Palma and Lindsey (1988). Group $k$ takes $T_k$
minutes to pass it, so $T_1 + T_2 = T$. The first commuter of all arrives $x$ minutes before the
preferred time of group 1. Each formula follows from two facts: the first and the last commuter meet
no queue, and the wait does not jump where one group follows the other.

**Flexible hours.** Group 1 has 1,200 commuters. The 2,400 of group 2 mind being early or late only
half as much, so they take both ends of the peak and their trips cost $\delta T / 2$. Where group 1
takes over, the wait is $\delta T_2 / 2$, and that group's own peak adds $\delta T_1$ to it.

**Different penalties for lateness.** Both groups have $e = 0.5$. The 3,000 of group 1 have
$\ell_1 = 3$, and the 600 of group 2 have $\ell_2 = 1$, so group 2 travels last. The last commuter
of group 1 waits $\ell_2 T_2$ and is $T_1 - x$ minutes late. That trip must cost the same as the
first, so $\ell_2 T_2 + \ell_1 (T_1 - x) = e x$.

**Two shifts.** The groups are of equal size, and group 2 prefers to arrive $h = 20$ minutes after
group 1. It takes over at the time $T / 2 - x$, which is late for group 1 and early for group 2. The
wait there is a group's cost less its schedule cost, and is the same for both groups:

$$
e x - \ell (T / 2 - x) = \ell (T - x - h) - e (h - T / 2 + x).
$$
"""

from collections.abc import Iterator

from experiments.studies.closed_forms import (
    ADL,
    DELTA,
    EARLY,
    LATE,
    PEAK,
    Case,
    bottleneck,
    costs,
    verified,
)

SOURCE = f"{ADL} (1988)"


def cases() -> Iterator[Case]:
    yield from flexible_hours()
    yield from unlike_lateness()
    yield from two_shifts()


def flexible_hours() -> Iterator[Case]:
    fixed, flexible = costs(verified(bottleneck({"beta": 1}, {"beta": 0.5}, demand=[1200, 2400])))
    quantity = "Flexible hours: a trip's cost in group"
    yield Case(SOURCE, f"{quantity} 1", r"$\delta (T_1 + T_2 / 2)$", DELTA * (20 + 40 / 2), fixed)
    yield Case(SOURCE, f"{quantity} 2", r"$\delta T / 2$", DELTA * PEAK / 2, flexible)


def unlike_lateness() -> Iterator[Case]:
    groups = ({"early": 0.5, "late": late} for late in (3, 1))
    strict, lax = costs(verified(bottleneck(*groups, demand=[3000, 600])))
    start = (3 * 50 + 1 * 10) / (0.5 + 3)
    quantity = "Different penalties: a trip's cost in group"
    formula = r"$e x$, where $x = (\ell_1 T_1 + \ell_2 T_2) / (e + \ell_1)$"
    yield Case(SOURCE, f"{quantity} 1", formula, 0.5 * start, strict)
    yield Case(SOURCE, f"{quantity} 2", r"$\ell_2 (T - x)$", PEAK - start, lax)


def two_shifts() -> Iterator[Case]:
    shifts = ({"beta": 1, "preferred_arrival": time} for time in ("09:00", "09:20"))
    first, second = costs(verified(bottleneck(*shifts, demand=[1800, 1800])))
    start = (PEAK / 2 + DELTA * PEAK / EARLY - 20) / 2
    quantity = "Two shifts: a trip's cost in group"
    formula = r"$e x$, where $x = (T / 2 + \delta T / e - h) / 2$"
    yield Case(SOURCE, f"{quantity} 1", formula, EARLY * start, first)
    yield Case(SOURCE, f"{quantity} 2", r"$\ell (T - x - h)$", LATE * (PEAK - start - 20), second)
