"""The user's options for finding an equilibrium, checked once and passed to every method."""

from dataclasses import dataclass
from numbers import Real

from analytics.problem.defaults import GAP, TIME_LIMIT
from sim.errors import quoted, require, require_known

METHODS = ("auto", "closed-form", "numerical", "logit")


@dataclass(frozen=True)
class Options:
    """The method to use, the relative gap that its answer must reach, and its limit in seconds."""

    method: str = "auto"
    gap: float = GAP
    time_limit: float = TIME_LIMIT

    def __post_init__(self) -> None:
        require_known(self.method, METHODS, f"method {quoted(self.method)} is unknown")
        require(
            isinstance(self.gap, Real) and 0 < self.gap < 1,
            f"gap = {self.gap}; give a share between 0 and 1, such as 0.005",
        )
        require(
            isinstance(self.time_limit, Real) and 0 < self.time_limit < 1e9,
            f"time limit = {self.time_limit}; give a number of seconds above 0",
        )
        # These are written to JSON, which cannot hold NumPy's own types.
        object.__setattr__(self, "method", str(self.method))
        object.__setattr__(self, "gap", float(self.gap))
        object.__setattr__(self, "time_limit", float(self.time_limit))
