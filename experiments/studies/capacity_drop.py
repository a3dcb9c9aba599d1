"""Does a capacity drop change the verdict on meters?

The paper finds that meters only move the queue, and notes that a drop may change that. It does.
Here the logit scale is 1 minute, and each meter's rate is what its bottleneck has to spare. With no
drop, the meters save nothing, or lose a little. As they keep the mainline from jamming, they win
back all that a drop costs, and so does the toll. But the toll also removes the queue, and at a drop
of 15% still saves four to six times as much.
"""

from pathlib import Path

import pandas as pd

from experiments.studies.charts import chart
from qrpsim import compare, load_scenario, vary
from qrpsim.figures import save_figure

DROPS = (0, 0.01, 0.03, 0.05, 0.07, 0.1, 0.15)
POLICIES = {"ramp-meter": "Fixed meters", "bottleneck-toll": "The optimal toll"}


def run(folder: Path) -> pd.DataFrame:
    figure, axes = chart(columns=2)
    rows = []
    for example, ax in zip(("single-bottleneck", "three-ramps"), axes, strict=True):
        capacity = load_scenario(example).capacity
        spare = capacity - [*capacity[1:], 0]
        # The paper's rates: what each bottleneck has to spare for its own ramp.
        changes = {f"ramp.{at}.meter_veh_h": 60 * rate for at, rate in enumerate(spare, 1)}
        for drop in DROPS:
            road = vary(example, changes | {"logit_scale_min": 1, "capacity_drop": drop})
            comparison = compare(road, ["none", *POLICIES], engine="vector")
            found = comparison.policies.set_index("policy")
            row = {"road": example, "drop": drop, "social cost": found["social_cost_min"]["none"]}
            saved = {name: found["saving_min"][policy] for policy, name in POLICIES.items()}
            rows.append(row | saved | {"passed": comparison.passed})
        for name in POLICIES.values():
            ax.plot(DROPS, [row[name] for row in rows[-len(DROPS) :]], "o-", label=name)
        ax.set(title=example, xlabel="Capacity drop", ylabel="Saving (vehicle-minutes)")
        ax.xaxis.set_major_formatter("{x:.0%}")
    axes[0].legend(frameon=False)
    save_figure(figure, folder / "capacity_drop.png")
    return pd.DataFrame(rows).round(dict.fromkeys(["social cost", *POLICIES.values()], -1))
