"""Walks a Qiskit circuit and the definitions of its gates, and checks on the way that it is unitary."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    BoxOp,
    ControlledGate,
    ControlModifier,
    ForLoopOp,
    InverseModifier,
    Parameter,
    PowerModifier,
    Store,
)
from qiskit.circuit.classical import expr
from qiskit.circuit.exceptions import CircuitError
from qiskit.circuit.library import (
    HamiltonianGate,
    PauliEvolutionGate,
    PermutationGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import Clifford

from qknit.checks import is_from
from qknit.circuit.evolution import exact_evolution
from qknit.circuit.expressions import Angle
from qknit.circuit.gate import foreign_matrix_gate
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation, WireCut
from qknit.circuit.matrices import LARGEST_MATRIX_QUBITS
from qknit.circuit.rewriting import inverse, named_operation
from qknit.circuit.rotations import rotation
from qknit.errors import InputError
from qknit.formats.qasm.modifiers import Modifier, apply_modifiers, check_operation_count
from qknit.formats.reading.values import UnlocatedError
from qknit.interop.qiskit.addon_cuts import cut_operation, is_cut_move
from qknit.interop.qiskit.angles import read_angle
from qknit.interop.qiskit.evolution import parts_of
from qknit.interop.translation import GateOrCut, at_line, controlled_on_bits

# Qiskit's class for each gate that qknit has too. The two agree in name, in matrix and in the order of the angles.
SHARED_GATES = {name: gate.base_class for name, gate in get_standard_gate_name_mapping().items() if name in GATES}

_UNITARY_TOLERANCE = 1e-8
_NOT_UNITARY = "is not unitary; qknit runs unitary circuits"

_Modifiers = Sequence[ControlModifier | InverseModifier | PowerModifier]


class CircuitReader:
    """Reads one circuit. ``symbols`` has the angle of each parameter.

    A Move of qiskit-addon-cutting carries a state to another qubit. So gates are collected on *wires*, which follow the
    states, and each wire gets the number of the qubit on which it ends.
    """

    def __init__(self, circuit: QuantumCircuit, symbols: Mapping[Parameter, Angle], widest_evolution: int):
        self._symbols = dict(symbols)
        self._widest_evolution = widest_evolution
        self._wire_of_qubit = list(range(circuit.num_qubits))
        self._used_wires: set[int] = set()
        self._measured_wires: set[int] = set()
        self._wire_of_bit: dict[int, int] = {}
        self._place = ""  # the user's own instruction that is being read
        self._names_within: list[str] = []  # that instruction's, and those of its parts down to the one at hand

        on_wires = self._read(circuit, range(circuit.num_qubits), range(circuit.num_clbits))
        qubit_of_wire = {wire: qubit for qubit, wire in enumerate(self._wire_of_qubit)}
        self.instructions = on_wires
        if any(wire != qubit for wire, qubit in qubit_of_wire.items()):
            self.instructions = [part.on(tuple(qubit_of_wire[wire] for wire in part.qubits)) for part in on_wires]
        self.qubit_of_bit = {bit: qubit_of_wire[wire] for bit, wire in self._wire_of_bit.items()}

    def _read(self, circuit: QuantumCircuit, qubits: Sequence[int], bits: Sequence[int] = ()) -> list[GateOrCut]:
        """The instructions of a circuit, or of a gate's definition, on these qubits and bits of the program."""
        instructions: list[GateOrCut] = []
        if circuit.global_phase:
            instructions.append(named_operation("gphase", (), self._angle(circuit.global_phase)))

        number_of_qubit = dict(zip(circuit.qubits, qubits, strict=True))
        number_of_bit = dict(zip(circuit.clbits, bits, strict=False))
        is_users_own = not self._names_within
        for line, step in enumerate(circuit.data, 1):
            if is_users_own:
                self._place = f"instruction {line}, '{step.name}',"
            self._names_within.append(step.name)
            operands = tuple(number_of_qubit[qubit] for qubit in step.qubits)
            targets = tuple(number_of_bit[bit] for bit in step.clbits)
            parts = self._step(step.operation, operands, targets)
            self._names_within.pop()
            instructions += [at_line(part, line) for part in parts] if is_users_own else parts
        return instructions

    def _error(self, fault: str) -> InputError:
        """It names the user's own instruction, and after that any part of it that is at fault."""
        if len(self._names_within) > 1:
            fault = f"holds a '{self._names_within[-1]}' that {fault}"
        return InputError(f"{self._place} {fault}.")

    def _angle(self, angle: Any) -> Angle:
        return read_angle(angle, self._symbols)

    def _wires_for_gate(self, qubits: Sequence[int]) -> tuple[int, ...]:
        """The wires of some qubits, which a gate is about to act on."""
        wires = tuple([self._wire_of_qubit[qubit] for qubit in qubits])
        if not self._measured_wires.isdisjoint(wires):
            raise self._error("follows a measurement of its qubit; qknit runs unitary circuits")
        self._used_wires.update(wires)
        return wires

    # Instructions that are not gates

    def _step(self, step: Any, qubits: tuple[int, ...], bits: Sequence[int] = ()) -> Sequence[GateOrCut]:
        # The class is compared too, because a user's gate may have any name.
        if step.name in SHARED_GATES and getattr(step, "base_class", None) is SHARED_GATES[step.name]:
            return [named_operation(step.name, self._wires_for_gate(qubits), *map(self._angle, step.params))]

        wires = [self._wire_of_qubit[qubit] for qubit in qubits]
        if _is_primitive(step, "measure") and bits:
            self._wire_of_bit.update(zip(bits, wires, strict=True))
            self._measured_wires.update(wires)
            return []
        if _is_primitive(step, "reset") and not self._used_wires.isdisjoint(wires):
            raise self._error(f"comes after a gate on its qubit, and so {_NOT_UNITARY}")
        if _is_primitive(step, "reset", "barrier", "delay") or _is_bookkeeping(step):
            return []

        if isinstance(step, BoxOp):
            return self._read(step.body, qubits, bits)
        if isinstance(step, ForLoopOp):
            return self._loop(step, qubits, bits)
        if _is_primitive(step, "if_else", "while_loop", "switch_case", "break_loop", "continue_loop", "store"):
            raise self._error(_NOT_UNITARY)
        if is_from(step, "qiskit_addon_cutting") or _is_primitive(step, "cut_wire"):
            return self._marked_cut(step, qubits)
        return self._gate(step, qubits, bits)

    def _loop(self, loop: ForLoopOp, qubits: tuple[int, ...], bits: Sequence[int]) -> list[GateOrCut]:
        values, variable, body = loop.params
        if not isinstance(values, range | tuple | list):
            raise self._error("does not run over constants")
        instructions: list[GateOrCut] = []
        outer_symbols = self._symbols  # the variable may be a parameter of the circuit too, outside this loop
        self._symbols = dict(outer_symbols)
        for turn, value in enumerate(values):
            if variable is not None:
                self._symbols[variable] = float(value)
            instructions += self._read(body, qubits, bits)
            if turn == 0:
                check_operation_count(len(values) * max(1, len(instructions)))
        self._symbols = outer_symbols
        return instructions

    def _marked_cut(self, marker: Any, qubits: tuple[int, ...]) -> list[GateOrCut]:
        """One of qiskit-addon-cutting's instructions."""
        if marker.name == "cut_wire":
            return [WireCut(*self._wires_for_gate(qubits))]
        is_whole_gate = marker.name == "qpd_2q" and marker.basis_id is None
        if marker.name == "move" or (is_whole_gate and is_cut_move(marker)):
            return self._move(*qubits)
        if not is_whole_gate:
            raise self._error("is one side or one term of a cut; give the circuit before it is partitioned")
        operation = cut_operation(marker, self._wires_for_gate(qubits))
        if operation is None:
            raise self._error(_NOT_UNITARY)
        return [operation]

    def _move(self, source: int, destination: int) -> list[GateOrCut]:
        """The source's wire is cut, and goes on as the destination. The source is left with a wire that is still 0."""
        if self._wire_of_qubit[destination] in self._used_wires:
            raise self._error(f"discards the state of its second qubit, and so {_NOT_UNITARY}")
        [wire] = self._wires_for_gate([source])
        self._wire_of_qubit[source] = self._wire_of_qubit[destination]
        self._wire_of_qubit[destination] = wire
        return [WireCut(wire)]

    # Gates that are not built in

    def _gate(self, gate: Any, qubits: tuple[int, ...], bits: Sequence[int]) -> Sequence[GateOrCut]:
        if isinstance(gate, AnnotatedOperation):
            return self._modified(gate.base_op, gate.modifiers, qubits)
        if _is_better_as_base_gate(gate):
            return self._modified(gate.base_gate, [ControlModifier(gate.num_ctrl_qubits, gate.ctrl_state)], qubits)
        if isinstance(gate, PauliEvolutionGate):
            return self._pauli_evolution(gate, qubits)
        if gate.name == "pauli_product_rotation" and is_from(gate, "qiskit"):  # older versions lack the class
            letters = gate.pauli().to_label()[::-1]
            return [rotation(self._angle(gate.params[0]), letters, self._wires_for_gate(qubits))]
        if isinstance(gate, HamiltonianGate) and len(qubits) <= LARGEST_MATRIX_QUBITS:
            hamiltonian, time = gate.params
            return exact_evolution(hamiltonian, self._angle(time), self._wires_for_gate(qubits)[::-1])
        if isinstance(gate, PermutationGate):
            return _swaps(gate.pattern, self._wires_for_gate(qubits))
        if isinstance(gate, Clifford):
            return self._read(gate.to_circuit(), qubits)
        if isinstance(gate, UnitaryGate) or getattr(gate, "definition", None) is None:
            return [self._from_matrix(gate, qubits)]
        return self._read(gate.definition, qubits, bits)

    def _pauli_evolution(self, gate: PauliEvolutionGate, qubits: tuple[int, ...]) -> list[GateOrCut]:
        parts = parts_of(gate, self._widest_evolution, self._place)
        if parts is None:
            return self._read(gate.definition, qubits)
        instructions: list[GateOrCut] = []
        for part in parts.rotations:
            its_qubits = [qubits[operand] for operand in part.operands]
            if part.has_projectors:
                instructions += self._read(part.as_circuit(), its_qubits)
            else:
                instructions.append(rotation(self._angle(part.angle), part.letters, self._wires_for_gate(its_qubits)))
        for matrix, operands in parts.hamiltonians:
            wires = self._wires_for_gate([qubits[operand] for operand in operands])
            instructions += exact_evolution(matrix, self._angle(gate.time), wires)
        return instructions

    def _from_matrix(self, gate: Any, qubits: tuple[int, ...]) -> Operation:
        matrix = _matrix_of(gate) if len(qubits) <= LARGEST_MATRIX_QUBITS else None
        if matrix is None:
            if gate.name in ("kraus", "quantum_channel", "superop"):
                raise self._error(_NOT_UNITARY)
            raise self._error(f"has neither a definition nor a matrix of up to {LARGEST_MATRIX_QUBITS} qubits")
        identity = np.eye(2 ** len(qubits))
        if matrix.shape != identity.shape or not np.allclose(
            matrix @ matrix.conj().T, identity, atol=_UNITARY_TOLERANCE
        ):
            raise self._error(_NOT_UNITARY)
        # The first qubit is the least significant bit of a matrix in Qiskit, and the most significant in qknit.
        return Operation(foreign_matrix_gate(gate.name, matrix), self._wires_for_gate(qubits)[::-1])

    def _modified(self, gate: Any, modifiers: _Modifiers, qubits: tuple[int, ...]) -> Sequence[GateOrCut]:
        """A gate under its modifiers, which Qiskit lists from the innermost out."""
        if not modifiers:
            return self._step(gate, qubits)
        *inner_modifiers, outermost = modifiers

        if isinstance(outermost, ControlModifier):
            control_count = outermost.num_ctrl_qubits
            bits = [(outermost.ctrl_state >> control) & 1 for control in range(control_count)]
            body = self._modified(gate, inner_modifiers, qubits[control_count:])
            return controlled_on_bits(_without_cuts(body), self._wires_for_gate(qubits[:control_count]), bits)

        exponent = -1 if isinstance(outermost, InverseModifier) else outermost.power
        body = self._modified(gate, inner_modifiers, qubits)
        operations = _without_cuts(body)
        if len(operations) < len(body) and exponent == int(exponent):
            return _whole_power(body, int(exponent))
        # A fractional power is a single gate, which has no wire inside it to cut.
        try:
            return apply_modifiers([Modifier("pow", exponent)], self._wires_for_gate(qubits), operations)
        except UnlocatedError as error:
            raise InputError(f"{self._place.removesuffix(',')}: {error}") from None


