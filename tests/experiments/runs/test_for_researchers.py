"""What a script needs of the results, beyond the command line."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from experiments import compare, load_scenario, solve, sweep, vary, way_home
from qrpsim import InputError, PowerCost, Profile, Schedule, find_equilibrium, replay
from tests.corridors import compared


def apart(scenario, clock):
    """The most by which an untolled queue differs from the optimal toll, row by row."""
    queues, tolls = (solve(scenario, policy).curves for policy in ("none", "bottleneck-toll"))
    assert queues["queue_min"].max() > 5
    gaps = []
    for ramp, queue in queues.groupby("ramp"):
        toll = tolls[tolls["ramp"] == ramp]
        gaps.append(np.interp(queue[clock], toll[clock], toll["toll_min"]) - queue["queue_min"])
    return np.abs(np.concatenate(gaps)).max()


def test_the_curves_show_the_qrp_just_where_it_holds():
    assert apart("three-ramps", "arrival_min") < 1e-9
    assert apart(way_home("three-ramps"), "departure_min") < 1e-4
    deviation = compared("late-penalty", ("none", "dso")).qrp_deviation
    assert 1 < apart("late-penalty", "arrival_min") <= deviation + 1e-6


def test_a_comparison_with_no_replay_has_the_same_predictions_and_claims_no_check(qrpsim):
    policies = ("none", "dso")
    solved, verified = (
        compare("three-ramps", policies, replay=False),
        compared("three-ramps", policies),
    )
    assert solved.policies["saving_min"].tolist() == verified.policies["saving_min"].tolist()
    assert solved.qrp_holds
    assert all("replay" not in entry for entry in solved.summary()["policies"])
    status, out, _ = qrpsim("compare", "three-ramps", "--no-replay")
    assert status == 0
    assert "matches" not in out
    assert "confirmed" not in out


def test_a_sweep_takes_a_list_of_scenarios():
    names = ["single-bottleneck", "three-ramps"]
    table = sweep(names, {"demand_scale": [1, 2]}, replay=False, jobs=1)
    assert table["scenario"].tolist() == ["Single bottleneck"] * 2 + ["Three ramps"] * 2
    assert table["social_cost_min"].tolist() == approx([122_400, 417_600, 145_400, 433_600])


def test_a_sweep_gives_the_qrps_deviation_without_being_asked_for_no_policy():
    table = sweep("three-ramps", {"schedule_cost.late": [0.5, 2.4]}, ["dso"], replay=False, jobs=1)
    holds, fails = table["qrp_deviation_min"]
    late = vary("three-ramps", {"schedule_cost.late": 2.4})
    assert holds == 0
    assert fails == approx(compare(late, ["dso"], replay=False).qrp_deviation)


@pytest.mark.parametrize(
    "changes",
    [
        {"schedule_cost.shape": "power", "schedule_cost.exponent": 2},
        {"schedule_cost": {"shape": "power", "early": 0.5, "late": 2, "exponent": 2}},
    ],
)
def test_the_shape_of_cost_can_be_varied(changes):
    curved = vary("single-bottleneck", changes)
    assert curved.cost == PowerCost(0.5, 2, 2)
    assert vary(curved, {"schedule_cost.shape": "linear"}) == load_scenario("single-bottleneck")


def test_find_equilibrium_needs_only_a_scenario():
    assert find_equilibrium(load_scenario("three-ramps")).social_cost == approx(145_400)


@pytest.fixture
def with_a_profile():
    """An empty road of 5 minutes. A minute early costs 0.5, a minute late 2, and 0 is 09:00."""
    ramp = {"capacity_veh_h": 3600, "minutes_to_destination": 5, "demand": 2}
    road = load_scenario({"schedule_cost": {"early": 0.5, "late": 2}, "ramp": [ramp]})
    agents = Schedule([0, 0], [0, 0], [-100, 30], [1, 1], preferred=[-80, 20])
    return replay(replace(road, profile=Profile.normal(40)), agents)


def test_cost_at_takes_each_trips_preferred_time(with_a_profile):
    cost_at = with_a_profile.cost_at
    assert cost_at(1, [-90, 10], preferred=[-75, 5]) == approx([5 + 0.5 * 10, 5 + 2 * 10])
    assert cost_at(1, [-90, 10], preferred=5) == approx([5 + 0.5 * 90, 5 + 2 * 10])


@pytest.mark.parametrize(
    "times",
    [
        ["07:30", "9:10 am"],
        ["07:30", 10],
        [dt.time(7, 30), dt.time(9, 10)],
        pd.Series(["2024-05-06 07:30", "2024-05-06 09:10"], dtype="datetime64[ns]"),
    ],
)
def test_cost_at_takes_clock_times(with_a_profile, times):
    assert with_a_profile.cost_at(1, times, preferred=["07:45", "09:05"]) == approx([10, 25])
    assert with_a_profile.cost_at(1, [-90, 10], preferred=times) == approx([15, 15])
    assert with_a_profile.cost_at(1, "07:30", preferred="07:45") == approx(10)


@pytest.mark.parametrize(
    ("times", "preferred", "message"),
    [
        ([0], None, "has a profile of preferred times"),
        ([0, 1, 2], [0, 1], "or one for each trip"),
        (["7h30"], 0, "times has '7h30'"),
        ([0], np.nan, "for preferred, give some finite"),
        ([], 0, "for times, give some finite"),
    ],
)
def test_cost_at_guesses_no_time(with_a_profile, times, preferred, message):
    with pytest.raises(InputError, match=message):
        with_a_profile.cost_at(1, times, preferred=preferred)
