"""The logit method on roads whose ramps merge, against the worked values and both replays."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from experiments.examples import generated
from experiments.text.jams import on_merges
from qrpsim import InputError, Place, compare, figures, load_scenario, solve, vary, verify
from tests.sentences import findings

pytestmark = pytest.mark.slow

MERGE = tomllib.loads((Path(__file__).parents[2] / "cases/merge.toml").read_text())


def with_empty_row(document, km):
    """The new row is like the one above it. The document lists its rows from the top."""
    above = [row for row in document["ramp"] if row["km_to_destination"] > km][-1]
    empty = {"name": "Empty", "km_to_destination": km, "lanes": above["lanes"], "demand": 0}
    empty["capacity_factor"] = above.get("capacity_factor", 1)
    return document | {"ramp": [*document["ramp"], empty]}


def costs_of(result):
    return result.costs["cost_min"].tolist()


@pytest.mark.parametrize(
    ("share", "policy", "costs", "social_cost"),
    [
        (0.5, "none", (25.51, 56.56), 207_900),
        (0.2, "none", (42.03, 49.46), 211_400),
        (0.5, "responsive-meter:On-ramp", (28.50, 56.44), 212_060),
    ],
)
def test_the_worked_values(share, policy, costs, social_cost):
    change = {"ramp.On-ramp.merge_share": share}
    result = verify(vary(MERGE, change), policy, engine="vector")
    assert result.failures == []
    assert costs_of(result) == approx(costs, abs=0.01)
    assert result.social_cost == approx(social_cost, abs=50)
    for km in (3, 2.2) if policy == "none" else ():
        with_row = solve(vary(with_empty_row(MERGE, km), change))
        assert costs_of(with_row) == approx(costs, abs=0.01)


def test_an_empty_row_changes_nothing():
    waits_at_the_empty_row = []

    @settings(max_examples=15)
    @given(st.integers(0, 10**6))
    def holds(seed):
        random = np.random.default_rng(seed)
        km = random.uniform(0.4, 2, 4).cumsum()[::-1]
        rows = [
            {
                "km_to_destination": at,
                "lanes": random.integers(2, 4),
                "capacity_factor": random.uniform(0.6, 1),
                "demand": random.uniform(300, 1200),
                "leaving": random.uniform(0, 400),
            }
            | ({"ramp_capacity_veh_h": 1500} if random.random() < 0.5 else {})
            for at in km
        ]
        rows[0] = {"km_to_destination": km[0], "lanes": 3, "demand": 4000}
        document = MERGE | {"ramp": rows, "logit_scale_min": 10}
        stretch = random.integers(3)
        longer = with_empty_row(document, random.uniform(km[stretch + 1] + 0.1, km[stretch] - 0.1))
        plain, with_row = solve(document), solve(longer)
        # An empty row does hold back a jam that would discharge faster than its own stretch's rate.
        section = 3 - stretch
        left = plain.solution.waves.stretches[section - 1].left
        busiest_minute = (left(left.times + 1) - left.values).max()
        assume(busiest_minute <= plain.scenario.capacity[section] * (1 + 1e-6))
        assert plain.converged
        assert with_row.converged
        error = plain.solution.accuracy.cost_error
        assert costs_of(with_row) == approx(costs_of(plain), abs=error)
        empty = Place("bottleneck", with_row.scenario.index("ramp", "Empty"))
        waits_at_the_empty_row.append(with_row.solution.queue(empty).max())

    holds()
    assert sum(wait > 1 for wait in waits_at_the_empty_row) >= 3  # a jam reached past it


def test_a_ramp_that_runs_near_its_capacity_keeps_it_in_the_finer_replay():
    # If light agents made up only three headways, ramp 3's would be 11 s late, however light.
    road, policy = generated.jamming(37, "meters", "room")
    assert solve(road, policy).converged


def test_a_replay_on_a_road_with_another_share_fails():
    wrong = vary(MERGE, {"ramp.On-ramp.merge_share": 0.49})
    assert not verify(MERGE, road=wrong, engine="vector").passed


def test_a_ramp_pays_for_its_merge_at_departure_in_the_prediction_as_in_the_replay():
    bands = [{"from": "08:00", "to": "08:40", "toll_min": 8}]
    tariffs = [
        {"name": "merge", "place": "bottleneck", "ramps": ["On-ramp"], "bands": bands},
        {
            "name": "ramp",
            "ramps": ["On-ramp"],
            "bands": [bands[0] | {"to": "08:20", "toll_min": 2}],
        },
    ]
    result = verify(MERGE | {"tariff": tariffs}, "tariff:merge+tariff:ramp", engine="vector")
    assert result.failures == []
    trips, solution = result.replay.trips, result.solution
    for place in (Place("bottleneck", 1), Place("ramp", 1)):
        assert solution.revenue_at(place) == approx(trips.toll_at(place).sum(), rel=0.005)
    assert result.toll_revenue == approx(trips.toll_revenue, rel=0.005)
    paid = np.trapezoid(solution.tolls_on(1), solution.arrived[1, 0])
    assert paid == approx(trips.toll[trips.schedule.ramp == 1].sum(), rel=0.005)


def test_a_ramp_with_no_capacity_has_its_wait_in_every_table(qrpsim):
    result = verify(MERGE, engine="vector")
    on_ramps = result.queues[result.queues["place"] == "ramp"]
    assert set(on_ramps["ramp"]) == {2}  # nobody enters at the tunnel
    own_waits = result.agents.query("ramp == 2")["queue_min"]
    # The rest of a ramp user's delay is on the short stretch to the tunnel.
    at_tunnel = result.solution.queue(Place("bottleneck", 0)).max()
    for column in ("delay_min", "predicted_delay_min"):
        assert on_ramps[column].max() == approx(own_waits.max() - at_tunnel, abs=0.15)
    summary = result.summary()
    queueing = summary["ramp_queue_min"] + summary["mainline_queue_min"]
    assert queueing == approx(result.agents["queue_min"].sum(), rel=0.005)
    assert summary["ramp_queue_min"] == approx(
        result.replay.trips.wait_at(Place("ramp", 1)).sum(), rel=0.005
    )
    _, printed, _ = qrpsim("solve", Path(__file__).parents[2] / "cases/merge.toml")
    assert "ramp 2 On-ramp" in printed
    bound = np.ceil(on_ramps["delay_min"].max())
    note = f"On-ramp for up to {bound:.0f} minutes, for its turn to merge"
    assert note in " ".join(printed.split())
    # The mainline's queue does not have the ramp's vehicles in it.
    waiting = result.queues.query("place == 'bottleneck' and ramp == 2")["vehicles"].max()
    assert result.solution.most_held(Place("bottleneck", 1)) == approx(waiting, rel=0.01)


def test_a_wait_at_a_meter_or_a_narrow_ramp_is_not_put_down_to_the_merge():
    empty = {"ramp.Tunnel.capacity_factor": 1, "ramp.Upstream.demand": 300}
    narrow = solve(vary(MERGE, empty | {"ramp.On-ramp.ramp_capacity_veh_h": 700}))
    assert "the ramp's own capacity" in on_merges(narrow.solution)
    tolerances = []
    for share in (0.5, 0.05):
        changes = empty | {"ramp.On-ramp.meter_veh_h": 600, "ramp.On-ramp.merge_share": share}
        metered = verify(vary(MERGE, changes), "ramp-meter:On-ramp", engine="vector")
        assert metered.passed
        assert on_merges(metered.solution) is None
        tolerances.append(metered.checks["cost"].tolerance)
    assert tolerances[0] == approx(tolerances[1])


@pytest.mark.usefixtures("no_painting")
def test_a_queue_on_a_ramp_alone_is_set_against_the_toll_of_its_bottleneck():
    top, ramp, tunnel = MERGE["ramp"]
    rows = [top | {"demand": 0}, ramp | {"demand": 4000}, tunnel | {"capacity_factor": 1.1}]
    merging, plain = (
        compare(MERGE | {"ramp": ramps}, ["dso"], replay=False) for ramps in (rows, rows[1:])
    )
    assert merging.qrp_deviation == approx(plain.qrp_deviation, abs=0.1)
    lines = [line for ax in figures.plot_corridor_qrp(merging).axes for line in ax.lines]
    longest = merging.untolled.solution.queue(Place("ramp", 1)).max()
    assert longest > 10
    assert longest in [max(line.get_ydata()) for line in lines]


def test_a_share_is_a_variant_and_is_saved_only_where_it_is_given(tmp_path):
    road = vary(MERGE, {"ramp.On-ramp.merge_share": 0.2})
    solve(road, agents=50).save(tmp_path)
    assert load_scenario(tmp_path / "scenario.toml") == road
    assert (tmp_path / "scenario.toml").read_text().count("merge_share") == 1
    compared = compare(MERGE, [], variants=["ramp.On-ramp.merge_share=0.2"], replay=False)
    shares = re.findall(r"Its share of the merge is (\d+)%", " ".join(findings(compared)))
    assert shares == ["50", "20"]  # the variant's longer wait on the ramp is named too
    with pytest.raises(InputError, match="changes nothing"):
        compare(MERGE, [], variants=["ramp.On-ramp.merge_share=0.5"])
    with pytest.raises(InputError, match="changes nothing"):
        compare(MERGE, [], variants=["ramp.Tunnel.merge_share=0.2"])
