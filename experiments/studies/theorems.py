"""The theorems, in numbers.

The closed form has the theorems built in, so it cannot test them. Here three-ramps is solved by the
numerical method, which knows none of them, and each answer is verified. Z is social cost, as a
share of the untolled one, and rho a class's cost. A difference counts as none if it is within
`error`, the method's stated accuracy. That is about fifty times wider under partial tolls.
"""

from pathlib import Path

import pandas as pd

from qrpsim import compare

POLICIES = {
    "DUE": "due",
    "DSO": "dso",
    "PBP": "pbp:3",
    "RM": "rm",
    "RP": "rp",
    "PRM": "prm:2",
    "PRP": "prp:2",
}
ORDERS = {
    "4.2": ["DSO < DUE"],
    "4.3": ["DSO < PBP", "PBP < DUE"],
    "5.1": ["DSO = RP", "RP < RM", "RM = DUE"],
    "5.2": ["DSO < PRP", "PRP < PRM", "PRM = DUE"],
}
SAME_COSTS = {"4.2": ["DSO"], "4.3": ["PBP"], "5.1": ["RM", "RP"], "5.2": ["PRM", "PRP"]}


def run(folder: Path) -> pd.DataFrame:
    comparison = compare("three-ramps", POLICIES.values(), method="numerical")
    assert comparison.passed
    results = dict(zip(POLICIES, comparison.results.values(), strict=True))
    accuracy = pd.DataFrame(
        {name: result.summary()["accuracy"] for name, result in results.items()}
    )
    costs = pd.DataFrame({name: result.costs["cost_min"] for name, result in results.items()})

    untolled = results["DUE"].social_cost
    queues = results["DUE"].queues.groupby("ramp")["predicted_delay_min"].max()
    tolls = results["DSO"].tolls.groupby("ramp")["toll_min"].max()
    margin = comparison.summary()["qrp_margin_min"]
    rows = [("4.1", "longest queue = highest toll", (queues - tolls).abs().max(), margin)]
    for theorem, orders in ORDERS.items():
        for name in SAME_COSTS[theorem]:
            error = accuracy.loc["cost_error_min", [name, "DUE"]].sum()
            rows.append(
                (theorem, f"rho: {name} = DUE", (costs[name] - costs["DUE"]).abs().max(), error)
            )
        for order in orders:
            low, _, high = order.split()
            rise = results[high].social_cost - results[low].social_cost
            error = accuracy.loc["social_cost_error_min", [low, high]].sum()
            rows.append((theorem, f"Z: {order}", rise / untolled, error / untolled))

    table = pd.DataFrame(rows, columns=["theorem", "claim", "difference", "error"])
    less, equal = table["difference"] > table["error"], table["difference"].abs() <= table["error"]
    table["holds"] = less.where(table["claim"].str.contains("<"), equal)
    return table.map(lambda cell: float(f"{cell:.2g}") if isinstance(cell, float) else cell)
