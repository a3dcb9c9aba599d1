"""Does it work on any corridor? Verify 1,000 seeded random ones, each under a random policy.

Run it as `python -m experiments.studies.random_corridors FOLDER`. It fails if any answer does not
verify or its flow's gap is too large. Up to 15 may have no answer, if each is a mix of the paper's
tolls that is refused with the toll that falls too fast, and when.
"""

import re
import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from experiments.examples.generated import random_corridor
from qrpsim import NoEquilibriumError, load_scenario, solve, verify

COUNT, MOST_REFUSED = 1_000, 15
GAP, GAP_UNDER_PARTIAL_TOLLS = 1e-5, 3e-4


def verify_one(seed: int) -> dict[str, Any]:
    document, policy = random_corridor(seed)
    scenario = load_scenario(document)
    row: dict[str, Any] = {"seed": seed, "ramps": len(scenario.ramps), "policy": policy}
    try:
        result = verify(scenario, policy, engine="vector")
    except NoEquilibriumError as error:
        return row | {"error": f"no equilibrium: {error}"}
    start = time.perf_counter()
    solution = solve(scenario, policy).solution
    return row | {
        "ms_to_solve": 1000 * (time.perf_counter() - start),
        "method": result.method,
        "partial_tolls": solution.policy.has_tolls and not solution.policy.is_optimal,
        "gap_of_flow": solution.accuracy.gap,
        "gap_of_agents": result.relative_gap,
        "error": "; ".join(result.failures) or None,
    }


def main(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame([verify_one(seed) for seed in tqdm(range(COUNT), disable=None)])
    table.to_csv(folder / "corridors.csv", index=False)
    passed = table[table["error"].isna()]
    tariffs = table.loc[table["policy"] == "tariff:peak", "error"].isna()
    print(f"{len(passed)} of {COUNT} passed: {passed['method'].value_counts().to_dict()}")
    print(f"Of the {len(tariffs)} with a tariff, {tariffs.sum()} passed.")
    spread = passed[["ms_to_solve", "gap_of_agents"]].quantile([0.5, 0.9, 1])
    print(spread.set_axis(["median", "90th percentile", "worst"]).to_string(float_format="%.3g"))
    print(passed.groupby("partial_tolls")["gap_of_flow"].max().to_string(float_format="%.2g"))
    for row in table.dropna(subset="error").to_dict("records"):
        print(f"Seed {row['seed']}, policy {row['policy']}: {row['error']}")
    return 0 if is_sound(table) else 1


def is_sound(table: pd.DataFrame) -> bool:
    passed, failed = table[table["error"].isna()], table.dropna(subset="error")
    named = failed["error"].str.contains(r"no equilibrium: the toll at .* too fast at \d\d:\d\d")
    mixed = failed["policy"].map(lambda policy: len({*re.findall("[a-z-]{9,}", policy)}) > 1)
    allowed = passed["partial_tolls"].map({False: GAP, True: GAP_UNDER_PARTIAL_TOLLS})
    sharp = (passed["gap_of_flow"] < allowed).all()
    return bool(sharp and (named & mixed).all() and len(failed) <= MOST_REFUSED)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
