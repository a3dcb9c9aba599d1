import json
import re
import tomllib

import pandas as pd
import pytest
from playwright.sync_api import expect
from pytest import approx

from experiments import compare, fit, load_scenario, solve, vary, write_report
from experiments.examples import EXAMPLES
from experiments.examples.generated import large_freeway
from experiments.report import page as page_of
from experiments.report.glance import Glance
from experiments.results.caution import Caution
from experiments.text.labels import ramps_in_words
from sim.model.clock import parse_clock
from tests.corridors import compared
from tests.pictures import unpainted

pytestmark = pytest.mark.slow

HOSTILE = "</script></title><script>alert(1)</script> <b>A & B</b> $5 ramp_1$"


@pytest.mark.usefixtures("no_painting")
def test_the_command_writes_one_file_with_a_designed_tariff(qrpsim, tmp_path):
    assert qrpsim("report", "single-bottleneck", "--policy", "rp", "--design", "--out", "a")[0] == 0
    assert [path.name for path in (tmp_path / "a").glob("[!.]*")] == ["report.html"]
    text = (tmp_path / "a/report.html").read_text()
    assert re.search(r"saving is 35% of social cost", text)
    assert re.search(r"Proposal 2: A toll of [^<]*“designed”", text)


@pytest.mark.usefixtures("no_painting")
def test_an_answer_that_is_no_equilibrium_is_not_played():
    text = page_of(compare("six-ramps", ["none", "rm"], time_limit=1e-9, agents=100))
    assert "No equilibrium was found for it" in text
    assert "--time-limit" not in text
    assert 'type="range"' not in text


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A report with money, a tariff, a variant and awkward names, and the same run's tables."""
    folder = tmp_path_factory.mktemp("report")
    scenario = tomllib.loads(EXAMPLES["peak-tariff"].read_text())
    scenario["name"] = scenario["ramp"][0]["name"] = HOSTILE
    scenario["currency"] = "</script>"
    wider = vary(scenario, {"ramp.3.capacity_veh_h": 2400})
    comparison = compare(scenario, ["none", "rm", "dso", "tariff:peak"], variants=[wider])
    with unpainted():
        comparison.save(folder / "tables")
    write_report(comparison, folder)
    return folder


def test_the_morning_plays_only_when_asked_and_by_keyboard(visit, folder):
    page = visit(folder)
    page.clock.install()
    clock = page.locator("#clock")
    page.clock.run_for(2000)
    assert clock.inner_text() == "08:18"
    page.get_by_role("button", name="Play").press("Enter")
    page.clock.run_for(60_000)
    expect(page.get_by_role("button", name="Play")).to_be_visible()
    assert page.locator("[data-text=arrived]").all_inner_texts() == ["6,700"] * 2
    page.get_by_role("slider").press("Home")
    first = parse_clock(clock.inner_text())
    page.get_by_role("slider").press("ArrowRight")
    assert parse_clock(clock.inner_text()) == first + 60


@pytest.mark.parametrize(
    ("policy", "label", "place"),
    [("none", "No policy", "bottleneck"), ("ramp-meter", "Proposal 4", "ramp")],
)
def test_the_queue_shown_is_that_of_queues_csv(visit, folder, policy, label, place):
    page = visit(folder)
    page.get_by_label("Second policy").select_option(label=label)
    page.get_by_role("slider").fill("50")
    time = parse_clock(page.inner_text("#clock")) / 60 - 8.5 * 60
    queues = pd.read_csv(folder / "tables" / policy / "queues.csv")
    wait = queues.set_index(["place", "ramp", "time_min"])["delay_min"][place, 2, time]
    assert wait > 3
    lower = page.locator(".panel").last
    assert (
        lower.locator(f"[data-text='queue {place} 2']").text_content().endswith(f" {wait:.1f} min")
    )
    # The two panels are on one scale.
    upper = page.locator(".panel").first
    other = float(upper.locator("[data-text='queue bottleneck 3']").text_content().split()[1])
    long = lower.locator(f"[data-bar='queue {place} 2']").bounding_box()["width"]
    short = upper.locator("[data-bar='queue bottleneck 3']").bounding_box()["width"]
    assert long / short == approx(wait / other, rel=0.03)


