"""Small scenarios for tests, and Hypothesis strategies for random ones."""

from functools import cache
from itertools import product

import numpy as np
from hypothesis import strategies as st

from analytics.problem.scope import is_papers_corridor
from experiments import compare, load_scenario, solve, verify
from experiments.examples import EXAMPLES
from sim import Group, LinearCost, PowerCost, Ramp, Scenario, Schedule, TableCost

CONTROLS = ("none", "bottleneck-toll", "ramp-meter", "ramp-toll")
PAPERS_EXAMPLES = [name for name in EXAMPLES if is_papers_corridor(load_scenario(name))]
MILD = LinearCost(0.5, 2.0)

solved, verified, compared = cache(solve), cache(verify), cache(compare)


def corridor(capacity, free_flow=None, demand=None, beta=(1.0,), cost=MILD):
    """Capacities are vehicles a minute, and `demand` has a row a ramp."""
    free_flow = [0] * len(capacity) if free_flow is None else free_flow
    demand = np.ones((len(capacity), len(beta))) if demand is None else demand
    ramps = zip(capacity, free_flow, np.reshape(demand, (len(capacity), -1)).tolist(), strict=True)
    return Scenario(
        "test",
        tuple(Ramp(f"Ramp {i}", c, d, tuple(q)) for i, (c, d, q) in enumerate(ramps, 1)),
        tuple(Group(f"Group {k}", value) for k, value in enumerate(beta, 1)),
        cost,
    )


def schedule(*agents):
    """From (ramp, departure, weight) for each agent, all of the first group."""
    ramp, departure, weight = map(np.array, zip(*agents, strict=True))
    return Schedule(ramp, np.zeros_like(ramp), departure, weight)


def policy_of(controls):
    terms = [f"{control}:{i}" for i, control in enumerate(controls, 1) if control != "none"]
    return "+".join(terms) or "none"


def every_policy(ramps):
    return [policy_of(controls) for controls in product(CONTROLS, repeat=ramps)]


def policies(scenario, controls=CONTROLS):
    count = len(scenario.ramps)
    return st.lists(st.sampled_from(controls), min_size=count, max_size=count).map(policy_of)


@st.composite
def nested_corridors(draw):
    """Corridors that meet the paper's assumptions, with any shape of cost and betas in any order.

    Spare capacity is at least the capacity upstream, and each ramp's windows hold the last's.
    """
    ramps, groups = draw(st.integers(1, 4)), draw(st.integers(1, 3))
    beta = [draw(st.sampled_from([0.4, 0.7, 0.85, 1.0])) for _ in range(groups)]
    capacity = np.cumprod([draw(st.floats(2, 2.5)) for _ in range(ramps)])[::-1] * 5
    lengths = np.cumsum([[draw(st.floats(1, 4)) for _ in beta] for _ in range(ramps)], axis=0)
    early, late = draw(st.floats(0.1, 0.3)), draw(st.floats(0.1, 0.45))
    shapes = [
        LinearCost(early, late),
        PowerCost(early / 20, late / 20, 1.6),
        TableCost((-9, -4, 0, 3, 8), (7 * early, 2 * early, 0, 6 * late, 9 * late)),
    ]
    free_flow = np.cumsum([draw(st.sampled_from([0, 2.5, 6])) for _ in range(ramps)])
    demand = lengths * -np.diff(capacity, append=0)[:, None]
    return corridor(capacity, free_flow, demand, beta, draw(st.sampled_from(shapes)))
