"""What `compare` prints, in its short form and with --verbose."""

import re
import tomllib
from collections import Counter
from dataclasses import replace

import pandas as pd
import pytest

from experiments import compare, load_scenario, vary
from experiments.cli.comparing import long_form, short_form
from experiments.examples import EXAMPLES
from experiments.results.caution import Caution, Cautions
from experiments.results.comparison import FirstDay
from experiments.text import labels
from experiments.text.differences import differences_in_words
from experiments.text.policies import policy_in_words
from tests.corridors import compared
from tests.sentences import findings

LONG = "; ".join(f"ramp.{row}.capacity_veh_h+=300" for row in (1, 2, 3))


def three_proposals():
    variants = LONG, "ramp.Mill Lane.capacity_veh_h@07:00-08:00=4000"
    return compared("exits", ("tariff:peak",), variants=variants, replay=False, first_day=True)


def on_one_line(text):
    return " ".join(text.split())


def test_three_proposals_are_ranked_on_one_screen_whatever_their_names():
    comparison = three_proposals()
    text = short_form(comparison)
    assert len(text.splitlines()) <= 30
    assert max(map(len, text.splitlines())) <= 100
    table = text.split("\n\n")[1]
    savings = re.findall(r"(?m)^#\d .*?  (-?)\$([\d,]+)", table)
    shown = [int(sign + digits.replace(",", "")) for sign, digits in savings]
    exact = [comparison.entries[label]["saving_money"] for label in comparison.cases]
    assert shown == [float(f"{saving:.2g}") for saving in sorted(exact, reverse=True)]
    assert on_one_line(text).count("On its first day") == 3


@pytest.mark.parametrize(("count", "wording"), [(2, "advice"), (6, "statement"), (14, "gist")])
def test_cautions_are_shortened_to_fit_and_none_is_dropped(count, wording):
    cautions = [
        Caution(
            f"The gist {number}",
            f"The statement {number}.",
            f"{'Do so. ' * 16}The advice {number}.",
        )
        for number in range(count)
    ]
    comparison = replace(three_proposals(), all_cautions=Cautions(cautions, {}))
    text = short_form(comparison)
    assert len(text.splitlines()) <= 30
    assert all(f"The {wording} {number}." in on_one_line(text) for number in range(count))
    assert ("the cautions in full" in on_one_line(text)) == (wording != "advice")
    assert all(str(caution) in on_one_line(long_form(comparison)) for caution in cautions)


def test_nothing_is_printed_twice_even_with_verbose():
    comparison = compare("exits", ["ramp-meter:2", "responsive-meter"], replay=False)
    for text in (short_form(comparison), long_form(comparison)):
        assert on_one_line(text).count("what meters can gain is understated") == 1
        assert "Caution on #1 and #2" in text
        lines = Counter(filter(None, text.splitlines()))
        assert lines.most_common(1)[0][1] == 1
    assert "Social cost" in long_form(comparison)


@pytest.mark.parametrize(("road", "verb"), [("three-ramps", "holds"), ("late-penalty", "does not")])
def test_the_short_form_says_whether_the_qrp_holds(road, verb, qrpsim):
    out = qrpsim("compare", road, "--policy", "dso", "--no-replay")[1]
    assert f"(QRP) {verb}" in on_one_line(out)


def test_cases_that_fail_for_one_reason_share_a_sentence(qrpsim):
    status, out, _ = qrpsim("compare", "partly-slack", "--method", "closed-form")
    assert status == 1
    assert on_one_line(out).count("the closed form does not apply") == 1


def test_the_losers_are_named():
    text = " ".join(findings(compared("late-penalty", ("none", "dso"))))
    assert re.search(r"Everyone[^.]*Inner[^.]*\b1,600\b[^.]*worse off", text)


def test_a_simpler_policy_is_set_against_the_best():
    text = " ".join(findings(compare("six-ramps", replay=False)))
    assert re.search(r"An ideal toll at the bottleneck after ramp 1\.[^#]*It gets all of the", text)


def test_a_small_first_day_is_given_as_it_is():
    comparison = three_proposals()
    days = comparison.first_days | {"tariff:peak": FirstDay(saving=0.64 * 3, worst_delay=7)}
    text = on_one_line(short_form(replace(comparison, first_days=days)))
    assert "On its first day it would save $0.64, with a worst delay of 7 minutes." in text


def test_only_a_road_that_was_not_changed_is_called_todays(qrpsim):
    run = "compare", "exits", "--policy", "none", "--no-replay"
    assert "Today" in qrpsim(*run)[1]
    for change in ("growth=1.1", "demand_scale=1.1", "ramp.2.capacity_veh_h+=500"):
        assert "Today" not in qrpsim(*run, "--set", change)[1]


