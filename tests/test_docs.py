"""The manual's examples run, and print what it says they do."""

import doctest
import re
import shlex
import textwrap
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("results/*.md")), *sorted(ROOT.glob("docs/*.md"))]
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page):
    """Each fenced block's language, the file to save it as if any, and its text."""
    fence = r"(?ms)^ *```(\w+)(?: file=(\S+))?\n(.*?)^ *```"
    found = re.findall(fence, page.read_text(encoding="utf-8"))
    return [(language, file, textwrap.dedent(text)) for language, file, text in found]


def name(page):
    return str(page.relative_to(ROOT))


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
            for example in re.split(r"(?m)^\$ qrpsim ", text)[1:]:
                command, _, shown = example.partition("\n")
                status, out, _ = qrpsim(*shlex.split(command))
                assert status == 0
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
