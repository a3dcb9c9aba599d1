"""A right prediction passes however few the agents, and a wrong one fails however few."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from analytics import make_schedule
from analytics.agents import cut
from analytics.check import replay_flow
from experiments import load_scenario, solve, vary, verify
from experiments.examples.generated import random_corridor, random_road
from experiments.results.tolerances import agent_tolerances
from experiments.results.verdict import _check, judge
from experiments.studies.smallest_fault import FAULTS
from experiments.text.tables import checks_table
from sim import Controls, Place, Toll, simulate
from sim.arrays import batches
from sim.choice.regret import Regret
from tests.corridors import PAPERS_EXAMPLES, solved, verified

pytestmark = pytest.mark.slow

NECK = Place("bottleneck", 0)


def scaled(controls, factor):
    tolls = {at: Toll(toll.times, factor * toll.amounts) for at, toll in controls.tolls.items()}
    return Controls(controls.meters, tolls)


def missed(checks):
    return {name for name, check in checks.items() if not check.passed}


def test_one_slow_meter_does_not_widen_everybodys_tolerance():
    result = verify("small-ramp", "rm", road=vary("small-ramp", {"capacity_scale": 0.8}))
    assert result.replay.social_cost == approx(190_600, rel=0.001)
    assert {"arrival", "cost"} <= missed(result.checks)
    assert "flow" not in result.failures[0]
    assert "the fluid replay's" in result.failures[-1]


@pytest.mark.parametrize(
    ("scenario", "factor", "agents"), [("twenty-ramps", 0.85, None), ("three-ramps", 0, 100)]
)
def test_an_optimum_with_too_little_toll_fails(scenario, factor, agents):
    controls = scaled(solved(scenario, "dso").controls, factor)
    result = verify(scenario, "dso", agents=agents, engine="vector", controls=controls)
    assert not result.summary()["replay"]["passed"]
    assert not result.summary()["replay"]["flow"]["passed"]


def test_with_few_agents_the_verdict_says_that_it_rests_on_the_flow(qrpsim):
    replay = verify("single-bottleneck", agents=7).summary()["replay"]
    assert (replay["passed"], replay["rests_on_flow"]) == (True, True)
    assert f"--agents {replay['agents_needed']}" in replay["caution"]
    enough = verify("single-bottleneck", agents=replay["agents_needed"])
    assert enough.summary()["replay"]["caution"] is None
    status, text, _ = qrpsim("verify", "single-bottleneck", "--agents", 7)
    assert status == 0
    assert "rests on the fluid replay" in text
    assert "nobody has a better time" not in text


@pytest.fixture
def parts():
    """What the verdict is made from, all of it right."""
    solution = solve("single-bottleneck").solution
    agents = cut(solution, None)
    trips = simulate(solution.scenario, agents.schedule, engine="vector")
    return {"solution": solution, "predicted": agents, "assessment": Regret(trips)}


def test_only_the_check_of_arrivals_sees_a_wrong_arrival(parts):
    assert judge(**parts).passed
    parts["predicted"].arrival[0] -= 1
    verdict = judge(**parts)
    assert (missed(verdict.agents), missed(verdict.flow)) == ({"arrival"}, set())
    assert verdict.failures[0].startswith(
        "arrival 59.8 s late for ramp 1, group 1, leaving at 08:02"
    )


def test_only_the_checks_of_queues_see_a_queue_in_the_wrong_place(parts):
    solution = parts["solution"]
    moved = replace(solution, queues={Place("ramp", 0): solution.queue(NECK)})
    verdict = judge(**parts | {"solution": moved})
    assert (missed(verdict.agents), missed(verdict.flow)) == ({"queue"}, {"queue"})


def test_only_the_checks_of_costs_see_a_wrong_cost(parts):
    solution = parts["solution"]
    verdict = judge(**parts | {"solution": replace(solution, costs=solution.costs + 1)})
    assert (missed(verdict.agents), missed(verdict.flow)) == ({"cost"}, {"cost"})


def test_only_the_checks_of_regret_see_a_reward_that_nobody_takes():
    reward = Controls(tolls={Place("ramp", 0): Toll([-80, -75, -70], [0, -30, 0])})
    verdict = verify("single-bottleneck", controls=reward).verdict
    assert (missed(verdict.agents), missed(verdict.flow)) == ({"regret"}, {"regret"})


def test_the_agents_alone_can_fail_the_verdict(parts):
    parts["assessment"].per_agent[:] += 1
    verdict = judge(**parts)
    assert (missed(verdict.agents), missed(verdict.flow)) == ({"regret"}, set())
    assert not verdict.passed


def test_only_the_flows_check_of_arrivals_sees_a_road_that_is_a_second_longer_and_cheaper():
    # The second's drive is paid back at the ramp, and so is arriving that much later.
    solution, second = solved("single-bottleneck", "rp").solution, 1 / 60
    road = vary("single-bottleneck", {"ramp.1.minutes_to_destination": 10 + second})
    road = replace(road, groups=(replace(road.groups[0], preferred=second),))
    toll = solution.controls.tolls[Place("ramp", 0)]
    back = Toll([-999, *toll.times, 999], np.r_[0, toll.amounts, 0] - second)
    controls = Controls(tolls={Place("ramp", 0): back})
    verdict = verify("single-bottleneck", "rp", road=road, controls=controls).verdict
    assert (missed(verdict.agents), missed(verdict.flow)) == (set(), {"arrival"})
    assert not verdict.passed


def change_in_cost(solution, road, controls):
    """The most that anyone's cost changes, by light agents that know nothing of the flow."""
    schedule, _ = make_schedule(solution, 20_000)
    right = simulate(solution.scenario, schedule, solution.controls, engine="vector")
    return abs(simulate(road, schedule, controls, engine="vector").cost - right.cost).max()


