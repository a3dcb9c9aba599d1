"""A prediction, a replay and a verdict in the fields of summary.json.

Each function returns some of those fields as a dict, and the results join them. A key ends in its
unit, such as _min, _s or _money. Ramps and groups are numbered from 1 here, as users see them.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from analytics import Solution
from analytics.solution import DEMAND
from experiments.files.keys.road_keys import per_hour
from experiments.results.facilities import Use, facility_rows
from experiments.results.verdict import Check, Verdict
from sim import Controls, Place, Scenario
from sim.choice.assessment import Assessment, Class
from sim.loading.jams import Waves
from sim.model.clock import format_clock

Fields: TypeAlias = dict[str, Any]

_TOTALS = (
    "social_cost", "trip_cost", "toll_revenue", "saving", "saving_range", "refund",
    "first_day_saving", "yearly_saving", "yearly_revenue", "saving_at_lowest_capacity",
    "first_day_saving_at_lowest_capacity", "other_traffic_delay", "highest_toll",
    "saving_from_access",
)  # fmt: skip
_DEPARTURES = ("first_departure_min", "last_departure_min")
_CLASS_COSTS = ("cost", "simulated_cost", "change")


def with_money(scenario: Scenario, fields: Fields) -> Fields:
    """Return the fields with amounts in money added, if the scenario has a value of time.

    Each total gets a twin, as "saving_min" gets "saving_money". In the row of a class, which has a
    "group", it is the costs that do, at that group's own value of time.
    """
    if not scenario.value_of_time:
        return fields
    group = fields["group"] - 1 if "group" in fields else None
    names = _TOTALS if group is None else _CLASS_COSTS
    twins: Fields = {}
    for name in names:
        if f"{name}_min" not in fields:
            continue
        minutes = fields[f"{name}_min"]
        if minutes is None:
            twins[f"{name}_money"] = None
        elif isinstance(minutes, list):  # the two ends of a range
            twins[f"{name}_money"] = [scenario.in_money(end) for end in minutes]
        else:
            twins[f"{name}_money"] = scenario.in_money(minutes, group)
    return fields | twins


def without_figures(fields: Fields) -> Fields:
    """Return a summary with None for each total, and with no rows.

    This is for a solution that did not converge, whose figures would mislead.
    """

    def blank(key: str, value: object) -> object:
        if key in ("costs", "ramp_flows", "jams", "responsive_meters", "facilities"):
            return []
        if key == "replay" and isinstance(value, dict):
            return without_figures(value)
        is_total = key.endswith(("_min", "_money", "_hours", "_km")) or key.startswith("vehicles")
        return None if is_total else value

    return {key: blank(key, value) for key, value in fields.items()}


def has_exit_column(scenario: Scenario) -> bool:
    """Whether a scenario's tables have the column "exit".

    Those of the paper's morning commute do not, so that they keep the shape of the first release.
    """
    return bool(scenario.has_exits or scenario.evening or scenario.logit_scale or scenario.profile)


def class_fields(
    scenario: Scenario, ramp: int, exit: int, group: int, exits: bool = False
) -> Fields:
    """Return the fields that name a class. With `exits`, they include "exit" on any road."""
    where = {"exit": exit} if exits or has_exit_column(scenario) else {}
    return {"ramp": ramp + 1, **where, "group": int(scenario.group_of[group]) + 1}


def listed_classes(scenario: Scenario) -> list[tuple[int, int]]:
    """Return each (route, group) that has demand, sorted by ramp, exit and group.

    These are the classes that users see, in which a group with a spread is one group.
    """
    classes = {(route, int(scenario.group_of[group])) for route, group in scenario.classes}
    return sorted(classes, key=lambda key: (scenario.routes[key[0]], key[1]))


def class_rows(
    scenario: Scenario, figures: Mapping[Class, Fields], exits: bool = False
) -> list[Fields]:
    """Return a row for each class that users see, from the `figures` of those that were solved.

    The subgroups of a group are `merged`. Their costs are first put in minutes at the group's mean
    value of time, so that the group's cost in money is the mean of theirs.
    """
    by_class: dict[Class, list[Fields]] = {}
    for (ramp, exit, subgroup), own in figures.items():
        group = int(scenario.group_of[subgroup])
        factor = float(scenario.worth_in_group[subgroup])
        costs = {key: factor * own[key] for key in own if key.removesuffix("_min") in _CLASS_COSTS}
        by_class.setdefault((ramp, exit, group), []).append(own | costs)
    return [
        with_money(scenario, class_fields(scenario, ramp, exit, group, exits) | merged(members))
        for (ramp, exit, group), members in sorted(by_class.items())
    ]


def merged(members: list[Fields]) -> Fields:
    """Return the figures of some classes together, without the fields that name them.

    They are the sum of the vehicles, the mean costs, the earliest and latest times, and the worst
    regret.
    """
    vehicles = [member["vehicles"] for member in members]
    figures: Fields = {}
    for key in members[0]:
        values = [member[key] for member in members]
        if key == "vehicles":
            figures[key] = sum(values)
        elif key.startswith("first_"):
            figures[key] = min(values)
        elif key.startswith(("last_", "max_")):
            figures[key] = None if None in values else max(values)
        elif key.rpartition("_")[0] in _CLASS_COSTS:
            weights = vehicles if len(members) > 1 and any(vehicles) else None
            figures[key] = float(np.average(values, weights=weights))
    return figures


def heading(scenario: Scenario, policy: str, controls: Controls) -> Fields:
    """Return the fields that say what was run. A meter whose rate changes has the rate None."""
    meters = [
        {"ramp": ramp + 1, "rate_veh_h": per_hour(rate)}
        for ramp, rate in controls.meters.items()
        if ramp not in controls.timetables
    ]
    changing = sorted({*controls.responsive} - {*controls.meters} | {*controls.timetables})
    money = {"value_of_time": scenario.value_of_time, "currency": scenario.currency}
    return {
        "scenario": scenario.name,
        "policy": policy,
        "meters": meters + [{"ramp": ramp + 1, "rate_veh_h": None} for ramp in changing],
        **(money if scenario.value_of_time else {}),
    }


def of_solution(solution: Solution) -> Fields:
    """Return a prediction's method, accuracy and totals."""
    scenario = solution.scenario
    closed_form, accuracy = solution.closed_form, solution.accuracy
    fields: Fields = {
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
        "vehicles": float(scenario.demand.sum()),
        "social_cost_min": solution.social_cost,
        "toll_revenue_min": solution.toll_revenue,
        "mainline_queue_min": solution.mainline_queueing,
        "ramp_queue_min": solution.ramp_queueing,
        "worst_delay_min": solution.worst_delay,
        "mean_delay_min": solution.mean_delay,
        "longest_queue_min": solution.longest_queue,
        "ramp_flows": [
            {"ramp": ramp + 1, "highest_flow_veh_h": 60 * solution.highest_flow(ramp)}
            for ramp in range(len(scenario.ramps))
        ],
        "tariffs": [
            {"name": name, "transition_min": scenario.tariff(name).transition}
            for name in solution.policy.tariffs
        ],
    }
    fields |= travel(solution)
    if scenario.capacity_drop:
        fields["other_equilibrium"] = None
        if other := solution.other:
            fields["other_equilibrium"] = with_money(
                scenario, {"social_cost_min": other.social_cost}
            )
    if scenario.road.has_spillback:
        fields |= of_jams(solution.waves)
    if responsive := solution.controls.responsive:
        fields["responsive_meters"] = [
            {
                "ramp": place.ramp + 1,
                "longest_wait_min": float(solution.queue(place).max()),
                "most_vehicles_held": solution.most_held(place),
            }
            for place in (Place("ramp", ramp) for ramp in responsive)
        ]
    if solution.response:
        usual = float(solution.usual_demand.sum())
        fields["vehicles_change"] = fields["vehicles"] - usual
        if solution.given.growth != 1:
            fields["vehicles_held_back"] = float(solution.given.demand.sum()) - usual
    if logsums := solution.logsums:
        own = {"moved_share": accuracy.gap, "time_error_min": accuracy.time_error}
        fields["accuracy"] |= {"relative_gap": None, "grid_step_min": logsums.step, **own}
    return with_money(scenario, fields)


