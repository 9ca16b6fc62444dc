"""CutReg (Periyasamy, Ufrecht, Scherer and Mauerer, arXiv:2506.14858): the sampling overhead as a penalty.

A cut multiplies the shots by s = γ², which for rzz(α) is (1 + 2 |sin α|)² (equation 1). Training minimises

    loss + strength · R        (equation 3)

with R = log Π s (equation 4), or R = Σ (s − 1), over the cuts. That drives the cut gates towards the identity, so the
circuit's entanglement is tracked beside it.
"""

import logging
from collections.abc import Collection
from dataclasses import replace
from math import pi
from typing import NamedTuple

import numpy as np

from qknit.circuit.expression_batch import ExpressionBatch
from qknit.circuit.expressions import Angle, Expr
from qknit.circuit.gate_table import GATES
from qknit.circuit.instructions import Instruction, Operation
from qknit.circuit.observables import Observable
from qknit.circuit.program import InitialValues, Program, Variable
from qknit.circuit.rewriting import named_operation
from qknit.cutting.layout import PlacedInstruction, lay_out
from qknit.cutting.overhead import gamma_factors
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.formats.writing import UniqueNames
from qknit.learn.choices import CutregForm
from qknit.learn.exact import ExactModel
from qknit.learn.features import SimulatedFeatures
from qknit.simulation.settings import Settings
from qknit.wording import option_name, option_setting


class Penalty(NamedTuple):
    """R, before it is multiplied by the strength."""

    value: Array | float  # restarts have one each
    theta_gradient: Array  # (parameter entries,), or those of one restart after another


class SamplingOverhead:
    """The overhead of a program's cuts as a function of θ. Where it depends on the inputs, it is a mean over rows."""

    def __init__(self, program: Program):
        gammas: list[Angle] = []
        for cut in lay_out(program).cuts:
            gammas.extend(gamma_factors(cut))
        self._gammas = ExpressionBatch(gammas, frozenset(variable.name for variable in program.variables))

        expressions = [gamma for gamma in gammas if isinstance(gamma, Expr)]
        self._depends_on_inputs = any(gamma.per_row for gamma in expressions)
        self.variable_names: set[str] = set()  # of the parameters and inputs that it depends on
        for gamma in expressions:
            self.variable_names |= gamma.names

    def log10(self, theta: Array, inputs: Array) -> float:
        """log₁₀ Π s."""
        return float(self.penalty("log", theta, inputs).value / np.log(10))

    def penalty(self, form: CutregForm, theta: Array, inputs: Array) -> Penalty:
        """log Π s or Σ (s − 1), with its gradient."""
        if not self._depends_on_inputs:
            inputs = inputs[:1]
        table = self._gammas.tabulate(theta, inputs)
        summands, derivatives = _summands(form, self._gammas.values(table))

        gradient = np.zeros(len(theta))
        self._gammas.pull_back(table, derivatives / len(inputs), gradient, None)
        return Penalty(float(summands.sum() / len(inputs)), gradient)

    def log10_of_each_row(self, inputs: Array) -> Array:
        """log₁₀ Π s, for a program without parameters."""
        gammas = self._gammas.values(self._gammas.tabulate(np.empty(0), inputs))
        logarithms: Array = 2 * np.log10(gammas).sum(axis=0)
        return logarithms

    def penalty_of_each_row(self, form: CutregForm, inputs: Array, rounding: float) -> tuple[Array, Array]:
        """The penalties and their gradients in the inputs, for a program without parameters.

        Each γ − 1 is taken as √((γ − 1)² + rounding²) − rounding, which has no kink at 0.
        """
        table = self._gammas.tabulate(np.empty(0), inputs)
        excess = self._gammas.values(table) - 1
        rounded = np.hypot(excess, rounding)
        summands, derivatives = _summands(form, 1 + rounded - rounding)

        gradients = np.zeros(inputs.shape)
        self._gammas.pull_back(table, derivatives * excess / rounded, np.empty(0), gradients)
        return summands.sum(axis=0), gradients


