"""PennyLane: ``qml.device("qknit", wires=n)``.

`Device` is public, and the modules are internal:

device          `Device`, which answers PennyLane's tapes
preprocessing   what PennyLane does to a tape before the device sees it
tapes           a tape's operations as a program
shadows         its classical shadows
observables     PennyLane's observables as qknit's
sparse_matrices a SparseHamiltonian as a short sum
"""

from qknit.errors import require

require("pennylane", "pennylane", "qknit.interop.pennylane")

from qknit.interop.pennylane.device import Device  # noqa: E402

__all__ = ["Device"]
