"""A scenario and its three parts."""

import pickle
from dataclasses import fields, replace

import numpy as np
import pytest

from experiments import load_scenario, vary
from experiments.examples import EXAMPLES
from sim import Controls, Group, InputError, Place, Ramp, Scenario
from sim.model.commuters import Commuters, RampCounts
from sim.model.controls import capacities, queue_places
from sim.model.observations import Observations
from sim.model.road import Road, Section

JAM = load_scenario("jam")
POINTS = replace(JAM, jam_density=None)


def names(kind):
    return [field.name for field in fields(kind)]


def test_each_field_belongs_to_just_one_part():
    in_parts = [name for part in (Road, Commuters, Observations) for name in names(part)]
    own = ["name", "ramps", "preferred_arrival", "sources", "tariffs", "written"]
    own += ["parallel_roads", "managed_lanes"]
    assert sorted(name for name in in_parts + own if name in names(Scenario)) == sorted(
        names(Scenario)
    )
    assert {*Section._fields, *RampCounts._fields} == set(names(Ramp))


@pytest.mark.parametrize("name", EXAMPLES)
def test_its_parts_make_the_same_scenario_again(name):
    scenario = load_scenario(name)
    assert scenario.with_parts(scenario.road, scenario.commuters, scenario.observations) == scenario
    assert pickle.loads(pickle.dumps(scenario)).capacity_at(0) == scenario.capacity_at(0)


def test_a_road_has_no_traffic_and_commuters_have_no_road():
    busier, wider = vary(JAM, {"demand_scale": 2}), vary(JAM, {"ramp.*.lanes+=": 1})
    assert (busier.road, wider.commuters) == (JAM.road, JAM.commuters)
    both = JAM.with_parts(wider.road, busier.commuters)
    assert both == vary(JAM, {"demand_scale": 2, "ramp.*.lanes+=": 1})


def test_with_spillback_an_exit_waits_in_one_more_queue_and_pays_no_more_tolls():
    to_the_exit = [Place("ramp", 3), Place("bottleneck", 3), Place("bottleneck", 2)]
    beside_it = Place("bottleneck", 1)
    assert POINTS.road.queues_on(3, 2) == JAM.road.toll_points_on(3, 2) == to_the_exit
    # Its ramp merges, so it does not wait at its own bottleneck. The upstream end has no merge.
    assert JAM.road.queues_on(3, 2) == [Place("ramp", 3), Place("bottleneck", 2), beside_it]
    assert JAM.road.queues_on(0, 0) == [Place("ramp", 0)]
    assert JAM.road.queues_on(4, 0) == POINTS.road.queues_on(4, 0)
    assert (JAM.road.final_drive[2], POINTS.road.final_drive[2]) == (0, POINTS.drive[2])
    for road in (JAM.road, POINTS.road):
        waits = road.waits_at(JAM.routes.ramp, JAM.routes.exit, beside_it)
        assert waits.tolist() == [beside_it in road.queues_on(*route) for route in JAM.routes]


def test_a_responsive_meter_makes_a_place_to_wait_that_has_no_capacity():
    top, controls = Place("ramp", 4), Controls(responsive=(4,))
    assert top not in queue_places(JAM.road)
    assert top in queue_places(JAM.road, controls)
    assert capacities(JAM.road, controls)[top].rate == np.inf


def test_its_methods_are_methods_and_a_subclass_is_told_what_it_cannot_override(caplog):
    class Dearer(Scenario):
        def in_minutes(self, money):
            return 2 * super().in_minutes(money)

    dearer = Dearer(JAM.name, JAM.ramps, JAM.groups, JAM.cost, value_of_time=20)
    assert [dearer.in_minutes(1), dearer.in_minutes(1), Scenario.in_minutes(dearer, 1)] == [6, 6, 3]
    assert "Dearer overrides in_minutes" in caplog.text


def test_rows_in_the_wrong_order_are_refused_for_that():
    with pytest.raises(InputError, match="nearest first"):
        replace(JAM, ramps=JAM.ramps[::-1])


def test_each_field_is_an_extension_or_known_to_the_papers_methods():
    """A new field fails this until it is an extension, or those methods have learnt it."""
    known = {
        Road: "sections time_zero capacity_factor responsive_meter",
        Commuters: "counts groups cost trips evening value_of_time currency elasticity "
        "rest_of_trip growth value_of_time_spread",
        Ramp: "name capacity free_flow demand meter_rate ramp_capacity leaving capacity_factor "
        "lanes km merge_share",  # which acts only with a jam density, an extension
        Group: "name beta preferred value_of_time early late value_of_time_spread occupancy",
    }
    for kind, words in known.items():
        assert [it.name for it in fields(kind) if "extension" not in it.metadata] == words.split()
