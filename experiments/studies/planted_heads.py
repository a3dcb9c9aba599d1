"""Does a fit find the true road?

Each of ten freeways has two planted bottlenecks: rows that are far narrower than their planner
thinks. The true road's equilibrium is replayed with one agent a vehicle. Each of its eight
stretches gives a count of the agents that enter it, and a speed from their own times on it, with
noise of 3% on counts and 5% on delays. `fit` gets the planner's road and those readings, which
share no code with it. The agents still follow the model, so this does not show that real traffic
does. Nor does it test counts from partway along a stretch, which the fit treats as taken at the
stretch's upstream end.

The fit finds all 20 bottlenecks and no false ones, with capacities within 2%. The toll's saving is
within 7% of the truth. The lane is added at the planted bottleneck nearest the end, and the range
of `--range` holds its true saving on all ten roads.
"""

from pathlib import Path

import pandas as pd

from experiments.examples.detectors import readings
from experiments.examples.generated import with_planted_heads
from qrpsim import Place, Scenario, compare, fit, solve, vary


def savings(road: Scenario, lane: dict[str, int], *, ranges: bool) -> tuple[pd.Series, pd.Series]:
    """Return the summaries of the peak toll and of the added lane."""
    comparison = compare(road, ["tariff:peak"], variants=[lane], replay=False, ranges=ranges)
    summary = comparison.summary()
    return pd.Series(summary["policies"][0]), pd.Series(summary["variants"][0])


def trial(seed: int) -> dict[str, object]:
    given, changes = with_planted_heads(seed)
    truth = vary(given, changes)
    solution = solve(truth).solution
    speeds, counts = readings(solution, seed)
    fitted = fit(given, speeds=speeds, counts=counts).scenario
    planted = {int(key.split(".")[1]) - 1 for key in changes if key.endswith("capacity_factor")}
    found = set(fitted.active_bottlenecks)
    lane = {f"ramp.{min(planted) + 1}.lanes": 5}
    true_toll, true_lane = savings(truth, lane, ranges=False)
    toll, wider = savings(fitted, lane, ranges=True)
    low, high = wider["saving_range_min"]
    misses = abs(fitted.capacity / truth.capacity - 1)
    missed_waits = [solution.queue(Place("bottleneck", row)).max() for row in planted - found]
    return {
        "road": seed + 1,
        "planted bottlenecks found": len(planted & found),
        "longest wait at one missed": round(max(missed_waits, default=0.0), 1),
        "others found": len(found - planted),
        "worst miss in a found capacity": round(misses[sorted(found)].max(), 3),
        "toll's saving / truth": round(toll["saving_min"] / true_toll["saving_min"], 3),
        "lane's saving / truth": round(wider["saving_min"] / true_lane["saving_min"], 3),
        "range holds it": low <= true_lane["saving_min"] <= high,
    }


def run(folder: Path) -> pd.DataFrame:
    return pd.DataFrame(map(trial, range(10)))
