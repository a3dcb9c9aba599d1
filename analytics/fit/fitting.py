"""Fitting a scenario's preferred times and capacities to what was observed on the road.

There are three fits, and `fitted` chooses by what the scenario has observed:

- One worst delay gives the spread and the middle of the preferred times. See `one_delay`.
- Travel times from end to end give the *profile*, which is the distribution of preferred times,
  and one factor on every capacity.
- Speeds by detector give the profile, and a factor on the capacity of each *active bottleneck*.
  That is a row with a jam behind it and freer traffic after it, so that its own capacity limits the
  flow. Every other row has the capacity that the scenario gives it, without any `capacity_factor`.
  Speeds also give the jam density, unless the user has given one. See `density`.

Counts may go with either of the last two. Both minimise a *misfit*, a sum of squared misses, by the
descents of the module `search`. A descent only goes downhill, and a road with no queue gives it no
slope to follow, since a small change leaves every delay at 0. So most of this module is about
finding a start that already has queues in about the right places.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analytics.fit import density
from analytics.fit.detectors import Speeds, busiest_flows
from analytics.fit.observed import modelled
from analytics.fit.one_delay import OneDelay
from analytics.fit.search import LEAST_FACTOR, LOG_PROFILE_LIMIT, Search, Trial
from analytics.fit.span import shifted as shifted
from analytics.fit.unknowns import Unknowns
from analytics.numerics.broyden import FIRST_STEP
from analytics.numerics.threads import matrices_on_one_core
from analytics.numerics.timer import Timer, until_stopped
from analytics.solution import Solution
from sim import Profile, Scenario
from sim.arrays import Floats
from sim.errors import require

ABOUT_AS_GOOD = 1.1  # a fit is as good as another if its misfit is at most this many times as large
_LEAST_WEIGHT = 1e-5  # stands in for a profile's weight of 0, which has no log

# The fit to travel times. A start's *sharpness* is how far its log profile rises at the peak.
_FIRST_SHARPNESS = 0.3  # of the start that is used without counts
_ROAD_NARROWING = 0.97  # each step multiplies every capacity by this, until there is a queue
_SHARPEN_BELOW = 0.8  # once the capacity factor is under this, each step also sharpens the peak
_SHARPENING = 0.15  # and by this much
_ENOUGH_TO_START = 0.8  # the share of the worst observed delay that a start must show
_ENOUGH_TO_KEEP = 0.5  # a descent that ends with a smaller share has lost the queue
_BELL_CURVATURES = np.geomspace(0.05, 5, 40)  # the fall in a log profile an hour from its peak

# The fit to speeds.
_SHARPNESSES = (0.3, 1, 2)  # without counts, a search starts from each of these
_BOTTLENECK_NARROWING = 0.98  # each step multiplies a capacity by this, until it has its jam
_WIDENING = 1.04  # of an earlier fit's capacities, before they are narrowed again
_STEP_WHEN_SHARPER = 0.02  # in a log factor; after a longer one, the road can seldom be solved
_ENOUGH_OF_A_JAM = 0.5  # the share of a bottleneck's worst observed delay that a start must show
_TOO_MUCH_OF_A_JAM = 1.5  # a step that causes over this many times that delay is halved
_SHORTEST_NARROWING = 1e-3  # the halving stops at a step of about this share of the capacity
_AT_CAPACITY = 0.99  # a row whose busiest flow is this share of its capacity is active too
_MOST_DESCENTS = 4  # from one start, as more rows turn out to be active


@matrices_on_one_core()
def fitted(scenario: Scenario, timer: Timer) -> tuple[Scenario, str | None]:
    """Fit a scenario to its own observations.

    Returns the best fit, rounded as it will be saved, and the reason why the search stopped early,
    or None if it finished.
    """
    if _is_spread_idle(scenario):
        best, stopped = fitted(scenario.without_spread, timer)
        return _with_spread_of(scenario, best), stopped
    if scenario.observed and scenario.observed[0].is_worst:
        one_delay = OneDelay(scenario, timer)
        stopped = until_stopped(one_delay.search)
        return one_delay.best, stopped
    search = Search(scenario, timer)
    speeds = search.speeds
    if speeds:
        stopped = until_stopped(lambda: _fit_to_speeds(search, speeds))
    else:
        stopped = until_stopped(lambda: _fit_to_travel_times(search))
    return _rounded(search.best.scenario), stopped or search.trouble


def fitted_again(
    scenario: Scenario,
    timer: Timer,
    move: Callable[[Floats, Floats], Floats] | None = None,
    is_sharper: bool = False,
) -> tuple[Scenario, float]:
    """Run one more descent, starting from an earlier fit to speeds and its active bottlenecks.

    Returns the new fit, and its misfit divided by that of the start. With `move`, the search
    goes from there to another profile first: `move` takes the profile's times and the logs of its
    weights, and returns the new logs.

    `is_sharper` says that the commuters now keep closer to their preferred times than in the
    earlier fit. Its capacities would then give jams far too long, which are slow to solve. So the
    start is a wider road, narrowed until it has its jams.
    """
    if _is_spread_idle(scenario):
        best, misfit = fitted_again(scenario.without_spread, timer, move, is_sharper)
        return _with_spread_of(scenario, best), misfit
    search = Search(scenario, timer)
    profile = scenario.profile
    require(profile, "the scenario has no profile, so it is no fit; run qrpsim fit on it")
    assert profile
    weights = np.interp(search.profile_times, profile.times, profile.weights)
    log_profile = np.log(weights.clip(_LEAST_WEIGHT))
    rows = scenario.active_bottlenecks
    log_factors = np.log([scenario.ramps[row].capacity_factor for row in rows])
    start = Unknowns(_less_its_mean(log_profile), log_factors, rows, search.log_density)
    if is_sharper and search.speeds:
        wider = start.with_factors_changed(np.log(_WIDENING))
        start = _narrow_until_jammed(search, search.speeds, wider)
    earlier_misfit = search.attempt(start).misfit
    if move:
        start = replace(start, log_profile=_less_its_mean(move(search.profile_times, log_profile)))
        search.best = Trial(scenario)  # forget the earlier fit, or it might win again
    search.descend(start, _STEP_WHEN_SHARPER if is_sharper else FIRST_STEP)
    require(not search.trouble, f"the fit stopped early, as {search.trouble}")
    return search.best.scenario, search.best.misfit / earlier_misfit


def _is_spread_idle(scenario: Scenario) -> bool:
    """Whether a spread of values of time would only slow a fit, since nobody pays a toll today."""
    return scenario.has_spread and not scenario.has_priced_lanes


def _with_spread_of(given: Scenario, fitted: Scenario) -> Scenario:
    groups = tuple(
        replace(group, value_of_time_spread=own.value_of_time_spread)
        for group, own in zip(fitted.groups, given.groups, strict=True)
    )
    return replace(fitted, groups=groups, value_of_time_spread=given.value_of_time_spread)


def _rounded(scenario: Scenario) -> Scenario:
    """Round the factors to four decimals, and a fitted density to one.

    The weights get four digits, with the largest at 1.
    """
    if scenario.jam_density and density.is_fitted(scenario):
        scenario = density.with_fitted(scenario, round(scenario.jam_density, 1))
    if scenario.profile and not scenario.profile.spread:
        largest = max(scenario.profile.weights)
        weights = tuple(float(f"{weight / largest:.4g}") for weight in scenario.profile.weights)
        scenario = replace(scenario, profile=Profile(scenario.profile.times, weights))
    ramps = (
        replace(ramp, capacity_factor=round(ramp.capacity_factor, 4)) for ramp in scenario.ramps
    )
    return replace(scenario, ramps=tuple(ramps), capacity_factor=round(scenario.capacity_factor, 4))


def _less_its_mean(log_profile: Floats) -> Floats:
    """Subtract the mean log, as the search expects. The profile's shape is unchanged."""
    return np.asarray(log_profile - log_profile.mean())


