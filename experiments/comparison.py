"""Policies side by side: the paper's table, computed."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from analytics import NoEquilibriumError, welfare
from analytics.meters import pooled_ramps
from analytics.policy import Control, Policy
from analytics.solver import check_options
from experiments.defaults import GAP, TIME_LIMIT
from experiments.files.output import output_folder, to_json, write_csv, write_text
from experiments.files.scenario_file import ScenarioSource, load_scenario, to_toml
from experiments.results import FILES, Verification, write_result
from experiments.runs import verify
from sim import Scenario
from sim.progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_COLUMNS = (
    "policy", "method", "social_cost_min", "toll_revenue_min", "mainline_queue_min",
    "ramp_queue_min", "saving_min", "share_of_best_gain", "pareto_improvement", "passed",
    "relative_gap", "error",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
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
        import pandas as pd

        rows = []
        for entry in self._entries:
            replay = entry.get("replay", {})
            error = entry.get("error") or "; ".join(replay["failures"]) or None
            verdict = {
                "passed": not error,
                "relative_gap": replay.get("relative_gap"),
                "error": error,
            }
            rows.append(entry | verdict)
        return pd.DataFrame(rows, columns=_COLUMNS)

    @cached_property
    def costs(self) -> pd.DataFrame:
        """A row a policy and class, with `change_min`: how much more it pays than untolled."""
        import pandas as pd

        tables = [
            result.costs.assign(policy=policy, change_min=self._changes(result))
            for policy, result in self.results.items()
        ]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def summary(self) -> dict[str, Any]:
        """What --json prints."""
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

    def plot(self) -> Figure:
        from experiments.figures import plot_policies

        return plot_policies(self)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the files of --out: all of them, or none."""
        with output_folder(folder, self.scenario.sources, comparison_files(self._order)) as stage:
            write_comparison(self, stage)

    def __repr__(self) -> str:
        return f"<Comparison of {len(self._order)} policies on {self.scenario.name!r}>"

    @cached_property
    def _entries(self) -> list[dict[str, Any]]:
        return [
            self._entry(self.results[policy])
            if policy in self.results
            else {
                "scenario": self.scenario.name,
                "policy": policy,
                "error": self.errors[policy],
                "pareto_improvement": False,
            }
            for policy in self._order
        ]

    def _entry(self, result: Verification) -> dict[str, Any]:
        untolled, solution = self.untolled.solution, result.solution
        known = self.untolled.converged and result.converged
        saving = welfare.saving(untolled, solution) if known else None
        best = welfare.saving(untolled, self.optimum.solution) if self.optimum.converged else None
        changes = [
            {"ramp": ramp + 1, "group": group + 1, "change_min": change}
            for (ramp, group), change in zip(
                self.scenario.classes, self._changes(result), strict=True
            )
        ]
        return result.summary() | {
            "saving_min": saving,
            "share_of_best_gain": saving / best if best and saving is not None else None,
            "pareto_improvement": known and welfare.is_pareto_improvement(untolled, solution),
            "winners": [change for change in changes if change["change_min"] < 0],
            "losers": [change for change in changes if change["change_min"] > 0],
        }

    def _changes(self, result: Verification) -> list[float]:
        changes = welfare.cost_changes(self.untolled.solution, result.solution)
        known = self.untolled.converged and result.converged
        return [float(changes[key]) if known else np.nan for key in self.scenario.classes]


def compare(
    scenario: ScenarioSource,
    policies: Iterable[str] | None = None,
    *,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    agents: int | None = None,
    engine: str = "simpy",
    progress: bool = False,
) -> Comparison:
    """Verify several policies. By default: none, the three full ones, and each of the three at
    the outermost ramp alone. `time_limit` is for each."""
    scenario = load_scenario(scenario)
    order = policy_names(scenario, policies)
    check_options(method, gap, time_limit)

    def run(policy: str, method: str) -> Verification:
        return verify(
            scenario, policy, method=method, gap=gap, time_limit=time_limit, agents=agents,
            engine=engine, progress=progress,
        )  # fmt: skip

    results, errors = {}, {}
    with progress_bar(progress, "comparing", "policies", len(order)) as bar:
        for policy in order:
            try:
                results[policy] = run(policy, method)
            except NoEquilibriumError as error:
                errors[policy] = str(error)
            bar.update()

    def yardstick(policy: str) -> Verification:
        """It is needed even where the closed form was asked for and does not apply."""
        if method == "closed-form":
            return results.get(policy) or run(policy, "auto")
        if policy in errors:
            raise NoEquilibriumError(errors[policy])
        return results.get(policy) or run(policy, method)

    return Comparison(yardstick("none"), yardstick("bottleneck-toll"), results, errors, order)


def policy_names(scenario: Scenario, policies: Iterable[str] | None) -> tuple[str, ...]:
    """The long names, each once."""
    ramps = len(scenario.ramps)
    if policies is None:
        controls = [control.value for control in Control if control is not Control.NONE]
        policies = ["none", *controls, *(f"{control}:{ramps}" for control in controls)]
    elif isinstance(policies, str):
        policies = [policies]
    return tuple(dict.fromkeys(str(Policy.parse(policy, ramps)) for policy in policies))


def file_stem(policy: str) -> str:
    """A policy as a file name that every system takes."""
    stem = re.sub("[:,]", "_", policy)
    return (
        stem
        if len(stem) <= 100
        else f"{stem[:80]}-{hashlib.sha256(stem.encode()).hexdigest()[:12]}"
    )


def comparison_files(policies: Iterable[str]) -> list[str]:
    own = ["summary.json", "scenario.toml", "policies.csv", "costs.csv", "policies.png"]
    return own + [f"{file_stem(policy)}/{name}" for policy in policies for name in FILES]


def write_comparison(comparison: Comparison, folder: Path) -> None:
    from experiments.figures import save_figure

    write_text(folder / "summary.json", to_json(comparison.summary()))
    write_text(folder / "scenario.toml", to_toml(comparison.scenario))
    write_csv(folder / "policies.csv", comparison.policies)
    write_csv(folder / "costs.csv", comparison.costs)
    save_figure(comparison.plot(), folder / "policies.png")
    for policy, result in comparison.results.items():
        (folder / file_stem(policy)).mkdir()
        write_result(result, folder / file_stem(policy))
