"""Whether a replay is an equilibrium: having seen its queues, would anyone leave at another time?

The test depends on how the commuters choose. `regret` has the one for those who always take the
best time, and `logit` has the one for those who choose loosely. Both give an `Assessment`.
"""

from sim.choice.assessment import Assessment
from sim.choice.logit import SecondChoice
from sim.choice.regret import Regret
from sim.engines.trips import Trips


def assess(trips: Trips) -> Assessment:
    """Return the test of equilibrium that suits the commuters of a replay."""
    return SecondChoice(trips) if trips.scenario.logit_scale else Regret(trips)
