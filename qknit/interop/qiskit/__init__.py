"""Qiskit: circuits both ways, an Estimator that cuts, and any sampler as a device."""

from qknit.errors import require

require("qiskit", "qiskit", "qknit.interop.qiskit")

from qknit.interop.qiskit.circuits import from_qiskit, to_qiskit  # noqa: E402
from qknit.interop.qiskit.device import Device  # noqa: E402
from qknit.interop.qiskit.estimator import Estimator  # noqa: E402

__all__ = ["Device", "Estimator", "from_qiskit", "to_qiskit"]
