"""The result of `compare`: policies and variants side by side, as in the paper's table.

These words are used throughout:

- A *variant* is another scenario that is set against this one, such as the road with one more lane.
- A *case* is the outcome of one policy or variant: a Prediction, or else the text that says why
  there is none.
- A case's *label* is its policy in the standard spelling, or "variant:NAME".
- The two *yardsticks* are the cases against which all are measured: no policy, which is also called
  *untolled*, and the optimum.

QRP is the paper's queue replacement principle: that each optimal toll equals the untolled queue.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

from analytics import NoEquilibriumError, Solution, welfare
from analytics.problem.meters import pooled_ramps
from analytics.problem.policy import Policy
from analytics.solution import ClosedRoadError
from experiments.files.scenario.differences import differences
from experiments.results import gains, groups
from experiments.results.caution import Cautions, in_full
from experiments.results.outcome import Outcome
from experiments.results.ranges import Ranges
from experiments.results.single import Prediction, failures_of
from experiments.results.summary import Fields, with_money, without_figures
from sim import InputError, Scenario

if TYPE_CHECKING:
    import pandas as pd


T = TypeVar("T")
Case: TypeAlias = Prediction | str

UNTOLLED, OPTIMUM = "none", "bottleneck-toll"
MORE_TRAFFIC = 1.01  # the factor on demand that shows whether a road is brittle
VARIANT = "variant:"  # stands before a variant's name, to tell it from a policy


class FirstDay(NamedTuple):
    """What a case saves, and its worst delay, if everyone still leaves as they do today."""

    saving: float
    worst_delay: float


class Closure(str):
    """In place of a case's solution: the message that traffic meets a closed road.

    `what` says which place is closed, and when.
    """

    what: str

    @classmethod
    def of(cls, error: ClosedRoadError, has_first_day: bool) -> Closure:
        """The error's own message is replaced if a first day was asked for, and so is given."""
        lasting = f"{error.closure}, and a closure has no equilibrium, only a first day"
        message = cls(lasting if has_first_day else error)
        message.what = error.closure
        return message


class LowestCapacity(NamedTuple):
    """A variant's savings if some sections had only these `capacities`, in vehicles a minute.

    A saving is None if it was not asked for, or if no equilibrium was found.
    """

    capacities: Mapping[int, float]
    saving: float | None
    first_day_saving: float | None


