"""Sphinx's settings. The site builds, and reads, without a network."""

import re
from importlib.metadata import version as installed_version
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

HERE = Path(__file__).parent

project = "marginal_frailty"
author = copyright = "The marginal_frailty developers"
release = installed_version(project)

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
add_module_names = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

myst_enable_extensions = ["deflist", "dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"


def _copy_notebooks(app):
    """Sphinx reads only what lies under this folder."""
    copies = HERE / "notebooks"
    copies.mkdir(exist_ok=True)
    for stale in copies.iterdir():
        stale.unlink()
    for notebook in (HERE.parent / "notebooks").glob("*.ipynb"):
        text = notebook.read_text("utf-8").replace("](../docs/", "](../")
        (copies / notebook.name).write_text(text, "utf-8")


def _link_to_copies(app, name, source):
    source[0] = source[0].replace("](../notebooks/", "](notebooks/")


def _mathml(latex, display="inline"):
    # MathML puts no space between a function's name and its argument.
    return convert(re.sub(r"\\log(?= |\\[a-zA-Z])", r"\\log\\,", latex), display=display)


def _inline_math(writer, node):
    writer.body.append(_mathml(node.astext()))
    raise nodes.SkipNode


def _display_math(writer, node):
    formula, *number = re.split(r"\\tag\{(\d+)\}", node.astext())
    label = f"<span>({number[0]})</span>" if number else ""
    mathml = _mathml(formula, "block")
    writer.body.append(f'<div class="equation"><div>{mathml}</div>{label}</div>')
    raise nodes.SkipNode


def setup(app):
    """Add the notebooks and the equations."""
    app.connect("builder-inited", _copy_notebooks)
    app.connect("source-read", _link_to_copies)
    app.add_html_math_renderer("mathml", (_inline_math, None), (_display_math, None))
