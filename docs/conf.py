# SPDX-License-Identifier: GPL-3.0-or-later
"""Sphinx's settings for the manual."""

from gnuradio import ncgfdm

project, release = "gr-ncgfdm", ncgfdm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "sphinx_rtd_theme", False
myst_heading_anchors = 3
default_role = "literal"
add_module_names = autodoc_inherit_docstrings = False
autodoc_member_order, autodoc_typehints = "bysource", "none"
autodoc_default_options = {"members": True, "inherited-members": "Block, hier_block2, tuple"}
