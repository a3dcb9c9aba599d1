"""A schedule: the list of departures that an engine replays.

Each entry is an *agent*, which travels as one unit and stands for some number of vehicles, called
its *weight*. A schedule may be cut from a prediction, or read from a user's table.
"""

from dataclasses import dataclass, field

import numpy as np

from sim.arrays import Floats, Ints
from sim.errors import require

_INDICES = ("ramp", "group", "exit", "facility")


@dataclass(frozen=True, eq=False)
class Schedule:
    """Who departs when. Each array has one entry for each agent.

    Parameters
    ----------
    ramp : array of int
        Where it enters, as an index from 0.
    group : array of int
        Its group, as an index from 0.
    departure : array of float
        When it departs, in minutes from the scenario's preferred time.
    weight : array of float
        The vehicles that it stands for.
    exit : array of int, optional
        The number, from 1, of the section at which it leaves; 0, the default, is the road's end.
    preferred : array of float, optional
        Its own preferred time, on the clock of `departure`; by default its group's.
    facility : array of int, optional
        The index of the facility that it takes; 0, the default, is the main road.
    """

    ramp: Ints
    group: Ints
    departure: Floats
    weight: Floats
    exit: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    preferred: Floats | None = None
    facility: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        require(len(self) > 0, "the schedule is empty; give at least one departure")
        for name in ("exit", "facility"):
            if getattr(self, name) is None or not len(getattr(self, name)):
                object.__setattr__(self, name, np.broadcast_to(np.int64(0), len(self)))
        for name in (*_INDICES, "departure", "weight"):
            self._check_and_convert(name)
        if self.preferred is not None:
            self._check_and_convert("preferred")
        require(np.all(self.exit <= self.ramp), "every exit must be downstream of its ramp")
        require(self.weight.any(), "every weight is 0; give at least one agent some vehicles")

    def _check_and_convert(self, name: str) -> None:
        """Check one field, and store it as an array of the type that the engines expect."""
        values = np.asarray(getattr(self, name))
        require(values.shape == (len(self),), f"{name} needs one entry for each agent")
        require(np.isfinite(values).all(), f"every {name} must be finite")
        if name not in ("departure", "preferred"):
            require(values.min() >= 0, f"no {name} may be negative")
        if name in _INDICES:
            require(values.dtype.kind in "iu", f"every {name} must be an integer")
            object.__setattr__(self, name, values.astype(np.int64, copy=False))
        else:
            object.__setattr__(self, name, values.astype(float, copy=False))

    def __len__(self) -> int:
        return len(self.departure)

    def only(self, agents: Ints) -> "Schedule":
        """Return the schedule of some agents, on a road that has no other facility."""
        return Schedule(
            ramp=self.ramp[agents],
            group=self.group[agents],
            departure=self.departure[agents],
            weight=self.weight[agents],
            exit=self.exit[agents],
            preferred=None if self.preferred is None else self.preferred[agents],
        )
