"""Step 2, second half: drop what is no real reading, combine the lanes, and average the days.

| | Counts | Speeds |
| --- | --- | --- |
| Lanes | Added, if every lane has a reading | The mean pace, weighted by the lanes' counts |
| A total beside its lanes | Used in their place, on the same condition | Used in their place |
| Days | The mean | The mean pace |

A *pace* is the inverse of a speed. The mean pace is the one that gives the mean travel time.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from analytics.fit.detectors import QUARTER
from experiments.files.detectors.request import Measure
from experiments.files.detectors.tidy import Tidy
from experiments.files.keys.road_keys import MILE, is_in_miles
from experiments.files.tables import periods
from experiments.files.tables.selection import days_in_words
from experiments.files.tables.table import minutes_of_any_day
from sim import Reading, Scenario, limits
from sim.arrays import Bools
from sim.errors import InputError, quoted, require
from sim.model.clock import format_period

_FASTEST = 200  # km an hour; a higher number, such as 255, is a code for no reading
_FULL_REGISTERS = (255, 999, 9999, 65_535, 99_999)  # counts that may be such a code
_FAR_ABOVE = 1.5  # times the highest of a lane's other counts
_LEAST_OBSERVED = 0.5  # the share of a reading that must have been measured, and not filled in
# A count of 0 cannot be chance where this many vehicles were due, and the road is this busy.
_DUE_VEHICLES = 20
_BUSY = 0.25  # as a share of the road's highest flow
_SHORTEST_SPAN = 30  # minutes from the first period's start to the last one's
_BY_TOTAL = "each total in place of its lanes"
_PERIOD = ["place", "start", "length"]


def with_counts_of(counted: Tidy, timed: Tidy) -> Tidy:
    """Return the speeds `timed`, with the counts of another table to weight their lanes."""
    speeds, counts = timed.readings, counted.readings
    if len(timed.lanes) == 1 or speeds["counts"].notna().any():
        return timed
    days = pd.Index(timed.day_names).get_indexer(pd.Index(counted.day_names))
    lanes = pd.Index(timed.lanes).get_indexer(pd.Index(counted.lanes))
    counts = counts.assign(day=days[counts["day"]], lane=lanes[counts["lane"]])
    keys = [*_PERIOD, "day", "lane"]
    shared = counts.loc[(counts["day"] >= 0) & (counts["lane"] >= 0), [*keys, "counts"]]
    weights = speeds[keys].merge(shared, how="left", on=keys)["counts"].to_numpy()
    return replace(timed, readings=speeds.assign(counts=weights))


def combined(tidy: Tidy, measure: Measure, scenario: Scenario) -> tuple[Reading, ...]:
    """Return one reading of a measure for each detector and period, in order of place and time."""
    real = _real(tidy, measure)
    if measure == "speeds":
        daily, lanes = _speeds_of_all_lanes(real)
    else:
        daily, lanes = _counts_of_all_lanes(tidy, real, scenario)
    why_none = "; ".join(tidy.account.dropped_in_words()) or "every cell is empty"
    require(len(daily), f"has no {measure} left: {why_none}")
    means = daily.groupby(_PERIOD, as_index=False).agg(value=("value", "mean"), row=("row", "min"))
    if measure == "speeds":
        means["value"] = 1 / means["value"]
    require(
        len(means) <= limits.READINGS,
        f"has {len(means):,} {measure} once its lanes and days are combined, and the limit is "
        f"{limits.READINGS:,}; keep the hours of the peak with --hours",
    )
    means["start"] = minutes_of_any_day(means["start"].to_numpy(), scenario)
    means = means.sort_values(_PERIOD)
    _refuse_overlaps(means)
    require(
        np.ptp(means["start"].to_numpy()) >= _SHORTEST_SPAN,
        "has periods that all start within half an hour; give the readings through the whole peak, "
        "and do not cut them shorter with --hours",
    )
    days = days_in_words([tidy.days[day] for day in np.unique(daily["day"])])
    mean = "the mean of " if daily["day"].nunique() > 1 else ""
    parts = [
        _detectors_in_words(tidy, means, scenario),
        _hours_in_words(means, scenario),
        mean + days,
    ]
    tidy.account.used[measure] = "; ".join(filter(None, [*parts, lanes]))

    rows = means[[*_PERIOD, "value"]].round({"value": 6}).itertuples(index=False)
    if tidy.placing.is_by_ramp:
        return tuple(
            Reading(None, start, start + length, value, int(ramp))
            for ramp, start, length, value in rows
        )
    return tuple(Reading(km, start, start + length, value) for km, start, length, value in rows)


def _real(tidy: Tidy, measure: Measure) -> pd.DataFrame:
    """Return the readings that are real measurements of `measure`."""
    readings = tidy.readings
    value = readings[measure]
    if measure == "speeds":
        is_code = (value <= 0) | (value > _FASTEST)
        code = f"of 0 or less, or over {_FASTEST} km/h, which are codes for no reading"
    else:
        is_code = (value < 0) | (value > limits.LARGEST) | _is_a_full_register(readings)
        code = "that are below 0, or a number such as 9999, which are codes for no reading"
    # A total may have counts but never a speed. Its empty speeds are then not counted as dropped.
    is_measured = value.notna().groupby(readings["lane"]).transform("any")
    observed = quoted(tidy.table.headings.get("observed", ""))
    reasons = {
        "that are empty": value.isna() & is_measured,
        f"that were mostly filled in, going by {observed}": readings["observed"] < _LEAST_OBSERVED,
        code: is_code,
        "from a dead loop, which counts 0 while the road is busy": pd.Series(
            _outages(readings), readings.index
        ),
    }
    real = readings[is_measured]
    for why, is_dropped in reasons.items():
        real = tidy.account.drop(real, is_dropped[real.index], measure, why)
    return real


def _is_a_full_register(readings: pd.DataFrame) -> pd.Series:
    """Return which counts are a code such as 255 or 9999, far above all their lane's others."""
    counts = readings["counts"]
    is_suspect = counts.isin(_FULL_REGISTERS)
    if not is_suspect.any():
        return is_suspect
    highest = (
        counts.mask(is_suspect).groupby([readings["place"], readings["lane"]]).transform("max")
    )
    return is_suspect & (counts > _FAR_ABOVE * highest)


