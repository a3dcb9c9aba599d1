"""Print the benchmark's table, in Markdown. It needs Linux or macOS, and the extra `bench`."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from timeit import repeat
from typing import NamedTuple

import numpy as np

from analytics import make_schedule
from experiments import load_scenario, solve, vary
from experiments.benchmark.baselines import ciw_network, textbook_simpy
from experiments.files.schedule_file import read_schedule
from sim import Scenario, Schedule, simulate
from sim.arrays import Floats

RUNS = 3
VEHICLES = 6_700  # in three-ramps


class Row(NamedTuple):
    job: str
    measured: str
    target: str = ""
    met: bool = True

    def __str__(self) -> str:
        verdict = f"{self.target}: {'met' if self.met else 'MISSED'}" if self.target else ""
        return f"| {self.job} | {self.measured} | {verdict} |"


def job(vehicles: int) -> tuple[Scenario, Schedule]:
    """three-ramps untolled, with demand and capacity scaled together."""
    scale = vehicles / VEHICLES
    scenario = vary("three-ramps", {"demand_scale": scale, "capacity_scale": scale})
    schedule, _ = make_schedule(solve(scenario).solution)
    # The baselines have no weights and no rule for ties, so a jitter keeps vehicles apart.
    jitter = np.random.default_rng(0).uniform(0, 1e-3, len(schedule))
    return scenario, replace(
        schedule, departure=schedule.departure + jitter, weight=np.ones(len(schedule))
    )


def engine(name: str, scenario: Scenario, schedule: Schedule) -> Floats:
    return simulate(scenario, schedule, engine=name).arrival


def seconds(work: Callable[[], object]) -> float:
    return median(repeat(work, setup="gc.enable()", repeat=RUNS, number=1))


def command(*arguments: str) -> tuple[float, float]:
    """The wall time and the peak memory, in GB, of a whole process in an empty folder."""
    runs = []
    for _ in range(RUNS):
        with tempfile.TemporaryDirectory() as folder:
            start, line = time.perf_counter(), [sys.executable, "-m", "experiments.cli", *arguments]
            quiet = subprocess.DEVNULL
            process = subprocess.Popen(line, cwd=folder, stdout=quiet, stderr=quiet)
            _, process.returncode, usage = os.wait4(process.pid, 0)
            if process.returncode:
                sys.exit(f"qrpsim {' '.join(arguments)} failed")
            runs.append(time.perf_counter() - start)
    return median(runs), usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def commands() -> Iterator[Row]:
    took, _ = command("verify", "three-ramps")
    yield Row("`verify three-ramps`", f"{took:.1f} s", "3 s", took <= 3)

    large = partial(command, "verify", "three-ramps", "--engine", "vector", "--agents")
    took, memory = large("1000000")
    measured, met = f"{took:.1f} s, {memory:.2f} GB", took <= 4 and memory <= 1
    yield Row("`verify`, vector engine, 1 million agents", measured, "4 s and 1 GB", met)
    slower, larger = np.divide(large("10000000"), (took, memory))
    measured = f"{slower:.1f} times the time, {larger:.1f} times the memory"
    yield Row("The same, 10 million", measured, "15 and 10 times", slower <= 15 and larger <= 10)

    took, _ = command("sweep", "three-ramps", "--vary=schedule_cost.late=0.2:0.6:1000", "--jobs=2")
    yield Row("`sweep`, 1,000 replayed points, 2 jobs", f"{took:.1f} s", "15 s", took <= 15)

    _, memory = command("solve", "twenty-ramps")
    yield Row("`solve twenty-ramps`, memory", f"{memory:.2f} GB", "1 GB", memory <= 1)


def calls() -> Iterator[Row]:
    for example, target in (("six-ramps", 2), ("twenty-ramps", 20)):
        took = seconds(partial(solve, example))
        yield Row(f'`solve("{example}")`', f"{took:.1f} s", f"{target} s", took <= target)

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "schedule.csv")
        agents = solve("three-ramps", agents=10**6).agents
        agents[["ramp", "group", "weight", "departure_min"]].to_csv(file, index=False)
        took = seconds(partial(read_schedule, file, load_scenario("three-ramps")))
    yield Row("Reading a schedule of 1 million rows", f"{took:.1f} s")


def engines() -> Iterator[Row]:
    def speed(model: Callable[[Scenario, Schedule], Floats], vehicles: int) -> float:
        return vehicles / seconds(partial(model, *job(vehicles)))

    yield Row(f"Ciw, {VEHICLES:,} vehicles", f"{speed(ciw_network, VEHICLES):,.0f} a second")
    textbook = speed(textbook_simpy, 10**5)
    yield Row("Textbook SimPy, 100,000 vehicles", f"{textbook:,.0f} a second")
    for name, vehicles, target in (
        ("simpy", 10**5, 2.5),
        ("vector", 10**5, 200),
        ("vector", 10**6, 200),
    ):
        ours = speed(partial(engine, name), vehicles)
        measured = f"{ours:,.0f} a second, {ours / textbook:.1f} times the textbook"
        met = ours >= target * textbook
        yield Row(f"`{name}` engine, {vehicles:,} vehicles", measured, f"{target} times", met)


def main() -> None:
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    small = job(VEHICLES)
    others = (ciw_network, textbook_simpy, partial(engine, "vector"))
    apart = 60 * max(abs(model(*small) - engine("simpy", *small)).max() for model in others)
    print(f"The arrivals of the four models differ by {apart:.0e} s at most.\n")
    if apart > 1e-6:
        sys.exit("That is too much: they do not do the same job.")
    print("| Job | Measured | Target |\n| --- | --- | --- |")
    # The commands go first, since a child's peak memory counts that of its parent.
    for rows in (commands, calls, engines):
        for row in rows():
            print(row, flush=True)


main()