CASES = [
    *((example, policy) for example in PAPERS_EXAMPLES for policy in ("dso", "rm")),
    ("peak-tariff", "tariff:peak"),
    *map(random_corridor, range(100, 120)),
]


@pytest.mark.parametrize(("scenario", "policy"), CASES)
def test_the_right_road_passes_and_small_faults_fail(scenario, policy):
    scenario = load_scenario(scenario)
    for agents in (30, 500, None):
        result = verify(scenario, policy, agents=agents, engine="vector")
        assert result.failures == []
    solution, caught = result.solution, 0
    for fault, size in zip(FAULTS.values(), (0.005, 0.02, 1, 0.01), strict=True):
        road, controls = fault(scenario, solution.controls, size)
        if change_in_cost(solution, road, controls) > 2 * solution.tolerance:
            # The flow is the same however many agents there are.
            wrong = verify(scenario, policy, agents=30, road=road, controls=controls)
            assert not wrong.passed
            assert replay_flow(solution, road, controls).worst > solution.tolerance
            caught += 1
    assert caught


@pytest.mark.parametrize("scenario", ["jam", "parallel", "exits"])
def test_the_solvers_check_is_used_again_only_for_what_it_checked(scenario):
    solution = solve(scenario).solution
    kept = solution.flow_check.errors
    assert replay_flow(solution, solution.scenario, solution.controls) is kept
    assert replay_flow(replace(solution, flow_check=None)).sizes == kept.sizes

    dearer = replace(solution, costs=solution.costs + 1)
    assert "cost" in replay_flow(dearer).missed(dearer)
    narrower = vary(solution.scenario, {"capacity_scale": 0.95})
    assert replay_flow(solution, narrower).missed(solution)
    metered = replace(solution.controls, meters={0: 1.0})
    assert replay_flow(solution, controls=metered).missed(solution)


def test_the_summary_has_the_flow():
    flow = verified("six-ramps").summary()["replay"]["flow"]
    assert flow["passed"]
    assert flow["relative_gap"] < 1e-5
    worst = max(flow[f"max_{it}_s"] for it in ("arrival_error", "cost_error", "regret"))
    assert worst <= flow["tolerance_s"] < 0.05


def test_a_right_prediction_passes_where_departures_are_bunched_at_a_merge():
    road = vary(random_road(25), {"schedule_cost.late": 1})
    assert verify(road, "ramp-meter:4,5,6,7", agents=200, engine="vector").passed


WORK_ZONE = {"ramp.Mill Lane.lanes@08:00-09:00": 1}


@pytest.mark.parametrize(
    ("changes", "agents"),
    [
        (WORK_ZONE, None),
        (WORK_ZONE, 374),
        ({"ramp.Ridge Road.share@07:30-07:50": 0.1}, None),
        ({"demand_scale": 1.5}, 500),
    ],
)
def test_a_right_prediction_passes_where_a_jam_spills_back(changes, agents):
    assert verify(vary("jam", changes), agents=agents, engine="vector").failures == []


@pytest.mark.parametrize(
    ("assumed", "real"),
    [
        ({}, {"ramp.Mill Lane.capacity_factor": 0.99}),
        (WORK_ZONE, WORK_ZONE | {"ramp.Mill Lane.capacity_factor": 0.99}),
        (WORK_ZONE, {"ramp.Mill Lane.share@08:00-09:00": 0.31}),
        (WORK_ZONE, {"ramp.Mill Lane.lanes@08:02-09:02": 1}),
    ],
    ids=["narrower head", "narrower head with a work zone", "narrower zone", "later zone"],
)
def test_each_replay_still_fails_a_wrong_road_that_jams(assumed, real):
    verdict = verify(vary("jam", assumed), road=vary("jam", real), engine="vector").verdict
    assert {"arrival", "queue"} <= missed(verdict.agents) & missed(verdict.flow)


