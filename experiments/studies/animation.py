"""The morning, played.

The simulated queues of three-ramps with no policy, over those under the optimal tolls. Each toll
rises as high as the queue that it replaces. `qrpsim report` plays any two policies in this way.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from qrpsim import Verification, verify

POLICIES = {"none": "No policy", "bottleneck-toll": "Optimal tolls"}
TIMES = np.arange(-78, 32, 2)
QUEUE, TOLL, ROAD = "#D55E00", "#0072B2", "#BBBBBB"


def frames(result: Verification) -> pd.DataFrame:
    rows = []
    for table, column in ((result.queues, "delay_min"), (result.tolls, "toll_min")):
        for ramp, own in table.groupby("ramp"):
            minutes = np.interp(TIMES, own["time_min"], own[column], 0, 0)
            rows.append(pd.DataFrame({"time_min": TIMES, "ramp": ramp, column: minutes}))
    joined = pd.concat(rows).groupby(["time_min", "ramp"], as_index=False).sum()
    return joined.reindex(columns=["time_min", "ramp", "delay_min", "toll_min"], fill_value=0)


def run(folder: Path) -> pd.DataFrame:
    results = {policy: verify("three-ramps", policy) for policy in POLICIES}
    tables = {policy: frames(result) for policy, result in results.items()}
    scenario = results["none"].scenario
    figure = Figure(figsize=(7, 3.4))
    axes = figure.subplots(2, gridspec_kw={"left": 0.02, "right": 0.98, "top": 0.9, "bottom": 0})
    writer = PillowWriter(fps=6)
    with writer.saving(figure, str(folder / "animation.gif"), dpi=90):
        for time in TIMES:
            hour, minute = divmod(int(scenario.preferred_arrival + time), 60)
            figure.suptitle(f"{hour:02d}:{minute:02d}", fontsize=14)
            for ax, (policy, table) in zip(axes, tables.items(), strict=True):
                ax.clear()
                ax.set(xlim=(3.9, 0), ylim=(-4.5, 9))
                ax.set_axis_off()
                ax.text(3.9, 8, POLICIES[policy], fontweight="bold")
                ax.text(0.45, -0.8, "▶ Town", va="center")
                for _, at, wait, toll in table[table["time_min"] == time].to_numpy():
                    ramp = scenario.ramps[int(at) - 1]
                    ax.barh(-0.8, 1, ramp.capacity / 70, at - 0.5, color=ROAD)
                    ax.plot([at + 0.5, at + 0.25], [-2.6, -0.8], color=ROAD, linewidth=3)
                    ax.text(at + 0.5, -3.9, ramp.name, ha="center")
                    kind, minutes = ("toll", toll) if toll else ("queue", wait)
                    ax.bar(at, minutes, 0.22, 0.1, color=TOLL if toll else QUEUE)
                    if minutes >= 0.1:
                        ax.text(at - 0.14, 0.6, f"{kind} {minutes:.1f} min")
            writer.grab_frame()
    return pd.concat(tables, names=["policy"]).reset_index(level=0).round(2)
