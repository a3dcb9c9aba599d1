import json
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from pandas.testing import assert_frame_equal
from pytest import approx

from experiments import InputError, __version__, sweep
from experiments.sweeps.plan import parse_range

pytestmark = pytest.mark.slow

RANGES = {"schedule_cost.late": "0.2:0.8:3", "ramp.2.capacity_veh_h": [3600, -1]}
# Any free ports, so that tests can run side by side.
LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}


on_posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")


def small(**options):
    return sweep("three-ramps", RANGES, ["none", "dso"], **{"agents": 500, "jobs": 1} | options)


@pytest.fixture(scope="module")
def table():
    return small()


def test_a_row_for_each_point_and_policy(table):
    assert list(table)[:10] == [
        *RANGES,
        *("policy", "method", "closed_form_applies", "social_cost_min", "toll_revenue_min"),
        *("passed", "relative_gap", "error"),
    ]
    good, bad = (table[table["ramp.2.capacity_veh_h"] == value] for value in (3600, -1))
    assert good["method"].tolist() == ["closed-form"] * 4 + ["numerical", "closed-form"]
    assert good["passed"].all()
    assert good["error"].isna().all()
    assert bad["error"].str.contains("capacity_veh_h = -1").tolist() == [True] * 6
    assert not bad["passed"].any()


def test_scales_and_agents():
    # Vickrey's social cost is N (10 + 0.4 N / capacity).
    ranges = {"demand_scale": [1, 2], "capacity_scale": [2], "agents": [100, 1000]}
    table = sweep("single-bottleneck", ranges, jobs=1)
    assert table["social_cost_min"].tolist() == approx([79_200] * 2 + [244_800] * 2)
    assert table["time_tolerance_s"][0] == approx(10 * table["time_tolerance_s"][1])


def test_the_untolled_closed_form_ends_at_two_thirds():
    late = [0.2, 0.66, 0.6666, 0.6667, 0.7]
    table = sweep("three-ramps", {"schedule_cost.late": late}, replay=False, jobs=1)
    assert table["closed_form_applies"].tolist() == [value <= 2 / 3 for value in late]
    assert table["passed"].isna().all()


def test_the_table_is_the_same_on_two_workers(table):
    assert_frame_equal(small(jobs=2), table, check_exact=True)


def test_the_table_is_the_same_on_a_dask_cluster(table):
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        assert_frame_equal(small(scheduler=cluster.scheduler_address), table, check_exact=True)
        assert_frame_equal(tariffs(scheduler=cluster.scheduler_address), tariffs(jobs=1))
        on_cluster = freeway(scheduler=cluster.scheduler_address)
        assert_frame_equal(on_cluster, freeway(jobs=1), check_exact=True)
        assert on_cluster["passed"].all()


def freeway(**options):
    return sweep("exits", {"logit_scale_min": [10, 20]}, ["tariff:peak"], agents=500, **options)


def tariffs(**options):
    ranges = {"tariff.1.scale": [0, 1], "group.1.value_of_time": [30, 60]}
    return sweep("peak-tariff", ranges, ["none", "tariff:peak"], agents=500, **options)


def test_tariffs_and_values_of_time_can_be_varied():
    table = tariffs(jobs=1).query("policy != 'none'")
    assert table["passed"].all()
    assert table["saving_min"].tolist()[:3] == approx([0, 0, 156_750.8 - 143_915.9], abs=0.2)
    assert table["losers"].tolist()[:2] == [0, 0]
    assert table["saving_min"].iloc[3] != approx(table["saving_min"].iloc[2], abs=100)


def test_one_band_can_be_varied_in_a_table_of_tolls(save):
    tolls = save("from,to,toll_min\n6:00,11:00,1")
    ranges = {"tariff.1.bands.1.toll_min": [1, 10]}
    table = sweep("single-bottleneck", ranges, tolls=tolls, jobs=1)
    assert table["toll_revenue_min"].tolist() == approx([0, 3600, 0, 36_000], rel=1e-5)


def test_one_sweep_gives_the_map_of_the_principle():
    table = sweep("three-ramps", {"schedule_cost.late": [0.6, 1.2]}, ["none", "dso"], jobs=1)
    none, optimum = table[::2], table[1::2]
    assert none["qrp_deviation_min"].isna().all()
    assert (optimum["qrp_deviation_min"] > 0).tolist() == [False, True]
    assert optimum["losers"].tolist() == [0, 1600]
    assert table.loc[0, ["mainline_queue_min", "ramp_queue_min", "longest_queue_min"]].tolist() == (
        approx([35_700, 0, 7.08])
    )
    assert sweep("three-ramps", {"demand_scale": [1]}, "dso", jobs=1)["saving_min"].isna().all()


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install '\.\[dask\]'"):
        small(scheduler="unused")


