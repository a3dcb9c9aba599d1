"""The paper's solution: one single-bottleneck problem a ramp, at its spare capacity."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytics.accuracy import Accuracy, Applicability
from analytics.exact.chords import halved, is_curved
from analytics.exact.corridor import Corridor
from analytics.solution import Solution
from sim import Place, Scenario
from sim.arrays import Bools, Floats, Ints
from sim.model.cost import ScheduleCost, Side

# A curved cost is drawn with chords that miss it by this share of the highest price at most.
_CHORD_ERROR = 1e-7


@dataclass(frozen=True, eq=False)
class Rings:
    """The nested windows Gamma(T[i,k]) of the optimum, and its prices.

    It needs one preferred time and spare capacity at every ramp. Columns of `starts`, `ends` and
    `levels` run from the highest beta to the lowest; `order` says which group each is.
    """

    scenario: Scenario

    @cached_property
    def order(self) -> Ints:
        return np.argsort(-self.scenario.beta, kind="stable")

    @cached_property
    def preferred(self) -> float:
        return float(self.scenario.preferred[self.scenario.classes[0][1]])

    @property
    def cost(self) -> ScheduleCost:
        return self.scenario.costs[0]

    @cached_property
    def _beta_steps(self) -> Floats:
        """betabar_k."""
        return -np.diff(self.scenario.beta[self.order], append=0)

    @cached_property
    def _lengths(self) -> Floats:
        """T[i,k]."""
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
        """cbar(T[i,k])."""
        return self.cost(self.starts - self.preferred)

    @cached_property
    def breakpoints(self) -> Floats:
        """Times between which every price is a constant less a multiple of c(t)."""
        kinks = self.preferred + self.cost.kinks
        kinks = kinks[(kinks > self.starts.min()) & (kinks < self.ends.max())]
        times = np.unique(np.r_[self.starts.ravel(), self.ends.ravel(), kinks])
        # Two windows that share an end may differ there by round-off.
        return np.asarray(times[np.diff(times, prepend=-np.inf) > 1e-12 * np.ptp(times)])

    @cached_property
    def costs(self) -> Floats:
        """rho[i,k] = d_i + sum over l >= k of betabar_l cbar(T[i,l]), in the scenario's order."""
        tails = (self._beta_steps * self.levels)[:, ::-1].cumsum(axis=1)[:, ::-1]
        costs = self.scenario.free_flow[:, None] + tails[:, np.argsort(self.order)]
        return np.where(self.scenario.demand > 0, costs, np.nan)

    def prices(self, times: Floats) -> Floats:
        """P_i(t) = sum over l of betabar_l max(0, cbar(T[i,l]) - c(t)), a row a ramp."""
        cost = self.cost(times - self.preferred)
        steps = self._beta_steps[:, None]
        return np.array(
            [(steps * np.maximum(row[:, None] - cost, 0)).sum(axis=0) for row in self.levels]
        )

    def price_slopes(self, end: Side) -> Floats:
        """P_i' at one end of each interval between the breakpoints."""
        beta = (self.arriving(self.breakpoints) * self.scenario.beta[:, None]).sum(axis=1)
        # The slope is taken a hair inside, where round-off cannot put it across a kink.
        inside = 1e-9 if end == "left" else 1 - 1e-9
        times = self.breakpoints[:-1] + inside * np.diff(self.breakpoints) - self.preferred
        return np.asarray(-beta * self.cost.slope(times, "right" if end == "left" else "left"))

    def arriving(self, times: Floats) -> Bools:
        """Whether each interval between `times` is in the ring of each (ramp, group)."""
        middle = (times[:-1] + times[1:]) / 2
        inside = (self.starts[:, :, None] < middle) & (middle < self.ends[:, :, None])
        rings = np.diff(inside, axis=1, prepend=False)
        return np.asarray(rings[:, np.argsort(self.order)], bool)


def mainline_waits(queues: Mapping[Place, Floats], shape: tuple[int, ...]) -> Floats:
    """W_0 to W_N, a row each, from the queues at the bottlenecks; or their slopes from slopes."""
    waits = np.zeros((shape[0] + 1, *shape[1:]))
    for place, queue in queues.items():
        if place.kind == "bottleneck":
            waits[place.ramp + 1 :] += queue
    return waits


def ramp_flows(scenario: Scenario, clock_rates: Floats) -> Floats:
    """q_i = mu_i (1 - W'_{i-1}) - mu_{i+1} (1 - W'_i), given each 1 - W'_i from i = 0."""
    through = np.append(scenario.capacity, 0)[:, None] * clock_rates
    return np.asarray(through[:-1] - through[1:])


def exit_flows(scenario: Scenario, clock_rates: Floats, inside: Bools) -> tuple[Floats, Floats]:
    """The evening's q_i, and the room that each bottleneck leaves beyond those bound further on.

    It passes mu_i (1 + W'_i), given each 1 + W'_i, and a class fills that `inside` its window.
    """
    room, beyond = scenario.capacity[:, None] * clock_rates, np.zeros(clock_rates.shape[1])
    for row, own in zip(room[::-1], inside[::-1], strict=True):
        row -= beyond
        beyond = beyond + row * own
    return room * inside, room


def solve_closed_form(corridor: Corridor, applicability: Applicability) -> Solution:
    """The equilibrium on the chain, for a caller who has found that the closed form applies."""
    scenario, policy, meters = corridor.road, corridor.policy, corridor.meters
    rings = Rings(scenario)
    times, chord_error = _follow_curves(rings)
    prices = rings.prices(times)
    queues, tolls = policy.divide(np.maximum.accumulate(prices))
    waits = mainline_waits(queues, prices.shape)
    # The flow is linear in W', so differences of W give each interval's vehicles exactly.
    if scenario.evening:
        inside = np.any(rings.arriving(times), axis=1)
        vehicles = np.maximum(exit_flows(scenario, np.diff(times + waits[1:]), inside)[0], 0)
    else:
        vehicles = np.maximum(ramp_flows(scenario, np.diff(times - waits)), 0)
    arrived = np.zeros((*scenario.demand.shape, len(times)))
    arrived[:, :, 1:] = (rings.arriving(times) * vehicles[:, None]).cumsum(axis=2)
    worth = scenario.worth[scenario.classes[0][1]]  # under tolls, it is the same for all
    return Solution(
        scenario=scenario,
        policy=policy,
        method="closed-form",
        closed_form=applicability,
        meters=meters,
        times=times,
        arrived=arrived,
        queues=queues,
        tolls={place: worth * toll for place, toll in tolls.items()},
        costs=rings.costs,
        accuracy=Accuracy(step=chord_error),
    )


def _follow_curves(rings: Rings) -> tuple[Floats, float]:
    """The breakpoints, with intervals halved until chords follow the cost; and their error."""
    scenario, times = rings.scenario, rings.breakpoints
    if not is_curved(scenario.cost):
        return times, 0.0
    allowed = float(_CHORD_ERROR * rings.prices(times).max())
    return halved(rings.cost, rings.preferred, times, allowed / scenario.beta.max()), allowed