def tolerance_of_leaving_early(jam_density):
    """For one agent a vehicle, less the solver's error, on a route that ends above the narrows."""
    road = {
        "logit_scale_min": 10,
        "schedule_cost": {"early": 0.5, "late": 2},
        "speed_km_h": 100,
        "lane_capacity_veh_h": 2000,
        "jam_density_veh_km": jam_density,
        "ramp": [
            {"km_to_destination": 30, "lanes": 3, "demand": 3000},
            {"km_to_destination": 3, "lanes": 3, "demand": 0, "leaving": 500},
            {"km_to_destination": 2, "lanes": 1, "demand": 0, "lane_capacity_veh_h": 1200},
        ],
    }
    solution = solve(road).solution
    scenario = solution.scenario
    weights = 1.0 * (scenario.demand > 0)
    times = agent_tolerances(solution, scenario, solution.controls, weights[None]).times[0]
    assert solution.queue(NECK).max() > 1
    return times[scenario.routes.index[2, 2]] - solution.accuracy.time_error


def test_a_bottleneck_past_the_exit_counts_only_if_its_jam_reaches_the_route():
    # Two classes come at once, and there is a turn at each of two queues that pass 100 a minute.
    on_its_own_route = (2 + 1 + 1) / 100
    assert tolerance_of_leaving_early(jam_density=0) == approx(on_its_own_route - 1 / 100)
    assert tolerance_of_leaving_early(jam_density=2000) == approx(on_its_own_route)
    # The jam moves 20 a minute. That is the pace of the burst, of the turns at the exit's row and
    # at the narrows, and of the storage between them. Only the turn at the top is as it was.
    in_the_jam = (2 + 1 + 1 + 1) / 20 + 1 / 100
    assert tolerance_of_leaving_early(jam_density=118) == approx(in_the_jam, rel=0.01)


def row_of(name, agents, flow):
    """The cells of the table of checks, after the name, for errors and their tolerances."""
    result = verified("single-bottleneck")
    of_agents, of_flow = ({name: _check(name, *it, str)} for it in (agents, flow))
    verdict = replace(result.verdict, agents=of_agents, flow=of_flow)
    return str(checks_table(replace(result, verdict=verdict))).splitlines()[-1].split()[-5:]


def test_the_table_shows_the_error_that_decided_beside_its_own_tolerance():
    errors, fluid = np.array([1, -0.5]), (0.05, 0.2)
    assert row_of("arrival", (errors, [3, 0.25]), fluid) == ["30", "15", "3", "12", "MISSED"]
    assert row_of("arrival", (errors, [3, 0.75]), fluid) == ["30", "45", "3", "12", "ok"]
    check = _check("arrival", errors, np.array([3, 0.25]), str)
    assert (check.error, check.tolerance, check.passed) == (1, 3, False)


@pytest.mark.parametrize(
    ("name", "flow", "cells"),
    [
        ("arrival", (2e-6, 1e-6), ["0.00012", "6e-05"]),
        ("arrival", (0.20001, 0.2), ["12.0006", "12"]),
        ("moved_share", (0.002000001, 0.002), ["0.2000001%", "0.2%"]),
    ],
)
def test_rounding_never_hides_a_miss_in_the_table(name, flow, cells):
    assert row_of(name, (0.1, 0.2), flow)[2:] == [*cells, "MISSED"]


@pytest.mark.parametrize("scenario", ["three-ramps", "exits", "parallel"])
def test_the_size_of_a_batch_changes_nothing(scenario, monkeypatch):
    def run():
        return verify(scenario, "bottleneck-toll:1", agents=1500, engine="vector")

    whole = run()
    monkeypatch.setattr("sim.engines.vector_engine.BATCH", 37)
    monkeypatch.setattr(batches, "__defaults__", (37,))
    in_batches = run()
    assert in_batches.agents.equals(whole.agents)
    assert in_batches.checks.keys() == whole.checks.keys()
    for name, check in whole.checks.items():
        assert in_batches.checks[name].deciding[:2] == approx(check.deciding[:2])
        assert in_batches.checks[name].error == approx(check.error)
    assert in_batches.replay.social_cost == approx(whole.replay.social_cost)
    assert in_batches.replay.assessment.gap == approx(whole.replay.assessment.gap)


def test_a_closure_that_nobody_meets_leaves_the_second_replay_a_fluid():
    road = vary("single-bottleneck", {"logit_scale_min": 10, "ramp.1.share@01:00-02:00": 0})
    result = verify(road, agents=200)
    assert result.passed
    assert "the fluid replay" in result.verdict.caution
