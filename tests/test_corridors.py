"""What lets `make corridors` pass."""

import logging

import pandas as pd
import pytest

from experiments import load_scenario, solve
from experiments.studies.random_corridors import SETS, is_sound, verify_one

PASSED = {
    "policy": "none",
    "evening": False,
    "logit": False,
    "method": "numerical",
    "partial_tolls": False,
    "gap_of_flow": 1e-7,
    "error": None,
}
REFUSED = {
    "evening": False,
    "logit": False,
    "policy": "ramp-meter:1+ramp-toll:2",
    "error": "no equilibrium: the toll at ramp 2 falls too fast at 08:10",
}


@pytest.mark.parametrize(
    ("rows", "sound"),
    [
        ([REFUSED] * 15, True),
        ([REFUSED] * 16, False),
        ([REFUSED | {"policy": "tariff:peak"}], False),
        ([REFUSED | {"error": "the numerical method did not converge"}], False),
        ([REFUSED | {"logit": True}], False),
        ([REFUSED, PASSED | {"gap_of_flow": 1e-4}], False),
    ],
)
def test_only_a_few_named_refusals_of_mixes_may_fail(rows, sound):
    assert is_sound(pd.DataFrame([PASSED, *rows])) == sound


@pytest.mark.parametrize("seed", range(10))
def test_a_closure_takes_one_lane_in_the_rush_of_a_road_with_spillback(seed):
    draw, _ = SETS["closures"]
    road = load_scenario(draw(seed)[0])
    (closure,) = road.capacity_bands
    assert road.jam_density
    assert closure.lanes == road.ramps[closure.ramp].lanes - 1 > 0
    assert 20 <= closure.length <= 120
    assert -105 <= closure.start - road.preferred_arrival <= 15 - closure.length
    if seed % 2:
        assert closure.ramp == (road.through_demand / road.capacity).argmax()


@pytest.mark.slow
def test_a_road_with_a_lane_closed_must_verify():
    row = verify_one(("closures", 9))
    assert is_sound(pd.DataFrame([row]))
    assert logging.getLogger("qrpsim").isEnabledFor(logging.WARNING)  # notices are heard again
    refused = row | {"policy": REFUSED["policy"], "evening": False, "error": REFUSED["error"]}
    assert not is_sound(pd.DataFrame([row, refused]))


@pytest.mark.slow
def test_a_search_that_restarts_often_does_not_stall_at_its_shortest_steps():
    assert solve(*SETS["freeways"][0](240)).converged
