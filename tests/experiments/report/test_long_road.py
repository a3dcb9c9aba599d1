"""The report of a road of 26 rows, with an express lane, a parallel road and a work zone."""

import json
import re
import shutil
import subprocess
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.text import Text
from pytest import approx

from experiments import compare, figures, load_scenario, write_report
from experiments.cli.comparing import short_form
from experiments.figures.style import styled
from sim.model.clock import parse_clock
from tests.pictures import unpainted

pytestmark = pytest.mark.slow

PLACES = """Upstream, San Lorenzo Boulevard, Sierra Vista Parkway, Mission, Rosewood Avenue,
Baldwin Heights, Santa Anita, Huntington Drive, Myrtle, Mountain Park Road, Buena Vista,
Interstate 9 south, Olive Grove, Irwin Valley""".replace("\n", " ").split(", ")
NAMES = [PLACES[0], *(f"{place} {ramp}" for place in PLACES[1:] for ramp in ("off", "on"))][:26]
ROAD = {
    "name": "Foothill freeway",
    "preferred_arrival": "16:00",
    "preferred_spread_min": 40,
    "logit_scale_min": 10,
    "value_of_time": 20,
    "currency": "$",
    "schedule_cost": {"early": 0.6, "late": 2.4},
    "speed_mph": 65,
    "lane_capacity_veh_h": 1900,
    "jam_density_veh_mile": 190,
    "ramp": [
        {
            "name": name,
            "miles_to_destination": 0.6 * (26 - row),
            "lanes": 2 if row == 22 else 3,
            "demand": 9000 if row == 0 else 250 * name.endswith("on"),
            "leaving": 200 * name.endswith("off"),
        }
        for row, name in enumerate(NAMES)
    ],
    "tariff": [{"name": "peak", "bands": [{"from": "15:00", "to": "16:15", "amount": 2}]}],
    "parallel_road": [{"name": "Foothill Boulevard", "speed_mph": 45, "spare_capacity_veh_h": 600}],
    "managed_lanes": [{"name": "Express", "lanes": 1, "lane_capacity_veh_h": 900, "toll": 1.5}],
}
WORK_ZONE = "ramp.Santa Anita on.closed_lanes@14:30-15:30=1"
TITLES = [
    "3 lanes after Interstate 9 south on in place of 2",
    "A toll of $2.00, 15:00 to 16:15 (“peak”)",
    "1 of 3 lanes closed after Santa Anita on, 14:30 to 15:30",
]
# Every element that holds text of its own, and sticks out of the page or of its own box.
CUT_OFF = """() => [...document.querySelectorAll("main *")].filter((element) => {
    const box = element.getBoundingClientRect();
    const overflows = element.clientWidth && element.scrollWidth > element.clientWidth + 1;
    return box.width && (box.left < 0 || box.right > innerWidth || overflows);
}).map((element) => element.outerHTML.slice(0, 90))"""


