import re
from dataclasses import replace

import pytest
from pytest import approx

from experiments import InputError, NoEquilibriumError, compare, vary
from tests.corridors import compared
from tests.sentences import findings

FULL = ("none", "bottleneck-toll", "ramp-meter")


def test_the_papers_table():
    comparison = compared("three-ramps")
    table = comparison.policies.set_index("policy")
    assert list(table.index) == [
        *FULL,
        "ramp-toll",
        "bottleneck-toll:3",
        "ramp-meter:3",
        "ramp-toll:3",
    ]
    part = 10_320 / 35_700
    assert table["share_of_best_gain"].tolist() == approx([0, 1, 0, 1, part, 0, part])
    assert table["pareto_improvement"].tolist() == ["toll" in policy for policy in table.index]
    assert table.loc["none", ["mainline_queue_min", "ramp_queue_min"]].tolist() == approx(
        [35_700, 0]
    )
    assert table.loc["ramp-meter", "ramp_queue_min"] == approx(35_700)
    assert comparison.passed
    assert (comparison.qrp_holds, comparison.qrp_deviation) == (True, 0)
    assert comparison.summary()["false_bottlenecks"] == []


def test_where_the_principle_fails_tolls_leave_ramp_1_worse_off():
    summary = compared("late-penalty", FULL).summary()
    assert summary["qrp_holds"] is False
    assert summary["qrp_deviation_min"] == approx(4.2, abs=0.1)
    tolled = summary["policies"][1]
    assert not tolled["pareto_improvement"]
    assert {change["ramp"] for change in tolled["losers"]} == {1}
    assert {change["ramp"] for change in tolled["winners"]} == {2, 3}


def test_differences_within_the_numerical_error_count_as_none():
    comparison = compare("three-ramps", FULL, method="numerical", engine="vector")
    assert comparison.qrp_holds
    assert comparison.policies["pareto_improvement"].tolist() == [False, True, False]
    assert not comparison.costs["change_min"].any()


def test_false_bottlenecks_pools_and_a_meter_that_does_harm():
    comparison = compared("false-bottleneck", FULL)
    assert comparison.summary()["false_bottlenecks"] == [2]
    assert comparison.summary()["pooled_ramps"] == [[1, 2]]
    assert comparison.entries["ramp-meter"]["saving_min"] < 0
    assert any("raise social cost" in finding for finding in findings(comparison))


def test_a_policy_with_no_equilibrium_is_a_row_with_its_reason():
    comparison = compare("late-penalty", FULL, method="closed-form")
    assert comparison.policies["passed"].tolist() == [False, True, True]
    assert "condition 3" in comparison.policies["error"][0]
    assert not comparison.passed


def test_the_others_go_on_when_a_yardstick_has_no_equilibrium():
    whole = compare("three-ramps", FULL, agents=100)
    missing = dict.fromkeys(whole.yardsticks, "there is none")
    comparison = replace(whole, cases=whole.cases | missing, yardsticks=missing)
    assert list(comparison.results) == ["ramp-meter"]
    assert comparison.summary()["policies"][2]["saving_min"] is None
    assert (comparison.qrp_holds, comparison.passed) == (None, False)
    with pytest.raises(NoEquilibriumError, match="there is none"):
        _ = comparison.untolled


def test_partial_policies_stand_where_they_do_something():
    table = compared("six-ramps", agents=500).policies.set_index("policy")
    assert list(table.index)[4:] == ["bottleneck-toll:1", "ramp-meter:1", "ramp-toll:1"]
    assert table.loc["bottleneck-toll:1", "share_of_best_gain"] == approx(1, abs=1e-3)


def test_a_wider_road_is_measured_against_todays():
    # Vickrey's cost is 10 + 0.4 N / capacity: 34 today, 26 with half as much again, and 58.
    roads = [vary("single-bottleneck", {"capacity_scale": scale}) for scale in (1.5, 0.5)]
    comparison = compare("single-bottleneck", ["none"], variants=roads, agents=300)
    wider, narrower = comparison.summary()["variants"]
    assert (wider["saving_min"], narrower["saving_min"]) == approx((8 * 3600, -24 * 3600))
    assert (wider["vehicles_better_off"], wider["mean_gain_min"]) == approx((3600, 8))
    assert (narrower["vehicles_worse_off"], narrower["mean_loss_min"]) == approx((3600, 24))
    assert comparison.variants["variant"].is_unique
    assert list(comparison.results) == ["none"]


@pytest.mark.parametrize(
    ("variant", "message"), [("single-bottleneck", "has 1 ramp"), ("peak-tariff", "values of time")]
)
def test_a_variant_that_cannot_be_compared_is_refused(variant, message):
    with pytest.raises(InputError, match=message):
        compare("three-ramps", variants=variant)


@pytest.mark.parametrize("policies", [["dso", "bottleneck-toll", "pbp:1,2,3"], "DSO"])
def test_a_policy_is_run_once_however_it_is_spelt(policies):
    assert list(compare("three-ramps", policies, agents=100).results) == ["bottleneck-toll"]


def test_a_delay_that_does_not_move_is_said_to_stay():
    text = " ".join(findings(compare("late-penalty", ["ramp-meter"], replay=False)))
    assert re.search(r"worst[^.]*stay[^.]* 24\b", text)
    assert re.search(r"mean[^.]* 7\.3 to 7\.6\b", text)
