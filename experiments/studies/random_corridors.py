"""Does it work on any road? Verify sets of seeded random ones, each under a random policy.

Run it as `python -m experiments.studies.random_corridors FOLDER [SET ...]`. It fails if any answer
does not verify or its flow's gap is too large. Some of the paper's tolls have no answer, and must
then be refused with the toll that falls too fast, and when: mixes of them in the morning, up to 15
in a set, and partial tolls in the evening. A road with logit choice may never be refused. That goes
for one with a lane closed too, as its other lanes stay open.
"""

import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from experiments.examples import generated
from experiments.files.scenario.scenario_file import to_document
from experiments.runs.workers import open_pool, silenced
from qrpsim import (
    InputError,
    NoEquilibriumError,
    Scenario,
    Verification,
    compare,
    load_scenario,
    verify,
    way_home,
)

Draw = Callable[[int], tuple[dict[str, Any], str | dict[str, Any]]]  # a policy, or a variant
MOST_REFUSED = 15
GAP, GAP_UNDER_PARTIAL_TOLLS, MOVED_SHARE = 1e-5, 3e-4, 2e-3


def random_evening(seed: int) -> tuple[dict[str, Any], str]:
    evening = to_document(way_home(generated.random_road(seed), "09:00"))
    return generated.with_evening_policy(evening, seed)


SETS: dict[str, tuple[Draw, int]] = {
    "corridors": (generated.random_corridor, 1_000),
    "ramp capacities": (generated.with_ramp_capacities, 200),
    "freeways": (generated.random_freeway, 300),
    "evenings": (random_evening, 200),
    "elastic": (generated.under_strain, 200),
    "bands": (lambda seed: generated.jamming(seed, "band"), 100),
    "drops": (lambda seed: generated.jamming(seed, "drop"), 100),
    "room": (lambda seed: generated.jamming(seed, "room", "band" if seed % 2 else ""), 200),
    "meters": (lambda seed: generated.jamming(seed, "meters", "room" if seed % 2 else "drop"), 100),
    "closures": (generated.with_lane_closed, 100),
    "parallel roads": (generated.with_parallel_road, 100),
    "car-pool lanes": (lambda seed: generated.with_managed_lanes(seed, "car pools"), 100),
    "lanes with a timetable": (lambda seed: generated.with_managed_lanes(seed, "timetable"), 100),
    "dynamic tolls": (lambda seed: generated.with_managed_lanes(seed, "dynamic"), 100),
}


def verified(scenario: Scenario, case: str | dict[str, Any]) -> Verification:
    if isinstance(case, str):
        return verify(scenario, case, engine="vector")
    (result,) = compare(scenario, [], variants=[case], engine="vector").cases.values()
    if not isinstance(result, Verification):
        raise NoEquilibriumError(result)
    return result


def verify_one(job: tuple[str, int]) -> dict[str, Any]:
    with silenced("qrpsim"):  # so many roads' notices would bury the results
        return outcome_of(*job)


def outcome_of(name: str, seed: int) -> dict[str, Any]:
    document, case = SETS[name][0](seed)
    scenario = load_scenario(document)
    row: dict[str, Any] = {"seed": seed, "ramps": len(scenario.ramps), "policy": str(case)}
    row |= {"evening": scenario.evening, "logit": bool(scenario.logit_scale)}
    start = time.perf_counter()
    try:
        result = verified(scenario, case)
    except (NoEquilibriumError, InputError) as error:
        return row | {"error": f"no equilibrium: {error}"}
    rule = result.solution.policy
    return row | {
        "ms_to_verify": 1000 * (time.perf_counter() - start),
        "method": result.method,
        "partial_tolls": rule.has_tolls and not rule.is_optimal,
        "gap_of_flow": result.solution.accuracy.gap,
        "second_equilibrium": bool(result.solution.other),
        "gap_of_agents": result.moved_share or result.relative_gap,
        "error": "; ".join(result.failures) or None,
    }


def is_sound(table: pd.DataFrame) -> bool:
    passed, failed = table[table["error"].isna()], table.dropna(subset="error")
    allowed = passed["partial_tolls"].map({False: GAP, True: GAP_UNDER_PARTIAL_TOLLS})
    allowed = allowed.mask(passed["method"] == "logit", MOVED_SHARE)
    if failed["logit"].any():
        return False
    for row in failed.to_dict("records"):
        is_mix = len({*re.findall("[a-z-]{9,}", row["policy"])}) > 1
        may_have_none = row["policy"].startswith("bottleneck-toll:") if row["evening"] else is_mix
        if not (may_have_none and re.search(r"the toll at .* too fast at \d\d:\d\d", row["error"])):
            return False
    few = (~failed["evening"]).sum() <= MOST_REFUSED
    return bool(few and (passed["gap_of_flow"] < allowed).all())


def describe(table: pd.DataFrame) -> None:
    passed = table[table["error"].isna()]
    print(f"{len(passed)} of {len(table)} passed: {passed['method'].value_counts().to_dict()}")
    spread = passed[["ms_to_verify", "gap_of_agents"]].quantile([0.5, 0.9, 1])
    print(spread.set_axis(["median", "90th percentile", "worst"]).to_string(float_format="%.3g"))
    print(passed.groupby("partial_tolls")["gap_of_flow"].max().to_string(float_format="%.2g"))
    print(f"{passed['second_equilibrium'].sum()} have a second equilibrium.")
    for row in table.dropna(subset="error").to_dict("records"):
        print(f"Seed {row['seed']}, policy {row['policy']}: {row['error']}")


def main(folder: Path, names: list[str]) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    unsound = []
    for name in names or SETS:
        jobs = [(name, seed) for seed in range(SETS[name][1])]
        with open_pool(None, None, len(jobs)) as pool:
            rows = list(tqdm(pool.run(verify_one, jobs), total=len(jobs), disable=None))
        table = pd.DataFrame(rows).sort_values("seed")
        table.to_csv(folder / f"{name.replace(' ', '-')}.csv", index=False)
        print(f"\n{name.capitalize()}")
        describe(table)
        if not is_sound(table):
            unsound.append(name)
    print(f"\nFAILED: {', '.join(unsound)}" if unsound else "\nPASSED")
    return int(bool(unsound))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]))
