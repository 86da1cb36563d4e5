"""Sphinx's settings for the manual."""

from em_sgas import __version__ as release

project = "sgas-mixtures"
html_title = f"{project} {release}"
html_theme = "furo"
html_show_copyright = False
templates_path = ["templates"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

# The pages are written as GitHub reads them.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

# Every block of code in a worked example is run, in an empty folder.
nb_custom_formats = {".nb.md": "tools.examples.read"}
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 900  # a first run compiles
nb_output_stderr = "remove"

default_role = "py:obj"
autodoc_typehints = "none"
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
html_static_path = ["static"]
html_css_files = ["frames.css"]
