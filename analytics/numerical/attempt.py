"""One try at a policy's equilibrium, on one grid."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from analytics.conditions import when
from analytics.numerical.cells import Cells
from analytics.numerical.equilibrium import Equilibrium, Problem, solve_equilibrium
from analytics.numerical.fluid import replay_fluid
from analytics.numerical.optimum import solve_optimum
from analytics.numerical.spread import spread_evenly
from analytics.policy import Policy
from analytics.solution import Accuracy, Applicability, Solution
from sim.arrays import Bools, Floats
from sim.place import Place, route


@dataclass(frozen=True, eq=False)
class Attempt:
    """`used` is where each class arrives, in this solution or in the optimum behind its tolls.
    It is `sound` if its queues are those that its flows would build."""

    solution: Solution
    used: Bools
    sound: bool

    @property
    def fits(self) -> bool:
        """Whether the window was wide enough."""
        return not self.used[:, :, [0, -1]].any()

    def disorder(self) -> str | None:
        """Where departures come out in reverse order, which the LCP does not rule out.

        Below the outermost bottleneck it does rule that out, and the same trouble shows as a
        stall in which a ramp's departures stand still.
        """
        solution = self.solution
        for ramp in range(len(solution.scenario.ramps)):
            advance = np.diff(solution.clock(Place("ramp", ramp))) / np.diff(solution.times)
            if advance.min() < (-1e-6 if self.sound else 1e-6):
                time = when(solution.scenario, solution.times[advance.argmin() + 1])
                return (
                    f"condition 4 (departures in order) fails at ramp {ramp + 1}: those who arrive "
                    f"at {time} would have to leave before those just ahead of them, as a toll on "
                    "their way falls faster than the clock runs"
                )
        return None


def attempt(
    cells: Cells,
    policy: Policy,
    meters: Mapping[int, float],
    applicability: Applicability,
    guide: Solution | None,
    deadline: float,
    tick: Callable[[], object],
) -> Attempt:
    """Take the tolls from the optimum on the same cells, hold them fixed, and find the queues."""
    scenario = cells.scenario
    optimum = solve_optimum(cells, deadline) if policy.has_tolls else None
    tolls = policy.divide(optimum.prices)[1] if optimum else {}
    if optimum and all(control.is_toll for control in policy.controls):
        found = Equilibrium(optimum.arrived, optimum.costs, queues={}, converged=True)
        full = np.diff(optimum.prices, axis=0, prepend=0) > 0
    else:
        problem = Problem(cells, meters, _total_tolls(cells, tolls))
        found = solve_equilibrium(problem, guide, deadline, tick)
        full = np.array(
            [queue > 0 for at, queue in found.queues.items() if at.kind == "bottleneck"]
        )

    solution = Solution(
        scenario=scenario,
        policy=policy,
        method="numerical",
        closed_form=applicability,
        meters=meters,
        times=cells.times,
        arrived=found.arrived,
        queues=found.queues,
        tolls=tolls,
        costs=found.costs,
        accuracy=Accuracy(),
    )
    solution = replace(solution, arrived=spread_evenly(cells, solution, full, deadline))
    used = solution.travelling | (np.diff(optimum.arrived) > 0 if optimum else False)
    step = float(solution.cost_steps[used.any(axis=0)].max())
    replay = replay_fluid(solution)
    # A stall a hair short of the LCP's solution is as good as one, if the replay bears it out.
    sound = found.converged or (replay.time_error <= step / 2 and replay.cost_error <= step)
    return Attempt(replace(solution, accuracy=Accuracy(step, replay.gap)), used, sound)


def _total_tolls(cells: Cells, tolls: Mapping[Place, Floats]) -> Floats:
    totals = np.zeros((len(cells.scenario.ramps), len(cells.times)))
    for ramp, total in enumerate(totals):
        total += sum(tolls[place] for place in route(ramp) if place in tolls)
    return totals
