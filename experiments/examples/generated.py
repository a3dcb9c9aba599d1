"""Seeded random corridors, as dicts with a scenario file's keys."""

from itertools import pairwise
from typing import Any

import numpy as np

from sim.model.clock import format_clock

CONTROLS = ["bottleneck-toll", "ramp-meter", "ramp-toll"]
# In minutes after midnight, about the preferred time of 09:00 that every random freeway has.
_RUSH_BEGINS, _RUSH_ENDS = 7 * 60 + 15, 9 * 60 + 15


def random_road(seed: int) -> dict[str, Any]:
    """1 to 8 ramps, or one time in ten 9 to 20, and 1 to 4 groups; awkward in several ways."""
    random = np.random.default_rng([seed, 0])
    ramps = random.integers(9, 21) if random.random() < 0.1 else random.integers(1, 9)
    groups = random.integers(1, 5)
    lanes = 1900.0 * np.sort(random.integers(2, 6, ramps))[::-1]
    capacity = [
        random.uniform(1800, 8000, ramps),  # in any order
        np.sort(random.uniform(1800, 8000, ramps))[::-1],
        lanes,  # some equal
        lanes * random.uniform(0.98, 1.02, ramps),  # some nearly so
    ][random.integers(4)]
    beta = [1.0, *random.uniform(0.2, 1, groups - 1)]
    if random.random() < 0.2:
        beta[-1] = beta[0]
    loads = random.uniform(300, 1500, (ramps, 1)) * min(1, 8 / ramps)
    demand = loads * random.dirichlet([2] * groups, ramps)
    if random.random() < 0.2 and demand.size > 1:
        demand.flat[random.integers(demand.size)] = 10 ** random.uniform(-2, 0)
    minutes = random.uniform(1, 6, ramps).cumsum()
    return {
        "name": f"Random corridor {seed}",
        "schedule_cost": {"early": random.uniform(0.2, 0.8), "late": random.uniform(0.3, 4)},
        "group": [{"beta": value} for value in beta],
        "ramp": [
            {"capacity_veh_h": rate, "minutes_to_destination": far, "demand": vehicles}
            for rate, far, vehicles in zip(capacity, minutes, demand, strict=True)
        ],
    }


def random_corridor(seed: int) -> tuple[dict[str, Any], str]:
    """No policy, a full one, a partial one, a mix and a ramp tariff are equally likely."""
    scenario, random = random_road(seed), np.random.default_rng([seed, 1])
    one, kind = random.choice(CONTROLS), random.integers(5)
    if kind == 4:
        return scenario | _tariff(scenario, random), "tariff:peak"
    choices = [["none"], [one], ["none", one], ["none", *CONTROLS]][kind]
    controls = enumerate(random.choice(choices, len(scenario["ramp"])), 1)
    policy = "+".join(f"{control}:{ramp}" for ramp, control in controls if control != "none")
    return scenario, policy or "none"


def with_ramp_capacities(seed: int) -> tuple[dict[str, Any], str]:
    """`random_corridor`, where about half the ramps can carry 600 to 1,800 vehicles an hour."""
    (scenario, policy), random = random_corridor(seed), np.random.default_rng([seed, 2])
    for ramp in scenario["ramp"]:
        if random.random() < 0.5:
            ramp["ramp_capacity_veh_h"] = random.uniform(600, 1800)
    return scenario, policy


def with_evening_policy(evening: dict[str, Any], seed: int) -> tuple[dict[str, Any], str]:
    """An evening's document, under one of the five kinds of policy that it can have."""
    random, rows = np.random.default_rng([seed, 4]), len(evening["ramp"])
    entry = evening["ramp"][-1]
    entry["meter_veh_h"] = entry["capacity_veh_h"] * random.uniform(0.5, 1.1)
    some = 1 + random.choice(rows, random.integers(1, rows + 1), False)
    partial = f"bottleneck-toll:{','.join(map(str, some))}"
    policy = random.choice(
        ["none", "bottleneck-toll", partial, f"ramp-meter:{rows}", "tariff:peak"]
    )
    if policy == "tariff:peak":
        evening |= _tariff(evening, random)
        evening["tariff"][0]["ramps"] = [rows]
    return evening, str(policy)


