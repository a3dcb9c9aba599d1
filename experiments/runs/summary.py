"""A prediction, a replay and a verdict in the fields of summary.json."""

from typing import Any, TypeAlias

import numpy as np

from analytics import Solution
from experiments.files.scenario_file import per_hour
from experiments.runs.verdict import Verdict
from sim import Controls, Scenario, Trips
from sim.probe import Regret

Fields: TypeAlias = dict[str, Any]


def heading(scenario: Scenario, policy: str, controls: Controls) -> Fields:
    meters = controls.meters.items()
    return {
        "scenario": scenario.name,
        "policy": policy,
        "meters": [{"ramp": ramp + 1, "rate_veh_h": per_hour(rate)} for ramp, rate in meters],
    }


def of_solution(solution: Solution) -> Fields:
    closed_form, accuracy = solution.closed_form, solution.accuracy
    return {
        "method": solution.method,
        "closed_form": {
            "applies": closed_form.applies,
            "reasons": list(closed_form.reasons),
            "sufficient_condition": closed_form.sufficient_condition,
        },
        "accuracy": {
            "converged": accuracy.shortfall is None,
            "shortfall": accuracy.shortfall,
            "relative_gap": accuracy.gap,
            "cost_error_min": accuracy.cost_error,
            "social_cost_error_min": accuracy.social_cost_error,
            "grid_step_min": accuracy.step,
        },
        "social_cost_min": solution.social_cost,
        "toll_revenue_min": solution.toll_revenue,
        "mainline_queue_min": solution.mainline_queueing,
        "ramp_queue_min": solution.ramp_queueing,
    }


def of_trips(trips: Trips, regret: Regret, own_tolls: bool) -> Fields:
    return {
        "engine": trips.engine,
        "agents": len(trips.schedule),
        "own_tolls": own_tolls,
        "max_regret_s": 60 * float(regret.per_agent.max()),
        "relative_gap": regret.relative_gap,
        "social_cost_min": trips.social_cost,
        "toll_revenue_min": trips.toll_revenue,
    }


def of_verdict(verdict: Verdict) -> Fields:
    checks, flow = verdict.agents, verdict.flow
    return {
        "passed": verdict.passed,
        "failures": verdict.failures,
        "max_arrival_error_s": 60 * abs(checks["arrival"].error),
        "max_queue_error_s": 60 * abs(checks["queue"].error),
        "time_tolerance_s": 60 * checks["arrival"].tolerance,
        "max_cost_error_s": 60 * abs(checks["cost"].error),
        "cost_tolerance_s": 60 * checks["cost"].tolerance,
        "rests_on_flow": verdict.agents_needed is not None,
        "agents_needed": verdict.agents_needed,
        "caution": verdict.caution,
        "flow": {
            "passed": all(check.passed for check in flow.values()),
            "max_arrival_error_s": 60 * abs(flow["arrival"].error),
            "max_queue_error_s": 60 * abs(flow["queue"].error),
            "max_cost_error_s": 60 * abs(flow["cost"].error),
            "max_regret_s": 60 * flow["regret"].error,
            "relative_gap": verdict.flow_gap,
            "tolerance_s": 60 * flow["cost"].tolerance,
        },
    }


def predicted_classes(solution: Solution) -> list[Fields]:
    scenario, rows = solution.scenario, []
    for ramp, group in scenario.classes:
        first, last = solution.window(ramp, group)
        rows.append(
            {
                "ramp": ramp + 1,
                "group": group + 1,
                "vehicles": float(scenario.demand[ramp, group]),
                "cost_min": float(solution.costs[ramp, group]),
                "first_arrival_min": first,
                "last_arrival_min": last,
            }
        )
    return rows


def simulated_classes(trips: Trips, regret: Regret) -> list[Fields]:
    rows = []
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
                "max_regret_min": float(regret.per_agent[agents].max()),
            }
        )
    return rows