@cache
def compared():
    variants = [WORK_ZONE, "ramp.Interstate 9 south on.lanes=3"]
    options = {"engine": "vector", "first_day": True, "days_a_year": 250}
    return compare(ROAD, ["tariff:peak"], variants=variants, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    with unpainted():
        write_report(compared(), folder)
    return folder


def unfolded(page):
    page.evaluate("document.querySelectorAll('details').forEach((part) => (part.open = true))")
    return page


def dollars(text):
    return float(re.sub("[$,]", "", text))


def test_the_first_screen_ranks_the_proposals_in_few_words(visit, folder):
    page = visit(folder)
    glance = page.locator("#glance")
    box = glance.bounding_box()
    assert box["y"] + box["height"] < 720
    assert len(glance.inner_text().split()) < 250
    assert glance.locator(".lead").inner_text().startswith("Today, with no policy")
    headings = [" ".join(text.split()) for text in glance.locator("th.number").all_inner_texts()]
    assert headings == ["Saving", "Revenue", "Worst delay", "Diverted", "Who loses"]
    assert glance.locator(".rank + span").all_inner_texts() == TITLES

    summary = compared().summary()
    savings = [entry["saving_money"] for entry in summary["policies"] + summary["variants"]]
    savings.sort(reverse=True)
    shown = glance.locator("[data-label=Saving] .figure").all_inner_texts()[1:]
    assert list(map(dollars, shown)) == [float(f"{saving:.2g}") for saving in savings]
    bars = [bar.bounding_box() for bar in glance.locator(".bar").all()]
    scale = bars[0]["width"] / savings[0]
    assert [bar["width"] for bar in bars] == approx([abs(scale * it) for it in savings], abs=1)
    assert savings[-1] < 0
    first_day = compared().entries[f"variant:{WORK_ZONE}"]["first_day_saving_money"]
    small_print = glance.locator("[data-label=Saving] small").last.inner_text()
    assert dollars(small_print.removeprefix("first day ")) == float(f"{first_day:.2g}")
    assert bars[-1]["x"] + bars[-1]["width"] == approx(bars[0]["x"], abs=1)


def test_a_caution_stands_by_the_number_that_it_limits(visit, folder):
    glance = visit(folder).locator("#glance")
    assert glance.locator("thead th:has(.mark)").all_inner_texts() == ["Saving", "Revenue"]
    (gist,) = (it for it in glance.locator(".gist").all_inner_texts() if "express lanes" in it)
    assert gist.startswith("Every revenue:")


def test_each_proposal_has_its_section_in_the_one_order(visit, folder):
    page = visit(folder)
    headings = [f"Proposal {number}: {title}" for number, title in enumerate(TITLES, 1)]
    assert page.locator(".proposal h2").all_inner_texts() == headings
    for section in page.locator(".proposal").all():
        subjects = ["The first day", "The other roads and lanes", "Who gains and who loses"]
        assert section.locator("h3").all_inner_texts() == subjects
        assert section.get_by_alt_text("The speed of the main road").count() == 1
        assert "Foothill Boulevard" in section.inner_text()
    film = json.loads(page.text_content("#frames"))
    assert [case["name"] for case in film["cases"]] == ["No policy", *TITLES]
    for chart in (figures.plot_policies(compared()), figures.plot_savings(compared())):
        names = [label.get_text() for label in chart.axes[0].get_yticklabels()]
        assert [" ".join(name.replace("\\", "").split()) for name in names][-3:] == TITLES


def test_the_page_is_written_for_its_reader_and_in_miles(visit, folder):
    page = unfolded(visit(folder))
    text = page.inner_text("main")
    assert not re.findall(r"(?i)--[a-z]+|logsum|\bheads?\b|\bsummary\b|\bkm\b", text)
    road = page.get_by_role("table", name="The road", exact=True)
    assert road.locator("[data-label=Lanes]").all_inner_texts() == [*"3332", *"3" * 22]
    sentences = " ".join(page.locator("#glance, .proposal > p").all_inner_texts())
    sums = re.findall(r"\d+,\d{3}", sentences)
    assert len(sums) > 20
    assert [it for it in sums if len(it.replace(",", "").rstrip("0")) > 2] == []


@pytest.mark.parametrize("width", [390, 800, 1280])
def test_nothing_is_cut_and_every_row_is_named(visit, folder, width):
    page = unfolded(visit(folder, width))
    page.get_by_label("Second policy").select_option(label="Proposal 2")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(CUT_OFF) == []
    for panel in page.locator(".panel").all():
        assert panel.locator(".name").all_inner_texts() == NAMES[::-1]
        boxes = [name.bounding_box() for name in panel.locator(".name").all()]
        assert all(box["y"] + box["height"] <= below["y"] + 0.1 for box, below in pairwise(boxes))

    page.add_style_tag(content="td { max-width: 1em; overflow: hidden; white-space: nowrap }")
    assert page.evaluate(CUT_OFF)


def test_on_a_phone_each_number_has_its_label_and_its_mark(visit, folder):
    cell = visit(folder, 390).locator("td[data-label='Saving']").last
    assert cell.locator(".mark").is_visible()
    assert "Saving" in cell.evaluate("cell => getComputedStyle(cell, '::before').content")


def test_the_player_has_the_jam_the_closure_and_the_last_arrival(visit, folder):
    page = visit(folder)
    clocks = json.loads(page.text_content("#frames"))["clocks"]
    page.get_by_label("Second policy").select_option(label="Proposal 3")
    today, works = page.locator(".panel").all()
    row = NAMES[::-1].index("Santa Anita on") + 1

    def open_share(clock):
        page.get_by_role("slider").fill(str(clocks.index(clock)))
        lanes = [panel.locator(f"[data-closed='closed {row}']") for panel in (works, today)]
        return np.divide(*(lane.bounding_box()["width"] for lane in lanes))

    assert open_share("14:00") == open_share("15:40") == 1
    assert open_share("15:00") == approx(2 * 1783.5 / (3 * 1900), abs=0.01)
    for words in ("Jam", "Capacity lost"):
        assert words in page.inner_text(".keys")

    (jam,) = compared().untolled.solution.waves.jams
    minute = round(jam.at + parse_clock("16:00") / 60)
    page.get_by_role("slider").fill(str(clocks.index(f"{minute // 60}:{minute % 60:02}")))
    miles = float(today.locator("[data-text=jammed]").inner_text())
    assert miles == approx(jam.longest_km / 1.609344, abs=0.2)
    sections = [part.bounding_box() for part in today.locator("[data-jam]").all()]
    height = today.locator("[data-road]").first.bounding_box()["height"]
    assert 0.6 * sum(part["height"] for part in sections) / height == approx(miles, abs=0.15)

    page.get_by_role("slider").press("End")
    assert page.locator("[data-text=arrived]").all_inner_texts() == ["12,000"] * 2
    assert today.locator("[data-text=jammed]").inner_text() == "0.0"


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="there is no pdftotext on the PATH")
def test_all_is_on_paper_but_the_scenario_which_is_a_download(visit, folder):
    page = visit(folder)
    wanted = page.locator("td, th:not(.chart), h1, h2, summary, .name").all_text_contents()
    page.pdf(path=folder / "report.pdf")
    paper = subprocess.check_output(["pdftotext", "-raw", folder / "report.pdf", "-"], text=True)
    assert paper.count("\f") <= 12
    assert all(title in " ".join(paper.partition("\f")[0].split()) for title in TITLES)
    paper = "".join(paper.split())
    assert len(wanted) > 400
    assert [text for text in wanted if "".join(text.split()) not in paper] == []
    assert "logit_scale_min" in paper
    assert "[[ramp]]" not in paper

    with unfolded(page).expect_download() as download:
        page.get_by_role("link", name="Download").click()
    download.value.save_as(folder / "downloaded.toml")
    assert load_scenario(folder / "downloaded.toml") == compared().scenario

    page.emulate_media(media="print")
    sizes = page.locator("main :is(p, td, pre, small, .name)").evaluate_all(
        "elements => elements.map((it) => parseFloat(getComputedStyle(it).fontSize))"
    )
    assert 0.75 * min(sizes) >= 7.5  # points


