"""The search for a ramp tariff with a few levels. docs/methods/design.md explains it.

A tariff has one or more *timetables*, each of which is a `Staircase` charged at a set of ramps. A
*plan* has a staircase for every timetable. The search starts from staircases under the prices or
queues of known solutions, improves them by the Nelder-Mead method, rounds the best, and then tries
the neighbouring round values.

*Effort* is the share that has been used of the trials and the solver's work allowed, from 0 to 1.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import minimize

from analytics.design.staircase import ROLES_PER_LEVEL, Staircase
from analytics.design.trials import ExactTrials, LogitTrials
from analytics.numerics.timer import Timer
from analytics.solution import Solution
from sim.arrays import Floats
from sim.model.clock import DAY
from sim.model.tariff import Band

Plan: TypeAlias = tuple[Staircase, ...]
Move: TypeAlias = list[Floats]  # a change in the values of each staircase of a plan

# A toll is rounded to a multiple of one of these.
_ROUND_MONEY = 0.05
_ROUND_MINUTES = 0.1

_EFFORT_PER_START = 0.1
_EFFORT_BEFORE_ROUNDING = 0.7

# The trials that one run of Nelder-Mead may take, for each role in a staircase.
_TRIALS_FROM_A_START = 15
_TRIALS_TOGETHER = 40
_TRIALS_ALONE = 30

# Gains that are too small to go on for, as shares of the cost.
_LEAST_GAIN_OF_A_CYCLE = 1e-4
_LEAST_GAIN_OF_A_MOVE = 1e-6

_FAILED_COST = 1e300  # stands in for infinity, since Nelder-Mead subtracts one cost from another
_ROUND_PLANS_OFFERED = 3


class _EffortSpentError(Exception):
    """Stops a run of Nelder-Mead from inside its objective."""


class Search:
    """One search. It can be stopped at any point of `run`, and still has `candidates`.

    `guides` are solutions whose prices or queues suggest where to start, such as the optimum and
    the untolled road. `timetable_ramps` has the ramps at which each timetable is charged. Each
    timetable has `steps` levels, and none of its periods is under `shortest` minutes long.
    """

    def __init__(
        self,
        guides: Sequence[Solution],
        timetable_ramps: Sequence[Sequence[int]],
        steps: int,
        shortest: int,
        timer: Timer,
    ) -> None:
        scenario = guides[0].given
        self._scenario = scenario
        self._timetable_ramps = timetable_ramps
        self._role_count = ROLES_PER_LEVEL * steps
        self._toll_unit = (
            scenario.in_minutes(_ROUND_MONEY) if scenario.value_of_time else _ROUND_MINUTES
        )
        self._starts = list(_starting_plans(guides, timetable_ramps, steps, shortest))
        self._best = self._starts[0]
        self._least_cost = np.inf
        self._round_plans: list[Plan] = []  # each is better than the one before
        trials_class = LogitTrials if scenario.logit_scale else ExactTrials
        self.trials = trials_class(scenario, timer)

    def run(self) -> None:
        for start in self._starts:
            self._cost(start, afresh=True)
            self._descend(start, _TRIALS_FROM_A_START, _EFFORT_PER_START, by_role=True)
        while self.trials.spent < _EFFORT_BEFORE_ROUNDING:
            cost_before = self._least_cost
            self._improve_best()
            if not self._least_cost < (1 - _LEAST_GAIN_OF_A_CYCLE) * cost_before:
                break
        self._polish(self._rounded(self._best))

    def candidates(self) -> list[tuple[Band, ...]]:
        """Return a few distinct tariffs with round values, the most promising first."""
        plans = self._round_plans[::-1][:_ROUND_PLANS_OFFERED]
        plans += [self._rounded(self._best), self._rounded(self._starts[0])]
        return list(dict.fromkeys(self._bands(plan) for plan in plans))

    def _cost(self, plan: Plan, afresh: bool = False) -> float:
        """Return the rough social cost of a plan, and keep the plan if it is the best so far."""
        tolls = {}
        for staircase, ramps in zip(plan, self._timetable_ramps, strict=True):
            if staircase.toll:
                tolls.update(dict.fromkeys(ramps, staircase.toll))
        cost = self.trials.social_cost(tolls, afresh)
        if cost < self._least_cost:
            self._best = plan
            self._least_cost = cost
        return cost

    def _improve_best(self) -> None:
        """Move all the timetables together, with up to half the effort left, and then each one."""
        timetable_count = len(self._timetable_ramps)
        effort = (_EFFORT_BEFORE_ROUNDING - self.trials.spent) / 2
        self._cost(self._best, afresh=True)
        self._descend(self._best, _TRIALS_TOGETHER, effort, by_role=timetable_count > 1)
        if timetable_count > 1:
            effort = (_EFFORT_BEFORE_ROUNDING - self.trials.spent) / timetable_count
            for timetable in range(timetable_count):
                self._descend(self._best, _TRIALS_ALONE, effort, by_role=False, timetable=timetable)

    def _descend(
        self, plan: Plan, trials_per_role: int, effort: float, *, by_role: bool, timetable: int = 0
    ) -> None:
        """Run Nelder-Mead from `plan`, until it converges or has used its trials or its `effort`.

        With `by_role` there is one variable for each role, which moves every timetable's values of
        that role. Otherwise there is one for each value of the one `timetable`.
        """
        size = self._role_count if by_role else len(plan[timetable].values)
        effort_limit = self.trials.spent + effort

        def objective(variables: Floats) -> float:
            if self.trials.spent >= effort_limit:
                raise _EffortSpentError
            if by_role:
                moved = [stairs.moved(variables[stairs.roles] * stairs.scales) for stairs in plan]
            else:
                moved = list(plan)
                moved[timetable] = plan[timetable].moved(variables * plan[timetable].scales)
            return min(self._cost(tuple(moved)), _FAILED_COST)

        options: Any = {
            "maxfev": trials_per_role * self._role_count,
            "adaptive": True,
            "xatol": 0.01,
            "fatol": np.inf,
            # The plan itself, and one typical move of each variable.
            "initial_simplex": np.vstack([np.zeros(size), np.eye(size)]),
        }
        with suppress(_EffortSpentError):
            minimize(objective, np.zeros(size), method="Nelder-Mead", options=options)

    def _units(self, staircase: Staircase) -> Floats:
        """Return what each value is rounded to: a round toll, or a whole minute of the clock."""
        return np.where(staircase.is_level, self._toll_unit, 1)

    def _rounded(self, plan: Plan) -> Plan:
        midnight = -self._scenario.preferred_arrival
        return tuple(staircase.rounded(self._units(staircase), midnight) for staircase in plan)

    def _polish(self, plan: Plan) -> None:
        """Make every move to neighbouring round values that lowers the cost, until none does."""
        cost = self._cost(plan, afresh=True)
        self._round_plans.append(plan)
        cost_before = np.inf
        while cost < cost_before:
            cost_before = cost
            for move in self._round_moves(plan):
                plan, cost = self._repeat(move, plan, cost)
                plan, cost = self._repeat([-change for change in move], plan, cost)

    def _repeat(self, move: Move, plan: Plan, cost: float) -> tuple[Plan, float]:
        """Make `move` for as long as it gains and effort is left. Returns the plan and its cost."""
        while self.trials.spent < 1:
            trial = tuple(
                staircase.moved(change) if change.any() else staircase
                for staircase, change in zip(plan, move, strict=True)
            )
            trial_cost = self._cost(trial)
            if not trial_cost < (1 - _LEAST_GAIN_OF_A_MOVE) * cost:
                break
            plan = self._rounded(trial)
            cost = trial_cost
            self._round_plans.append(plan)
        return plan, cost

    def _round_moves(self, plan: Plan) -> Iterator[Move]:
        """Yield small round moves: first of one role in every timetable, and then of each value.

        The first kind is needed because ramps that share a queue gain only if they move together.
        """
        # A tenth of a typical move, rounded up to whole units.
        sizes = [
            self._units(staircase) * np.ceil(staircase.scales / 10 / self._units(staircase))
            for staircase in plan
        ]
        if len(plan) > 1:
            for role in range(self._role_count):
                yield [
                    np.where(staircase.roles == role, size, 0)
                    for staircase, size in zip(plan, sizes, strict=True)
                ]
        for timetable, own_sizes in enumerate(sizes):
            for change in np.diag(own_sizes):
                move = [np.zeros_like(size) for size in sizes]
                move[timetable] = change
                yield move

    def _bands(self, plan: Plan) -> tuple[Band, ...]:
        """Return a plan as a tariff's time periods, in money if there is a value of time."""
        scenario = self._scenario
        in_money = bool(scenario.value_of_time)
        bands = []
        for staircase, ramps in zip(plan, self._timetable_ramps, strict=True):
            for ramp in ramps:
                for start, end, level in staircase.bands:
                    opens = round(start + scenario.preferred_arrival) % DAY
                    closes = round(end + scenario.preferred_arrival) % DAY
                    amount = round(scenario.in_money(level) if in_money else level, 2)
                    bands.append(Band(opens, closes, amount, in_money, "ramp", ramp))
        return tuple(bands)