def travel(solution: Solution) -> Fields:
    """Return the vehicle-hours, the hours of delay and, if distances are known, the vehicle-km.

    They are plain sums over vehicles, whatever their values of time. If any group has an occupancy,
    the person-hours are added.
    """
    scenario, routes = solution.scenario, solution.scenario.routes
    vehicles = scenario.demand.sum(axis=1)
    delay = solution.total_delay / 60
    driving = (solution.vehicles_by_facility.sum(axis=2) * scenario.minutes_by_facility).sum()
    fields = {"vehicle_hours": float(driving) / 60 + delay, "delay_hours": delay}
    if (scenario.occupancy != 1).any():
        minutes = np.tensordot(scenario.minutes_by_facility, solution.vehicles_by_facility)
        minutes += solution.delay_by_group
        fields["person_hours"] = float(minutes @ scenario.occupancy) / 60
    lengths = scenario.km[routes.ramp] - np.append(0, scenario.km)[routes.exit]
    if not np.isnan(lengths).any():
        fields["vehicle_km"] = float(vehicles @ lengths)
    return fields


def of_facilities(scenario: Scenario, uses: list[Use]) -> Fields:
    """Return a row for each facility, and the totals of the parallel roads."""
    totals = {
        "vehicles_diverted": float(scenario.is_parallel @ [use.vehicles for use in uses]),
        "other_traffic_delay_min": sum(use.other_traffic_delay for use in uses),
    }
    rows = [with_money(scenario, row) for row in facility_rows(scenario, uses)]
    return with_money(scenario, totals) | {"facilities": rows}


