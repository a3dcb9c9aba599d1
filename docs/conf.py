"""How Sphinx builds the manual as a site. `make docs` runs it.

The site's source is the whole repository, so that the pages can link to the README and to the
results just as they do in plain Markdown.
"""

import re
from pathlib import Path

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger
from sphinx.writers.html5 import HTML5Translator

import qrpsim

project = "qrpsim"
release = qrpsim.__version__
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**", "results/*.md"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
# These two make "$3 to $5" money, and not a formula.
myst_dmath_allow_digits = False
myst_dmath_allow_space = False
myst_heading_anchors = 4
default_role = "code"  # a name between backticks, in a docstring
autodoc_typehints = "none"  # the docstrings give the types
napoleon_custom_sections = [("Attributes", "params_style")]  # where several may share an entry

html_theme = "furo"
html_title = f"qrpsim {release}"
html_show_copyright = False
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]

# An accented symbol that has a subscript or a superscript, such as \bar\mu_i.
ACCENTED = re.compile(r"(\\(?:bar|hat|tilde)\s*(?:\\[A-Za-z]+|\{[^{}]*\}|\w))(?=[_^])")


def add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the site's menu from the headings of the contents, and the links that start its rows."""
    if page != root_doc:
        return
    for heading, text in re.findall(r"(?ms)^## ([^\n]+)\n(.*?)(?=^## |\Z)", source[0]):
        rows = re.findall(r"(?m)^\| \[(.+?)\]\((.+?)\.md\)", text)
        entries = "\n".join(f"{title} <{path}>" for title, path in rows)
        source[0] += f"\n```{{toctree}}\n:caption: {heading}\n:hidden:\n\n{entries}\n```\n"


def write_formula(translator: HTML5Translator, node: nodes.Element) -> None:
    """Typeset a formula as MathML, which needs no network. A bad formula fails the build."""
    is_block = isinstance(node, nodes.math_block)
    # Without the empty group, docutils would put the subscript under the symbol.
    latex = ACCENTED.sub(r"\1{}", node.astext())
    try:
        formula = tex2mathml(latex, as_block=is_block)
    except MathError as error:
        getLogger(__name__).warning("in a formula: %s", error, location=node)
    else:
        translator.body.append(
            f'<div class="math-wrapper">{formula}</div>' if is_block else formula
        )
    raise nodes.SkipNode


def write_front_page(app: Sphinx, error: Exception | None) -> None:
    """Send those who open the site's top folder to the contents."""
    redirect = f'<!DOCTYPE html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    Path(app.outdir, "index.html").write_text(redirect, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", add_menu)
    app.connect("build-finished", write_front_page)
