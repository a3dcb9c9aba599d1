from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from analytics import NoEquilibriumError
from analytics.check import replay_flow
from analytics.exact.numerical.newton import Newton, Stage, unperturbed
from analytics.problem.meters import pooled_ramps
from experiments import load_scenario, solve, vary, verify
from experiments.examples.generated import random_corridor, random_road
from sim import InputError, LinearCost, Place, PowerCost, TableCost
from tests.corridors import corridor, every_policy, nested_corridors, policies, solved

pytestmark = pytest.mark.slow

WITHIN = 1e-5


def assert_agreement(scenario, policy):
    exact = solve(scenario, policy, method="closed-form").solution
    found = solve(scenario, policy, method="numerical").solution
    accuracy, partial = found.accuracy, exact.policy.has_tolls and not exact.policy.is_optimal
    assert (found.method, accuracy.shortfall) == ("numerical", None)
    share = 1e-4 if partial else 1e-6
    # Chords are cut to the highest cost, so a far lower one is not as exact.
    chords = share * exact.costs.max() * bool(accuracy.step)
    assert found.costs == approx(exact.costs, rel=share, abs=chords)
    assert found.social_cost == approx(exact.social_cost, rel=share)
    # The stated errors are bounds.
    assert abs(found.costs - exact.costs).max() <= accuracy.cost_error
    assert abs(found.social_cost - exact.social_cost) <= accuracy.social_cost_error
    for place, queue in exact.queues.items():
        expected = np.interp(found.times, exact.times, queue)
        assert found.queue(place) == approx(expected, abs=found.tolerance + exact.tolerance)


@pytest.mark.parametrize(
    ("scenario", "policy"),
    [
        *(("three-ramps", policy) for policy in every_policy(3)),
        ("single-bottleneck", "none"),
        ("quadratic", "none"),
        ("quadratic", "bottleneck-toll"),
        ("late-penalty", "ramp-meter"),
    ],
)
def test_it_agrees_with_the_closed_form(scenario, policy):
    assert_agreement(scenario, policy)


@settings(max_examples=25)
@given(st.data(), nested_corridors())
def test_it_agrees_with_the_closed_form_on_any_nested_corridor(data, scenario):
    assert_agreement(scenario, data.draw(policies(scenario)))


def least_cost_by_lp(scenario, step):
    """The optimum as a linear program: vehicles of each class in each cell of arrival time."""
    peak = (scenario.through_demand / scenario.capacity).max()
    cells = np.arange(-np.ceil(peak / step), np.ceil(peak / step)) * step + step / 2
    ramp, group = np.array(scenario.classes).T
    each = scenario.free_flow[ramp, None] + scenario.schedule_costs(cells)[group]
    passes = ramp >= np.arange(len(scenario.ramps))[:, None]
    return linprog(
        (each * scenario.worth[group, None]).ravel(),
        A_ub=sparse.kron(passes.astype(float), sparse.eye(len(cells))),
        b_ub=scenario.capacity.repeat(len(cells)) * step,
        A_eq=sparse.kron(sparse.eye(len(ramp)), np.ones((1, len(cells)))),
        b_eq=scenario.demand[ramp, group],
    ).fun


@pytest.mark.parametrize("scenario", ["partly-slack", "peak-tariff", *map(random_road, range(6))])
def test_the_optimum_is_that_of_a_linear_program(scenario):
    scenario, step = load_scenario(scenario), 0.25
    found, on_cells = solve(scenario, "dso").solution, least_cost_by_lp(scenario, step)
    # Cells only restrict the choice, and only in a cell where a class begins or ends.
    slope = max(scenario.cost.early, scenario.cost.late) * (scenario.beta * scenario.worth).max()
    coarseness = 2 * len(scenario.classes) * scenario.capacity.max() * slope * step**2 / 8
    error = found.accuracy.social_cost_error
    assert -error <= on_cells - found.social_cost <= coarseness + error


