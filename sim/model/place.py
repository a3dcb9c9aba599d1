"""Where on the road a queue or a toll can stand, and who passes there."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from sim.arrays import Bools, Ints

Kind: TypeAlias = Literal["ramp", "bottleneck"]


class Place(NamedTuple):
    """Where a queue or a toll stands.

    Parameters
    ----------
    kind : str
        "ramp", or "bottleneck" for the mainline just after it.
    ramp : int
        Its row, as an index from 0 at the road's end.
    """

    kind: Kind
    ramp: int

    def __str__(self) -> str:
        return f"{self.kind} {self.ramp + 1}"


def route(ramp: int, exit: int = 0) -> list[Place]:
    """The places that a trip passes, in order.

    An exit is the number, from 1, of the row at which the trip leaves, and 0 is the road's end. So
    it is also the index of the last bottleneck passed.
    """
    return [Place("ramp", ramp), *(Place("bottleneck", i) for i in range(ramp, exit - 1, -1))]


def passes(ramp: Ints, exit: Ints, place: Place) -> Bools:
    """Which of many trips have `place` on their `route`."""
    if place.kind == "ramp":
        return np.asarray(ramp == place.ramp)
    return (exit <= place.ramp) & (place.ramp <= ramp)
