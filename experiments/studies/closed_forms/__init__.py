"""The topics of the study `literature`, and what they share.

Each module is one section of that study's page. Its docstring derives the formulas, and its `cases`
sets them beside qrpsim's answers.
"""

import math
from typing import Any, NamedTuple

from experiments.results.single import Prediction
from qrpsim import Comparison, Verification, compare, verify

EARLY, LATE = 3.9 / 6.4, 15.21 / 6.4
DELTA = EARLY * LATE / (EARLY + LATE)
N, PEAK = 3600, 60
ADL = "Arnott, de Palma and Lindsey"


class Case(NamedTuple):
    """One quantity, as a formula gives it and as qrpsim does."""

    source: str
    quantity: str
    formula: str
    expected: float
    ours: float
    deterministic: float = math.nan  # with logit choice: the value if nobody chose at random


def bottleneck(*groups: dict[str, Any], demand: object = N, **keys: object) -> dict[str, Any]:
    """Return the scenario of one bottleneck, with any `keys` added or replaced."""
    return {
        "schedule_cost": {"early": EARLY, "late": LATE},
        "group": list(groups) or [{"beta": 1}],
        "ramp": [{"capacity_veh_h": 3600, "minutes_to_destination": 0, "demand": demand}],
    } | keys


def verified(road: dict[str, Any], policy: str = "none") -> Verification:
    """Return a prediction that has passed its replay."""
    result = verify(road, policy, engine="vector")
    assert result.passed, result.failures
    return result


def compared(road: dict[str, Any], policy: str, *variants: dict[str, Any]) -> Comparison:
    """Return a comparison in which every prediction has passed its replay."""
    result = compare(road, [policy], variants=list(variants), engine="vector")
    assert result.passed
    return result


def costs(result: Prediction) -> list[float]:
    """Return the cost of a trip for each ramp and group that has any demand."""
    return list(result.costs["cost_min"])
