"""What responsive meters save, on the first day and in the end.

On `jam`, meters that hold nobody over two minutes save a little on their first day, and lose it
once people have changed their times. Longer waits cost dearly at first. They save in the end only
at 16 minutes, by driving the ramps' users from the peak. The lasting effect is always under 2% of
the social cost of about 358,000, where the tariff `peak` saves a fifth.
"""

from pathlib import Path

import pandas as pd

from experiments.studies.charts import chart
from qrpsim import compare, vary
from qrpsim.figures import save_figure

SAVINGS = {"first_day_saving_min": "On the first day", "saving_min": "In the end"}


def run(folder: Path) -> pd.DataFrame:
    rows = []
    for wait in (1, 2, 4, 8, 12, 16):
        road = vary("jam", {"responsive_meter.longest_wait_min": wait})
        found = compare(road, ["responsive-meter"], engine="vector", first_day=True).policies
        rows.append({"longest_wait_min": wait, **found.iloc[0][[*SAVINGS, "passed"]]})
    table = pd.DataFrame(rows).round(dict.fromkeys(SAVINGS, -1))

    figure, (ax,) = chart()
    for column, label in SAVINGS.items():
        ax.plot(table["longest_wait_min"], table[column], "o-", label=label)
    ax.axhline(0, color="grey", lw=0.8)
    ax.set(xlabel="The longest wait allowed at a meter (min)", ylabel="Saving (vehicle-minutes)")
    ax.legend(frameon=False)
    save_figure(figure, folder / "responsive_meters.png")
    return table