def _is_primitive(step: Any, *names: str) -> bool:
    """Whether an instruction is one of Qiskit's with these names. A user's gate of the same name has a definition."""
    return step.name in names and getattr(step, "definition", None) is None


def _is_bookkeeping(step: Any) -> bool:
    """Aer's requests to save a result, and a store into a variable, which only control flow could read."""
    if isinstance(step, Store):
        return isinstance(step.lvalue, expr.Var) and step.lvalue.standalone
    return step.name.startswith("save_") and is_from(step, "qiskit_aer")


def _is_better_as_base_gate(gate: Any) -> bool:
    """A controlled X or Z stays one gate, however long its definition is. That of an evolution is not exact."""
    if not isinstance(gate, ControlledGate) or gate.base_gate is None:
        return False
    has_ancillas = gate.num_qubits != gate.num_ctrl_qubits + gate.base_gate.num_qubits
    is_x_or_z = gate.base_gate.base_class in (SHARED_GATES["x"], SHARED_GATES["z"])
    return not has_ancillas and (is_x_or_z or isinstance(gate.base_gate, PauliEvolutionGate))


def _matrix_of(gate: Any) -> Any:
    """From ``to_matrix`` or ``__array__``. None if the gate has neither, or has parameters without values."""
    try:
        if hasattr(gate, "to_matrix"):
            return np.array(gate.to_matrix(), complex)
        return np.array(gate, complex) if hasattr(gate, "__array__") else None
    except (CircuitError, TypeError):
        return None


def _swaps(pattern: Sequence[int], wires: tuple[int, ...]) -> list[Operation]:
    """The swaps that bring the state of qubit ``pattern[k]`` to qubit k."""
    held = list(range(len(wires)))
    swaps = []
    for place, wanted in enumerate(pattern):
        source = held.index(wanted)
        if source != place:
            swaps.append(named_operation("swap", [wires[place], wires[source]]))
            held[source] = held[place]
            held[place] = wanted
    return swaps


def _without_cuts(instructions: Sequence[GateOrCut]) -> list[Operation]:
    return [instruction for instruction in instructions if isinstance(instruction, Operation)]


def _whole_power(instructions: Sequence[GateOrCut], exponent: int) -> list[GateOrCut]:
    """The instructions repeated, or undone if the exponent is negative. Every repetition has the wire cuts."""
    once = list(instructions)
    if exponent < 0:
        once = []
        for instruction in reversed(instructions):
            if isinstance(instruction, WireCut):
                once.append(instruction)
            else:
                once += inverse(instruction)
    check_operation_count(len(once) * abs(exponent))
    return once * abs(exponent)
