"""A large made-up export of detectors, with a row for each lane, and its road.

`python -m experiments.benchmark.export FOLDER DAYS` writes them, and prints the number of rows.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

STATIONS = 40
LANES = 4
_KM = 40.0  # the road's length
_PERIODS = 288  # of five minutes, in a day
ROAD_TOML = f"""\
speed_km_h = 100
lane_capacity_veh_h = 2000
logit_scale_min = 10
schedule_cost = {{ early = 0.6, late = 2.4 }}
ramp = [
    {{ km_to_destination = {_KM}, lanes = {LANES}, demand = 80000 }},
    {{ km_to_destination = 10, lanes = {LANES}, demand = 4000 }},
]
"""
COMMAND = "fit road.toml --speeds export.csv --counts export.csv --stations stations.csv --dry-run"


def write_export(folder: Path, days: int) -> int:
    """Write the files that `COMMAND` reads, and return the number of rows in the export."""
    random = np.random.default_rng(0)
    ids = 717_000 + np.arange(STATIONS)
    km = _KM * (np.arange(STATIONS) + 0.5) / STATIONS
    pd.DataFrame({"ID": ids, "km_to_destination": km}).to_csv(folder / "stations.csv", index=False)
    (folder / "road.toml").write_text(ROAD_TOML)

    period, station, lane = np.indices((days * _PERIODS, STATIONS, LANES)).reshape(3, -1)
    hour = period % _PERIODS / 12
    peak = np.exp(-(((hour - 8) / 3) ** 2))
    is_jammed = (km[station] > 10) & (abs(hour - 8) < 1.5 - (km[station] - 10) / 10)
    times = pd.date_range("2025-09-01", periods=days * _PERIODS, freq="5min")
    export = pd.DataFrame(
        {
            "Timestamp": times.strftime("%m/%d/%Y %H:%M:%S").to_numpy()[period],
            "Station": ids[station],
            "Lane": lane + 1,
            "Volume": random.poisson(45 + 110 * peak),
            "Occupancy": random.uniform(0, 0.3, len(hour)).round(4),
            "Speed (km/h)": random.normal(np.where(is_jammed, 35, 100), 3).round(1),
            "% Observed": np.where(random.random(len(hour)) < 0.01, 0, 100),
        }
    )
    export.to_csv(folder / "export.csv", index=False)
    return len(export)


if __name__ == "__main__":
    print(write_export(Path(sys.argv[1]), int(sys.argv[2])))
