"""The numerical method for one policy: the optimum if its tolls are needed, and then the queues."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analytics.accuracy import Applicability
from analytics.exact.chords import halved, is_curved
from analytics.exact.conditions import reject_steep_cost
from analytics.exact.corridor import Corridor
from analytics.exact.numerical.admission import admit
from analytics.exact.numerical.answer import Found, checked, curves_of, divided, solution_of
from analytics.exact.numerical.newton import Newton, Stage, unperturbed
from analytics.exact.numerical.tree import Problem, build_tree, distinct, with_knots
from analytics.numerics.timer import OutOfTimeError, Timer
from analytics.problem.options import Options
from analytics.problem.policy import Policy
from analytics.solution import Draft, Solution
from sim import Controls, LinearCost, Place, Scenario, Toll
from sim.arrays import Floats
from sim.model.controls import longest_service

_PERTURBATION = 1e-6
_PERTURBATION_UNDER_TOLLS = 1e-4  # well above the perturbation that the tolls themselves came from
_SAG = 4e-7  # of a chord, as a share of the highest schedule cost that matters
_ROUGH_PERTURBATION = 0.01


def solve_numerically(
    scenario: Scenario,
    policy: Policy,
    controls: Controls,
    applicability: Applicability,
    options: Options,
    timer: Timer,
    start: Solution | None,
) -> Draft:
    """`controls` are the policy's meters and tariffs, and `start` a neighbouring solution."""
    corridor = Corridor.of(scenario, policy, controls.meters)
    chain, rule = corridor.road, corridor.policy
    admit(chain, corridor.meters)
    partial = rule.has_tolls and not rule.is_optimal
    # Round-off allows a tenth of the usual perturbation, for one who asks for a gap that small.
    sharpen = float(
        np.clip(options.gap / (3 * _PERTURBATION_UNDER_TOLLS if partial else _PERTURBATION), 0.1, 1)
    )
    road = problem_of(corridor, controls.tolls)
    optimal = Problem(chain, base_knots(chain, {}), priced=True)
    with np.errstate(all="ignore"):  # Newton's trial points may overflow, and are then rejected
        search = _Search(
            timer, sharpen, dict(start.stages) if start and start.policy == policy else {}
        )
        found = search.run(optimal if rule.has_tolls else road, _PERTURBATION)
        if rule.has_tolls and not found.trouble:
            _reject_steep_cost(found)
        if partial:
            optimum = found
            found = search.run(_under_tolls(road, rule, found), _PERTURBATION_UNDER_TOLLS)
            found = replace(found, trouble=optimum.trouble or found.trouble)
        if not found.trouble:
            _reject_steep_cost(found)
        elif (
            not (rule.has_tolls or chain.evening)
            and not (optimum := search.run(optimal, _ROUGH_PERTURBATION)).trouble
        ):
            _reject_steep_cost(optimum)
        solution = corridor.restored(solution_of(found, rule, applicability), policy, controls)
        solution = replace(solution, stages=search.stages)
    return Draft(
        solution, lambda: checked(solution, found, options.gap, timer.ran_out), bool(found.trouble)
    )


def problem_of(corridor: Corridor, tariffs: Mapping[Place, Toll]) -> Problem:
    if corridor.road.evening:  # nobody passes the other ramps
        tariffs = {at: toll for at, toll in tariffs.items() if at.ramp == corridor.places[0].ramp}
    knots = base_knots(corridor.road, corridor.meters)
    return Problem.under(corridor.road, knots, corridor.meters, tariffs)


def base_knots(scenario: Scenario, meters: Mapping[int, float]) -> Floats:
    """The cost's corners, with a knot beyond each end; and for a curve, rough chords."""
    cost, peak = scenario.costs[0], longest_service(scenario, Controls(meters))
    own = np.r_[cost.kinks, cost.kinks[0] - 1, cost.kinks[-1] + 1]
    if is_curved(cost):
        far = peak * 1.2 ** np.arange(-25, 25)
        far = np.r_[-far, far]
        # Slacks are sums, so a huge cost far from the peak would leave round-off in them.
        own = np.r_[cost.kinks, far[cost(far) <= 1e3 * cost(cost.window_start(peak))]]
    return distinct(np.add.outer(scenario.preferred, own).ravel())


@dataclass(frozen=True)
class _Search:
    timer: Timer
    sharpen: float
    stages: dict[str, Sequence[tuple[float, Floats]]]

    def run(self, problem: Problem, perturbation: float) -> Found:
        """Solve; for a curved cost first roughly, to see where fine chords are needed."""
        perturbation *= self.sharpen
        if not is_curved(problem.scenario.cost):
            return self._once(problem, perturbation)
        found = self._once(problem, _ROUGH_PERTURBATION)
        for _ in range(3):
            level = 1.2 * _highest_level(found)
            if found.trouble:
                break
            sag = _SAG * self.sharpen * level
            found = replace(self._once(_with_chords(problem, level, sag), perturbation), sag=sag)
            if _highest_level(found) <= level:
                break
        return found

    def _once(self, problem: Problem, perturbation: float) -> Found:
        newton = Newton(build_tree(problem), self.timer)
        stages = [best := newton.start(0.3)]
        trouble: str | None = "the numerical method did not converge"
        kind = f"{'prices' if problem.priced else 'queues'} to {perturbation:g}"
        try:
            for stage in newton.stages(
                perturbation, [Stage(*last) for last in self.stages.get(kind, ())]
            ):
                stages.append(stage)
                best = stage if stage.perturbation <= best.perturbation else best
            if best.perturbation <= perturbation:
                best, trouble = newton.polish(best), None
        except OutOfTimeError as error:
            trouble = f"{error}; raise --time-limit"
        self.stages[kind] = stages[1:]
        rho = best.rho if trouble else unperturbed(stages, best)
        return Found(newton.tree, newton.path(best), best, rho, trouble)


def _highest_level(found: Found) -> float:
    """The c(t) beyond which no class could arrive at its cost, whatever rewards it met."""
    classes = found.tree.classes
    return float(((found.rho + classes["reward"]) / classes["beta"]).max())


def _with_chords(problem: Problem, level: float, sag: float) -> Problem:
    scenario, knots = problem.scenario, problem.knots
    for group in sorted({group for _, group in scenario.classes}, key=scenario.preferred.item):
        cost, preferred = scenario.costs[group], scenario.preferred[group]
        while cost(knots[[0, -1]] - preferred).min() < level:
            knots = np.r_[1.5 * knots[0] - knots[-1] / 2, knots, 1.5 * knots[-1] - knots[0] / 2]
        knots = halved(cost, preferred, knots, sag, level)
    knots = distinct(knots)
    tolls = {at: np.interp(knots, problem.knots, toll) for at, toll in problem.tolls.items()}
    return replace(problem, knots=knots, tolls=tolls)


def _under_tolls(road: Problem, policy: Policy, optimum: Found) -> Problem:
    """The paper's tolls are shares of the optimum's prices, held fixed in arrival time."""
    times, prices, _ = curves_of(optimum)
    _, shares = divided(policy, prices)
    knots = with_knots(road.knots, times)
    tolls = {at: np.interp(knots, times, toll, 0, 0) for at, toll in shares.items()}
    return replace(road, knots=knots, tolls=tolls)


def _reject_steep_cost(found: Found) -> None:
    scenario = found.tree.problem.scenario
    # The scenario itself has checked a linear cost, and in the evening none is too steep.
    if not (isinstance(scenario.cost, LinearCost) or scenario.evening):
        times, _, arrived = curves_of(found)
        reject_steep_cost(scenario, times, np.diff(arrived) > 0)
