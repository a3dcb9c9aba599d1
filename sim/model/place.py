"""Places: the points on the road at which a queue or a toll can stand.

Each section has two: its on-ramp, and the bottleneck just after the ramp joins. `sim.model.road`
has a drawing, and says how ramps and exits are numbered. To ask where a trip waits or pays, use the
methods of `Road`, which allow for spillback.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from sim.arrays import Bools, Ints

Kind: TypeAlias = Literal["ramp", "bottleneck"]

MAIN = "main"  # the name of the main road, which is every scenario's first facility


class Place(NamedTuple):
    """Where a queue or a toll stands.

    Parameters
    ----------
    kind : str
        "ramp", or "bottleneck" for the mainline just after it.
    ramp : int
        Its section, as an index from 0 at the road's end.
    """

    kind: Kind
    ramp: int

    def __str__(self) -> str:
        return f"{self.kind} {self.ramp + 1}"


def route(ramp: int, exit: int = 0) -> list[Place]:
    """Return the places that a trip passes, in the order of driving.

    `exit` is 0 for the road's end, and otherwise the number, from 1, of the section at which the
    trip leaves. So it is also the index of the last bottleneck passed. For example, `route(2, 1)`
    passes the ramp of index 2, and then the bottlenecks of index 2 and 1.
    """
    bottlenecks = [Place("bottleneck", section) for section in range(ramp, exit - 1, -1)]
    return [Place("ramp", ramp), *bottlenecks]


def passes(ramp: Ints, exit: Ints, place: Place) -> Bools:
    """Return which of many trips have `place` on their `route`."""
    if place.kind == "ramp":
        return np.asarray(ramp == place.ramp)
    return (exit <= place.ramp) & (place.ramp <= ramp)
