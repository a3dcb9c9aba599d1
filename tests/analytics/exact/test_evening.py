"""The evening: its closed form, its exact method, and the two against each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from analytics.exact.closed_form import Rings
from analytics.exact.corridor import Corridor
from experiments import InputError, NoEquilibriumError, compare, solve, vary, verify, way_home
from experiments.studies.random_corridors import random_evening
from sim import Controls, Place, TableCost, Toll
from tests.corridors import corridor, nested_corridors
from tests.sentences import findings


def over_free_flow(solution):
    costs = solution.costs - solution.scenario.route_minutes[:, None]
    return costs[np.isfinite(costs)]


@pytest.mark.parametrize("method", ["closed-form", "numerical"])
def test_the_bundled_evening(method):
    result = verify("evening", method=method)
    assert (result.method, result.failures) == (method, [])
    assert over_free_flow(result.solution) == approx([6.25, 4.375, 1.25], abs=1e-5)


@pytest.mark.parametrize(
    ("key", "value", "condition"),
    [("early", 0.66, None), ("late", 0.99, None), ("early", 0.7, 4), ("late", 1.1, 3)],
)
def test_where_the_closed_form_ends(key, value, condition):
    result = verify(vary("evening", {f"schedule_cost.{key}": value}))
    reasons = result.solution.closed_form.reasons
    assert result.failures == []
    assert (reasons and int(reasons[0].split()[1])) == (condition or ())


@pytest.mark.parametrize(
    ("morning", "first", "untolled", "optimum"),
    [
        ("three-ramps", [12.08, 11, 8.84], 145_400, 109_700),
        ("late-penalty", [15.6424, 14.0996, 10.872], 176_788.3, 125_000),
        ("six-ramps", [39.4372, 34.6033, 24.3821], 540_197.6, 345_666.3),
    ],
)
def test_the_way_home(morning, first, untolled, optimum):
    comparison = compare(way_home(morning), ["none", "dso"], engine="vector")
    assert comparison.passed
    assert comparison.untolled.solution.costs[-1] == approx(first, abs=2e-4)
    assert comparison.policies["social_cost_min"].tolist() == approx([untolled, optimum], rel=1e-5)
    assert comparison.qrp_holds == (morning != "late-penalty")
    # The principle leaves every cost as it was.
    assert comparison.qrp_holds == (comparison.costs["change_min"] == 0).all()


def test_the_exact_method_has_the_closed_forms_costs_just_where_its_conditions_hold():
    applied = []

    @settings(max_examples=80)
    @given(
        nested_corridors(),
        st.sampled_from([0.3, 0.6, 0.9, 1.3, 2.5]),
        st.sampled_from([0.3, 0.9, 1.7, 3]),
    )
    def check(morning, late, early):
        evening = vary(way_home(morning), {"schedule_cost": {"early": early, "late": late}})
        found = solve(evening, method="numerical").solution
        rings = Rings(Corridor.of(evening, found.policy, {}).road)
        apart = abs(np.sort(over_free_flow(found)) - np.sort(rings.costs.ravel())).max()
        applied.append(found.closed_form.applies)
        assert found.accuracy.shortfall is None
        assert (apart <= found.accuracy.cost_error) == applied[-1]

    check()
    assert 15 <= sum(applied) <= len(applied) - 15


@pytest.mark.parametrize("late", [0.5, 2])
def test_the_logit_method_closes_on_both(late):
    evening = vary("evening", {"schedule_cost.late": late, "demand_scale": 5})
    exact = solve(evening).social_cost
    apart = [
        1 - solve(vary(evening, {"logit_scale_min": scale})).social_cost / exact
        for scale in (4, 2, 1, 0.5)
    ]
    assert np.all(np.diff(np.abs(apart)) < 0)
    assert abs(apart[-1]) < min(0.1, abs(apart[0]) / 3)


@pytest.mark.parametrize("seed", range(25))
def test_a_random_evening_verifies_or_has_a_toll_whose_clock_stands_still(seed):
    evening, policy = random_evening(seed)
    try:
        failures = verify(evening, policy, engine="vector").failures
    except NoEquilibriumError as error:
        failures = [] if "toll:" in policy and "stands still" in str(error) else [error]
    assert failures == []


@pytest.mark.parametrize("policy", ["none", "dso", "ramp-meter", "bottleneck-toll:3"])
@pytest.mark.parametrize(
    "morning",
    [
        "quadratic",
        corridor(
            [50, 40, 9], [1, 2, 3], [900, 500, 0], cost=TableCost((-9, 0, 2, 9), (4, 0, 8, 9))
        ),
    ],
)
def test_a_narrow_entry_and_other_shapes_of_cost(morning, policy):
    limits = {"ramp.Town.ramp_capacity_veh_h": 2700, "ramp.Town.meter_veh_h": 2000}
    assert verify(vary(way_home(morning), limits), policy, engine="vector").failures == []


def test_a_flat_tariff_at_the_entry_is_paid_by_all_and_a_reward_is_taken(save):
    flat = verify("evening", tolls=save("from,to,toll_min\n12:00,22:00,3"))
    assert flat.passed
    assert (flat.social_cost, flat.toll_revenue) == approx(
        (solve("evening").social_cost, 2100), rel=1e-5
    )
    reward = verify("evening", tolls=save("from,to,toll_min\n16:00,16:30,-20"))
    assert (reward.passed, reward.toll_revenue < 0) == (True, True)


def test_a_toll_whose_clock_stands_still_has_no_equilibrium():
    with pytest.raises(NoEquilibriumError, match=r"bottleneck 2 .* stands still.*logit_scale_min"):
        solve(vary("evening", {"schedule_cost.late": 2}), "bottleneck-toll:2")


def test_what_is_refused(save):
    mainline = save("from,to,toll_min,place,ramp\n16:00,17:00,3,bottleneck,2")
    metered = vary("evening", {"ramp.Town.meter_veh_h": 2000})
    for scenario, policy, tolls, message in [
        ("evening", "none", mainline, "only at the entry.*logit_scale_min"),
        ("evening", "ramp-toll", None, "use bottleneck-toll"),
        ("evening", "ramp-meter", None, "has no meter_veh_h"),
        (metered, "ramp-meter:3+bottleneck-toll:1", None, "not both.*logit_scale_min"),
        (
            vary("evening", {"ramp.Near.demand": 9}),
            "none",
            None,
            "several entries.*logit_scale_min",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            solve(scenario, policy, tolls=tolls)
    with pytest.raises(InputError, match="a morning with no exits"):
        way_home("exits")


def test_a_wrong_road_or_toll_fails():
    assert not verify("evening", road=vary("evening", {"capacity_scale": 0.99})).passed
    reward = Controls(tolls={Place("ramp", 2): Toll([-80, -75, -70], [0, -60, 0])})
    assert not verify("evening", controls=reward).verdict.flow["regret"].passed


def test_the_words_are_the_evenings(qrpsim):
    text = " ".join(findings(compare(way_home("late-penalty"), engine="vector")))
    assert ("an evening" in text, "bound for" in text, "morning" in text) == (True, True, False)
    assert "Leaves" in qrpsim("solve", "evening")[1]