def _outages(readings: pd.DataFrame) -> Bools:
    """Return which counts of 0 come from a loop that has stopped, and not from an empty road.

    A lane's count is expected to be its usual flow, times how busy the road is at that time of day.
    A run of zeros is an outage if it takes in a busy time at which many vehicles were expected. A
    lane that never counts anything is dead throughout.
    """
    is_zero = (readings["counts"] == 0).to_numpy()
    if not is_zero.any():
        return is_zero
    loop = periods.combinations(readings["place"].to_numpy(), readings["lane"].to_numpy())
    start, length = readings["start"].to_numpy(), readings["length"].to_numpy()
    flow = readings["counts"].where(readings["counts"] > 0) / length
    usual = flow.groupby(loop).transform("mean").to_numpy()
    profile = (flow / usual).groupby(start).median().dropna()
    if profile.empty:
        return is_zero
    level = np.interp(start, profile.index, profile, left=0, right=0)
    is_due = (usual * level * length >= _DUE_VEHICLES) & (level >= _BUSY * profile.max())

    order = np.lexsort((start, readings["day"], loop))
    changes = [
        np.diff(key[order], prepend=-1) != 0
        for key in (loop, readings["day"].to_numpy(), is_zero.astype(int))
    ]
    run = np.empty(len(order), np.int64)
    run[order] = np.any(changes, axis=0).cumsum()
    takes_in_a_due_time = np.bincount(run, is_due)[run] > 0
    return np.asarray(is_zero & (takes_in_a_due_time | np.isnan(usual)))


