"""The gain from each policy as demand grows.

On late-penalty, queueing grows with the square of demand and driving only in proportion. So each
toll saves a growing share of social cost, and meters, which remove no queue, add a little to it.
"""

from pathlib import Path

import pandas as pd

from qrpsim import sweep
from qrpsim.figures import plot_sweep, save_figure

POLICIES = ["none", "bottleneck-toll", "bottleneck-toll:3", "ramp-toll:2", "ramp-meter"]


def run(folder: Path) -> pd.DataFrame:
    table = sweep("late-penalty", {"demand_scale": "0.25:2:8"}, POLICIES)
    untolled = table["social_cost_min"] + table["saving_min"]
    table["saving_percent"] = 100 * table["saving_min"] / untolled
    save_figure(plot_sweep(table), folder / "growing_demand.png")
    columns = ["demand_scale", "policy", "method", "social_cost_min", "saving_percent", "passed"]
    return table[columns].round({"social_cost_min": 0, "saving_percent": 1})