def test_the_still_picture_is_what_the_script_draws(visit, folder):
    live, still = visit(folder), visit(folder, java_script_enabled=False)
    texts = [page.locator("[data-text]").all_text_contents() for page in (live, still)]
    assert texts[0] == texts[1]
    assert "entry toll </script>2.00" in texts[1]
    widths = [
        [bar.bounding_box()["width"] for bar in page.locator("[data-bar]").all()]
        for page in (live, still)
    ]
    assert widths[0] == approx(widths[1], abs=0.1)
    live.emulate_media(media="print")
    for page in (live, still):
        expect(page.get_by_role("slider")).to_be_hidden()
        expect(page.get_by_role("heading", name=re.compile("^A toll of .*“peak”"))).to_be_visible()


def test_names_stay_text_and_fit_on_a_phone(visit, folder):
    page = visit(folder, 390)
    assert page.inner_text("h1") == HOSTILE
    assert HOSTILE in page.inner_text("#road")
    assert HOSTILE in page.locator(".panel .road").first.text_content()
    assert (page.locator("b").count(), page.locator("script").count()) == (0, 2)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_road_of_sixty_rows_makes_a_short_page(visit, tmp_path):
    tolls = pd.DataFrame({"from": ["07:30"], "to": ["08:45"], "toll_min": [5]})
    comparison = compare(large_freeway(), ["none"], tolls=tolls, engine="vector")
    assert write_report(comparison, tmp_path).stat().st_size < 3e6
    page = visit(tmp_path)
    assert page.locator("details[open]").count() == 0
    assert page.evaluate("document.documentElement.scrollHeight") <= 5 * 900
    scattered = ramps_in_words(comparison.scenario, range(5, 45, 2))
    assert re.findall(r"\d+", scattered) == ["20", "44", "6"]
    assert re.match(r"20 of\b.* ramps\b", scattered)  # and not all that lie between the two
    assert page.locator(".panel").first.locator(".name").count() == 60
    assert all(page.evaluate("[...document.images].map(image => image.naturalWidth)"))


@pytest.fixture(scope="module")
def freeway(tmp_path_factory):
    """The report of a fitted road with exits, a meter, a tariff, a lane and their ranges."""
    folder = tmp_path_factory.mktemp("freeway")
    comparison = compare(
        fit("exits", delay=7, at="07:45").scenario,
        ["none", "ramp-meter:2", "tariff:peak"],
        variants=["ramp.Mill Lane.capacity_veh_h=7600"],
        ranges=True,
        engine="vector",
    )
    with unpainted():
        comparison.save(folder / "tables")
        write_report(comparison, folder)
    return folder


