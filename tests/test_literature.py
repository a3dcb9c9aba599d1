import pytest

from experiments.studies.literature import bottleneck, cases
from qrpsim import design

pytestmark = pytest.mark.slow


def test_every_closed_form():
    found = cases()
    assert len(found) == 17
    assert [case for case in found if abs(case.ours / case.expected - 1) > 1e-4] == []


def test_one_step_lies_between_the_other_two_conventions():
    assert design(bottleneck(demand=9000), 1).share_of_best_gain == pytest.approx(0.536, abs=5e-4)
