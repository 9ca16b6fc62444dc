"""Reads qsim's circuit format into a Program.

The first line is the number of qubits. Each further line is a gate, a gate under controls, or a measurement::

    time gate qubits... angles...
    time c controls... gate qubits... angles...
    time m qubits...

Gates are applied in the order of their lines, whatever their times. Each measured qubit gets the next classical bit.
"""

from collections.abc import Sequence
from math import isfinite, pi
from typing import NamedTuple

from lark import Token

from qknit.circuit.gate import Gate, matrix_gate
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation
from qknit.circuit.measurement_map import BitRegister, MeasurementMap
from qknit.circuit.program import Program, Register
from qknit.circuit.rewriting import controlled
from qknit.errors import InputError, LimitError
from qknit.formats import limits
from qknit.formats.reading.source import Source, SyntaxTree
from qknit.formats.reading.syntax import children, parse_tree
from qknit.wording import counted, listing, suggestion

_MOST_DIGITS = 18  # of a whole number
_LONGEST_QUOTE = 20  # characters of a wrong number


class _QsimGate(NamedTuple):
    """What one of qsim's gates becomes. `_convert_angles` gives its angles."""

    gate: Gate
    angle_count: int  # in qsim's text


_SAME_NAMES = ("h", "t", "x", "y", "z", "s", "rx", "ry", "rz", "cz", "cx", "cp")
_OTHER_NAMES = {"id1": "id", "cnot": "cx", "sw": "swap", "is": "iswap", "fs": "fsim", "p": "gphase"}
# These turn by π/2 about an axis in the XY plane, which lies at this angle from X. rxy takes any axis and any turn.
_QUARTER_TURN_AXES = {"x_1_2": 0.0, "y_1_2": pi / 2, "hz_1_2": pi / 4}

_QSIM_GATES = {
    **{name: _QsimGate(GATES[name], GATES[name].angle_count) for name in _SAME_NAMES},
    **{name: _QsimGate(GATES[ours], GATES[ours].angle_count) for name, ours in _OTHER_NAMES.items()},
    "id2": _QsimGate(matrix_gate("id2", GATES["rzz"].matrix(0.0)), angle_count=0),
    **{name: _QsimGate(GATES["u"], angle_count=0) for name in _QUARTER_TURN_AXES},
    "rxy": _QsimGate(GATES["u"], angle_count=2),
}


def read_qsim(source: Source) -> Program:
    """The program of a qsim text, with one register, ``q``."""
    first_line, *lines = children(parse_tree(source, "qsim"))
    reader = _QsimReader(source, _qubit_count(source, first_line))
    for line in lines:
        reader.read_line(line)
    register = Register("q", range(reader.qubit_count))
    bits = BitRegister("c", len(reader.measured_qubits))
    return Program(
        registers=(register,),
        instructions=tuple(reader.operations),
        source=source.name,
        measurement_map=MeasurementMap.of([bits], dict(enumerate(reader.measured_qubits))),
    )


