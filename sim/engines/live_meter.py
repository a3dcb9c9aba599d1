"""A ramp's meter, whose rate a controller may change as the traffic runs."""

from bisect import bisect_left

from sim.engines import rule
from sim.model.capacity import Capacity


class LiveMeter:
    """A meter's timetable, and the `paces` of its ramp, which also has a capacity of its `own`.

    A change rewrites only the ends of the lists, so its cost does not grow with the changes made
    before it. `rates` begins with the rate before the first of `times`.
    """

    def __init__(self, own: Capacity, meter: Capacity) -> None:
        self.own = own
        self.times, self.rates = list(meter.times), list(meter.every_rate)
        together = own.lowest(meter)
        self.pace_times, self.paces = list(together.times), rule.paces_of(together)

    def set_rate(self, time: float, rate: float) -> bool:
        """Keep `rate` from `time` on, in place of later changes. Return whether that is new."""
        kept = bisect_left(self.times, time)
        before = self.rates[kept]
        ahead = Capacity(before) if rate == before else Capacity(before, (time,), (rate,))
        if ahead == Capacity(before, tuple(self.times[kept:]), tuple(self.rates[kept + 1 :])):
            return False
        self.times[kept:], self.rates[kept:] = ahead.times, ahead.every_rate
        self._set_paces(time, self.own.since(time).lowest(ahead))
        return True

    def timetable(self) -> Capacity:
        return Capacity(self.rates[0], tuple(self.times), tuple(self.rates[1:]))

    def _set_paces(self, time: float, ahead: Capacity) -> None:
        kept = bisect_left(self.pace_times, time)
        self.pace_times[kept:] = ahead.times
        # The first entry of each list is for the time before any change.
        starts, paces = self.paces
        new_starts, new_paces = rule.paces_of(ahead)
        starts[kept + 1 :], paces[kept + 1 :] = new_starts[1:], new_paces[1:]
