import numpy as np
import pytest
from pytest import approx

from experiments import load_scenario, replay, solve, vary, verify
from tests.corridors import PAPERS_EXAMPLES, every_policy, verified

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("policy", every_policy(3))
def test_every_policy_of_three_ramps(policy):
    result = verify("three-ramps", policy, method="closed-form")
    assert result.failures == []
    assert result.replay.social_cost == approx(result.social_cost, rel=1e-3)
    assert result.replay.toll_revenue == approx(result.toll_revenue, rel=1e-3)


@pytest.mark.parametrize("policy", ["none", "bottleneck-toll", "ramp-meter", "ramp-toll"])
@pytest.mark.parametrize("example", PAPERS_EXAMPLES)
def test_every_example_under_every_full_policy(example, policy):
    result = verify(example, policy, engine="vector")
    assert result.failures == []
    assert result.relative_gap <= 0.005


def test_the_tolerances_come_from_the_agents_weight():
    summary = verified("three-ramps").summary()["replay"]
    assert (summary["agents"], summary["engine"]) == (6700, "simpy")
    assert summary["time_tolerance_s"] == approx(9.6)
    assert summary["cost_tolerance_s"] == approx(9.6 * 1.6)
    assert summary["max_arrival_error_s"] == approx(4, abs=0.5)
    assert summary["relative_gap"] == approx(0.001, abs=0.0003)


def test_ten_times_the_agents_give_a_tenth_of_the_error():
    few, many = (verify("three-ramps", agents=n, engine="vector") for n in (6_700, 67_000))
    assert abs(many.checks["arrival"].error) <= abs(few.checks["arrival"].error) / 10
    assert few.relative_gap / many.relative_gap == approx(10, rel=0.25)


def test_a_sample_of_the_agents_still_meets_the_whole_queue():
    result = verify("single-bottleneck", agents=100)
    assert result.agents["weight"].sum() == approx(3600)
    assert result.agents["queue_min"].max() == approx(24, abs=result.checks["queue"].tolerance)


def test_a_bottleneck_one_per_cent_narrower_fails():
    result = verify("three-ramps", road=vary("three-ramps", {"ramp.2.capacity_veh_h": 3564}))
    assert not result.passed
    assert 60 * result.checks["arrival"].error == approx(43, abs=1)
    assert "s late for ramp" in result.failures[0]
    assert "at bottleneck 2" in result.failures[1]


@pytest.mark.parametrize("example", ["late-penalty", "false-bottleneck", "six-ramps"])
def test_a_numerical_solution_fails_on_a_road_three_per_cent_narrower(example):
    result = verify(example, road=vary(example, {"capacity_scale": 0.97}), engine="vector")
    assert result.method == "numerical"
    assert not result.checks["arrival"].passed


def test_the_optimum_without_its_tolls_arrives_on_time_and_is_no_equilibrium():
    planned = solve("three-ramps", "bottleneck-toll").agents
    result = replay("three-ramps", planned)
    assert 60 * abs(result.agents["arrival_min"] - planned["predicted_arrival_min"]).max() < 2
    assert result.relative_gap > 0.99
    assert result.summary()["replay"]["max_regret_s"] / 60 == approx(11.7, abs=0.1)


def test_tolls_are_on_their_own_clocks():
    # Ramp 2's toll is at its highest for arrivals from -9 to 6. Those two have 10 minutes of
    # driving and 3.48 of queueing behind them.
    tolls = solve("three-ramps", "ramp-toll:2").tolls
    highest = tolls.loc[np.isclose(tolls["toll_min"], 4.92), "time_min"]
    assert (highest.min(), highest.max()) == approx((-9 - 13.48, 6 - 13.48))


def test_the_tables_add_up():
    result = verified("three-ramps", "ramp-meter:1+ramp-toll:2")
    agents, free_flow = result.agents, load_scenario("three-ramps").free_flow
    travel = agents["arrival_min"] - agents["departure_min"]
    assert np.allclose(travel, free_flow[agents["ramp"] - 1] + agents["queue_min"])
    assert np.allclose(
        agents["cost_min"], travel + agents["schedule_cost_min"] + agents["toll_min"]
    )

    queues, tolerance = result.queues, result.checks["queue"].tolerance
    assert np.allclose(queues["delay_min"], queues["predicted_delay_min"], atol=tolerance)
    meter = queues[queues["place"] == "ramp"]
    assert meter["vehicles"].max() == approx(40 * 7.08, abs=2)
    assert result.costs.loc[3, ["ramp_name", "group_name"]].tolist() == ["Middle", "fixed hours"]
