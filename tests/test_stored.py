"""What a release wrote must open, whole, in every later one."""

import json
import runpy
import shutil
from numbers import Real
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

from experiments import InputError, load_scenario, replay, sweep, verify
from experiments.files.scenario.scenario_file import to_toml

STORED = Path(__file__).parent / "stored"
WITH_MONEY, WITH_EXITS, WITH_JAMS = STORED / "0.2", STORED / "0.3", STORED / "0.4"
PROBED = {
    "simulated_cost_min", "simulated_cost_money", "social_cost_min", "social_cost_money",
    "moved_share", "max_cost_error_s",
}  # fmt: skip
every_release = pytest.mark.parametrize(
    "folder", sorted(STORED.iterdir()), ids=lambda folder: folder.name
)


@every_release
def test_a_scenario_schedule_and_tolls_give_their_trips_again(folder):
    files = folder / "scenario.toml", folder / "agents.csv"
    agents = replay(*files, "ramp-meter:1", tolls=folder / "tolls.csv").agents
    stored = pd.read_csv(folder / "agents.csv").drop(columns="predicted_arrival_min")
    if load_scenario(files[0]).jam_density:  # its ramps merge now, so the waits are corrected
        stored = stored.drop(columns=["arrival_min", "queue_min", "schedule_cost_min", "cost_min"])
    assert_frame_equal(agents[stored.columns], stored)


@every_release
def test_a_sweep_resumes_without_running_a_row_again(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.sweeps.run_job", pytest.fail)
    out = shutil.copytree(folder / "sweep", tmp_path / "sweep")
    sweep(folder / "scenario.toml", {"demand_scale": [1, 2, -1]}, jobs=1, out=out)
    stored = pd.read_csv(folder / "sweep/sweep.csv")
    assert_frame_equal(pd.read_csv(out / "sweep.csv")[stored.columns], stored)


@pytest.mark.parametrize(
    "path",
    sorted({*STORED.rglob("scenario.toml")} - {STORED / "0.1/scenario.toml"}),
    ids=lambda path: str(path.parent.relative_to(STORED)),
)
def test_a_scenario_is_saved_as_it_was(path):
    assert to_toml(load_scenario(path)) == path.read_text()


def assert_within(stored, now):
    """Every field is still there, with its value."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_within(value, now[key])
    elif isinstance(stored, list):
        for old, new in zip(stored, now, strict=True):
            assert_within(old, new)
    else:
        assert now == (approx(stored, rel=1e-4, abs=1e-4) if isinstance(stored, float) else stored)


@pytest.mark.parametrize("name", ["0.2", "0.3", "0.3/evening", "0.3/fitted"])
def test_a_summary_keeps_its_fields_and_values(name):
    stored = json.loads((STORED / name / "summary.json").read_text())
    stored.pop("fit", None)
    replayed = stored["replay"]
    now = verify(
        STORED / name / "scenario.toml", stored["policy"], agents=12, engine=replayed["engine"]
    ).summary()
    assert bool(replayed.pop("caution")) == bool(now["replay"]["caution"])  # its words may change
    # A probe that ties with an agent is now always behind it, where round-off used to decide. With
    # twelve agents of 500 vehicles each, that shows in what the probes measure under logit.
    if stored["method"] == "logit":
        for old, new in zip(
            [replayed, *stored["costs"]], [now["replay"], *now["costs"]], strict=True
        ):
            for key in old.keys() & PROBED:
                assert new[key] == approx(old.pop(key), rel=0.05)
    assert_within(stored, now)


def assert_same_fields(stored, now):
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_same_fields(value, now[key])
    elif isinstance(stored, list):
        for old, new in zip(stored, now, strict=True):
            assert_same_fields(old, new)
    else:
        assert isinstance(now, Real if type(stored) in (int, float) else type(stored))


@pytest.mark.parametrize("name", ["0.4", "0.4/fitted"])
def test_a_summary_with_spillback_keeps_its_fields_and_nearly_its_total(name):
    """Release 0.4 had a ramp's traffic wait in the jam upstream of it, which was wrong."""
    stored = json.loads((STORED / name / "summary.json").read_text())
    stored.pop("fit", None)
    engine = stored["replay"]["engine"]
    now = verify(STORED / name / "scenario.toml", stored["policy"], agents=12, engine=engine)
    assert now.passed
    assert_same_fields(stored, now.summary())
    assert now.social_cost == approx(stored["social_cost_min"], rel=0.02)


def test_a_program_for_0_3_still_runs():
    found = runpy.run_path(str(WITH_EXITS / "program.py"))["FOUND"]
    assert found["passed"]
    assert (found["social cost"], found["evening"]) == approx((52_371.8, 145_400), abs=0.1)
    assert found["curves"] == ["arrival_min", "place", "ramp", "queue_min", "toll_min"]
    # A search may end elsewhere, with a fit about as good.
    assert found["fit"][0] < 0.6
    assert found["fit"][1:] == (None, ["time", "observed_min", "fitted_min"])
    assert found["savings"] == approx((22_892, 47_532), rel=0.05)


@pytest.mark.slow
def test_a_program_for_0_4_still_runs():
    found = runpy.run_path(str(WITH_JAMS / "program.py"))["FOUND"]
    assert found["passed"]
    with_spillback, with_a_drop = found["social costs"]
    assert with_a_drop == approx(106_001, rel=1e-3)
    # The release gave the values below. Its ramps did not merge, so they hold only roughly.
    assert with_spillback == approx(103_730, rel=0.01)
    assert found["longest jam"] == approx(6.04, rel=0.05)
    assert found["controlled"] == (True, approx(172_412, rel=0.02))
    assert found["cost at"] == approx([40.15, 29.54], rel=0.05)
    # The readings to which it fits were made without merges too.
    fitted_capacity = approx(5399, rel=0.01)
    measured = {"ramp": 2, "capacity_veh_h": fitted_capacity, "given_veh_h": 6000}
    assert measured in found["bottlenecks"]
    assert max(found["misses"]) < 0.4
    assert ["A", "jam", "reaches"] in found["cautions"]
    assert found["savings"] == approx([-55_497, -144_477], rel=0.2)


def test_a_run_with_a_controller_replays_without_it():
    folder = WITH_JAMS / "controlled"
    files = folder / "scenario.toml", folder / "agents.csv"
    agents = replay(*files, tolls=folder / "tolls.csv").agents
    assert_frame_equal(agents, pd.read_csv(folder / "agents.csv"))


def test_a_designed_tariff_gives_its_cost_again():
    stored = json.loads((WITH_MONEY / "design/summary.json").read_text())
    by_name = verify(WITH_MONEY / "design/scenario.toml", "tariff:designed")
    by_table = verify(WITH_MONEY / "scenario.toml", tolls=WITH_MONEY / "design/tariff.csv")
    assert by_name.social_cost == by_table.social_cost == approx(stored["social_cost_min"])


def test_a_folders_record_still_tells_our_files_from_edited_ones(tmp_path):
    out = shutil.copytree(WITH_MONEY / "design", tmp_path / "design")
    result = verify("single-bottleneck", agents=12)
    edited = shutil.copytree(out, tmp_path / "edited")
    result.save(out)
    assert not (out / "tariff.csv").exists()
    (edited / "agents.csv").write_text("mine")
    with pytest.raises(InputError, match="has been edited"):
        result.save(edited)
