"""Car-pool lanes, express lanes and a spread of values of time, against worked values."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from analytics.check import replay_flow
from experiments import InputError, load_scenario, solve, vary, verify
from experiments.examples.generated import with_managed_lanes
from experiments.results.facilities import QUARTER
from sim.model.values_of_time import levels

EXPRESS = load_scenario("express")
FREE = {"target_veh_h": 0, "toll": 0}


def express(others=None, **keys):
    changes = {f"managed_lanes.Express.{key}": value for key, value in keys.items()}
    return vary(EXPRESS, changes | (others or {}))


def test_the_seven_levels():
    shares, factors = zip(*levels(0.85), strict=True)
    assert factors == approx([0.1907, 0.3899, 0.6457, 1, 1.5486, 2.5646, 5.2439], abs=1e-4)
    assert shares == approx([0.1390, 0.2147, 0.2140, 0.1840, 0.1382, 0.0837, 0.0265], abs=1e-4)


@given(st.floats(0.01, 1.5))
@settings(derandomize=True, max_examples=30)
def test_the_levels_keep_the_mean_and_rise(spread):
    shares, factors = np.transpose(levels(spread))
    assert [shares.sum(), shares @ factors] == approx([1, 1])
    assert (np.diff(factors) > 0).all()


@pytest.mark.parametrize(
    ("scale", "threshold", "cost", "vehicles", "revenue"),
    [(10, 3, 15.11, 2183, 6998), (2, 1, 27.02, 2356, 23_240), (0.5, 0.1, 31.55, 2394, 27_480)],
)
def test_a_dynamic_toll_on_one_of_two_bottlenecks(scale, threshold, cost, vehicles, revenue):
    lanes = {"name": "Other", "lanes": 1, "lane_capacity_veh_h": 2400, "target_veh_h": 2400}
    lanes |= {"max_toll_min": 200, "access_min": 0, "threshold_min": threshold}
    result = solve(
        {
            "logit_scale_min": scale,
            "schedule_cost": {"early": 0.5, "late": 2},
            "ramp": [{"capacity_veh_h": 3600, "minutes_to_destination": 10, "demand": 6000}],
            "managed_lanes": [lanes],
        }
    )
    assert result.converged
    assert result.costs["cost_min"].item() == approx(cost, rel=2e-3)
    assert result.facilities["vehicles"][1] == approx(vehicles, rel=0.01)
    assert result.toll_revenue == approx(revenue, rel=0.01)
    assert result.facilities["worst_delay_min"][1] < 0.05


@pytest.mark.parametrize(
    ("scenario", "cost", "vehicles", "revenue", "delays"),
    [
        (express(lanes=0), 857_600, 0, 0, [52.1]),
        (express({"ramp.*.lanes": 4}, lanes=0), 377_500, 0, 0, [14.9]),
        (express(**FREE), 381_000, 3875, 0, [15.8, 15.0]),
        (express(groups="Carpool"), 540_000, 2318, 0, [35.1, 0]),
        (express(target_veh_h=0, toll=4), 380_800, 3803, 8940, [17.9, 11.6]),
        (EXPRESS, 359_100, 3883, 18_530, [19.5, 4.5]),
    ],
    ids=["not built", "general", "free", "car pools", "flat toll", "dynamic toll"],
)
def test_the_fourth_lane(scenario, cost, vehicles, revenue, delays):
    result = verify(scenario, engine="vector")
    assert result.passed
    assert result.social_cost == approx(cost, rel=2e-3)
    assert result.facilities["vehicles"][1:].sum() == approx(vehicles, rel=0.01)
    assert [result.toll_revenue, result.replay.toll_revenue] == approx([revenue] * 2, rel=0.01)
    assert result.facilities["worst_delay_min"].tolist() == approx(delays, rel=0.01, abs=0.05)


@pytest.mark.slow
def test_the_optimum_replaces_the_lanes_toll_and_exempts_nobody():
    result = solve(EXPRESS, "bottleneck-toll")
    assert result.converged
    assert result.social_cost == approx(228_000, rel=2e-3)
    assert result.solution.worst_delay < 0.05
    assert result.solution.tolls_paid_by(1) > 1000


def flows_while_the_toll_is_free_to_move(result):
    """The replay's flow at the busiest row, in each quarter hour with a toll inside its limits."""
    lanes, surcharge = result.scenario.lanes[0], result.solution.by_facility[1].surcharge
    flows = []
    for start in np.arange(-180, 180, QUARTER):  # on the clock of the road's end, as the toll is
        amounts = surcharge(np.linspace(start, start + QUARTER, 31))
        if amounts.min() > 0 and amounts.max() < lanes.dynamic.highest_surcharge - 1e-6:
            counts = zip(result.replay.uses[1].passed, start - lanes.road.free_flow, strict=True)
            flows.append(4 * max(count(time + QUARTER) - count(time) for count, time in counts))
    return flows


