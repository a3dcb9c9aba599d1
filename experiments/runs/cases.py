"""Solving and replaying the cases of a comparison, on all cores where that is quicker."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from analytics import NoEquilibriumError, Solution
from analytics.agents import agent_counts
from analytics.numerics.threads import on_all_cores
from analytics.problem.policy import Control, Policy
from analytics.solution import ClosedRoadError
from analytics.solver import equilibrium
from experiments.results.comparison import Case, Closure, Variant
from experiments.runs.pipeline import pipeline
from experiments.runs.public import Prediction
from experiments.runs.settings import Settings
from sim.progress import progress_bar


def cases_of(
    jobs: Mapping[str, Variant], baseline: Solution | None, settings: Settings, has_first_day: bool
) -> dict[str, Case]:
    """Return each job's result, or the reason that it has none, by label.

    Elastic demand responds to the costs of `baseline`. Each result is the one that `solve` or
    `verify` would give.
    """
    if settings.replay:  # Refuse a replay that is too large before any time is spent on solving.
        for job in jobs.values():
            agent_counts(job.road, settings.agents, settings.engine)

    # The exact methods and SimPy hold Python's lock for most of the time, so threads would only
    # take turns at it.
    in_threads = all(job.road.logit_scale for job in jobs.values())
    replays_afterwards = in_threads and settings.replay and settings.engine == "simpy"
    first = replace(settings, replay=False) if replays_afterwards else settings
    if in_threads:
        first = replace(first, progress=False)  # Bars from several threads would flicker.

    def case(label: str) -> Case:
        return _case(jobs[label], baseline, first, has_first_day)

    # A case with responsive meters takes by far the longest, so it starts first.
    labels = sorted(jobs, key=lambda label: not _has_responsive_meters(jobs[label]))
    run = on_all_cores if in_threads else _one_by_one
    with progress_bar(settings.progress, "comparing", "policies", len(jobs)) as bar:
        cases = dict(zip(labels, run(case, labels, bar.update), strict=True))
    if replays_afterwards:
        for label, found in cases.items():
            if not isinstance(found, str):
                solution = found.solution
                cases[label] = pipeline(
                    jobs[label].road, solution.policy, settings, solution=solution
                )
    return cases


def _case(job: Variant, baseline: Solution | None, settings: Settings, has_first_day: bool) -> Case:
    scenario, policy = job.road, Policy.of(job.policy, job.road)
    try:
        solution = equilibrium(scenario, policy, settings.options, settings.progress, baseline)
        if not settings.replay:
            return Prediction(solution, settings.agents)
        return pipeline(scenario, policy, settings, solution=solution)
    except ClosedRoadError as error:
        return Closure.of(error, has_first_day)
    except NoEquilibriumError as error:
        return str(error)


def _has_responsive_meters(job: Variant) -> bool:
    return Control.RESPONSIVE_METER in Policy.of(job.policy, job.road).controls


def _one_by_one(
    case: Callable[[str], Case], labels: Sequence[str], report: Callable[[], object]
) -> list[Case]:
    cases = []
    for label in labels:
        cases.append(case(label))
        report()
    return cases
