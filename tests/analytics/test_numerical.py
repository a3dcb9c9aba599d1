from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from analytics import NoEquilibriumError
from analytics.meters import pooled_ramps
from analytics.numerical.fluid import replay_fluid
from experiments import load_scenario, solve, vary, verify
from experiments.studies.random_corridors import random_corridor
from sim import InputError, LinearCost, Place, PowerCost, TableCost
from tests.corridors import corridor, solved

WITHIN = 0.01


@pytest.mark.parametrize(
    ("scenario", "policy"),
    [
        ("single-bottleneck", "none"),
        ("three-ramps", "none"),
        ("three-ramps", "bottleneck-toll"),
        ("three-ramps", "bottleneck-toll:2"),
        ("three-ramps", "ramp-meter"),
        ("three-ramps", "ramp-meter:2"),
        ("three-ramps", "ramp-toll"),
        ("three-ramps", "ramp-toll:2"),
        ("three-ramps", "ramp-meter:1+ramp-toll:2+bottleneck-toll:3"),
        ("quadratic", "none"),
        ("late-penalty", "ramp-meter"),
    ],
)
def test_it_agrees_with_the_closed_form(scenario, policy):
    exact, result = solve(scenario, policy).solution, verify(scenario, policy, method="numerical")
    found = result.solution
    assert (exact.method, found.method) == ("closed-form", "numerical")
    assert found.costs == approx(exact.costs, rel=WITHIN)
    assert found.social_cost == approx(exact.social_cost, rel=WITHIN)
    assert abs(found.costs - exact.costs).max() <= 2 * found.accuracy.cost_error
    for place, queue in exact.queues.items():
        expected = np.interp(found.times, exact.times, queue)
        assert found.queue(place) == approx(expected, abs=2 * found.accuracy.step)
    assert result.failures == []


@pytest.mark.parametrize(
    ("scenario", "policy", "social_cost"),
    [
        ("late-penalty", "none", 175_500),
        ("late-penalty", "bottleneck-toll:3", 162_100),
        ("late-penalty", "ramp-toll:2", 168_200),
        ("partly-slack", "bottleneck-toll", 80_400),
        ("false-bottleneck", "none", 72_000),
        ("false-bottleneck", "bottleneck-toll", 51_000),
        ("false-bottleneck", "ramp-meter", 73_500),
        ("six-ramps", "none", 522_700),
        ("six-ramps", "bottleneck-toll", 345_670),
    ],
)
def test_social_costs_of_the_worked_cases(scenario, policy, social_cost):
    assert solved(scenario, policy).method == "numerical"
    assert solved(scenario, policy).social_cost == approx(social_cost, rel=WITHIN)


@pytest.mark.parametrize(
    ("scenario", "policy", "costs"),
    [
        ("late-penalty", "none", [(13, 11.88, 9.48), (28.97, 25.6, 19.91), (39.04, 35.92, 28.71)]),
        ("false-bottleneck", "none", [(15,), (25,)]),
        ("false-bottleneck", "bottleneck-toll", [(20,), (25,)]),
        (
            "six-ramps",
            "none",
            [(27.75, 24.92, 19.39), (42.15, 35.66, 26.29), (47.04, 41.54, 30.09)],
        ),
    ],
)
def test_costs_of_the_worked_cases(scenario, policy, costs):
    found = solved(scenario, policy).solution.costs
    assert found[: len(costs)] == approx(np.array(costs), rel=WITHIN)


@pytest.mark.parametrize("policy", ["none", "bottleneck-toll"])
def test_partly_slack(policy):
    assert solved("partly-slack", policy).solution.costs.diagonal() == approx(
        [12.2, 15.28], rel=WITHIN
    )


def test_a_false_bottleneck_has_a_queue_and_no_price():
    untolled = solved("false-bottleneck", "none").solution
    longest = [queue.max() for queue in untolled.queues.values()]
    assert longest == approx([11.25, 5], abs=untolled.accuracy.step)
    assert list(solved("false-bottleneck", "bottleneck-toll").controls.tolls) == [("bottleneck", 0)]
    assert list(solved("six-ramps", "bottleneck-toll").controls.tolls) == [("bottleneck", 0)]


def test_default_meters():
    assert solved("false-bottleneck", "ramp-meter").solution.meters == approx({0: 5, 1: 45})
    assert pooled_ramps(load_scenario("false-bottleneck")) == [[0, 1]]
    assert solve("three-ramps", "ramp-meter").solution.meters == approx({0: 40, 1: 30, 2: 30})
    assert solve(corridor([60, 30], demand=[0, 900]), "ramp-meter").solution.meters == {1: 30}


