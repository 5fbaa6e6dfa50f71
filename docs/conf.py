"""The site's source is the repository's root, so that links between docs/ and vignettes/ work in both places."""

import os
from pathlib import Path

import pairsurv

project = "pairsurv"
author = "The pairsurv developers"
release = pairsurv.__version__

# The last puts MathJax into the site, so that equations show without a network.
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/*.rst", "vignettes/*.md"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
os.environ["PYTHONSTARTUP"] = str(Path(__file__).with_name("vignette_startup.py"))

autodoc_default_options = {"members": True, "inherited-members": "Exception,BaseException"}
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_use_param = False  # or arguments that share a description would each repeat it
napoleon_use_rtype = False

html_theme = "furo"
html_title = "pairsurv"
html_show_copyright = False
html_show_sourcelink = False
html_extra_path = ["site"]
html_static_path = ["site/static"]
html_css_files = ["tables.css"]
