import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

from analytics import NoEquilibriumError, make_schedule
from analytics.exact.closed_form import Rings
from experiments import load_scenario, solve, vary, verify
from sim import InputError, LinearCost, Place, PowerCost
from tests.corridors import corridor, nested_corridors, policies

THREE_RAMPS = np.array([(12.08, 11, 8.84), (22, 20.32, 16.72), (31.8, 29.64, 24.6)])


def exact(scenario, policy="none"):
    return solve(scenario, policy, method="closed-form").solution


def test_single_bottleneck():
    untolled, optimum = exact("single-bottleneck"), exact("single-bottleneck", "dso")
    assert untolled.rush == approx((-48, 12))
    assert untolled.costs[0, 0] == optimum.costs[0, 0] == approx(34)
    assert untolled.queue(Place("bottleneck", 0)).max() == approx(24)
    assert optimum.toll(Place("bottleneck", 0)).max() == approx(24)
    assert (untolled.social_cost, optimum.social_cost) == approx((122_400, 79_200))


@pytest.mark.parametrize(
    ("ramp", "windows", "longest_queue", "first_departure"),
    [
        (0, [(-9, 6), (-18, 12), (-24, 16)], 7.08, -29),
        (1, [(-14, 28 / 3), (-30, 20), (-42, 28)], 4.92, -52),
        (2, [(-18, 12), (-42, 28), (-60, 40)], 4.8, -75),
    ],
)
def test_three_ramps_untolled(ramp, windows, longest_queue, first_departure):
    solution = exact("three-ramps")
    assert [solution.window(ramp, group) for group in range(3)] == [*map(approx, windows)]
    assert solution.queue(Place("bottleneck", ramp)).max() == approx(longest_queue)
    departure = np.interp(windows[-1][0], solution.times, solution.clock(Place("ramp", ramp)))
    assert departure == approx(first_departure)
    assert solution.closed_form.sufficient_condition


@pytest.mark.parametrize(
    ("policy", "social_cost", "revenue"),
    [
        ("none", 145_400, 0),
        ("ramp-meter", 145_400, 0),
        ("ramp-meter:2", 145_400, 0),
        ("bottleneck-toll", 109_700, 35_700),
        ("ramp-toll", 109_700, 35_700),
        ("bottleneck-toll:3", 135_080, 10_320),
        ("ramp-toll:3", 135_080, 10_320),
        ("bottleneck-toll:2,3", 121_430, 23_970),
        ("bottleneck-toll:2", 131_750, 13_650),
        ("bottleneck-toll:1", 133_670, 11_730),
        ("ramp-toll:2", 138_575, 6_825),
        ("ramp-meter:1+ramp-toll:2+bottleneck-toll:3", 114_392, 31_008),
    ],
)
def test_three_ramps_policies(policy, social_cost, revenue):
    solution = exact("three-ramps", policy)
    assert (solution.social_cost, solution.toll_revenue) == approx((social_cost, revenue))
    assert solution.costs == approx(THREE_RAMPS)


def test_quadratic():
    costs = [(6.0895, 6.0143, 5.7133), (13.2025, 13.0205, 12.1845), (21.3976, 21.0967, 19.4582)]
    assert exact("quadratic").costs == approx(np.array(costs), abs=5e-5)
    assert exact("quadratic").social_cost == approx(98_603, abs=0.5)
    assert exact("quadratic", "dso").social_cost == approx(82_201, abs=0.5)


@pytest.mark.parametrize(
    ("policy", "social_cost"), [("dso", 125_000), ("ramp-toll", 125_000), ("ramp-meter", 176_000)]
)
def test_late_penalty_under_full_policies(policy, social_cost):
    costs = [(15.114, 13.571, 10.486), (27.143, 24.743, 19.6), (39, 35.914, 28.714)]
    assert exact("late-penalty", policy).costs == approx(np.array(costs), abs=5e-4)
    assert exact("late-penalty", policy).social_cost == approx(social_cost)


@pytest.mark.parametrize(
    ("scenario", "policy", "reason"),
    [
        (corridor([30, 30], demand=[600, 900]), "none", "condition 1 .* ramp 1, at all times"),
        ("partly-slack", "dso", r"condition 2 .* ramp 2: .* at \d\d:\d\d"),
        ("late-penalty", "none", r"condition 3 .* ramp 1: .* from 08:30"),
        (vary("three-ramps", {"group.2.preferred_arrival": "9:00"}), "none", "different preferred"),
        (vary("three-ramps", {"ramp.2.meter_veh_h": 1500}), "rm", "meter at ramp 2 passes 1500"),
    ],
)
def test_a_closed_form_that_does_not_apply_is_never_returned(scenario, policy, reason):
    with pytest.raises(NoEquilibriumError, match=reason):
        exact(scenario, policy)


def test_partly_slack_would_mislead_if_forced():
    scenario = load_scenario("partly-slack")
    rings = Rings(scenario)
    assert (rings.costs[0, 0], rings.costs[1, 1]) == approx((14.6, 14.8))
    revenue = scenario.spare_capacity @ np.trapezoid(
        rings.prices(rings.breakpoints), rings.breakpoints
    )
    assert np.nansum(rings.costs * scenario.demand) - revenue == approx(81_600)


