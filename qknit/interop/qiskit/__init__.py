"""Qiskit: circuits both ways, an Estimator that cuts, and any sampler as a device.

The names in ``__all__`` are public, and the modules are internal:

reader      `from_qiskit`
instructions the walk over a circuit's instructions, with `evolution` and `addon_cuts` for two kinds of them
writer      `to_qiskit`
angles      parameter expressions, both ways
observables Qiskit's operators as observables
estimator   `Estimator`
device      `Device`
jobs        submits and collects a round's jobs
failures    why a job gave no counts
stopping    Ctrl-C for an estimator's thread
backend     a sampler's back end: its name in a store, its limits, and its way to retrieve a job
seeding     a new seed for each job of a seeded simulator
insides     the search of a sampler for its seed, its noise and its back end
"""

from qknit.errors import require

require("qiskit", "qiskit", "qknit.interop.qiskit")

from qknit.interop.qiskit.device import Device  # noqa: E402
from qknit.interop.qiskit.estimator import Estimator  # noqa: E402
from qknit.interop.qiskit.reader import from_qiskit  # noqa: E402
from qknit.interop.qiskit.writer import to_qiskit  # noqa: E402

__all__ = ["Device", "Estimator", "from_qiskit", "to_qiskit"]
