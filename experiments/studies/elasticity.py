"""A toll and a lane, as demand answers them.

On exits, the toll is its own tariff `peak`, and the lane takes Mill Lane from 5,700 to 7,200
vehicles an hour. New traffic takes back a growing part of the lane's saving. The toll saves a
little less too, as it loses more trips.
"""

from pathlib import Path

import pandas as pd

from experiments.studies.charts import chart
from qrpsim import compare, vary
from qrpsim.figures import save_figure

LANE = {"ramp.Mill Lane.capacity_veh_h": 7200}


def run(folder: Path) -> pd.DataFrame:
    rows = []
    for elasticity in (0, 0.25, 0.5, 0.75, 1):
        road = vary("exits", {"elasticity": elasticity})
        comparison = compare(road, ["tariff:peak"], variants=[LANE], engine="vector")
        row = {"elasticity": elasticity, "passed": comparison.passed}
        for name, table in (("toll", comparison.policies), ("lane", comparison.variants)):
            row[f"{name}'s saving"] = round(table["saving_min"].item())
            row[f"{name}'s trips"] = round(table["vehicles"].item() - road.demand.sum())
        rows.append(row)
    table = pd.DataFrame(rows)

    figure, (ax,) = chart()
    for name, style in (("toll", "o-"), ("lane", "s--")):
        ax.plot(table["elasticity"], table[f"{name}'s saving"], style, label=f"The {name}")
    ax.set(xlabel="Elasticity", ylabel="Saving (vehicle-minutes)", ylim=(0, None))
    ax.legend(frameon=False, loc="lower left")
    save_figure(figure, folder / "elasticity.png")
    return table
