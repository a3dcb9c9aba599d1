"""Solutions that run side by side."""

import threading
from types import SimpleNamespace

import pytest

from analytics.numerics.threads import on_all_cores
from analytics.numerics.timer import OutOfTimeError, Timer
from qrpsim import InputError, compare, solve
from sim.running import off_the_clock


def test_a_failure_stops_the_work_that_is_still_running(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    has_started, ends = threading.Event(), []

    def work(task):
        if task == "fail":
            has_started.wait()
            raise ValueError("no good")
        timer = Timer(20)
        has_started.set()
        try:
            while True:
                timer.tick()
        except BaseException as error:
            ends.append(type(error))

    with pytest.raises(ValueError, match="no good"):
        on_all_cores(work, ["go on", "fail"])
    assert ends == [KeyboardInterrupt]
    Timer(1).tick()  # Later work is not stopped.


def test_compiling_does_not_count_towards_a_time_limit(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("sim.running.time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr("sim.running._seconds_off_the_clock", 0.0)
    timer = Timer(5)
    timer.tick()
    with off_the_clock():
        now[0] += 60
    timer.tick()
    now[0] += 6
    with pytest.raises(OutOfTimeError):
        timer.tick()


@pytest.mark.slow
def test_a_comparison_is_the_same_on_any_number_of_cores(monkeypatch):
    policies = ["bottleneck-toll", "none", "responsive-meter"]
    summaries = []
    for cores in (1, 3):
        monkeypatch.setattr("loky.cpu_count", lambda cores=cores: cores)
        compared = compare("jam", policies, engine="vector", agents=2000)
        assert list(compared.cases) == policies
        summaries.append(compared.summary())
    assert summaries[0] == summaries[1]
    for policy, case in compared.cases.items():
        assert case.social_cost == pytest.approx(solve("jam", policy).social_cost, rel=1e-6)


@pytest.mark.parametrize("most", ["", "0", "1.5", "all"])
def test_a_limit_on_cores_that_is_no_count_is_refused(most, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", most)
    with pytest.raises(InputError, match="set it to a number of cores"):
        compare("exits", ["none"], replay=False)


def test_an_error_from_one_of_the_threads_names_its_variant():
    with pytest.raises(InputError, match=r"the variant '.*=50': .* the peak would last"):
        compare("exits", [], variants=["ramp.1.capacity_veh_h=50"], replay=False)
