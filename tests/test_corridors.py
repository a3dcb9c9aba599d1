"""What lets `make corridors` pass."""

import pandas as pd
import pytest

from experiments.studies.random_corridors import is_sound

PASSED = {
    "policy": "none",
    "evening": False,
    "method": "numerical",
    "partial_tolls": False,
    "gap_of_flow": 1e-7,
    "error": None,
}
REFUSED = {
    "evening": False,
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
        ([REFUSED, PASSED | {"gap_of_flow": 1e-4}], False),
    ],
)
def test_only_a_few_named_refusals_of_mixes_may_fail(rows, sound):
    assert is_sound(pd.DataFrame([PASSED, *rows])) == sound
