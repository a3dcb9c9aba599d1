"""Where the QRP holds.

Two ramps, over the late penalty and the ratio of the inner bottleneck's capacity to the outer's.
The principle holds wherever the closed form applies, which needs a ratio of at least 1 plus
the late penalty. Outside, the difference between queue and toll grows slowly, and is shown as 0
while it is within the numerical error. The paper's sufficient condition has the same sloping edge,
but stops at the dashed line and gives up the low ratios.
"""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from qrpsim import compare, vary
from qrpsim.figures import plot_sweep, save_figure

CORRIDOR = {
    "schedule_cost": {"early": 0.7, "late": 1},
    "group": [{"beta": 1}, {"beta": 0.5}],
    "ramp": [
        {"capacity_veh_h": 3600, "minutes_to_destination": 5, "demand": [300, 300]},
        {"capacity_veh_h": 1800, "minutes_to_destination": 10, "demand": [1200, 1200]},
    ],
}


def run(folder: Path) -> pd.DataFrame:
    rows = []
    for late, ratio in product(np.arange(0.2, 3.1, 0.2), np.arange(1.1, 4.2, 0.2)):
        changes = {"schedule_cost.late": late, "ramp.1.capacity_veh_h": 1800 * ratio}
        comparison = compare(vary(CORRIDOR, changes), ["none"], engine="vector")
        closed_form = comparison.untolled.summary()["closed_form"]
        rows.append(
            {
                "late penalty": late,
                "capacity ratio": ratio,
                "policy": "none",
                "closed_form_applies": closed_form["applies"],
                "sufficient_condition": closed_form["sufficient_condition"],
                "qrp_deviation_min": comparison.qrp_deviation,
                "error": comparison.policies["error"][0],
            }
        )
    table = pd.DataFrame(rows).round(2)
    figure = plot_sweep(table, value="qrp_deviation_min")
    save_figure(figure, folder / "qrp_map.png")
    return table


if __name__ == "__main__":
    print(run(Path()).to_string(index=False))
