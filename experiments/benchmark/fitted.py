"""A made-up urban freeway with a long afternoon's jams, fitted to its own detectors.

`python -m experiments.benchmark.fitted FOLDER` writes the fitted scenario and a toll.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from experiments import fit, solve, vary
from experiments.examples.detectors import readings
from experiments.files.scenario.scenario_file import to_toml

_ROWS = 26
_KM = 16
_LANES = 7
_LANE_CAPACITY = 2000  # vehicles an hour
# The rows whose true capacity is lower, and the hours that each needs to serve its traffic.
_HOURS_OF_SERVICE = {2: 5.15, 10: 5.05, 20: 4.95}
_TOLL_CSV = "from,to,amount\n15:00,17:30,3\n"

_COMPARE = "compare fitted.toml --engine vector --tolls toll.csv"
COMMANDS = (
    _COMPARE,
    f"{_COMPARE} --no-replay --policy none --set elasticity=0.5",
    f"{_COMPARE} --no-replay --policy none --range",
    "verify fitted.toml",
)


def write_fitted(folder: Path) -> None:
    """Write the files that `COMMANDS` read."""
    given, truth = _road_and_truth()
    speeds, counts = readings(solve(vary(given, truth)).solution, seed=0, first=-240, last=210)
    fitted = fit(given, speeds=speeds, counts=counts.iloc[::3], engine="vector")
    (folder / "fitted.toml").write_text(to_toml(fitted.scenario))
    (folder / "toll.csv").write_text(_TOLL_CSV)


def _road_and_truth() -> tuple[dict[str, Any], dict[str, float]]:
    """Return the road as its planner believes it to be, and the changes that make it the true one.

    Its off-ramps and on-ramps take turns, and it has about 109,000 vehicles.
    """
    random = np.random.default_rng(0)
    rows = np.arange(_ROWS)  # from the upstream end
    sizes = random.uniform(3500, 5500, _ROWS).round()
    joining, leaving = np.where(rows % 2, 0, sizes), np.where(rows % 2, sizes, 0)
    joining[0] = 53_000
    road = {
        "preferred_arrival": "16:30",
        "schedule_cost": {"early": 0.6, "late": 2.4},
        "logit_scale_min": 10,
        "value_of_time": 20,
        "speed_km_h": 110,
        "lane_capacity_veh_h": _LANE_CAPACITY,
        "jam_density_veh_km": 118,
        "ramp": [
            {
                "km_to_destination": _KM * (1 - row / _ROWS),
                "lanes": _LANES,
                "demand": on,
                "leaving": off,
            }
            for row, on, off in zip(rows.tolist(), joining.tolist(), leaving.tolist(), strict=True)
        ],
    }
    through = np.cumsum(joining - leaving)[::-1]
    truth = {"preferred_spread_min": 110.0}
    for number, hours in _HOURS_OF_SERVICE.items():
        truth[f"ramp.{number}.capacity_factor"] = (
            through[number - 1] / hours / (_LANES * _LANE_CAPACITY)
        )
    return road, truth


if __name__ == "__main__":
    write_fitted(Path(sys.argv[1]))
