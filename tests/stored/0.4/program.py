"""A user's script against release 0.4, with the names that were new in it."""

from dataclasses import replace
from pathlib import Path

import qrpsim
from qrpsim import figures

ramps = (
    qrpsim.Ramp("Town", 60, 3, (900,), ramp_capacity=25, leaving=600, lanes=2, km=5),
    qrpsim.Ramp("Upstream", 90, 9, (4000,), capacity_factor=0.95, lanes=3, km=15),
)
road = qrpsim.Scenario(
    "Built by hand",
    ramps,
    (qrpsim.Group("All", early=0.6, late=2.4),),
    qrpsim.LinearCost(0.5, 2),
    logit_scale=10,
    capacity_bands=(qrpsim.CapacityBand(0, 8 * 60, 8.5 * 60, share=0.7),),
    jam_density=118,
    responsive_meter=qrpsim.ResponsiveMeter(lowest=5),
    observed_counts=(qrpsim.Reading(10, -60, -30, 2000),),
)
checked = qrpsim.verify(road, "responsive-meter", engine="vector")
with_a_drop = qrpsim.solve(replace(road, jam_density=None, capacity_drop=0.07))


def hold_back(live):
    while True:
        yield live.after(5)
        live.set_meter("Town", 600 if live.queued("Town") > 20 else None)
        live.set_toll("Upstream", live.passed("Upstream") / 1000)


controlled = qrpsim.replay(road, checked.agents, controllers=[hold_back])
fitted = qrpsim.fit(Path(__file__).with_name("fitted") / "scenario.toml")
compared = qrpsim.compare(
    fitted.scenario,
    ["responsive-meter"],
    variants=["ramp.Ridge Road.lanes@06:00-07:30=2"],
    first_day=True,
    days_a_year=250,
    replay=False,
)
pictures = [figures.plot_speed_map(compared), figures.plot_fit(fitted)]
FOUND = {
    "passed": checked.passed and fitted.passed,
    "social costs": (checked.social_cost, with_a_drop.social_cost),
    "longest jam": checked.summary()["longest_jam_km"],
    "controlled": (len(controlled.meters) > 0, controlled.trip_cost),
    "cost at": controlled.cost_at("Upstream", [-60, -30]).tolist(),
    "bottlenecks": fitted.bottlenecks.to_dict("records"),
    "misses": (fitted.place_rms, fitted.count_rms),
    "cautions": [caution.split()[:3] for caution in fitted.cautions],
    "savings": compared.variants.loc[0, ["saving_min", "first_day_saving_min"]].tolist(),
}
