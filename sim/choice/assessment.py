"""What each model of choice has to say of a replay."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

from sim.arrays import Floats, Ints
from sim.engines.trips import Trips

Class: TypeAlias = tuple[int, ...]  # ramp, exit and group


class Samples(NamedTuple):
    """Values, each with its class and its time of departure. One for a whole class has a time of
    NaN, and one for a whole ramp a group of -1."""

    ramp: Ints
    exit: Ints
    group: Ints
    time: Floats
    value: Floats


@dataclass(frozen=True, eq=False)
class Assessment(ABC):
    """`check` names its test of equilibrium, and `measure` the summary's field for its `gap`."""

    check: ClassVar[str]
    measure: ClassVar[str]

    trips: Trips

    @property
    @abstractmethod
    def gap(self) -> float:
        """How far the replay is from an equilibrium: 0 in one, and at most 1."""

    @property
    @abstractmethod
    def class_costs(self) -> Mapping[Class, float]:
        """Counted as a prediction counts them."""

    @property
    @abstractmethod
    def costs(self) -> Samples:
        """What should equal its class's predicted cost."""

    @property
    @abstractmethod
    def strays(self) -> Samples:
        """What is 0 in an equilibrium."""

    def worst_regret(self, agents: Ints | slice = slice(None)) -> float | None:
        """In minutes; None where nobody is expected to take the best time."""
        return None
