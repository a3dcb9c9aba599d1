"""A grid that looks after itself: it refines, widens, and tries again after a stall."""

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from analytics.conditions import reject_steep_cost
from analytics.numerical.admission import admit
from analytics.numerical.attempt import Attempt, attempt
from analytics.numerical.cells import Cells, unknowns_per_cell
from analytics.numerical.grid import first_grid, next_grid
from analytics.numerical.highs import LinearProgramError
from analytics.policy import Policy
from analytics.solution import Applicability, NoEquilibriumError, Solution
from sim import limits
from sim.progress import progress_bar
from sim.scenario import Scenario

_FIRST_CELLS = 24
_MOST_FAILURES = 6  # grids in a row that may stall or fall short of the window
_MOST_DISORDERS = 4  # grids in a row with departures out of order, before that is believed
_GRACE = 10.0  # seconds past the time limit in which to get some first result

# Once the gap is met, finer grids only sharpen the costs. They stop at these sizes, which are not
# times, so that the answer is the same on every machine.
_SHARPEN_CELLS = 800
_SHARPEN_UNKNOWNS = 20_000


def solve_numerically(
    scenario: Scenario,
    policy: Policy,
    meters: Mapping[int, float],
    applicability: Applicability,
    *,
    gap: float,
    time_limit: float,
    progress: bool,
) -> Solution:
    """Refine until the fluid gap is within `gap` and, size allowing, each cost within twice it."""
    deadline = time.monotonic() + time_limit
    admit(scenario, meters, deadline + _GRACE)
    count = _FIRST_CELLS
    times = first_grid(scenario, meters, count)
    tried: list[Attempt] = []
    solved: list[Solution] = []
    failures = disorders = 0
    with progress_bar(progress, f"solving {policy}", "steps") as bar:
        while True:
            guide = tried[-1].solution if tried else None
            bar.set_postfix(
                cells=count, gap=f"{guide.accuracy.gap:.2%}" if guide else "?", refresh=False
            )
            try:
                limit = deadline if tried else deadline + _GRACE
                cells = Cells(scenario, times)
                this = attempt(cells, policy, meters, applicability, guide, limit, bar.update)
            except LinearProgramError:
                this = None
            if this:
                tried.append(this)

            if not (this and this.sound and this.fits):
                failures += 1
                count = round(count * 1.15)
            elif disorder := this.disorder():
                disorders += 1
                if disorders == _MOST_DISORDERS:
                    reject_steep_cost(scenario, times, this.solution.travelling)
                    raise NoEquilibriumError(f"the numerical method found none: {disorder}")
                count = round(count * 1.5)
            else:
                failures = disorders = 0
                solved.append(_with_errors(this.solution, solved[-1] if solved else None))
                if not (count := _next_count(solved, count, gap)):
                    return solved[-1]

            if failures == 2 and solved and solved[-1].accuracy.gap <= gap:
                return solved[-1]
            if time.monotonic() >= deadline:
                why = f"the time limit of {time_limit:g} s ran out; raise --time-limit or --gap"
            elif failures == _MOST_FAILURES:
                why = f"the solver stalled on {failures} grids in a row"
                if this and (disorder := this.disorder()):
                    reject_steep_cost(scenario, times, this.solution.travelling)
                    why += f", where {disorder}"
            elif count * unknowns_per_cell(scenario) > limits.NUMERICAL_UNKNOWNS:
                why = f"a finer grid would pass {limits.NUMERICAL_UNKNOWNS:,} unknowns; raise --gap"
            else:
                times = (
                    next_grid(tried[-1], count) if tried else first_grid(scenario, meters, count)
                )
                continue
            return _best(solved, tried, gap, why)


def _next_count(solved: list[Solution], count: int, gap: float) -> int:
    """How many cells to try next, or 0 if the last solution will do."""
    solution = solved[-1]
    if len(solved) == 1 or solution.accuracy.gap > gap:
        return 2 * count
    # Cutting the flow into agents adds to its gap, so it helps to be well inside.
    excess = max(
        solution.accuracy.gap / (gap / 2),
        solution.accuracy.cost_error / (2 * gap * np.nanmin(solution.costs) + 1e-300),
    )
    most = min(_SHARPEN_CELLS, _SHARPEN_UNKNOWNS // unknowns_per_cell(solution.scenario))
    if excess <= 1 or 1.3 * count > most:
        return 0
    return min(round(count * np.clip(1.2 * excess, 1.4, 2.2)), most)


def _with_errors(solution: Solution, coarser: Solution | None) -> Solution:
    """Estimate the errors from the change since a coarser grid, as they shrink with the cells.

    A cost can only take the values of the schedule cost at the grid's nodes, so two grids may
    agree by luck. The estimate is therefore never less than half a typical cell's step in cost.
    """
    scenario, steps = solution.scenario, solution.cost_steps
    used = np.any(solution.travelling, axis=0)
    halves = np.array(
        [np.median(row[on]) / 2 if on.any() else 0 for row, on in zip(steps, used, strict=True)]
    )
    cost_error, social_cost_error = halves.max(), (halves * scenario.demand).sum()
    if coarser:
        to_go = 1 / max(len(solution.times) / len(coarser.times) - 1, 0.3)
        cost_error = max(cost_error, to_go * np.nanmax(abs(solution.costs - coarser.costs)))
        change = abs(solution.social_cost - coarser.social_cost)
        social_cost_error = max(social_cost_error, to_go * change)
    accuracy = replace(
        solution.accuracy, cost_error=float(cost_error), social_cost_error=float(social_cost_error)
    )
    return replace(solution, accuracy=accuracy)


def _best(solved: list[Solution], tried: list[Attempt], gap: float, why: str) -> Solution:
    """What to give when refinement had to stop: marked, unless it does meet the gap."""
    if met := [solution for solution in solved if solution.accuracy.gap <= gap]:
        return met[-1]
    rough = [_with_errors(each.solution, None) for each in tried if not each.disorder()]
    if not (solved or rough):
        disorders = [disorder for each in tried if (disorder := each.disorder())]
        raise NoEquilibriumError(f"the numerical method found none: {[why, *disorders][-1]}")
    best = min(solved or rough, key=lambda solution: solution.accuracy.gap)
    shortfall = (
        f"the best result has a relative gap of {best.accuracy.gap:.3g}, not the {gap:g} asked for"
        if solved
        else "the best result does not meet the equilibrium conditions"
    )
    return replace(best, accuracy=replace(best.accuracy, shortfall=f"{shortfall}: {why}"))
