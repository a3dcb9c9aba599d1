"""Sweeps: the same run over ranges of parameters, on every core or on a cluster."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analytics.options import Options
from experiments.files.output import output_folder
from experiments.files.record import SWEEP, Run
from experiments.files.scenario_file import ScenarioSource
from experiments.runs.defaults import GAP, TIME_LIMIT
from experiments.runs.inputs import scenario_and_policies
from experiments.runs.settings import Settings
from experiments.sweeps.journal import FIGURE, TABLE, Journal
from experiments.sweeps.plan import Range, make_plan
from experiments.sweeps.point import COLUMNS, Job, run_job
from experiments.sweeps.workers import open_pool
from sim.errors import notice, require
from sim.progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd

    from experiments.files.table_reader import TableSource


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
    """Solve and replay every combination of `ranges` under each policy: a row for each.

    A range is a list of values, or text such as "0.2:3:15". A point that fails has its `error`.
    Each table of `tolls` is one more policy.
    With `out`, rows are saved there as they finish, and the same call resumes from them.
    """
    import pandas as pd

    several = isinstance(scenario, list | tuple)
    given: list[Any] = [*scenario] if isinstance(scenario, list | tuple) else [scenario]
    require(given, "the list of scenarios is empty; give at least one")
    policies = policies if isinstance(policies, str) else list(policies)
    loaded = [scenario_and_policies(source, policies, tolls, transition) for source in given]
    scenarios, names = [road for road, _ in loaded], max((names for _, names in loaded), key=len)
    sources = tuple(source for road in scenarios for source in road.sources)
    settings = Settings(Options(method, gap, time_limit), agents, engine)
    plan = make_plan(
        scenarios if several else scenarios[0], ranges or {}, names, settings, bool(replay)
    )
    if "elasticity" in plan.ranges or any(road.elasticity for road in scenarios):
        notice(
            "in a sweep each point is its own baseline, so demand answers the policy and not the "
            "values that are varied; to see a lane fill, compare with it as a variant"
        )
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
    table = pd.DataFrame(rows, columns=[*plan.ranges, "policy", *COLUMNS]).astype(COLUMNS)
    if len(versions := sorted(set(table["version"]))) > 1:
        notice(
            f"the rows come from qrpsim {' and '.join(versions)}, whose numbers may differ; see "
            "the column version, or sweep into a new folder"
        )
    if out:
        from experiments.figures import plot_sweep
        from experiments.figures.picture import rendered

        with output_folder(out, Run(SWEEP), sources, force=force) as stage:
            stage.write([(TABLE, table), (FIGURE, rendered(plot_sweep(table), "png"))])
    return table


def _heading(job: Job) -> dict[str, object]:
    return {**job.point, "policy": job.policy}
