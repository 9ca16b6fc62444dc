"""An X or Z with many controls as gates on at most three qubits, whose number grows only as the square of the controls.

This follows Barenco et al., Physical Review A 52, 3457 (1995), section 7. A qubit is *borrowed* if it may be in any
state, and is given back in that state.
"""

from collections.abc import Sequence
from math import pi

from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation
from qknit.circuit.rewriting import named_operation


def as_toffoli_circuit(operation: Operation) -> list[Operation]:
    """An mcx or an mcz as h, p, cp, cx and ccx on the same qubits."""
    *controls, target = operation.qubits
    if operation.gate.base is GATES["z"]:
        return _phase_if_all_ones(pi, operation.qubits)
    if len(controls) <= 2:
        return _flip_if_all_ones(controls, target, borrowed=[])
    hadamard = named_operation("h", [target])
    return [hadamard, *_phase_if_all_ones(pi, operation.qubits), hadamard]


def _phase_if_all_ones(angle: float, qubits: Sequence[int]) -> list[Operation]:
    """For bits a and b, 2ab = a + b − (a ⊕ b). So half the phase goes on each of those three, with one control less."""
    if len(qubits) <= 2:
        return [named_operation("cp" if len(qubits) == 2 else "p", qubits, angle)]
    *others, control, target = qubits
    flip = _flip_if_all_ones(others, control, borrowed=[target])
    return [
        named_operation("cp", [control, target], angle / 2),
        *flip,
        named_operation("cp", [control, target], -angle / 2),
        *flip,
        *_phase_if_all_ones(angle / 2, [*others, target]),
    ]


def _flip_if_all_ones(controls: Sequence[int], target: int, borrowed: Sequence[int]) -> list[Operation]:
    """With three or more controls this needs at least one borrowed qubit."""
    if len(controls) <= 2:
        return [named_operation("c" * len(controls) + "x", [*controls, target])]
    if len(borrowed) >= len(controls) - 2:
        return _ladder(controls, target, borrowed)

    # The first half of the controls flips the helper, and the helper stands for them. Each half borrows the other.
    helper = borrowed[0]
    half = (len(controls) + 1) // 2
    first = list(controls[:half])
    second = list(controls[half:])
    onto_helper = _flip_if_all_ones(first, helper, borrowed=[*second, target])
    onto_target = _flip_if_all_ones([*second, helper], target, borrowed=first)
    return 2 * [*onto_helper, *onto_target]


def _ladder(controls: Sequence[int], target: int, borrowed: Sequence[int]) -> list[Operation]:
    """Each rung passes a product of the controls up to the next borrowed qubit. Done twice, their own states cancel."""
    rails = [*borrowed[: len(controls) - 2], target]
    rungs = [named_operation("ccx", [controls[0], controls[1], rails[0]])]
    for number, control in enumerate(controls[2:]):
        rungs.append(named_operation("ccx", [control, rails[number], rails[number + 1]]))
    bottom, *middle, top = rungs
    return 2 * [top, *reversed(middle), bottom, *middle]
