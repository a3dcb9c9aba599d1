"""`import qrpsim`, in a script and in a notebook."""

import shutil
import subprocess
import sys
from importlib import import_module

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from pytest import approx

import qrpsim

pytestmark = pytest.mark.slow


def python(*arguments, folder=None):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("home", ["sim", "analytics", "experiments"])
def test_it_has_every_public_name(home):
    package = import_module(home)
    assert all(getattr(qrpsim, name) is getattr(package, name) for name in package.__all__)
    assert {*package.__all__, "figures"} <= set(qrpsim.__all__)


def test_importing_it_loads_nothing_slow():
    assert python("-c", "import qrpsim, sys; print('numpy' in sys.modules)").stdout == "False\n"


@pytest.mark.parametrize("name", ["sim.py", "analytics.py", "experiments.py"])
def test_a_file_of_the_users_that_hides_a_package_is_named(tmp_path, name):
    (tmp_path / name).touch()
    for how in (["-c", "import qrpsim"], ["-m", "qrpsim", "examples"]):
        last = python(*how, folder=tmp_path).stderr.splitlines()[-1]
        assert f"{name} hides" in last
        assert last.endswith("rename it")


def test_a_package_that_another_distribution_has_overwritten_is_named(tmp_path):
    site = tmp_path / "site-packages"
    for package in ("qrpsim", "sim", "analytics", "experiments"):
        (site / package).mkdir(parents=True)
        shutil.copy(import_module(package).__file__, site / package)
    assert python("-c", "import qrpsim", folder=site).returncode == 0
    (site / "analytics/__init__.py").write_text("write_key = None")
    (site / "analytics_python-1.0.dist-info").mkdir()
    (site / "analytics_python-1.0.dist-info/METADATA").write_text("Name: analytics-python")
    (site / "analytics_python-1.0.dist-info/top_level.txt").write_text("analytics")
    last = python("-c", "import qrpsim", folder=site).stderr.splitlines()[-1]
    assert "analytics-python has overwritten qrpsim's own package 'analytics'" in last
    assert "pip uninstall analytics-python" in last


def test_a_notebook_shows_each_picture_once_and_results_as_tables():
    cells = [
        "import qrpsim; result = qrpsim.verify('three-ramps', agents=500)",
        "result.plot()",
        "import matplotlib.pyplot as plt; plt.close(plt.figure())",
        "qrpsim.figures.plot_window(result)",
        "result",
        "result.scenario",
        "qrpsim.compare('three-ramps', ['none'], agents=500)",
    ]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
    NotebookClient(notebook, timeout=120).execute()
    shown = [[out["data"] for out in cell.outputs if "data" in out] for cell in notebook.cells]
    assert [sum("image/png" in out for out in cell) for cell in shown] == [0, 1, 0, 1, 0, 0, 0]
    assert all("<table" in cell[0]["text/html"] for cell in shown[4:])


def test_a_script_can_show_a_figure(monkeypatch):
    import matplotlib.pyplot as plt

    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gcf()))
    figure = qrpsim.solve("three-ramps").plot()
    figure.show()
    plt.close("all")
    assert shown == [figure]


def test_the_functions_take_the_librarys_own_values():
    result = qrpsim.verify("three-ramps", "ramp-toll:2", agents=500)
    schedule, _ = qrpsim.make_schedule(result.solution, 500)
    for tolls in (result.tolls, result.controls, result.controls.tolls):
        again = qrpsim.replay("three-ramps", schedule, tolls=tolls)
        assert again.toll_revenue == approx(result.replay.toll_revenue)
    assert (
        qrpsim.compare("three-ramps", "dso", agents=50).results["DSO"].policy == "bottleneck-toll"
    )


def test_a_scenario_takes_numpys_values():
    ramp = {"capacity_veh_h": np.int64(3600), "minutes_to_destination": np.float32(10)}
    scenario = {
        "schedule_cost": {"early": np.float64(0.5), "late": np.int32(2)},
        "ramp": [ramp | {"demand": np.array([3600])}],
    }
    assert qrpsim.solve(scenario).social_cost == approx(122_400)


def test_keys_take_names():
    by_name = {"ramp.Inner.capacity_veh_h": 7000, "ramp.outer.demand.flexible": 5}
    by_number = {"ramp.1.capacity_veh_h": 7000, "ramp.3.demand.3": 5}
    assert qrpsim.vary("three-ramps", by_name) == qrpsim.vary("three-ramps", by_number)
    with pytest.raises(qrpsim.InputError, match="did you mean 'Inner'"):
        qrpsim.vary("three-ramps", {"ramp.Iner.capacity_veh_h": 7000})
    with pytest.raises(qrpsim.InputError, match=r"did you mean 'ramp\.1\.capacity_veh_h'"):
        qrpsim.vary("three-ramps", {"ramp.Inner.capacity": 7000})
