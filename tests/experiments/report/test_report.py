import re
import shutil
import subprocess
import tomllib

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from pytest import approx

from experiments import compare, fit, load_scenario, solve, vary, write_report
from experiments.examples import EXAMPLES
from experiments.examples.generated import large_freeway
from experiments.report import page as page_of
from experiments.text.findings import findings, headlines
from experiments.text.labels import ramps_in_words
from sim.model.clock import parse_clock
from tests.corridors import compared
from tests.pictures import unpainted

pytestmark = pytest.mark.slow

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
HOSTILE = "</script></title><script>alert(1)</script> <b>A & B</b> $5 ramp_1$"


def test_the_findings_for_late_penalty():
    _, tolls, *_, replay = findings(compared("late-penalty", ("none", "dso")))
    assert re.search(r"Everyone[^.]*Inner[^.]*\b1,600\b[^.]*worse off", tolls)
    assert re.search(r"confirmed[^.]*every policy", replay)


def test_the_headlines_name_a_simpler_policy_and_a_harmful_one():
    text = " ".join(headlines(compare("six-ramps", engine="vector")))
    assert re.search(r"simpler[^.]*toll[^.]*bottleneck after ramp 1 [^.]*\ball\b", text)
    assert "meters at every ramp" in text.lower().partition("simpler")[2]
    assert "QRP" not in text


@pytest.mark.usefixtures("no_painting")
def test_the_command_writes_one_file_with_a_designed_tariff(qrpsim, tmp_path):
    assert qrpsim("report", "single-bottleneck", "--policy", "rp", "--design", "--out", "a")[0] == 0
    assert [path.name for path in (tmp_path / "a").glob("[!.]*")] == ["report.html"]
    text = (tmp_path / "a/report.html").read_text()
    assert re.search(r"\bsave [^.<]*\b35%[^.<]*social cost", text)
    assert re.search(r"Timetable[^<]*“designed”", text)


