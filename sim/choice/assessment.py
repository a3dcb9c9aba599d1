"""What every model of choice reports about a replay, so that a verdict need not know which it is.

A *class* is the commuters who share a ramp, an exit and a group.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

from sim.arrays import Floats, Ints
from sim.engines.trips import Trips

Class: TypeAlias = tuple[int, ...]  # ramp, exit and group

EVERY_GROUP = -1


class Samples(NamedTuple):
    """Some values, each with the class and the time of departure at which it was found.

    A value that belongs to a whole class has a time of NaN. One that belongs to a whole ramp has
    EVERY_GROUP as its group, and was found on the `facility` of that index.
    """

    ramp: Ints
    exit: Ints
    group: Ints
    time: Floats
    value: Floats
    facility: int = 0

    def only(self, entries: slice) -> "Samples":
        ramp, exit, group = self.ramp[entries], self.exit[entries], self.group[entries]
        return Samples(ramp, exit, group, self.time[entries], self.value[entries], self.facility)


@dataclass(frozen=True, eq=False)
class Assessment(ABC):
    """How near the `trips` of a replay are to an equilibrium."""

    check: ClassVar[str]  # the verdict's name for this test
    measure: ClassVar[str]  # the summary's name for `gap`

    trips: Trips

    @property
    @abstractmethod
    def gap(self) -> float:
        """How far the replay is from an equilibrium, as a share: 0 in one, and at most 1."""

    @property
    @abstractmethod
    def class_costs(self) -> Mapping[Class, float]:
        """Each class's cost in the replay, counted in the way that a prediction counts it."""

    @property
    @abstractmethod
    def costs(self) -> Samples:
        """The costs that should each equal the predicted cost of their class."""

    @property
    @abstractmethod
    def strays(self) -> Samples:
        """The values that would all be 0 in an equilibrium, such as each agent's regret."""

    def worst_regret(self, agents: Ints | slice = slice(None)) -> float | None:
        """Return the most minutes that any of some agents could have saved at another time.

        Return None if the commuters are not expected to take the best time.
        """
        return None
