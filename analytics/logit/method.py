"""The logit method for one policy, from its tolls to a checked Solution.

`solve_by_logit` finds any optimal tolls, and then the equilibrium under them. The answer states an
accuracy, which is tested by replaying its departures through fluid queues. If it misses, the
equilibrium is found again with shorter steps. The package's docstring defines the words.
"""

from dataclasses import dataclass, replace

from analytics.accuracy import Accuracy, Cause
from analytics.check import FlowCheck, replay_flow
from analytics.demand import DemandCurve
from analytics.logit.curves import solution_of
from analytics.logit.iteration import SETTLED, Outcome, search
from analytics.numerics.timer import OutOfTimeError, Timer
from analytics.problem.defaults import GAP
from analytics.problem.options import Options
from analytics.problem.policy import Control, Policy
from analytics.solution import Draft, Logsums, NoEquilibriumError, Solution
from sim import Controls, InputError, Place, Scenario

# The stated accuracy at the default gap.
_COST_ERROR = 0.004  # scales, for each class
_MEAN_COST_ERROR = 0.001  # scales, for the mean over all vehicles
_LARGEST_ERROR_SCALE = 10  # minutes; a larger scale allows no larger errors
_TIME_ERROR = 0.2  # of the usual step
_MOVED_SHARE = 0.002

_COARSENESS = (1, 1 / 2, 1 / 4, 1 / 8)  # these are tried in turn, until the answer is accurate

# A rough search serves only as a start, or as a first look.
_ROUGH_COARSENESS = 3
_ROUGHLY_SETTLED = 1e-3
_ROUGH_DIFFERENCE = 0.5  # per cent of what congestion costs, from which it is worth a closer look


def solve_by_logit(
    scenario: Scenario,
    policy: Policy,
    controls: Controls,
    options: Options,
    timer: Timer,
    start: Solution | None,
    curve: DemandCurve | None,
) -> Draft:
    """Return the equilibrium under a policy, as a draft that can then be checked.

    `controls` are the policy's meters and tariffs, and `start` is a similar problem's solution.
    Without a demand `curve`, the scenario's demand is fixed.
    """
    problem = _Problem(scenario, policy, controls, curve, timer)
    trouble = None
    if policy.has_tolls:
        near = start.controls if start and start.policy.has_tolls else Controls()
        try:
            problem = replace(problem, controls=_with_optimal_tolls(problem, near))
        except OutOfTimeError as error:
            trouble = f"{error}; raise --time-limit"
        except NoEquilibriumError as error:
            trouble = str(error)

    outcome = _first_search(problem, start.logsums if start else None)
    trouble = trouble or outcome.trouble
    solution = problem.solution(outcome, _stated_accuracy(outcome, options.gap))

    def checked() -> Solution:
        return _with_any_second_equilibrium(problem, _refined(problem, solution, trouble))

    return Draft(solution, checked, failed=bool(trouble))


@dataclass(frozen=True, eq=False)
class _Problem:
    """What is to be solved, and the timer that limits the search."""

    scenario: Scenario
    policy: Policy
    controls: Controls
    curve: DemandCurve | None
    timer: Timer

    def search(
        self, start: Logsums | None, coarseness: float = 1, within: float = SETTLED
    ) -> Outcome:
        return search(
            self.scenario, self.controls, self.timer, start, coarseness, within, curve=self.curve
        )

    def rough_search(self, start: Logsums | None) -> Outcome:
        return self.search(start, _ROUGH_COARSENESS, _ROUGHLY_SETTLED)

    def solution(self, outcome: Outcome, accuracy: Accuracy) -> Solution:
        return replace(solution_of(outcome, self.policy, self.controls), accuracy=accuracy)


def _with_optimal_tolls(problem: _Problem, near: Controls) -> Controls:
    """Return the controls, with the optimum's prices wherever the policy charges them.

    Only the whole optimum charges the prices of the other facilities.
    """
    from analytics.logit.optimum import optimal_prices  # SciPy's optimisers are slow to load

    policy = problem.policy
    tolled_bottlenecks = policy.ramps_with(Control.BOTTLENECK_TOLL)

    def is_charged(place: Place) -> bool:
        if place.kind == "ramp":
            return policy.charges_ramp(place.ramp)
        return place.ramp in tolled_bottlenecks

    prices = optimal_prices(problem.scenario, problem.timer, near, problem.curve)
    tolls = {place: toll for place, toll in prices.tolls.items() if is_charged(place)}
    beside = {**problem.controls.beside, **(prices.beside if policy.is_optimal else {})}
    return replace(problem.controls, tolls=tolls, beside=beside)


