"""Settings of the manual's site, which `make docs` builds."""

import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

project = html_title = "bayesopt"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
html_theme = "furo"
html_show_copyright = False
default_role = "literal"
highlight_language = "text"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # so that prices in dollars stay text
html_math_renderer = "mathml"
smartquotes = False  # which would turn a flag's two hyphens into a dash
nb_execution_mode = "off"  # `make notebooks` runs them
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
napoleon_attr_annotations = False
html_static_path, html_css_files = ["static"], ["manual.css"]


def write_mathml(writer, node):
    """Browsers set MathML themselves, so the site needs no network, as it would for MathJax."""
    writer.body.append(tex2mathml(node.astext().strip(), isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def swap(old, new):
    """Napoleon takes the words before a property's first colon for its type, so colons are hidden from it."""

    def process(app, kind, name, member, options, lines):
        if kind in ("property", "attribute"):
            lines[:] = [line.replace(old, new) for line in lines]

    return process


def restore_brackets(app, context, lines):
    """sphinx-click strips the first bracket from `[NAME=]PATH`."""
    lines[:] = [re.sub(r"<(\w+=\])", r"<[\1", line) for line in lines]


def setup(app):
    app.connect("sphinx-click-process-options", restore_brackets)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-process-docstring", swap(":", "\0"), priority=400)
    app.connect("autodoc-process-docstring", swap("\0", ":"), priority=600)
