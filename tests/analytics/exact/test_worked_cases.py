"""Values that were worked out apart from this code. Each is met to its last digit, or to 1e-5."""

import numpy as np
import pytest
from pytest import approx

from experiments import load_scenario, solve, vary
from experiments.files.scenario.scenario_file import to_document
from sim import LinearCost, Place, PowerCost
from tests.corridors import corridor, solved

TOLLED_LATE = [(15.114, 13.571, 10.486), (27.143, 24.743, 19.6), (39, 35.914, 28.714)]


def near(expected, digit, rel=1e-5):
    return approx(np.array(expected, float), abs=digit, rel=rel)


@pytest.mark.parametrize("method", ["auto", "numerical"])
@pytest.mark.parametrize(
    ("scenario", "policies", "social_cost", "revenue"),
    [
        ("single-bottleneck", "none", 122_400, 0),
        ("single-bottleneck", "dso", 79_200, 43_200),
        ("three-ramps", "none rm rm:2", 145_400, 0),
        ("three-ramps", "dso rp", 109_700, 35_700),
        ("three-ramps", "pbp:3 rp:3", 135_080, 10_320),
        ("three-ramps", "pbp:2,3", 121_430, 23_970),
        ("three-ramps", "pbp:2", 131_750, 13_650),
        ("three-ramps", "pbp:1", 133_670, 11_730),
        ("three-ramps", "rp:2", 138_575, 6_825),
        ("three-ramps", "rm:1+rp:2+pbp:3", 114_392, 31_008),
        ("quadratic", "none", 98_603, 0),
        ("quadratic", "dso", 82_201, 98_603 - 82_201),
    ],
)
def test_totals_by_both_methods(scenario, policies, social_cost, revenue, method):
    for policy in policies.split():
        result = solved(scenario, policy, method=method)
        assert result.converged
        assert [result.social_cost, result.toll_revenue] == near([social_cost, revenue], 1)


@pytest.mark.parametrize(
    ("scenario", "policies", "social_cost"),
    [
        ("late-penalty", "none", 175_498.6),
        ("late-penalty", "dso rp", 125_000),
        ("late-penalty", "rm", 176_000),
        ("late-penalty", "rm:2", 175_285.3),
        ("late-penalty", "pbp:3", 162_104),
        ("late-penalty", "rp:2", 168_259),
        ("partly-slack", "dso", 80_400),
        ("false-bottleneck", "none", 72_000),
        ("false-bottleneck", "dso", 51_000),
        ("false-bottleneck", "rm", 73_500),
        ("six-ramps", "none", 522_734.3),
        ("six-ramps", "rm", 543_380.4),
        ("six-ramps", "dso", 345_666.3),
        ("twenty-ramps", "none", 572_123.5),
        ("twenty-ramps", "dso", 439_630.6),
        ("nearly-level", "none", 306_555.9),
        ("nearly-level", "rm", 332_198.0),
        ("nearly-level", "dso", 201_099.1),
    ],
)
def test_social_costs_outside_the_closed_form(scenario, policies, social_cost):
    for policy in policies.split():
        result = solved(scenario, policy, method="numerical")
        partial_toll = policy.startswith(("pbp:", "rp:"))
        assert result.converged
        assert result.social_cost == approx(social_cost, rel=1e-4 if partial_toll else 1e-5)


@pytest.mark.parametrize(
    ("scenario", "policies", "digit", "costs"),
    [
        ("single-bottleneck", "none dso", 0, [(34,)]),
        (
            "three-ramps",
            "none dso",
            0,
            [(12.08, 11, 8.84), (22, 20.32, 16.72), (31.8, 29.64, 24.6)],
        ),
        (
            "quadratic",
            "none",
            1e-4,
            [(6.0895, 6.0143, 5.7133), (13.2025, 13.0205, 12.1845), (21.3976, 21.0967, 19.4582)],
        ),
        (
            "late-penalty",
            "none",
            1e-4,
            [(12.9981, 11.8731, 9.4805), (28.9799, 25.6088, 19.9068), (39.0297, 35.9143, 28.7143)],
        ),
        ("late-penalty", "dso rp rm", 1e-3, TOLLED_LATE),
        ("false-bottleneck", "none", 0, [(15,), (25,)]),
        ("false-bottleneck", "dso", 0, [(20,), (25,)]),
        (
            "six-ramps",
            "none",
            1e-4,
            [(27.7302, 24.8973, 19.3716), (42.1420, 35.6458, 26.2892), (47.0288, 41.5427, 30.0892)],
        ),
        ("peak-tariff", "none", 0, [(12.08, 11, 8.84)]),
        ("peak-tariff", "dso", 0, [(10.664, 10.616, 8.84)]),
        ("peak-tariff", "tariff:peak", 1e-4, [(13.0569, 14.1214, 11.5637)]),
        ("peak-tariff", "rm:1+tariff:peak", 1e-4, [(14.0116, 14.5316, 11.5729)]),
    ],
)
def test_each_class_s_cost(scenario, policies, digit, costs):
    for policy in policies.split():
        found = solved(scenario, policy, method="numerical").solution.costs
        assert found[: len(costs)] == near(costs, digit)


