import math

import pytest

from experiments.studies import literature
from experiments.studies.__main__ import section
from experiments.studies.closed_forms import Case, bottleneck, one_road_tolled, two_roads
from experiments.studies.literature import cases, misses
from qrpsim import design

pytestmark = pytest.mark.slow


def test_every_closed_form():
    found = cases()
    assert len(found) == 34
    assert misses(found) == []


def test_a_road_that_is_a_thousandth_too_narrow_misses_the_closed_form():
    found = list(two_roads.untolled(6000, second_capacity=0.999 * two_roads.SECOND))
    assert len(misses(found)) == 2


@pytest.mark.parametrize("ours", [100.011, 99.989, math.nan])
def test_a_value_that_is_over_a_hundredth_of_a_per_cent_out_is_a_miss(ours):
    assert misses([Case("source", "quantity", "formula", 100, ours)])


def test_the_logit_formulas_close_on_the_deterministic_ones():
    sharp = two_roads.Logit(scale=1e-8, threshold=1e-8)
    untolled = sharp.equilibrium(6000, 5, sharp.level_with_queue)
    assert untolled == pytest.approx(two_roads.deterministic(6000, 5))
    assert one_road_tolled.with_logit(sharp) == pytest.approx(one_road_tolled.deterministic())


def test_the_page_has_a_section_for_each_topic_and_a_row_for_each_case(tmp_path):
    page = section("literature", tmp_path)
    assert page.count("\n## ") == page.count("\n| quantity |") == len(literature.TOPICS)
    assert all(f"\n| {case.quantity} | {case.formula} |" in page for case in cases())


def test_one_step_lies_between_the_other_two_conventions():
    assert design(bottleneck(demand=9000), 1).share_of_best_gain == pytest.approx(0.536, abs=5e-4)
