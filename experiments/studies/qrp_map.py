"""Where the QRP holds.

Two ramps, over the late penalty and the inner bottleneck's capacity; the outer one has 1,800. The
principle holds wherever the closed form applies, which needs a ratio of capacities of at least 1
plus the late penalty. Outside, the difference between queue and toll grows slowly. The paper's
sufficient condition has the same sloping edge, but stops at the dashed line and gives up the low
capacities.
"""

from pathlib import Path

import pandas as pd

from qrpsim import sweep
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
    ranges = {"schedule_cost.late": "0.2:3:15", "ramp.1.capacity_veh_h": "1980:7380:16"}
    table = sweep(CORRIDOR, ranges, ["none", "bottleneck-toll"])
    # The difference is in the optimum's rows, and the conditions that matter in the untolled ones.
    table["qrp_deviation_min"] = table.groupby([*ranges])["qrp_deviation_min"].transform("max")
    columns = [
        "policy",
        "closed_form_applies",
        "sufficient_condition",
        "qrp_deviation_min",
        "error",
    ]
    table = table.loc[table["policy"] == "none", [*ranges, *columns]].round(3)
    figure = plot_sweep(table, value="qrp_deviation_min")
    save_figure(figure, folder / "qrp_map.png")
    return table