@pytest.mark.usefixtures("no_painting")
def test_an_answer_that_is_no_equilibrium_is_not_played():
    text = page_of(compare("six-ramps", ["none", "rm"], time_limit=1e-9, agents=100))
    assert "NOT confirmed" in text
    assert 'type="range"' not in text


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("there is no chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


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


@pytest.fixture
def visit(browser):
    """Opens a page, and afterwards sees that it asked for nothing and logged nothing."""
    noise = []

    def visit(folder, width=1280, **options):
        page = browser.new_page(viewport={"width": width, "height": 900}, **options)
        page.on("console", lambda message: noise.append(message.text))
        page.on("pageerror", noise.append)
        page.on("dialog", noise.append)
        page.on("request", lambda it: it.url.startswith("data:") or noise.append(it.url))
        page.goto(url := (folder / "report.html").as_uri())
        noise.remove(url)
        return page

    yield visit
    assert noise == []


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
    [("none", "No policy", "bottleneck"), ("ramp-meter", "Meters at every ramp", "ramp")],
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
        lower.locator(f"[data-text='queue {place} 2']").text_content().endswith(f" {wait:.2f} min")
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
    assert "toll </script>2.00" in texts[1]
    widths = [
        [bar.bounding_box()["width"] for bar in page.locator("[data-bar]").all()]
        for page in (live, still)
    ]
    assert widths[0] == approx(widths[1], abs=0.1)
    live.emulate_media(media="print")
    for page in (live, still):
        expect(page.get_by_role("slider")).to_be_hidden()
        expect(page.get_by_role("heading", name="The tariff “peak”", exact=True)).to_be_visible()


def test_names_stay_text_and_the_numbers_fit_on_a_phone(visit, folder):
    page = visit(folder, 390)
    assert page.inner_text("h1") == HOSTILE
    assert HOSTILE in page.inner_text("#findings")
    assert HOSTILE in page.locator(".panel .road").first.text_content()
    assert (page.locator("b").count(), page.locator("script").count()) == (0, 2)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    boxes = [cell.bounding_box() for cell in page.locator("#outcomes td").all()]
    assert len(boxes) == 5 * page.locator("#outcomes th").count()
    assert max(box["x"] + box["width"] for box in boxes) <= 390


def test_a_road_of_sixty_rows_makes_a_short_page(visit, tmp_path):
    tolls = pd.DataFrame({"from": ["07:30"], "to": ["08:45"], "toll_min": [5]})
    comparison = compare(large_freeway(), ["none"], tolls=tolls, engine="vector")
    assert write_report(comparison, tmp_path).stat().st_size < 3e6
    page = visit(tmp_path)
    assert page.locator("details[open]").count() == 0
    for shown in (page, visit(tmp_path, 390)):
        assert shown.evaluate("document.documentElement.scrollHeight") <= 5 * 900
    scattered = ramps_in_words(comparison.scenario, range(5, 45, 2))
    assert re.findall(r"\d+", scattered) == ["20", "6", "44"]
    assert re.match(r"20 of\b.* ramps\b", scattered)  # and not all that lie between the two
    assert page.locator(".panel").first.locator(".name[title]").count() == 60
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
    assert sections[:2] == ["findings", "delays"]
    assert page.locator("#delays img").count() == 2
    assert all(page.evaluate("[...document.images].map(image => image.naturalWidth)"))
    tested = page.inner_text("#tested")
    for words in ("1,200 at Mill Lane", "$3.00 from 07:15 to 08:30", "7,600 an hour at Mill Lane"):
        assert words in tested
    assert "assumptions only" in page.inner_text("#findings")
    assert not re.search(r"\w_(min|veh_h)|“tariff”", page.inner_text("main"))


@pytest.mark.parametrize("width", [1280, 390])
def test_the_player_shows_exits_and_each_name_beside_its_own_bar(visit, freeway, width):
    page = visit(freeway, width)
    panel = page.locator(".panel").first
    for row, name in enumerate(["Harbour", "Mill Lane", "Airport", "Upstream"], 1):
        label = panel.get_by_title(name).bounding_box()
        bar = panel.locator(".bars").nth(row - 1).bounding_box()
        assert bar["y"] == approx(label["y"], abs=1)
    now = parse_clock(page.inner_text("#clock")) / 60
    origin = load_scenario(freeway / "tables/scenario.toml").preferred_arrival
    arrivals = pd.read_csv(freeway / "tables/none/agents.csv").query("exit == 1")
    near = arrivals[(arrivals["arrival_min"] + origin - now).abs() < 5]
    shown = int(panel.locator("[data-text='flow exit 1']").inner_text().replace(",", ""))
    assert shown == approx(6 * near["weight"].sum(), rel=0.15)


@pytest.mark.usefixtures("no_painting")
def test_an_evenings_page_does_not_speak_of_the_morning():
    text = page_of(compare("evening", ["none", "dso"], engine="vector"))
    assert "The evening" in text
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


@pytest.fixture(scope="module")
def jam(tmp_path_factory):
    folder, policies = tmp_path_factory.mktemp("jam"), ["responsive-meter", "tariff:peak", "dso"]
    lane, zone = {"ramp.Mill Lane.lanes": 4}, {"ramp.Ridge Road.lanes@06:00-07:30": 2}
    options = {"engine": "vector", "first_day": True, "days_a_year": 250}
    with unpainted():
        write_report(compare("jam", policies, variants=[zone, lane], **options), folder)
    return folder


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="there is no pdftotext on the PATH")
def test_every_cell_and_heading_is_on_paper(visit, jam):
    page = visit(jam)
    wanted = page.locator("td, th, h1, h2, summary").all_text_contents()
    page.pdf(path=jam / "report.pdf")
    paper = subprocess.check_output(["pdftotext", "-raw", jam / "report.pdf", "-"], text=True)
    paper = "".join(paper.split())
    assert len(wanted) > 100
    assert [text for text in wanted if "".join(text.split()) not in paper] == []


def test_on_a_phone_nothing_overflows_and_each_number_has_its_label(visit, jam):
    page = visit(jam, width=390)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    cell = page.locator("td[data-label='Saving']").first
    assert "Saving" in cell.evaluate("cell => getComputedStyle(cell, '::before').content")


def test_many_proposals_are_ranked(visit, jam):
    page = visit(jam)
    savings = page.locator("td[data-label='Saving']").all_text_contents()
    amounts = [int(re.sub(r"[^\d-]", "", text)) for text in savings]
    _, *proposals, _ = amounts  # between no policy and the ideal tolls
    assert proposals == sorted(proposals, reverse=True)
    assert len(proposals) == 4
    assert "Mill Lane" in page.locator("li").first.inner_text()