def _starting_plans(
    guides: Sequence[Solution], timetable_ramps: Sequence[Sequence[int]], steps: int, shortest: int
) -> Iterator[Plan]:
    """Yield a plan that fits under what trips pay in each guide, in queues and tolls.

    If some ramps are not charged, each guide gives a second and lower plan. It follows the paper's
    rule that a ramp's toll leaves out what is still paid in the queues downstream.
    """

    def plan_under(guide: Solution, paid: Floats) -> Plan:
        return tuple(
            Staircase.under(*_price_by_entry_time(guide, paid, ramps), steps, shortest)
            for ramps in timetable_ramps
        )

    charged = [ramp for ramps in timetable_ramps for ramp in ramps]
    for guide in guides:
        paid = _mean_paid(guide)
        yield plan_under(guide, paid)
        free = [ramp for ramp in np.flatnonzero(guide.scenario.entering) if ramp not in charged]
        if not free:
            continue
        for ramp in charged:
            free_downstream = [other for other in free if other < ramp]
            if free_downstream:
                # The whole of it might leave nothing, and a small toll is a better start than none.
                paid[ramp] -= 0.8 * paid[free_downstream[-1]]
            else:
                paid[ramp] -= 0.5 * paid[ramp]
        yield plan_under(guide, paid)


