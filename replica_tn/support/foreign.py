"""Recognise the objects of other libraries."""

from __future__ import annotations


def comes_from(obj: object, package: str, name: str | None = None) -> bool:
    """Whether ``obj`` is an instance of a class of ``package``: any, or the one called ``name``.

    No library is imported for that.
    """
    classes = (c for c in type(obj).__mro__ if name in (None, c.__name__))
    return any(str(c.__module__).split(".")[0] == package for c in classes)
