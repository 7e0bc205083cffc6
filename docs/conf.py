"""Sphinx settings. The pages are plain Markdown, and the built site fetches nothing."""

import sys
from pathlib import Path

import replica_tn

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "replica_tn"
release = replica_tn.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
extensions += ["mathml", "navigation", "reference"]  # in site/

# The build fails on a page that is not listed here.
navigation = {
    "Start here": ["self", "tutorial", "your-state"],
    "Reference: names": ["glossary", "reference", "command-line"],
    "Reference: input": ["states", "electrons", "mixed", "infinite"],
    "Reference: the twirl": ["twirl", "tolerance", "operators", "results"],
    "Reference: beyond it": ["disentangle", "ensembles", "gamps", "three-copies", "doping"],
    "Judging the numbers": ["method", "performance", "paper"],
    "Changing the code": ["contributing", "kernel"],
}

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # the anchors that a git host makes

html_theme = "furo"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["site/style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False

default_role = "py:obj"  # `twirl` in a docstring links to that name
add_module_names = False
autodoc_member_order = "bysource"
python_use_unqualified_type_names = True
maximum_signature_line_length = 88
autodoc_type_aliases = {"ArrayLike": "ArrayLike"}
toc_object_entries_show_parents = "hide"
