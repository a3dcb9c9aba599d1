"""The paper's closed-form equilibrium, for a corridor that has passed the tests of `conditions`.

In the optimum, each ramp acts as a single bottleneck whose capacity is the ramp's *spare capacity*:
that of its own bottleneck, less that of the next one upstream. A ramp's groups arrive in nested
windows around the preferred time, with the highest beta innermost. A group's *ring* is its window
without the window inside it, and so has an early part and a late part.

Every other policy has the same rings and costs. It changes only whether the optimum's prices are
paid as tolls or as queues, and the flows then follow from the queues.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytics.accuracy import Accuracy, Applicability
from analytics.exact.chords import is_curved, refine_chords
from analytics.exact.corridor import Corridor
from analytics.solution import Solution
from sim import Place, Scenario
from sim.arrays import Bools, Floats, Ints
from sim.model.cost import ScheduleCost, Side

# A curved cost is drawn with chords that miss it by this share of the highest price at most.
_CHORD_ERROR = 1e-7
# A slope is taken this share of the way into an interval, where round-off cannot cross a kink.
INSET = 1e-9


@dataclass(frozen=True, eq=False)
class Rings:
    """The nested windows Gamma(T[i,k]) of the optimum, with its prices and costs.

    The scenario must have one preferred time, and spare capacity at every ramp. `starts`, `ends`
    and `levels` have a row for each ramp, and columns from the highest beta to the lowest.
    """

    scenario: Scenario

    @cached_property
    def order(self) -> Ints:
        """The groups, from the highest beta to the lowest."""
        return np.argsort(-self.scenario.beta, kind="stable")

    @cached_property
    def preferred(self) -> float:
        """The preferred time, which all the groups with demand share."""
        _, group = self.scenario.classes[0]
        return float(self.scenario.preferred[group])

    @property
    def cost(self) -> ScheduleCost:
        return self.scenario.costs[0]

    @cached_property
    def _beta_steps(self) -> Floats:
        """betabar_k: each beta less the next lower one, or less 0 for the lowest."""
        return -np.diff(self.scenario.beta[self.order], append=0)

    @cached_property
    def _lengths(self) -> Floats:
        """T[i,k]: the minutes that ramp i needs to serve group k and those of higher beta."""
        cumulative = self.scenario.demand[:, self.order].cumsum(axis=1)
        return np.asarray(cumulative / self.scenario.spare_capacity[:, None])

    @cached_property
    def starts(self) -> Floats:
        return self.preferred + self.cost.window_start(self._lengths)

    @cached_property
    def ends(self) -> Floats:
        return self.starts + self._lengths

    @cached_property
    def levels(self) -> Floats:
        """cbar(T[i,k]): the schedule cost c at either end of each window."""
        return self.cost(self.starts - self.preferred)

    @cached_property
    def breakpoints(self) -> Floats:
        """The ends of the windows, and the kinks of the cost among them, in order.

        Between two of these, every price is a constant less a multiple of c(t).
        """
        kinks = self.preferred + self.cost.kinks
        kinks = kinks[(kinks > self.starts.min()) & (kinks < self.ends.max())]
        times = np.unique(np.r_[self.starts.ravel(), self.ends.ravel(), kinks])
        # Two windows that share an end may differ there by round-off.
        return np.asarray(times[np.diff(times, prepend=-np.inf) > 1e-12 * np.ptp(times)])

    @cached_property
    def costs(self) -> Floats:
        """The cost of each class, by [ramp, group] in the scenario's order; NaN with no demand.

        rho[i,k] = d_i + sum over l >= k of betabar_l cbar(T[i,l])
        """
        sums = (self._beta_steps * self.levels)[:, ::-1].cumsum(axis=1)[:, ::-1]
        costs = self.scenario.free_flow[:, None] + sums[:, np.argsort(self.order)]
        return np.where(self.scenario.demand > 0, costs, np.nan)

    def prices(self, times: Floats) -> Floats:
        """Return the sum of the optimal tolls on a trip, by [ramp, time].

        P_i(t) = sum over l of betabar_l max(0, cbar(T[i,l]) - c(t))
        """
        cost = self.cost(times - self.preferred)
        steps = self._beta_steps[:, None]
        return np.array(
            [(steps * np.maximum(levels[:, None] - cost, 0)).sum(axis=0) for levels in self.levels]
        )

    def price_slopes(self, end: Side) -> Floats:
        """Return P_i' at the left or right `end` of each interval between the breakpoints."""
        arriving = self.arriving(self.breakpoints)
        beta = np.where(arriving, self.scenario.beta[:, None], 0).sum(axis=1)  # of whoever arrives
        share = INSET if end == "left" else 1 - INSET
        times = self.breakpoints[:-1] + share * np.diff(self.breakpoints) - self.preferred
        return np.asarray(-beta * self.cost.slope(times, "right" if end == "left" else "left"))

    def arriving(self, times: Floats) -> Bools:
        """Return whether each interval between `times` is in a ring, by [ramp, group, interval]."""
        middles = (times[:-1] + times[1:]) / 2
        in_window = (self.starts[:, :, None] < middles) & (middles < self.ends[:, :, None])
        in_ring = np.diff(in_window, axis=1, prepend=False)
        return np.asarray(in_ring[:, np.argsort(self.order)], bool)


