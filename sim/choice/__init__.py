"""Would anyone leave at another time? One interface, for regret and for logit."""

from sim.choice.assessment import Assessment
from sim.choice.logit import SecondChoice
from sim.choice.regret import Regret
from sim.engines.trips import Trips


def assess(trips: Trips) -> Assessment:
    return SecondChoice(trips) if trips.scenario.logit_scale else Regret(trips)