def _tariff(scenario: dict[str, Any], random: np.random.Generator) -> dict[str, Any]:
    """One to four bands at some of the ramps, for groups with unlike values of time."""
    edges = np.sort(random.choice(np.arange(7 * 60, 9 * 60 + 30, 5), random.integers(2, 6), False))
    clocks = [f"{edge // 60}:{edge % 60:02d}" for edge in edges]
    bands = [
        {"from": start, "to": end, "amount": random.uniform(0.5, 5)}
        for start, end in pairwise(clocks)
    ]
    count = len(scenario["ramp"])
    ramps = 1 + random.choice(count, random.integers(1, count + 1), False)
    return {
        "value_of_time": 20,
        "group": [group | {"value_of_time": random.uniform(8, 45)} for group in scenario["group"]],
        "tariff": [{"name": "peak", "ramps": ramps, "bands": bands}],
    }


def random_freeway(seed: int) -> tuple[dict[str, Any], str]:
    """2 to 12 rows with exits, morning or evening, at a scale from 2 to 20; and a policy."""
    random = np.random.default_rng([seed, 3])
    rows, groups = int(random.integers(2, 13)), int(random.integers(1, 4))
    scenario = freeway(random, rows, groups, vehicles=random.uniform(1500, 2500) * (rows + 2))
    scenario |= {"name": f"Random freeway {seed}", "logit_scale_min": 2 * 10 ** random.random()}
    scenario["preferred_spread_min"] = random.choice([0, 15, 30, 45])
    scenario["schedule_cost"] = {"early": random.uniform(0.3, 0.9), "late": random.uniform(0.8, 3)}
    if random.random() < 0.3:
        scenario["preferred_departure"] = "09:00"
    for ramp in scenario["ramp"][:-1]:
        if random.random() < 0.3:
            ramp["ramp_capacity_veh_h"] = random.uniform(900, 1800)
    metered = random.integers(rows - 1)
    scenario["ramp"][metered]["meter_veh_h"] = random.uniform(700, 1500)
    scenario |= _tariff(scenario, random)
    if random.random() < 0.5:
        scenario["tariff"][0] |= {"place": "bottleneck", "ramps": [random.integers(1, rows + 1)]}
    policies = ["none", "bottleneck-toll", f"ramp-meter:{metered + 1}", "tariff:peak"]
    return scenario, random.choice([*policies, "+".join(policies[2:])])


def jamming(seed: int, *features: str) -> tuple[dict[str, Any], str]:
    """A freeway at a scale of 5 or 10, with a "band", a "drop", "room" or responsive "meters"."""
    (scenario, policy), random = random_freeway(seed), np.random.default_rng([seed, 6])
    scenario["logit_scale_min"] = random.choice([5, 10])
    if "band" in features:
        start, row = random.uniform(7, 9), random.integers(len(scenario["ramp"]))
        hours = {
            "from": format_clock(60 * start),
            "to": format_clock(60 * start + random.uniform(20, 120)),
        }
        scenario["capacity_band"] = [{"ramp": row + 1, **hours, "share": random.uniform(0.5, 1.25)}]
    if "drop" in features:
        scenario["capacity_drop"] = random.uniform(0.04, 0.1)
    if "room" in features:
        scenario |= {"jam_density_veh_km": 118, "speed_km_h": 100}
        for ramp in scenario["ramp"]:
            ramp["km_to_destination"] = ramp.pop("minutes_to_destination") * 100 / 60
            ramp["lanes"] = round(ramp["capacity_veh_h"] / 1900)
    return scenario, "responsive-meter" if "meters" in features else policy


def with_lane_closed(seed: int) -> tuple[dict[str, Any], str]:
    """A freeway with spillback, where one row loses a lane for 20 to 120 minutes of the rush.

    With an even seed that is any row. With an odd one it is the busiest, where a jam is likeliest.
    """
    (scenario, policy), random = jamming(seed, "room"), np.random.default_rng([seed, 7])
    row, minutes = int(random.integers(len(scenario["ramp"]))), int(random.integers(20, 121))
    if seed % 2:
        row = _busiest_row(scenario["ramp"])
    start = int(random.integers(_RUSH_BEGINS, _RUSH_ENDS - minutes + 1))
    closure = {
        "ramp": row + 1,
        "from": format_clock(start),
        "to": format_clock(start + minutes),
        "lanes": scenario["ramp"][row]["lanes"] - 1,
    }
    return scenario | {"capacity_band": [closure]}, policy


def _busiest_row(ramps: list[dict[str, Any]]) -> int:
    """The index of the one that has the most traffic for its capacity."""
    gained = [ramp["demand"] - ramp["leaving"] for ramp in ramps]
    through = np.cumsum(gained[::-1])[::-1]
    return int(np.argmax(through / [ramp["capacity_veh_h"] for ramp in ramps]))


