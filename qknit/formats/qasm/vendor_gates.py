"""Gates that other tools write without defining them, in terms of qknit's own. Angles are in radians.

Each has the matrix that its tool gives it, global phase included, as a control would make that a relative one.
"""

from collections.abc import Callable
from math import pi
from typing import NamedTuple

from qknit.circuit.expressions import Angle
from qknit.circuit.gate import Gate
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation
from qknit.circuit.rewriting import named_operation


class VendorGate(NamedTuple):
    """A gate that is a short circuit of built-in ones."""

    angle_count: int
    qubits: int
    operations: Callable[..., list[Operation]]  # from the angles, on the qubits 0, 1, …


def _nothing(*_angles: Angle) -> list[Operation]:
    return []


def _rotation_in_plane(angle: Angle, azimuth: Angle) -> list[Operation]:
    """About the axis cos φ X + sin φ Y."""
    return [named_operation("u", [0], angle, azimuth - pi / 2, pi / 2 - azimuth)]


def _phase_on(bits: str) -> VendorGate:
    """A phase on one basis state of two qubits."""
    flips = [named_operation("x", [qubit]) for qubit, bit in enumerate(bits) if bit == "0"]
    return VendorGate(1, 2, lambda angle: [*flips, named_operation("cp", [0, 1], angle), *flips])


def _phased_swap(angle: Angle) -> list[Operation]:
    phases = [named_operation("rzz", [0, 1], angle), named_operation("gphase", [], angle / 2)]
    return [*phases, named_operation("swap", [0, 1])]


def _molmer_sorensen(first_azimuth: Angle, second_azimuth: Angle, angle: Angle) -> list[Operation]:
    azimuths = list(enumerate((first_azimuth, second_azimuth)))
    before = [named_operation("rz", [qubit], -azimuth) for qubit, azimuth in azimuths]
    after = [named_operation("rz", [qubit], azimuth) for qubit, azimuth in azimuths]
    return [*before, named_operation("rxx", [0, 1], angle), *after]


def _xx_yy_zz(*angles: Angle) -> list[Operation]:
    return [named_operation(name, [0, 1], angle) for name, angle in zip(("rxx", "ryy", "rzz"), angles, strict=True)]


_BRAKET_NAMES = {
    "i": "id",
    "si": "sdg",
    "ti": "tdg",
    "v": "sx",
    "vi": "sxdg",
    "phaseshift": "p",
    "cnot": "cx",
    "cv": "csx",
    "cphaseshift": "cp",
    "xx": "rxx",
    "yy": "ryy",
    "zz": "rzz",
    "ccnot": "ccx",
}
BRAKET_GATES: dict[str, Gate | VendorGate] = {
    **{name: GATES[own_name] for name, own_name in _BRAKET_NAMES.items()},
    **{f"cphaseshift{bits}": _phase_on(bits) for bits in ("00", "01", "10")},
    "pswap": VendorGate(1, 2, _phased_swap),
    "xy": VendorGate(1, 2, lambda angle: [named_operation("fsim", [0, 1], -angle / 2, 0.0)]),
    "prx": VendorGate(2, 1, _rotation_in_plane),
    "gpi": VendorGate(1, 1, lambda azimuth: [named_operation("u", [0], pi, azimuth, pi - azimuth)]),
    "gpi2": VendorGate(1, 1, lambda azimuth: _rotation_in_plane(pi / 2, azimuth)),
    "ms": VendorGate(3, 2, _molmer_sorensen),
}

# Those of Quantinuum's hqslib1.inc, and those that pytket adds to qelib1.inc.
TKET_GATES: dict[str, Gate | VendorGate] = {
    "Rz": GATES["rz"],
    "RZZ": GATES["rzz"],
    "U1q": VendorGate(2, 1, _rotation_in_plane),
    "ZZ": VendorGate(0, 2, lambda: [named_operation("rzz", [0, 1], pi / 2)]),
    "Rxxyyzz": VendorGate(3, 2, _xx_yy_zz),
    "cs": VendorGate(0, 2, lambda: [named_operation("cp", [0, 1], pi / 2)]),
    "csdg": VendorGate(0, 2, lambda: [named_operation("cp", [0, 1], -pi / 2)]),
}

# These only wait, or steer a compiler: Qiskit's delay in version 2, and Quantinuum's sleep, order and group.
IDLE_GATES: dict[str, Gate | VendorGate] = {
    "delay": VendorGate(1, 1, _nothing),
    "sleep": VendorGate(1, 1, _nothing),
    **{f"{word}{qubits}": VendorGate(0, qubits, _nothing) for word in ("order", "group") for qubits in range(2, 21)},
}


def is_idle(gate: object) -> bool:
    """Whether a gate is one of `IDLE_GATES`, which may follow a measurement."""
    return isinstance(gate, VendorGate) and gate.operations is _nothing