def _mean_paid(guide: Solution) -> Floats:
    """Return the queues and tolls of a trip, by [ramp, time], averaged over each ramp's routes."""
    scenario = guide.scenario
    routes = scenario.routes
    shares = scenario.demand.sum(axis=1) / scenario.entering[routes.ramp].clip(min=1e-300)
    return routes.by_ramp(
        np.array([share * guide.paid(route) for route, share in enumerate(shares)])
    )


def _price_by_entry_time(
    guide: Solution, paid: Floats, ramps: Sequence[int]
) -> tuple[Floats, Floats]:
    """Return times of entering the road, and the mean of `paid` then over the vehicles of `ramps`.

    The times are those at which the guide's commuters would enter if there were no queues.
    """
    scenario = guide.scenario
    at_road_end = guide.common_clock
    if scenario.evening:  # its common clock is that of the farthest entry
        at_road_end = at_road_end + scenario.free_flow[np.flatnonzero(scenario.entering)[-1]]
    clocks = [at_road_end - scenario.free_flow[ramp] for ramp in ramps]
    times = np.unique(clocks)
    prices = [
        np.interp(times, clock, paid[ramp]) for clock, ramp in zip(clocks, ramps, strict=True)
    ]
    mean_price = np.average(prices, axis=0, weights=scenario.entering[list(ramps)])
    return times, np.maximum(mean_price, 1e-9)  # above 0, so that every level has a span
