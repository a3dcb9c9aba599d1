"""How many steps are enough?

What one step wins of the optimum's saving depends on how it is paid. With slopes e = 3.9 / 6.4 and
l = 15.21 / 6.4, there are three conventions:

- Laih lets those who would dodge the toll wait in a separate lane. n steps win n / (n + 1): 50%.
- Arnott, de Palma and Lindsey let a mass depart as the toll ends: 54.2%.
- Ours is paid on entering, and each step is spread over a transition: 53.6% with one minute, on
  a peak of two and a half hours. As the transition shrinks, n steps win
  n / (n + 1 - e l / ((e + l)(1 + l))).

The figure and the table are for the bundled examples, whose slopes are not those above. The
`formula` has those of single-bottleneck, e = 0.5 and l = 2. Each marker is the verified tariff that
`design` found, with round amounts. On single-bottleneck it comes within about 0.01 of the formula.
The formula does not hold for a corridor, where the markers are from 0.14 below it to 0.10 above.
There three steps win 72% to 80% if each ramp has its own timetable, and each further step adds
less.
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