def test_only_a_curved_cost_has_chords():
    assert solved("six-ramps").summary()["accuracy"]["grid_step_min"] == 0
    assert 0 < solved("quadratic", method="numerical").summary()["accuracy"]["grid_step_min"] < 1e-4


def highest_ramp_flow(solution):
    minutes = np.diff(solution.times)
    long = minutes > 0.01
    return 60 * (np.diff(solution.arrived.sum(axis=1))[:, long] / minutes[long]).max()


def test_ramps_that_share_their_time_share_it_evenly():
    assert highest_ramp_flow(solve("six-ramps", "dso").solution) == approx(2190, rel=0.01)


def test_the_forward_passs_own_flows_stand_if_the_even_split_fails(monkeypatch):
    failed = OptimizeResult(x=None, success=False)
    monkeypatch.setattr("scipy.optimize.linprog", lambda *_, **__: failed)
    result = verify("six-ramps", "dso", engine="vector")
    assert highest_ramp_flow(result.solution) > 5000
    assert result.failures == []


def test_costs_do_not_wait_for_the_even_split(monkeypatch):
    monkeypatch.setattr("analytics.exact.numerical.spread.spread_evenly", pytest.fail)
    assert solve("six-ramps", "dso").social_cost == approx(345_666.3, rel=WITHIN)


def test_default_meters():
    assert solved("false-bottleneck", "ramp-meter").solution.meters == approx({0: 5, 1: 45})
    assert pooled_ramps(load_scenario("false-bottleneck")) == [[0, 1]]
    assert solve("three-ramps", "ramp-meter").solution.meters == approx({0: 40, 1: 30, 2: 30})
    assert solve(corridor([60, 30], demand=[0, 900]), "ramp-meter").solution.meters == {1: 30}


def test_a_tight_meter_of_the_users_own_becomes_the_bottleneck():
    # Vickrey's cost is free flow plus e l / (e + l) times the length of the peak.
    result = verify(vary("single-bottleneck", {"ramp.1.meter_veh_h": 1800}), "ramp-meter")
    assert result.solution.costs[0, 0] == approx(10 + 0.4 * 120, rel=WITHIN)
    assert result.solution.queue(Place("bottleneck", 0)).max() == 0
    assert result.failures == []


def test_a_peak_that_a_meter_pushes_onto_too_steep_a_cost_is_bad_input():
    cliff = corridor([60], demand=[3600], cost=TableCost((-70, -60, 0, 10), (60, 30, 0, 20)))
    assert solve(cliff).solution.rush == approx((-48, 12))
    with pytest.raises(InputError, match="arriving a minute earlier costs 3 minutes"):
        solve(vary(cliff, {"ramp.1.meter_veh_h": 1800}), "ramp-meter")


def test_groups_staggered_far_apart_each_have_a_peak_of_their_own():
    scenario = corridor([30], [10], [[900, 600]], beta=[1, 1])
    result = verify(vary(scenario, {"group.2.preferred_arrival": "11:00"}))
    assert result.solution.costs[0] == approx([10 + 0.4 * 30, 10 + 0.4 * 20], rel=WITHIN)
    assert result.solution.window(0, 1) == approx((120 - 16, 120 + 4), abs=1e-3)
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
    assert result.verdict.flow_gap <= (3e-4 if name == "a power" else 1e-5)


def test_a_gap_is_met_or_else_reported():
    assert solve("six-ramps", gap=1e-6).solution.accuracy.gap <= 1e-6
    assert "raise --gap" in solve("six-ramps", gap=1e-14).solution.accuracy.shortfall


def test_the_flow_sees_a_solution_that_is_no_equilibrium():
    optimum = solve("three-ramps", "dso").solution
    assert replay_flow(optimum).gap == approx(0, abs=1e-9)
    assert replay_flow(replace(optimum, tolls={})).gap > 0.99


