"""A ramp's own capacity, in the exact method."""

import pytest
from pytest import approx

from experiments import design, solve, vary, verify
from experiments.examples.generated import with_ramp_capacities
from experiments.text.notes import notes
from sim import Place


def limited(example, *ramps):
    return vary(example, {f"ramp.{ramp}.ramp_capacity_veh_h": 1200 for ramp in ramps})


@pytest.mark.parametrize(
    ("road", "first", "untolled", "optimum"),
    [
        (limited("three-ramps", 1), [19.16, 17, 12.68], 154_784, 114_392),
        (limited("six-ramps", 1, 2, 3, 4, 5), [58.614, 49.132, 34.336], 567_399.2, 360_697.9),
    ],
)
def test_the_worked_cases(road, first, untolled, optimum):
    results = [verify(road, policy, engine="vector") for policy in ("none", "dso", "rp")]
    assert results[0].solution.costs[0] == approx(first, abs=1e-3)
    assert [it.social_cost for it in results] == approx([untolled, optimum, optimum], rel=1e-5)
    assert [it.failures for it in results] == [[]] * 3
    assert 60 * results[1].solution.highest_flow(0) <= 1200.1
    assert Place("ramp", 0) in results[1].controls.tolls


@pytest.mark.parametrize("seed", range(20))
def test_it_holds_under_any_policy(seed):
    assert verify(*with_ramp_capacities(seed), engine="vector").failures == []


def test_it_holds_in_a_design():
    result = design(limited("single-bottleneck", 1), 1, engine="vector")
    assert (result.passed, result.share_of_best_gain) == (True, approx(0.536, abs=0.02))
    assert 60 * result.solution.highest_flow(0) == approx(1200)


def test_the_note_on_impossible_flows_advises_it():
    road = vary("single-bottleneck", {"ramp.1.capacity_veh_h": 5000})
    assert "give the ramp a ramp_capacity_veh_h" in notes(solve(road).solution)[0]
    assert notes(solve(limited(road, 1)).solution) == []
