"""Running one row of a sweep: one point under one policy. This is all that a worker runs.

A row holds the `COLUMNS` of sweep.csv that are known. It may have two more keys, which the journal
keeps: the list of its "cautions", and "retry", which says whether a resumed sweep should run it
again.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from analytics import NoEquilibriumError, Solution, welfare
from analytics.agents import agent_counts
from analytics.exact.conditions import check_closed_form
from analytics.problem.meters import meter_rates
from analytics.problem.policy import Policy
from analytics.solver import equilibrium
from experiments import __version__
from experiments.files.scenario.changes import changed
from experiments.results.facilities import predicted_uses
from experiments.results.gains import known
from experiments.results.single import Verification
from experiments.results.summary import travel
from experiments.runs.pipeline import pipeline
from experiments.runs.settings import Settings
from experiments.runs.variants import used_sections
from experiments.text import cautions
from sim import InputError, Scenario

Row: TypeAlias = dict[str, Any]

SCENARIO = "scenario"  # the column that tells several apart
COLUMNS = {
    "method": "object",
    "closed_form_applies": "boolean",
    "social_cost_min": "float64",
    "toll_revenue_min": "float64",
    "passed": "boolean",
    "relative_gap": "float64",
    "error": "object",
    "sufficient_condition": "boolean",
    "social_cost_error_min": "float64",
    "max_arrival_error_s": "float64",
    "time_tolerance_s": "float64",
    "mainline_queue_min": "float64",
    "ramp_queue_min": "float64",
    "longest_queue_min": "float64",
    "saving_min": "float64",
    "losers": "float64",
    "qrp_deviation_min": "float64",
    "caution": "object",
    "version": "object",
    "worst_delay_min": "float64",
    "mean_delay_min": "float64",
    "vehicles": "float64",
    "moved_share": "float64",
    "vehicle_hours": "float64",
    "delay_hours": "float64",
    "vehicle_km": "float64",
}
PARALLEL_ROAD_COLUMNS = {"vehicles_diverted": "float64", "other_traffic_delay_min": "float64"}
LANES_COLUMNS = dict.fromkeys(
    ("lanes_vehicles", "lanes_worst_delay_min", "lanes_highest_toll_min"), "float64"
)


@dataclass(frozen=True)
class Job:
    """One row to run. `point` holds the changes to make to `scenario`.

    With `against_none`, the row also gives its saving and its losers against no policy.
    """

    index: int
    scenario: Scenario
    point: dict[str, float | str]
    policy: str
    settings: Settings
    against_none: bool


def run_job(job: Job) -> tuple[int, Row]:
    """Return a job's index and its row. An error goes into the row, and is not raised."""
    row: Row = {"version": __version__, "retry": False}
    if job.settings.replay:
        row["passed"] = False
    try:
        _fill(row, job)
    except (InputError, NoEquilibriumError) as error:
        row["error"] = str(error)
    except Exception as error:  # one odd point must not cost the thousands after it
        row |= {"error": f"unexpected {type(error).__name__}: {error}", "retry": True}
    return job.index, row


def _fill(row: Row, job: Job) -> None:
    """Add to `row` stage by stage, so that a failure keeps what was known before it."""
    settings = job.settings
    changes = dict(job.point)
    changes.pop(SCENARIO, None)
    if "agents" in changes:
        settings = replace(settings, agents=int(changes.pop("agents")))
    scenario = changed(job.scenario, changes)
    policy = Policy.of(job.policy, scenario)
    closed_form = check_closed_form(scenario, policy, meter_rates(scenario, policy))
    row["closed_form_applies"] = closed_form.applies
    row["sufficient_condition"] = closed_form.sufficient_condition
    if job.settings.replay:
        agent_counts(scenario, settings.agents, settings.engine)

    solution = equilibrium(scenario, policy, settings.options)
    row["method"] = solution.method
    row["error"] = solution.accuracy.shortfall
    row["retry"] = solution.accuracy.cause == "time"
    if not known(solution):
        return
    _add_totals(row, solution)
    row["cautions"] = [
        *_on_unused_sections(scenario, job.scenario),
        *map(str, cautions.of_solution(solution)),
    ]
    row["caution"] = " ".join(row["cautions"]) or None
    if job.against_none or policy.is_optimal:
        with suppress(NoEquilibriumError, InputError):  # the untolled row reports such an error
            none = Policy.of("none", scenario)
            untolled = solution if policy == none else equilibrium(scenario, none, settings.options)
            if known(untolled):
                row |= _against_untolled(untolled, solution, job.against_none)
    if job.settings.replay:
        _add_verdict(row, pipeline(scenario, policy, settings, solution=solution))


def _add_totals(row: Row, solution: Solution) -> None:
    row["social_cost_min"] = solution.social_cost
    row["social_cost_error_min"] = solution.accuracy.social_cost_error
    row["toll_revenue_min"] = solution.toll_revenue
    row["vehicles"] = float(solution.scenario.demand.sum())
    row["mainline_queue_min"] = solution.mainline_queueing
    row["ramp_queue_min"] = solution.ramp_queueing
    row["longest_queue_min"] = solution.longest_queue
    row["worst_delay_min"] = solution.worst_delay
    row["mean_delay_min"] = solution.mean_delay
    row |= travel(solution)
    if solution.scenario.parallel_roads:
        diverted = solution.vehicles_by_facility[solution.scenario.is_parallel]
        row["vehicles_diverted"] = float(diverted.sum())
        row["other_traffic_delay_min"] = solution.delay_to_others
    if solution.scenario.managed_lanes:
        names = [lanes.name for lanes in solution.scenario.lanes]
        uses = [use for use in predicted_uses(solution) if use.name in names]
        row["lanes_vehicles"] = sum(use.vehicles for use in uses)
        row["lanes_worst_delay_min"] = max((use.worst_delay for use in uses), default=0)
        row["lanes_highest_toll_min"] = max((use.highest_toll for use in uses), default=0)


def _add_verdict(row: Row, result: Verification) -> None:
    row["passed"] = result.passed
    row[result.replay.assessment.measure] = result.replay.assessment.gap
    row["max_arrival_error_s"] = 60 * abs(result.checks["arrival"].error)
    row["time_tolerance_s"] = 60 * result.checks["arrival"].tolerance
    row["caution"] = " ".join(filter(None, [row["caution"], result.verdict.caution])) or None
    row["error"] = "; ".join(result.failures) or None


def _on_unused_sections(changed: Scenario, unchanged: Scenario) -> list[str]:
    """The caution for a point that changes only ramps and bottlenecks which nobody passes."""
    is_other_road = changed.road.sections != unchanged.road.sections
    if not is_other_road or used_sections(changed) != used_sections(unchanged):
        return []
    return ["The change to the rows meets no traffic, as nobody passes where it applies."]


def _against_untolled(untolled: Solution, solution: Solution, against_none: bool) -> Row:
    """Return the columns that need the untolled solution of the same point."""
    row = {}
    if against_none:
        row["saving_min"] = welfare.saving(untolled, solution)
        row["losers"] = welfare.Changes.of(untolled, solution).count(1)
    if solution.policy.is_optimal:
        row["qrp_deviation_min"] = welfare.qrp_deviation(untolled, solution)
    return row
