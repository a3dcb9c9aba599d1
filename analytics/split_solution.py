"""The solution of a scenario that has other facilities beside its main road."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from analytics.solution import Solution
from sim.arrays import Floats, middle
from sim.model.place import MAIN


@dataclass(frozen=True, eq=False)
class SplitSolution(Solution):
    """A Solution whose curves are the main road's, and whose totals cover those `beside` it too.

    Each of `by_facility` has its own curves and its own totals of queueing and revenue. All share
    the costs, which are those of the choice between them, and their scenarios have the whole
    demand. So a social cost or a mean delay has a meaning only for the whole.
    """

    beside: tuple[Solution, ...] = ()

    @classmethod
    def of(cls, main: Solution, beside: tuple[Solution, ...]) -> "SplitSolution":
        return cls(**_fields_of(main), beside=beside)

    @cached_property
    def by_facility(self) -> tuple[Solution, ...]:
        main = replace(
            Solution(**_fields_of(self)),
            scenario=self.scenario.by_facility[0],
            posted=self.posted.on(MAIN),
            response=None,
            other=None,
        )
        return main, *(replace(road, accuracy=self.accuracy) for road in self.beside)

    @cached_property
    def vehicles_by_facility(self) -> Floats:
        return np.array([road.arrived[:, :, -1] for road in self.by_facility])

    def _span_of(
        self, clock_of: Callable[[Solution], Floats], route: int, group: int
    ) -> tuple[float, float]:
        clocks = [np.maximum.accumulate(clock_of(road)) for road in self.by_facility]
        times = np.unique(np.concatenate(clocks))
        counts = [
            np.interp(times, clock, road.arrived[route, group])
            for road, clock in zip(self.by_facility, clocks, strict=True)
        ]
        return middle(times, np.sum(counts, axis=0))

    @property
    def worst_delay(self) -> float:
        return max(road.worst_delay for road in self.by_facility)

    @property
    def total_delay(self) -> float:
        return sum(road.total_delay for road in self.by_facility)

    @property
    def delay_by_group(self) -> Floats:
        return np.asarray(np.sum([road.delay_by_group for road in self.by_facility], axis=0))

    def tolls_paid_by(self, group: int) -> float:
        return sum(road.tolls_paid_by(group) for road in self.by_facility)

    @property
    def mainline_queueing(self) -> float:
        return sum(road.mainline_queueing for road in self.by_facility)

    @property
    def ramp_queueing(self) -> float:
        return sum(road.ramp_queueing for road in self.by_facility)

    @cached_property
    def toll_revenue(self) -> float:
        return sum(road.toll_revenue for road in self.by_facility)


def _fields_of(solution: Solution) -> dict[str, Any]:
    return {field.name: getattr(solution, field.name) for field in fields(Solution)}
