"""A user's script against release 0.3, with the names that were new in it."""

from pathlib import Path

import qrpsim
from qrpsim import figures

ramps = (
    qrpsim.Ramp("Town", 60, 4, (900,), ramp_capacity=25, leaving=600),
    qrpsim.Ramp("Upstream", 70, 12, (4000,)),
)
road = qrpsim.Scenario(
    "Built by hand",
    ramps,
    (qrpsim.Group("All"),),
    qrpsim.LinearCost(0.6, 2.4),
    logit_scale=10,
    profile=qrpsim.Profile.normal(20),
    trips=(qrpsim.Trip(0, 0, 0, 900), qrpsim.Trip(1, 0, 0, 3400), qrpsim.Trip(1, 1, 0, 600)),
    observed=(qrpsim.Observation(-30, -30, 6, is_worst=True),),
)
checked = qrpsim.verify(road, engine="vector")
fitted = qrpsim.fit(Path(__file__).with_name("fitted") / "scenario.toml")
compared = qrpsim.compare(
    qrpsim.vary(fitted.scenario, {"elasticity": 0.5}),
    ["tariff:peak"],
    variants=[{"ramp.Harbour.lanes": 3}],
    replay=False,
)
pictures = [
    figures.plot_fit(fitted, width=3.4, title=False, minutes=True),
    figures.plot_delay_map(compared),
    figures.plot_trip_times(compared),
    figures.plot_savings(compared),
]
FOUND = {
    "passed": checked.passed and fitted.passed and checked.moved_share < 0.01,
    "social cost": checked.social_cost,
    "curves": list(checked.curves.columns),
    "evening": qrpsim.solve(qrpsim.way_home("three-ramps", departure="17:30")).social_cost,
    "fit": (fitted.rms, fitted.stopped, list(fitted.times.columns)),
    "savings": (compared.policies["saving_min"].item(), compared.variants["saving_min"].item()),
}