def test_the_windows_queues_and_first_departures_of_three_ramps():
    found = solved("three-ramps", "none", method="numerical").solution
    # A group's window has the more punctual groups' inside it.
    windows = [found.window(*key) for key in found.scenario.classes]
    expected = [(-9, 6), (-18, 12), (-24, 16), (-14, 28 / 3), (-30, 20), (-42, 28)]
    assert np.array(windows) == near([*expected, (-18, 12), (-42, 28), (-60, 40)], 1e-3)
    assert [queue.max() for queue in found.queues.values()] == near([7.08, 4.92, 4.8], 1e-4)
    agents = solve("three-ramps", method="numerical", agents=10**6).agents
    assert agents.groupby("ramp")["departure_min"].min().tolist() == near([-29, -52, -75], 1e-3)


@pytest.mark.parametrize("policy", ["none", "bottleneck-toll"])
def test_partly_slack(policy):
    assert solved("partly-slack", policy).solution.costs.diagonal() == near([12.2, 15.28], 0)


def test_a_false_bottleneck_has_a_queue_and_no_price():
    untolled = solved("false-bottleneck", "none").solution
    assert [queue.max() for queue in untolled.queues.values()] == near([11.25, 5], 0)
    for example in ("false-bottleneck", "six-ramps"):
        assert list(solved(example, "bottleneck-toll").controls.tolls) == [("bottleneck", 0)]


def test_the_meters_of_small_ramp_are_three_of_vickreys_bottlenecks():
    # Each takes as long as bottleneck 1 needs for all 6,005 vehicles.
    delay = 0.4 * 0.6 / (0.4 + 0.6) * 6005 / 100
    expected = 3000 * 5 + 3000 * 10 + 5 * 15 + 6005 * delay
    assert solved("small-ramp", "rm").social_cost == approx(expected, rel=1e-6)


def test_sakais_three_groups_of_which_one_starts_earlier():
    road = corridor([10], [0], [200] * 3, [1, 1.1, 1], PowerCost(0.004, 0.008, 2))
    found = solve(vary(road, {"group.3.preferred_arrival": "08:40"})).solution
    assert found.costs[0] == near([3.2, 3.2549, 1.6], 1e-4)


@pytest.mark.parametrize(
    ("upstream", "social_cost"),
    [(3000, 125_668.1), (3600, 123_919.5), (4200, 128_678.2), (5400, 134_879.2)],
)
def test_the_paradox_of_arnott_de_palma_and_lindsey(upstream, social_cost):
    road = corridor([60, upstream / 60], [5, 10], [1200, 2400], cost=LinearCost(0.61, 2.38))
    assert solve(road).social_cost == near(social_cost, 0.1)


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [("08:00", "08:55", (37.8462, 109_261.5, 26_984.6)), ("06:00", "11:00", (44, 122_400, 36_000))],
)
def test_one_band_on_one_bottleneck(start, end, expected):
    tariff = {"name": "t", "bands": [{"from": start, "to": end, "amount": 3}]}
    road = to_document(load_scenario("single-bottleneck")) | {"value_of_time": 18}
    result = solve(road | {"tariff": [tariff]}, "tariff:t")
    assert [result.solution.costs[0, 0], result.social_cost, result.toll_revenue] == near(
        expected, 0
    )


def test_unlike_values_of_time_on_one_bottleneck():
    road = corridor([60], [10], [1800, 1800], [1, 1])
    road = vary(
        road, {"value_of_time": 20, "group.1.value_of_time": 30, "group.2.value_of_time": 10}
    )
    assert solve(road).solution.costs[0] == near([34, 34], 0)
    tolled = solve(road, "bottleneck-toll")
    assert tolled.solution.costs[0] == near([26, 34], 0)
    assert [tolled.social_cost, tolled.toll_revenue] == near([68_400, 32_400], 0)


@pytest.mark.parametrize(
    ("policy", "totals"),
    [
        ("none", (156_750.8, 0)),
        ("bottleneck-toll", (111_132.4, 33_982.4)),
        ("tariff:peak", (143_915.9, 20_453.1)),
        ("ramp-meter:1+tariff:peak", (144_001.6, 20_469.0)),
    ],
)
def test_the_totals_of_peak_tariff(policy, totals):
    result = solved("peak-tariff", policy)
    assert [result.social_cost, result.toll_revenue] == near(totals, 0.1)


def test_the_same_tariff_on_the_mainline():
    road = to_document(load_scenario("peak-tariff"))
    road["tariff"][0] |= {"place": "bottleneck", "ramps": [1], "transition_min": 5}
    result = solve(road, "tariff:peak")
    assert list(result.controls.tolls) == [Place("bottleneck", 0)]
    assert result.solution.costs[0] == near([13.1594, 14.2099, 11.8487], 1e-4)
    assert [result.social_cost, result.toll_revenue] == near([147_737.8, 19_475.9], 0.1)
