"""Keeps the plans of an adapter whose framework hands it the same circuit again and again."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Generic, TypeVar

from qknit.circuit.gate_table import is_in_table
from qknit.circuit.instructions import Instruction, Operation
from qknit.circuit.program import Program

Prepared = TypeVar("Prepared")

_CAPACITY = 32


class ProgramCache(Generic[Prepared]):
    """What was prepared for the programs that were seen last, such as their plans. Threads may share it."""

    def __init__(self, entries: dict[Hashable, Prepared] | None = None):
        self._entries = entries or {}  # by structure key, with the least recently used first
        self._lock = Lock()

    def get(self, program: Program, prepare: Callable[[], Prepared], use: Hashable = None) -> Prepared:
        """The entry for a program of this structure and this ``use``. If there is none, ``prepare`` makes it."""
        key = (structure_key(program), use)
        with self._lock:
            prepared = self._entries.pop(key, None)
            if prepared is None:
                prepared = prepare()
            self._entries[key] = prepared
            if len(self._entries) > _CAPACITY:
                least_recent = next(iter(self._entries))
                del self._entries[least_recent]
            return prepared

    def __reduce__(self) -> tuple[type["ProgramCache[Prepared]"], tuple[dict[Hashable, Prepared]]]:
        """A copy has a lock of its own. It keeps the entries, as cuts depend on the angles that were first seen."""
        with self._lock:
            return ProgramCache, (dict(self._entries),)


def structure_key(program: Program) -> Hashable:
    """Equal for programs that differ only in the values of their parameters and inputs."""
    instructions = tuple(map(_instruction_key, program.instructions))
    return program.qubits, instructions, program.named_observables, program.variables


def _instruction_key(instruction: Instruction) -> tuple[object, ...]:
    if not isinstance(instruction, Operation):
        return type(instruction), instruction.qubits
    gate = instruction.gate
    is_built_in = gate.base is not None or bool(gate.axis) or is_in_table(gate)
    if is_built_in:
        return gate, instruction.qubits, instruction.angles
    # Gates are compared by identity, and each translation of a circuit makes its matrix gates anew.
    return gate.name, instruction.matrix().tobytes(), instruction.qubits
