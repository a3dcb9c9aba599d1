"""Does the QRP survive the way home?

The corridors are those of the last study, and each is also solved as its own evening, with the
penalties for being early and late swapped. Those whose four solutions all verify are counted. Where
the principle fails, the distance between queue and toll is the largest at any bottleneck and time,
as a share of the longest queue.
"""

from itertools import cycle
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.studies.charts import chart
from experiments.studies.reach import LATE, roads
from qrpsim import compare, vary, way_home
from qrpsim.figures import save_figure


def measure(road: dict[str, Any], late: float) -> dict[str, float]:
    morning, row = vary(road, {"schedule_cost.late": late}), {"late": late}
    for name, scenario in (("morning", morning), ("evening", way_home(morning))):
        comparison = compare(scenario, ["none", "dso"], agents=200, engine="vector")
        if comparison.passed:
            row[name] = (
                100 * (comparison.qrp_deviation or 0) / comparison.untolled.solution.longest_queue
            )
    return row


def run(folder: Path) -> pd.DataFrame:
    apart = pd.DataFrame(map(measure, roads(), cycle(LATE))).dropna().set_index("late")
    holds = (apart == 0).assign(both=lambda table: table.all(axis=1))
    shares = 100 * holds.groupby("late").mean()
    medians = apart[apart > 0].groupby("late").median()
    table = pd.concat(
        [
            holds.groupby("late").size().rename("verified"),
            shares.add_prefix("holds, ").add_suffix(" (%)"),
            medians.add_prefix("apart where not, ").add_suffix(", median (%)"),
        ],
        axis=1,
    )

    figure, (how_often, how_far) = chart(1, 2)
    for ax, lines in ((how_often, shares), (how_far, medians)):
        for (name, line), style in zip(lines.items(), ("o-", "s--", "^:"), strict=False):
            ax.plot(list(map(str, LATE)), line.to_numpy(), style, label=str(name).capitalize())
        ax.set(xlabel="The morning's late penalty", ylim=(0, None))
    how_often.set(title="Where the QRP holds", ylabel="Corridors (%)", ylim=(0, 100))
    how_far.set(title="Queue and toll apart where it does not", ylabel="% of the longest queue")
    how_often.legend(frameon=False)
    save_figure(figure, folder / "evenings.png")
    return table.round(1).reset_index()
