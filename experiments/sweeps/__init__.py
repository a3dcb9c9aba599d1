"""Sweeps: the same run over ranges of parameters, on every core or on a cluster."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from experiments.defaults import GAP, TIME_LIMIT
from experiments.files.output import output_folder, write_csv
from experiments.files.scenario_file import ScenarioSource, load_scenario
from experiments.sweeps.journal import Journal
from experiments.sweeps.plan import Range, make_plan
from experiments.sweeps.point import COLUMNS, Job, Settings
from experiments.sweeps.workers import open_pool, run_jobs
from sim.progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    scenario: ScenarioSource,
    ranges: Mapping[str, Range],
    policies: str | Iterable[str] = "none",
    *,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    agents: int | None = None,
    engine: str = "vector",
    replay: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Solve and replay every combination of `ranges` under each policy: a row for each.

    A range is a list of values, or text such as "0.2:3:15". A point that fails has its `error`.
    With `out`, rows are saved there as they finish, and the same call resumes from them.
    """
    import pandas as pd

    scenario = load_scenario(scenario)
    plan = make_plan(
        scenario, ranges, policies, Settings(method, gap, time_limit, agents, engine, replay)
    )
    with (
        open_pool(jobs, scheduler, len(plan)) as pool,
        closing(Journal(Path(out) if out else None, plan)) as journal,
        progress_bar(progress, "sweeping", "rows", len(plan)) as bar,
    ):
        bar.update(len(journal.rows))
        to_do = (job for job in plan if job.index not in journal.rows)
        for index, row in run_jobs(to_do, pool):
            journal.add(index, row)
            bar.update()

    rows = [_heading(job) | journal.rows[job.index] for job in plan]
    table = pd.DataFrame(rows, columns=[*plan.ranges, "policy", *COLUMNS]).astype(COLUMNS)
    if out:
        from experiments.figures import plot_sweep, save_figure

        with output_folder(out, scenario.sources) as stage:
            write_csv(stage / "sweep.csv", table)
            save_figure(plot_sweep(table), stage / "sweep.png")
    return table


def _heading(job: Job) -> dict[str, object]:
    return {**job.point, "policy": job.policy}
