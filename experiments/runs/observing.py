"""Read what was observed into a scenario, and check that it shows a queue to fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from analytics.fit import density, observed
from analytics.fit.detectors import Speeds
from analytics.fit.span import centred
from sim import InputError, Observation, Scenario
from sim.errors import located, notice, quoted, require
from sim.model.clock import format_clock, minutes_from, parse_clock
from sim.model.observations import Observations
from sim.model.road import JAM_DENSITY

if TYPE_CHECKING:
    from experiments.files.detectors.account import Account
    from experiments.files.detectors.request import Measure
    from experiments.files.tables.table_reader import TableSource

_LEAST_DELAY = 0.5  # minutes; under this, there is no queue to fit


class Evidence(NamedTuple):
    """The arguments of `fit` that give the observations, and say how to read them."""

    times: TableSource | None = None
    speeds: TableSource | None = None
    counts: TableSource | None = None
    delay: float | None = None
    at: str | None = None
    stations: TableSource | None = None
    end_post: float | None = None
    posts: str | None = None
    days: str | Iterable[object] | None = None
    hours: str | None = None
    speed_unit: str | None = None
    count_unit: str | None = None

    @property
    def files(self) -> list[Path]:
        tables = self.times, self.speeds, self.counts, self.stations
        return [Path(table).absolute() for table in tables if isinstance(table, str | PathLike)]


def with_observations(
    scenario: Scenario, evidence: Evidence, say: Callable[[str], None] = notice
) -> tuple[Scenario, list[Account]]:
    """Return the scenario ready for the search, and the account of each table of detectors.

    `say` is given each line of those accounts as soon as it is known.
    """
    kinds = [
        given for given in (evidence.times, evidence.speeds, evidence.delay) if given is not None
    ]
    require(
        (evidence.delay is None) == (evidence.at is None) and len(kinds) <= 1,
        "give a table of travel times, or --speeds, or else both --delay and --at",
    )
    scenario = replace(scenario, sources=(*scenario.sources, *evidence.files))
    if kinds:  # new observations replace whatever it was fitted to before
        scenario = scenario.with_parts(observations=Observations(fit_record=scenario.fit_record))
    if evidence.speeds is not None or scenario.observed_speeds:
        scenario = _with_spillback(scenario)
    scenario, accounts = _with_tables(scenario, evidence, say)
    if evidence.delay is not None:
        scenario = replace(
            scenario, observed=(_worst_delay(scenario, evidence.delay, evidence.at),)
        )

    if scenario.observed_speeds:
        scenario = _centred_on_observations(replace(scenario, observed=()))
        _require_a_jam_in_speeds(scenario)
    else:
        _require_a_queue_in_times(scenario)
        if not scenario.observed[0].is_worst:
            scenario = _centred_on_observations(scenario)
    return scenario, accounts


def _with_tables(
    scenario: Scenario, evidence: Evidence, say: Callable[[str], None]
) -> tuple[Scenario, list[Account]]:
    """Return the scenario with the readings and the travel times of the tables that were given."""
    # pandas is slow to load, and the other commands do without it.
    from experiments.files.detectors import read_detectors
    from experiments.files.detectors.request import Request
    from experiments.files.readers.times_file import read_times
    from experiments.files.tables.selection import Selection

    selection = Selection.of(evidence.days, evidence.hours)
    request = Request(
        selection,
        evidence.stations,
        evidence.end_post,
        evidence.posts,
        evidence.speed_unit,
        evidence.count_unit,
    )
    tables: dict[Measure, TableSource | None] = {
        "speeds": evidence.speeds,
        "counts": evidence.counts,
    }
    sources = {measure: table for measure, table in tables.items() if table is not None}
    require(
        sources or not request.is_for_detectors,
        "--stations, --end-post, --posts and the units are for a table of detectors; give that "
        "with --speeds or --counts",
    )
    require(
        sources or evidence.times is not None or selection == Selection(),
        "--days and --hours choose from a table; give that table again",
    )
    readings, accounts = read_detectors(sources, scenario, request, say)
    scenario = replace(
        scenario,
        observed_speeds=readings.get("speeds", scenario.observed_speeds),
        observed_counts=readings.get("counts", scenario.observed_counts),
    )
    if evidence.times is not None:
        scenario = replace(scenario, observed=read_times(evidence.times, scenario, selection))
    return scenario, accounts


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
