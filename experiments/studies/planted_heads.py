"""Does a fit find the true road?

Each of ten freeways has two rows that are far narrower than their planner thinks. Eight detectors
measure it, with noise of 5% on delays and 3% on counts, and `fit` gets the planner's road and those
readings. The readings come from the model itself, so this tests the search, and not the model. The
two heads that it misses each hold traffic for under a minute. The lane is added at the head nearest
the end, and the range of `--range` holds its true saving on nine of the ten roads.
"""

from pathlib import Path

import pandas as pd

from experiments.examples.detectors import readings
from experiments.examples.generated import with_planted_heads
from qrpsim import Scenario, compare, fit, solve, vary


def savings(road: Scenario, lane: dict[str, int], ranges: bool) -> tuple[pd.Series, pd.Series]:
    comparison = compare(road, ["tariff:peak"], variants=[lane], replay=False, ranges=ranges)
    summary = comparison.summary()
    return pd.Series(summary["policies"][0]), pd.Series(summary["variants"][0])


def trial(seed: int) -> dict[str, object]:
    given, changes = with_planted_heads(seed)
    truth = vary(given, changes)
    speeds, counts = readings(solve(truth).solution, seed)
    fitted = fit(given, speeds=speeds, counts=counts).scenario
    planted = {int(key.split(".")[1]) - 1 for key in changes if key.endswith("capacity_factor")}
    found = set(fitted.active_bottlenecks)
    lane = {f"ramp.{min(planted) + 1}.lanes": 5}
    (true_toll, true_lane), (toll, wider) = savings(truth, lane, False), savings(fitted, lane, True)
    low, high = wider["saving_range_min"]
    misses = abs(fitted.capacity / truth.capacity - 1)
    return {
        "road": seed + 1,
        "planted heads found": len(planted & found),
        "other heads": len(found - planted),
        "worst miss in their capacity": round(misses[sorted(found)].max(), 3),
        "toll's saving / truth": round(toll["saving_min"] / true_toll["saving_min"], 3),
        "lane's saving / truth": round(wider["saving_min"] / true_lane["saving_min"], 3),
        "range holds it": low <= true_lane["saving_min"] <= high,
    }


def run(folder: Path) -> pd.DataFrame:
    return pd.DataFrame(map(trial, range(10)))
