"""A PennyLane tape as a program whose inputs are the tape's angles.

A tape holds numbers, and PennyLane makes a new one for every call. With the angles taken out as a row of inputs, tapes
of one circuit give equal programs, and so share a plan.
"""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qknit.circuit.expressions import Angle, Symbol
from qknit.circuit.gate import foreign_matrix_gate
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation, WireCut
from qknit.circuit.matrices import LARGEST_MATRIX_QUBITS
from qknit.circuit.program import Program, Variable
from qknit.circuit.rewriting import named_operation
from qknit.interop.pennylane.observables import read_observable, unwrapped
from qknit.interop.pennylane.rotations import WITH_ONE_ANGLE
from qknit.interop.translation import GateOrCut, at_line, controlled_on_bits, make_program, with_observables

ANGLES = "angles"  # the name of the program's one input

# From PennyLane's name of a gate to qknit's.
_GATE_NAMES = {
    "PauliX": "x",
    "PauliY": "y",
    "PauliZ": "z",
    "Hadamard": "h",
    "CNOT": "cx",
    "Toffoli": "ccx",
    "PhaseShift": "p",
    "ControlledPhaseShift": "cp",
    "IsingXX": "rxx",
    "IsingYY": "ryy",
    "IsingZZ": "rzz",
    "SingleExcitation": "single_excitation",
    "DoubleExcitation": "double_excitation",
    **{name: name.lower() for name in "S T SX RX RY RZ U1 U2 U3 CY CZ CH CRX CRY CRZ SWAP ISWAP CSWAP CCZ".split()},
}
_WITHOUT_EFFECT = ("Identity", "Barrier", "GlobalPhase")  # on anything that the device measures
_KNOWN_BY_NAME = {*_GATE_NAMES, *WITH_ONE_ANGLE, *_WITHOUT_EFFECT, "WireCut", "MultiControlledX"}
_WIDEST_UNDECOMPOSED = 6  # wires; a wider gate is decomposed if it can be


def is_native(operator: Operator) -> bool:
    """Whether the device takes an operator as it is, by name or as a matrix. PennyLane decomposes the others."""
    if operator.name in _KNOWN_BY_NAME:
        return True
    if not operator.has_matrix:
        return False
    if not operator.has_decomposition:
        return len(operator.wires) <= LARGEST_MATRIX_QUBITS
    if len(operator.wires) > _WIDEST_UNDECOMPOSED:
        return False
    # A matrix is fixed in the program: it has no derivative, and other angles would need another plan.
    if operator.name == "QubitUnitary":
        return not any(qml.math.requires_grad(value) for value in operator.data)
    return not operator.data


class TranslatedTape:
    """A tape's operations as a program and a row of inputs. The qubits are the ``wires``, in their order."""

    def __init__(self, operators: Sequence[Operator], wires: Sequence[Hashable]):
        self._qubit_of_wire = {wire: qubit for qubit, wire in enumerate(wires)}
        self.angles: list[float] = []  # the row of inputs
        # PennyLane numbers the parameters of all of a tape's operators in turn. This has the place of each among the
        # angles; None for one that has no effect, and no entry for one that went into a matrix.
        self.angle_of_parameter: dict[int, int | None] = {}

        instructions = []
        first_parameter = 0
        for line, operator in enumerate(operators, 1):
            instructions += [at_line(part, line) for part in self._translate(operator, first_parameter)]
            first_parameter += len(operator.data)

        variables = []
        if self.angles:
            variables.append(Variable(name=ANGLES, shape=(len(self.angles),), offset=0, per_row=True))
        self.program = make_program(max(1, len(wires)), instructions, "tape", variables)
        self.has_cuts = any(isinstance(instruction, WireCut) for instruction in instructions)

    @property
    def inputs(self) -> list[float] | None:
        """The angles as `qknit.run` takes them, which is None for a program without inputs."""
        return self.angles or None

    def qubits(self, wires: Iterable[Hashable]) -> tuple[int, ...]:
        """The program's qubit for each of these wires."""
        return tuple([self._qubit_of_wire[wire] for wire in wires])

    def observing(self, observables: Iterable[Operator]) -> Program:
        """The program with these observables declared."""
        translated = [read_observable(observable, self._qubit_of_wire) for observable in observables]
        return with_observables(self.program, translated)

    def _translate(self, operator: Operator, first_parameter: int) -> Sequence[GateOrCut]:
        if operator.name in _WITHOUT_EFFECT:
            for parameter in range(first_parameter, first_parameter + len(operator.data)):
                self.angle_of_parameter[parameter] = None
            return []

        qubits = self.qubits(operator.wires)
        if operator.name in _GATE_NAMES:
            gate = GATES[_GATE_NAMES[operator.name]]
            return [Operation(gate, qubits, self._take_angles(operator, first_parameter))]
        if operator.name in WITH_ONE_ANGLE:
            (angle,) = self._take_angles(operator, first_parameter)
            return WITH_ONE_ANGLE[operator.name](operator, qubits, angle)
        if operator.name == "WireCut":
            return [WireCut(qubit) for qubit in qubits]
        if operator.name == "MultiControlledX":
            flip_target = named_operation("x", qubits[-1:])
            return controlled_on_bits([flip_target], qubits[:-1], operator.control_values)
        matrix = np.array(unwrapped(operator.matrix()), complex)
        return [Operation(foreign_matrix_gate(operator.name, matrix), qubits)]

    def _take_angles(self, operator: Operator, first_parameter: int) -> tuple[Angle, ...]:
        """Add the operator's angles to the row, and return the symbols that stand for them."""
        symbols = []
        for parameter, angle in enumerate(qml.math.unwrap(operator.data), first_parameter):
            position = len(self.angles)
            self.angles.append(float(angle))
            self.angle_of_parameter[parameter] = position
            symbols.append(Symbol(ANGLES, (position,), position, per_row=True))
        return tuple(symbols)


def decomposed(operators: Sequence[Operator]) -> list[Operator]:
    """The operators in terms of those that the device takes."""
    if not operators:
        return []
    tapes, _ = qml.devices.preprocess.decompose(qml.tape.QuantumScript(operators), is_native)
    return list(tapes[0].operations)
