"""Cut quantum circuits, and knit the results together.

The names in ``__all__`` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from qknit import notebook
from qknit.errors import InputError, LimitError, QknitError

if TYPE_CHECKING:
    from qknit.api.builder import Builder
    from qknit.api.contraction import contraction
    from qknit.api.cost import Cost, cost
    from qknit.api.cut import cut
    from qknit.api.fragments import fragments
    from qknit.api.model import Model
    from qknit.api.plan import Plan, compile
    from qknit.api.run import export, reconstruct, run
    from qknit.circuit.program import Program
    from qknit.formats.loading import load, parse
    from qknit.methods.result import Result
    from qknit.methods.shadows.collection import Shadow
    from qknit.methods.shadows.method import shadows

__version__ = "0.1.0"

__all__ = [
    "Builder",
    "Cost",
    "InputError",
    "LimitError",
    "Model",
    "Plan",
    "Program",
    "QknitError",
    "Result",
    "Shadow",
    "compile",
    "contraction",
    "cost",
    "cut",
    "export",
    "fragments",
    "load",
    "parse",
    "reconstruct",
    "run",
    "shadows",
]

# Imported on first use, so that `qknit --help` does not wait for NumPy and numba.
_HOMES = {
    "circuit.program": ("Program",),
    "api.builder": ("Builder",),
    "api.contraction": ("contraction",),
    "api.fragments": ("fragments",),
    "formats.loading": ("load", "parse"),
    "api.model": ("Model",),
    "api.cut": ("cut",),
    "api.cost": ("Cost", "cost"),
    "api.plan": ("Plan", "compile"),
    "methods.result": ("Result",),
    "api.run": ("export", "reconstruct", "run"),
    "methods.shadows.method": ("shadows",),
    "methods.shadows.collection": ("Shadow",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"qknit.{home}"), name)
        raise AttributeError(f"module 'qknit' has no attribute {name!r}")


def _program_as_html(program: "Program") -> str:
    from qknit.drawing.circuit import program_as_html

    return program_as_html(program)


notebook.program_as_html = _program_as_html


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