def test_a_tight_meter_of_the_users_own_becomes_the_bottleneck():
    # Vickrey's cost is free flow plus e l / (e + l) times the length of the rush.
    result = verify(vary("single-bottleneck", {"ramp.1.meter_veh_h": 1800}), "ramp-meter")
    assert result.solution.costs[0, 0] == approx(10 + 0.4 * 120, rel=WITHIN)
    assert result.solution.queue(Place("bottleneck", 0)).max() == 0
    assert result.failures == []


def test_a_rush_that_a_meter_pushes_onto_too_steep_a_cost_is_bad_input():
    cliff = corridor([60], demand=[3600], cost=TableCost((-70, -60, 0, 10), (60, 30, 0, 20)))
    assert solve(cliff).solution.rush == approx((-48, 12))
    with pytest.raises(InputError, match="arriving a minute earlier costs 3 minutes"):
        solve(vary(cliff, {"ramp.1.meter_veh_h": 1800}), "ramp-meter")


def test_groups_staggered_far_apart_each_have_a_rush_of_their_own():
    scenario = corridor([30], [10], [[900, 600]], beta=[1, 1])
    result = verify(vary(scenario, {"group.2.preferred_arrival": "11:00"}))
    assert result.solution.costs[0] == approx([10 + 0.4 * 30, 10 + 0.4 * 20], rel=WITHIN)
    assert result.solution.window(0, 1) == approx((120 - 16, 120 + 4), abs=0.5)
    assert result.failures == []


AWKWARD = {
    "equal capacities": corridor([30, 30, 30], [1, 2, 3], [500, 500, 500]),
    "wider further out": corridor([20, 40, 60], [0, 0, 4], [500, 300, 700]),
    "ramps with no demand": corridor([50, 20, 40, 9], [1, 2, 3, 4], [400, 0, 900, 0]),
    "classes with no demand": corridor([50, 40], [1, 2], [[0, 700, 0], [800, 0, 0]], [1, 0.5, 0.3]),
    "a tiny class": corridor([50, 40], [1, 2], [[0.01, 700], [800, 0.5]], [1, 0.5]),
    "steep lateness": corridor([50, 40], [1, 2], [900, 900], cost=LinearCost(0.6, 15)),
    "a power": corridor([50, 40], [1, 2], [900, 500], cost=PowerCost(0.008, 0.1, 2)),
    "a table": corridor([50, 40], [1, 2], [900, 500], cost=TableCost((-9, 0, 2, 9), (4, 0, 8, 9))),
}


@pytest.mark.parametrize("policy", ["none", "bottleneck-toll", "ramp-meter", "ramp-toll"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_corridors_verify(name, policy):
    result = verify(AWKWARD[name], policy, agents=20_000, engine="vector")
    assert result.failures == []
    assert result.relative_gap <= 0.005


def test_a_smaller_gap_is_met():
    assert solve("false-bottleneck", gap=1e-4).solution.accuracy.gap <= 1e-4


def test_the_fluid_gap_sees_a_flow_that_is_no_equilibrium():
    optimum = solve("three-ramps", "dso").solution
    assert replay_fluid(optimum).gap == approx(0, abs=1e-6)
    assert replay_fluid(replace(optimum, tolls={})).gap > 0.99


def test_out_of_time_gives_the_best_result_marked_as_such(caplog):
    result = solve("six-ramps", gap=1e-6, time_limit=1e-6)
    assert not result.converged
    assert "time limit" in result.summary()["accuracy"]["shortfall"]
    assert "not an equilibrium" in caplog.text


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (corridor([30] * 100, beta=[1] * 20), "2,000 classes"),
        (corridor([30, 30], demand=[1e12, 1e12]), "check the units"),
        (corridor([30, 30], demand=[900, 1e-8]), "ramp.2.demand.1 = 1e-08 .* make it 0"),
    ],
)
def test_what_the_method_cannot_take_is_refused_before_any_work(scenario, message):
    with pytest.raises(InputError, match=message):
        solve(scenario)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_a_random_corridor_under_a_random_policy_verifies(seed):
    scenario, policy = random_corridor(seed)
    assume(len(scenario["ramp"]) <= 5)
    try:
        failures = verify(scenario, policy, engine="vector").failures
    except NoEquilibriumError as error:
        # Only a toll at some ramps and not others can leave a corridor with no equilibrium.
        failures = [] if "condition 4" in str(error) and "toll:" in policy else [str(error)]
    assert failures == []


def test_departures_in_reverse_order_are_no_equilibrium():
    with pytest.raises(NoEquilibriumError, match=r"condition 4 .* at ramp 6: .* at \d\d:\d\d"):
        solve(*random_corridor(2))