def _speeds_of_all_lanes(real: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return each day's pace in each period, as `value`, and words on how lanes were used."""
    has_total = real["is_total"].groupby(real["period"]).transform("any")
    has_lanes = not real["is_total"].all()
    used = real[real["is_total"] | ~has_total]
    # Lanes count alike in a period in which one of them has no count, or all have a count of 0.
    weight = used["counts"].where(used["counts"] >= 0)
    by_period = weight.groupby(used["period"])
    is_weighted = (by_period.transform("count") == by_period.transform("size")) & (
        by_period.transform("sum") > 0
    )
    weight = weight.where(is_weighted, 1.0)
    sums = (
        pd.DataFrame({"minutes": weight / used["speeds"], "weight": weight})
        .groupby(used["period"])
        .sum()
    )
    daily = _by_period(used).assign(value=sums["minutes"] / sums["weight"])
    if not has_lanes:
        return daily, ""
    of_period = ~used["period"].duplicated()
    is_total, is_weighted = used["is_total"][of_period], is_weighted[of_period]
    return daily, _ways_in_words(
        {
            _BY_TOTAL: is_total.sum(),
            "lanes weighted by their counts": (is_weighted & ~is_total).sum(),
            "lanes weighted alike for lack of counts (so an empty fast lane can hide a jam)": (
                ~is_weighted & ~is_total
            ).sum(),
        }
    )


def _ways_in_words(periods_by_way: dict[str, int]) -> str:
    """Say how the lanes were combined, with the number of periods if there were several ways."""
    used = {way: count for way, count in periods_by_way.items() if count}
    if len(used) == 1:
        return next(iter(used))
    every = sum(used.values())
    return ", and ".join(f"{way} in {count:,} of {every:,} periods" for way, count in used.items())


def _counts_of_all_lanes(
    tidy: Tidy, real: pd.DataFrame, scenario: Scenario
) -> tuple[pd.DataFrame, str]:
    """Return each day's count in each period, as `value`, and words on how lanes were used."""
    given = tidy.readings[~tidy.readings["is_total"]]
    needed = _lanes_needed(tidy, given, real[~real["is_total"]], scenario)
    lanes_read = (~real["is_total"]).groupby(real["period"]).transform("sum")
    has_lanes = real["period"].isin(given["period"])
    is_short = has_lanes & (lanes_read < real["place"].map(needed))
    why = "in periods in which another lane has no count, so that the sum would be too low"
    whole = tidy.account.drop(real, is_short, "counts", why)

    totals, lanes = (
        whole[rows].groupby("period")["counts"] for rows in (whole["is_total"], ~whole["is_total"])
    )
    daily = _by_period(whole).assign(value=totals.mean().combine_first(lanes.sum()))
    if whole["is_total"].all():
        return daily, ""
    by_total = totals.ngroups
    return daily, _ways_in_words({_BY_TOTAL: by_total, "lanes added": len(daily) - by_total})


def _lanes_needed(
    tidy: Tidy, given: pd.DataFrame, real: pd.DataFrame, scenario: Scenario
) -> pd.Series:
    """Return how many lanes must have a count, for each detector's place.

    They are all the lanes that the table has for it. But a lane that never counts anything, such as
    a shoulder, is not needed if the others are as many as the scenario's road has there.
    """
    if given["counts"].isna().all():  # the lanes have only speeds
        return pd.Series(dtype=float)
    listed = given.groupby("place")["lane"].nunique()
    working = real.groupby("place")["lane"].nunique().reindex(listed.index, fill_value=0)
    places = listed.index.to_numpy()
    rows = (
        places.astype(int)
        if tidy.placing.is_by_ramp
        else np.searchsorted(scenario.km, places - 1e-6)
    )
    on_the_road = np.array([ramp.lanes or np.inf for ramp in scenario.ramps])[rows]
    if (is_narrow := (listed < on_the_road) & np.isfinite(on_the_road)).any():
        first = int(is_narrow.argmax())
        tidy.account.doubts.append(
            f"the detector {tidy.placing.where(places[first], scenario)} has counts for "
            f"{listed.iloc[first]} of the scenario's {on_the_road[first]:g} lanes there; "
            "check that none is missing"
        )
    return working.where(working >= on_the_road, listed)


def _by_period(readings: pd.DataFrame) -> pd.DataFrame:
    return readings.groupby("period")[[*_PERIOD, "day", "row"]].first()


def _refuse_overlaps(means: pd.DataFrame) -> None:
    """Raise InputError if a detector's periods overlap. They come sorted by detector and start."""
    place, start, length = means[_PERIOD].to_numpy().T
    overlaps = (np.diff(place) == 0) & (np.diff(start) < length[:-1] - 1e-6)
    if overlaps.any():
        one, other = means["row"].iloc[overlaps.argmax() :][:2]
        raise InputError(
            f"rows {one} and {other}: two periods of one detector overlap; shorten one"
        )


def _detectors_in_words(tidy: Tidy, means: pd.DataFrame, scenario: Scenario) -> str:
    places = np.unique(means["place"])
    given = tidy.readings["place"].nunique()
    words = (
        f"{len(places)} of the {given} detectors"
        if len(places) < given
        else f"{given} detector{'s' if given > 1 else ''}"
    )
    if lost := np.setdiff1d(tidy.readings["place"], places).tolist():
        named = " or ".join(tidy.placing.where(place, scenario) for place in lost[::-1][:3])
        words += f" (none {named}{' or others' if lost[3:] else ''})"
    if tidy.placing.is_by_ramp:
        return words
    km_per_unit, unit = (MILE, "miles") if is_in_miles(scenario) else (1, "km")
    ends = dict.fromkeys(f"{km / km_per_unit:.4g}" for km in places[[-1, 0]])
    return f"{words}, {' to '.join(ends)} {unit} from the road's end"


def _hours_in_words(means: pd.DataFrame, scenario: Scenario) -> str:
    span = means["start"].min(), (means["start"] + means["length"]).max()
    first, last = (scenario.preferred_arrival + time for time in span)
    lengths = " or ".join(f"{length:g}" for length in np.unique(means["length"])[:4])
    pooled = f", pooled to {QUARTER} or more" if means["length"].min() < QUARTER else ""
    return f"{format_period(first, last)}, in periods of {lengths} minutes{pooled}"
