"""A wider road can cost more.

Arnott, de Palma and Lindsey (1993) showed that widening an upstream bottleneck can raise costs.
Here the inner bottleneck takes 3,600 vehicles an hour. With no toll, social cost is least when the
outer one takes the same, and is 8.8% higher from 5,400 on. Under the optimal tolls a wider road
never costs more, and gains nothing past 2,400.
"""

from pathlib import Path

import pandas as pd

from qrpsim import sweep
from qrpsim.figures import plot_sweep, save_figure

CORRIDOR = {
    "schedule_cost": {"early": 0.61, "late": 2.38},
    "ramp": [
        {"capacity_veh_h": 3600, "minutes_to_destination": 5, "demand": 1200},
        {"capacity_veh_h": 3600, "minutes_to_destination": 10, "demand": 2400},
    ],
}
UPSTREAM = "ramp.2.capacity_veh_h"


def run(folder: Path) -> pd.DataFrame:
    table = sweep(CORRIDOR, {UPSTREAM: "1800:7200:55"}, ["none", "bottleneck-toll"], jobs=1)
    save_figure(plot_sweep(table, value="social_cost_min"), folder / "wider_road.png")
    costs = table[table["passed"]].pivot(index=UPSTREAM, columns="policy", values="social_cost_min")
    return costs.iloc[::6].round(1).reset_index()
