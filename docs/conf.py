"""Sphinx's settings for the site. Build it with: sphinx-build -W docs build/site"""

import re
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

import qknit

ROOT = Path(__file__).parents[1]

project = "qknit"
release = qknit.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the two hyphens of a flag into a dash
default_role = "literal"  # docstrings put names in single backticks, as Markdown does

autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
# A parameter's own text says what these unions hold.
autodoc_type_aliases = {name: name for name in ("Observe", "ParamsOrFile", "InputsOrFile", "ClusterChoice")}
autodoc_mock_imports = ["torch"]  # its default build is several gigabytes
python_use_unqualified_type_names = True

napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "qknit"
html_static_path = ["site"]
html_css_files = ["style.css"]
html_show_copyright = False
html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"  # prompts and outputs

# Users get these classes from a function, so their constructors are not shown.
_MADE_BY_QKNIT = {"Contraction", "Cost", "FragmentCircuits", "Fragments", "Plan", "Program", "Result", "Shadow"}


def setup(app: Sphinx) -> None:
    app.connect("source-read", _take_in_root_files)
    app.connect("autodoc-process-signature", _hide_constructor)
    app.connect("doctree-resolved", _shorten_type_names)


def _take_in_root_files(app: Sphinx, page: str, source: list[str]) -> None:
    """Put a file of the project's root where a page says ``<!-- README.md -->``, and mend its links."""

    def text_of(match: re.Match[str]) -> str:
        text = (ROOT / match[1]).read_text(encoding="utf-8")
        text = text.replace("](docs/", "](").replace("](CONTRIBUTING.md", "](contributing.md")
        return re.sub(r"\[([^\]]+)\]\((?:LICENSE|CITATION\.cff)\)", r"\1", text)

    source[0] = re.sub(r"<!-- (README\.md|CONTRIBUTING\.md) -->", text_of, source[0])


def _hide_constructor(app: Sphinx, kind: str, name: str, *_: object) -> tuple[str, None] | None:
    if kind == "class" and name.rpartition(".")[2] in _MADE_BY_QKNIT:
        return "", None
    return None


def _shorten_type_names(app: Sphinx, page: nodes.document, name: str) -> None:
    """Sphinx marks a name to be shortened with a tilde, but leaves the mark in whatever follows a Literal."""
    for text in list(page.findall(nodes.Text)):
        if "~numpy." in text:
            text.parent.replace(text, nodes.Text(text.replace("~numpy.", "numpy.")))
