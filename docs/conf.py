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
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
