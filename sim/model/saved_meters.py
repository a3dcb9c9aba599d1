"""Saving a run in which the meters changed their rates, so that its files can repeat it.

A user's controller is a program that sets the meters while a run goes on, and a scenario's file
cannot hold a program. So the rates that it set are written into the saved scenario, as capacity
bands on the ramps.
"""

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

# Vehicles a minute. A file may give a rate of 0, but no other that is much lower than this.
_LEAST_RATE = 2 * limits.SMALLEST / 60


def with_meters_as_bands(
    scenario: Scenario, met: Controls, planned: Controls, first: float, last: float
) -> Scenario:
    """Return the scenario with bands on its ramps that do what the meters did in a run.

    `met` are the controls that the run's traffic met, from the time `first` to `last`. `planned`
    are those that its policy had set beforehand. The new bands hold under any policy. The policy's
    own meters are arranged so that they hold back no traffic beyond what the bands do.
    """
    start = float(np.floor(first)) - 1
    end = float(np.ceil(last)) + 1
    require(end - start < DAY, "meters that change for over a day cannot be saved as bands")
    # The clock time of minute 0, counted from the midnight before `start`.
    origin = (start + scenario.preferred_arrival) % DAY - start
    ramps = list(scenario.ramps)
    bands = list(scenario.capacity_bands)
    planned_meters = preset_meters(scenario.road, planned)
    for ramp, meter in preset_meters(scenario.road, met).items():
        bands = _without(bands, ramp, "ramp")
        bands += _ramp_bands(ramp, ramp_capacity(scenario.road, ramp, meter), start, end, origin)
        if ramp in planned_meters and meter != planned_meters[ramp]:
            # The planned rate no longer holds, but the policy is refused if this ramp has no meter.
            # So it gets one that is on for only a minute, before anyone departs.
            ramps[ramp] = replace(ramps[ramp], meter_rate=None)
            begins = origin + start
            idle = CapacityBand(ramp, begins, begins + 1, capacity=ONE_LANE, place="meter")
            bands = [*_without(bands, ramp, "meter"), idle]
        elif ramp in planned.meters:
            # The rate may have been a default. A road with bands has none, so it is written out.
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
    """Yield a band for each period from `start` to `end` in which the ramp's rate is finite.

    `origin` is the clock time of minute 0.
    """
    times = np.unique(np.clip([start, *capacity.times, end], start, end))
    rates = capacity.at(times[:-1]).tolist()
    for (begins, ends), rate in zip(pairwise((origin + times).tolist()), rates, strict=True):
        if rate < np.inf:
            written = max(rate, _LEAST_RATE) if rate else 0.0
            yield CapacityBand(ramp, begins, ends, capacity=written, place="ramp")
