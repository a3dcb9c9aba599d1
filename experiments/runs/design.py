"""Designing a tariff: the search, and then the verification of what it found.

A *tariff* is a timetable of tolls, and a *band* is one period of it with one charge. The search in
`analytics.design` tries many tariffs on rough solutions. This module solves its last few candidates
in full, and verifies the one that saves most.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral, Real

from analytics import NoEquilibriumError, Solution, welfare
from analytics.agents import agent_counts
from analytics.numerics.timer import Timer, until_stopped
from analytics.problem.defaults import GAP, STEPS, TIME_LIMIT
from analytics.problem.options import Options
from analytics.problem.policy import Policy
from analytics.problem.scope import is_papers_corridor
from analytics.solver import solve_as_given
from experiments.files.keys.road_keys import number_or_name
from experiments.files.scenario.scenario_file import ScenarioSource, load_scenario
from experiments.results import gains
from experiments.results.comparison import OPTIMUM, UNTOLLED
from experiments.runs.documented import documented
from experiments.runs.inputs import with_tariff
from experiments.runs.pipeline import pipeline
from experiments.runs.public import Design, Verification
from experiments.runs.settings import Settings
from sim import Scenario, limits
from sim.errors import located, notice, quoted, require
from sim.model.tariff import Band, Tariff
from sim.progress import progress_bar


@documented
def design(
    scenario: ScenarioSource,
    steps: int = STEPS,
    ramps: str | Iterable[int | str] | None = None,
    common: bool = False,
    *,
    shortest_band: float | None = None,
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    agents: int | None = None,
    engine: str = "simpy",
    progress: bool = False,
) -> Design:
    """Search for the ramp tariff with a few levels that saves the most, and verify it.

    Parameters
    ----------
    steps : int, default 3
        The most levels above 0 in one timetable.
    ramps : list of int or str, optional
        Where it is charged, by number from 1 or by name; by default wherever anyone enters.
    common : bool, default False
        Whether those ramps share one timetable.
    shortest_band : float, optional
        The minutes under which no band or gap may be; by default 15 with logit, and otherwise 1.
    gap : float, default 0.005
        The relative gap to reach in the final solution.
    time_limit : float, default 120
        Seconds of search. Then, or at Ctrl-C, the best so far is taken.

    Returns
    -------
    Design
        Its tariff has no bands if nothing was found that does better than no toll.
    """
    settings = Settings(Options("auto", gap, time_limit), agents, engine, progress)
    return run_design(load_scenario(scenario), settings, steps, ramps, common, shortest_band)


def run_design(
    scenario: Scenario,
    settings: Settings,
    steps: int = STEPS,
    ramps: str | Iterable[int | str] | None = None,
    common: bool = False,
    shortest_band: float | None = None,
) -> Design:
    """Do the work of `design`, for a scenario that is already loaded."""
    # Numba and SciPy's optimisers are slow to load.
    from analytics.design.search import Search

    require(
        isinstance(steps, Integral) and 1 <= steps <= limits.DESIGN_STEPS,
        f"steps = {quoted(steps)}; give a whole number from 1 to {limits.DESIGN_STEPS}",
    )
    if shortest_band is None:
        shortest_band = 15 if scenario.logit_scale else 1
    require(
        isinstance(shortest_band, Real) and 1 <= shortest_band <= 360,
        f"shortest_band = {quoted(shortest_band)}; give minutes from 1 to 360",
    )
    timetables = _ramps_by_timetable(scenario, ramps, common)
    seconds = settings.options.time_limit
    agent_counts(scenario, settings.agents, settings.engine)
    # However short the search, what it found must still be solved.
    options = replace(settings.options, method="auto", time_limit=max(seconds, TIME_LIMIT))
    settings = replace(settings, options=options)
    untolled = _yardstick(scenario, UNTOLLED, settings)
    optimum = _yardstick(scenario, OPTIMUM, settings)

    with progress_bar(settings.progress, "designing", "%", 100) as bar:

        def show_progress() -> None:
            percent = min(int(100 * search.trials.spent), 100)
            bar.update(percent - bar.n)

        timer = Timer(seconds, show_progress)
        search: Search = Search(
            [optimum, untolled], timetables, int(steps), math.ceil(shortest_band), timer
        )
        stopped = until_stopped(search.run)
    if stopped:
        notice(f"the search stopped early, as {stopped}; taking the best tariff so far")
    best = _best(search.candidates(), untolled, settings)
    return Design(*best._parts, untolled, optimum, search.trials.count, stopped)


def _ramps_by_timetable(
    scenario: Scenario, ramps: str | Iterable[int | str] | None, common: bool
) -> list[list[int]]:
    """Return the ramps that share each timetable. An unused ramp gets none of its own."""
    chosen = list(range(len(scenario.ramps)))
    if ramps is not None:
        given = ramps.split(",") if isinstance(ramps, str) else ramps
        with located("ramps"):
            require(isinstance(given, Iterable), "give a list of numbers or names, such as [2, 3]")
            chosen = sorted({scenario.index("ramp", number_or_name(ramp)) for ramp in given})
    used = [ramp for ramp in chosen if scenario.entering[ramp]]
    require(used, "nobody would pay a toll at those ramps; give at least one that has demand")
    if not common:
        return [[ramp] for ramp in used]
    # On other roads than the paper's, many sections have only an exit, and no ramp to charge.
    return [chosen] if is_papers_corridor(scenario) else [used]


def _yardstick(scenario: Scenario, policy: str, settings: Settings) -> Solution:
    """Return a solution that the tariff is measured against. It must have converged."""
    solution = _solve(scenario, policy, settings)
    if shortfall := solution.accuracy.shortfall:
        raise NoEquilibriumError(f"a design needs the solution under {policy}, but {shortfall}")
    return solution


def _best(
    candidates: Iterable[Sequence[Band]], untolled: Solution, settings: Settings
) -> Verification:
    """Verify the candidate that saves most when solved in full; if none saves, an empty tariff."""

    def solve_with(bands: Sequence[Band]) -> Solution:
        scenario, name = with_tariff(untolled.given, Tariff("designed", tuple(bands)))
        return _solve(scenario, f"tariff:{name}", settings)

    best = None
    best_saving = 0.0
    for bands in candidates:
        try:
            solution = solve_with(bands)
        except NoEquilibriumError:
            continue
        if not gains.known(solution):
            continue
        saving = welfare.saving(untolled, solution)
        if saving > best_saving:
            best, best_saving = solution, saving
    best = best or solve_with([])
    return pipeline(best.given, best.policy, settings, solution=best)


def _solve(scenario: Scenario, policy: str, settings: Settings) -> Solution:
    return solve_as_given(
        scenario, Policy.of(policy, scenario), settings.options, settings.progress
    )