# The fit to travel times


def _fit_to_travel_times(search: Search) -> None:
    """Fit the profile and one factor on all capacities. The result is left in `search.best`."""
    found = search.descend(_start_by_narrowing_the_road(search))
    if _share_of_worst_delay(search, found) >= _ENOUGH_TO_KEEP:
        return
    # The penalties can pull a descent away from a mild queue, to a road that has none.
    second_start = _start_by_sharpening_a_bell(search)
    if second_start:
        search.descend(second_start)


def _start_by_narrowing_the_road(search: Search) -> Unknowns:
    """Lower all capacities in steps, and return the first road with most of the observed delay.

    The profile has the shape of the counts, or if there are none, that of the observed delays.
    """
    delays = search.observed_delays
    entry_times = _entry_times(search.scenario)
    order = np.argsort(entry_times)
    delays_at_profile_times = np.interp(search.profile_times, entry_times[order], delays[order])
    delay_shape = (delays_at_profile_times / delays.max()).clip(0)
    if search.counts:
        log_profile = search.counts.shape(search.profile_times)
    else:
        log_profile = _FIRST_SHARPNESS * delay_shape
    start = Unknowns(log_profile, log_factors=np.zeros(1))
    search.best = Trial(search.road(start))  # the answer, if time runs out in the first trial

    while _share_of_worst_delay(search, start) < _ENOUGH_TO_START:
        start = start.with_factors_changed(np.log(_ROAD_NARROWING))
        (log_factor,) = start.log_factors
        if log_factor < np.log(_SHARPEN_BELOW):  # a short peak in a long period needs this
            start = replace(start, log_profile=start.log_profile + _SHARPENING * delay_shape)
        require(
            log_factor > np.log(LEAST_FACTOR),
            f"these counts cannot cause a delay of {delays.max():.1f} minutes, even on a road with "
            f"{LEAST_FACTOR:.0%} of its capacity; check that they cover the whole period, and that "
            "the times are minutes",
        )
    return start


