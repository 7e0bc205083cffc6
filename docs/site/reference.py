"""Fill the reference page with the docstring of each name in ``replica_tn.__all__``."""

import re

from sphinx.ext import napoleon

import replica_tn as rt

HEADINGS = ("Functions", "Classes", "Operators", "Warnings and errors")
MEMBERS = """
   :members:
   :undoc-members:
   :inherited-members: {skipped}"""


def entry(name):
    """The heading that a public name goes under, and its autodoc directive."""
    value = getattr(rt, name)
    if not isinstance(value, type):
        return "Functions", f".. autofunction:: replica_tn.{name}"
    if issubclass(value, Exception):
        return "Warnings and errors", f".. autoexception:: replica_tn.{name}"
    directive = f".. autoclass:: replica_tn.{name}"
    if issubclass(value, rt.BoundaryOperator) and value is not rt.BoundaryOperator:
        return "Operators", directive  # their members are those of the base class
    heading = "Operators" if value is rt.BoundaryOperator else "Classes"
    return heading, directive + MEMBERS.format(skipped="object, tuple")


def fill_page(app, page, source):
    if page != "reference":
        return
    entries = [entry(name) for name in sorted(rt.__all__, key=str.lower)]
    for heading in HEADINGS:
        directives = "\n\n".join(directive for under, directive in entries if under == heading)
        source[0] += f"\n## {heading}\n\n```{{eval-rst}}\n{directives}\n```\n"


def convert_docstring(app, what, name, obj, options, lines):
    """From the text that `help` shows to reStructuredText."""
    if lines and lines[0].startswith("Alias for field"):  # Python's own, in a named tuple
        lines.clear()
    if what not in ("attribute", "property"):  # there, napoleon reads a colon as ending a type
        lines[:] = napoleon.GoogleDocstring(
            lines, napoleon.Config(napoleon_use_rtype=False)
        ).lines()
    for number, line in enumerate(lines):  # formulas such as |ψ⟩ and Σ_{…} are not markup
        pieces = re.split(r"(``.*?``|`.*?`)", line)
        pieces[::2] = [re.sub(r"\||_(?!\w)", r"\\\g<0>", text) for text in pieces[::2]]
        lines[number] = "".join(pieces)


def shorten_signature(app, what, name, obj, options, signature, returns):
    """Hide a constructor that takes private fields, and the shape in NumPy's ``NDArray``."""
    if what == "class" and re.search(r"[( ]_\w+:", signature or ""):
        return "", None
    array = r"~?numpy\.ndarray\[tuple\[[^]]*\], ~?numpy\.dtype\[([^]]*)\]\]"
    return tuple(text and re.sub(array, r"NDArray[\1]", text) for text in (signature, returns))


def setup(app):
    app.connect("source-read", fill_page)
    app.connect("autodoc-process-docstring", convert_docstring)
    app.connect("autodoc-process-signature", shorten_signature)
    return {"parallel_read_safe": True}
