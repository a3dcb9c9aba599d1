"""Does it work on any corridor? Verify 200 seeded random ones, each under a random policy.

Run it as `python -m experiments.studies.random_corridors FOLDER`.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from qrpsim import NoEquilibriumError, verify

COUNT, MUST_PASS = 200, 195
CONTROLS = ["bottleneck-toll", "ramp-meter", "ramp-toll"]


def random_corridor(seed: int) -> tuple[dict[str, Any], str]:
    """A scenario with 1 to 8 ramps, 1 to 4 groups and capacities in any order; and a policy."""
    random = np.random.default_rng(seed)
    ramps, groups = random.integers(1, 9), random.integers(1, 5)
    scenario = {
        "name": f"Random corridor {seed}",
        "schedule_cost": {"early": random.uniform(0.2, 0.8), "late": random.uniform(0.3, 4)},
        "group": [{"beta": beta} for beta in [1.0, *random.uniform(0.2, 1, groups - 1).tolist()]],
        "ramp": [
            {
                "capacity_veh_h": random.uniform(1800, 8000),
                "minutes_to_destination": minutes,
                "demand": (random.uniform(300, 1500) * random.dirichlet([2] * groups)).tolist(),
            }
            for minutes in random.uniform(1, 6, ramps).cumsum().tolist()
        ],
    }
    # No policy, a full one, a partial one and a mix are equally likely.
    one = random.choice(CONTROLS)
    choices = [["none"], [one], ["none", one], ["none", *CONTROLS]][random.integers(4)]
    controls = enumerate(random.choice(choices, ramps), 1)
    policy = "+".join(f"{control}:{ramp}" for ramp, control in controls if control != "none")
    return scenario, policy or "none"


def verify_one(seed: int) -> dict[str, Any]:
    scenario, policy = random_corridor(seed)
    row: dict[str, Any] = {
        "seed": seed,
        "ramps": len(scenario["ramp"]),
        "groups": len(scenario["group"]),
    }
    start = time.perf_counter()
    try:
        result = verify(scenario, policy, engine="vector")
        row |= {"policy": result.policy, "method": result.method}
        row |= {"relative_gap": result.relative_gap, "error": "; ".join(result.failures) or None}
    except NoEquilibriumError as error:
        row |= {"policy": policy, "error": str(error)}
    return row | {"seconds": time.perf_counter() - start}


def main(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame([verify_one(seed) for seed in tqdm(range(COUNT), disable=None)])
    table.to_csv(folder / "corridors.csv", index=False)
    passed = table[table["error"].isna()]
    print(f"{len(passed)} of {COUNT} passed: {passed['method'].value_counts().to_dict()}")
    spread = passed[["relative_gap", "seconds"]].quantile([0.5, 0.9, 1])
    print(spread.set_axis(["median", "90th percentile", "worst"]).to_string(float_format="%.4g"))
    for row in table.dropna(subset="error").to_dict("records"):
        print(f"Seed {row['seed']}, policy {row['policy']}: {row['error']}")
    return 0 if len(passed) >= MUST_PASS else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
