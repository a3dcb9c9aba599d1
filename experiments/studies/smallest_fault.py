"""The smallest fault that each replay catches.

The prediction for late-penalty, with a toll at ramp 1, a meter at ramp 2 and a toll at ramp 3, is
replayed on a road that is slightly wrong. Each number is the least size of that fault, found by
bisection, at which a check misses. The agents see less the fewer they are; the fluid replay sees
the same however many there are. `nan` is a fault that 30 agents miss at any size tried: 99%, or an
hour.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from qrpsim import Controls, Scenario, Toll, load_scenario, solve, vary, verify

Faulty = tuple[Scenario, Controls]
POLICY = "ramp-toll:1,3+ramp-meter:2"


def narrower(road: Scenario, controls: Controls, share: float) -> Faulty:
    return vary(road, {"capacity_scale": 1 - share}), controls


def cheaper(road: Scenario, controls: Controls, share: float) -> Faulty:
    tolls = {
        at: Toll(toll.times, toll.amounts * (1 - share)) for at, toll in controls.tolls.items()
    }
    return road, replace(controls, tolls=tolls)


def later(road: Scenario, controls: Controls, minutes: float) -> Faulty:
    tolls = {at: Toll(toll.times + minutes, toll.amounts) for at, toll in controls.tolls.items()}
    return road, replace(controls, tolls=tolls)


def slower(road: Scenario, controls: Controls, share: float) -> Faulty:
    meters = {ramp: rate * (1 - share) for ramp, rate in controls.meters.items()}
    return road, replace(controls, meters=meters)


FAULTS = {
    "capacity lower (share)": narrower,
    "tolls lower (share)": cheaper,
    "tolls late (minutes)": later,
    "meter slower (share)": slower,
}


def smallest(fault: Callable[[Scenario, Controls, float], Faulty], agents: int, by: str) -> float:
    scenario = load_scenario("late-penalty")
    right = solve(scenario, POLICY).controls

    def caught(size: float) -> bool:
        road, controls = fault(scenario, right, size)
        result = verify(
            scenario, POLICY, agents=agents, engine="vector", road=road, controls=controls
        )
        return not all(check.passed for check in getattr(result.verdict, by).values())

    low, high = 1e-10, 60 if fault is later else 0.99
    if not caught(high):
        return float("nan")
    while high > 1.02 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if caught(middle) else (middle, high)
    return float(f"{high:.2g}")


def run(folder: Path) -> pd.DataFrame:
    return pd.DataFrame(
        {"fault": name}
        | {f"{count:,} agents": smallest(fault, count, "agents") for count in (30, 500, 6700)}
        | {"the fluid replay": smallest(fault, 30, "flow")}
        for name, fault in FAULTS.items()
    )
