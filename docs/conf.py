"""Build the site with `sphinx-build -W docs docs/_build`."""

project = "sk_fcft"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
autodoc_typehints = "none"
default_role = "literal"
napoleon_use_ivar = True
