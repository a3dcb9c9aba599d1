"""Seeded random roads, for the tests, the studies and the benchmark.

Each road is a dict with a scenario file's keys. A *corridor* has on-ramps only, and suits the exact
methods. A *freeway* also has exits, and needs logit choice. A *row* is one entry of the list
"ramp": an interchange, and the section of road after it.

A seed must always give the same road, since tests and published results name roads by their seeds.
So the order of the random draws must not change, even where a draw goes unused. A function that
adds to another's road draws from a stream of its own, `default_rng([seed, stream])`, which leaves
the first road as it was.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from sim.arrays import Ints
from sim.model.clock import format_clock

CONTROLS = ["bottleneck-toll", "ramp-meter", "ramp-toll"]
# In minutes after midnight, about the preferred time of 09:00 that every random freeway has.
_RUSH_BEGINS = 7 * 60 + 15
_RUSH_ENDS = 9 * 60 + 15
_LANE_CAPACITY = 1900.0  # vehicles an hour


def random_road(seed: int) -> dict[str, Any]:
    """Return a corridor of 1 to 8 ramps, or one time in ten 9 to 20, with 1 to 4 groups.

    Some are awkward on purpose: capacities may be equal or nearly so, two groups may have the same
    beta, and one class may have less than a vehicle.
    """
    random = np.random.default_rng([seed, 0])
    ramps = random.integers(9, 21) if random.random() < 0.1 else random.integers(1, 9)
    groups = random.integers(1, 5)
    whole_lanes = _LANE_CAPACITY * np.sort(random.integers(2, 6, ramps))[::-1]
    capacity_patterns = [
        random.uniform(1800, 8000, ramps),  # in any order
        np.sort(random.uniform(1800, 8000, ramps))[::-1],  # widening downstream
        whole_lanes,  # some equal
        whole_lanes * random.uniform(0.98, 1.02, ramps),  # some nearly equal
    ]
    capacity = capacity_patterns[random.integers(len(capacity_patterns))]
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
            {"capacity_veh_h": rate, "minutes_to_destination": to_destination, "demand": vehicles}
            for rate, to_destination, vehicles in zip(capacity, minutes, demand, strict=True)
        ],
    }


def random_corridor(seed: int) -> tuple[dict[str, Any], str]:
    """Return `random_road` and a policy for it, which is of one of five equally likely kinds."""
    scenario = random_road(seed)
    random = np.random.default_rng([seed, 1])
    one_control = random.choice(CONTROLS)
    # For four of the kinds, each ramp draws its control from a list. The fifth is a ramp tariff.
    choices_by_kind = [
        ["none"],  # no policy
        [one_control],  # the same control everywhere
        ["none", one_control],  # that control at some ramps
        ["none", *CONTROLS],  # a mix
    ]
    kind = random.integers(len(choices_by_kind) + 1)
    if kind == len(choices_by_kind):
        return scenario | _tariff(scenario, random), "tariff:peak"
    controls = enumerate(random.choice(choices_by_kind[kind], len(scenario["ramp"])), start=1)
    policy = "+".join(f"{control}:{ramp}" for ramp, control in controls if control != "none")
    return scenario, policy or "none"


def with_ramp_capacities(seed: int) -> tuple[dict[str, Any], str]:
    """Return `random_corridor`, with about half the ramps limited to 600 to 1,800 veh/h."""
    scenario, policy = random_corridor(seed)
    random = np.random.default_rng([seed, 2])
    for ramp in scenario["ramp"]:
        if random.random() < 0.5:
            ramp["ramp_capacity_veh_h"] = random.uniform(600, 1800)
    return scenario, policy


def with_evening_policy(evening: dict[str, Any], seed: int) -> tuple[dict[str, Any], str]:
    """Return an evening's road, and one of the five kinds of policy that an evening can have.

    The dict `evening` is changed in place: its entry gains a meter rate, and it may gain a tariff.
    """
    random = np.random.default_rng([seed, 4])
    rows = len(evening["ramp"])
    entry = evening["ramp"][-1]
    entry["meter_veh_h"] = entry["capacity_veh_h"] * random.uniform(0.5, 1.1)
    tolled = _some_numbers(rows, random)
    partial = f"bottleneck-toll:{','.join(map(str, tolled))}"
    policy = random.choice(
        ["none", "bottleneck-toll", partial, f"ramp-meter:{rows}", "tariff:peak"]
    )
    if policy == "tariff:peak":
        evening |= _tariff(evening, random)
        evening["tariff"][0]["ramps"] = [rows]
    return evening, str(policy)


def _some_numbers(count: int, random: np.random.Generator) -> Ints:
    """Return at least one of the numbers from 1 to `count`, in any order and with no repeats."""
    return 1 + random.choice(count, size=random.integers(1, count + 1), replace=False)


def _tariff(scenario: dict[str, Any], random: np.random.Generator) -> dict[str, Any]:
    """Return the keys that add a tariff named "peak", and give each group a value of time.

    The tariff has one to four time periods, and is charged at some of the ramps.
    """
    round_times = np.arange(7 * 60, 9 * 60 + 30, 5)
    edges = np.sort(random.choice(round_times, size=random.integers(2, 6), replace=False))
    clocks = [f"{edge // 60}:{edge % 60:02d}" for edge in edges]
    bands = [
        {"from": start, "to": end, "amount": random.uniform(0.5, 5)}
        for start, end in pairwise(clocks)
    ]
    ramps = _some_numbers(len(scenario["ramp"]), random)
    return {
        "value_of_time": 20,
        "group": [group | {"value_of_time": random.uniform(8, 45)} for group in scenario["group"]],
        "tariff": [{"name": "peak", "ramps": ramps, "bands": bands}],
    }


def random_freeway(seed: int) -> tuple[dict[str, Any], str]:
    """Return a freeway of 2 to 12 rows, with a logit scale of 2 to 20 minutes, and a policy.

    Three in ten are evenings. Each has a meter rate at one ramp and a tariff, for the policy to
    use.
    """
    random = np.random.default_rng([seed, 3])
    rows = int(random.integers(2, 13))
    groups = int(random.integers(1, 4))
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
    meter = f"ramp-meter:{metered + 1}"
    policies = ["none", "bottleneck-toll", meter, "tariff:peak", f"{meter}+tariff:peak"]
    return scenario, random.choice(policies)


def jamming(seed: int, *features: str) -> tuple[dict[str, Any], str]:
    """Return `random_freeway` with a logit scale of 5 or 10 minutes, and with these `features`:

    - "band": one row has another capacity for 20 to 120 minutes.
    - "drop": a bottleneck loses 4% to 10% of its capacity while it has a queue.
    - "room": queues take up space, and so can spill back.
    - "meters": the policy is responsive meters.
    """
    scenario, policy = random_freeway(seed)
    random = np.random.default_rng([seed, 6])
    scenario["logit_scale_min"] = random.choice([5, 10])
    if "band" in features:
        start = random.uniform(7, 9)  # in hours after midnight
        row = random.integers(len(scenario["ramp"]))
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
            ramp["lanes"] = round(ramp["capacity_veh_h"] / _LANE_CAPACITY)
    if "meters" in features:
        policy = "responsive-meter"
    return scenario, policy


def with_lane_closed(seed: int) -> tuple[dict[str, Any], str]:
    """A freeway with spillback, where one row loses a lane for 20 to 120 minutes of the rush.

    With an even seed that is any row. With an odd one it is the busiest, where a jam is likeliest.
    """
    scenario, policy = jamming(seed, "room")
    random = np.random.default_rng([seed, 7])
    row = int(random.integers(len(scenario["ramp"])))
    minutes = int(random.integers(20, 121))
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


def with_parallel_road(seed: int) -> tuple[dict[str, Any], str]:
    """Return a freeway with a slower road beside it, and one of the policies of `random_freeway`.

    One in three has spillback, and one in four has growth, half of those with an elasticity. The
    other road may have another capacity at each row, and may be closed to some groups.
    """
    scenario, policy = jamming(seed, "room" if seed % 3 == 0 else "")
    random = np.random.default_rng([seed, 8])
    rows, groups = scenario["ramp"], len(scenario["group"])
    minutes = rows[-1].get("minutes_to_destination") or 0.6 * rows[-1]["km_to_destination"]
    road = {
        "name": "Side road",
        "minutes": minutes * random.uniform(1.1, 2.2),
        "spare_capacity_veh_h": random.uniform(500, 2000, len(rows) if seed % 2 else 1),
        "other_traffic_veh_h": random.uniform(0, 1500),
        "access_min": random.uniform(0, 3),
        "threshold_min": random.uniform(1, 5),
    }
    if random.random() < 0.3:
        road["groups"] = _some_numbers(groups, random)
    if seed % 4 == 1:
        scenario |= {"growth": random.uniform(1.05, 1.4), "elasticity": 0.5 if seed % 8 == 1 else 0}
    return scenario | {"parallel_road": [road]}, policy


def with_managed_lanes(seed: int, kind: str) -> tuple[dict[str, Any], str]:
    """Return a freeway on which one lane's worth is managed, and a policy of `random_freeway`.

    The lane is of one of three kinds:

    - "car pools": it is free, and kept to a group of their own.
    - "timetable": it has a toll in the rush, which is higher in its middle.
    - "dynamic": its toll holds it to a target. This freeway has spillback and a parallel road too.

    With a toll, car pools go free on an even seed, and the first group has a spread of values of
    time on two seeds in three.
    """
    scenario, policy = jamming(seed, "room" if kind == "dynamic" else "")
    random = np.random.default_rng([seed, 9])
    share = random.uniform(0.08, 0.2)
    groups = [group | {"share": group["share"] * (1 - share)} for group in scenario["group"]]
    car_pools = {"name": "Car pools", "beta": 1, "share": share, "value_of_time": 40}
    scenario |= {"group": [*groups, car_pools], "value_of_time": 20}
    for ramp in scenario["ramp"]:
        ramp["capacity_veh_h"] -= _LANE_CAPACITY
        if "lanes" in ramp:
            ramp["lanes"] -= 1
    capacity = random.uniform(1500, 1900)
    lane: dict[str, Any] = {"name": "Lane", "lanes": 1, "lane_capacity_veh_h": capacity}
    if kind == "car pools":
        return scenario | {"managed_lanes": [lane | {"groups": ["Car pools"]}]}, policy

    lane["free_for"] = [] if seed % 2 else ["Car pools"]
    if seed % 3:
        groups[0]["value_of_time_spread"] = random.uniform(0.3, 1)
    if kind == "timetable":
        times = map(format_clock, np.linspace(_RUSH_BEGINS, _RUSH_ENDS, 4))
        amounts = random.uniform(1, 8) * np.array([0.5, 1, 0.5])
        lane["bands"] = [
            {"from": start, "to": end, "amount": amount}
            for (start, end), amount in zip(pairwise(times), amounts, strict=True)
        ]
    else:
        lane["target_veh_h"] = capacity * random.uniform(0.8, 0.98)
        lane |= {"toll": random.uniform(0, 1), "max_toll": random.uniform(5, 20)}
        side_road = {"speed_km_h": random.uniform(45, 80), "spare_capacity_veh_h": 1000}
        scenario["parallel_road"] = [{"name": "Side road", **side_road}]
    return scenario | {"managed_lanes": [lane]}, policy


def _busiest_row(ramps: list[dict[str, Any]]) -> int:
    """Return the index of the row that has the most traffic for its capacity."""
    gained = [ramp["demand"] - ramp["leaving"] for ramp in ramps]
    through = np.cumsum(gained[::-1])[::-1]
    return int(np.argmax(through / [ramp["capacity_veh_h"] for ramp in ramps]))


def under_strain(seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a freeway with elastic demand, and the changes of a variant that strains it.

    By turns of the seed, the variant has a toll, one capacity halved, 30% more demand, or all
    three.
    """
    scenario, _ = random_freeway(seed)
    random = np.random.default_rng([seed, 5])
    hours = random.uniform(1, 24)
    if hours > 20:  # the toll is charged all day
        start, end = 0.0, 24.0
    else:
        start = 8.5 - hours * random.uniform(0.4, 0.7)
        end = start + hours
    band = {
        "from": format_clock(60 * start),
        "to": format_clock(60 * end),
        "amount": random.uniform(1, 30),
    }
    scenario |= {
        "elasticity": random.uniform(0.3, 2),
        "tariff": [{"name": "toll", "bands": [band]}],
    }
    row = random.integers(len(scenario["ramp"]))
    halved = {f"ramp.{row + 1}.capacity_veh_h": scenario["ramp"][row]["capacity_veh_h"] / 2}
    tolled = {"policy": "tariff:toll"}
    grown = {"demand_scale": 1.3}
    variants: list[dict[str, Any]] = [tolled, halved, grown, {**tolled, **halved, **grown}]
    return scenario, variants[seed % len(variants)]


