"""All that a run is told, apart from the scenario and the policy."""

from dataclasses import dataclass
from numbers import Real

from analytics.options import Options
from sim import limits
from sim.errors import quoted, require


@dataclass(frozen=True)
class Settings:
    options: Options
    agents: int | None = None
    engine: str = "simpy"
    progress: bool = False
    replay: bool = True

    def __post_init__(self) -> None:
        limits.check_engine(self.engine)
        if self.agents is not None:
            require(
                isinstance(self.agents, Real) and 1 <= self.agents < 1e300,
                f"agents = {quoted(self.agents)}; give a whole number, 1 or more",
            )
            object.__setattr__(self, "agents", round(self.agents))
