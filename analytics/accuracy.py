"""How far an answer can be trusted, and whether the closed form could give it."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Cause: TypeAlias = Literal["time", "stall", "gap", "demand"]


@dataclass(frozen=True)
class Applicability:
    """Why the closed form does not apply, if it does not, and the paper's sufficient condition."""

    reasons: tuple[str, ...]
    sufficient_condition: bool

    @property
    def applies(self) -> bool:
        return not self.reasons


@dataclass(frozen=True)
class Accuracy:
    """How near a solution is to the exact equilibrium.

    `cost_error` bounds the error in any class's cost, and `step` is the part of it that is due to
    chords, both in minutes. `gap` is the relative gap of the fluid flow. `shortfall` says why this
    is no equilibrium, if it is none, and `cause` says the same in a word.

    With logit, `gap` is the flow's moved share, which `moved_share` bounds; and `time_error` bounds
    the error in any arrival or wait.
    """

    step: float = 0.0
    gap: float = 0.0
    cost_error: float = 0.0
    social_cost_error: float = 0.0
    shortfall: str | None = None
    cause: Cause | None = None
    time_error: float = 0.0
    moved_share: float = 0.0
