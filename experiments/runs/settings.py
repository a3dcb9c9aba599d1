"""All that a run is told, apart from the scenario and the policy."""

from dataclasses import dataclass

from analytics.agents import check_count
from analytics.problem.options import Options
from sim import limits


@dataclass(frozen=True)
class Settings:
    """How to solve and replay: the solver's `options`, and the rest as `compare` describes them."""

    options: Options
    agents: int | None = None
    engine: str = "simpy"
    progress: bool = False
    replay: bool = True

    def __post_init__(self) -> None:
        limits.check_engine(self.engine)
        check_count(self.agents)
        if self.agents is not None:
            object.__setattr__(self, "agents", round(self.agents))
