"""What a run gives back: a prediction, a replay, or a verification, which is both."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from analytics import Solution, make_schedule
from experiments.checks import Check, run_checks
from experiments.files.output import output_folder, to_json, write_csv, write_text
from experiments.files.scenario_file import per_hour, to_toml
from sim import Controls, Scenario, Trips
from sim.arrays import Floats
from sim.controls import queue_rates
from sim.probe import Regret, measure_regret

# pandas and matplotlib load on first use, since a plain run needs neither.
if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FILES = (
    "summary.json",
    "scenario.toml",
    "agents.csv",
    "queues.csv",
    "tolls.csv",
    "verification.png",
)


class Result(ABC):
    """The tables, picture and files that every kind of run has."""

    @property
    @abstractmethod
    def scenario(self) -> Scenario: ...

    @property
    @abstractmethod
    def policy(self) -> str: ...

    @property
    @abstractmethod
    def agents(self) -> pd.DataFrame:
        """A row an agent, as in agents.csv."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """What --json prints."""

    @property
    @abstractmethod
    def controls(self) -> Controls: ...

    @abstractmethod
    def class_rows(self) -> list[dict[str, Any]]: ...

    @cached_property
    def costs(self) -> pd.DataFrame:
        """A row for each class: what it pays, and when it arrives."""
        import pandas as pd

        table = pd.DataFrame(self.class_rows())
        table["ramp_name"] = [self.scenario.ramps[number - 1].name for number in table["ramp"]]
        table["group_name"] = [self.scenario.groups[number - 1].name for number in table["group"]]
        return table

    @cached_property
    def queues(self) -> pd.DataFrame:
        """Each queue through the morning, as in queues.csv."""
        from experiments.tables import queues_table

        places = queue_rates(self.scenario, self.controls.meters)
        return queues_table(places, predicted(self), simulated(self))

    @cached_property
    def tolls(self) -> pd.DataFrame:
        """Each toll's breakpoints on its own clock, as in tolls.csv."""
        from experiments.tables import tolls_table

        return tolls_table(self.scenario, self.controls.tolls)

    def plot(self) -> Figure:
        """Cumulative curves, queues and costs, with the simulation over the prediction."""
        from experiments.figures import plot_verification

        return plot_verification(self)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the files of --out: all of them, or none."""
        with output_folder(folder, self._inputs, FILES) as stage:
            write_result(self, stage)

    @property
    def _inputs(self) -> tuple[Path, ...]:
        return self.scenario.sources

    def _heading(self) -> dict[str, Any]:
        meters = self.controls.meters.items()
        return {
            "scenario": self.scenario.name,
            "policy": self.policy,
            "meters": [{"ramp": ramp + 1, "rate_veh_h": per_hour(rate)} for ramp, rate in meters],
        }

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.scenario.name!r} under {self.policy}>"


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Result):
    """What theory says will happen."""

    solution: Solution
    _agent_count: int | None

    @property
    def scenario(self) -> Scenario:
        return self.solution.scenario

    @property
    def policy(self) -> str:
        return str(self.solution.policy)

    @property
    def method(self) -> str:
        return self.solution.method

    @property
    def converged(self) -> bool:
        """False if this is only the best that the numerical method could do, and no equilibrium."""
        return self.solution.accuracy.shortfall is None

    @property
    def social_cost(self) -> float:
        return self.solution.social_cost

    @property
    def toll_revenue(self) -> float:
        return self.solution.toll_revenue

    @cached_property
    def agents(self) -> pd.DataFrame:
        from experiments.tables import agents_table

        return agents_table(self.scenario, *make_schedule(self.solution, self._agent_count), None)

    def summary(self) -> dict[str, Any]:
        solution = self.solution
        closed_form, accuracy = solution.closed_form, solution.accuracy
        return self._heading() | {
            "method": self.method,
            "closed_form": {
                "applies": closed_form.applies,
                "reasons": list(closed_form.reasons),
                "sufficient_condition": closed_form.sufficient_condition,
            },
            "accuracy": {
                "converged": self.converged,
                "shortfall": accuracy.shortfall,
                "relative_gap": accuracy.gap,
                "cost_error_min": accuracy.cost_error,
                "social_cost_error_min": accuracy.social_cost_error,
                "grid_step_min": accuracy.step,
            },
            "costs": self.class_rows(),
            "social_cost_min": self.social_cost,
            "toll_revenue_min": self.toll_revenue,
            "mainline_queue_min": solution.mainline_queueing,
            "ramp_queue_min": solution.ramp_queueing,
        }

    @property
    def controls(self) -> Controls:
        return self.solution.controls

    def class_rows(self) -> list[dict[str, Any]]:
        solution = self.solution
        return [
            {
                "ramp": ramp + 1,
                "group": group + 1,
                "vehicles": float(self.scenario.demand[ramp, group]),
                "cost_min": float(solution.costs[ramp, group]),
                "first_arrival_min": solution.window(ramp, group)[0],
                "last_arrival_min": solution.window(ramp, group)[1],
            }
            for ramp, group in self.scenario.classes
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Result):
    """What happened to a schedule on the road, and how far it is from an equilibrium.

    With `own_tolls`, a table of the user's took the place of the policy's tolls.
    """

    trips: Trips
    _policy: str
    own_tolls: bool = False
    _files: tuple[Path, ...] = ()

    @property
    def scenario(self) -> Scenario:
        return self.trips.scenario

    @property
    def policy(self) -> str:
        return self._policy

    @cached_property
    def regret(self) -> Regret:
        return measure_regret(self.trips)

    @property
    def relative_gap(self) -> float:
        """Total regret over total cost net of free flow: 0 in equilibrium, and at most 1."""
        return self.regret.relative_gap

    @property
    def social_cost(self) -> float:
        return self.trips.social_cost

    @property
    def toll_revenue(self) -> float:
        return self.trips.toll_revenue

    @cached_property
    def agents(self) -> pd.DataFrame:
        from experiments.tables import agents_table

        return agents_table(self.scenario, self.trips.schedule, None, self.trips)

    def summary(self) -> dict[str, Any]:
        replay = {
            "engine": self.trips.engine,
            "agents": len(self.trips.schedule),
            "own_tolls": self.own_tolls,
            "max_regret_s": 60 * float(self.regret.per_agent.max()),
            "relative_gap": self.relative_gap,
            "social_cost_min": self.social_cost,
            "toll_revenue_min": self.toll_revenue,
        }
        return self._heading() | {"replay": replay}

    @property
    def controls(self) -> Controls:
        return self.trips.controls

    @property
    def _inputs(self) -> tuple[Path, ...]:
        return (*self.scenario.sources, *self._files)

    def class_rows(self) -> list[dict[str, Any]]:
        trips, rows = self.trips, []
        for (ramp, group), agents in trips.members.items():
            weight, arrival = trips.schedule.weight[agents], trips.arrival[agents]
            mean = np.average(trips.cost[agents], weights=weight if weight.any() else None)
            rows.append(
                {
                    "ramp": ramp + 1,
                    "group": group + 1,
                    "vehicles": float(weight.sum()),
                    "first_arrival_min": float(arrival.min()),
                    "last_arrival_min": float(arrival.max()),
                    "simulated_cost_min": float(mean),
                    "max_regret_min": float(self.regret.per_agent[agents].max()),
                }
            )
        return rows


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Prediction):
    """A prediction, its replay, and whether the two agree."""

    replay: Replay
    predicted_arrival: Floats

    @cached_property
    def checks(self) -> dict[str, Check]:
        """The worst error in "arrival", "queue", "cost" and "regret", each with its tolerance."""
        return run_checks(
            self.solution, self.predicted_arrival, self.replay.trips, self.replay.regret
        )

    @property
    def failures(self) -> list[str]:
        """What missed, where and by how much."""
        missed = [str(check) for check in self.checks.values() if not check.passed]
        return [*filter(None, [self.solution.accuracy.shortfall]), *missed]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def relative_gap(self) -> float:
        return self.replay.relative_gap

    @cached_property
    def agents(self) -> pd.DataFrame:
        return self.replay.agents.assign(predicted_arrival_min=self.predicted_arrival)

    def summary(self) -> dict[str, Any]:
        checks = self.checks
        replay = self.replay.summary()["replay"] | {
            "passed": self.passed,
            "failures": self.failures,
            "max_arrival_error_s": 60 * abs(checks["arrival"].error),
            "max_queue_error_s": 60 * abs(checks["queue"].error),
            "time_tolerance_s": 60 * checks["arrival"].tolerance,
            "max_cost_error_s": 60 * abs(checks["cost"].error),
            "cost_tolerance_s": 60 * checks["cost"].tolerance,
        }
        return super().summary() | {"replay": replay}

    def class_rows(self) -> list[dict[str, Any]]:
        extra = ("simulated_cost_min", "max_regret_min")
        pairs = zip(super().class_rows(), self.replay.class_rows(), strict=True)
        return [row | {key: measured[key] for key in extra} for row, measured in pairs]


def predicted(result: Result) -> Solution | None:
    return result.solution if isinstance(result, Prediction) else None


def simulated(result: Result) -> Trips | None:
    replay = result.replay if isinstance(result, Verification) else result
    return replay.trips if isinstance(replay, Replay) else None


def write_result(result: Result, folder: Path) -> None:
    from experiments.figures import save_figure

    write_text(folder / "summary.json", to_json(result.summary()))
    write_text(folder / "scenario.toml", to_toml(result.scenario))
    write_csv(folder / "agents.csv", result.agents)
    write_csv(folder / "queues.csv", result.queues)
    write_csv(folder / "tolls.csv", result.tolls)
    save_figure(result.plot(), folder / "verification.png")
