"""Parallel roads in the logit method: the worked values, two properties, and checks that fail."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from analytics import make_schedule
from analytics.check import replay_flow
from analytics.problem.options import Options
from experiments import load_scenario, solve, vary, verify, way_home
from experiments.examples.generated import with_parallel_road
from experiments.runs.pipeline import pipeline
from experiments.runs.settings import Settings
from sim import ParallelRoad

PARALLEL = load_scenario("parallel")
BAND = {"ramp.Ridge Road.share@06:00-07:30": 0.6}


def two_bottlenecks(scale, threshold):
    other = {"name": "Other", "minutes": 15, "spare_capacity_veh_h": 2400}
    return {
        "logit_scale_min": scale,
        "schedule_cost": {"early": 0.5, "late": 2},
        "ramp": [{"capacity_veh_h": 3600, "minutes_to_destination": 10, "demand": 6000}],
        "parallel_road": [other | {"access_min": 0, "threshold_min": threshold}],
    }


@pytest.mark.parametrize(
    ("scale", "threshold", "cost", "diverted"),
    [(10, 3, 17.16, 1712), (2, 1, 28.96, 2044), (0.5, 0.1, 33.53, 2091)],
)
def test_two_bottlenecks(scale, threshold, cost, diverted):
    result = verify(two_bottlenecks(scale, threshold), engine="vector")
    assert result.failures == []
    assert result.solution.costs.item() == approx(cost, abs=0.01)
    assert result.facilities["vehicles"].tolist() == approx([6000 - diverted, diverted], abs=2)


@pytest.mark.parametrize(
    ("changes", "policy", "social_cost", "other_traffic", "diverted", "delay", "alone"),
    [
        ({}, "none", 239_300, 1175, 1000, 11.3, 330_000),
        ({}, "tariff:peak", 211_900, 3644, 2172, 6.5, 264_100),
        (BAND, "none", 256_000, 2380, 1237, 12.5, 407_400),
        ({"growth": 1.2}, "none", 480_900, 20_740, 1910, 28.7, 665_100),
        ({}, "bottleneck-toll", 167_800, 0, 1060, 0, 175_400),
    ],
)
def test_the_example(changes, policy, social_cost, other_traffic, diverted, delay, alone):
    scenario = vary(PARALLEL, changes)
    result = verify(scenario, policy, engine="vector")
    main, street = result.summary()["facilities"]
    assert result.failures == []
    assert result.social_cost == approx(social_cost, rel=0.002)
    assert street["other_traffic_delay_min"] == approx(other_traffic, rel=0.01, abs=1)
    assert street["vehicles"] == approx(diverted, rel=0.01)
    assert main["worst_delay_min"] == approx(delay, rel=0.01, abs=0.05)
    without = replace(scenario, parallel_roads=())
    assert solve(without, policy).social_cost == approx(alone, rel=0.002)


@settings(max_examples=8)
@given(st.integers(0, 10**4))
def test_a_road_that_is_never_quicker_changes_nothing(seed):
    document, policy = with_parallel_road(seed)
    scenario = load_scenario(document)
    alone = solve(replace(scenario, parallel_roads=()), policy)
    # Nobody gains by a road whose access costs more than any trip on the main one.
    dearest = alone.solution.logsums.excess.max() + scenario.free_flow[-1]
    slow = replace(scenario.parallel_roads[0], access=dearest + 1)
    result = solve(replace(scenario, parallel_roads=(slow,)), policy)
    assert result.converged
    assert result.summary()["vehicles_diverted"] == 0
    error = result.solution.accuracy.cost_error
    assert result.solution.costs == approx(alone.solution.costs, abs=error, nan_ok=True)


def test_a_road_just_like_the_main_one_is_unused_while_that_is_empty():
    twin = ParallelRoad("Twin", 90, minutes=PARALLEL.free_flow[-1], access=0)
    light = replace(vary(PARALLEL, {"demand_scale": 0.2}), parallel_roads=(twin,))
    result = solve(light)
    assert result.summary()["vehicles_diverted"] < 0.001 * light.demand.sum()
    assert result.solution.congestion_cost == approx(
        0, abs=result.solution.accuracy.social_cost_error
    )


def test_vehicles_are_conserved():
    diverted = []

    @settings(max_examples=15)
    @given(st.integers(0, 10**4), st.sampled_from([None, 300]))
    def conserved(seed, agents):
        solution = solve(*with_parallel_road(seed)).solution
        scenario = solution.scenario
        schedule, _ = make_schedule(solution, agents)
        vehicles = np.zeros((2, *scenario.demand.shape))
        routes = scenario.routes.find(schedule.ramp, schedule.exit)
        np.add.at(vehicles, (schedule.facility, routes, schedule.group), schedule.weight)
        assert vehicles.sum(axis=0) == approx(scenario.demand, rel=1e-9)
        assert vehicles == approx(solution.vehicles_by_facility)
        is_closed = ~scenario.facilities[1].admits(np.arange(len(scenario.groups)))
        assert not vehicles[1][:, is_closed].any()
        diverted.append(vehicles[1].sum())

    conserved()
    assert max(diverted) > 500


def with_a_tenth_put_back(solution):
    """The same solution, but a tenth of the diverted set out when they did, by the main road."""
    main, street = solution.by_facility
    put_back = np.zeros(main.arrived.shape)
    for route, group in solution.scenario.classes:
        ramp = next(iter(solution.scenario.queues_on(*solution.scenario.routes[route])))
        counts = street.arrived[route, group] / 10
        put_back[route, group] = np.interp(main.clock(ramp), street.forward_clock(ramp), counts)
    fewer = replace(street, arrived=0.9 * street.arrived)
    return replace(solution, arrived=main.arrived + put_back, beside=(fewer,))


def test_the_check_fails_when_a_tenth_of_the_diverted_are_put_back():
    right = solve(PARALLEL).solution
    wrong = with_a_tenth_put_back(right)
    assert wrong.vehicles_by_facility.sum(axis=0) == approx(PARALLEL.demand)
    assert replay_flow(right).missed(right) == []
    assert "moved_share" in replay_flow(wrong).missed(wrong)
    light_agents = Settings(Options(), agents=8 * 21_100, engine="vector")
    assert pipeline(PARALLEL, right.policy, light_agents, solution=right).passed
    verdict = pipeline(PARALLEL, right.policy, light_agents, solution=wrong).verdict
    assert not verdict.agents["moved_share"].passed
    assert not verdict.flow["moved_share"].passed


def test_a_narrower_parallel_road_fails_and_is_named():
    narrower = vary(PARALLEL, {"parallel_road.High Street.spare_capacity_veh_h": 860})
    failures = verify(PARALLEL, road=narrower, engine="vector").failures
    assert any("arrival" in failure and "'High Street'" in failure for failure in failures)


def test_the_diverted_prefer_times_near_the_peak():
    agents = solve(PARALLEL).agents
    spread = agents.groupby("facility")["preferred_min"].std()
    assert spread["High Street"] < 0.6 * spread["main"]


def test_two_like_roads_share_the_diverted_equally():
    (street,) = PARALLEL.parallel_roads
    result = verify(
        replace(PARALLEL, parallel_roads=(street, replace(street, name="Low Street"))),
        engine="vector",
    )
    _, high, low = result.facilities["vehicles"]
    assert result.failures == []
    assert high == approx(low, rel=1e-3)
    assert 1000 < high + low < 2000


def test_a_road_that_nearly_everyone_takes():
    bypass = ParallelRoad("Bypass", 400, speed=400, access=-30, threshold=0.1)
    result = verify(replace(PARALLEL, parallel_roads=(bypass,)), agents=2000, engine="vector")
    assert result.failures == []
    assert result.summary()["vehicles_diverted"] == approx(21_100)


@pytest.mark.parametrize(
    ("changes", "policy"),
    [
        ({"capacity_drop": 0.07}, "none"),
        ({"jam_density_veh_km": 118}, "responsive-meter+tariff:peak"),
        ({"preferred_departure": "08:00", "elasticity": 1, "growth": 1.1}, "bottleneck-toll"),
        ({"ramp.Harbour.share@01:00-02:00": 0}, "bottleneck-toll:2"),
    ],
)
def test_it_works_with_the_other_features(changes, policy):
    result = verify(vary(PARALLEL, changes), policy, engine="vector")
    assert result.failures == []
    assert result.summary()["vehicles_diverted"] > 100


def test_the_way_home_reverses_the_parallel_road():
    street = ParallelRoad("Street", (10, 20, 30), minutes=25)
    morning = replace(load_scenario("three-ramps"), logit_scale=10, parallel_roads=(street,))
    evening = way_home(morning)
    road = evening.facilities[1].road
    assert road.capacity.tolist() == [30, 20, 10]
    assert road.free_flow == approx(evening.free_flow * 25 / morning.free_flow[-1])
    assert verify(evening, engine="vector").failures == []
