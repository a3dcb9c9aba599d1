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


def run(folder: Path) -> pd.DataFrame:
    comparison = compare("three-ramps", POLICIES)
    save_figure(comparison.plot(), folder / "policy_table.png")
    return comparison.policies.drop(columns=["saving_min", "relative_gap", "error"]).round(3)


if __name__ == "__main__":
    print(run(Path()).to_string(index=False))