def _summands(form: CutregForm, gammas: Array) -> tuple[Array, Array]:
    """Each cut's part of R, and its derivative by γ. All have the shape (cuts, rows)."""
    if form == "log":
        return 2 * np.log(gammas), 2 / gammas
    return gammas**2 - 1, 2 * gammas


def warn_if_fixed(trained_names: Collection[str]) -> None:
    """Say that the penalty is idle, if the overhead depends on no parameter that is trained."""
    if not trained_names:
        logging.getLogger("qknit").warning(
            "%s has no effect, as no cut has an angle that is trained. If a cz or cx is cut, %s gives it one",
            option_name("cutreg"),
            option_setting("trainable_cuts"),
        )


class MeyerWallach:
    """The Meyer-Wallach measure of entanglement, Q = 2 (1 − mean tr ρₖ²), where ρₖ is the state of qubit k.

    Each ρₖ needs only its own light cone, so any width will do.
    """

    def __init__(self, program: Program, settings: Settings):
        bloch_components = {}
        for qubit in range(program.qubits):
            for pauli in "XYZ":
                pauli_term = ((qubit, pauli),)
                bloch_components[f"{pauli}{qubit}"] = Observable.from_terms([(1.0, pauli_term)])
        self._bloch_vectors = SimulatedFeatures(ExactModel(program, bloch_components), settings)

    def __call__(self, theta: Array, inputs: Array) -> float:
        """The mean of Q over the rows."""
        # With the Bloch vector r, tr ρ² is (1 + r²) / 2, so Q is 1 − mean r². Each r has three components.
        components = self._bloch_vectors(theta, inputs).real
        return max(0.0, 1 - 3 * float(np.mean(components**2)))


def with_trainable_cuts(program: Program) -> Program:
    """The program with each cut cz or cx as an rzz, whose angle is a new parameter that starts at the same gate."""
    is_replaced = [_is_cut_cz_or_cx(placed) for placed in lay_out(program).placed]
    if not any(is_replaced):
        raise InputError(f"{program.source}: there is no cut cz or cx to make trainable.")

    taken_names = [*program.params, *program.inputs, *dict(program.registers), *dict(program.constants)]
    parameter = Variable(
        name=UniqueNames(taken_names).claim("cut_angles"),
        shape=(sum(is_replaced),),
        offset=program.param_size,
        per_row=False,
        initial_values=InitialValues("values", (pi / 2,)),
    )
    angles = iter(parameter.symbols())
    instructions: list[Instruction] = []
    for instruction, replaced in zip(program.instructions, is_replaced, strict=True):
        if replaced and isinstance(instruction, Operation):
            instructions += _around_rzz(instruction, next(angles))
        else:
            instructions.append(instruction)
    return replace(program, instructions=tuple(instructions), variables=(*program.variables, parameter), stored_plan={})


def _is_cut_cz_or_cx(placed: PlacedInstruction) -> bool:
    instruction = placed.instruction
    if not (placed.sides and isinstance(instruction, Operation)):
        return False
    return instruction.gate in (GATES["cz"], GATES["cx"])


def _around_rzz(operation: Operation, angle: Angle) -> list[Operation]:
    """Gates that make up a cz or cx when ``angle`` is π/2: cz is exp(iπ/4) · (S† ⊗ S†) · rzz(π/2)."""
    control, target = operation.qubits
    rzz = named_operation("rzz", operation.qubits, angle)._replace(cut=operation.cut)
    gates = [rzz, named_operation("sdg", [control]), named_operation("sdg", [target])]
    if operation.gate is GATES["cx"]:
        hadamard = named_operation("h", [target])
        gates = [hadamard, *gates, hadamard]
    gates.append(named_operation("gphase", [], pi / 4))
    return [gate._replace(line=operation.line) for gate in gates]
