"""qrpsim's world: a road, its commuters and controls, and the engines that move them.

It knows nothing of the theory. Units are minutes and vehicles, and indices start at 0.
"""

from sim.controls import Controls, Toll
from sim.cost import LinearCost, PowerCost, ScheduleCost, TableCost
from sim.engines import simulate
from sim.errors import InputError
from sim.parts import Group, Observation, Ramp
from sim.place import Place
from sim.profile import Profile
from sim.routes import Trip
from sim.scenario import Scenario
from sim.schedule import Schedule
from sim.trips import Trips

__all__ = [
    "Controls",
    "Group",
    "InputError",
    "LinearCost",
    "Observation",
    "Place",
    "PowerCost",
    "Profile",
    "Ramp",
    "Scenario",
    "Schedule",
    "ScheduleCost",
    "TableCost",
    "Toll",
    "Trip",
    "Trips",
    "simulate",
]
