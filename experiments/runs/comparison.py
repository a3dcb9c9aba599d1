"""Policies side by side: the paper's table, computed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from analytics import welfare
from analytics.meters import pooled_ramps
from analytics.policy import Policy
from experiments.runs import gains
from experiments.runs.outcome import Outcome
from experiments.runs.results import Verification
from experiments.runs.saving import COMPARISON_FILES, contents
from experiments.runs.summary import Fields
from sim import InputError, Scenario

if TYPE_CHECKING:
    import pandas as pd

    from experiments.files.formats import Content

T = TypeVar("T")


class ByPolicy(dict[str, T]):
    """Values under their policies' long names, found by any name that --policy takes."""

    def __init__(self, values: Mapping[str, T], scenario: Scenario | None = None) -> None:
        super().__init__(values)
        self._scenario = scenario

    def __missing__(self, policy: str) -> T:
        if policy not in self:
            raise KeyError(f"{policy!r} is not among {list(self)}")
        return self[self._long(policy)]

    def __contains__(self, policy: object) -> bool:
        return super().__contains__(self._long(str(policy)))

    def get(self, policy: str, default: Any = None, /) -> Any:
        return super().get(self._long(policy), default)

    def _long(self, policy: str) -> str:
        with suppress(InputError):
            return str(Policy.of(policy, self._scenario)) if self._scenario else policy
        return policy


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Outcome):
    """Verified policies, each measured against no policy (`untolled`) and the `optimum`.

    `results` has the policies that were solved, and `errors` why each of the others was not.
    What depends on a solution that did not converge is None.
    """

    untolled: Verification
    optimum: Verification
    results: Mapping[str, Verification]
    errors: Mapping[str, str]
    _order: tuple[str, ...]

    @property
    def scenario(self) -> Scenario:
        return self.untolled.scenario

    @property
    def passed(self) -> bool:
        verified = all(result.passed for result in self.results.values())
        return verified and not self.errors and self.qrp_holds is not None

    @cached_property
    def qrp_deviation(self) -> float | None:
        """The largest difference between an untolled queue and its optimal toll, in minutes."""
        if not (self.untolled.converged and self.optimum.converged):
            return None
        return welfare.qrp_deviation(self.untolled.solution, self.optimum.solution)

    @property
    def qrp_holds(self) -> bool | None:
        return None if self.qrp_deviation is None else self.qrp_deviation == 0

    @cached_property
    def policies(self) -> pd.DataFrame:
        """A row a policy, as in policies.csv."""
        from experiments.runs.tables import policies_table

        return policies_table(self._entries)

    @cached_property
    def costs(self) -> pd.DataFrame:
        """A row a policy and class, with `change_min`: how much more it pays than untolled."""
        import pandas as pd

        before = self.untolled.solution
        tables = [
            result.costs.assign(policy=policy, change_min=gains.changes(before, result.solution))
            for policy, result in self.results.items()
        ]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def summary(self) -> Fields:
        untolled, optimum = self.untolled.solution, self.optimum.solution
        false = [ramp + 1 for ramp in welfare.false_bottlenecks(optimum)]
        return {
            "scenario": self.scenario.name,
            "qrp_holds": self.qrp_holds,
            "qrp_deviation_min": self.qrp_deviation,
            "qrp_margin_min": welfare.qrp_margin(untolled, optimum),
            "false_bottlenecks": false if self.optimum.converged else None,
            "pooled_ramps": [[ramp + 1 for ramp in pool] for pool in pooled_ramps(self.scenario)],
            "policies": self._entries,
        }

    def files(self) -> Iterator[tuple[str, Content]]:
        return contents(self, COMPARISON_FILES, self.results)

    def _glance(self) -> tuple[str, pd.DataFrame]:
        columns = ["policy", "social_cost_min", "saving_min", "toll_revenue_min", "passed"]
        return repr(self)[1:-1], self.policies[columns]

    def __repr__(self) -> str:
        return f"<Comparison of {len(self._order)} policies on {self.scenario.name!r}>"

    @cached_property
    def _entries(self) -> list[Fields]:
        return list(self._listed(self._order, self.results))

    def _listed(
        self, labels: Iterable[str], results: Mapping[str, Verification]
    ) -> Iterator[Fields]:
        before, best = self.untolled.solution, self.optimum.solution
        for label in labels:
            if result := results.get(label):
                yield result.summary() | gains.against(before, result.solution, best)
            else:
                yield {
                    "scenario": self.scenario.name,
                    "policy": label,
                    "error": self.errors[label],
                    "pareto_improvement": False,
                }
