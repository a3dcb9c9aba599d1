"""Sweeps: the same run over ranges of parameters, on every core or on a cluster.

A *point* is one combination of the varied values, and a *row* is the result of one point under one
policy. `plan` checks the ranges and lists the rows to run, `point` runs one of them, and `journal`
saves each as it finishes, so that a stopped sweep can resume.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analytics.problem.defaults import GAP, TIME_LIMIT
from analytics.problem.options import Options
from experiments.files.output.folder import output_folder
from experiments.files.output.record import SWEEP, Run
from experiments.files.scenario.changes import OWN_BASELINE
from experiments.files.scenario.jam_keys import point_to_work_zones
from experiments.files.scenario.scenario_file import ScenarioSource
from experiments.runs.documented import documented
from experiments.runs.inputs import scenario_and_policies
from experiments.runs.settings import Settings
from experiments.runs.workers import open_pool
from experiments.sweeps.journal import FIGURE, TABLE, Journal
from experiments.sweeps.plan import Range, make_plan
from experiments.sweeps.point import (
    COLUMNS,
    LANES_COLUMNS,
    PARALLEL_ROAD_COLUMNS,
    Job,
    Row,
    run_job,
)
from sim.errors import notice, require
from sim.progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd

    from experiments.files.tables.table_reader import TableSource


@documented
def sweep(
    scenario: ScenarioSource | Sequence[ScenarioSource],
    ranges: Mapping[str, Range] | None = None,
    policies: str | Iterable[str] = "none",
    *,
    tolls: TableSource | Iterable[TableSource] | None = None,
    transition: float | None = None,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    agents: int | None = None,
    engine: str = "vector",
    replay: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    progress: bool = False,
) -> pd.DataFrame:
    """Solve and replay every combination of some values, under each policy.

    Parameters
    ----------
    scenario : str, path, dict, Scenario, or a list of them
        Whatever `load_scenario` takes. A list adds the column `scenario`.
    ranges : mapping, optional
        For each key of `vary`, and for "agents": a list of values, or text such as "0.2:3:15".
    policies : str or list of str, default "none"
        The policies to solve at each point.
    tolls : path, DataFrame or a list of them, optional
        Tables of tolls, each as one more policy.
    jobs : int, optional
        Processes; by default one a core.
    scheduler : str, optional
        The address of a Dask cluster to run on instead.
    out : path, optional
        A folder in which rows are saved as they finish. The same call resumes from them.
    force : bool, default False
        Whether to replace files there that are not qrpsim's own.

    Returns
    -------
    DataFrame
        A row for each point and policy, in minutes and vehicles. One that fails has its `error`.
    """
    import pandas as pd

    is_list = isinstance(scenario, list | tuple)
    given: list[Any] = [*scenario] if isinstance(scenario, list | tuple) else [scenario]
    require(given, "the list of scenarios is empty; give at least one")
    policies = policies if isinstance(policies, str) else list(policies)
    loaded = [scenario_and_policies(source, policies, tolls, transition) for source in given]
    scenarios = [scenario for scenario, _ in loaded]
    names = max((names for _, names in loaded), key=len)
    sources = tuple(source for swept in scenarios for source in swept.sources)
    settings = Settings(Options(method, gap, time_limit), agents, engine, replay=bool(replay))
    plan = make_plan(scenarios if is_list else scenarios[0], ranges or {}, names, settings)
    is_elastic = "elasticity" in plan.ranges or any(swept.elasticity for swept in scenarios)
    if is_elastic and not {*plan.ranges} <= {"growth", "elasticity"}:
        notice(f"in a sweep each point {OWN_BASELINE}")
    for term in plan.switched_off():
        notice(f"no policy of the sweep has {term}, so varying it will change nothing")
    point_to_work_zones(plan.with_other_lanes(), scenarios[0])
    with (
        open_pool(jobs, scheduler, len(plan)) as pool,
        closing(Journal(Path(out) if out else None, plan, sources, force)) as journal,
        progress_bar(progress, "sweeping", "rows", len(plan)) as bar,
    ):
        bar.update(len(journal.rows))
        to_do = (job for job in plan if job.index not in journal.rows)
        for index, row in pool.run(run_job, to_do):
            journal.add(index, row)
            bar.update()

    rows = [_heading(job) | journal.rows[job.index] for job in plan]
    columns = COLUMNS
    if any(swept.parallel_roads for swept in scenarios):
        columns = columns | PARALLEL_ROAD_COLUMNS
    if any(swept.managed_lanes for swept in scenarios):
        columns = columns | LANES_COLUMNS
    table = pd.DataFrame(rows, columns=[*plan.ranges, "policy", *columns]).astype(columns)
    _notice_cautions(rows)
    _notice_mixed_versions(table)
    if out:
        from experiments.figures import plot_sweep
        from experiments.figures.picture import rendered

        with output_folder(out, Run(SWEEP), sources, force=force) as stage:
            stage.write([(TABLE, table), (FIGURE, rendered(plot_sweep(table), "png"))])
    return table


def _notice_cautions(rows: list[Row]) -> None:
    cautions = [row["cautions"] for row in rows if row.get("cautions")]
    if cautions:
        notice(
            f"{len(cautions):,} of {len(rows):,} rows have cautions, in the column caution; the "
            f"first row's: {' '.join(cautions[0])}"
        )


def _notice_mixed_versions(table: pd.DataFrame) -> None:
    """A resumed sweep may hold rows that another release worked out."""
    versions = sorted(set(table["version"]))
    if len(versions) > 1:
        notice(
            f"the rows come from qrpsim {' and '.join(versions)}, whose numbers may differ; see "
            "the column version, or sweep into a new folder"
        )


def _heading(job: Job) -> Row:
    """Return the columns that say which row this is: the varied values and the policy."""
    return {**job.point, "policy": job.policy}
