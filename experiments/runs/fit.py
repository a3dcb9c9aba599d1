"""Fitting a scenario to observed speeds or travel times, and verifying what was found.

This module reads the observations into the scenario, and checks that they show a queue to fit. The
search itself is in `analytics.fit`.
"""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from analytics.closures import without_closures
from analytics.fit import density, observed
from analytics.fit.detectors import Speeds
from analytics.fit.span import centred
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
from experiments.runs.pipeline import pipeline
from experiments.runs.public import Fit
from experiments.runs.settings import Settings
from experiments.text.differences import differences_in_words
from sim import InputError, Observation, Scenario
from sim.errors import located, notice, quoted, require
from sim.model.clock import format_clock, minutes_from, parse_clock
from sim.model.observations import FitRecord, Observations
from sim.model.road import JAM_DENSITY
from sim.progress import progress_bar

if TYPE_CHECKING:
    from experiments.files.tables.table_reader import TableSource

USUAL_SCALE = 10.0  # minutes
_LEAST_DELAY = 0.5  # minutes; under this, there is no queue to fit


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
        By detector and by band of time, long or wide.
    counts : path or DataFrame, optional
        Likewise.
    delay : float, optional
        The worst such delay over free flow, in minutes.
    at : str, optional
        The clock time at which those who meet it enter, such as "08:15".
    time_limit : float, default 120
        Seconds of search. Then, or at Ctrl-C, the best so far is taken.

    Returns
    -------
    Fit
    """
    from analytics.fit.fitting import fitted  # Numba and SciPy's optimisers are slow to load

    settings = Settings(Options("auto", GAP, time_limit), agents, engine, progress)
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
    given = _with_observations(given, times, speeds, counts, delay, at)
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


def _with_observations(
    scenario: Scenario,
    times: TableSource | None,
    speeds: TableSource | None,
    counts: TableSource | None,
    delay: float | None,
    at: str | None,
) -> Scenario:
    """Return the scenario with the observations in it, ready for the search."""
    kinds = [given for given in (times, speeds, delay) if given is not None]
    require(
        (delay is None) == (at is None) and len(kinds) <= 1,
        "give a table of travel times, or --speeds, or else both --delay and --at",
    )
    files = (
        Path(table).absolute()
        for table in (times, speeds, counts)
        if isinstance(table, str | PathLike)
    )
    scenario = replace(scenario, sources=(*scenario.sources, *files))
    if kinds:  # new observations replace whatever it was fitted to before
        scenario = scenario.with_parts(observations=Observations(fit_record=scenario.fit_record))
    if speeds is not None or scenario.observed_speeds:
        scenario = _with_spillback(scenario)
    if speeds is not None or counts is not None:
        from experiments.files.readers.detectors_file import read_counts, read_speeds

        if speeds is not None:
            scenario = replace(scenario, observed_speeds=read_speeds(speeds, scenario))
        if counts is not None:
            scenario = replace(scenario, observed_counts=read_counts(counts, scenario))
    if times is not None:
        from experiments.files.readers.times_file import read_times

        scenario = replace(scenario, observed=read_times(times, scenario))
    elif delay is not None:
        scenario = replace(scenario, observed=(_worst_delay(scenario, delay, at),))

    if scenario.observed_speeds:
        scenario = _centred_on_observations(replace(scenario, observed=()))
        _require_a_jam_in_speeds(scenario)
        return scenario
    _require_a_queue_in_times(scenario)
    return scenario if scenario.observed[0].is_worst else _centred_on_observations(scenario)


def _worst_delay(scenario: Scenario, delay: float, at: str | None) -> Observation:
    """Return the observation that --delay and --at give."""
    seconds = parse_clock(at)
    if seconds is None:
        raise InputError(f'at = {quoted(at)}; give a clock time, such as "08:15"')
    require(isinstance(delay, Real) and delay < 1e6, f"delay = {quoted(delay)}; give minutes")
    moment = minutes_from(scenario.preferred_arrival, round(seconds))
    return Observation(moment, moment, float(delay), is_worst=True)


def _require_a_jam_in_speeds(scenario: Scenario) -> None:
    require(
        np.nanmax(Speeds.observed(scenario).seen_delays, initial=0) >= _LEAST_DELAY,
        f"the speeds make a delay of under {_LEAST_DELAY:g} minutes on the stretches that "
        "they cover, so there is no jam to fit; check their unit, any gaps, and the "
        "scenario's speed at free flow",
    )


def _require_a_queue_in_times(scenario: Scenario) -> None:
    require(
        scenario.observed,
        "there is nothing to fit to; give --speeds, a table of travel times, or --delay and --at",
    )
    require(
        not (scenario.observed_counts and scenario.observed[0].is_worst),
        "--counts go with --speeds or with a table of travel times, and not with one delay",
    )
    free_flow = float(scenario.free_flow[-1])
    longest = max(observed.travel_minutes(row, free_flow) for row in scenario.observed)
    require(
        longest - free_flow >= _LEAST_DELAY,
        f"the longest time observed, {longest:.3g} minutes, is not {_LEAST_DELAY:g} above the "
        f"{free_flow:.3g} of free flow, so there is no queue to fit; check the distances and "
        "speeds, and that the times are of the whole road",
    )


def _centred_on_observations(scenario: Scenario) -> Scenario:
    """Move the preferred time, where the profile could not otherwise cover the observed hours."""
    moved = centred(scenario)
    if moved.preferred_arrival != scenario.preferred_arrival:
        groups = "; the groups' own times stay as far apart" if np.ptp(moved.preferred) else ""
        notice(
            f"the preferred time moves from {format_clock(scenario.preferred_arrival)} to "
            f"{format_clock(moved.preferred_arrival)}, so that the fitted profile can cover the "
            f"observed hours. Tolls and capacity bands keep their clock times{groups}"
        )
    return moved


def _with_spillback(scenario: Scenario) -> Scenario:
    """Check that the road can be fitted to speeds, and guess the density if it is to be fitted."""
    with located(f"{scenario.origin}: --speeds"):
        require(
            scenario.has_lanes_and_distances,
            "a fit to speeds needs every ramp's lanes, and its km_to_destination or "
            "miles_to_destination. Lanes beside a capacity_veh_h count once the scenario has the "
            f"line jam_density_veh_km = {JAM_DENSITY:g}",
        )
        require(
            not scenario.capacity_drop,
            "a capacity that is fitted to a jam is already the rate at which that jam discharges; "
            "remove capacity_drop",
        )
        if scenario.road.has_spillback and not density.is_fitted(scenario):
            return scenario
        return density.with_fitted(scenario, density.first_guess(scenario))
