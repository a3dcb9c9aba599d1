"""How far a fitted road misses its observations now, and how far it did when it was fitted.

The two differ if the model has changed in between, or if the scenario was edited by hand.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from analytics import Solution
from analytics.fit import evidence, observed
from analytics.fit.detectors import Counts, Speeds
from analytics.fit.speed_map import SpeedMap
from experiments.files.output.formats import read_json
from experiments.results.fit_times import root_mean_square
from sim import Scenario
from sim.arrays import Floats
from sim.model.observations import FitMisses

_GROWTH = 0.1  # the share by which a miss may grow without a caution
# A miss may also grow by this much, which would hardly show when it is printed.
_LEAST_GROWTH = FitMisses(rms_min=0.01, place_rms_min=0.01, speed_rms_km_h=0.1, count_rms=0.001)


class Misses(NamedTuple):
    """The root mean squares of a fit's misses. Each is None if nothing of its kind was observed.

    `places` is for the delay from the upstream end to each section, in minutes. `counts` is for the
    detectors' counts, as a share.
    """

    places: float | None
    counts: float | None

    @classmethod
    def of(cls, solution: Solution) -> Misses:
        scenario = solution.given
        places = counts = None
        if scenario.observed_speeds:
            places = _rms(Speeds.observed(scenario).misses(solution))
        if scenario.observed_counts:
            counts = _rms(Counts.observed(scenario).misses(solution))
        return cls(places, counts)


def _rms(misses: Floats) -> float:
    return float(np.sqrt(np.nanmean(misses**2)))


def measured_misses(solution: Solution) -> FitMisses:
    """Return each kind of miss that a solution's scenario has the observations for."""
    scenario = solution.given
    places, counts = Misses.of(solution)
    has_speeds = scenario.observed_speeds and scenario.road.has_spillback
    speeds = _rms(SpeedMap.of(solution).misses) if has_speeds else None
    return FitMisses(root_mean_square(solution), places, speeds, counts)


def grown_misses(today: Scenario) -> dict[str, tuple[float, float]]:
    """Return each miss that has grown by over a tenth since the fit: as it was then, and now.

    `today` is a road as it was fitted. The keys are fields of `FitMisses`.
    """
    earlier = _earlier_misses(today)
    if not (earlier and (solution := evidence.fine_solution(today))):
        return {}
    kinds = zip(FitMisses._fields, earlier, measured_misses(solution), _LEAST_GROWTH, strict=True)
    return {
        kind: (then, now)
        for kind, then, now, least in kinds
        if then is not None and now and least and now - then > max(_GROWTH * then, least)
    }


def is_unrecorded(today: Scenario) -> bool:
    """Whether a road may have been fitted under an older rule of spillback, with unknown misses."""
    is_old = today.fit_record.measured_rows is None
    return is_old and today.road.has_spillback and not _earlier_misses(today)


def _earlier_misses(today: Scenario) -> FitMisses | None:
    """Return the misses that a road had when it was fitted, if they can be found.

    Releases up to 0.4 kept them only in the summary.json that they wrote beside the scenario.
    """
    if today.fit_record.misses or not today.sources:
        return today.fit_record.misses
    fit = read_json(today.sources[0].with_name("summary.json")).get("fit", {})
    try:
        if not _is_fit_of(fit, today):
            return None
        return FitMisses(**{kind: float(fit[kind]) for kind in FitMisses._fields if kind in fit})
    except (LookupError, TypeError, ValueError):  # some other file has that name
        return None


def _is_fit_of(fit: dict[str, Any], today: Scenario) -> bool:
    """Whether a summary's `fit` has this road's observed times and fitted capacities.

    A hash of the file would not do, since adding a tariff by hand leaves the fit as it was.
    """
    free_flow = float(today.free_flow[-1])
    times = [observed.travel_minutes(row, free_flow) for row in today.observed]
    if today.observed_speeds:
        delays = Speeds.observed(today).delays[0]
        times = (free_flow + delays[np.isfinite(delays)]).tolist()
    pairs = [
        (fit["capacity_factor"], today.capacity_factor),
        *zip((row["observed_min"] for row in fit["times"]), times, strict=True),
        *(
            (row["capacity_veh_h"], 60 * today.capacity[row["ramp"] - 1])
            for row in fit.get("bottlenecks", ())
        ),
    ]
    return all(math.isclose(theirs, ours, rel_tol=1e-6) for theirs, ours in pairs)
