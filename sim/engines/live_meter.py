"""A ramp's meter, whose rate a controller may change as the traffic runs."""

from bisect import bisect_left

from sim.engines import rule
from sim.model.capacity import Capacity


class LiveMeter:
    """A meter's timetable, and the capacity that its ramp has under that timetable.

    The timetable is `times` and `rates`, where `rates` begins with the rate before the first time.
    The ramp passes the lower of the meter's rate and its `own` capacity. `starts` and `paces` give
    that in the form which `rule.py` takes, and are changed in place.

    A change rewrites only the ends of the lists, so its cost does not grow with the changes made
    before it.
    """

    def __init__(self, own: Capacity, meter: Capacity) -> None:
        self.own = own
        self.times = list(meter.times)
        self.rates = list(meter.every_rate)
        together = own.lowest(meter)
        self.starts, self.paces = rule.paces_of(together)
        self._pace_times = list(together.times)  # in minutes

    @property
    def ends_shut(self) -> bool:
        """Whether the meter will stay shut for good, unless it is set again."""
        return self.rates[-1] == 0

    def set_rate(self, time: float, rate: float) -> bool:
        """Keep `rate` from `time` on, in place of later changes. Return whether that is new."""
        kept = bisect_left(self.times, time)
        before = self.rates[kept]
        planned = Capacity(before, tuple(self.times[kept:]), tuple(self.rates[kept + 1 :]))
        wanted = Capacity(before) if rate == before else Capacity(before, (time,), (rate,))
        if wanted == planned:
            return False
        self.times[kept:] = wanted.times
        self.rates[kept:] = wanted.every_rate
        self._set_paces(time, self.own.since(time).lowest(wanted))
        return True

    def timetable(self) -> Capacity:
        return Capacity(self.rates[0], tuple(self.times), tuple(self.rates[1:]))

    def _set_paces(self, time: float, capacity: Capacity) -> None:
        """Replace the ramp's paces from `time` on by those of `capacity`."""
        kept = bisect_left(self._pace_times, time)
        self._pace_times[kept:] = capacity.times
        # The first entry of each list is for the time before any change.
        starts, paces = rule.paces_of(capacity)
        self.starts[kept + 1 :] = starts[1:]
        self.paces[kept + 1 :] = paces[1:]
