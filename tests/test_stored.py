"""What a release wrote must open, whole, in every later one."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from experiments import replay, sweep

pytestmark = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("stored/*")), ids=lambda folder: folder.name
)


def test_a_scenario_schedule_and_tolls_give_their_trips_again(folder):
    files = folder / "scenario.toml", folder / "agents.csv"
    agents = replay(*files, "ramp-meter:1", tolls=folder / "tolls.csv").agents
    stored = pd.read_csv(folder / "agents.csv").drop(columns="predicted_arrival_min")
    assert_frame_equal(agents[stored.columns], stored)


def test_a_sweep_resumes_without_running_a_row_again(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.sweeps.run_job", pytest.fail)
    out = shutil.copytree(folder / "sweep", tmp_path / "sweep")
    sweep(folder / "scenario.toml", {"demand_scale": [1, 2, -1]}, jobs=1, out=out)
    stored = pd.read_csv(folder / "sweep/sweep.csv")
    assert_frame_equal(pd.read_csv(out / "sweep.csv")[stored.columns], stored)