def _start_by_sharpening_a_bell(search: Search) -> Unknowns | None:
    """Return the widest bell-shaped profile that causes most of the observed delay, if any does.

    The factor on the capacities is 1, and the bell is centred on the worst observed delay.
    """
    scenario = search.scenario
    worst_entry = _entry_times(scenario)[search.observed_delays.argmax()]
    # A morning's preferred times are arrivals, which come a whole drive after the entries.
    drive = 0 if scenario.evening else scenario.free_flow[-1]
    hours_from_peak = (search.profile_times - worst_entry - drive) / 60
    bell = _less_its_mean(-(hours_from_peak**2))
    for curvature in _BELL_CURVATURES:
        log_profile = (curvature * bell).clip(-LOG_PROFILE_LIMIT, LOG_PROFILE_LIMIT)
        start = Unknowns(log_profile, log_factors=np.zeros(1))
        if _share_of_worst_delay(search, start) >= _ENOUGH_TO_START:
            return start
    return None


def _share_of_worst_delay(search: Search, unknowns: Unknowns) -> float:
    """Try a road, and return its worst delay over the worst observed; 0 if it cannot be solved."""
    solution = search.attempt(unknowns).solution
    if not solution:
        return 0.0
    longest = modelled(solution, search.scenario.observed).max()
    return float((longest - search.scenario.free_flow[-1]) / search.observed_delays.max())


def _entry_times(scenario: Scenario) -> Floats:
    """Return the middle of the period in which each observed travel time began."""
    return np.array([(period.start + period.end) / 2 for period in scenario.observed])


# The fit to speeds


def _fit_to_speeds(search: Search, speeds: Speeds) -> None:
    """Fit the profile and the active bottlenecks' capacities. The result is left in `search.best`.

    The first active bottlenecks are those that the speeds show. The descents may add to them, and
    any that the best fit does not need are then dropped.
    """
    rows = tuple(speeds.active_bottlenecks)
    misfits: dict[Unknowns, float] = {}
    for log_profile in _starting_profiles(search, speeds):
        start = Unknowns(_less_its_mean(log_profile), np.zeros(len(rows)), rows, search.log_density)
        if not search.best.solution:
            search.best = Trial(search.road(start))  # the answer, if time runs out in its trial
        start = _narrow_until_jammed(search, speeds, _narrow_to_the_busiest_flows(search, start))
        found = _descend_and_add_bottlenecks(search, start)
        misfits[found] = search.attempt(found).misfit
    best_found = min(misfits, key=lambda unknowns: misfits[unknowns])
    trial = _drop_needless_bottlenecks(search, best_found)
    if trial.solution:
        search.best = trial


def _starting_profiles(search: Search, speeds: Speeds) -> list[Floats]:
    """Return the log profiles to search from.

    Counts show the shape of the demand, so they give the only start. Speeds alone cannot tell a
    sharp peak from a long one just over capacity, so the shape of the delay is tried at several
    sharpnesses.
    """
    if search.counts:
        return [search.counts.shape(search.profile_times)]
    end_to_end = speeds.seen_delays[0]
    is_seen = np.isfinite(end_to_end)
    delays = np.interp(search.profile_times, speeds.middles[is_seen], end_to_end[is_seen])
    delay_shape = np.sqrt(delays / end_to_end[is_seen].max())
    return [sharpness * delay_shape for sharpness in _SHARPNESSES]


