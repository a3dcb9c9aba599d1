"""Fitting a scenario to observed speeds or travel times, and verifying what was found.

`observing` reads the observations into the scenario, and the search itself is in `analytics.fit`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from analytics.closures import without_closures
from analytics.fit import density
from analytics.numerics.timer import Timer
from analytics.problem.defaults import GAP, TIME_LIMIT
from analytics.problem.options import Options
from analytics.problem.policy import Policy
from experiments.files.scenario.scenario_file import (
    ScenarioSource,
    load_quietly,
    load_scenario,
    to_document,
)
from experiments.runs.documented import documented
from experiments.runs.observing import Evidence, with_observations
from experiments.runs.pipeline import pipeline
from experiments.runs.public import Fit
from experiments.runs.settings import Settings
from experiments.text.differences import differences_in_words
from sim import Scenario
from sim.errors import located, notice
from sim.model.observations import FitRecord
from sim.model.road import JAM_DENSITY
from sim.progress import progress_bar

if TYPE_CHECKING:
    from experiments.files.tables.table_reader import TableSource

USUAL_SCALE = 10.0  # minutes


@documented
def fit(
    scenario: ScenarioSource,
    times: TableSource | None = None,
    *,
    speeds: TableSource | None = None,
    counts: TableSource | None = None,
    delay: float | None = None,
    at: str | None = None,
    time_limit: float = TIME_LIMIT,
    agents: int | None = None,
    engine: str = "vector",
    progress: bool = False,
    stations: TableSource | None = None,
    end_post: float | None = None,
    posts: str | None = None,
    days: str | Iterable[object] | None = None,
    hours: str | None = None,
    speed_unit: str | None = None,
    count_unit: str | None = None,
) -> Fit:
    """Fit a scenario to the road as it is, and verify it.

    From `speeds`, it finds the active bottlenecks, their capacities, the profile of preferred
    times, and the jam density unless the scenario gives one. From `times`, it finds the profile and
    one factor on all capacities. `counts` go with either. From `delay` and `at`, it finds the
    spread and the preferred time. With none of these, it fits the scenario's own observations
    again.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        Whatever `load_scenario` takes. One with no logit scale gets the usual 10 minutes.
    times : path or DataFrame, optional
        `time`, or `from` and `to`, and the `minutes` from end to end for one who enters then.
    speeds : path or DataFrame, optional
        Detectors' readings, as an authority exports them. Lanes are combined, and days averaged.
    counts : path or DataFrame, optional
        The detectors' counts of vehicles. It may be the same table as `speeds`.
    delay : float, optional
        The most minutes by which a trip from end to end exceeds its time at free flow.
    at : str, optional
        The clock time at which those who meet it enter, such as "08:15".
    time_limit : float, default 120
        Seconds of search. Then, or at Ctrl-C, the best so far is taken.
    stations : path or DataFrame, optional
        Each station's id and place, for readings that have only the id.
    end_post : float, optional
        The milepost or kilometre post at the road's end, so that posts can place the detectors.
    posts : str, optional
        "rise" or "fall": which way the places run in the direction of travel. It is needed only if
        the readings leave that in doubt.
    days : str or list, optional
        Days of the week, dates or "all", such as "tue-thu" or "2025-09-08..2025-09-12". By default
        Monday to Friday, or every day if the table has none of those.
    hours : str, optional
        The part of the day to fit, such as "05:00-11:00".
    speed_unit : str, optional
        "km/h" or "mph", whatever the heading says.
    count_unit : str, optional
        "vehicles" in each period, or "veh/h" for hourly rates, whatever the heading says.

    Returns
    -------
    Fit
    """
    from analytics.fit.fitting import fitted  # Numba and SciPy's optimisers are slow to load

    settings = Settings(Options("auto", GAP, time_limit), agents, engine, progress)
    evidence = Evidence(
        times,
        speeds,
        counts,
        delay,
        at,
        stations,
        end_post,
        posts,
        days,
        hours,
        speed_unit,
        count_unit,
    )
    given = load_scenario(scenario)
    if given.growth != 1:
        notice(
            f"the observations are of today's traffic, so the growth of {given.growth:g} is left "
            "out of the fit and of the fitted scenario; give it again with --set"
        )
        given = given.without_growth
    if given.as_fitted != given:
        notice(
            f"the scenario has had {differences_in_words(given.as_fitted, given) or 'changes'} "
            "since its last fit, and is now taken as the road that was observed"
        )
    if times is None and delay is None and _may_have_assumed_its_density(given):
        notice(
            f"the jam density of {JAM_DENSITY:g} a lane and km is kept, though release 0.4 also "
            "wrote it where none was given; to have it fitted, add --set jam_density_veh_km=0"
        )
    # All that is kept of an earlier fit is whether it found the density, which is then found again.
    fitted_density = given.jam_density if density.is_fitted(given) else None
    given = replace(given, fit_record=FitRecord(fitted_density=fitted_density))
    given, _ = with_observations(given, evidence)
    if not given.logit_scale:
        notice(f"the scenario has no logit_scale_min, so it gets the usual {USUAL_SCALE:g} minutes")
        given = replace(given, logit_scale=USUAL_SCALE)
    with located(given.origin), progress_bar(progress, "fitting", "passes") as bar:
        best, stopped = fitted(without_closures(given), Timer(time_limit, bar.update))
    # The search ran without closures. They come back here, and if traffic meets one, the solution
    # below says so.
    record = replace(best.fit_record, stopped=stopped)
    best = replace(best, capacity_bands=given.capacity_bands, fit_record=record)
    if stopped:
        notice(f"the search stopped early, as {stopped}; taking the best fit so far")
    # Verify the scenario just as it will be saved and read back.
    best = replace(load_quietly(to_document(best)), sources=given.sources)
    # However short the search, what it found must still be solved.
    settings = replace(settings, options=Options(time_limit=max(time_limit, TIME_LIMIT)))
    found = pipeline(best, Policy.of("none", best), settings)
    return Fit(*found._parts, stopped)


def _may_have_assumed_its_density(scenario: Scenario) -> bool:
    """Whether this looks like a fit by release 0.4, which did not say where a density came from."""
    # A row with both lanes and a capacity_veh_h can be fitted only if the user gave a density.
    needs_density = any("capacity_veh_h" in row for row in scenario.written.get("ramp", ()))
    return (
        bool(scenario.observed_speeds)
        and scenario.fit_record.measured_rows is None
        and scenario.jam_density == JAM_DENSITY
        and not (needs_density or density.is_fitted(scenario))
    )
