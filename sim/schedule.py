"""Who leaves when."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats, Ints
from sim.errors import require


@dataclass(frozen=True, eq=False)
class Schedule:
    """An entry an agent: its ramp and group (from 0), departure time, and weight in vehicles."""

    ramp: Ints
    group: Ints
    departure: Floats
    weight: Floats

    def __post_init__(self) -> None:
        require(len(self) > 0, "the schedule is empty; give at least one departure")
        for name in ("ramp", "group", "departure", "weight"):
            values = np.asarray(getattr(self, name))
            require(values.shape == (len(self),), f"{name} needs one entry for each agent")
            require(np.isfinite(values).all(), f"every {name} must be finite")
            require(name == "departure" or values.min() >= 0, f"no {name} may be negative")
            if name in ("ramp", "group"):
                require(values.dtype.kind in "iu", f"every {name} must be an integer")
                object.__setattr__(self, name, values.astype(np.int64, copy=False))
            else:
                object.__setattr__(self, name, values.astype(float, copy=False))
        require(self.weight.any(), "every weight is 0; give at least one agent some vehicles")

    def __len__(self) -> int:
        return len(self.departure)
