"""How far does the paper carry?

Each of 1,000 seeded corridors, with 2 to 20 ramps, gets one of five late penalties. Those whose
four policies all verify are counted. The QRP holds on about two in three at the mildest penalty,
and on one in ten or fewer from a penalty of 2 on. The optimal tolls leave nobody worse off about as
often. The distance between queue and toll is the largest at any bottleneck and time, as a share of
the longest queue. The paper's theorem has meters change social cost not at all. Here the median
rise is up to 2.5% with every ramp metered, and under 1% with the outer half; on some corridors it
falls.
"""

from collections.abc import Iterator
from itertools import count, cycle, islice
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.examples.generated import random_road
from experiments.studies.charts import chart
from qrpsim import compare, vary
from qrpsim.figures import save_figure

LATE = (0.25, 0.5, 1, 2, 4)


def roads() -> Iterator[dict[str, Any]]:
    return islice((road for road in map(random_road, count()) if len(road["ramp"]) > 1), 1_000)


def measure(road: dict[str, Any], late: float) -> dict[str, float]:
    ramps = len(road["ramp"])
    outer = ",".join(map(str, range(ramps // 2 + 1, ramps + 1)))
    policies = ["none", "bottleneck-toll", "ramp-meter", f"ramp-meter:{outer}"]
    scenario = vary(road, {"schedule_cost.late": late})
    comparison = compare(scenario, policies, agents=200, engine="vector")
    if not comparison.passed:
        return {"late": late}
    none, optimum, full, partial = comparison.summary()["policies"]
    return {
        "late": late,
        "holds": 100 * bool(comparison.qrp_holds),
        "apart": 100 * (comparison.qrp_deviation or 0) / none["longest_queue_min"],
        "no losers": 100 * (not optimum["losers"]),
        "full": -100 * full["saving_min"] / none["social_cost_min"],
        "partial": -100 * partial["saving_min"] / none["social_cost_min"],
    }


def run(folder: Path) -> pd.DataFrame:
    rows = pd.DataFrame(map(measure, roads(), cycle(LATE)))
    by_late = rows.dropna().groupby("late")
    table = pd.DataFrame(
        {
            "verified": by_late.size(),
            "QRP holds (%)": by_late["holds"].mean(),
            "queue and toll apart, median (%)": by_late["apart"].median(),
            "nobody worse off (%)": by_late["no losers"].mean(),
        }
    )
    for name in ("full", "partial"):
        for label, level in (("lowest", 0), ("median", 0.5), ("highest", 1)):
            table[f"{name} metering, {label} (%)"] = by_late[name].quantile(level)

    figure, (shares, apart, full, partial) = chart(2, 2)
    for column, marker in (("QRP holds (%)", "o-"), ("nobody worse off (%)", "s--")):
        shares.plot(range(1, len(LATE) + 1), table[column], marker, label=column[:-4])
    shares.set(title="Under the optimal tolls", ylabel="Corridors (%)", ylim=(0, 100))
    shares.legend(frameon=False)
    for ax, name, title, unit in (
        (apart, "apart", "How far queue and toll are apart", "% of the longest queue"),
        (full, "full", "Meters at every ramp", "Rise in social cost (%)"),
        (partial, "partial", "Meters at the outer half", "Rise in social cost (%)"),
    ):
        ax.boxplot([own for _, own in by_late[name]], sym=".", medianprops={"color": "black"})
        ax.set(title=title, ylabel=unit)
    for ax in figure.axes:
        ax.set_xticks(range(1, len(LATE) + 1), list(map(str, LATE)))
        ax.set_xlabel("Late penalty")
    save_figure(figure, folder / "reach.png")
    return table.round(1).reset_index()