def large_freeway(rows: int = 60) -> dict[str, Any]:
    """Return a freeway with 100,000 vehicles, whose rows are on-ramps and off-ramps in turn.

    Its capacities are scaled so that at 60 rows the worst delay is 30 minutes.
    """
    scenario = freeway(np.random.default_rng(0), rows, groups=1, vehicles=100_000, in_turns=True)
    for ramp in scenario["ramp"]:
        ramp["capacity_veh_h"] *= 2.47
    return scenario | {"logit_scale_min": 10, "preferred_spread_min": 40}


def freeway(
    random: np.random.Generator, rows: int, groups: int, vehicles: float, in_turns: bool = False
) -> dict[str, Any]:
    """Return the rows, groups and schedule cost of a freeway, to which callers add a logit scale.

    A third of the vehicles enter at the upstream end, and each exit takes a random share of the
    traffic that reaches it. With `in_turns`, a row has an on-ramp or an off-ramp, but not both.
    """
    enters = np.arange(rows) % 2 == 1 if in_turns else np.ones(rows, bool)
    demand = np.where(enters, random.uniform(0.5, 1.5, rows), 0)
    demand[-1] = demand[:-1].sum() / 2
    demand *= vehicles / demand.sum()
    minutes = random.uniform(0.5, 1.5, rows).cumsum() * min(3, 30 / rows)
    mean_exit_share = min(2 / enters.sum(), 0.3)
    on_road = 0.0
    ramps = []
    for row in reversed(range(rows)):
        has_exit = not (in_turns and enters[row])
        may_leave = on_road if has_exit else 0.0
        leaving = may_leave * random.uniform(0.5, 1.5) * mean_exit_share
        on_road += demand[row] - leaving
        capacity = _LANE_CAPACITY * random.integers(3, 5) * random.uniform(0.9, 1.1)
        ramp = {"minutes_to_destination": minutes[row], "demand": demand[row], "leaving": leaving}
        ramps.append(ramp | {"capacity_veh_h": capacity})
    shares = random.dirichlet([3] * groups)
    betas = [1.0, *random.uniform(0.4, 1, groups - 1)]
    return {
        "schedule_cost": {"early": 0.6, "late": 2.4},
        "group": [
            {"beta": beta, "share": share} for beta, share in zip(betas, shares, strict=True)
        ],
        "ramp": ramps[::-1],
    }


def with_planted_heads(seed: int) -> tuple[dict[str, Any], dict[str, float]]:
    """Return a freeway as its planner believes it to be, and the changes that make it the true one.

    The true road has a spread of preferred times, and two active bottlenecks (the "heads" of its
    jams) whose capacities the planner does not know. A fit to its detectors should find them.
    """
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
    # Each bottleneck gets the capacity at which it needs about so many hours to serve its traffic.
    for number, hours in ((random.integers(1, 3), 2.55), (random.integers(4, 6), 2.3)):
        hours += random.uniform(-0.1, 0.1)
        truth[f"ramp.{number}.capacity_factor"] = through[number - 1] / hours / 8000
    return road, truth
