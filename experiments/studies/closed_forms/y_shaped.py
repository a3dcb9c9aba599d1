r"""A Y-shaped road.

Two arms join just before the bottleneck, as in Arnott, de Palma and Lindsey (1993b). The first arm
has a capacity of $a$, and carries 2,400 commuters. The second is too wide ever to queue, and
carries $N_2 = 1200$.

With $a = \mu$, the first arm alone keeps the bottleneck full. Its commuters take both ends of the
peak, so their trips cost $\delta T$. The queue at the bottleneck grows only by the vehicles of the
second arm. The last of those arrives on time after a wait of $N_2 / \mu$, which is therefore the
cost of every trip on that arm.

With $a = 3 \mu$, neither arm queues. The road is then a single bottleneck, where every trip costs
$\delta T$. Widening the first arm has raised the cost on the second and lowered nobody's, which is
the paradox of that paper's title. A meter that holds the first arm to $\mu$ undoes the harm.
"""

from collections.abc import Iterator

from experiments.studies.closed_forms import ADL, DELTA, PEAK, Case, bottleneck, costs, verified

SOURCE = f"{ADL} (1993b)"


def cases() -> Iterator[Case]:
    narrow, wide = costs_by_arm(3600), costs_by_arm(10_800)
    metered = costs_by_arm(10_800, "ramp-meter:1")
    whole_peak = r"$\delta T$", DELTA * PEAK
    own_queue = r"$N_2 / \mu$", 1200 / 60
    first, second = "A trip's cost on the first arm", "A trip's cost on the second arm"
    yield Case(SOURCE, rf"{first}, with $a = \mu$", *whole_peak, narrow[0])
    yield Case(SOURCE, rf"{second}, with $a = \mu$", *own_queue, narrow[1])
    yield Case(SOURCE, rf"{second}, with $a = 3 \mu$", *whole_peak, wide[1])
    yield Case(SOURCE, rf"{second}, with $a = 3 \mu$ and the meter", *own_queue, metered[1])


def costs_by_arm(first_arm_veh_h: int, policy: str = "none") -> list[float]:
    first = {"capacity_veh_h": 3600, "minutes_to_destination": 0, "demand": 2400}
    first |= {"ramp_capacity_veh_h": first_arm_veh_h, "meter_veh_h": 3600}
    second = {"capacity_veh_h": 1e5, "minutes_to_destination": 0, "demand": 1200}
    return costs(verified(bottleneck(ramp=[first, second]), policy))
