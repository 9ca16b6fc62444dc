"""What the cuts of a layout cost on a device.

A cut's γ is the sum of the absolute weights of its terms, and the shots for a given error grow as the product of γ²
over the cuts. That product is the *sampling overhead*. The γ of a wire or a two-qubit gate is that of its kind of cut
in `schemes`, with gates cut by quasi-probabilities. A wider gate is first rewritten as such cuts, in the cheapest way.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import permutations

import numpy as np

from qknit.circuit.expression_batch import evaluate_angles
from qknit.circuit.expressions import Angle, Expr
from qknit.circuit.gate import Gate
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Operation, WireCut
from qknit.circuit.rewriting import named_operation, rewrite_until
from qknit.circuit.rotations import rotation_steps
from qknit.cutting.layout import GateSides, Layout, PlacedInstruction
from qknit.cutting.schemes.base import Cut
from qknit.cutting.schemes.table import GateCuts, scheme_for
from qknit.engine.arrays import Array

_LARGEST_REWRITTEN = 3  # qubits; past this, rewriting takes so many cuts that wire cuts always win
_DIGITS_COMPARED = 9  # so that rounding does not choose between rewritings of equal γ


def gamma_factors(cut: PlacedInstruction) -> list[Angle]:
    """The factors whose product is a cut's γ. They are symbolic where the gate's angles are."""
    if isinstance(cut.instruction, WireCut):
        return [_gamma(cut.instruction)]
    gate = cut.operation.gate
    if gate.qubits == 2:
        return [_gamma(cut.operation)]
    if gate.axis:
        return [_gamma(part) for part in rewriting_of_rotation(cut.operation, cut.sides) if crosses(part, cut.sides)]
    rewriting = rewriting_unless_wires_win(gate, cut.sides)
    if rewriting is None:
        return [wire_gamma()] * _wire_cuts_around(cut.sides)
    return [_gamma_of_rewriting(rewriting, cut.sides)]


def log10_overheads(layout: Layout, params: Array, inputs: Array) -> Array:
    """log₁₀ γ² of each cut, of shape (cuts, rows)."""
    factors: list[Angle] = []
    first_factors = []  # by cut
    for cut in layout.cuts:
        first_factors.append(len(factors))
        factors += gamma_factors(cut)
    logs: Array = 2 * np.log10(evaluate_angles(factors, params, inputs))
    if not factors:
        return logs
    return np.add.reduceat(logs, first_factors)


def wire_gamma(gate_cuts: GateCuts = GateCuts.QUASI_PROBABILITY) -> float:
    """The γ of a wire cut."""
    cut = WireCut(0)
    return _number(scheme_for(cut, gate_cuts).gamma(cut))


def crosses(operation: Operation, sides: GateSides) -> bool:
    """Whether a gate of a cut gate's rewriting, whose qubits are positions of operands, spans two of the sides."""
    operands = set(operation.qubits)
    return not any(operands.issubset(side) for side in sides)


def rewriting_of_rotation(rotation: Operation, sides: GateSides) -> list[Operation]:
    """A rotation about a Pauli string as gates on its operands' positions. Between two sides, only one rzz is cut."""
    steps = rotation_steps(rotation.gate.axis, rotation.angles[0], sides)
    return [named_operation(step.name, step.operands, *step.angles) for step in steps]


def rewriting_unless_wires_win(gate: Gate, sides: GateSides) -> list[Operation] | None:
    """A gate on three or more qubits as one- and two-qubit gates; or None, if wire cuts around it cost less."""
    if gate.qubits > _LARGEST_REWRITTEN:
        return None
    rewriting = cheapest_rewriting(gate, sides)
    gamma_of_wire_cuts = wire_gamma() ** _wire_cuts_around(sides)
    if _gamma_of_rewriting(rewriting, sides) <= gamma_of_wire_cuts:
        return rewriting
    return None


@lru_cache(maxsize=256)
def cheapest_rewriting(gate: Gate, sides: GateSides) -> list[Operation]:
    """A three-qubit gate as the one- and two-qubit gates, on the operands 0, 1 and 2, that cost least to cut."""
    return min(_rewritings(gate), key=lambda gates: round(_gamma_of_rewriting(gates, sides), _DIGITS_COMPARED))


def _rewritings(gate: Gate) -> Iterator[list[Operation]]:
    """The ways to write a three-qubit gate with two-qubit gates, which differ in the pairs that they join."""
    around_ccz = list(rewrite_until([Operation(gate, (0, 1, 2))], _is_narrow_or_ccz))
    circuits = [around_ccz]
    if gate is GATES["cswap"]:  # its two targets may trade places
        traded = {0: 0, 1: 2, 2: 1}
        circuits.append([step.on(tuple(traded[operand] for operand in step.qubits)) for step in around_ccz])

    for circuit in circuits:
        # ccz is symmetric in its operands, but its rewriting is not.
        for ccz_operands in permutations(range(3)):
            permuted = [step if _is_narrow(step) else step.on(ccz_operands) for step in circuit]
            yield list(rewrite_until(permuted, _is_narrow))


def _is_narrow(operation: Operation) -> bool:
    return len(operation.qubits) <= 2


def _is_narrow_or_ccz(operation: Operation) -> bool:
    return _is_narrow(operation) or operation.gate is GATES["ccz"]


def _wire_cuts_around(sides: GateSides) -> int:
    """The gate moves into its largest side, and every other operand is cut before it and after it."""
    sizes = [len(side) for side in sides]
    return 2 * (sum(sizes) - max(sizes))


def _gamma_of_rewriting(gates: Sequence[Operation], sides: GateSides) -> float:
    gamma = 1.0
    for gate in gates:
        if crosses(gate, sides):
            gamma *= _number(_gamma(gate))
    return gamma


def _gamma(cut: Cut) -> Angle:
    return scheme_for(cut, GateCuts.QUASI_PROBABILITY).gamma(cut)


def _number(gamma: Angle) -> float:
    """Wires, and the gates on three qubits other than rotations, have no angles, so their γ is never symbolic."""
    assert not isinstance(gamma, Expr)
    return gamma
