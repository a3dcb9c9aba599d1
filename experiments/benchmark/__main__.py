"""Measure the project's speed, and print the table that `make bench` gives, in Markdown.

Each of the functions that `main` lists yields some rows of the table. A row is a job and what was
measured. The benchmark needs Linux or macOS, and the extra `bench`.
"""

import os
import platform
import shutil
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

import numpy as np

from analytics import make_schedule
from experiments import fit, load_scenario, solve, vary
from experiments.benchmark import export, fitted
from experiments.benchmark.baselines import ciw_network, textbook_simpy
from experiments.examples.detectors import readings
from experiments.examples.generated import freeway, large_freeway, with_planted_heads
from experiments.files.readers.schedule_file import read_schedule
from experiments.files.scenario.scenario_file import to_toml
from experiments.text.labels import number
from sim import Scenario, Schedule, simulate
from sim.arrays import Floats
from sim.model.clock import format_clock

RUNS = 3
VEHICLES = 6_700  # in three-ramps
TOLLS_CSV = "from,to,toll_min\n07:00,07:30,4\n07:30,08:20,9\n08:20,08:45,4\n"

TRAVEL_MINUTES_BY_HOUR = {
    6: 18,
    6.5: 18.2,
    7: 20,
    7.5: 25,
    8: 29,
    8.5: 27,
    9: 21,
    9.5: 18.3,
    10: 18,
}
TRAVEL_TIMES_CSV = "time,minutes\n" + "".join(
    f"{format_clock(60 * hour)},{minutes}\n" for hour, minutes in TRAVEL_MINUTES_BY_HOUR.items()
)
# A small logit scale makes commuters' choices sharp, which is the hard case for the logit method.
SHARP_CHOICES = freeway(np.random.default_rng(0), rows=12, groups=3, vehicles=28_000)
SHARP_CHOICES |= {"logit_scale_min": 1, "preferred_spread_min": 30}

MOST_SECONDS_APART = 1e-6  # between the arrivals of the engines and the baselines

Row = tuple[str, str]


def job(vehicles: int) -> tuple[Scenario, Schedule]:
    """Return three-ramps with demand and capacity scaled to `vehicles`, and its schedule."""
    scale = vehicles / VEHICLES
    scenario = vary("three-ramps", {"demand_scale": scale, "capacity_scale": scale})
    schedule, _ = make_schedule(solve(scenario).solution)
    # The baselines have no weights and no rule for ties, so a jitter keeps vehicles apart.
    jitter = np.random.default_rng(0).uniform(0, 1e-3, len(schedule))
    return scenario, replace(
        schedule, departure=schedule.departure + jitter, weight=np.ones(len(schedule))
    )


def engine(name: str, scenario: Scenario, schedule: Schedule) -> Floats:
    """Return the arrival times from one of the project's engines, as the baselines do."""
    return simulate(scenario, schedule, engine=name).arrival


def seconds(work: Callable[[], object]) -> float:
    """Return the median time of some calls of `work`, with garbage collection on as usual."""
    work()  # so that compiling and filling caches are not timed
    return median(repeat(work, setup="gc.enable()", repeat=RUNS, number=1))


def python(
    *arguments: str, runs: int = RUNS, fresh: bool = False, inputs: Path | None = None
) -> tuple[float, float]:
    """Run Python with `arguments`, and return the median seconds and the last run's peak GB.

    Each run has a new folder with the usual input files, and any that are in the folder `inputs`.
    With `fresh`, Numba's cache is empty, so the time includes compiling.
    """
    times = []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "bands.csv").write_text(TOLLS_CSV)
            Path(folder, "large.toml").write_text(to_toml(load_scenario(large_freeway())))
            Path(folder, "times.csv").write_text(TRAVEL_TIMES_CSV)
            if inputs:
                shutil.copytree(inputs, folder, dirs_exist_ok=True)
            env = os.environ | ({"NUMBA_CACHE_DIR": folder} if fresh else {})
            line = [sys.executable, *arguments]
            quiet = subprocess.DEVNULL
            start = time.perf_counter()
            process = subprocess.Popen(line, cwd=folder, env=env, stdout=quiet, stderr=quiet)
            _, process.returncode, usage = os.wait4(process.pid, 0)
            if process.returncode:
                sys.exit(f"python {' '.join(arguments)} failed")
            times.append(time.perf_counter() - start)
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024  # Linux counts in kilobytes
    return median(times), usage.ru_maxrss * bytes_per_unit / 1e9