def test_the_untolled_closed_form_ends_at_a_late_penalty_of_two_thirds():
    assert verify(vary("three-ramps", {"schedule_cost.late": 2 / 3}), method="closed-form").passed
    with pytest.raises(NoEquilibriumError, match="condition 3"):
        exact(vary("three-ramps", {"schedule_cost.late": 2 / 3 + 1e-6}))


def test_the_exact_conditions_reach_further_than_the_sufficient_one():
    closed_form = exact(vary("three-ramps", {"schedule_cost.early": 0.8})).closed_form
    assert closed_form.applies
    assert not closed_form.sufficient_condition


@pytest.mark.parametrize("policy", ["none", "dso"])
@pytest.mark.parametrize("capacity", [[30], [30, 30]])
def test_a_curve_that_is_too_steep_inside_the_peak_is_bad_input(policy, capacity):
    steep = corridor(capacity, demand=[1800] * len(capacity), cost=PowerCost(0.05, 0.05, 2))
    with pytest.raises(InputError, match="no equilibrium exists"):
        solve(steep, policy)


def optimum_by_linprog(scenario, times):
    """The paper's linear program, written out densely: rho, and the social cost."""
    (ramps, groups), step = scenario.demand.shape, times[1] - times[0]
    cost = scenario.beta[:, None] * scenario.cost(times) + scenario.free_flow[:, None, None]
    passes = np.triu(np.ones((ramps, ramps))).repeat(groups, axis=1)
    answer = linprog(
        cost.ravel(),
        A_ub=sparse.kron(passes, sparse.eye(len(times))),
        b_ub=(scenario.capacity * step).repeat(len(times)),
        A_eq=sparse.kron(sparse.eye(ramps * groups), np.ones((1, len(times)))),
        b_eq=scenario.demand.ravel(),
    )
    return answer.eqlin.marginals.reshape(ramps, groups), answer.fun


@settings(max_examples=20)
@given(nested_corridors())
def test_the_optimum_is_that_of_the_linear_program(scenario):
    solution = exact(scenario, "dso")
    times = np.linspace(*np.multiply(solution.rush, 1.2), 300)
    step = abs(np.diff(scenario.cost(times))).max()
    costs, social_cost = optimum_by_linprog(scenario, times)
    assert solution.costs == approx(costs, abs=step)
    assert solution.social_cost == approx(social_cost, abs=step * scenario.demand.sum() / 10)


@given(nested_corridors(), st.data())
def test_the_papers_theorems(scenario, data):
    untolled, optimum = exact(scenario), exact(scenario, "dso")
    for place, toll in optimum.tolls.items():
        assert untolled.queue(place) == approx(toll)
    assert exact(scenario, "rp").social_cost == approx(optimum.social_cost)
    assert optimum.social_cost < untolled.social_cost

    metered = exact(scenario, data.draw(policies(scenario, ["none", "ramp-meter"])))
    assert metered.social_cost == approx(untolled.social_cost)
    mixed = exact(scenario, data.draw(policies(scenario)))
    assert optimum.social_cost - 1e-6 <= mixed.social_cost <= untolled.social_cost + 1e-6
    assert (mixed.toll_revenue > 0) == mixed.policy.has_tolls
    assert mixed.costs == approx(untolled.costs)
    assert mixed.arrived[:, :, -1] == approx(scenario.demand)


@given(nested_corridors(), st.data())
def test_the_simulator_bears_out_any_policy(scenario, data):
    policy = data.draw(policies(scenario))
    result = verify(scenario, policy, method="closed-form", agents=5000, engine="vector")
    assert result.failures == []


def test_the_order_of_the_groups_changes_no_cost():
    scenario, order = load_scenario("three-ramps"), [2, 0, 1]
    demand, beta = scenario.demand[:, order], scenario.beta[order]
    shuffled = corridor(scenario.capacity, scenario.free_flow, demand, beta, scenario.cost)
    assert exact(shuffled).costs == approx(THREE_RAMPS[:, order])


def test_a_class_lost_in_round_off_still_has_a_window():
    scenario = corridor([30], demand=[[1e-9, 1e7]], beta=[1, 0.5])
    assert exact(scenario).window(0, 0) == approx((0, 0), abs=1e-6)


@pytest.mark.parametrize("agents", [None, 1, 7, 1000])
def test_no_fraction_of_demand_is_lost_in_making_agents(agents):
    demand = np.array([[0.3, 100.4, 0], [333.6, 0, 0.001]])
    scenario = corridor([60, 10], demand=demand, beta=[1, 0.5, 0.5], cost=LinearCost(0.4, 0.6))
    schedule, _ = make_schedule(solve(scenario).solution, agents)
    carried = np.zeros_like(demand)
    np.add.at(carried, (schedule.ramp, schedule.group), schedule.weight)
    assert carried == approx(demand, rel=1e-12)
