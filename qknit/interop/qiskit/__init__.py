"""Qiskit: circuits both ways, an Estimator that cuts, and any sampler as a device.

The names in ``__all__`` are public, and the modules are internal:

reader      `from_qiskit`
writer      `to_qiskit`
angles      parameter expressions, both ways
estimator   `Estimator`
device      `Device`
seeding     a new seed for each job of a seeded simulator
"""

from qknit.errors import require

require("qiskit", "qiskit", "qknit.interop.qiskit")

from qknit.interop.qiskit.device import Device  # noqa: E402
from qknit.interop.qiskit.estimator import Estimator  # noqa: E402
from qknit.interop.qiskit.reader import from_qiskit  # noqa: E402
from qknit.interop.qiskit.writer import to_qiskit  # noqa: E402

__all__ = ["Device", "Estimator", "from_qiskit", "to_qiskit"]
