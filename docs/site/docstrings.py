"""Gives the API reference the docstrings that ``help()`` shows, with their lines from the table of options."""

import inspect
from typing import Any

import griffe


class OptionLines(griffe.Extension):
    """Griffe reads the source, where those lines are only a placeholder."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring and "{options}" in obj.docstring.value and obj.path != "qknit.api.keywords":
            obj.docstring.value = inspect.getdoc(griffe.dynamic_import(obj.path))