@on_posix
def test_workers_do_not_outlive_a_killed_parent(tmp_path):
    code = (
        "import os, time; from experiments.runs.workers import open_pool\n"
        "with open_pool(2, None, 2) as pool:\n"
        "    print(*pool.run(lambda _: os.getpid(), [0]), flush=True); time.sleep(60)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    for _ in range(100):
        with suppress(psutil.NoSuchProcess):
            if worker.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.1)
                continue
        return
    worker.kill()
    pytest.fail("the worker is still there")


@on_posix
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_sweep_resumes_to_the_table_of_one_that_ran_through(qrpsim, stop):
    command = [
        "sweep",
        "three-ramps",
        "--vary",
        "schedule_cost.late=0.2:0.6:120",
        "--agents",
        "2e4",
    ]
    journal = Path("stopped/rows.jsonl")
    with subprocess.Popen(
        [sys.executable, "-m", "experiments.cli", *command, "--jobs", "2", "--out", "stopped"],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (journal.exists() and journal.stat().st_size > 3000):
            time.sleep(0.002)
        process.send_signal(getattr(signal, stop))
    saved = journal.read_text()
    assert process.returncode != 0
    assert 0 < saved.count("\n") < 120
    journal.write_text(saved + '{"index": 119, "meth')

    assert qrpsim(*command, "--jobs", 1, "--out", "stopped")[0] == 0
    assert qrpsim(*command, "--jobs", 1, "--out", "whole")[0] == 0
    assert Path("stopped/sweep.csv").read_text() == Path("whole/sweep.csv").read_text()
    assert journal.read_text().startswith(saved)
    assert journal.read_text().count("\n") == 120 + 1


def test_a_folder_that_holds_another_sweep_is_refused(tmp_path):
    sweep("three-ramps", {"demand_scale": [1]}, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert json.loads(before[tmp_path / "sweep.json"])["format"] == 1
    for scenario, values in (("three-ramps", [1, 2]), ("quadratic", [1])):
        with pytest.raises(InputError, match="holds a different sweep"):
            sweep(scenario, {"demand_scale": values}, jobs=1, out=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("demand_scale", "0.2:1:5", [0.2, 0.4, 0.6, 0.8, 1]),
        ("demand_scale", "3:1:3", [3, 2, 1]),
        ("demand_scale", "1, 2.5,1", [1, 2.5]),
        ("agents", "1e3,1e4", [1000, 10_000]),
        ("group.1.preferred_arrival", "8:00,8:30", ["8:00", "8:30"]),
    ],
)
def test_ranges(key, text, values):
    assert parse_range(key, text) == values


@pytest.mark.parametrize("text", ["", "1:2", "1:2:1", "1:2:2.5", "a,b", "1,,2", "nan", "1:inf:3"])
def test_bad_ranges(text):
    with pytest.raises(InputError):
        parse_range("demand_scale", text)


def test_rows_that_failed_for_a_passing_reason_run_again(tmp_path, monkeypatch):
    def run(**options):
        return sweep("late-penalty", {"demand_scale": [1, -1]}, jobs=1, out=tmp_path, **options)

    assert "time limit" in run(time_limit=1e-6)["error"][0]
    with monkeypatch.context() as patch:
        patch.setattr("experiments.sweeps.point.equilibrium", Mock(side_effect=MemoryError))
        assert "MemoryError" in run()["error"][0]
    assert run(time_limit=60)["passed"].tolist() == [True, False]
    assert (tmp_path / "rows.jsonl").read_text().count("above 0") == 1


def test_numpy_numbers_are_options_like_any(tmp_path):
    options = {"gap": np.float32(0.5), "agents": np.int64(50), "jobs": np.int64(1)}
    table = sweep("three-ramps", {"demand_scale": np.arange(1, 3)}, out=tmp_path, **options)
    assert table["passed"].all()


def test_rows_from_two_versions_get_a_notice(tmp_path, caplog):
    stored = Path(__file__).parents[2] / "stored/0.1"
    out = shutil.copytree(stored / "sweep", tmp_path / "sweep")
    (out / "rows.jsonl").write_text((out / "rows.jsonl").read_text().partition("\n")[2])
    table = sweep(stored / "scenario.toml", {"demand_scale": [1, 2, -1]}, jobs=1, out=out)
    assert table["version"].tolist() == [__version__, "0.1.0", "0.1.0"]
    assert f"from qrpsim 0.1.0 and {__version__}" in caplog.text


def test_a_lost_scheduler_gets_one_message(tmp_path):
    command = [sys.executable, "-m", "qrpsim", "sweep", "three-ramps", "--vary=demand_scale=1,2"]
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        command += ["--scheduler", cluster.scheduler_address]
        process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
        while process.poll() is None and not cluster.scheduler.tasks:
            time.sleep(0.05)
    waiting, lost = process.communicate(timeout=60)[1].splitlines()
    assert "waiting for a worker" in waiting
    assert "scheduler" in lost
    assert "was lost" in lost
    assert process.returncode == 2