def _narrow_to_the_busiest_flows(search: Search, start: Unknowns) -> Unknowns:
    """Lower each active bottleneck to the busiest flow that it carries, if that can be solved."""
    solution = search.attempt(start).solution
    if not solution:
        return start
    share_used = busiest_flows(solution) / solution.scenario.capacity
    log_changes = np.log(share_used[list(start.active_bottlenecks)].clip(LEAST_FACTOR, 1))
    narrower = start.with_factors_changed(log_changes)
    return narrower if search.attempt(narrower).solution else start


def _narrow_until_jammed(search: Search, speeds: Speeds, start: Unknowns) -> Unknowns:
    """Lower each active bottleneck in steps, until it causes half of its observed delay.

    Where demand is near capacity for hours, one step can lead from hardly any queue to one that is
    many times too long, or that no trial can solve. Such a step is taken back and halved. The
    narrowing ends sooner at LEAST_FACTOR, or when even a short step goes too far.
    """
    rows = list(start.active_bottlenecks)
    observed = _worst_delay_of_each_jam(speeds.seen_delays, rows)

    def delays_caused(unknowns: Unknowns) -> Floats:
        solution = search.attempt(unknowns).solution
        if not solution:
            return np.full(len(rows), np.inf)
        return _worst_delay_of_each_jam(speeds.modelled_where_seen(solution), rows)

    caused = delays_caused(start)
    steps = np.full(len(rows), -np.log(_BOTTLENECK_NARROWING))
    while True:
        can_narrow = (start.log_factors > np.log(LEAST_FACTOR)) & (steps >= _SHORTEST_NARROWING)
        is_too_wide = (caused < _ENOUGH_OF_A_JAM * observed) & can_narrow
        if not is_too_wide.any():
            return start
        narrower = start.with_factors_changed(-steps * is_too_wide)
        then_caused = delays_caused(narrower)
        went_too_far = is_too_wide & (then_caused > _TOO_MUCH_OF_A_JAM * observed)
        if went_too_far.any():
            steps[went_too_far] /= 2
        else:
            start, caused = narrower, then_caused


def _worst_delay_of_each_jam(delays: Floats, rows: list[int]) -> Floats:
    """Return the worst delay between each of `rows` and the next of them upstream.

    `delays` are from the upstream end down to each row of the road, by period. `rows` must be in
    order, from the road's end upstream.
    """
    down_to_each = np.nan_to_num(delays[rows])
    down_to_the_next = np.zeros_like(down_to_each)
    down_to_the_next[:-1] = down_to_each[1:]
    return np.asarray((down_to_each - down_to_the_next).max(axis=1))


def _descend_and_add_bottlenecks(search: Search, start: Unknowns) -> Unknowns:
    """Descend. If other rows then run at capacity, make them active too, and descend again.

    There are at most _MOST_DESCENTS descents in all.
    """
    found = start
    new_rows: list[int] = []
    for _ in range(_MOST_DESCENTS):
        found = search.descend(found.with_more_bottlenecks(new_rows))
        solution = search.attempt(found).solution
        if not solution:
            break
        new_rows = [
            row for row in _rows_at_capacity(solution) if row not in found.active_bottlenecks
        ]
        if not new_rows:
            break
    return found


def _rows_at_capacity(solution: Solution) -> list[int]:
    is_full = busiest_flows(solution) >= _AT_CAPACITY * solution.scenario.capacity
    return np.flatnonzero(is_full).tolist()


def _drop_needless_bottlenecks(search: Search, found: Unknowns) -> Trial:
    """Reset each active bottleneck's factor to 1, if the misfit stays ABOUT_AS_GOOD without it.

    The least needed goes first. Returns the trial that is left, whose scenario records the
    remaining rows as those that the fit measured.
    """
    kept = search.attempt(found)
    if not kept.solution:  # its misfit is infinite, so every bottleneck would seem needless
        return kept
    allowed_misfit = ABOUT_AS_GOOD * kept.misfit
    misfit_without = {
        row: search.attempt(found.with_given_capacity(row)).misfit
        for row in found.active_bottlenecks
    }
    measured_rows = set(found.active_bottlenecks)
    for row in sorted(misfit_without, key=lambda row: misfit_without[row]):
        if misfit_without[row] > allowed_misfit:
            break
        # The fit can do without this row, but perhaps not without the dropped ones as well.
        fewer = found.with_given_capacity(row)
        trial = search.attempt(fewer)
        if trial.misfit <= allowed_misfit:
            found = fewer
            kept = trial
            measured_rows.remove(row)
    record = replace(kept.scenario.fit_record, measured_rows=tuple(sorted(measured_rows)))
    return kept._replace(scenario=replace(kept.scenario, fit_record=record))
