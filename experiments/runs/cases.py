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
from sim.errors import InputError, quoted
from sim.progress import progress_bar


def cases_of(
    jobs: Mapping[str, Variant], baseline: Solution | None, settings: Settings, has_first_day: bool
) -> dict[str, Case]:
    """Return each job's result, or the reason that it has none, by label.

    Elastic demand responds to the costs of `baseline`. All the cases are solved before any is
    replayed, so that the solvers' checks and the replays' logs never take memory together.
    """
    if settings.replay:  # Refuse a replay that is too large before any time is spent on solving.
        for job in jobs.values():
            agent_counts(job.road, settings.agents, settings.engine)

    def solved(label: str, settings: Settings) -> Case:
        scenario, policy = jobs[label].road, _policy_of(jobs[label])
        try:
            solution = equilibrium(scenario, policy, settings.options, settings.progress, baseline)
        except ClosedRoadError as error:
            return Closure.of(error, has_first_day)
        except NoEquilibriumError as error:
            return str(error)
        except InputError as error:
            if label == jobs[label].policy:
                raise
            raise InputError(f"the variant {quoted(label)}: {error}") from None
        return Prediction(solution, settings.agents)

    def verified(label: str, settings: Settings) -> Case:
        case, job = cases[label], jobs[label]
        if isinstance(case, str):
            return case
        return pipeline(job.road, _policy_of(job), settings, solution=case.solution)

    def is_quick(label: str) -> bool:
        return Control.RESPONSIVE_METER not in _policy_of(jobs[label]).controls

    # The exact methods and SimPy hold Python's lock for most of the time, so threads would only
    # take turns at it. The cores finish together if the slow cases start first.
    is_logit = all(job.road.logit_scale for job in jobs.values())
    cases = _for_each(solved, sorted(jobs, key=is_quick), settings, "solving", is_logit)
    if not settings.replay:
        return cases
    in_threads = is_logit and settings.engine == "vector"
    return _for_each(verified, list(jobs), settings, "replaying", in_threads)


def _policy_of(job: Variant) -> Policy:
    return Policy.of(job.policy, job.road)


def _for_each(
    work: Callable[[str, Settings], Case],
    labels: Sequence[str],
    settings: Settings,
    activity: str,
    in_threads: bool,
) -> dict[str, Case]:
    with progress_bar(settings.progress, activity, "cases", len(labels)) as bar:
        if in_threads:
            quiet = replace(settings, progress=False)  # Bars from several threads would flicker.
            cases = on_all_cores(lambda label: work(label, quiet), labels, bar.update)
        else:
            cases = []
            for label in labels:
                cases.append(work(label, settings))
                bar.update()
    return dict(zip(labels, cases, strict=True))
