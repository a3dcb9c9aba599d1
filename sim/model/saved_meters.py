"""The road to save after a run whose meters changed, on which that run replays by itself."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sim import limits
from sim.errors import require
from sim.model.capacity import Capacity, CapacityBand
from sim.model.clock import DAY
from sim.model.controls import ONE_LANE, Controls, preset_meters, ramp_capacity
from sim.model.scenario import Scenario

_LEAST_RATE = 2 * limits.SMALLEST / 60  # vehicles a minute; a file cannot hold much less, but for 0


def with_meters_as_bands(
    scenario: Scenario, met: Controls, planned: Controls, first: float, last: float
) -> Scenario:
    """The road whose ramps have bands that do what the meters did between two times.

    The run `met` some meters, where its policy had `planned` others. The bands hold under any
    policy, and the planned meters are left so that they add nothing to them.
    """
    start, end = float(np.floor(first)) - 1, float(np.ceil(last)) + 1
    require(end - start < DAY, "meters that change for over a day cannot be saved as bands")
    origin = (start + scenario.preferred_arrival) % DAY - start
    ramps, bands = list(scenario.ramps), list(scenario.capacity_bands)
    planned_meters = preset_meters(scenario.road, planned)
    for ramp, meter in preset_meters(scenario.road, met).items():
        bands = _without(bands, ramp, "ramp")
        bands += _ramp_bands(ramp, ramp_capacity(scenario.road, ramp, meter), start, end, origin)
        if ramp in planned_meters and meter != planned_meters[ramp]:
            # The policy must find a meter here, so one is on for a minute before anyone departs.
            ramps[ramp] = replace(ramps[ramp], meter_rate=None)
            begins = origin + start
            idle = CapacityBand(ramp, begins, begins + 1, capacity=ONE_LANE, place="meter")
            bands = [*_without(bands, ramp, "meter"), idle]
        elif ramp in planned.meters:  # a road with bands has no default rates
            ramps[ramp] = replace(ramps[ramp], meter_rate=planned.meters[ramp])
    record = scenario.fit_record
    if scenario.is_fitted:  # the fit was of the road without these bands
        record = replace(record, original=scenario.as_fitted)
    return replace(scenario, ramps=tuple(ramps), capacity_bands=tuple(bands), fit_record=record)


def _without(bands: list[CapacityBand], ramp: int, place: str) -> list[CapacityBand]:
    return [band for band in bands if (band.ramp, band.place) != (ramp, place)]


def _ramp_bands(
    ramp: int, capacity: Capacity, start: float, end: float, origin: float
) -> Iterator[CapacityBand]:
    """A band for each time with a limit. `origin` is the clock time of minute 0."""
    times = np.unique(np.clip([start, *capacity.times, end], start, end))
    rates = capacity.at(times[:-1]).tolist()
    for (begins, ends), rate in zip(pairwise((origin + times).tolist()), rates, strict=True):
        if rate < np.inf:
            written = max(rate, _LEAST_RATE) if rate else 0.0
            yield CapacityBand(ramp, begins, ends, capacity=written, place="ramp")
