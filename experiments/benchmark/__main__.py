"""Print the benchmark's table, in Markdown. It needs Linux or macOS, and the extra `bench`."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from timeit import repeat

import numpy as np

from analytics import NoEquilibriumError, make_schedule
from analytics.witness import replay_flow
from experiments import load_scenario, solve, vary, verify
from experiments.benchmark.baselines import ciw_network, textbook_simpy
from experiments.examples.generated import random_corridor
from experiments.files.schedule_file import read_schedule
from experiments.text.labels import number
from sim import Scenario, Schedule, simulate
from sim.arrays import Floats

RUNS = 3
VEHICLES = 6_700  # in three-ramps
BANDS = "from,to,toll_min\n07:00,07:30,4\n07:30,08:20,9\n08:20,08:45,4\n"

Row = tuple[str, str]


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


def python(*arguments: str, runs: int = RUNS, fresh: bool = False) -> tuple[float, float]:
    """The wall time and the peak memory, in GB, of a whole process in a folder of its own."""
    times = []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "bands.csv").write_text(BANDS)
            env = os.environ | ({"NUMBA_CACHE_DIR": folder} if fresh else {})
            line, quiet = [sys.executable, *arguments], subprocess.DEVNULL
            start = time.perf_counter()
            process = subprocess.Popen(line, cwd=folder, env=env, stdout=quiet, stderr=quiet)
            _, process.returncode, usage = os.wait4(process.pid, 0)
            if process.returncode:
                sys.exit(f"python {' '.join(arguments)} failed")
            times.append(time.perf_counter() - start)
    return median(times), usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def commands() -> Iterator[Row]:
    qrpsim = partial(python, "-m", "qrpsim")
    qrpsim("solve", "six-ramps", runs=1)  # so that nothing below compiles unasked
    took, _ = qrpsim("solve", "six-ramps", fresh=True)
    yield "`solve six-ramps`, compiling the solver", duration(took)
    for runs, line in (
        (RUNS, "verify three-ramps"),
        (RUNS, "verify three-ramps --engine vector --agents 1e6"),
        (RUNS, "verify three-ramps --engine vector --agents 1e7"),
        (RUNS, "solve twenty-ramps"),
        (RUNS, "compare six-ramps --tolls bands.csv"),
        (RUNS, "report six-ramps"),
        (1, "design six-ramps"),
        (1, "design twenty-ramps"),
        (1, "sweep three-ramps --vary schedule_cost.late=0.2:0.6:1000 --jobs 2"),
        (1, "sweep six-ramps --vary schedule_cost.late=1:3:1000 --jobs 2"),
    ):
        took, memory = qrpsim(*line.split(), runs=runs)
        yield f"`{line}`", f"{duration(took)}, {memory:.2f} GB"
    large = [python("-m", "experiments.benchmark.large", str(seed), runs=1) for seed in range(5)]
    times, memory = np.transpose(large)
    spread = f"{duration(median(times))} ({times.min():.1f} to {times.max():.1f})"
    yield "Solving 100 ramps by 3 groups, five corridors", f"{spread}, {memory.max():.2f} GB"


def calls() -> Iterator[Row]:
    for example in ("six-ramps", "twenty-ramps"):
        yield f'`solve("{example}")`', duration(seconds(partial(solve, example)))

    times = []
    for document, policy in map(random_corridor, range(200)):
        with suppress(NoEquilibriumError):
            times.append(seconds(partial(solve, load_scenario(document), policy)))
    yield "`solve`, the median of the first 200 random corridors", duration(median(times))

    flow = seconds(partial(replay_flow, solve("three-ramps").solution))
    whole = seconds(partial(verify, "three-ramps"))
    yield '`verify("three-ramps")`', f"{duration(whole)}, of which the flow takes {duration(flow)}"

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "schedule.csv")
        agents = solve("three-ramps", agents=10**6).agents
        agents[["ramp", "group", "weight", "departure_min"]].to_csv(file, index=False)
        took = seconds(partial(read_schedule, file, load_scenario("three-ramps")))
    yield "Reading a schedule of 1 million rows", duration(took)


def engines() -> Iterator[Row]:
    for name, model, vehicles in (
        ("Ciw", ciw_network, VEHICLES),
        ("Textbook SimPy", textbook_simpy, 10**5),
        ("`simpy` engine", partial(engine, "simpy"), 10**5),
        ("`vector` engine", partial(engine, "vector"), 10**5),
        ("`vector` engine", partial(engine, "vector"), 10**6),
    ):
        speed = vehicles / seconds(partial(model, *job(vehicles)))
        yield f"{name}, {vehicles:,} vehicles", f"{float(f'{speed:.2g}'):,.0f} a second"


def duration(seconds: float) -> str:
    return f"{number(seconds)} s" if seconds >= 0.1 else f"{number(1000 * seconds)} ms"


def main() -> None:
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    small = job(VEHICLES)
    others = (ciw_network, textbook_simpy, partial(engine, "vector"))
    apart = 60 * max(abs(model(*small) - engine("simpy", *small)).max() for model in others)
    print(f"The arrivals of the four models differ by {apart:.0e} s at most.\n")
    if apart > 1e-6:
        sys.exit("That is too much: they do not do the same job.")
    print("| Job | Measured |\n| --- | --- |")
    # The commands go first, since a child's peak memory counts that of its parent.
    for rows in (commands, calls, engines):
        for row in rows():
            print(f"| {' | '.join(row)} |", flush=True)


main()
