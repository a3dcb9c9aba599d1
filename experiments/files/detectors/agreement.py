"""Step 4: check the combined readings against the road.

No rule for headings can foresee every export, but a misread table seldom agrees with the scenario.
The highest speeds should be near the free-flow speed, and each detector's total near the vehicles
that the scenario sends past it. If the readings would agree once they were mirrored, or read in
another unit, the table is refused with that cause. Any other disagreement is only said.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from analytics.fit.detectors import SLOW, Detectors
from experiments.files.detectors.columns import POSTS
from experiments.files.detectors.places import Placing
from experiments.files.detectors.request import Measure, Request, to_give
from experiments.files.detectors.tidy import Tidy
from experiments.files.keys.road_keys import MILE
from sim import Reading, Scenario
from sim.arrays import Floats
from sim.errors import InputError, located, quoted, require
from sim.model.facility import Facility

# The highest speeds agree with free flow within this factor, and plainly disagree beyond the next.
_SPEEDS_AGREE = 1.22
_SPEEDS_DISAGREE = 1.35
_TOTALS_AGREE = 1.1  # likewise for the detectors' totals and the scenario's
_OVER_CAPACITY = 1.2  # no road carries this multiple of its stated capacity for long
_LEAST_SHARE = 0.02  # of capacity; counts that never reach it are not of a mainline's vehicles
_NEARLY_TIGHTEST = 0.97  # a share of the road's highest ratio of demand to capacity
_TINY = 1e-9


class Observed(NamedTuple):
    """The combined readings of one measure, and the table that they came from."""

    readings: tuple[Reading, ...]
    tidy: Tidy


def check_against_road(
    observed: Mapping[Measure, Observed], scenario: Scenario, request: Request
) -> list[str]:
    """Return a line on how each measure agrees with the road, or raise InputError with a cause."""
    lines = []
    checks = {"speeds": _check_speeds, "counts": _check_counts}
    # Counts show the direction better than speeds can, so they are checked first.
    direction_is_known = request.posts is not None
    for measure in sorted(observed):
        found = observed[measure]
        name = found.tidy.account.name
        with located(name):
            lines.append(f"{name}: {checks[measure](found, scenario, request)}.")
            if not (direction_is_known or found.tidy.placing.is_by_ramp):
                lines += [
                    f"{name}: {doubt}."
                    for doubt in _check_direction(found, measure, scenario, request)
                ]
                direction_is_known = _settles_the_direction(observed, measure, scenario)
    return lines


def _check_speeds(found: Observed, scenario: Scenario, request: Request) -> str:
    """Set the highest speeds against the free-flow speed."""
    tidy = found.tidy
    speeds = _speeds(found.readings, scenario)
    free_flow = _free_flow_speeds(speeds)
    is_known = np.isfinite(free_flow)
    if not is_known.any():
        return "the scenario has no free-flow speed at these detectors to check them against"
    # Some detectors are in a jam throughout, and any may have a stray reading.
    highest = np.nanquantile(speeds.values[is_known], 0.95, axis=1)
    ratio = float(np.quantile(highest / free_flow[is_known], 0.75))
    unit = tidy.units["speeds"]
    km_per_unit, other_unit, factor = (
        (MILE, "km/h", 1 / MILE) if unit == "mph" else (1, "mph", MILE)
    )
    usual = np.median(free_flow[is_known]) / km_per_unit
    words = (
        f"the highest speeds are about {ratio * usual:.0f} {unit}, where free flow is {usual:.0f}"
    )
    is_other = _apart(ratio) > _SPEEDS_DISAGREE and _apart(ratio * factor) < _SPEEDS_AGREE
    if is_other and not request.speed_unit:
        raise InputError(
            f"{words}, but they would agree if they were in {other_unit}; if they are, use "
            f"{to_give(tidy.table.file, 'speed_unit', other_unit)}. If they are in {unit}, say so "
            f"with {to_give(tidy.table.file, 'speed_unit', unit)}"
        )
    if _apart(ratio) > _SPEEDS_AGREE:
        words += "; check the scenario's speed, and that the hours include some with a clear road"
    return words


def _check_counts(found: Observed, scenario: Scenario, request: Request) -> str:
    """Set each detector's total against the scenario's, and its highest flow against capacity."""
    tidy = found.tidy
    flows = _flows(found.readings, scenario)
    ratios = _total_ratios(flows)
    ratio = float(np.median(ratios))
    capacity = np.sum([facility.road.capacity for facility in _on_the_freeway(scenario)], axis=0)
    load = float(np.median(np.nanmax(flows.values, axis=1) / capacity[flows.rows]))
    shares = dict.fromkeys(f"{share:.0%}" for share in (ratios.min(), ratios.max()))
    words = f"the detectors' totals are {' to '.join(shares)} of the scenario's"
    fault = f"{words}, and their highest flows {load:.0%} of capacity"

    periods_an_hour = 60 / float(np.median([row.end - row.start for row in found.readings]))
    if tidy.units["counts"] == "veh/h":
        factor, other_unit, meaning = periods_an_hour, "vehicles", "the vehicles in each period"
        could_be_other = load * factor <= _OVER_CAPACITY
    else:
        factor, other_unit, meaning = 1 / periods_an_hour, "veh/h", "hourly rates"
        could_be_other = load > _OVER_CAPACITY >= load * factor
    own_unit = "vehicles" if other_unit == "veh/h" else "veh/h"
    # A table of the whole day has too high a total even when it is read rightly.
    is_nearer = _apart(ratio * factor) ** 2 < _apart(ratio) or (factor < 1 <= ratio * factor)
    if could_be_other and is_nearer and not request.count_unit:
        raise InputError(
            f"{fault}, but they would agree if they were {meaning}; if they are, use "
            f"{to_give(tidy.table.file, 'count_unit', other_unit)}. If they were read rightly, "
            f"say so with {to_give(tidy.table.file, 'count_unit', own_unit)}"
        )
    require(load >= _LEAST_SHARE, f"{fault}; give the vehicles on the mainline, and not shares")
    if load > _OVER_CAPACITY and ratio > _TOTALS_AGREE:
        return f"{fault}; check the scenario's capacities, and that no vehicle is counted twice"
    if ratio > _TOTALS_AGREE:
        return f"{words}; if its demand is for fewer hours, choose those with --hours"
    if ratios.max() > _TOTALS_AGREE or ratios.min() < 1 / _TOTALS_AGREE:
        furthest = int(np.argmax([_apart(each) for each in ratios]))
        place = flows.rows[furthest] if tidy.placing.is_by_ramp else flows.km[furthest]
        return (
            f"{words}, and the detector {tidy.placing.where(place, scenario)} is furthest off; "
            "check the detectors' places, and that the counts are of the demand's hours and of all "
            "the mainline's lanes"
        )
    return words


def _check_direction(
    found: Observed, measure: Measure, scenario: Scenario, request: Request
) -> Iterator[str]:
    """Refuse readings that fit the road only once mirrored. Yield a doubt if they only seem to."""
    placing = found.tidy.placing
    mirrored = _mirrored(found.readings, scenario)
    if measure == "counts":
        as_read, other_way = (
            _misfit(readings, scenario) for readings in (found.readings, mirrored)
        )
        sign = "the detectors' totals follow the scenario's far better if the road is mirrored"
        is_suspect = is_sure = _is_far_better(other_way, as_read)
    else:
        sign = "its jams seem to grow downstream, as they would if the road were mirrored"
        is_suspect = _grows_downstream(_speeds(found.readings, scenario))
        is_sure = is_suspect and _ends_at_the_tightest_section(_speeds(mirrored, scenario))
    is_headed_as_posts = any(column.unit_of(placing.heading) == "" for column in POSTS.values())
    if is_headed_as_posts and not placing.is_by_posts and not is_sure:
        is_sure = True
        sign = (
            f"the column {quoted(placing.heading)} has the heading of posts, but was read as "
            "distances"
        )
    if not (is_suspect or is_sure):
        return

    message = f"{sign}; {_advice_on_direction(placing, scenario, request)}"
    require(not is_sure, message)
    yield message


def _advice_on_direction(placing: Placing, scenario: Scenario, request: Request) -> str:
    """Return how to turn the places round, and how to say that they are right as they stand."""
    length = float(scenario.km[-1]) / placing.km_per_unit
    if request.end_post is not None and placing.is_by_posts:
        other_end = request.end_post + (-length if placing.posts_rise else length)
        to_turn = (
            f"if {request.end_post:g} is the post at the road's start, use "
            f"{to_give(placing.file, 'end_post', other_end)}"
        )
    else:
        to_turn = (
            "if these places are posts that rise in the direction of travel, give the post at the "
            f"road's end, which is {length:.4g} if they count from its start, with "
            f"{placing.to_read_as_posts(length)}"
        )
    to_keep = to_give(placing.file, "posts", "rise" if placing.posts_rise else "fall")
    return f"{to_turn}. If the places were read rightly, confirm their direction with {to_keep}"


def _settles_the_direction(
    observed: Mapping[Measure, Observed], measure: Measure, scenario: Scenario
) -> bool:
    """Return whether the counts fit far better unmirrored, and the speeds were placed alike."""
    if measure != "counts" or len({str(found.tidy.placing) for found in observed.values()}) > 1:
        return False
    readings = observed[measure].readings
    return _is_far_better(
        _misfit(readings, scenario), _misfit(_mirrored(readings, scenario), scenario)
    )


def _misfit(counts: Sequence[Reading], scenario: Scenario) -> float:
    """Return how unevenly the detectors' totals differ from the scenario's, as a spread of logs.

    A factor that is common to all of them does not count. It is NaN with under three detectors.
    """
    ratios = _total_ratios(_flows(counts, scenario))
    return float(np.log(ratios.clip(_TINY)).std()) if len(ratios) >= 3 else np.nan


def _is_far_better(misfit: float, other: float) -> bool:
    return other > 0.05 and misfit < other / 2


def _grows_downstream(speeds: Detectors) -> bool:
    """Return whether the jams have the shape of real ones in a mirror.

    A real jam lasts longest just upstream of its bottleneck, where it stops short, and it thins out
    upstream. So in the direction of travel its duration rises gradually and falls at once.
    """
    steps = _steps_in_slow_time(speeds)
    rise, fall = steps.max(initial=0), -steps.min(initial=0)
    return bool(fall > 0 and rise >= 2 * fall)


def _ends_at_the_tightest_section(speeds: Detectors) -> bool:
    """Return whether the sharpest end of a jam is where the road is about the most overloaded."""
    scenario = speeds.scenario
    step = int(_steps_in_slow_time(speeds).argmin())
    upstream, downstream = speeds.rows[::-1][step : step + 2]
    loads = scenario.through_demand / scenario.capacity
    return bool(loads[downstream:upstream].max(initial=0) >= _NEARLY_TIGHTEST * loads.max())


def _steps_in_slow_time(speeds: Detectors) -> Floats:
    """Return by how many minutes each detector is slow for longer than the one just upstream."""
    is_slow = speeds.values * (1 + SLOW) < _free_flow_speeds(speeds)[:, None]
    return np.diff((is_slow @ np.diff(speeds.edges))[::-1])


def _speeds(readings: Sequence[Reading], scenario: Scenario) -> Detectors:
    return Detectors.of(scenario, readings, np.array([row.value for row in readings]))


def _flows(readings: Sequence[Reading], scenario: Scenario) -> Detectors:
    return Detectors.of(
        scenario, readings, np.array([row.value / (row.end - row.start) for row in readings])
    )


def _free_flow_speeds(detectors: Detectors) -> Floats:
    """Return the free-flow speed at each detector, in km an hour; NaN on a stretch of no length."""
    scenario = detectors.scenario
    minutes = np.where(scenario.drive > 0, scenario.drive, np.nan)
    return np.asarray(60 * np.diff(scenario.km, prepend=0) / minutes)[detectors.rows]


def _total_ratios(flows: Detectors) -> Floats:
    """Return each detector's total over the scenario's. A gap is filled from either side of it."""
    totals = []
    for series in flows.values:
        is_seen = np.isfinite(series)
        filled = np.interp(flows.middles, flows.middles[is_seen], series[is_seen])
        totals.append(filled @ np.diff(flows.edges))
    return np.asarray(totals / flows.scenario.through_demand[flows.rows].clip(1))


def _on_the_freeway(scenario: Scenario) -> list[Facility]:
    return list(compress(scenario.facilities, ~scenario.is_parallel))


def _mirrored(readings: Sequence[Reading], scenario: Scenario) -> list[Reading]:
    length = float(scenario.km[-1])
    return [row._replace(km=max(length - (row.km or 0), 0)) for row in readings]


def _apart(ratio: float) -> float:
    """Return the factor by which a ratio differs from 1, in either direction."""
    return max(ratio, 1 / max(ratio, _TINY))
