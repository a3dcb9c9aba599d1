"""The search for a ramp tariff with a few levels. docs/architecture.md gives the account."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import minimize

from analytics.design.staircase import Staircase
from analytics.design.trials import ExactTrials, LogitTrials
from analytics.numerics.timer import Timer
from analytics.solution import Solution
from sim.arrays import Floats
from sim.model.clock import DAY
from sim.model.tariff import Band

Plan: TypeAlias = tuple[Staircase, ...]

_MONEY, _MINUTES = 0.05, 0.1  # round amounts
_BEFORE_ROUNDING = 0.7  # of the effort


class _SpentError(Exception):
    pass


class Search:
    """`signs` has the ramps of each timetable. Stopped at any point, it has `candidates`."""

    def __init__(
        self,
        guides: Sequence[Solution],
        signs: Sequence[Sequence[int]],
        steps: int,
        shortest: int,
        timer: Timer,
    ) -> None:
        self._scenario = scenario = guides[0].given
        self._signs, self._steps = signs, steps
        self._unit = scenario.in_minutes(_MONEY) if scenario.value_of_time else _MINUTES
        self._starts = list(_starts(guides, signs, steps, shortest))
        self._best, self._best_round = self._starts[0], list[Plan]()
        self._least = np.inf
        self.trials = (LogitTrials if scenario.logit_scale else ExactTrials)(scenario, timer)

    def run(self) -> None:
        everywhere, size = range(len(self._signs)), 3 * self._steps
        for start in self._starts:
            self._cost(start, afresh=True)
            self._descend(start, everywhere, 15 * size, 0.1)
        while (left := _BEFORE_ROUNDING - self.trials.spent) > 0:
            before = self._least
            self._cost(self._best, afresh=True)
            self._descend(self._best, everywhere, 40 * size, left / 2, shared=len(everywhere) > 1)
            each = (_BEFORE_ROUNDING - self.trials.spent) / len(everywhere)
            for sign in everywhere if len(everywhere) > 1 else ():
                self._descend(self._best, [sign], 30 * size, each, shared=False)
            if not self._least < (1 - 1e-4) * before:
                break
        self._polish(self._rounded(self._best))

    def candidates(self) -> list[tuple[Band, ...]]:
        """Round tariffs, the most promising first."""
        plans = [*self._best_round[::-1][:3], *map(self._rounded, (self._best, self._starts[0]))]
        return list(dict.fromkeys(map(self._bands, plans)))

    def _cost(self, plan: Plan, afresh: bool = False) -> float:
        pairs = zip(plan, self._signs, strict=True)
        tolls = {ramp: stairs.toll for stairs, ramps in pairs if stairs.toll for ramp in ramps}
        cost = self.trials.social_cost(tolls, afresh)
        if cost < self._least:
            self._best, self._least = plan, cost
        return cost

    def _descend(
        self, plan: Plan, signs: Sequence[int], trials: int, effort: float, shared: bool = True
    ) -> None:
        """Nelder-Mead over one timetable's values, or over moves that are `shared` by several."""
        size = 3 * self._steps if shared else len(plan[signs[0]].values)
        until = self.trials.spent + effort

        def cost(move: Floats) -> float:
            if self.trials.spent >= until:
                raise _SpentError
            moved = list(plan)
            for sign in signs:
                own = move[plan[sign].roles] if shared else move
                moved[sign] = plan[sign].moved(own * plan[sign].scales)
            return min(self._cost(tuple(moved)), 1e300)

        options: Any = {"maxfev": trials, "adaptive": True, "xatol": 0.01, "fatol": np.inf}
        options["initial_simplex"] = np.eye(size + 1, size, -1)
        with suppress(_SpentError):
            minimize(cost, np.zeros(size), method="Nelder-Mead", options=options)

    def _units(self, staircase: Staircase) -> Floats:
        return np.where(staircase.is_level, self._unit, 1)

    def _rounded(self, plan: Plan) -> Plan:
        return tuple(
            stairs.rounded(self._units(stairs), -self._scenario.preferred_arrival)
            for stairs in plan
        )

    def _polish(self, plan: Plan) -> None:
        """Keep every move to a neighbouring round value that gains, until none does."""
        before, least = np.inf, self._cost(plan, afresh=True)
        self._best_round.append(plan)
        while least < before:
            before = least
            for move in self._round_moves(plan):
                for sign in (1, -1):
                    while self.trials.spent < 1:
                        pairs = zip(plan, move, strict=True)
                        trial = tuple(
                            stairs.moved(sign * by) if by.any() else stairs for stairs, by in pairs
                        )
                        if not (cost := self._cost(trial)) < (1 - 1e-6) * least:
                            break
                        plan, least = self._rounded(trial), cost
                        self._best_round.append(plan)

    def _round_moves(self, plan: Plan) -> Iterator[list[Floats]]:
        """Of one role at every ramp, as ramps that share a queue must move as one; then singly."""
        sizes = [
            self._units(stairs) * np.ceil(stairs.scales / 10 / self._units(stairs))
            for stairs in plan
        ]
        for role in range(3 * self._steps) if len(plan) > 1 else ():
            yield [size * (stairs.roles == role) for stairs, size in zip(plan, sizes, strict=True)]
        for sign, own in enumerate(sizes):
            for row in np.diag(own):
                yield [row if other == sign else 0 * size for other, size in enumerate(sizes)]

    def _bands(self, plan: Plan) -> tuple[Band, ...]:
        scenario, bands = self._scenario, []
        in_money = bool(scenario.value_of_time)
        for staircase, ramps in zip(plan, self._signs, strict=True):
            for ramp in ramps:
                for *span, level in staircase.bands:
                    start, end = (round(time + scenario.preferred_arrival) % DAY for time in span)
                    amount = round(scenario.in_money(level) if in_money else level, 2)
                    bands.append(Band(start, end, amount, in_money, "ramp", ramp))
        return tuple(bands)


