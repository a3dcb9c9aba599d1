"""The manual's examples run, and print what it says they do."""

import doctest
import re
import shlex
import textwrap
from pathlib import Path

import pytest
from typer.main import get_command

import qrpsim as package
from experiments.cli.commands import app

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("results/*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page):
    """Each fenced block's language, the file to save it as if any, and its text."""
    fence = r"(?ms)^ *```(\w+)(?: file=(\S+))?\n(.*?)^ *```"
    found = re.findall(fence, page.read_text(encoding="utf-8"))
    return [(language, file, textwrap.dedent(text)) for language, file, text in found]


def unexpected_cautions(page, out):
    """The README and the guides give none but those of any tolled lane, and of any closure."""
    if not (page == ROOT / "README.md" or page.parent.name == "guides"):
        return []
    return re.findall(r"(?m)^Caution[^:]*: (?!Real drivers pay more|.* is closed from).*", out)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.usefixtures("no_painting")
@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=name)
def test_the_examples(page, qrpsim):
    prompts = ""
    for language, file, text in blocks(page):
        assert language in ("console", "pycon", "sh", "text") or file
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "pycon":
            prompts += f"{text}\n"
        elif language == "console":
            for example in re.split(r"(?m)^\$ qrpsim ", text.replace("\\\n", ""))[1:]:
                command, _, shown = example.partition("\n")
                status, out, _ = qrpsim(*shlex.split(command))
                assert status == 0
                assert unexpected_cautions(page, out) == []
                assert doctest.OutputChecker().check_output(shown, out, LOOSELY), out
    examples = doctest.DocTestParser().get_doctest(prompts, {}, name(page), None, 0)
    report = []
    doctest.DocTestRunner(verbose=False, optionflags=LOOSELY).run(examples, out=report.append)
    assert not report, "".join(report)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links(page):
    links = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in headings
            ]


def test_a_caution_in_a_guide_is_noticed(qrpsim):
    out = qrpsim("solve", "jam")[1]
    assert unexpected_cautions(ROOT / "docs/guides/toll.md", out)


def test_the_api_page_has_every_public_name():
    listed = re.findall(r":: qrpsim\.([\w.]+)", (ROOT / "docs/reference/api.md").read_text())
    names = {*package.__all__, *(f"figures.{name}" for name in package.figures.__all__)}
    assert sorted(listed) == sorted(names - {"figures"})


def test_the_page_on_commands_has_every_flag():
    text = (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8")
    commands = get_command(app).commands.values()
    flags = {flag for command in commands for option in command.params for flag in option.opts}
    flags = {flag for flag in flags if flag.startswith("--")}
    assert len(flags) > 30
    assert flags - set(re.findall(r"--[a-z-]+", text)) == set()
