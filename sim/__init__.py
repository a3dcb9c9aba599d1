"""qrpsim's world: a road, its commuters and controls, and the engines that move them.

It knows nothing of the theory. Units are minutes and vehicles, and indices start at 0.
"""

from sim.engines import simulate
from sim.engines.trips import Trips
from sim.errors import InputError
from sim.model.capacity import CapacityBand, ResponsiveMeter
from sim.model.controls import Controls, Toll
from sim.model.cost import LinearCost, PowerCost, ScheduleCost, TableCost
from sim.model.observations import Observation, Reading
from sim.model.other_roads import ManagedLanes, ParallelRoad
from sim.model.parts import Group, Ramp
from sim.model.place import Place
from sim.model.profile import Profile
from sim.model.routes import Trip
from sim.model.scenario import Scenario
from sim.model.schedule import Schedule

__all__ = [
    "CapacityBand", "Controls", "Group", "InputError", "LinearCost", "ManagedLanes", "Observation",
    "ParallelRoad", "Place", "PowerCost", "Profile", "Ramp", "Reading", "ResponsiveMeter",
    "Scenario", "Schedule", "ScheduleCost", "TableCost", "Toll", "Trip", "Trips", "simulate",
]  # fmt: skip
