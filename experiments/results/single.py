"""What a single run gives back: a prediction, a replay, or a verification, which is both.

A *prediction* is the equilibrium that theory gives. A *replay* is a simulation of some departures,
agent by agent. A *class* is one group of commuters on one route, and a *caution* is a sentence that
says what limits a result's figures. Times and costs are minutes, and totals are vehicle-minutes.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from analytics import Solution, make_schedule
from analytics.check import by_class
from analytics.demand import DemandCurve
from analytics.solver import evened
from experiments.results import summary
from experiments.results.facilities import Use, by_quarter_hour, predicted_uses, simulated_uses
from experiments.results.outcome import Outcome
from experiments.results.summary import Fields
from experiments.results.verdict import Check, Verdict
from sim import Controls, Place, Scenario, Trips
from sim.arrays import Floats
from sim.choice import assess
from sim.choice.assessment import Assessment, Class
from sim.choice.logit import Choice, SecondChoice
from sim.choice.regret import Regret
from sim.engines.meter_rates import meters_met
from sim.errors import InputError, index_of, quoted, require
from sim.loading.probe import traffic_by_facility
from sim.loading.traffic import Traffic
from sim.model.capacity import Capacity
from sim.model.clock import DAY, minutes_from, parse_clock
from sim.model.controls import capacities, preset_meters
from sim.model.place import MAIN

# pandas loads on first use, since a plain run does without it.
if TYPE_CHECKING:
    import pandas as pd


class Result(Outcome):
    """The tables that every single run has."""

    @property
    @abstractmethod
    def policy(self) -> str: ...

    @property
    @abstractmethod
    def controls(self) -> Controls: ...

    @property
    @abstractmethod
    def social_cost(self) -> float: ...

    @property
    @abstractmethod
    def agents(self) -> pd.DataFrame:
        """A row an agent, as in agents.csv."""

    @abstractmethod
    def class_rows(self) -> list[Fields]:
        """Return a row for each class, from which `costs` is made."""

    @cached_property
    def uses(self) -> list[Use]:
        """The traffic on each facility: as predicted, or in a replay alone as simulated."""
        solution, trips = predicted(self), simulated(self)
        if solution:
            return predicted_uses(solution)
        assert trips
        return simulated_uses(trips)

    @cached_property
    def facility_fields(self) -> Fields:
        """What the summary gains if there are other facilities."""
        return summary.of_facilities(self.scenario, self.uses)

    @cached_property
    def facilities(self) -> pd.DataFrame:
        """A row for each facility, the main road first, as in the summary."""
        import pandas as pd

        return pd.DataFrame(self.facility_fields["facilities"])

    @cached_property
    def facilities_by_time(self) -> pd.DataFrame:
        """A row for each facility and quarter of an hour, as in facilities.csv."""
        import pandas as pd

        return pd.DataFrame(by_quarter_hour(self.scenario, self.uses))

    @cached_property
    def cautions(self) -> list[str]:
        """What limits its figures. The subclasses in `experiments.runs.public` supply them."""
        raise NotImplementedError

    @cached_property
    def costs(self) -> pd.DataFrame:
        """A row for each class: what it pays, and when it arrives."""
        from experiments.results.tables import costs_table

        return costs_table(self.scenario, self.class_rows())

    @cached_property
    def queues(self) -> pd.DataFrame:
        """Each queue through the morning, as in queues.csv."""
        from experiments.results.tables import queues_table, with_facility_column

        solution, trips = predicted(self), simulated(self)
        tables = {}
        for index, facility in enumerate(self.scenario.facilities):
            places = capacities(facility.road) if index else capacities_met(self)
            own_solution = solution.by_facility[index] if solution else None
            own_trips = trips.by_facility.get(index) if trips else None
            if own_solution or own_trips:
                tables[facility.name] = queues_table(self.scenario, places, own_solution, own_trips)
        return with_facility_column(self.scenario, tables)

    @cached_property
    def tolls(self) -> pd.DataFrame:
        """Each toll's breakpoints on its own clock, as in tolls.csv."""
        from experiments.results.tables import tolls_table

        return tolls_table(self.scenario, (simulated(self) or self).controls)

    @cached_property
    def meters(self) -> pd.DataFrame:
        """Each meter's rate at the start, and each change of it; NaN is no limit.

        A prediction has no agents to respond to, so it lists no responsive meter. It gives the
        others from a day before the preferred time to a day after.
        """
        from experiments.results.tables import meters_table

        if trips := simulated(self):
            first, last = np.floor(trips.schedule.departure.min()), trips.arrival.max()
            return meters_table(meters_met(trips), first, last)
        return meters_table(preset_meters(self.scenario.road, self.controls), -DAY, DAY)

    def _glance(self) -> tuple[str, pd.DataFrame]:
        costs = [name for name in self.costs if "cost" in str(name)]
        names = [name for name in self.costs if str(name).endswith("_name")]
        line = f"{repr(self)[1:-1]}: {self._standing}. Social cost {self.social_cost:,.0f} minutes."
        return line, self.costs[[*names, "vehicles", *costs]]

    @property
    @abstractmethod
    def _standing(self) -> str:
        """A few words on how far to trust the result, such as "closed-form solution, passed"."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.scenario.name!r} under {self.policy}>"


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Result):
    """What `solve` gives: what theory says will happen. Times and costs are minutes.

    Attributes
    ----------
    scenario, policy
        The Scenario that was solved, and the name of its policy.
    method : str
        "closed-form", "numerical" or "logit".
    converged : bool
        False if this is only the best that the method could do, and no equilibrium.
    social_cost, toll_revenue : float
        In vehicle-minutes, at the reference value of time.
    cautions : list of str
        What limits its figures, such as a doubtful fit, or a work zone that meets no traffic.
    costs : DataFrame
        The cost of a trip, with a row for each route and group.
    agents : DataFrame
        The predicted departures, with a row for each agent. `replay` takes it as a schedule.
    queues, tolls : DataFrame
        The wait and the toll at each place, by the time of reaching that place.
    facilities : DataFrame
        The traffic, delay and tolls of the main road and of each facility beside it.
    facilities_by_time : DataFrame
        The same for each quarter of an hour.
    curves : DataFrame
        The waits and the tolls together, by the time of arrival, so that they can be compared.
    solution : Solution
        The arrays behind them all.
    """

    _found: Solution  # as the method gave it, before its flows are evened out
    _agent_count: int | None

    @cached_property
    def solution(self) -> Solution:
        """The solution, with the lowest peaks among flows that are equally good.

        Finding those can take a linear program. It changes no total, so the totals do without it.
        """
        return evened(self._found)

    @property
    def scenario(self) -> Scenario:
        return self._found.given

    @property
    def policy(self) -> str:
        return str(self._found.policy)

    @property
    def controls(self) -> Controls:
        return self._found.controls

    @property
    def method(self) -> str:
        return self._found.method

    @property
    def converged(self) -> bool:
        """False if this is only the best that the numerical method could do, and no equilibrium."""
        return self._found.accuracy.shortfall is None

    @property
    def social_cost(self) -> float:
        return self._found.social_cost

    @property
    def toll_revenue(self) -> float:
        return self._found.toll_revenue

    @cached_property
    def agents(self) -> pd.DataFrame:
        from experiments.results.tables import agents_table

        return agents_table(self.scenario, *make_schedule(self.solution, self._agent_count), None)

    @cached_property
    def curves(self) -> pd.DataFrame:
        from experiments.results.tables import curves_table

        return curves_table(self._found)

    def class_rows(self) -> list[Fields]:
        return summary.predicted_classes(self.solution)

    def summary(self) -> Fields:
        fields = summary.heading(self.scenario, self.policy, self.controls)
        fields |= summary.of_solution(self.solution)
        if self.scenario.has_other_facilities:
            fields |= self.facility_fields
        return fields | {"costs": self.class_rows(), "cautions": self.cautions}

    @property
    def _standing(self) -> str:
        return f"{self.method} solution{'' if self.converged else ', NOT AN EQUILIBRIUM'}"


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Result):
    """What `replay` gives: what happened to a schedule, and how far it is from an equilibrium.

    Attributes
    ----------
    relative_gap : float
        Total regret over total cost net of free flow; NaN with logit.
    moved_share : float or None
        With logit, the share of vehicles who would choose another time.
    trip_cost : float
        The agents' own costs less their tolls, in vehicle-minutes at the reference value of time.
    toll_revenue : float
        The tolls that they paid, in the same unit.
    social_cost : float
        `trip_cost`, plus any delay to the other traffic of a parallel road; but inside a
        Verification it is counted as the prediction's is.
    costs, agents, queues, tolls, facilities, facilities_by_time : DataFrame
        The same tables as a Prediction has, but with what was simulated.
    meters : DataFrame
        The rates at which the meters ran, whether fixed, responsive or set by a controller.
    own_tolls : bool
        Whether the user's own tolls were charged in place of the policy's.
    trips : Trips
        The arrays behind them all.
    """

    trips: Trips
    _policy: str
    own_tolls: bool = False
    _files: tuple[Path, ...] = ()  # those of the schedule and the tolls
    _curve: DemandCurve | None = None  # the prediction's, if demand is elastic
    _is_check: bool = False  # whether this replay is part of a Verification

    @property
    def scenario(self) -> Scenario:
        return self.trips.scenario

    @property
    def policy(self) -> str:
        return self._policy

    @property
    def controls(self) -> Controls:
        return self.trips.controls

    @property
    def inputs(self) -> tuple[Path, ...]:
        return (*self.scenario.sources, *self._files)

    @cached_property
    def assessment(self) -> Assessment:
        return assess(self.trips)

    @cached_property
    def regret(self) -> Regret:
        return self.assessment if isinstance(self.assessment, Regret) else Regret(self.trips)

    @property
    def choice(self) -> Choice | None:
        """With logit: what the commuters would choose, now that they have seen these queues."""
        return self.assessment.choice if isinstance(self.assessment, SecondChoice) else None

    @property
    def relative_gap(self) -> float:
        return math.nan if self.choice else self.assessment.gap

    @property
    def moved_share(self) -> float | None:
        return self.assessment.gap if self.choice else None

    def cost_at(
        self,
        ramp: int | str,
        times: ArrayLike,
        group: int | str = 1,
        exit: int | str = 0,
        *,
        preferred: ArrayLike | None = None,
        facility: str = MAIN,
    ) -> Floats:
        """What a trip that departs at each of some times would have cost, tolls included.

        Ramps and groups go by name, or by number from 1; an `exit` of 0 is the road's end. The cost
        is in the group's own minutes, for one who prefers the time `preferred`. Give one such time,
        or one for each trip. It is the group's own by default, but a road with a profile of
        preferred times requires it. `facility` is the name of the facility that the trip takes.

        Each time is minutes from the scenario's preferred time, or a clock time such as "07:30".
        """
        scenario = self.scenario
        departure = _minutes(times, "times", scenario)
        entry = scenario.index("ramp", ramp)
        exit_index = 0 if exit in (0, "end") else scenario.index("ramp", exit) + 1
        require(
            exit_index <= entry,
            f"the exit {quoted(exit)} is not downstream of the ramp {quoted(ramp)}",
        )
        require(
            preferred is not None or not scenario.profile,
            "this road has a profile of preferred times, so a trip's cost depends on whose it is; "
            'give preferred= one time, such as "08:30", or one for each trip',
        )
        wished = None
        if preferred is not None:
            wished = _minutes(preferred, "preferred", scenario)
            require(
                wished.size == 1 or wished.shape == departure.shape,
                f"preferred has the shape {wished.shape}, and times {departure.shape}; give one "
                "preferred time, or one for each trip",
            )
            wished = wished.ravel()
        taken = index_of(str(facility), scenario.facility_names, "facility")
        group_index = scenario.index("group", group)
        require(
            scenario.facilities[taken].admits(group_index),
            f"the group {quoted(group)} may not use {quoted(facility)}",
        )
        trip = self._traffic[taken].travel(entry, departure.ravel(), exit_index)
        costs = scenario.trip_cost(group_index, departure.ravel(), *trip, wished)
        return costs.reshape(departure.shape) + scenario.facilities[taken].access

    @cached_property
    def _traffic(self) -> list[Traffic]:
        return traffic_by_facility(self.trips)

    @property
    def trip_cost(self) -> float:
        return self.trips.trip_cost

    @property
    def _class_costs(self) -> Mapping[Class, float]:
        return (self.assessment if self._is_check else self.trips).class_costs

    @property
    def social_cost(self) -> float:
        """The total cost less the tolls. Inside a Verification it is counted as the prediction's.

        That means by expected costs with logit, and by the change in surplus with elastic demand.
        """
        trips = self.trips
        if self._curve:
            by_route = by_class(self._curve.scenario, self._class_costs)
            return self._curve.social_cost(by_route, trips.toll_revenue) + trips.delay_to_others
        costs = self._class_costs
        expected = 0.0
        for (ramp, exit, group), agents in trips.classes.items():
            vehicles = trips.schedule.weight[agents].sum()
            expected += float(vehicles * trips.scenario.worth[group] * costs[ramp, exit, group])
        return expected - trips.toll_revenue + trips.delay_to_others

    @property
    def toll_revenue(self) -> float:
        return self.trips.toll_revenue

    @cached_property
    def agents(self) -> pd.DataFrame:
        from experiments.results.tables import agents_table

        return agents_table(self.scenario, self.trips.schedule, None, self.trips)

    def class_rows(self) -> list[Fields]:
        return summary.simulated_classes(self.assessment, self._class_costs)

    def summary(self) -> Fields:
        fields = summary.heading(self.scenario, self.policy, self.controls)
        if self.scenario.has_other_facilities:
            fields |= self.facility_fields
        return fields | {"replay": self._figures, "cautions": self.cautions}

    @property
    def _figures(self) -> Fields:
        """The part of a summary that is under "replay"."""
        figures = summary.of_trips(self.assessment, self.social_cost, self.own_tolls)
        return figures | self.facility_fields if self.scenario.has_other_facilities else figures

    @property
    def _standing(self) -> str:
        return self.distance

    @property
    def distance(self) -> str:
        """How far the replay is from an equilibrium, in words such as "relative gap 0.12%"."""
        return f"{self.assessment.measure.replace('_', ' ')} {self.assessment.gap:.2%}"


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Prediction):
    """What `verify` gives: a Prediction, its replay, and the verdict on whether the two agree.

    Attributes
    ----------
    passed : bool
        Whether the agents and the fluid replay both bore the prediction out.
    failures : list of str
        What missed, where, when and by how much.
    checks : dict
        The agents' worst `error` of each kind, and its `tolerance`, in minutes.
    replay : Replay
        What was simulated. This result's own totals are the predicted ones.
    """

    replay: Replay
    predicted_arrival: Floats
    verdict: Verdict

    @property
    def checks(self) -> dict[str, Check]:
        """The agents' worst "arrival", "queue", "cost" and "regret", in minutes.

        With logit, "moved_share" stands in place of the last.
        """
        return self.verdict.agents

    @property
    def failures(self) -> list[str]:
        """What missed, where, when and by how much."""
        return self.verdict.failures

    @property
    def passed(self) -> bool:
        return self.verdict.passed

    @property
    def relative_gap(self) -> float:
        return self.replay.relative_gap

    @property
    def moved_share(self) -> float | None:
        return self.replay.moved_share

    @property
    def inputs(self) -> tuple[Path, ...]:
        return (*self.scenario.sources, *self.replay.inputs)

    @cached_property
    def agents(self) -> pd.DataFrame:
        return self.replay.agents.assign(predicted_arrival_min=self.predicted_arrival)

    def class_rows(self) -> list[Fields]:
        extra = ("simulated_cost_min", "max_regret_min", "simulated_cost_money")
        pairs = zip(super().class_rows(), self.replay.class_rows(), strict=True)  # in one order
        return [row | {key: own[key] for key in extra if key in own} for row, own in pairs]

    def summary(self) -> Fields:
        verdict = summary.of_verdict(self.verdict, self.replay.assessment.measure)
        return super().summary() | {"replay": self.replay._figures | verdict}

    @property
    def _standing(self) -> str:
        return f"{super()._standing}, {'passed' if self.passed else 'FAILED'}"


def failures_of(result: Prediction) -> list[str]:
    """Return what failed in a result's replays, or if it has none, why it did not converge."""
    if isinstance(result, Verification):
        return result.failures
    return [] if result.converged else [str(result.solution.accuracy.shortfall)]


