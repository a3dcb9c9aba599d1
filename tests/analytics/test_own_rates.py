"""Groups with their own early and late: Arnott, de Palma and Lindsey (1988)."""

import numpy as np
import pytest

from experiments.examples.generated import random_road
from qrpsim import InputError, load_scenario, solve, vary, verify, way_home

ROAD = {
    "schedule_cost": {"early": 0.5, "late": 2},
    "group": [{"early": 0.5, "late": 3}, {"early": 0.5, "late": 1}],
    "ramp": [{"capacity_veh_h": 3600, "minutes_to_destination": 10, "demand": [3000, 600]}],
}


@pytest.mark.parametrize("policy", ["none", "bottleneck-toll", "ramp-toll", "ramp-meter"])
def test_those_who_mind_lateness_less_come_last_and_pay_less(policy):
    result = verify(ROAD, policy, engine="vector")
    assert result.passed
    assert result.solution.method == "numerical"
    assert result.solution.costs[0] == pytest.approx([230 / 7, 170 / 7], abs=1e-3)


def test_logit_comes_near_as_its_scale_falls():
    result = verify({**ROAD, "logit_scale_min": 0.5}, engine="vector")
    trips = result.replay.agents
    assert result.passed
    assert trips.groupby("group").cost_min.mean().tolist() == pytest.approx([32.9, 24.3], abs=1.2)


def test_costs_that_are_multiples_have_the_closed_form():
    own = solve({**ROAD, "group": [{"early": 0.3, "late": 0.9}, {"early": 0.1, "late": 0.3}]})
    betas = [{"beta": 0.3}, {"beta": 0.1}]
    same = solve({**ROAD, "schedule_cost": {"early": 1, "late": 3}, "group": betas})
    assert own.solution.method == "closed-form"
    assert own.solution.costs == pytest.approx(same.solution.costs)


@pytest.mark.parametrize("seed", range(6))
def test_random_corridors_verify(seed):
    random, road = np.random.default_rng(seed), load_scenario(random_road(seed))
    changes = {"schedule_cost": {"early": 0.5, "late": 1}}
    for number in range(1, len(road.groups) + 1):
        changes[f"group.{number}.early"] = random.uniform(0.1, 0.9)
        changes[f"group.{number}.late"] = random.uniform(0.3, 3)
    assert verify(
        vary(road, changes), ["none", "bottleneck-toll"][seed % 2], engine="vector"
    ).passed


def test_a_power_cost_verifies():
    groups = [{"early": 0.004, "late": 0.03}, {"early": 0.005, "late": 0.01}]
    cost = {"shape": "power", "early": 0.005, "late": 0.02, "exponent": 2}
    assert verify({**ROAD, "schedule_cost": cost, "group": groups}, engine="vector").passed


def test_one_side_is_varied_and_the_way_home_swaps_them():
    road = vary({**ROAD, "group": [{"beta": 0.5}, {"beta": 1}]}, {"group.1.late": 3})
    assert (road.groups[0].early, road.groups[0].late) == (0.25, 3)
    assert way_home(road).schedule_cost(0, [-1, 1]).tolist() == pytest.approx([3, 0.25])
    assert vary(road, {"group.1.beta": 0.4}).groups[0].late is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"group": [{"early": 0.5}, {"beta": 1}]}, "group.1: give both early and late"),
        ({"group": [{"beta": 1}, {"beta": 1, "early": 0.5, "late": 1}]}, "group.2: .*not both"),
        ({"group": [{"beta": 1}, {"early": 1, "late": 1}]}, "group.2.early = 1, so queueing"),
        ({"schedule_cost": {"shape": "table", "minutes": [-9, 0, 9], "cost": [1, 0, 9]}}, "linear"),
        ({"preferred_spread_min": 10}, "Vickrey's example, put some fifty groups"),
    ],
)
def test_what_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        solve(ROAD | change)
