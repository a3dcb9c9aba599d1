"""Convergence with the number of agents.

The closed form of three-ramps, untolled, is cut into more and more agents. The errors come from
that cutting alone, so they fall in proportion, and stay under the tolerance.
"""

from pathlib import Path

import pandas as pd

from qrpsim import verify
from qrpsim.figures import plot_convergence, save_figure

COLUMNS = ["agents", "max_arrival_error_s", "time_tolerance_s", "max_regret_s", "relative_gap"]


def run(folder: Path) -> pd.DataFrame:
    results = [verify("three-ramps", agents=10**power, engine="vector") for power in range(2, 7)]
    save_figure(plot_convergence(results), folder / "convergence.png")
    table = pd.DataFrame([result.summary()["replay"] for result in results])
    return table[COLUMNS].map(lambda value: float(f"{value:.3g}"))
