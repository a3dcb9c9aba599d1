"""From the paper's commuters to real ones.

Each corridor is solved by logit at ever smaller scales, and every answer is verified. Social cost
closes on the exact answer as the scale falls, though slowly. On three-ramps the untolled queue and
the optimal toll are equal at a scale of 0, as the paper says, and part as it rises. On late-penalty
they are about four minutes apart at every scale.
"""

from pathlib import Path

import pandas as pd

from experiments.studies.charts import chart
from qrpsim import compare, vary
from qrpsim.figures import save_figure

SCALES = (0, 0.5, 1, 2, 5, 10)


def run(folder: Path) -> pd.DataFrame:
    rows = []
    for name in ("three-ramps", "late-penalty"):
        for scale in SCALES:
            comparison = compare(
                vary(name, {"logit_scale_min": scale}), ["none", "dso"], engine="vector"
            )
            rows.append(
                {
                    "corridor": name,
                    "scale": scale,
                    "social_cost_min": round(comparison.untolled.social_cost),
                    "longest_queue_min": comparison.untolled.solution.longest_queue,
                    "queue and toll apart (min)": comparison.qrp_deviation,
                    "passed": comparison.passed,
                }
            )
    table = pd.DataFrame(rows)
    exact = table.groupby("corridor")["social_cost_min"].transform("first")
    table.insert(3, "of the exact (%)", 100 * table["social_cost_min"] / exact)

    figure, (costs, apart) = chart(1, 2)
    for label, own in table.groupby("corridor", sort=False):
        costs.plot(own["scale"], own["of the exact (%)"], "o-", label=label)
        apart.plot(own["scale"], own["queue and toll apart (min)"], "o-")
    costs.set(ylabel="Untolled social cost (% of the exact)")
    apart.set(ylabel="Queue and toll apart, at most (min)")
    costs.legend(frameon=False)
    for ax in figure.axes:
        ax.set_xlabel("Logit scale (min); 0 is the exact answer")
    save_figure(figure, folder / "logit_scale.png")
    return table.round(2)
