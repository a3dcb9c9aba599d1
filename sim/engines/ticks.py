"""The engines' clock. It counts *ticks*, whole nanoseconds, so equal times are exactly equal."""

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Floats, Ints
from sim.model.road import Road

TICKS_PER_MINUTE = 60 * 10**9
HORIZON = 1e8  # minutes; 64 bits of ticks hold half as much again


def to_ticks(minutes: ArrayLike) -> Ints:
    return np.asarray(np.rint(np.asarray(minutes, float) * TICKS_PER_MINUTE), np.int64)


def to_minutes(ticks: Ints) -> Floats:
    return ticks / TICKS_PER_MINUTE


def last_tick_by(minutes: Floats) -> Ints:
    """Return the last tick that is not after each time, keeping within the horizon."""
    nearest = to_ticks(minutes.clip(-HORIZON, HORIZON))
    return nearest - (to_minutes(nearest) > minutes)


def drive_ticks(road: Road) -> Ints:
    """Return the free-flow ticks along each stretch.

    The times to the road's end are rounded first, so that rounding does not add up along a trip.
    """
    return np.diff(to_ticks(road.free_flow), prepend=0)
