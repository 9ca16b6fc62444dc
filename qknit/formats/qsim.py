"""Reads qsim's circuit format into a Program."""

from math import isfinite, pi

from lark import Token

from qknit.circuit.gates import GATES, Gate, matrix_gate
from qknit.circuit.instructions import Operation
from qknit.circuit.program import Program, Register
from qknit.circuit.rewriting import controlled
from qknit.errors import InputError, LimitError
from qknit.formats import limits
from qknit.formats.reading.source import Source
from qknit.formats.reading.syntax import Syntax, parse_tree
from qknit.wording import counted, listing, suggestion

_SAME = {name: GATES[name] for name in ("h", "t", "x", "y", "z", "s", "rx", "ry", "rz", "cz", "cx", "cp")}
_GATES: dict[str, Gate] = {
    **_SAME,
    "id1": GATES["id"],
    "cnot": GATES["cx"],
    "sw": GATES["swap"],
    "is": GATES["iswap"],
    "fs": GATES["fsim"],
    "p": GATES["gphase"],
    "id2": matrix_gate("id2", GATES["rzz"].matrix(0.0)),
}
_QUARTER_TURNS = {"x_1_2": 0.0, "y_1_2": pi / 2, "hz_1_2": pi / 4}  # about the axis at this angle from X
_SHAPES = {  # how many qubits and angles each takes
    **{name: (gate.qubits, len(gate.waves)) for name, gate in _GATES.items()},
    **dict.fromkeys(_QUARTER_TURNS, (1, 0)),
    "rxy": (1, 2),
}


def read_qsim(source: Source) -> Program:
    tree: Syntax = parse_tree(source, "qsim")
    count, *lines = tree.children
    qubits = _whole(source, count, "the number of qubits")
    if not 0 < qubits <= limits.QUBITS:
        kind = LimitError if qubits else InputError
        raise source.error(count, f"the number of qubits must be from 1 to the limit of {limits.QUBITS:,}.", kind=kind)
    operations: list[Operation] = []
    measured: dict[int, Token] = {}
    for line in lines:
        time, name, *numbers, inner = line.children
        _whole(source, time, "a gate's time")
        if name == "m" and inner is None:
            measured.update(dict.fromkeys(_qubits(source, numbers, qubits), name))
            continue
        if (name == "c") != (inner is not None):
            raise source.error(
                inner or name, "expected 'time gate qubits angles', or 'time c controls gate qubits angles'."
            )
        controls, (name, *numbers) = (numbers, inner.children) if inner else ([], [name, *numbers])
        gate, operands, angles = _gate(source, name, numbers)
        used = _qubits(source, controls + operands, qubits)
        for qubit in measured.keys() & used:
            where = f"qubit {qubit} is measured on line {measured[qubit].line}"
            raise source.error(name, f"mid-circuit measurement: {where} and then used by '{name}'.")
        plain = Operation(gate, used[len(controls) :], angles)
        operations += [part._replace(line=name.line) for part in controlled(plain, used[: len(controls)])]
    return Program((Register("q", range(qubits)),), tuple(operations), source=source.name)


def _gate(source: Source, name: Token, numbers: list[Token]) -> tuple[Gate, list[Token], tuple[float, ...]]:
    if name not in _SHAPES:
        raise source.error(name, f"unknown gate '{name}'; qsim has {listing(_SHAPES, 30)}.{suggestion(name, _SHAPES)}")
    width, count = _SHAPES[name]
    if len(numbers) != width + count:
        takes = f"{counted(width, 'qubit')} and {counted(count, 'angle')}"
        raise source.error(name, f"gate '{name}' takes {takes}, but has {counted(len(numbers), 'number')}.")
    angles = [float(number) for number in numbers[width:]]
    if not all(map(isfinite, angles)):
        raise source.error(numbers[width], "this number is too large.")
    if name in _QUARTER_TURNS or name == "rxy":
        axis, turn = angles or (_QUARTER_TURNS[name], pi / 2)
        return GATES["u"], numbers[:1], (turn, axis - pi / 2, pi / 2 - axis)
    return _GATES[name], numbers[:width], (-angles[0],) if name == "cp" else tuple(angles)


def _qubits(source: Source, tokens: list[Token], count: int) -> tuple[int, ...]:
    qubits: dict[int, None] = {}
    for token in tokens:
        if (qubit := _whole(source, token, "a qubit")) >= count:
            raise source.error(token, f"qubit {qubit} is out of range: there are 0 to {count - 1}.")
        if qubit in qubits:
            raise source.error(token, f"this gate has qubit {qubit} twice; its qubits must differ.")
        qubits[qubit] = None
    return tuple(qubits)


def _whole(source: Source, token: Syntax, what: str) -> int:
    if not token.isdigit() or len(token) > 18:
        raise source.error(token, f"{what} must be a whole number from 0 up, but is {token[:20]}.")
    return int(token)
