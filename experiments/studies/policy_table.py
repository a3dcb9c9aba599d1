"""The table of policies.

The paper's table, computed for three-ramps. A toll turns queueing into revenue and leaves nobody
worse off. A meter only moves the queue from the mainline to the ramp. `passed` is the verdict of
the replay.
"""

from pathlib import Path

import pandas as pd

from qrpsim import compare
from qrpsim.figures import save_figure

POLICIES = ["due", "dso", "pbp:3", "pbp:2,3", "rm", "prm:3", "prm:2", "rp", "prp:3", "prp:2"]
COLUMNS = [
    "policy", "method", "social_cost_min", "toll_revenue_min", "mainline_queue_min",
    "ramp_queue_min", "share_of_best_gain", "pareto_improvement", "passed",
]  # fmt: skip


def run(folder: Path) -> pd.DataFrame:
    comparison = compare("three-ramps", POLICIES)
    save_figure(comparison.plot(), folder / "policy_table.png")
    return comparison.policies[COLUMNS].round(3)
