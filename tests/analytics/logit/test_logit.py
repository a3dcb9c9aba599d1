"""Logit choice, against the worked cases and an ordinary differential equation."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from analytics.check import replay_flow
from analytics.logit import method
from analytics.logit.iteration import Iteration, search
from analytics.numerics.timer import Timer
from experiments import (
    InputError,
    NoEquilibriumError,
    compare,
    load_scenario,
    replay,
    solve,
    sweep,
    vary,
    verify,
)
from experiments.examples.generated import random_freeway
from experiments.studies.smallest_fault import cheaper, later, narrower
from experiments.text.notes import notes
from sim import Controls, Place
from tests.corridors import solved, verified
from tests.sentences import findings

INTERCHANGES = Path(__file__).parents[2] / "experiments/files/published/interchanges.toml"
SWAPPED = {"schedule_cost.early": 2.4, "schedule_cost.late": 0.6}


def one_bottleneck(scale, **changes):
    return vary("single-bottleneck", {"logit_scale_min": scale} | changes)


def test_one_bottleneck_is_the_solution_of_its_differential_equation():
    def peak(logsum):
        def rates(time, state):
            wait = max(state[0], 0)
            cost = wait + max(-0.5 * (time + wait), 2 * (time + wait))
            flow = 3600 * np.exp((logsum - cost) / 10)
            return [flow / 60 - 1 if wait or flow > 60 else 0, flow]

        return solve_ivp(rates, (-300, 100), [0, 0], max_step=0.5, rtol=1e-7).y

    on_empty_road = -10 * np.log(10 / 0.5 + 10 / 2)
    logsum = brentq(lambda logsum: peak(logsum)[1, -1] - 3600, -30, -25, xtol=1e-5)
    assert (10 + logsum - on_empty_road, peak(logsum)[0].max()) == approx(
        (14.5423, 8.341), abs=0.02
    )
    found = solve(one_bottleneck(10)).solution
    assert found.costs[0, 0] == approx(10 + logsum - on_empty_road, abs=found.accuracy.cost_error)
    assert found.longest_queue == approx(8.341, abs=0.04)


def test_one_bottleneck_at_the_optimum_and_at_smaller_scales():
    optimum = solve(one_bottleneck(10), "dso").solution
    assert optimum.costs[0, 0] == approx(24 + 10 * np.log(25 / 60), abs=0.01)
    assert optimum.toll_revenue == approx(14_700, rel=0.002)
    below = [34 - solve(one_bottleneck(scale)).solution.costs[0, 0] for scale in (2, 0.5)]
    assert below == approx([7.1, 2.5], abs=0.05)


def test_who_goes_where_on_exits():
    costs = solved("exits").costs.query("ramp_name == 'Upstream'")
    vehicles = costs.groupby("exit_name")["vehicles"].sum()[
        ["Airport", "Mill Lane", "Harbour", "end"]
    ]
    assert vehicles.tolist() == approx([900, 936.3, 1555.9, 4607.8], abs=0.05)
    waits = [
        solved("exits").solution.queue(Place(*at)).max()
        for at in (("ramp", 0), ("bottleneck", 1), ("bottleneck", 2))
    ]
    assert waits == approx([8.24, 3.60, 1.30], abs=0.02)


@pytest.mark.parametrize(
    ("policy", "changes", "rho", "social_cost", "revenue", "delay"),
    [
        ("none", {}, (19.876, 19.624), 201_427, 0, 1.533),
        ("tariff:peak", {}, (22.777, 25.146), 188_026, 67_951, 0.240),
        ("tariff:gantry", {}, (22.918, 25.328), 193_327, 48_580, 0.709),
        ("bottleneck-toll", {}, (19.447, 20.225), 176_462, 23_062, 0),
        ("ramp-meter:2", {}, (19.216, 19.058), 203_167, 0, 1.616),
        ("none", {"ramp.Mill Lane.capacity_veh_h": 7200}, (19.034, 18.902), 191_249, 0, 0.959),
        ("none", {"logit_scale_min": 2}, (27.545, 26.503), 291_857, 0, 6.564),
        ("none", {"preferred_departure": "08:30"} | SWAPPED, (19.475, 19.315), 195_755, 0, 1.313),
    ],
)
def test_the_worked_cases_on_exits(policy, changes, rho, social_cost, revenue, delay):
    result = verify(vary("exits", changes), policy, engine="vector")
    assert (result.method, result.failures) == ("logit", [])
    assert result.solution.costs[3] == approx(rho, abs=0.01)
    assert (result.social_cost, result.toll_revenue) == approx((social_cost, revenue), rel=0.002)
    assert abs(result.social_cost - social_cost) <= result.solution.accuracy.social_cost_error
    assert result.solution.mean_delay == approx(delay, abs=0.005)
    assert result.replay.social_cost == approx(social_cost, rel=0.005)


@pytest.mark.parametrize(("spread", "delay"), [(0, 66.0), (30, 36.8), (40, 19.8), (50, 5.5)])
def test_the_worst_delay_falls_with_the_spread(spread, delay):
    found = solve(vary(INTERCHANGES, {"preferred_spread_min": spread})).solution
    assert found.worst_delay == approx(delay, abs=0.06)


@pytest.mark.parametrize(
    "cost",
    [
        {"shape": "power", "early": 0.02, "late": 0.1, "exponent": 2},
        {"shape": "table", "minutes": [-30, -5, 0, 5, 20], "cost": [20, 1, 0, 2, 50]},
        {"early": 1.5, "late": 2},
    ],
)
@pytest.mark.parametrize("policy", ["none", "bottleneck-toll:2", "ramp-meter:2+tariff:gantry"])
def test_every_shape_of_cost_verifies(cost, policy):
    road = vary("exits", {"schedule_cost": cost, "group.Shifts.preferred_arrival": "07:45"})
    assert verify(road, policy, engine="vector").failures == []


def test_the_running_sums_are_the_matrix_product():
    power = vary("exits", {"schedule_cost.shape": "power", "schedule_cost.exponent": 1})
    assert solve(power).social_cost == approx(solved("exits").social_cost, rel=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_freeway_verifies(seed):
    assert verify(*random_freeway(seed), engine="vector").failures == []


@pytest.mark.parametrize(("fault", "size"), [(narrower, 0.01), (cheaper, 0.1), (later, 5)])
@pytest.mark.parametrize("policy", ["tariff:gantry", "bottleneck-toll"])
def test_a_small_fault_fails(fault, size, policy):
    road, controls = fault(load_scenario("exits"), solved("exits", policy).controls, size)
    assert not verify("exits", policy, engine="vector", road=road, controls=controls).passed


def test_a_schedule_made_at_another_scale_fails_though_it_arrives_on_time():
    other = vary("exits", {"logit_scale_min": 9})
    flow = verify("exits", road=other, engine="vector").verdict.flow
    assert (flow["arrival"].passed, flow["moved_share"].passed) == (True, False)
    agents = verified("exits").agents
    right, wrong = (
        replay(road, agents, engine="vector")
        for road in ("exits", vary("exits", {"logit_scale_min": 5}))
    )
    assert right.moved_share == verified("exits").summary()["replay"]["moved_share"] < 0.002
    assert wrong.moved_share > 0.02


def test_the_agents_own_checks_can_fail():
    checks = verify("exits", road=vary("exits", {"capacity_scale": 0.8}), engine="vector").checks
    assert [check.passed for check in checks.values()] == [False] * 4


def test_agents_preferred_times_have_the_profile_and_repeat():
    agents = verified("exits").agents
    assert (agents["preferred_min"].mean(), agents["preferred_min"].std()) == approx(
        (0, 29.6), abs=0.3
    )
    assert agents["preferred_min"].corr(agents["arrival_min"]) > 0.7
    assert agents["cost_min"].mean() > solved("exits").social_cost / 14_200
    assert agents["preferred_min"].equals(solve("exits").agents["preferred_min"])


def test_the_step_is_halved_until_the_answer_is_as_accurate_as_stated(monkeypatch):
    usual, sharp = solved("exits").solution, solve("exits", gap=0.0004).solution
    assert sharp.logsums.step <= usual.logsums.step / 2
    assert not replay_flow(sharp).beyond(sharp)
    assert replay_flow(usual).beyond(replace(usual, accuracy=sharp.accuracy))
    monkeypatch.setattr(method, "_COARSENESS", [4])
    assert "did not converge" in solve("exits").solution.accuracy.shortfall


def test_out_of_time_or_unsettled_it_is_no_equilibrium(monkeypatch):
    for policy in ("none", "dso"):
        result = verify("exits", policy, time_limit=1e-9, engine="vector")
        assert "time limit" in result.failures[0]
    monkeypatch.setattr("analytics.logit.iteration._MOST_PASSES", 2)
    assert not solve("exits").converged


@pytest.mark.parametrize(
    ("changes", "policy", "message"),
    [
        ({"logit_scale_min": 0}, "none", "add the line logit_scale_min = 10"),
        ({}, "ramp-toll", "use bottleneck-toll for the optimum, or a tariff"),
        ({}, "ramp-meter", "ramp 1 has no meter_veh_h.*use ramp-meter:2"),
        ({"logit_scale_min": 0.5, "tariff.peak.scale": -30}, "tariff:peak", "over 550 times"),
        ({"demand_scale": 1e6}, "none", "the limit is"),
    ],
)
def test_what_is_refused(changes, policy, message):
    with pytest.raises(InputError, match=message):
        solve(vary("exits", changes), policy)


def test_a_toll_that_falls_too_fast_is_offered_a_logit_scale():
    road, tolls = (
        INTERCHANGES.with_name("two-gantries.toml"),
        INTERCHANGES.with_name("shoulders.csv"),
    )
    with pytest.raises(NoEquilibriumError, match="logit_scale_min = 10"):
        solve(road, tolls=tolls)
    assert verify(vary(road, {"logit_scale_min": 10}), tolls=tolls, engine="vector").passed


def test_a_burst_at_a_sudden_step_gets_a_note(save):
    tolls = save("from,to,toll_min\n8:00,8:50,15")
    text = " ".join(notes(solve(one_bottleneck(1), tolls=tolls, transition=0.1).solution))
    assert "within ten seconds" in text
    assert "within ten seconds" not in " ".join(notes(solved("exits", "tariff:peak").solution))


def test_a_comparison_takes_the_policies_that_exist_and_claims_no_qrp():
    comparison = compare("exits", engine="vector")
    assert list(comparison.results) == [
        "none", "bottleneck-toll", "bottleneck-toll:2", "ramp-meter:2", "responsive-meter",
        "tariff:peak", "tariff:gantry",
    ]  # fmt: skip
    assert (comparison.passed, comparison.qrp_holds) == (True, None)
    assert comparison.qrp_deviation > 1
    assert "QRP" not in " ".join(findings(comparison))


def test_it_is_swept_and_saved(qrpsim):
    table = sweep("exits", {"logit_scale_min": [0, 10]}, ["none", "dso"], jobs=1)
    assert table["passed"].tolist() == [False, False, True, True]
    assert table["saving_min"].iloc[-1] == approx(201_427 - 176_462, rel=0.002)
    status, out, _ = qrpsim("verify", "exits", "--engine", "vector", "--out", "a")
    assert (status, "moved share" in out) == (0, True)
    assert qrpsim("replay", "a/scenario.toml", "a/agents.csv", "--engine", "vector")[0] == 0


@pytest.mark.parametrize("wild", [np.nan, np.inf, 700.0])
def test_a_forward_pass_on_numbers_that_overflow_gives_no_answer(wild):
    scenario = load_scenario("jam")
    outcome = search(scenario, Controls(), Timer(60))
    start = outcome.choice.from_logsums(outcome.logsums)
    start[..., 0] = wild
    assert not Iteration(outcome.choice, Controls(), Timer(60)).settle(start, 1e-5, most_passes=1)
