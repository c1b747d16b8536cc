"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``, which runs every tutorial.

The pages are plain Markdown, so that they read well as files. What only Sphinx needs is derived
from them here: the navigation from the links in index.md, and the reference from the tables in
api.md.
"""

import operator
import re
import shutil
import warnings
from pathlib import Path

from sphinx.application import Sphinx

import lqopt

project = "lqopt"
version = release = lqopt.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = f"lqopt {version}"
html_theme_options = {"light_css_variables": {"code-font-size": "75%"}}  # Fits 100 columns.
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["lqopt.css"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_default_options = {
    "members": True,
    "show-inheritance": True,
    # Only the solvers call the first two, and scikit-learn generates the others.
    "exclude-members": "bind, fused, set_fit_request, set_score_request",
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "ignore_pattern": r"(^|[\\/])_\w*\.py$",
    "within_subsection_order": "FileNameSortKey",
    "run_stale_examples": True,  # The library may have changed under an unchanged script.
    "capture_repr": (),  # A page shows only what its script prints.
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}
warnings.simplefilter("error", lqopt.ConvergenceWarning)  # One that a tutorial does not expect.

_API_ROW = re.compile(r"^\| `([\w.]+)` \|", re.MULTILINE)
_TUTORIAL_LINK = re.compile(r"\]\(\.\./tutorials/?([\w/]*?)/?(\.py|README\.rst)?\)")
_PRIVATE_ARGUMENT = re.compile(r", _\w+(=(\(\)|[^,)]+))?")
_CONTENTS_ROW = re.compile(r"^\| \[([^]]+)\]\(([\w/]+)\.(?:md|rst)\)", re.MULTILINE)


def write_reference(app: Sphinx) -> None:
    """Write a page for each name in api.md."""
    folder = Path(app.srcdir, "generated")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name in _API_ROW.findall(Path(app.srcdir, "api.md").read_text("utf-8")):
        page = f"{name}\n{'=' * len(name)}\n\n{_directive(f'lqopt.{name}')}\n"
        (folder / f"lqopt.{name}.rst").write_text(page, "utf-8")


def adapt_page(app: Sphinx, docname: str, source: list[str]) -> None:
    """Point links at the built tutorials and reference, and add the navigation."""
    text = _TUTORIAL_LINK.sub(_gallery_link, source[0])
    if docname == "index":
        text += _toctree([f"{title} <{page}>" for title, page in _CONTENTS_ROW.findall(text)])
    elif docname == "api":
        text += _toctree([f"generated/lqopt.{name}" for name in _API_ROW.findall(text)])
        text = _API_ROW.sub(r"| [`\1`](generated/lqopt.\1.rst) |", text)
    source[0] = text


def show_public_base(app: Sphinx, name: str, cls: type, options: object, bases: list[type]) -> None:
    """Name the nearest base class that a user can import."""
    for base in cls.__mro__[1:]:
        if base.__name__ in lqopt.__all__ or not base.__module__.startswith("lqopt."):
            bases[:] = [base]
            return


def hide_private_arguments(
    app: Sphinx, what: str, name: str, value: object, options: object, signature: str, returns: str
) -> tuple[str, str] | None:
    """Drop the private fields that a dataclass adds to its signature."""
    return (_PRIVATE_ARGUMENT.sub("", signature), returns) if signature else None


def _directive(name: str) -> str:
    value = operator.attrgetter(name.removeprefix("lqopt."))(lqopt)
    if not callable(value):  # Autodoc would describe the constant's type.
        return f".. data:: {name}\n   :value: {value!r}"
    return f".. auto{'class' if isinstance(value, type) else 'function'}:: {name}"


def _gallery_link(link: re.Match[str]) -> str:
    page = Path("gallery", link[1]) if link[2] == ".py" else Path("gallery", link[1], "index")
    return f"]({page.as_posix()}.rst)"


def _toctree(entries: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", *entries, "```", ""])


def setup(app: Sphinx) -> None:
    """Connect the hooks."""
    app.connect("builder-inited", write_reference)
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-bases", show_public_base)
    app.connect("autodoc-process-signature", hide_private_arguments)
