import shutil

import pytest
from playwright.sync_api import sync_playwright

from experiments import compare, write_report
from experiments.examples import EXAMPLES
from experiments.text.findings import findings
from tests.corridors import compared

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def test_the_findings_for_late_penalty():
    _, tolls, *_, replay = findings(compared("late-penalty", ("none", "dso")))
    assert "Everyone from Inner (1,600 vehicles) would be worse off" in tolls
    assert "confirmed the prediction for every policy" in replay


def test_the_command_writes_one_file(qrpsim, tmp_path):
    assert qrpsim("report", "single-bottleneck", "--policy", "rp", "--out", "a")[0] == 0
    assert [path.name for path in (tmp_path / "a").glob("[!.]*")] == ["report.html"]
    assert "would save about 35% of social cost" in (tmp_path / "a/report.html").read_text()


@pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on the PATH")
def test_the_page_in_a_browser(tmp_path):
    text = EXAMPLES["late-penalty"].read_text().replace("Inner", "<b>A & B</b>")
    text = text.replace("Three ramps,", "</title><script>alert(1)</script> $5 ramp_1$")
    (tmp_path / "mine.toml").write_text(text)
    url = write_report(compare(tmp_path / "mine.toml", ["dso"]), tmp_path).as_uri()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        for width in (1280, 375):
            page = browser.new_page(viewport={"width": width, "height": 800})
            requests = []
            page.on("request", requests.append)
            page.goto(url)
            assert [each.url for each in requests if not each.url.startswith("data:")] == [url]
            assert page.locator("h2").all_inner_texts() == [
                "Findings",
                "The policies",
                "Each policy",
                "The inputs",
            ]
            assert "<script>alert(1)</script> $5 ramp_1$" in page.inner_text("h1")
            assert "from <b>A & B</b>" in page.inner_text("#findings")
            assert page.locator("b, script").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert len(widths) == 7
            assert all(widths)
