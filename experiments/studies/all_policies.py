"""All 64 policies of three-ramps.

Each ramp takes one of four controls. Whatever the mix, commuters pay the same in all, so every
minute of revenue is a minute off the social cost. Each dot is a replay in SimPy.
"""

from itertools import product
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from qrpsim import verify
from qrpsim.figures import save_figure


def run(folder: Path) -> pd.DataFrame:
    rows = []
    for controls in product(["", "bottleneck-toll", "ramp-meter", "ramp-toll"], repeat=3):
        terms = [f"{control}:{ramp}" for ramp, control in enumerate(controls, 1) if control]
        result = verify("three-ramps", "+".join(terms) or "none")
        rows.append(
            {
                "policy": result.policy,
                "social_cost_min": round(result.social_cost),
                "toll_revenue_min": round(result.toll_revenue),
                "simulated_social_cost_min": round(result.replay.social_cost),
                "simulated_toll_revenue_min": round(result.replay.toll_revenue),
                "relative_gap": round(result.relative_gap, 5),
                "passed": result.passed,
            }
        )
    table = pd.DataFrame(rows).sort_values(["social_cost_min", "policy"])

    figure = Figure(figsize=(7, 3.8), layout="constrained")
    ax = figure.subplots()
    ax.plot(table["toll_revenue_min"], table["social_cost_min"], color="grey", label="Closed form")
    simulated = table["simulated_toll_revenue_min"], table["simulated_social_cost_min"]
    ax.plot(*simulated, "k.", label="Simulated")
    ax.set(xlabel="Toll revenue (vehicle-minutes)", ylabel="Social cost (vehicle-minutes)")
    ax.set_title(f"{table['passed'].sum()} of {len(table)} policies verified", loc="left")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    save_figure(figure, folder / "all_policies.png")
    return table
