"""The numerical method for one policy, from the scenario to a solution that awaits its check.

A policy takes one or two runs of Newton's method:

- With none of the paper's tolls, one run finds the queues under any meters and tariffs.
- With the paper's toll at every ramp or its bottleneck, the equilibrium is the optimum. One run
  finds it, with prices in place of queues.
- With *partial* tolls, at only some of them, a first run finds the optimum's prices. The tolls are
  shares of those, and a second run finds the queues under them.

The forward pass needs straight pieces, so a curved schedule cost is replaced by chords.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analytics.accuracy import Applicability
from analytics.exact.chords import is_curved, refine_chords
from analytics.exact.conditions import reject_steep_cost
from analytics.exact.corridor import Corridor
from analytics.exact.numerical.admission import admit
from analytics.exact.numerical.answer import Outcome, checked, curves_of, divide_prices, solution_of
from analytics.exact.numerical.newton import FIRST_PERTURBATIONS, Newton, Stage, unperturbed
from analytics.exact.numerical.tree import Problem, build_tree, distinct, with_toll_breakpoints
from analytics.numerics.timer import OutOfTimeError, Timer
from analytics.problem.options import Options
from analytics.problem.policy import Policy
from analytics.solution import Draft, Solution
from sim import Controls, LinearCost, Place, Scenario, Toll
from sim.arrays import Floats
from sim.model.controls import longest_service

# The perturbations at which Newton's method stops.
_PERTURBATION = 1e-6
_PERTURBATION_UNDER_TOLLS = 1e-4  # well above the perturbation that the tolls themselves came from
_ROUGH_PERTURBATION = 0.01

_LEAST_ERROR_SCALE = 0.1  # round-off allows no less than this share of the usual perturbation
_CHORD_ERROR = 4e-7  # as a share of the highest schedule cost that matters
_LEVEL_MARGIN = 1.2  # chords are fine up to this many times the highest schedule cost found so far
_MOST_REFINEMENTS = 3


def solve_numerically(
    scenario: Scenario,
    policy: Policy,
    controls: Controls,
    applicability: Applicability,
    options: Options,
    timer: Timer,
    start: Solution | None,
) -> Draft:
    """Return the equilibrium under a policy, as a draft whose check has yet to be run.

    `controls` are the policy's meters and tariffs. `start` is the solution of a similar problem,
    from which Newton's method starts if it had the same policy.
    """
    corridor = Corridor.of(scenario, policy, controls.meters)
    admit(corridor.road, corridor.meters)
    warm_starts = dict(start.stages) if start and start.policy == policy else {}
    solver = _Solver(timer, _error_scale(corridor.policy, options.gap), warm_starts)
    with np.errstate(all="ignore"):  # Newton's trial points may overflow, and are then rejected
        outcome = _solve_corridor(solver, corridor, controls.tolls)
        on_corridor = solution_of(outcome, corridor.policy, applicability)
        solution = replace(corridor.restored(on_corridor, policy, controls), stages=solver.stages)
    return Draft(
        solution,
        lambda: checked(solution, outcome, options.gap, timer.ran_out),
        failed=bool(outcome.trouble),
    )


def problem_of(corridor: Corridor, tariffs: Mapping[Place, Toll]) -> Problem:
    """Return the problem of a corridor's queues, under its meters and the real road's `tariffs`."""
    if corridor.road.evening:  # everyone enters at one ramp, so nobody pays at the others
        entry = corridor.places[0].ramp
        tariffs = {place: toll for place, toll in tariffs.items() if place.ramp == entry}
    breakpoints = _cost_breakpoints(corridor.road, corridor.meters)
    return Problem.under(corridor.road, breakpoints, corridor.meters, tariffs)


def _cost_breakpoints(scenario: Scenario, meters: Mapping[int, float]) -> Floats:
    """Return the kinks of every group's schedule cost, and a time beyond each end of them.

    A curved cost gets rough chords instead, which lengthen with distance from the preferred time.
    """
    cost = scenario.costs[0]
    if is_curved(cost):
        peak = longest_service(scenario, Controls(meters))
        distances = peak * 1.2 ** np.arange(-25, 25)
        chord_ends = np.r_[-distances, distances]
        # Slacks are running sums, so a huge cost far from the peak would leave round-off in them.
        highest_cost = 1e3 * cost(cost.window_start(peak))
        offsets = np.r_[cost.kinks, chord_ends[cost(chord_ends) <= highest_cost]]
    else:
        offsets = np.r_[cost.kinks, cost.kinks[0] - 1, cost.kinks[-1] + 1]
    return distinct(np.add.outer(scenario.preferred, offsets).ravel())


def _has_partial_tolls(policy: Policy) -> bool:
    return policy.has_tolls and not policy.is_optimal


def _error_scale(policy: Policy, gap: float) -> float:
    """Return the factor on the usual perturbation and chord error: under 1 for a very small gap."""
    usual_gap = 3 * _PERTURBATION_UNDER_TOLLS if _has_partial_tolls(policy) else _PERTURBATION
    return float(np.clip(gap / usual_gap, _LEAST_ERROR_SCALE, 1))


@dataclass(frozen=True)
class _Solver:
    """Runs Newton's method on problems, and keeps each run's `stages` to start the next from."""

    timer: Timer
    error_scale: float
    stages: dict[str, Sequence[tuple[float, Floats]]]

    def solve(self, problem: Problem, perturbation: float) -> Outcome:
        """Solve a problem. A curved cost is solved roughly first, to see where to refine chords."""
        perturbation *= self.error_scale
        if not is_curved(problem.scenario.cost):
            return self._run_newton(problem, perturbation)
        outcome = self._run_newton(problem, _ROUGH_PERTURBATION)
        for _ in range(_MOST_REFINEMENTS):
            if outcome.trouble:
                break
            level = _LEVEL_MARGIN * _highest_schedule_cost(outcome)
            chord_error = _CHORD_ERROR * self.error_scale * level
            refined = _with_fine_chords(problem, level, chord_error)
            outcome = replace(self._run_newton(refined, perturbation), chord_error=chord_error)
            if _highest_schedule_cost(outcome) <= level:
                break
        return outcome

    def _run_newton(self, problem: Problem, perturbation: float) -> Outcome:
        """Return the answer at `perturbation`, or else the nearest one, with what went wrong."""
        newton = Newton(build_tree(problem), self.timer)
        run_name = f"{'prices' if problem.is_optimum else 'queues'} to {perturbation:g}"
        warm_starts = [Stage(*stage) for stage in self.stages.get(run_name, ())]
        first_guess = newton.first_guess(FIRST_PERTURBATIONS[0])
        best = first_guess
        stages = []
        trouble: str | None = "the numerical method did not converge"
        try:
            for stage in newton.stages(perturbation, warm_starts):
                stages.append(stage)
                if stage.perturbation <= best.perturbation:
                    best = stage
            if best.perturbation <= perturbation:
                best = newton.polish(best)
                trouble = None
        except OutOfTimeError as error:
            trouble = f"{error}; raise --time-limit"
        self.stages[run_name] = stages
        rho = best.rho if trouble else unperturbed([first_guess, *stages], best)
        return Outcome(newton.tree, newton.history(best), best, rho, trouble)


def _solve_corridor(solver: _Solver, corridor: Corridor, tariffs: Mapping[Place, Toll]) -> Outcome:
    """Make the runs that the corridor's policy needs, and return the outcome of the last."""
    road = corridor.road
    queue_problem = problem_of(corridor, tariffs)
    optimum_problem = Problem(road, _cost_breakpoints(road, {}), is_optimum=True)
    if not corridor.policy.has_tolls:
        outcome = solver.solve(queue_problem, _PERTURBATION)
        _reject_steep_cost(outcome)
        if outcome.trouble and not road.evening:
            # Too steep a cost may be to blame. The optimum exists even then, and can show it.
            _reject_steep_cost(solver.solve(optimum_problem, _ROUGH_PERTURBATION))
        return outcome

    optimum = solver.solve(optimum_problem, _PERTURBATION)
    _reject_steep_cost(optimum)
    if corridor.policy.is_optimal:
        return optimum
    tolled_problem = _with_partial_tolls(queue_problem, corridor.policy, optimum)
    outcome = solver.solve(tolled_problem, _PERTURBATION_UNDER_TOLLS)
    outcome = replace(outcome, trouble=optimum.trouble or outcome.trouble)
    _reject_steep_cost(outcome)
    return outcome


