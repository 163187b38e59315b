"""Settings of the manual's site, which `make docs` builds."""

project = html_title = "bayesopt"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
html_theme = "furo"
html_show_copyright = False
default_role = "literal"
highlight_language = "text"
myst_heading_anchors = 3
smartquotes = False  # which would turn a flag's two hyphens into a dash
nb_execution_mode = "off"  # `make notebooks` runs them
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
napoleon_attr_annotations = False
html_static_path, html_css_files = ["static"], ["notebooks.css"]


def setup(app):
    """Napoleon takes the words before a property's first colon for its type, so colons are hidden from it."""

    def swap(old, new):
        def process(app, kind, name, member, options, lines):
            if kind in ("property", "attribute"):
                lines[:] = [line.replace(old, new) for line in lines]

        return process

    app.connect("autodoc-process-docstring", swap(":", "\0"), priority=400)
    app.connect("autodoc-process-docstring", swap("\0", ":"), priority=600)