class ByPolicy(dict[str, T]):
    """A dict by policy, in which any spelling that --policy takes finds the same value."""

    def __init__(self, values: Mapping[str, T], scenario: Scenario | None = None) -> None:
        super().__init__(values)
        self._scenario = scenario

    def __missing__(self, policy: str) -> T:
        if policy not in self:
            raise KeyError(f"{policy!r} is not among {list(self)}")
        return self[self._standard_spelling(policy)]

    def __contains__(self, policy: object) -> bool:
        return super().__contains__(self._standard_spelling(str(policy)))

    def get(self, policy: str, default: Any = None, /) -> Any:
        return super().get(self._standard_spelling(policy), default)

    def _standard_spelling(self, policy: str) -> str:
        with suppress(InputError):
            return str(Policy.of(policy, self._scenario)) if self._scenario else policy
        return policy


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Outcome):
    """What `compare` gives: policies and variants, measured against no policy and the optimum.

    What depends on a solution that is missing, or did not converge, is None.

    Attributes
    ----------
    passed : bool
        Whether every case has an equilibrium, which its replays confirmed if there were any. A
        closure needs only its first day, if that was asked for.
    cautions : list of str
        What limits all of its figures. Each row of `policies` and `variants` adds its own.
    policies, variants : DataFrame
        The totals of each policy, and of each variant, in vehicle-minutes.
    costs : DataFrame
        The cost of a trip and its change from no policy, for each case, route and group.
    facilities, facilities_by_time : DataFrame
        A row for each case and facility, the main road first; and by quarter of an hour too.
    groups : DataFrame
        A row for each case and group: its vehicles, the tolls that it pays, and its gain per trip.
    results : dict
        Each policy's Verification, under any name of the policy. With `replay=False` it is a
        Prediction.
    errors : dict
        For each policy that has no equilibrium, the reason.
    untolled, optimum : Verification
        The results with no policy and with the optimal tolls, whether or not they were asked for.
    qrp_holds : bool or None
        Whether each untolled queue equals its optimal toll; None with logit.
    qrp_deviation : float or None
        The most by which such a queue and its toll differ, in minutes.
    cases : dict
        Each *case*, which is the result or the error of a policy or of a "variant:NAME".
    roads : dict
        Each variant's Scenario, under "variant:NAME".
    """

    _scenario: Scenario
    cases: Mapping[str, Case]
    yardsticks: Mapping[str, Case]
    others: Mapping[str, Variant] = field(default_factory=dict)
    ranges: Ranges | None = None
    first_days: Mapping[str, FirstDay] | None = None
    days_a_year: float | None = None
    before_growth: Solution | None = None  # today's road, if the scenario has more traffic
    delay_with_more_traffic: float | None = None  # the worst delay, at `MORE_TRAFFIC` times it
    at_lowest_capacity: Mapping[str, LowestCapacity] = field(default_factory=dict)
    all_cautions: Cautions = field(default_factory=lambda: Cautions([], {}))
    is_changed: bool = False  # whether the scenario is known to differ from today's road

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @property
    def todays_delay(self) -> float | None:
        """The worst delay of `before_growth`, if there is any such road."""
        return self.before_growth.worst_delay if self.before_growth else None

    @cached_property
    def roads(self) -> dict[str, Scenario]:
        """Each variant's whole Scenario, by label."""
        return {label: variant.road for label, variant in self.others.items()}

    @property
    def inputs(self) -> tuple[Path, ...]:
        return (*self.scenario.sources, *sources_of(self.others))

    @property
    def untolled(self) -> Prediction:
        """Raises NoEquilibriumError if there is none, as `optimum` does."""
        return _solved(self.yardsticks[UNTOLLED])

    @property
    def optimum(self) -> Prediction:
        return _solved(self.yardsticks[OPTIMUM])

    @cached_property
    def solved(self) -> dict[str, Prediction]:
        """The `cases` that have a solution."""
        return {label: case for label, case in self.cases.items() if not isinstance(case, str)}

    @cached_property
    def results(self) -> dict[str, Prediction]:
        """The policies that have a solution."""
        return ByPolicy(_policies(self.solved), self.scenario)

    @cached_property
    def errors(self) -> dict[str, str]:
        """For each policy that has no solution, the reason."""
        errors = {label: case for label, case in self.cases.items() if isinstance(case, str)}
        return ByPolicy(_policies(errors), self.scenario)

    def known(self, yardstick: str) -> Solution | None:
        """The untolled solution or the optimum, if it is an equilibrium."""
        case = self.yardsticks[yardstick]
        return None if isinstance(case, str) or not case.converged else case.solution

    def has_first_day_alone(self, label: str) -> bool:
        """Whether a case is a closure, which has no equilibrium, and whose first day is known."""
        return isinstance(self.cases.get(label), Closure) and label in (self.first_days or ())

    @property
    def passed(self) -> bool:
        verified = not any(failures_of(result) for result in self.solved.values())
        answered = all(
            label in self.solved or self.has_first_day_alone(label) for label in self.cases
        )
        return verified and answered and self.known(UNTOLLED) is not None

    @property
    def cautions(self) -> list[str]:
        return in_full(self.all_cautions.shared)

    @cached_property
    def qrp_deviation(self) -> float | None:
        """The largest difference between an untolled queue and its optimal toll, in minutes."""
        untolled, optimum = self.known(UNTOLLED), self.known(OPTIMUM)
        return welfare.qrp_deviation(untolled, optimum) if untolled and optimum else None

    @property
    def qrp_holds(self) -> bool | None:
        """Whether each untolled queue equals its optimal toll.

        It is None if that is not known, and with logit, of which the principle says nothing.
        """
        if self.qrp_deviation is None or self.scenario.logit_scale:
            return None
        return self.qrp_deviation == 0

    @cached_property
    def policies(self) -> pd.DataFrame:
        """A row a policy, as in policies.csv."""
        from experiments.results.tables import policies_table

        return policies_table(self.scenario, self.summary()["policies"])

    @cached_property
    def variants(self) -> pd.DataFrame:
        """A row a variant, as in variants.csv."""
        from experiments.results.tables import policies_table

        return policies_table(self.scenario, self.summary()["variants"], "variant")

    @cached_property
    def costs(self) -> pd.DataFrame:
        """A row a policy and class, with `change_min`: how much more it pays than untolled."""
        import pandas as pd

        before = self.known(UNTOLLED)
        tables = [
            result.costs.assign(policy=label, change_min=gains.changes(before, result.solution))
            for label, result in self.solved.items()
            if result.converged
        ]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    @cached_property
    def facilities(self) -> pd.DataFrame:
        """A row for each case and facility, with no policy first."""
        return self._by_case(attrgetter("facilities"))

    @cached_property
    def facilities_by_time(self) -> pd.DataFrame:
        """The same by quarter of an hour, as in facilities.csv."""
        return self._by_case(attrgetter("facilities_by_time"))

    @cached_property
    def group_rows(self) -> dict[str, list[Fields]]:
        """Who wins and who pays, for each case of which that is known, by label."""
        return {label: groups.group_rows(changes) for label, changes in self.changes.items()}

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row for each case and group, as in groups.csv."""
        import pandas as pd

        return pd.DataFrame(map(groups.flattened, self._labelled_group_rows))

    @property
    def _labelled_group_rows(self) -> list[Fields]:
        return [{"policy": label} | row for label, rows in self.group_rows.items() for row in rows]

    @property
    def has_unlike_groups(self) -> bool:
        """Whether groups differ in their values of time, in the lanes they may use, or in tolls."""
        has_exemptions = any(case.controls.group_tolls for case in self.solved.values())
        has_lanes_for_groups = self.has_managed_lanes and len(self.scenario.groups) > 1
        return self.scenario.has_unlike_values or has_exemptions or has_lanes_for_groups

    def _by_case(self, table_of: Callable[[Prediction], pd.DataFrame]) -> pd.DataFrame:
        """Join a table of each case that is an equilibrium, with its label under "policy"."""
        import pandas as pd

        rows = [
            {"policy": label} | row
            for label, case in self.with_baseline.items()
            if not isinstance(case, str) and case.converged
            for row in table_of(case).to_dict("records")
        ]
        return pd.DataFrame(rows)

    @property
    def has_other_facilities(self) -> bool:
        """Whether the scenario, or any variant, has a facility beside its main road."""
        return any(each.has_other_facilities for each in (self.scenario, *self.roads.values()))

    @property
    def has_parallel_roads(self) -> bool:
        return any(each.parallel_roads for each in (self.scenario, *self.roads.values()))

    @property
    def has_managed_lanes(self) -> bool:
        """Whether the scenario, or any variant, has managed lanes that are built."""
        return any(each.lanes for each in (self.scenario, *self.roads.values()))

    @property
    def with_baseline(self) -> dict[str, Case]:
        """`cases`, with no policy first, whether or not it was asked for."""
        return {UNTOLLED: self.yardsticks[UNTOLLED]} | dict(self.cases)

    @cached_property
    def changes(self) -> dict[str, welfare.Changes]:
        """Who pays how much more than with no policy, for each case of which that is known."""
        before = self.known(UNTOLLED)
        return {
            label: welfare.Changes.of(before, case.solution)
            for label, case in self.with_baseline.items()
            if before and not isinstance(case, str) and case.converged
        }

    @cached_property
    def entries(self) -> dict[str, Fields]:
        """The summary of each case in `with_baseline`, by label."""
        return {
            label: self._entry(label, case) | {"cautions": in_full(self.all_cautions.of(label))}
            for label, case in self.with_baseline.items()
        }

    def summary(self) -> Fields:
        untolled, optimum = self.known(UNTOLLED), self.known(OPTIMUM)
        entries = [self.entries[label] for label in self.cases]
        unpriced = optimum and [ramp + 1 for ramp in welfare.false_bottlenecks(optimum)]
        return {
            "scenario": self.scenario.name,
            "qrp_holds": self.qrp_holds,
            "qrp_deviation_min": self.qrp_deviation,
            "qrp_margin_min": untolled and optimum and welfare.qrp_margin(untolled, optimum),
            "false_bottlenecks": unpriced,
            "pooled_ramps": [[ramp + 1 for ramp in pool] for pool in pooled_ramps(self.scenario)],
            **({"range_troubles": dict(self.ranges.troubles)} if self.ranges else {}),
            "cautions": self.cautions,
            "policies": [entry for entry in entries if "variant" not in entry],
            "variants": [entry for entry in entries if "variant" in entry],
            "groups": self._labelled_group_rows,
        }

    def _glance(self) -> tuple[str, pd.DataFrame]:
        columns = ["policy", "social_cost_min", "saving_min", "toll_revenue_min", "passed"]
        return repr(self)[1:-1], self.policies[columns]

    def __repr__(self) -> str:
        return f"<Comparison of {len(_policies(self.cases))} policies on {self.scenario.name!r}>"

    def _entry(self, label: str, case: Case) -> Fields:
        """Return one case's part of the summary, but for its cautions."""
        variant = self._variant_fields(label)
        first_day = self._first_day_fields(label)
        if isinstance(case, str):
            failure: Fields = {
                "scenario": self.scenario.name,
                "policy": self.others[label].policy if variant else label,
                "error": str(case),
                "pareto_improvement": False,
            }
            if self.has_first_day_alone(label):
                failure["first_day_alone"] = True
            return variant | failure | with_money(self.scenario, first_day)
        gain = self._gain_fields(label, case)
        own = case.summary()
        if self.has_other_facilities:  # even a case with none, so that all can be set side by side
            own |= case.facility_fields
        if not case.converged:
            own = without_figures(own)
        return variant | own | with_money(self.scenario, gain | first_day)

    def _variant_fields(self, label: str) -> Fields:
        """Return the fields that only a variant has. For a policy there are none."""
        if label not in self.roads:
            return {}
        changes = [change._asdict() for change in differences(self.scenario, self.roads[label])]
        fields: Fields = {"variant": label.removeprefix(VARIANT), "changes": changes}
        if lowest := self.at_lowest_capacity.get(label):
            fields["saving_at_lowest_capacity_min"] = lowest.saving
            if self.first_days is not None:
                fields["first_day_saving_at_lowest_capacity_min"] = lowest.first_day_saving
        return with_money(self.scenario, fields)

    def _first_day_fields(self, label: str) -> Fields:
        if self.first_days is None:
            return {}
        saving, delay = self.first_days.get(label, (None, None))
        return {"first_day_saving_min": saving, "first_day_worst_delay_min": delay}

    def _gain_fields(self, label: str, case: Prediction) -> Fields:
        """Return what a case saves against no policy, and who gains and loses by it."""
        # The optimum is the best that a policy can do, but it is no bound on a variant.
        optimum = None if label in self.roads else self.known(OPTIMUM)
        fields = gains.against(case.solution, self.changes.get(label), optimum)
        saving = fields["saving_min"]
        if days := self.days_a_year:
            fields["yearly_saving_min"] = None if saving is None else days * saving
            fields["yearly_revenue_min"] = days * case.toll_revenue if case.converged else None
        if self.ranges:
            fields["saving_range_min"] = None if saving is None else self.ranges.of(label, saving)
        return fields


def _solved(case: Case) -> Prediction:
    if isinstance(case, str):
        raise NoEquilibriumError(case)
    return case


def _policies(cases: Mapping[str, T]) -> dict[str, T]:
    """Return the entries that are policies, and not variants."""
    return {label: case for label, case in cases.items() if not label.startswith(VARIANT)}


class Variant(NamedTuple):
    """A scenario under a policy. `name` is the name that its user gave it, if any.

    `road` is the whole Scenario, commuters included. Users reach it through `Comparison.others`.
    """

    road: Scenario
    policy: str = "none"
    name: str = ""


def sources_of(variants: Mapping[str, Variant]) -> tuple[Path, ...]:
    """Return the files from which some variants were read."""
    return tuple(path for variant in variants.values() for path in variant.road.sources)
