"""What does a priced lane win, and for whom?

On `express`, one of four general lanes is converted to the example's express lane, with a toll of
up to $15 and car pools free. Its saving is set against that of ideal tolls on all four lanes. If
solo drivers all value their time alike, the conversion does harm. The more their values spread, the
better it sorts them, and at the widest spread it wins a fifth of the optimum's saving.

The last four columns are gains per trip in dollars, before any revenue is handed back. Car pools
gain at every spread, and solo drivers lose on average at every spread. Those with the highest value
of time gain at the two widest spreads.
"""

from pathlib import Path

import pandas as pd

from experiments.studies.charts import chart
from qrpsim import compare, solve, vary
from qrpsim.figures import plot_facilities, save_figure

GENERAL = {"managed_lanes.Express.lanes": 0, "ramp.*.lanes": 4}
CONVERTED = {"managed_lanes.Express.lanes": 1, "ramp.*.lanes": 3}
GAINS = ("solo, lowest value", "solo, mean", "solo, highest value", "car pools")


def outcome(spread: float) -> dict[str, float | bool]:
    road = vary("express", GENERAL | {"group.Solo.value_of_time_spread": spread})
    comparison = compare(road, ["bottleneck-toll"], variants=[CONVERTED], engine="vector")
    best, lane = comparison.policies.iloc[0], comparison.variants.iloc[0]
    solo, car_pools = comparison.groups.tail(2).to_dict("records")
    # With no spread there are no levels, and every solo driver has the mean value.
    lowest, highest = (
        solo.get(f"gain_at_{end}_value_money", solo["gain_money"]) for end in ("lowest", "highest")
    )
    gains = lowest, solo["gain_money"], highest, car_pools["gain_money"]
    return {
        "spread": spread,
        "passed": comparison.passed,
        "saving ($)": round(lane["saving_money"]),
        "of the optimum's (%)": round(100 * lane["saving_min"] / best["saving_min"], 1),
        "revenue ($)": round(lane["toll_revenue_money"]),
        **{name: round(gain, 2) for name, gain in zip(GAINS, gains, strict=True)},
    }


def run(folder: Path) -> pd.DataFrame:
    table = pd.DataFrame(map(outcome, (0, 0.25, 0.5, 0.85, 1.2)))

    figure, (shares, gains) = chart(columns=2)
    shares.plot(table["spread"], table["of the optimum's (%)"], "o-")
    shares.set_ylabel("Share of the optimum's saving (%)")
    for name, style in zip(GAINS, ("v-", "o-", "^-", "s--"), strict=True):
        gains.plot(table["spread"], table[name], style, label=name.capitalize())
    gains.set_ylabel("Gain a trip ($)")
    gains.legend(frameon=False)
    for ax in (shares, gains):
        ax.axhline(0, color="black", linewidth=0.6)
        ax.set_xlabel("Spread of solo drivers' values of time")
    save_figure(figure, folder / "priced_lane.png")
    save_figure(plot_facilities(solve("express")), folder / "express.png")
    return table