@pytest.mark.parametrize(
    ("dollars", "text"),
    [(56_999, "$57,000"), (-1_249, "-$1,200"), (99.6, "$100"), (6.44, "$6.40"), (0.644, "$0.64")],
)
def test_a_total_has_two_significant_figures(dollars, text):
    assert labels.total(load_scenario("jam"), 3 * dollars) == text


@pytest.mark.parametrize(
    ("dollars", "text"), [(2.14, "$2.20"), (2.1000001, "$2.10"), (9.91, "$10"), (0.002, "$0.01")]
)
def test_a_bound_is_never_rounded_down(dollars, text):
    assert labels.amount_at_most(load_scenario("jam"), 3 * dollars) == text


def test_nobody_is_said_to_lose_more_than_a_flat_toll():
    tolls = pd.DataFrame({"from": ["00:00"], "to": ["24:00"], "amount": [1]})
    text = " ".join(findings(compare("exits", [], tolls=tolls, replay=False)))
    assert "Everyone would be worse off, by up to $1.00 a trip." in text


def test_a_variant_with_other_demand_says_what_its_saving_includes():
    comparison = compare("three-ramps", [], variants=["demand_scale=0.5"], replay=False)
    assert "Caution on #1: Its demand differs" in short_form(comparison)
    assert "of social cost" not in long_form(comparison)


def test_a_flat_reward_is_not_said_to_raise_revenue():
    tolls = pd.DataFrame({"from": ["00:00"], "to": ["24:00"], "amount": [-2]})
    text = on_one_line(short_form(compare("exits", [], tolls=tolls, replay=False)))
    assert "it only pays out money" in text


def test_each_of_two_parallel_roads_has_its_traffic():
    keys = {"speed_km_h": 60, "spare_capacity_veh_h": 500}
    road = vary("parallel", {f"parallel_road.Bypass.{key}": value for key, value in keys.items()})
    text = on_one_line(long_form(compare(road, ["tariff:peak"], replay=False)))
    assert re.findall(r"The vehicles that take (\w+)", text) == ["High", "Bypass"]


def test_a_bound_gives_way_to_the_solvers_error_by_one_per_cent_at_most():
    assert labels.upper_bound(1.006, error=0.05) == 1
    assert labels.upper_bound(2.8497, error=0.05) == 2.9


def band(start, end, amount, **more):
    return {"from": start, "to": end, "amount": amount} | more


@pytest.mark.parametrize(
    ("bands", "title"),
    [
        (
            [band("07:00", "07:30", 1.25), band("07:30", "08:15", 3.75)],
            "A toll of up to $3.75, 07:00 to 08:15 (“peak”)",
        ),
        (
            [band("07:00", "08:00", 2, ramp="Airport"), band("16:00", "18:00", 2, ramp="Airport")],
            "A toll of $2.00 at Airport, 07:00 to 08:00 and 16:00 to 18:00 (“peak”)",
        ),
        (
            [band("07:00", "08:00", 1, ramp="Airport"), band("08:00", "09:00", 1, ramp="Harbour")],
            "A toll of $1.00 at Harbour and Airport, with hours that differ by place (“peak”)",
        ),
        (
            [band("07:00", "08:00", 2, place="bottleneck", ramp=ramp) for ramp in (1, 2)],
            "A toll of $2.00 at each of 2 places, 07:00 to 08:00 (“peak”)",
        ),
        (
            [{"from": "07:00", "to": "08:00", "amount_per_km": 0.0625}],
            "A toll of $0.0625 a km, 07:00 to 08:00 (“peak”)",
        ),
        ([band("06:00", "07:00", -1)], "A reward of $1.00, 06:00 to 07:00 (“peak”)"),
        ([band("22:00", "02:00", 2)], "A toll of $2.00, 22:00 to 02:00 (“peak”)"),
        ([band("00:00", "24:00", 2)], "A toll of $2.00, all day (“peak”)"),
        ([band("07:00", "08:00", 2), band("09:00", "10:00", -1)], "The tariff “peak”"),
    ],
)
def test_a_toll_is_named_for_what_it_charges(bands, title):
    road = tomllib.loads(EXAMPLES["jam"].read_text()) | {
        "tariff": [{"name": "peak", "bands": bands}]
    }
    words = policy_in_words(load_scenario(road), "tariff:peak", in_full=True)
    assert labels.capital(words) == title


def test_a_change_of_elasticity_is_not_said_to_change_the_rest_of_the_trip():
    road = load_scenario("exits")
    assert differences_in_words(road, vary(road, {"elasticity": 0.5})) == "an elasticity of 0.5"