def test_an_answer_is_checked_before_it_is_returned(monkeypatch):
    monkeypatch.setattr(Newton, "polish", lambda _, stage: stage._replace(rho=stage.rho * 1.001))
    result = solve("six-ramps")
    assert not result.converged
    assert "did not converge" in result.solution.accuracy.shortfall


def test_out_of_time_gives_the_best_result_marked_as_such(caplog):
    result = solve("six-ramps", time_limit=1e-6)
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


@pytest.mark.parametrize("seed", sorted({*range(50)} - {41}))  # whose toll falls too fast
def test_a_random_corridor_under_a_random_policy_verifies(seed):
    assert verify(*random_corridor(seed), engine="vector").failures == []


@pytest.mark.parametrize(
    "road",
    [(random_road(1259), "bottleneck-toll"), random_corridor(1046)],
    ids=["a nearly singular Jacobian", "a tariff that only the largest perturbation can start"],
)
def test_a_corridor_that_is_hard_to_start_verifies(road):
    assert verify(*road, engine="vector").failures == []


@pytest.mark.parametrize("road", [(random_road(855), "bottleneck-toll:1,2,4"), random_corridor(41)])
def test_a_partial_toll_that_falls_too_fast_is_no_equilibrium(road):
    with pytest.raises(NoEquilibriumError, match=r"falls too fast at \d\d:\d\d.*condition 4"):
        solve(*road)


@pytest.mark.parametrize("gap", [5e-3, 3e-5])
def test_a_mass_departure_past_the_limit_is_refused_whatever_the_perturbation(gap):
    # It is 3.5e-4 of the costs deep, which the stated error at the larger gap would cover.
    with pytest.raises(NoEquilibriumError, match="falls too fast"):
        solve(random_road(6156), "bottleneck-toll:1,3", gap=gap)


@pytest.mark.parametrize("gap", [5e-3, 3e-5])
def test_a_mass_departure_as_shallow_as_the_perturbation_is_not_called_a_stall(gap):
    # The smaller gap shrinks the perturbation until the mass departure's depth alone gives it away.
    demand = [142, 415, 323, 140, 560, 120, 335, 213, 445, 124, 262, 531, 318, 174, 173, 225]
    beta, cost = [1, 0.797, 0.893, 0.472], LinearCost(0.728, 3.596)
    road = corridor([43.35, 80.3, 85.9, 107.6], None, demand, beta, cost)
    with pytest.raises(NoEquilibriumError, match="bottleneck 1 falls too fast at 09:13"):
        solve(road, "bottleneck-toll:1+ramp-meter:2", gap=gap)


def test_wrong_costs_are_not_blamed_on_a_toll(monkeypatch):
    monkeypatch.setattr(
        "analytics.exact.numerical.method.unperturbed", lambda _, last: last.rho + 5
    )
    assert solve("peak-tariff", "tariff:peak").solution.accuracy.cost_error >= 5


def test_the_perturbation_is_taken_out_along_a_line_that_round_off_cannot_turn():
    perturbations = [0.3, 2e-6, np.nextafter(1e-6, 1), 1e-6]
    stages = [
        Stage(perturbation, np.array([10 - 5 * perturbation])) for perturbation in perturbations
    ]
    stages[-1].rho[0] += 1e-14
    assert unperturbed(stages, stages[-1]) == approx([10], abs=1e-12)


def test_an_answer_whose_last_two_perturbations_are_a_hair_apart_verifies():
    result = verify(random_road(2489), "bottleneck-toll:1,3", agents=20_000, engine="vector")
    assert result.failures == []
    assert result.solution.accuracy.cost_error < 1e-3 * result.solution.costs.max()


def test_it_leaps_a_perturbation_at_which_the_answers_jump():
    result = solve("twenty-ramps", "bottleneck-toll:1")
    assert result.converged
    assert 439_630.6 < result.social_cost < 1.01 * 439_630.6
