"""Sphinx's settings. The pages are plain Markdown, so JupyterLab and GitHub show them too."""

import atexit
import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import polmem
from polmem.cli.main import COMMANDS, build_parser

DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(DOCS))  # The page of commands imports `whole_parser` from here.

project, release, copyright = "polmem", polmem.__version__, "The polmem developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
default_role = "py:obj"
autodoc_typehints = "none"  # The docstrings give the types, with their units.
autodoc_default_options = {"members": True, "imported-members": True}
autodoc_inherit_docstrings = False
napoleon_google_docstring, napoleon_use_ivar = False, True
myst_enable_extensions, myst_heading_anchors = ["dollarmath", "html_image"], 3

nb_execution_mode, nb_execution_in_temp, nb_execution_timeout = "cache", True, 900
nb_execution_raise_on_error = nb_merge_streams = True
nb_execution_cache_path = str(DOCS.parent / "build/notebooks")
nb_ipywidgets_js = {}  # A page has no kernel, so each panel shows its still picture instead.

html_title, html_theme, html_math_renderer = "polmem", "pydata_sphinx_theme", "mathml"
html_theme_options = {"header_links_before_dropdown": 7}
html_show_sourcelink = False


def whole_parser():
    """Return the command's parser with all its flags, whose help is plain text and not markup."""
    parser = build_parser(COMMANDS)
    for command in parser._subparsers._group_actions[0].choices.values():
        for action in command._actions:
            action.help = re.sub(r"[|*]", r"\\\g<0>", action.help or "")
    return parser


def copy_notebooks(_app):
    """Sphinx reads only what lies under this folder, so the notebooks are here while it runs."""
    atexit.register(shutil.rmtree, DOCS / "notebooks")
    (DOCS / "notebooks").mkdir(exist_ok=True)
    for path in (DOCS.parent / "notebooks").glob("*.*"):
        text, copy = (
            path.read_text("utf-8").replace("../docs/", "../"),
            DOCS / "notebooks" / path.name,
        )
        if path.suffix == ".md":
            text += "\n```{toctree}\n:hidden:\n:glob:\n\n[0-9]*\n```\n"
        copy.write_text(text, "utf-8")


def for_sphinx(_app, _name, source):
    """Point links at those copies, and uncover the directives that other readers should not see."""
    text = re.sub(r"(\]\((?:\.\./)*)\.\./notebooks/", r"\1notebooks/", source[0])
    source[0] = re.sub(r"<!-- sphinx\n(.*?)-->", r"\1", text, flags=re.S)


def write_math(translator, node):
    """Write MathML, which a browser draws with no script and so with no network."""
    inline = isinstance(node, nodes.math)
    math = tex2mathml(node.astext(), as_block=not inline)
    translator.body.append(math if inline else f"<p>{math}</p>")
    raise nodes.SkipNode


def setup(app):
    app.connect("builder-inited", copy_notebooks)
    app.connect("source-read", for_sphinx)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