class _QsimReader:
    def __init__(self, source: Source, qubit_count: int):
        self.qubit_count = qubit_count
        self.operations: list[Operation] = []
        self.measured_qubits: list[int] = []  # in the order of their bits
        self._source = source
        self._measured_on_line: dict[int, int | None] = {}  # by qubit

    def read_line(self, line: SyntaxTree) -> None:
        time, name, *numbers, controlled_gate = children(line)
        _whole_number(self._source, time, "a gate's time")
        has_controls = name == "c"
        if has_controls != (controlled_gate is not None):
            message = "expected 'time gate qubits angles', or 'time c controls gate qubits angles'."
            raise self._source.error(controlled_gate or name, message)

        if has_controls:
            gate_name, *gate_numbers = children(controlled_gate)
            self._add_gate(gate_name, gate_numbers, controls=numbers)
        elif name == "m":
            for qubit in self._qubits(numbers):
                self._measured_on_line[qubit] = name.line
                self.measured_qubits.append(qubit)
        else:
            self._add_gate(name, numbers, controls=[])

    def _add_gate(self, name: Token, numbers: list[Token], controls: list[Token]) -> None:
        """``numbers`` are the gate's qubits, and then its angles."""
        gate = self._gate(name, len(numbers))
        operands = numbers[: gate.qubits]
        angles = _convert_angles(name.value, self._angles(numbers[gate.qubits :]))

        qubits = self._qubits(controls + operands)
        already_measured = self._measured_on_line.keys() & qubits
        if already_measured:
            qubit = next(iter(already_measured))
            measured = f"qubit {qubit} is measured on line {self._measured_on_line[qubit]}"
            raise self._source.error(name, f"mid-circuit measurement: {measured} and then used by '{name}'.")

        control_qubits = qubits[: len(controls)]
        target_qubits = qubits[len(controls) :]
        for operation in controlled(Operation(gate, target_qubits, angles), control_qubits):
            self.operations.append(operation._replace(line=name.line or 0))

    def _gate(self, name: Token, number_count: int) -> Gate:
        """The gate of this name, which must take so many qubits and angles together."""
        if name not in _QSIM_GATES:
            known = listing(_QSIM_GATES, most=len(_QSIM_GATES))
            raise self._source.error(name, f"unknown gate '{name}'; qsim has {known}.{suggestion(name, _QSIM_GATES)}")
        gate, angle_count = _QSIM_GATES[name]
        if number_count != gate.qubits + angle_count:
            takes = f"{counted(gate.qubits, 'qubit')} and {counted(angle_count, 'angle')}"
            raise self._source.error(name, f"gate '{name}' takes {takes}, but has {counted(number_count, 'number')}.")
        return gate

    def _angles(self, tokens: Sequence[Token]) -> tuple[float, ...]:
        angles = tuple(map(float, tokens))
        if not all(map(isfinite, angles)):
            raise self._source.error(tokens[0], "this number is too large.")
        return angles

    def _qubits(self, tokens: Sequence[Token]) -> tuple[int, ...]:
        qubits: dict[int, None] = {}  # a set that keeps its order
        for token in tokens:
            qubit = _whole_number(self._source, token, "a qubit")
            if qubit >= self.qubit_count:
                message = f"qubit {qubit} is out of range: there are 0 to {self.qubit_count - 1}."
                raise self._source.error(token, message)
            if qubit in qubits:
                raise self._source.error(token, f"this gate has qubit {qubit} twice; its qubits must differ.")
            qubits[qubit] = None
        return tuple(qubits)


def _convert_angles(name: str, angles: tuple[float, ...]) -> tuple[float, ...]:
    """The angles of qknit's gate, from those that qsim's gate of this name is given."""
    if name in _QUARTER_TURN_AXES:
        return _rotation_in_xy_plane(axis=_QUARTER_TURN_AXES[name], turn=pi / 2)
    if name == "rxy":
        axis, turn = angles
        return _rotation_in_xy_plane(axis, turn)
    if name == "cp":  # qsim's is diag(1, 1, 1, exp(−iφ))
        return (-angles[0],)
    return angles


def _rotation_in_xy_plane(axis: float, turn: float) -> tuple[float, float, float]:
    """The angles of the gate u that equals exp(−i turn (X cos axis + Y sin axis) / 2)."""
    return turn, axis - pi / 2, pi / 2 - axis


def _qubit_count(source: Source, token: Token) -> int:
    count = _whole_number(source, token, "the number of qubits")
    message = f"the number of qubits must be from 1 to the limit of {limits.QUBITS:,}."
    if count == 0:
        raise source.error(token, message, kind=InputError)
    if count > limits.QUBITS:
        raise source.error(token, message, kind=LimitError)
    return count


def _whole_number(source: Source, token: Token, role: str) -> int:
    if not token.isdigit() or len(token) > _MOST_DIGITS:
        raise source.error(token, f"{role} must be a whole number from 0 up, but is {token[:_LONGEST_QUOTE]}.")
    return int(token)