def mainline_waits(queues: Mapping[Place, Floats], shape: tuple[int, ...]) -> Floats:
    """Return W_0 to W_N, a row each: the wait at none of the bottlenecks, the first, and so on.

    `shape` is the number of ramps and of times. Given the queues' slopes, this returns the waits'.
    """
    ramp_count, time_count = shape
    waits = np.zeros((ramp_count + 1, time_count))
    for place, queue in queues.items():
        if place.kind == "bottleneck":
            waits[place.ramp + 1 :] += queue
    return waits


def ramp_flows(scenario: Scenario, clock_rates: Floats) -> Floats:
    """Return the morning's rate of arrivals from each ramp, given 1 - W'_i for i from 0 to N.

    It is what the ramp's bottleneck passes, less what the next one upstream does:
    q_i = mu_i (1 - W'_{i-1}) - mu_{i+1} (1 - W'_i).
    """
    through = np.append(scenario.capacity, 0)[:, None] * clock_rates
    return np.asarray(through[:-1] - through[1:])


def exit_flows(scenario: Scenario, clock_rates: Floats, in_window: Bools) -> tuple[Floats, Floats]:
    """Return the evening's rate of departures q_i for each exit, and the capacity left for them.

    `clock_rates` are 1 + W'_i, and bottleneck i can pass mu_i times that. Traffic bound further on
    takes its share first. Those who leave at exit i take all the rest, while they are `in_window`.
    """
    capacity_left = scenario.capacity[:, None] * clock_rates
    through_flow = np.zeros(clock_rates.shape[1])
    for bottleneck in reversed(range(len(capacity_left))):
        capacity_left[bottleneck] -= through_flow
        through_flow = through_flow + np.where(in_window[bottleneck], capacity_left[bottleneck], 0)
    return np.where(in_window, capacity_left, 0), capacity_left


def solve_closed_form(corridor: Corridor, applicability: Applicability) -> Solution:
    """Return the equilibrium on the corridor's chain. The closed form must be known to apply."""
    scenario = corridor.road
    rings = Rings(scenario)
    times, chord_error = _times_and_chord_error(rings)
    prices = rings.prices(times)
    # No price is negative, so the running maximum over the ramps only removes round-off.
    queues, tolls = corridor.policy.divide(np.maximum.accumulate(prices))
    waits = mainline_waits(queues, prices.shape)
    arriving = rings.arriving(times)
    # The flow is linear in W', so differences of W give each interval's vehicles exactly.
    if scenario.evening:
        vehicles, _ = exit_flows(scenario, np.diff(times + waits[1:]), np.any(arriving, axis=1))
    else:
        vehicles = ramp_flows(scenario, np.diff(times - waits))
    vehicles = np.maximum(vehicles, 0)
    arrived = np.zeros((*scenario.demand.shape, len(times)))
    arrived[:, :, 1:] = np.where(arriving, vehicles[:, None], 0).cumsum(axis=2)
    _, group = scenario.classes[0]
    worth = scenario.worth[group]  # under tolls, every group has the same value of time
    return Solution(
        scenario=scenario,
        policy=corridor.policy,
        method="closed-form",
        closed_form=applicability,
        meters=corridor.meters,
        times=times,
        arrived=arrived,
        queues=queues,
        tolls={place: worth * toll for place, toll in tolls.items()},
        costs=rings.costs,
        accuracy=Accuracy(step=chord_error),
    )


def _times_and_chord_error(rings: Rings) -> tuple[Floats, float]:
    """Return the times at which to give the curves, and how far off they can be between those.

    A cost of straight pieces needs only the breakpoints, and has no error.
    """
    scenario = rings.scenario
    if not is_curved(scenario.cost):
        return rings.breakpoints, 0.0
    price_error = float(_CHORD_ERROR * rings.prices(rings.breakpoints).max())
    cost_error = price_error / scenario.beta.max()
    return refine_chords(rings.cost, rings.preferred, rings.breakpoints, cost_error), price_error