@pytest.mark.parametrize("width", [1280, 390])
def test_a_freeways_page_says_what_was_tested_in_plain_words(visit, freeway, width):
    page = visit(freeway, width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    sections = [section.get_attribute("id") for section in page.locator("section").all()]
    assert sections[:4] == ["glance", "proposal-1", "proposal-2", "proposal-3"]
    assert page.locator(".proposal img").count() == 3
    assert all(page.evaluate("[...document.images].map(image => image.naturalWidth)"))
    tested = " ".join(page.locator(".proposal").all_inner_texts())
    for words in (
        "1,200 at Mill Lane",
        "$3.00 from 07:15 to 08:30",
        "7,600 an hour after Mill Lane",
    ):
        assert words in tested
    assert "assumptions only" in page.inner_text("#cautions")
    assert not re.search(r"\w_(min|veh_h)|“tariff”", page.inner_text("main"))


@pytest.mark.parametrize("width", [1280, 390])
def test_the_player_shows_exits_and_each_name_beside_its_own_bar(visit, freeway, width):
    page = visit(freeway, width)
    panel = page.locator(".panel").first
    for row, name in enumerate(["Harbour", "Mill Lane", "Airport", "Upstream"], 1):
        label = panel.get_by_text(name).bounding_box()
        bar = panel.locator(".bars").nth(row - 1).bounding_box()
        assert bar["y"] + bar["height"] / 2 == approx(label["y"] + label["height"] / 2, abs=1)
    now = parse_clock(page.inner_text("#clock")) / 60
    origin = load_scenario(freeway / "tables/scenario.toml").preferred_arrival
    arrivals = pd.read_csv(freeway / "tables/none/agents.csv").query("exit == 1")
    near = arrivals[(arrivals["arrival_min"] + origin - now).abs() < 5]
    shown = int(panel.locator("[data-text='flow exit 1']").inner_text().replace(",", ""))
    assert shown == approx(6 * near["weight"].sum(), rel=0.15)


@pytest.mark.usefixtures("no_painting")
def test_an_evenings_page_does_not_speak_of_the_morning():
    text = page_of(compare("evening", ["none", "dso"], engine="vector"))
    assert "Watch the evening" in text
    assert not re.search(r"\bmorning\b(?![\"':])", re.sub(r"(?s)<(style|script).*?</\1>", "", text))


@pytest.mark.usefixtures("no_painting")
def test_the_player_counts_those_whom_a_meter_lets_on(visit, tmp_path):
    write_report(compare("three-ramps", ["none", "ramp-meter"], engine="vector"), tmp_path)
    page = visit(tmp_path)
    clocks = page.evaluate("JSON.parse(document.getElementById('frames').textContent).clocks")
    page.get_by_role("slider").fill(str(clocks.index("08:14")))
    rates = solve("three-ramps", "ramp-meter").solution.meters
    for ramp, rate in rates.items():
        shown = page.locator(".panel").last.locator(f"[data-text='flow ramp {ramp + 1}']")
        assert int(shown.text_content().replace(",", "") or 0) <= 60 * rate * 1.03


@pytest.mark.usefixtures("no_painting")
def test_a_range_is_drawn_on_the_scale_of_the_bars(visit, freeway):
    page = visit(freeway)
    summary = json.loads((freeway / "tables/summary.json").read_text())
    entries = [entry for entry in summary["policies"] + summary["variants"] if entry["saving_min"]]
    entries.sort(key=lambda entry: -entry["saving_min"])
    zero = page.locator(".zero").first.bounding_box()["x"]
    best = page.locator(".bar").first.bounding_box()
    pixels_a_minute = best["width"] / entries[0]["saving_min"]
    boxes = [line.bounding_box() for line in page.locator(".range").all()]
    assert len(boxes) == len(entries) == 3
    for entry, box in zip(entries, boxes, strict=True):
        ends = [zero + pixels_a_minute * end for end in entry["saving_range_min"]]
        assert [box["x"], box["x"] + box["width"]] == approx(ends, abs=1)
    assert len(page.inner_text("#glance").split()) < 250


@pytest.mark.usefixtures("no_painting")
def test_a_closure_has_its_first_day_and_no_map():
    closure = "ramp.Ridge Road.closed_lanes@07:00-07:20=3"
    text = page_of(compare("jam", [], variants=[closure], first_day=True, agents=500))
    section = text.partition('id="proposal-1"')[2].partition("</section>")[0]
    (on_its_first_day,) = re.findall(r"first day it would cost (\S+),", section)
    assert re.search(rf"-{re.escape(on_its_first_day)}<.*\s+.*first day only", text)
    assert "<img" not in section


@pytest.mark.usefixtures("no_painting")
def test_a_policy_is_mapped_alone_if_no_policy_has_no_closed_form():
    text = page_of(compare("late-penalty", ["none", "dso"], method="closed-form", agents=300))
    assert "No equilibrium was found for the road with no policy" in text
    assert "--method" not in text
    assert "<img" in text.partition('id="proposal-1"')[2].partition("</section>")[0]


def test_many_cautions_on_one_figure_are_counted_after_the_first_three():
    cautions = [Caution(f"Gist {number}", "A statement.") for number in range(6)]
    glance = Glance.of(compared("three-ramps", ("none",)))
    assert glance.gists(cautions) == {
        "saving": "Gist 0. Gist 1. Gist 2. See 3 more cautions below."
    }
