"""Where on the road a queue or a toll can stand."""

from typing import Literal, NamedTuple, TypeAlias

Kind: TypeAlias = Literal["ramp", "bottleneck"]


class Place(NamedTuple):
    """On a ramp, or at the bottleneck just after it."""

    kind: Kind
    ramp: int

    def __str__(self) -> str:
        return f"{self.kind} {self.ramp + 1}"


def route(ramp: int) -> list[Place]:
    """The places that a trip from `ramp` passes, in order."""
    return [Place("ramp", ramp), *(Place("bottleneck", i) for i in range(ramp, -1, -1))]
