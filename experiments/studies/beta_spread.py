"""Spreading the groups' betas.

On three-ramps the middle group keeps a beta of 0.7, and the other two move away from it by the
spread. The flexible take the edges of the peak more cheaply, so social cost falls, with or without
tolls, and so does the queueing that tolls can remove.
"""

from pathlib import Path

import pandas as pd

from qrpsim import compare, vary
from qrpsim.figures import plot_sweep, save_figure

COLUMNS = ["spread", "policy", "method", "social_cost_min", "toll_revenue_min", "passed"]


def run(folder: Path) -> pd.DataFrame:
    tables = []
    for spread in (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6):
        scenario = vary("three-ramps", {"group.1.beta": 0.7 + spread, "group.3.beta": 0.7 - spread})
        tables.append(compare(scenario, ["none", "bottleneck-toll"]).policies)
        tables[-1].insert(0, "spread", spread)
    table = pd.concat(tables, ignore_index=True)
    save_figure(plot_sweep(table, value="social_cost_min"), folder / "beta_spread.png")
    return table[COLUMNS].round({"social_cost_min": 0, "toll_revenue_min": 0})