def _highest_schedule_cost(outcome: Outcome) -> float:
    """Return the c(t) above which no class could travel at its cost, even with every reward."""
    classes = outcome.tree.classes
    return float(((outcome.rho + classes["greatest_reward"]) / classes["beta"]).max())


def _with_fine_chords(problem: Problem, level: float, chord_error: float) -> Problem:
    """Return `problem` with chords that are within `chord_error` wherever c(t) is under `level`."""
    scenario = problem.scenario
    times = problem.breakpoints
    groups = {group for _, group in scenario.classes}
    for group in sorted(groups, key=lambda group: scenario.preferred[group]):
        cost = scenario.costs[group]
        preferred = scenario.preferred[group]
        while cost(times[[0, -1]] - preferred).min() < level:  # double the span that they cover
            times = np.r_[1.5 * times[0] - times[-1] / 2, times, 1.5 * times[-1] - times[0] / 2]
        times = refine_chords(cost, preferred, times, chord_error, level)
    times = distinct(times)
    tolls = {
        place: np.interp(times, problem.breakpoints, toll) for place, toll in problem.tolls.items()
    }
    return replace(problem, breakpoints=times, tolls=tolls)


def _with_partial_tolls(problem: Problem, policy: Policy, optimum: Outcome) -> Problem:
    """Return `problem` under the policy's shares of the optimum's prices, fixed in arrival time."""
    times, prices, _ = curves_of(optimum)
    _, shares = divide_prices(policy, prices)
    breakpoints = with_toll_breakpoints(problem.breakpoints, times)
    tolls = {
        place: np.interp(breakpoints, times, share, left=0, right=0)
        for place, share in shares.items()
    }
    return replace(problem, breakpoints=breakpoints, tolls=tolls)


def _reject_steep_cost(outcome: Outcome) -> None:
    """Raise InputError if a converged run has arrivals where the schedule cost is too steep."""
    scenario = outcome.tree.problem.scenario
    # The scenario itself has checked a linear cost, and in the evening no cost is too steep.
    if outcome.trouble or isinstance(scenario.cost, LinearCost) or scenario.evening:
        return
    times, _, arrived = curves_of(outcome)
    reject_steep_cost(scenario, times, np.diff(arrived) > 0)
