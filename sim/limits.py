"""Sizes past which a job is refused before it starts. docs/reference/limits.md lists them."""

from sim.errors import require, require_known

# Each is the most that is allowed, unless its name or its comment says that it is the least.

# A scenario
RAMPS = 200
GROUPS = 50
ROUTES = 5_000
FACILITIES = 4  # beside the main road
LEAST_THRESHOLD = 0.1  # minutes
TRIP_ROWS = 50_000  # in a table of trips
PROFILE_POINTS = 2_000  # in a profile of preferred times
COST_POINTS = 2_000  # in a table of schedule costs
OBSERVATIONS = 2_000  # travel times in a fit
READINGS = 200_000  # in a table of speeds or counts

# A tariff
TARIFF_BANDS = 2_000
TARIFF_POINTS = 20_000
SHORTEST_TRANSITION = 0.01  # minutes

# The logit method
LEAST_SCALE = 0.5  # minutes
LOGIT_PEAK = 2_880  # minutes
LOGIT_CELLS = 20_000_000  # classes times steps
LOGIT_PAIRS = 100_000_000  # steps times preferred times

# The numerical method
NUMERICAL_CLASSES = 1_000
SHORTEST_PEAK = 1e-3  # minutes
NUMERICAL_SHARE = 1e-8  # the least share of all the vehicles that a class may have

# A replay
AGENTS = {"simpy": 5_000_000, "vector": 30_000_000}  # by engine
PASSAGES = 150_000_000  # of an agent through a bottleneck
CONTROLLER_STEPS = 500_000  # times at which the controllers act

# Designs, sweeps and files
DESIGN_STEPS = 20  # in a designed tariff
SWEEP_ROWS = 1_000_000
SCENARIO_BYTES = 5_000_000
TABLE_BYTES = 1_000_000_000
TABLE_LINES = 10_000_000

# The range of a user's numbers, and the most minutes in any time. Within these, sums and products
# stay far from overflow and from the solver's round-off.
SMALLEST = 1e-9
LARGEST = 1e15
MINUTES = 1e6


def check_engine(engine: str) -> None:
    require_known(engine, AGENTS, f"engine {engine!r} is unknown")


def check_agents(agents: float, passages: float, engine: str, remedy: str) -> None:
    """Refuse a run too large for `engine`. A passage is one agent through one bottleneck."""
    check_engine(engine)
    if AGENTS[engine] < agents <= AGENTS["vector"]:
        remedy += ", or use --engine vector"
    require(
        agents <= AGENTS[engine],
        f"{agents:,.0f} agents are more than the {engine} engine's limit of "
        f"{AGENTS[engine]:,}; {remedy}",
    )
    require(
        passages <= PASSAGES,
        f"the agents would pass a bottleneck {passages:,.0f} times in all, and the limit is "
        f"{PASSAGES:,}; {remedy}",
    )