@pytest.mark.parametrize("width", [3.4, 9.4])
def test_the_work_zone_is_on_its_map_and_no_label_is_cut_or_covered(width):
    policies = ["none", f"variant:{WORK_ZONE}"]
    speed_map = figures.plot_speed_map(compared(), policies=policies, width=width, title=False)
    today, works, _ = speed_map.axes
    assert (len(today.patches), len(works.patches)) == (0, 1)
    assert works.patches[0].get_bbox().intervalx.tolist() == [-90, -30]
    assert any("Santa Anita" in label.get_text() for label in today.get_yticklabels())
    others = figures.plot_trip_times, figures.plot_facilities, figures.plot_winners
    for figure in (speed_map, *(plot(compared(), width=width, title=False) for plot in others)):
        assert clashes(figure) == []


def clashes(figure):
    """The titles, keys and labels of a y axis that are cut short, leave the figure or overlap."""
    FigureCanvasAgg(figure)
    with styled():
        figure.draw_without_rendering()
    texts = [text for legend in figure.legends for text in legend.get_texts()]
    for ax in figure.axes:
        titles = [child for child in ax.get_children() if isinstance(child, Text)]
        names = [label for label in ax.get_yticklabels() if re.search("[a-z]", label.get_text())]
        texts += [text for text in (*titles, *names, ax.yaxis.label) if text.get_text()]
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts]
    page = figure.bbox.padded(1)
    found = [text for text, box in boxes if "…" in text or page.count_contains(box.corners()) < 4]
    pairs = combinations(boxes, 2)
    return found + [(one, two) for (one, box), (two, other) in pairs if box.overlaps(other)]


def test_slower_is_darker_all_along_the_scale():
    mesh = figures.plot_speed_map(compared()).axes[0].collections[0]
    colours = np.array([to_rgb(colour) for colour in mesh.cmap(np.linspace(0, 1, 20))])
    luminance = colours**2.2 @ [0.2126, 0.7152, 0.0722]
    assert (np.diff(luminance) > 0).all()


def test_the_terminal_takes_one_screen():
    lines = short_form(compared()).splitlines()
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 100