def capacities_met(result: Result) -> dict[Place, Capacity]:
    """Return the capacity of each queue: as the replay met it, or else as it was predicted.

    A ramp that merges has a queue though it may have no limit. It is listed if anyone enters there.
    """
    trips = simulated(result)
    road = trips.scenario.road if trips else result.scenario.road
    limits = capacities(result.scenario.road, result.controls)
    if trips:
        limits |= capacities(road, trips.controls)
    entered = trips.schedule.ramp if trips else np.flatnonzero(result.scenario.entering)
    for ramp in np.flatnonzero(np.bincount(entered)).tolist():
        if road.merges[ramp]:
            limits.setdefault(Place("ramp", ramp), Capacity(np.inf))
    return dict(sorted(limits.items()))  # the bottlenecks come first


def predicted(result: Result) -> Solution | None:
    """Return a result's solution, or None if it is a replay alone."""
    return result.solution if isinstance(result, Prediction) else None


def simulated(result: Result) -> Trips | None:
    """Return a result's simulated trips, or None if it is a prediction alone."""
    replay = result.replay if isinstance(result, Verification) else result
    return replay.trips if isinstance(replay, Replay) else None


def _minutes(times: ArrayLike, name: str, scenario: Scenario) -> Floats:
    """Minutes and clock times alike, as minutes from the scenario's preferred time."""

    def read(time: Any) -> float:
        if (seconds := parse_clock(time)) is not None:
            return minutes_from(scenario.preferred_arrival, seconds)
        try:
            return float(time)
        except (TypeError, ValueError):
            raise InputError(
                f'{name} has {quoted(time)}; give minutes, or a clock time such as "07:30"'
            ) from None

    given = np.asarray(times)
    if given.dtype.kind in "mM":  # in nanoseconds, NumPy's times would be listed as integers
        given = given.astype(f"{given.dtype.kind}8[us]")
    if given.dtype.kind not in "iuf":
        given = np.reshape([read(time) for time in given.ravel().tolist()], given.shape)
    require(
        given.size and np.isfinite(given).all(),
        f"for {name}, give some finite minutes or clock times",
    )
    return np.asarray(given, float)