def commands() -> Iterator[Row]:
    """Time whole commands, each in a process of its own."""
    qrpsim = partial(python, "-m", "qrpsim")
    for example in ("six-ramps", "exits", "jam"):  # fill Numba's cache before anything is timed
        qrpsim("solve", example, "--policy", "bottleneck-toll", runs=1)
    for example in ("six-ramps", "jam"):
        took, _ = qrpsim("solve", example, fresh=True)
        yield f"`solve {example}`, compiling the solver", duration(took)
    for runs, line in (
        (RUNS, "verify three-ramps"),
        (RUNS, "verify three-ramps --engine vector --agents 1e6"),
        (RUNS, "verify three-ramps --engine vector --agents 1e7"),
        (RUNS, "compare six-ramps --tolls bands.csv"),
        (RUNS, "report six-ramps"),
        (RUNS, "verify large.toml --engine vector"),
        (RUNS, "fit exits times.csv"),
        (RUNS, "design exits --steps 2 --common"),
        (1, "design six-ramps"),
        (1, "sweep six-ramps --vary schedule_cost.late=1:3:1000 --jobs 2"),
    ):
        took, memory = qrpsim(*line.split(), runs=runs)
        yield f"`{line}`", f"{duration(took)}, {memory:.2f} GB"


def planning() -> Iterator[Row]:
    """Time a planner's commands, on a fitted freeway of a real one's size."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", fitted.__name__, folder], check=True)
        for line in fitted.COMMANDS:
            runs = 1 if "--range" in line else RUNS
            took, memory = python("-m", "qrpsim", *line.split(), runs=runs, inputs=Path(folder))
            yield f"`{line}`", f"{duration(took)}, {memory:.2f} GB"


def exports() -> Iterator[Row]:
    """Time the reading of a month's export by lane, and of two months', which should take twice."""
    for days in (30, 60):
        with tempfile.TemporaryDirectory() as folder:
            # Another process writes it, since a child's peak memory counts that of its parent.
            line = [sys.executable, "-m", export.__name__, folder, str(days)]
            rows = int(subprocess.check_output(line))
            took, memory = python("-m", "qrpsim", *export.COMMAND.split(), inputs=Path(folder))
        yield (
            f"`fit --dry-run` on {days} days of {export.STATIONS} stations by lane: {rows:,} rows",
            f"{duration(took)}, {memory:.2f} GB",
        )


def calls() -> Iterator[Row]:
    """Time the solver on the examples, and the reading of a large schedule."""
    for example in ("six-ramps", "twenty-ramps", "exits"):
        yield f"Solving {example}", duration(seconds(partial(solve, load_scenario(example))))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "schedule.csv")
        agents = solve("three-ramps", agents=10**6).agents
        agents[["ramp", "group", "weight", "departure_min"]].to_csv(file, index=False)
        took = seconds(partial(read_schedule, file, load_scenario("three-ramps")))
    yield "Reading a schedule of 1 million rows", duration(took)


def logit() -> Iterator[Row]:
    """Time the logit method on large freeways, and on one with sharp choices."""
    large = load_scenario(large_freeway())
    for name, road, policy in (
        ("large.toml", large, "none"),
        ("its optimum", large, "bottleneck-toll"),
        ("it with 190 rows", load_scenario(large_freeway(rows=190)), "none"),
        ("it with an elasticity of 0.5, tolled", vary(large, {"elasticity": 0.5}), "dso"),
        ("12 rows by 3 groups, at a scale of 1", load_scenario(SHARP_CHOICES), "none"),
    ):
        solution = solve(road, policy).solution
        size = (
            f"{len(road.classes):,} classes, {len(solution.times):,} steps, "
            f"a worst delay of {solution.worst_delay:.0f} minutes"
        )
        yield f"Solving {name}: {size}", duration(seconds(partial(solve, road, policy)))


def jams() -> Iterator[Row]:
    """Time what a capacity change, a capacity drop and spillback each cost, and a fit to speeds."""
    spillback = load_scenario("jam")
    point_queues = replace(spillback, jam_density=None)
    drop = vary(point_queues, {"capacity_drop": 0.07})
    capacity_change = vary(point_queues, {"ramp.Ridge Road.share@06:00-07:30": 0.6})
    took = (
        duration(seconds(partial(solve, road)))
        for road in (point_queues, capacity_change, drop, spillback)
    )
    yield "Solving jam with point queues; and a band; and a drop; spillback", "; ".join(took)
    for name, roads, sizes in (
        ("with point queues; and a drop", (point_queues, drop), [10**7]),
        ("with spillback", (spillback,), [10**6, 10**7]),
    ):
        for agents in sizes:
            schedule, _ = make_schedule(solve(roads[-1]).solution, agents)
            took = (duration(seconds(partial(engine, "vector", road, schedule))) for road in roads)
            yield f"`vector` engine, {agents:,} agents on jam {name}", "; ".join(took)
    given, changes = with_planted_heads(0)
    speeds, counts = readings(solve(vary(given, changes)).solution, 0)
    work = partial(fit, given, speeds=speeds, counts=counts)
    yield "`fit` of 8 rows to 8 detectors, on both cores", duration(seconds(work))


def facilities() -> Iterator[Row]:
    """Time what a facility beside the main road costs."""
    parallel = load_scenario("parallel")
    roads = replace(parallel, parallel_roads=()), parallel
    took = (duration(seconds(partial(solve, road))) for road in roads)
    yield "Solving parallel without its parallel road; and with it", "; ".join(took)
    roads = replace(load_scenario("jam"), jam_density=None), load_scenario("express")
    plain, priced = (seconds(partial(solve, road)) for road in roads)
    yield (
        "Solving jam with point queues; and express",
        f"{duration(plain)}; {duration(priced)}, or {priced / plain:.0f} times as long",
    )


def engines() -> Iterator[Row]:
    """Measure how many vehicles a second the two baselines and the two engines simulate."""
    for name, model, vehicles in (
        ("Ciw", ciw_network, VEHICLES),
        ("Textbook SimPy", textbook_simpy, 10**5),
        ("`simpy` engine", partial(engine, "simpy"), 10**5),
        ("`vector` engine", partial(engine, "vector"), 10**6),
    ):
        speed = vehicles / seconds(partial(model, *job(vehicles)))
        rounded = float(f"{speed:.2g}")  # to two significant figures
        yield f"{name}, {vehicles:,} vehicles", f"{rounded:,.0f} a second"


def duration(seconds: float) -> str:
    return f"{number(seconds)} s" if seconds >= 0.1 else f"{number(1000 * seconds)} ms"


def main() -> None:
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    small = job(VEHICLES)
    others = (ciw_network, textbook_simpy, partial(engine, "vector"))
    apart = 60 * max(abs(model(*small) - engine("simpy", *small)).max() for model in others)
    print(f"The arrivals of the four models differ by {apart:.0e} s at most.\n")
    if apart > MOST_SECONDS_APART:
        sys.exit("That is too much: they do not do the same job.")
    print("| Job | Measured |\n| --- | --- |")
    # The commands go first, since a child's peak memory counts that of its parent.
    for rows in (commands, planning, exports, calls, logit, jams, facilities, engines):
        for row in rows():
            print(f"| {' | '.join(row)} |", flush=True)


main()
