"""quimb: a program's state as a TensorNetwork, and a Circuit as a program.

The names in ``__all__`` are public, and the modules are internal:

writer          `to_quimb`
reader          `from_quimb`
starting_state  the state that a circuit began in
"""

from qknit.errors import require

require("quimb", "quimb", "qknit.interop.quimb")

from qknit.interop.quimb.reader import from_quimb  # noqa: E402
from qknit.interop.quimb.writer import to_quimb  # noqa: E402

__all__ = ["from_quimb", "to_quimb"]
