"""CutReg (Periyasamy et al., arXiv:2506.14858): the sampling overhead as a penalty, and what is tracked beside it."""

from dataclasses import replace
from math import pi

import numpy as np

from qknit.circuit.formulas import Formulas
from qknit.circuit.gates import GATES
from qknit.circuit.instructions import Instruction, Operation
from qknit.circuit.observables import Observable
from qknit.circuit.program import InitialValues, Program, Variable
from qknit.circuit.rewriting import call
from qknit.cutting.layout import lay_out
from qknit.cutting.overhead import gammas_of
from qknit.engine.arrays import Array
from qknit.errors import InputError
from qknit.formats.writing import Names
from qknit.learn.ansatz import Ansatz, Features
from qknit.simulation.settings import Settings


class Overhead:
    """s = γ² of each cut. Where an angle depends on the inputs, figures are means over the rows."""

    def __init__(self, program: Program):
        gammas = [gamma for cut in lay_out(program).cuts for gamma in gammas_of(cut)]
        self._formulas = Formulas(gammas, frozenset(program.params))
        self._per_row = any(getattr(gamma, "per_row", False) for gamma in gammas)
        self.names = frozenset().union(*(getattr(gamma, "names", ()) for gamma in gammas)) & set(program.params)

    def log10(self, theta: Array, inputs: Array) -> float:
        return self.penalty("log", theta, inputs)[0] / float(np.log(10))

    def penalty(self, form: str, theta: Array, inputs: Array) -> tuple[float, Array]:
        """log Π s, or Σ (s − 1), and its gradient."""
        table = self._formulas.table(theta, inputs if self._per_row else inputs[:1])
        gammas, gradient = self._formulas.values(table), np.zeros(len(theta))
        terms, slopes = (2 * np.log(gammas), 2 / gammas) if form == "log" else (gammas**2 - 1, 2 * gammas)
        self._formulas.pull_back(table, slopes / gammas.shape[1], gradient, None)
        return float(terms.sum() / gammas.shape[1]), gradient


class Entanglement:
    """The Meyer-Wallach measure, 2(1 − mean tr ρₖ²). Each ρₖ needs only its own light cone, so any width will do."""

    def __init__(self, program: Program, settings: Settings):
        paulis = {
            f"{letter}{q}": Observable(((1.0, ((q, letter),)),)) for q in range(program.qubits) for letter in "XYZ"
        }
        self._features = Features(Ansatz(program, paulis), settings)

    def __call__(self, theta: Array, inputs: Array) -> float:
        """The mean over the rows. With Bloch vector r, tr ρ² is (1 + r²) / 2."""
        return max(0.0, 1 - 3 * float(np.mean(self._features(theta, inputs).real ** 2)))


def with_trainable_cuts(program: Program) -> Program:
    """Each cut cz or cx as an rzz whose angle is a new parameter, which starts where it is the same gate."""
    chosen = [
        bool(parts) and isinstance(operation, Operation) and operation.gate in (GATES["cz"], GATES["cx"])
        for operation, _, parts in lay_out(program).placed
    ]
    if not any(chosen):
        raise InputError(f"{program.source}: there is no cut cz or cx to make trainable.")
    taken = [*program.params, *program.inputs, *dict(program.registers), *dict(program.constants)]
    name = Names(taken).claim("cut_angles")
    variable = Variable(name, (sum(chosen),), program.width(per_row=False), False, InitialValues("values", (pi / 2,)))
    angles = iter(variable.symbols())
    operations: list[Instruction] = []
    for operation, replaced in zip(program.instructions, chosen, strict=True):
        if not (replaced and isinstance(operation, Operation)):
            operations.append(operation)
            continue
        turn = [call("h", operation.qubits[1:])] * (operation.gate is GATES["cx"])
        rzz = call("rzz", operation.qubits, next(angles))._replace(cut=operation.cut)
        parts = [*turn, rzz, *(call("sdg", [qubit]) for qubit in operation.qubits), *turn, call("gphase", [], pi / 4)]
        operations += [part._replace(line=operation.line) for part in parts]
    return replace(program, instructions=tuple(operations), variables=(*program.variables, variable), compiled={})