@pytest.mark.parametrize("target", [1400, 1600])
def test_the_replay_keeps_to_the_target(target):
    result = verify(express(max_toll=200, target_veh_h=target), engine="vector")
    assert result.facilities["worst_delay_min"][1] == 0
    flows = flows_while_the_toll_is_free_to_move(result)
    assert len(flows) >= 4
    assert flows == approx([target] * len(flows), rel=0.02)


def test_the_check_fails_if_the_lanes_charge_less_than_was_solved_for():
    solution = solve(EXPRESS).solution
    assert not replay_flow(solution).beyond(solution)
    lanes = solution.controls.on("Express")
    halved = {place: replace(toll, amounts=toll.amounts / 2) for place, toll in lanes.tolls.items()}
    wrong = replace(solution.controls, beside={"Express": replace(lanes, tolls=halved)})
    assert replay_flow(solution, controls=wrong).beyond(solution)


def test_a_spread_changes_nothing_where_nobody_pays():
    with_spread = express(groups="Carpool")
    one, seven = solve(with_spread.without_spread), solve(with_spread)
    assert seven.social_cost == approx(one.social_cost, rel=1e-4)
    assert seven.costs["cost_money"].to_numpy() == approx(one.costs["cost_money"], abs=1e-3)


def test_a_spread_is_seven_groups():
    groups = [
        {"beta": 1, "share": share, "value_of_time": 20 * factor} for share, factor in levels(0.6)
    ]
    road = {
        "logit_scale_min": 5,
        "value_of_time": 20,
        "schedule_cost": {"early": 0.5, "late": 2},
        "ramp": [{"capacity_veh_h": 3600, "minutes_to_destination": 10, "demand": 6000}],
        "tariff": [{"name": "peak", "bands": [{"from": "08:00", "to": "09:00", "amount": 4}]}],
    }
    spread = solve(road | {"value_of_time_spread": 0.6}, "tariff:peak")
    written_out = solve(road | {"group": groups}, "tariff:peak")
    assert spread.social_cost == approx(written_out.social_cost)
    mean = np.average(written_out.costs["cost_money"], weights=written_out.costs["vehicles"])
    assert spread.costs["cost_money"].item() == approx(mean)


@pytest.mark.parametrize("kind", ["car pools", "timetable", "dynamic"])
@pytest.mark.parametrize("seed", [0, 3, 7])
def test_random_roads(kind, seed):
    assert verify(*with_managed_lanes(seed, kind), engine="vector").passed


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target_veh_h": 1900}, "target_veh_h = 1900, but a lane carries 1800"),
        ({"toll": 20}, "lowest toll is above its highest"),
        ({"groups": "none"}, "no group may use"),
        ({"free_for": "Bus"}, "Bus"),
    ],
)
def test_bad_lanes_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        express(**keys)


def test_a_target_needs_a_highest_toll_and_the_lanes_need_users():
    with pytest.raises(InputError, match="needs a highest toll"):
        vary(express(**FREE), {"managed_lanes.Express.target_veh_h": 1600})
    with pytest.raises(InputError, match="no group with any vehicles may use them"):
        express({"group.Carpool.share": 0}, groups="Carpool")


@pytest.mark.parametrize("access", [-20, -80])
def test_those_who_much_prefer_a_priced_lane_go_far_from_their_time_for_it(access):
    lane = {"name": "Lane", "lanes": 1, "lane_capacity_veh_h": 1200, "access_min": access}
    lane |= {"target_veh_h": 1200, "max_toll_min": 200, "threshold_min": 0.1}
    road = {
        "schedule_cost": {"early": 0.5, "late": 2},
        "logit_scale_min": 1,
        "ramp": [{"capacity_veh_h": 3600, "minutes_to_destination": 10, "demand": 4000}],
        "managed_lanes": [lane],
    }
    result = verify(road, engine="vector")
    assert result.failures == []
    # A trip costs 0.4 minutes for each minute of its road's peak, and the same on both roads.
    on_the_lane = min((4000 / 60 - access / 0.4) / (1 / 20 + 1 / 60), 4000)
    assert result.facilities["vehicles"][1] == approx(on_the_lane, rel=0.05)
