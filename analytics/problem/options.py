"""How an equilibrium is to be found."""

from dataclasses import dataclass
from numbers import Real

from analytics.problem.defaults import GAP, TIME_LIMIT
from sim.errors import quoted, require, require_known

METHODS = ("auto", "closed-form", "numerical", "logit")


@dataclass(frozen=True)
class Options:
    """The method; the relative gap that a numerical answer must be within; and its seconds."""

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
        # NumPy's own values have no place in JSON.
        for name, plain in (("method", str), ("gap", float), ("time_limit", float)):
            object.__setattr__(self, name, plain(getattr(self, name)))
