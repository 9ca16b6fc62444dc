"""Keeps the plans of an adapter whose framework hands it the same circuit again and again."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any

from qknit.circuit.gates import GATES
from qknit.circuit.instructions import Operation
from qknit.circuit.program import Program

_KEPT = 32


def structure_key(program: Program) -> Hashable:
    """Equal for programs that differ only in the values of their parameters and inputs."""
    gates = (
        (
            op.gate if op.gate.base or GATES.get(op.gate.name) is op.gate else (op.gate.name, op.matrix().tobytes()),
            op.qubits,
            op.angles,
        )
        if isinstance(op, Operation)
        else (type(op), op.qubits)
        for op in program.instructions
    )
    return program.qubits, tuple[object, ...](gates), program.declared, program.variables


class Recent:
    def __init__(self) -> None:
        self._known: dict[Hashable, Any] = {}
        self._lock = Lock()

    def get(self, key: Hashable, make: Callable[[], Any]) -> Any:
        with self._lock:
            self._known[key] = found = self._known.pop(key) if key in self._known else make()
            for old in list(self._known)[:-_KEPT]:
                del self._known[old]
            return found
