"""Fitting the preferred times and the capacities to the road as it is: where each search starts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analytics.fit.detectors import Speeds, busiest_flows
from analytics.fit.observed import modelled
from analytics.fit.one_delay import OneDelay
from analytics.fit.search import LEAST_FACTOR, Search, Trial
from analytics.fit.span import shifted as shifted
from analytics.numerics.timer import Timer, until_stopped
from analytics.solution import Solution
from sim import Profile, Scenario
from sim.arrays import Floats
from sim.errors import require
from sim.model.observations import FitRecord

ABOUT_AS_GOOD = 1.1  # of the least sum of squares
_NARROW = 0.8
_FULL = 0.99  # of a row's capacity
_MOST_DESCENTS = 4


def fitted(scenario: Scenario, timer: Timer) -> tuple[Scenario, str | None]:
    """The best fit to its own observations, rounded as it will be saved; and what cut the search
    short, if anything did."""
    if scenario.observed and scenario.observed[0].is_worst:
        one_delay = OneDelay(scenario, timer)
        stopped = until_stopped(one_delay.search)
        return one_delay.best, stopped
    search = Search(scenario, timer)
    stopped = until_stopped(
        lambda: _to_speeds(search, search.speeds) if search.speeds else _to_times(search)
    )
    return _rounded(search.best.scenario), stopped


def fitted_again(
    scenario: Scenario, timer: Timer, move: Callable[[Floats, Floats], Floats] | None = None
) -> tuple[Scenario, float]:
    """A fit to speeds, searched on from itself with the same heads; and its sum of squares, over
    that of the start. `move` takes the knots and the logs of the profile, and gives another
    start."""
    search, profile = Search(scenario, timer), scenario.profile
    require(profile, "the scenario has no profile, so it is no fit; run qrpsim fit on it")
    assert profile
    search.heads = list(scenario.active_bottlenecks)
    logs = np.log(np.interp(search.knots, profile.times, profile.weights).clip(1e-5))
    factors = np.log([scenario.ramps[row].capacity_factor for row in search.heads])
    own = search.attempt(np.r_[logs - logs.mean(), factors]).misfit
    if move:
        logs, search.best = move(search.knots, logs), Trial(scenario)
    search.descend(np.r_[logs - logs.mean(), factors])
    return search.best.scenario, search.best.misfit / own


def _rounded(road: Scenario) -> Scenario:
    if road.profile and not road.profile.spread:
        weights = (
            float(f"{weight / max(road.profile.weights):.4g}") for weight in road.profile.weights
        )
        road = replace(road, profile=Profile(road.profile.times, tuple(weights)))
    ramps = (replace(ramp, capacity_factor=round(ramp.capacity_factor, 4)) for ramp in road.ramps)
    return replace(road, ramps=tuple(ramps), capacity_factor=round(road.capacity_factor, 4))


def _to_times(search: Search) -> None:
    scenario, delays, knots = search.scenario, search.delays, search.knots
    middles = np.array([(row.start + row.end) / 2 for row in scenario.observed])
    order = np.argsort(middles)
    peak = (np.interp(knots, middles[order], delays[order]) / delays.max()).clip(0)

    def share_of_peak(values: Floats) -> float:
        solution = search.attempt(values).solution
        times = modelled(solution, scenario.observed) if solution else np.zeros(1)
        return float((times.max() - scenario.free_flow[-1]) / delays.max())

    values = np.append(search.counts.shape(knots) if search.counts else 0.3 * peak, 0)
    search.best = Trial(search.road(values))
    # With no queue there is no slope to follow, so the road is narrowed until it has one.
    while share_of_peak(values) < 0.8:
        values[-1] += np.log(0.97)
        if values[-1] < np.log(_NARROW):  # a short peak in a long period needs a sharper start
            values[:-1] += 0.15 * peak
        require(
            values[-1] > np.log(LEAST_FACTOR),
            f"these counts cannot cause a delay of {delays.max():.1f} minutes, even on a road with "
            f"{LEAST_FACTOR:.0%} of its capacity; check that they cover the whole period, and that "
            "the times are minutes",
        )
    if share_of_peak(search.descend(values)) >= 0.5:
        return
    # The search has slid off a mild queue, so it starts again from a bell on the road as given.
    lag = 0 if scenario.evening else scenario.free_flow[-1]
    bell = -(((knots - middles[delays.argmax()] - lag) / 60) ** 2)
    for sharpness in np.geomspace(0.05, 5, 40):
        if (
            share_of_peak(values := np.append((sharpness * (bell - bell.mean())).clip(-12, 12), 0))
            >= 0.8
        ):
            search.descend(values)
            return


def _to_speeds(search: Search, speeds: Speeds) -> None:
    known = np.isfinite(whole := speeds.seen_delays[0])
    root = np.sqrt(
        np.interp(search.knots, speeds.middles[known], whole[known]) / whole[known].max()
    )
    starts = (
        [search.counts.shape(search.knots)]
        if search.counts
        else [size * root for size in (0.3, 1, 2)]
    )
    ends = []
    for logs in starts:
        search.heads = list(speeds.heads)
        values = np.r_[logs - logs.mean(), np.zeros(len(search.heads))]
        search.best = search.best if search.best.solution else Trial(search.road(values))
        values = _with_any_new_heads(search, _narrowed(search, speeds, values))
        ends.append((search.attempt(values).misfit, values, search.heads))
    _, values, search.heads = min(ends, key=lambda end: end[0])
    # Each head gets its given capacity back if the fit hardly needs it, the least needed first.
    best, heads = search.attempt(values), range(len(search.knots), len(values))
    places, most = np.arange(len(values)), ABOUT_AS_GOOD * best.misfit
    without = {head: search.attempt(values * (places != head)).misfit for head in heads}
    for head in sorted(heads, key=without.__getitem__):
        if (
            without[head] <= most
            and (trial := search.attempt(values * (places != head))).misfit <= most
        ):
            best, values = trial, values * (places != head)
    if best.solution:
        kept = sorted(row for row, head in zip(search.heads, heads, strict=True) if values[head])
        search.best = best._replace(
            scenario=replace(best.scenario, fit_record=FitRecord(tuple(kept)))
        )


def _narrowed(search: Search, speeds: Speeds, values: Floats) -> Floats:
    """Each head to the most that it carries, and on until it has half its observed jam."""

    def jams(delays: Floats) -> Floats:
        own = np.vstack([np.nan_to_num(delays[search.heads]), np.zeros(delays.shape[1])])
        return np.asarray(np.max(-np.diff(own, axis=0), axis=1))

    factors, solution = values[len(search.knots) :], search.attempt(values).solution
    if not solution:
        return values
    factors += np.log(
        (busiest_flows(solution) / solution.scenario.capacity)[search.heads].clip(LEAST_FACTOR, 1)
    )
    while solution := search.attempt(values).solution:
        short = jams(speeds.modelled_where_seen(solution)) < jams(speeds.seen_delays) / 2
        if not (short := short & (factors > np.log(LEAST_FACTOR))).any():
            break
        factors += np.log(0.98) * short
    return values


def _with_any_new_heads(search: Search, values: Floats) -> Floats:
    """Search; and go on for as long as another row turns out to run at its capacity."""
    for left in reversed(range(_MOST_DESCENTS)):
        values = search.descend(values)
        solution: Solution | None = search.attempt(values).solution
        full = busiest_flows(solution) >= _FULL * solution.scenario.capacity if solution else ()
        if not (left and (new := sorted({*np.flatnonzero(full).tolist()} - {*search.heads}))):
            break
        search.heads, values = [*search.heads, *new], np.r_[values, np.zeros(len(new))]
    return values
