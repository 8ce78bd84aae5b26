"""Sphinx configuration. Pages with code cells are run; the notebooks keep their saved outputs."""

import shutil
import sys
from importlib import metadata
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

import gallery  # noqa: E402

project = "pymc-bernegger"
release = metadata.version(project)
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["cells.css"]
html_show_copyright = False
default_role = "code"

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_execution_excludepatterns = ["*.ipynb"]
nb_output_stderr = "warn"  # a warning in an example fails the build

generated = HERE / "_generated"
generated.mkdir(exist_ok=True)
gallery.write(generated)
for notebook in HERE.parent.glob("notebooks/*.ipynb"):
    shutil.copy2(notebook, generated)
