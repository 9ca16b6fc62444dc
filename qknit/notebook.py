"""How a `Program` gets its picture in Jupyter.

Drawing needs to know about cuts and fragments, which are built on programs, so a program cannot import its drawing.
It looks here instead, and ``qknit/__init__.py``, which stands above both, fills in the function.
"""

from collections.abc import Callable
from typing import Any

program_as_html: Callable[[Any], str] | None = None
