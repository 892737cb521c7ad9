"""The manual's site. `make docs` builds it into build/html, with no need of a network."""

import logging
import re
from importlib import import_module
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

import assist_cvx

DOCS = Path(__file__).resolve().parent

# The theme turns on INFO for every library, and this one then reports each font in a PDF.
logging.getLogger("fontTools").setLevel(logging.WARNING)

project = "assist-cvx"
release = assist_cvx.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"
smartquotes = False  # docstrings quote strings, which a reader may copy
autodoc_typehints = "none"
numpydoc_show_class_members = False
# These methods are scikit-learn's or Python's, and are documented there.
autosummary_context = {
    "borrowed": [
        "get_metadata_routing",
        "get_params",
        "set_params",
        "set_output",
        "add_note",
        "with_traceback",
    ]
}
maximum_signature_line_length = 200

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 600,
    "image_srcset": ["2x"],
}

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["wide.css"]
# The reader's browser fetches this. The build does not.
mathjax_path = "https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js"

MODULES = {
    "assist_cvx": "Estimators and declarations",
    "assist_cvx.reference": "The method in one file",
    "assist_cvx.explain": "Explanations",
    "assist_cvx.plots": "Plots",
    "assist_cvx.report": "The report",
    "assist_cvx.files": "Files",
    "assist_cvx.problems": "Simulations and data",
    "assist_cvx.experiments": "Experiments",
    "assist_cvx.experiments.baselines": "Baselines",
}


def documented_names(name):
    """A module's public functions and classes."""
    module = import_module(name)
    return [key for key in module.__all__ if callable(getattr(module, key))]


def write_reference(app, config):
    """List each module's `__all__`, for autosummary to give every function and class a page."""
    text = "Functions and classes\n=====================\n"
    for name, title in MODULES.items():
        listed = [f"   {key}\n" for key in documented_names(name)]
        text += f"\n{title}\n{'-' * len(title)}\n\nIn ``{name}``.\n\n.. currentmodule:: {name}\n\n"
        text += f".. autosummary::\n   :toctree:\n   :nosignatures:\n\n{''.join(listed)}"
    (DOCS / "generated").mkdir(exist_ok=True)
    (DOCS / "generated" / "index.rst").write_text(text, encoding="utf-8")


def read_as_text(app, what, name, obj, options, lines):
    """In a docstring, bars are absolute values, and a reference to scikit-learn's guide is text."""
    for k, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            line = re.sub(r":ref:`([^`<]+?) *(<.*?>)?`", r"\1", line)
            lines[k] = re.sub(r"(`+[^`]*`+)|(?<!\\)\|", lambda found: found[1] or r"\|", line)


def link_examples(app, docname, source):
    """A link to a script, which works in a repository, leads on the site to its gallery page."""
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    source[0] = re.sub(r"\]\(\.\./examples/?\)", "](gallery/index.rst)", source[0])


def link_names(app, docname, source):
    """On the API page, each name leads to its generated page. A row may begin with its module."""

    def link(row):
        module = f"assist_cvx.{row[1]}" if f"assist_cvx.{row[1]}" in MODULES else "assist_cvx"
        text = row[0]
        for name in documented_names(module):
            text = text.replace(f" `{name}`", f" [`{name}`](generated/{module}.{name}.rst)")
        return text

    if docname == "api":
        text = re.sub(r"^\| \[?`([\w.]+)`.*", link, source[0], flags=re.MULTILINE)
        source[0] = text.replace("*Functions and classes*", "[](generated/index.rst)")


def unlink_folders(app, doctree):
    """MyST offers a linked source file as a download. A folder cannot be one, so it is text."""
    for link in list(doctree.findall(addnodes.pending_xref)):
        if link["reftype"] == "myst" and (DOCS / link["reftarget"]).is_dir():
            link.replace_self(nodes.inline("", "", *link.children))


def setup(app):
    app.connect("config-inited", write_reference)
    app.connect("autodoc-process-docstring", read_as_text)
    app.connect("source-read", link_examples)
    app.connect("source-read", link_names)
    app.connect("doctree-read", unlink_folders)
