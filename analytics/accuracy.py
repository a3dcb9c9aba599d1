"""What a Solution says of itself: how accurate it is, and whether the closed form applies."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

# Why a solution is no equilibrium: the time limit ran out, the method did not converge, the gap was
# larger than the one asked for, or elastic demand did not settle on its curve.
Cause: TypeAlias = Literal["time", "stall", "gap", "demand"]


@dataclass(frozen=True)
class Applicability:
    """Whether the closed form is the equilibrium of a scenario under a policy.

    `reasons` has a sentence for each failure found, so it is empty if the closed form applies.
    `sufficient_condition` says whether the paper's own, stricter condition was found to hold.
    """

    reasons: tuple[str, ...]
    sufficient_condition: bool

    @property
    def applies(self) -> bool:
        return not self.reasons


@dataclass(frozen=True)
class Accuracy:
    """How near a solution is to the exact equilibrium.

    `cost_error` bounds the error in any class's cost, in minutes, and `social_cost_error` that in
    the social cost. `step` is the part of `cost_error` that is due to drawing curves as chords.

    `gap` is the relative gap, measured by sending the departures through fluid queues: what all
    commuters could save by changing their times, as a share of their cost net of free flow.

    `shortfall` is None for an equilibrium. Otherwise it is a sentence that says why this solution
    is not one, and `cause` says the same in a word.

    With logit choice, `gap` is the *moved share*. Everyone chooses again at the replay's costs, and
    this is how far the cumulative departures move, as a share of all vehicles. `moved_share` is the
    bound on that, and `time_error` bounds the error in any arrival or wait.
    """

    step: float = 0.0
    gap: float = 0.0
    cost_error: float = 0.0
    social_cost_error: float = 0.0
    shortfall: str | None = None
    cause: Cause | None = None
    time_error: float = 0.0
    moved_share: float = 0.0
