"""Build the site with `sphinx-build -W docs docs/_build`."""

project = html_title = "sk_fcft"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
autodoc_typehints = "none"
default_role = "literal"
napoleon_use_ivar = True
strip_signature_backslash = True  # This keeps the trailing underscores of attributes.
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    # The others start processes, or need SimPy or PyTorch. Their code is shown, and not run.
    "filename_pattern": r"[/\\](?!dask_|simpy_|skorch_)\w+\.py$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "show_signature": False,
}
