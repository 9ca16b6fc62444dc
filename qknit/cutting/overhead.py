"""What cuts cost on a device: γ, whose square multiplies the shots."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import permutations
from math import prod

import numpy as np

from qknit.circuit.expressions import Angle
from qknit.circuit.formulas import evaluate
from qknit.circuit.gates import GATES, Gate
from qknit.circuit.instructions import Operation, WireCut
from qknit.circuit.rewriting import rewritten
from qknit.cutting.canonical import canonical
from qknit.cutting.layout import GateSides, Layout, PlacedInstruction
from qknit.engine.arrays import Array

WIRE_GAMMA = 4.0
_LARGEST_REWRITTEN = 3  # qubits; past this, rewriting takes so many cuts that wire cuts always win


def gammas_of(cut: PlacedInstruction) -> list[Angle]:
    """The factors of a cut's γ, which stay symbolic where its angles are."""
    if isinstance(cut.instruction, WireCut):
        return [WIRE_GAMMA]
    gate = cut.operation.gate
    if gate.qubits == 2:
        return [_gamma(gate, cut.operation.angles)]
    rewriting = cheapest_rewriting(gate, cut.parts)
    return [WIRE_GAMMA] * _wire_cuts(cut.parts) if rewriting is None else [_gamma_of(rewriting, cut.parts)]


def log10_overheads(layout: Layout, params: Array, inputs: Array) -> Array:
    """log₁₀ γ² of each cut, of shape (cuts, rows)."""
    factors = [gammas_of(cut) for cut in layout.cuts]
    logs = 2 * np.log10(evaluate([factor for own in factors for factor in own], params, inputs))
    return np.add.reduceat(logs, np.cumsum([0, *map(len, factors)])[:-1]) if factors else logs


def crosses(operation: Operation, parts: GateSides) -> bool:
    return bool(operation.qubits) and not any(set(operation.qubits) <= set(part) for part in parts)


@lru_cache(maxsize=256)
def cheapest_rewriting(gate: Gate, parts: GateSides) -> list[Operation] | None:
    """A gate on three or more qubits as two-qubit gates, or None if wire cuts around it cost less."""
    if gate.qubits > _LARGEST_REWRITTEN:
        return None
    options = [
        list(rewritten([Operation(gate, (0, 1, 2))], lambda part: len(part.qubits) <= 2 or part.gate is GATES["ccz"]))
    ]
    # ccz is symmetric but its rewriting is not, and cswap's two targets may trade places.
    if gate is GATES["cswap"]:
        options.append([part._replace(qubits=tuple((0, 2, 1)[k] for k in part.qubits)) for part in options[0]])
    turned = (
        [part._replace(qubits=order) if len(part.qubits) == 3 else part for part in option]
        for option in options
        for order in permutations(range(3))
    )
    candidates = (list(rewritten(option, lambda part: len(part.qubits) <= 2)) for option in turned)
    best = min(candidates, key=lambda candidate: round(_gamma_of(candidate, parts), 9))
    return best if _gamma_of(best, parts) <= WIRE_GAMMA ** _wire_cuts(parts) else None


@lru_cache(maxsize=4096)
def _gamma(gate: Gate, angles: tuple[Angle, ...]) -> Angle:
    return canonical(Operation(gate, (0, 1), angles)).gamma


def _wire_cuts(parts: GateSides) -> int:
    """The gate moves into its largest side, and every other operand is cut before it and after it."""
    return 2 * (sum(map(len, parts)) - max(map(len, parts)))


def _gamma_of(operations: Sequence[Operation], parts: GateSides) -> float:
    gamma = prod(_gamma(part.gate, part.angles) for part in operations if crosses(part, parts))
    assert isinstance(gamma, float | int)
    return gamma