def _starts(
    guides: Sequence[Solution], signs: Sequence[Sequence[int]], steps: int, shortest: int
) -> Iterator[Plan]:
    """Staircases under what each guide makes a trip pay, and under the paper's share of that."""
    charged = [ramp for ramps in signs for ramp in ramps]
    for guide in guides:
        paid = _mean_paid(guide)
        yield tuple(
            Staircase.under(*_price(guide, paid, ramps), steps, shortest) for ramps in signs
        )
        free = [ramp for ramp in np.flatnonzero(guide.scenario.entering) if ramp not in charged]
        if free:
            for ramp in charged:
                inner = [other for other in free if other < ramp]
                # Where the paper's rule leaves no share, a small toll is a better start than none.
                paid[ramp] -= 0.8 * paid[inner[-1]] if inner else 0.5 * paid[ramp]
            yield tuple(
                Staircase.under(*_price(guide, paid, ramps), steps, shortest) for ramps in signs
            )


def _mean_paid(guide: Solution) -> Floats:
    """The queues and tolls of each ramp's trips, over its routes."""
    scenario, routes = guide.scenario, guide.scenario.routes
    shares = scenario.demand.sum(axis=1) / scenario.entering[routes.ramp].clip(1e-300)
    return routes.by_ramp(
        np.array([share * guide.paid(route) for route, share in enumerate(shares)])
    )


def _price(guide: Solution, paid: Floats, ramps: Sequence[int]) -> tuple[Floats, Floats]:
    """The mean price of some ramps' vehicles, by the time of entering with no queue."""
    scenario = guide.scenario
    # An evening's common clock is that of its farthest entry.
    lead = scenario.free_flow[np.flatnonzero(scenario.entering)[-1]] if scenario.evening else 0
    clocks = [guide.common_clock + lead - scenario.free_flow[ramp] for ramp in ramps]
    entry = np.unique(clocks)
    prices = [
        np.interp(entry, clock, paid[ramp]) for clock, ramp in zip(clocks, ramps, strict=True)
    ]
    return entry, np.maximum(
        np.average(prices, axis=0, weights=scenario.entering[list(ramps)]), 1e-9
    )
