"""Cut quantum circuits, and knit the results together.

Read a circuit with `load` or `parse`, see what it will take with `cost`, fit it to a device with `cut`, and get
answers with `run`:

>>> import qknit
>>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]; observe zz = Z(q)")
>>> round(qknit.run(bell, method="knit").values["zz"], 9)
1.0

The names in ``__all__`` are the public interface, with the adapters in `qknit.interop`. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from qknit import notebook
from qknit.errors import InputError, LimitError, QknitError

if TYPE_CHECKING:
    from qknit.api.builder import Builder
    from qknit.api.compile import compile
    from qknit.api.contraction import contraction
    from qknit.api.cost import cost
    from qknit.api.cut import cut
    from qknit.api.draw import draw
    from qknit.api.export import export, reconstruct
    from qknit.api.fragments import fragments
    from qknit.api.minimize import minimize
    from qknit.api.model import Model
    from qknit.api.plan import Plan
    from qknit.api.run import run
    from qknit.api.save import save
    from qknit.api.shadows import Shadow, shadows
    from qknit.circuit.program import Program
    from qknit.formats.loading import load, parse
    from qknit.learn.minimisation.outcome import Minimum
    from qknit.methods.result import Result
    from qknit.report.cost import Cost

__version__ = "0.1.0"

__all__ = [
    "Builder",
    "Cost",
    "InputError",
    "LimitError",
    "Minimum",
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
    "draw",
    "export",
    "fragments",
    "load",
    "minimize",
    "parse",
    "reconstruct",
    "run",
    "save",
    "shadows",
]

# Each name is imported on first use, so that `qknit --help` does not wait for NumPy and numba.
_MODULE_OF = {
    "Builder": "qknit.api.builder",
    "Cost": "qknit.report.cost",
    "Minimum": "qknit.learn.minimisation.outcome",
    "Model": "qknit.api.model",
    "Plan": "qknit.api.plan",
    "Program": "qknit.circuit.program",
    "Result": "qknit.methods.result",
    "Shadow": "qknit.api.shadows",
    "compile": "qknit.api.compile",
    "contraction": "qknit.api.contraction",
    "cost": "qknit.api.cost",
    "cut": "qknit.api.cut",
    "draw": "qknit.api.draw",
    "export": "qknit.api.export",
    "fragments": "qknit.api.fragments",
    "load": "qknit.formats.loading",
    "minimize": "qknit.api.minimize",
    "parse": "qknit.formats.loading",
    "reconstruct": "qknit.api.export",
    "run": "qknit.api.run",
    "save": "qknit.api.save",
    "shadows": "qknit.api.shadows",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one that this finds

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'qknit' has no attribute {name!r}")
        return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _program_as_html(program: "Program") -> str:
    from qknit.drawing.circuit import program_as_html

    return program_as_html(program)


notebook.program_as_html = _program_as_html