def _first_search(problem: _Problem, start: Logsums | None) -> Outcome:
    """Return the equilibrium at the usual step, with a better start where one is needed."""
    if problem.controls.responsive and not start:
        # From an empty road, responsive meters often stall the search.
        unmetered = replace(problem, controls=replace(problem.controls, responsive=()))
        start = unmetered.rough_search(None).logsums
    outcome = problem.search(start, _COARSENESS[0])
    if outcome.trouble and problem.scenario.capacity_drop and not problem.timer.ran_out:
        # The only equilibrium may be one that jams.
        jammed = problem.search(_logsums_when_jammed(problem, outcome.logsums))
        if not jammed.trouble:
            return jammed
    return outcome


def _logsums_when_jammed(problem: _Problem, start: Logsums | None) -> Logsums:
    """Return rough logsums for the road on which every bottleneck has its whole drop, all day."""
    scenario = problem.scenario
    factor = scenario.capacity_factor * (1 - scenario.capacity_drop)
    jammed = replace(scenario, capacity_factor=factor, capacity_drop=0)
    return replace(problem, scenario=jammed).rough_search(start).logsums


def _with_any_second_equilibrium(problem: _Problem, solution: Solution) -> Solution:
    """Return the solution, with its `other` set if a search from a jammed road ends elsewhere.

    A road with a capacity drop may have a second equilibrium, which jams where the first does not.
    """
    if not problem.scenario.capacity_drop or solution.accuracy.shortfall:
        return solution
    rough = problem.rough_search(_logsums_when_jammed(problem, solution.logsums))
    if not solution.differs_from(problem.solution(rough, Accuracy()), _ROUGH_DIFFERENCE):
        return solution
    outcome = problem.search(rough.logsums)
    if outcome.trouble:
        return solution
    other = problem.solution(outcome, solution.accuracy)
    return replace(solution, other=other) if solution.differs_from(other) else solution


def _refined(problem: _Problem, solution: Solution, trouble: str | None) -> Solution:
    """Halve the step until `replay_flow` bears out the stated accuracy, and return that solution.

    If no step does, or there is `trouble` already, the solution's accuracy says what fell short.
    """
    accuracy = solution.accuracy
    finer_coarsenesses = list(_COARSENESS[1:])
    setting_to_raise = "--gap" if accuracy.moved_share < _MOVED_SHARE else "logit_scale_min"
    while not trouble:
        errors = replay_flow(solution)
        misses = errors.beyond(solution)
        if not misses:
            measured = replace(accuracy, gap=errors.gap)
            return replace(solution, accuracy=measured, flow_check=FlowCheck(solution, errors))
        trouble = (
            f"the logit method did not converge: at its finest step, {misses[0]}; a larger "
            f"{setting_to_raise} asks less of it"
        )
        if not finer_coarsenesses:
            break
        try:
            outcome = problem.search(solution.logsums, finer_coarsenesses.pop(0))
            solution = problem.solution(outcome, accuracy)
        except InputError:  # the finer grid is past a limit
            break
        trouble = outcome.trouble
    cause: Cause = "time" if problem.timer.ran_out else "stall"
    return replace(solution, accuracy=replace(accuracy, shortfall=trouble, cause=cause))


def _stated_accuracy(outcome: Outcome, gap: float) -> Accuracy:
    """Return the accuracy to promise. It owes nothing to the replays that will then test it."""
    grid, curve = outcome.choice.grid, outcome.choice.curve
    tightening = min(gap / GAP, 1)
    scale = min(grid.scale, _LARGEST_ERROR_SCALE)
    demand = curve.vehicles(outcome.costs) if curve else grid.commuters.demand
    vehicles = float((demand * grid.commuters.worth).sum())
    return Accuracy(
        cost_error=tightening * _COST_ERROR * scale,
        social_cost_error=tightening * _MEAN_COST_ERROR * scale * vehicles,
        time_error=tightening * _TIME_ERROR * grid.step / grid.coarseness,
        moved_share=tightening * _MOVED_SHARE,
    )
