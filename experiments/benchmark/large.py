"""Solve a corridor of 100 ramps by 3 groups: `python -m experiments.benchmark.large SEED`."""

import sys

import numpy as np

from experiments import solve

random = np.random.default_rng(int(sys.argv[1]))
capacity = np.linspace(8400, 1800, 100) * random.uniform(0.9, 1.1, 100)
minutes, demand = random.uniform(0.2, 1, 100).cumsum(), random.uniform(12, 68, (100, 3))
corridor = {
    "schedule_cost": {"early": 0.5, "late": 1.5},
    "group": [{"beta": beta} for beta in (1, 0.7, 0.4)],
    "ramp": [
        {"capacity_veh_h": rate, "minutes_to_destination": far, "demand": vehicles}
        for rate, far, vehicles in zip(capacity, minutes, demand, strict=True)
    ],
}
sys.exit(not solve(corridor).converged)
