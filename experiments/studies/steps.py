"""How many steps are enough?

Each marker is the verified tariff that `design` found. On one bottleneck, with slopes e and l, n
sudden steps can win n / (n + 1 - e l / ((e + l)(1 + l))) of the optimum's saving. Laih's
n / (n + 1) is a little lower, since here those who leave as the toll falls pay part of it. With
round amounts and one-minute transitions, the search comes within about 0.01 of the formula. Three
steps win 72% to 80% where each ramp has its own timetable, and each further step adds less.
"""

from pathlib import Path

import pandas as pd

from experiments.studies.charts import chart
from qrpsim import design, load_scenario
from qrpsim.figures import save_figure

CASES = {
    "single-bottleneck": ("single-bottleneck", False),
    "three-ramps": ("three-ramps", False),
    "six-ramps": ("six-ramps", False),
    "six-ramps, one timetable": ("six-ramps", True),
}


def run(folder: Path) -> pd.DataFrame:
    cost = load_scenario("single-bottleneck").cost
    early, late = float(cost(-1)), float(cost(1))
    table = pd.DataFrame({"steps": [1, 2, 3, 5]})
    steps = table["steps"]
    table["formula"] = steps / (steps + 1 - early * late / ((early + late) * (1 + late)))
    table["Laih"] = steps / (steps + 1)
    for name, (scenario, common) in CASES.items():
        results = [design(scenario, n, common=common, engine="vector") for n in steps]
        table[name] = [result.share_of_best_gain if result.passed else None for result in results]

    figure, (ax,) = chart()
    ax.plot(steps, table["formula"], color="black", lw=1, label="The formula for one bottleneck")
    ax.plot(steps, table["Laih"], "--", color="grey", lw=1, label="Laih's n / (n + 1)")
    for name, marker in zip(CASES, "osD^", strict=True):
        ax.plot(steps, table[name], marker, markersize=5, label=f"Best found: {name}")
    ax.set(xlabel="Steps", ylabel="Share of the optimum's saving", ylim=(0, 1))
    ax.legend(frameon=False, loc="lower right")
    save_figure(figure, folder / "steps.png")
    return table.round(3)