def under_strain(seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """An elastic freeway, and its variant: a heavy toll, a halved capacity or more demand."""
    (scenario, _), random = random_freeway(seed), np.random.default_rng([seed, 5])
    hours = random.uniform(1, 24)
    start = 0 if hours > 20 else 8.5 - hours * random.uniform(0.4, 0.7)
    times = (0, 24) if hours > 20 else (start, start + hours)
    first, last = (format_clock(60 * time) for time in times)
    band = {"from": first, "to": last, "amount": random.uniform(1, 30)}
    scenario |= {
        "elasticity": random.uniform(0.3, 2),
        "tariff": [{"name": "toll", "bands": [band]}],
    }
    row = random.integers(len(scenario["ramp"]))
    halved = {f"ramp.{row + 1}.capacity_veh_h": scenario["ramp"][row]["capacity_veh_h"] / 2}
    changes = [{"policy": "tariff:toll"}, halved, {"demand_scale": 1.3}]
    return scenario, [*changes, changes[0] | changes[1] | changes[2]][seed % 4]


def large_freeway(rows: int = 60) -> dict[str, Any]:
    """On- and off-ramps in turn, and 100,000 vehicles. At 60 rows the worst delay is 30 minutes."""
    scenario = freeway(np.random.default_rng(0), rows, 1, 100_000, in_turns=True)
    for ramp in scenario["ramp"]:
        ramp["capacity_veh_h"] *= 2.47
    return scenario | {"logit_scale_min": 10, "preferred_spread_min": 40}


def freeway(
    random: np.random.Generator, rows: int, groups: int, vehicles: float, in_turns: bool = False
) -> dict[str, Any]:
    """A third of the vehicles come from upstream, and about as many leave on the way as join."""
    enters = np.arange(rows) % 2 == 1 if in_turns else np.ones(rows, bool)
    demand = random.uniform(0.5, 1.5, rows) * enters
    demand[-1] = demand[:-1].sum() / 2
    demand *= vehicles / demand.sum()
    minutes, on_road, ramps = random.uniform(0.5, 1.5, rows).cumsum() * min(3, 30 / rows), 0.0, []
    for row in reversed(range(rows)):
        leaves = not (in_turns and enters[row])
        leaving = leaves * on_road * random.uniform(0.5, 1.5) * min(2 / enters.sum(), 0.3)
        on_road += demand[row] - leaving
        capacity = 1900.0 * random.integers(3, 5) * random.uniform(0.9, 1.1)
        ramp = {"minutes_to_destination": minutes[row], "demand": demand[row], "leaving": leaving}
        ramps.append(ramp | {"capacity_veh_h": capacity})
    shares, betas = random.dirichlet([3] * groups), [1.0, *random.uniform(0.4, 1, groups - 1)]
    return {
        "schedule_cost": {"early": 0.6, "late": 2.4},
        "group": [
            {"beta": beta, "share": share} for beta, share in zip(betas, shares, strict=True)
        ],
        "ramp": ramps[::-1],
    }


def with_planted_heads(seed: int) -> tuple[dict[str, Any], dict[str, float]]:
    """A freeway as its planner believes it to be, and the changes that make it the true one."""
    random = np.random.default_rng(seed)
    joining = [11_000, *random.uniform(1200, 2200, 7)]
    leaving = [0, *random.uniform(900, 1700, 7)]
    road = {
        "preferred_arrival": "08:15",
        "schedule_cost": {"early": 0.6, "late": 2.4},
        "logit_scale_min": 10,
        "speed_km_h": 100,
        "lane_capacity_veh_h": 2000,
        "jam_density_veh_km": 118,
        "ramp": [
            {
                "km_to_destination": 24 - 3 * row,
                "lanes": 4,
                "demand": round(on),
                "leaving": round(off),
            }
            for row, (on, off) in enumerate(zip(joining, leaving, strict=True))
        ],
        "tariff": [{"name": "peak", "bands": [{"from": "07:15", "to": "08:15", "toll_min": 6}]}],
    }
    through = np.cumsum(np.subtract(joining, leaving))[::-1]
    truth = {"preferred_spread_min": random.uniform(35, 50)}
    for number, hours in ((random.integers(1, 3), 2.55), (random.integers(4, 6), 2.3)):
        hours += random.uniform(-0.1, 0.1)  # that it needs to serve its traffic
        truth[f"ramp.{number}.capacity_factor"] = through[number - 1] / hours / 8000
    return road, truth
