"""What each block contributes to a model's output, so that the one that flattens the gradient can be named.

In a reduced model without wire cuts, a Pauli term's feature is exactly a product over the blocks, Fᵢ = Πₖ fᵢₖ. One
small fᵢₖ then shrinks the gradient of every other block (Marshall, Gyurik and Dunjko, Quantum 7, 1078 (2023), section
5.3). A block's *factor* is

    √(mean |fᵢₖ|²)

over the terms and the rows, for the widest Pauli term of the first observable. In other models fᵢₖ is the value of
the block's own part of that Pauli term.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from qknit.circuit.expressions import Angle, Expr, Symbol
from qknit.circuit.factors import Factor, MatrixFactor
from qknit.cutting.layout import Layout
from qknit.engine.arrays import Array
from qknit.learn.model import PauliMeasurement, QuantumModel
from qknit.simulation.evaluator import Evaluator
from qknit.simulation.settings import Settings
from qknit.wording import option_setting

_DEAD = 1e-3  # a factor or an output below this leaves hardly any gradient
_WEAK_FACTOR = 0.15  # a factor below this is to blame, though it is not dead, ...
_FLAT_OUTPUT = 1e-4  # ... if the whole output is below this


class BlockFactors:
    """A model's blocks: their names, their factors, and the angles that belong to each."""

    def __init__(self, model: QuantumModel, settings: Settings):
        layout = model.layout
        self.names = [fragment.name for fragment in layout.fragments]
        add_networks = partial(model.add_networks, _block_measurements(model, layout))
        self._evaluator = Evaluator(add_networks, settings, model.program.source)
        self._has_terms = model.slots > 0
        self._angle_positions = _angle_positions(model, layout)
        self._blocks_per_angle = np.bincount(np.concatenate(self._angle_positions))

    def __call__(self, angles: Array, inputs: Array) -> Array:
        """The factor of each block."""
        mean_squares = (np.abs(self._evaluator(angles, inputs)) ** 2).mean(axis=0)
        # The blocks' values lie side by side: one for each term, or just one for a block without partition gates.
        value_counts = [1] * len(self.names)
        if self._has_terms:
            value_counts = [node.size for node in self._evaluator.planned.outputs]
        first_values = np.cumsum([0, *value_counts[:-1]])
        factors: Array = np.sqrt(np.add.reduceat(mean_squares, first_values) / value_counts)
        return factors

    def gradient_norms(self, gradient: Array) -> list[float]:
        """The length of the gradient in each block's angles."""
        return [float(np.linalg.norm(gradient[positions])) for positions in self._angle_positions]

    def unshared_angles(self, block: int) -> Array:
        """The positions of the angles that only this block depends on, which can be rolled back with it."""
        positions = self._angle_positions[block]
        unshared: Array = positions[self._blocks_per_angle[positions] == 1]
        return unshared

    def flat_gradient_warning(self, factors: Array, output_size: float) -> str | None:
        """A warning that names the weakest block, if it is to blame for an output too small to train."""
        weakest = int(factors.argmin())
        has_dead_block = factors[weakest] < _DEAD and output_size < _DEAD
        has_weak_blocks = factors[weakest] < _WEAK_FACTOR and output_size < _FLAT_OUTPUT
        if not (has_dead_block or has_weak_blocks):
            return None

        finding = f"block {self.names[weakest]} is nearly dead, with a factor of {factors[weakest]:.1e}"
        other_weak_blocks = int((factors < _WEAK_FACTOR).sum()) - 1
        if other_weak_blocks:
            finding += f" ({other_weak_blocks} more below {_WEAK_FACTOR})"
        scale_inputs = option_setting("scale_inputs", (0, 0.3), typed="0,0.3")
        return (
            f"flat gradient: {finding}, and the circuit's output is about {output_size:.1e}. Start its angles near 0, "
            f"as in '~ normal(0, 0.05)', scale the inputs down ({scale_inputs}), or observe a sum of local terms."
        )


def _block_measurements(model: QuantumModel, layout: Layout) -> list[PauliMeasurement]:
    """Each block's part of the first observable's widest Pauli term."""
    first_observable = next(iter(model.observables.values()))
    pauli_terms = [pauli_term for _, pauli_term in first_observable.terms]
    widest = max(pauli_terms, key=len, default=())

    paulis_in_block: list[list[tuple[int, Factor]]] = [[] for _ in layout.fragments]
    for qubit, pauli in widest:
        first_qubit = pauli.qubits[0] if isinstance(pauli, MatrixFactor) else qubit  # a matrix stays whole
        block = layout.fragment_of[layout.last_wire[first_qubit]]
        paulis_in_block[block].append((qubit, pauli))
    return [PauliMeasurement(tuple(paulis), block) for block, paulis in enumerate(paulis_in_block)]


def _angle_positions(model: QuantumModel, layout: Layout) -> list[Array]:
    """For each block, the positions among the model's angles of the θ and ζ that its gates depend on."""
    positions_in_block: list[set[int]] = [set() for _ in layout.fragments]
    for placed in layout.placed:
        for angle in placed.instruction.angles:
            for wire in placed.wires:
                positions_in_block[layout.fragment_of[wire]].update(_parameter_positions(angle))

    zeta_positions = model.theta_size + np.arange(np.prod(model.zeta_shape)).reshape(model.zeta_shape)
    for slot, block in enumerate(model.block_of_slot):
        positions_in_block[block].update(zeta_positions[:, :, slot].ravel().tolist())
    return [np.array(sorted(positions), np.intp) for positions in positions_in_block]


def _parameter_positions(angle: Angle) -> Iterator[int]:
    """The positions in θ of the parameters in an expression."""
    if isinstance(angle, Symbol):
        if not angle.per_row:
            yield angle.position
    elif isinstance(angle, Expr):
        for argument in angle.args:
            yield from _parameter_positions(argument)
