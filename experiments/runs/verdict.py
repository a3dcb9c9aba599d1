"""Did the prediction come true, and would anyone rather have left at another time?"""

from dataclasses import dataclass

import numpy as np

from analytics import Solution
from analytics.conditions import when
from sim import Trips
from sim.arrays import Floats
from sim.probe import Regret


@dataclass(frozen=True)
class Check:
    """The worst error of one kind, in minutes and with its sign, and who met it where."""

    name: str
    error: float
    tolerance: float
    where: str

    @property
    def passed(self) -> bool:
        return abs(self.error) <= self.tolerance

    def __str__(self) -> str:
        words = {"arrival": ("late", "early"), "regret": ("", "")}
        sense = words.get(self.name, ("above the prediction", "below the prediction"))
        size = f"{60 * abs(self.error):.3g} s {sense[self.error < 0]}".strip()
        return f"{self.name} {size} {self.where}; the tolerance is {60 * self.tolerance:.3g} s"


@dataclass(frozen=True)
class Verdict:
    """The checks of the agents, and the solver's own `shortfall` if it has one."""

    agents: dict[str, Check]
    shortfall: str | None

    @property
    def failures(self) -> list[str]:
        missed = [str(check) for check in self.agents.values() if not check.passed]
        return [*filter(None, [self.shortfall]), *missed]

    @property
    def passed(self) -> bool:
        return not self.failures


def tolerances(solution: Solution, trips: Trips) -> tuple[float, float]:
    """For times B + g, and for costs B (1 + s) + 2 g.

    B comes from the agents' weight and g from the grid. s is the steepest beta_k c' in the rush.
    """
    scenario = solution.scenario
    steepest = max(
        scenario.beta[group] * abs(slope)
        for group in {group for _, group in scenario.classes}
        for slope in scenario.cost.slope_range(*solution.rush - scenario.preferred[group])
    )
    grain, step = trips.granularity, solution.accuracy.step
    return grain + step, float(grain * (1 + steepest) + 2 * step)


def judge(solution: Solution, predicted_arrival: Floats, trips: Trips, regret: Regret) -> Verdict:
    """Set each agent's arrival, delay at each queue, cost and regret against the tolerances."""
    schedule = trips.schedule
    for_times, for_costs = tolerances(solution, trips)

    def who(agent: int) -> str:
        return (
            f"for ramp {schedule.ramp[agent] + 1}, group {schedule.group[agent] + 1}, leaving at "
            f"{when(solution.scenario, schedule.departure[agent])}"
        )

    def worst(name: str, errors: Floats, tolerance: float) -> Check:
        agent = int(abs(errors).argmax())
        return Check(name, float(errors[agent]), tolerance, who(agent))

    queues = []
    for place, log in trips.queues.items():
        if len(log.agents):
            predicted = np.interp(
                predicted_arrival[log.agents], solution.times, solution.queue(place)
            )
            errors = log.wait - predicted
            at = abs(errors).argmax()
            queues.append(
                Check("queue", float(errors[at]), for_times, f"at {place} {who(log.agents[at])}")
            )
    checks = (
        worst("arrival", trips.arrival - predicted_arrival, for_times),
        max(queues, key=lambda check: abs(check.error)),
        worst("cost", trips.cost - solution.costs[schedule.ramp, schedule.group], for_costs),
        worst("regret", regret.per_agent, for_costs),
    )
    return Verdict({check.name: check for check in checks}, solution.accuracy.shortfall)