def of_jams(waves: Waves) -> Fields:
    """Return where and when each jam stands on a road with spillback, and the longest length."""
    jams = [
        {
            "ramp": jam.ramp + 1,
            "longest_km": jam.longest_km,
            "from": format_clock(waves.scenario.preferred_arrival + jam.start),
            "to": format_clock(waves.scenario.preferred_arrival + jam.end),
            "blocked_exits": list(jam.blocked_exits),
            "reaches_top": jam.reaches_top,
        }
        for jam in waves.jams
    ]
    return {
        "longest_jam_km": max((jam.longest_km for jam in waves.jams), default=0.0),
        "jams": jams,
    }


def _distance(measure: str, gap: float, worst_regret: float | None) -> Fields:
    """Return how far a replay is from an equilibrium.

    `measure` is the key for `gap`: "relative_gap", or with logit "moved_share".
    """
    seconds = None if worst_regret is None else 60 * worst_regret
    return {"max_regret_s": seconds, "relative_gap": None} | {measure: gap}


def of_trips(assessment: Assessment, social_cost: float, own_tolls: bool) -> Fields:
    """Return a replay's totals, and its distance from an equilibrium."""
    trips = assessment.trips
    distance = _distance(assessment.measure, assessment.gap, assessment.worst_regret())
    fields = {
        "engine": trips.engine,
        "agents": len(trips.schedule),
        "own_tolls": own_tolls,
        **distance,
        "worst_delay_min": trips.worst_delay,
        "mean_delay_min": trips.mean_delay,
        "social_cost_min": social_cost,
        "trip_cost_min": trips.trip_cost,
        "toll_revenue_min": trips.toll_revenue,
        **(of_jams(Waves.of(trips)) if trips.scenario.road.has_spillback else {}),
    }
    return with_money(trips.scenario, fields)


def of_verdict(verdict: Verdict, measure: str) -> Fields:
    """Return the errors and tolerances of the agents, and under "flow" of the fluid replay."""
    checks, flow = verdict.agents, verdict.flow
    regret = flow["regret"].error if "regret" in flow else None
    distance = _distance(measure, verdict.flow_gap, regret)
    return {
        "passed": verdict.passed,
        "failures": verdict.failures,
        "max_arrival_error_s": 60 * abs(checks["arrival"].error),
        "max_queue_error_s": 60 * abs(checks["queue"].error),
        "time_tolerance_s": 60 * checks["arrival"].tolerance,
        "max_cost_error_s": 60 * abs(checks["cost"].error),
        "cost_tolerance_s": 60 * checks["cost"].tolerance,
        **_of_demand(checks),
        "rests_on_flow": verdict.agents_needed is not None,
        "agents_needed": verdict.agents_needed,
        "caution": verdict.caution,
        "flow": {
            "passed": all(check.passed for check in flow.values()),
            "max_arrival_error_s": 60 * abs(flow["arrival"].error),
            "max_queue_error_s": 60 * abs(flow["queue"].error),
            "max_cost_error_s": 60 * abs(flow["cost"].error),
            **distance,
            **_of_demand(flow),
            "tolerance_s": 60 * flow["cost"].tolerance,
        },
    }


def _of_demand(checks: dict[str, Check]) -> Fields:
    return {"max_demand_error_s": 60 * abs(checks[DEMAND].error)} if DEMAND in checks else {}


def predicted_classes(solution: Solution) -> list[Fields]:
    """Return a row for each class: its vehicles, its predicted cost, and when it travels."""
    scenario = solution.scenario
    figures: dict[Class, Fields] = {}
    for route, group in scenario.classes:
        first, last = solution.window(route, group)
        own = {
            "vehicles": float(scenario.demand[route, group]),
            "cost_min": float(solution.costs[route, group]),
            "first_arrival_min": first,
            "last_arrival_min": last,
        }
        if scenario.evening:
            own |= zip(_DEPARTURES, solution.departure_window(route, group), strict=True)
        figures[*scenario.routes[route], group] = own
    return class_rows(scenario, figures)


def simulated_classes(assessment: Assessment, costs: Mapping[Class, float]) -> list[Fields]:
    """Return a row for each class of a replay: its simulated cost, times and worst regret."""
    trips = assessment.trips
    figures: dict[Class, Fields] = {}
    for key, agents in trips.classes.items():
        first, last = trips.span(trips.arrival, agents)
        figures[key] = {
            "vehicles": float(trips.schedule.weight[agents].sum()),
            "first_arrival_min": first,
            "last_arrival_min": last,
            "simulated_cost_min": costs[key],
            "max_regret_min": assessment.worst_regret(agents),
        }
        if trips.scenario.evening:
            departures = trips.span(trips.schedule.departure, agents)
            figures[key] |= zip(_DEPARTURES, departures, strict=True)
    return class_rows(trips.scenario, figures, exits=bool(trips.schedule.exit.any()))
