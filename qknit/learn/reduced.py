"""The reduced partition model of Marshall, Gyurik and Dunjko, Quantum 7, 1078 (2023): definition 3.3, equation 8.

    f(x) = scale · Re Σᵢ λᵢ Πₖ ⟨0| Uₖ†(θ, ζᵢₖ′, x) Mₖ Uₖ(θ, ζᵢₖ, x) |0⟩ + bias

The sum is over L terms and the product over the blocks. Each half of each cut gate is replaced by partition gates,
whose angles ζ, of shape (terms, ket and bra, slots), are trained. So are the complex λ, of shape (outputs, terms).
Wire cuts stay exact.

At integer ζ a term is one of the exact sum's (theorem 3.1, equation 6), whose number grows exponentially with the cuts.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qknit.circuit.instructions import Instruction
from qknit.circuit.kak import Kak
from qknit.circuit.observables import Observable
from qknit.circuit.program import Program
from qknit.cutting.layout import Layout, lay_out
from qknit.cutting.partition import PartitionedCircuit, for_reduced_model
from qknit.engine.arrays import Array, group_starts
from qknit.engine.graph.nodes import Node
from qknit.engine.paths.planner import Planner
from qknit.errors import InputError, LimitError
from qknit.learn.model import PauliMeasurement, QuantumModel
from qknit.learn.subset import candidate_terms, exact_sum, fit_subset
from qknit.learn.tasks import LearningTask
from qknit.learn.weights import Weights
from qknit.methods.shots.design import ModelTerms
from qknit.methods.shots.estimate import KnitEstimator
from qknit.methods.shots.query import Query
from qknit.network.braket import Braket
from qknit.network.feed import Feed
from qknit.network.terms import TermTensors
from qknit.random_streams import Stream
from qknit.simulation.settings import Settings
from qknit.wording import counted, option_name, option_setting

_MOST_ZETAS = 20_000_000
_DEFAULT_ZETA_SPREAD = 0.3  # around the neutral value; terms that started alike would stay alike


@dataclass(frozen=True, eq=False)
class ReducedModel(QuantumModel):
    """A few trainable terms in place of the exact sum over a program's gate cuts. Make one with `of`."""

    partition: PartitionedCircuit  # the circuit with partition gates in place of its cut gates

    trains_lambdas = True

    @classmethod
    def of(
        cls, program: Program, observables: Mapping[str, Observable], terms: int, cut_forms: Sequence[Kak] = ()
    ) -> Self:
        """The model of a program. ``cut_forms`` are those of a stored model; without them they are found afresh."""
        partition = PartitionedCircuit(for_reduced_model(lay_out(program)), cut_forms)
        return cls(program=program, observables=observables, terms=terms, partition=partition)

    @property
    def block_of_slot(self) -> Sequence[int]:
        """As the partition numbers them."""
        return self.partition.fragment_of_slot

    @property
    def layout(self) -> Layout:
        """The fragments, which only wire cuts still join."""
        return self.partition.layout

    @property
    def instructions(self) -> Sequence[Instruction]:
        """Those of the layout, among which are the partition gates."""
        return [placed.instruction for placed in self.layout.placed]

    def with_instructions(self, instructions: Sequence[Instruction]) -> Self:
        """The model with other instructions on the wires of its layout."""
        pairs = zip(self.layout.placed, instructions, strict=True)
        placed = [old._replace(instruction=instruction) for old, instruction in pairs]
        partition = copy(self.partition)
        partition.layout = replace(self.layout, placed=placed)
        return replace(self, partition=partition)

    @property
    def description(self) -> str:
        """Its number of terms."""
        return counted(self.terms, "term")

    @property
    def terms_option(self) -> int:
        """Its number of terms."""
        return self.terms

    @property
    def cut_forms(self) -> Sequence[Kak]:
        """Those that the partition was made with."""
        return self.partition.forms

    def add_networks(self, measurements: Sequence[PauliMeasurement], planner: Planner, feed: Feed) -> list[Node]:
        """One network for all the terms, which share an open leg. So work that no ζ affects is done once."""
        tensors = TermTensors(planner.graph, feed, self.theta_size, self.terms, self.slots)
        braket = Braket(self.program, self.layout, tensors)
        operators = [measurement.operator(braket) for measurement in measurements]
        outputs = []
        for operator in operators:
            network = braket.sandwich(operator, braket.light_cone(operator))
            outputs.append(planner.contract(network))
        return outputs

    def terms_to_measure(self, angles: Array, importance: Array) -> ModelTerms:
        """Every term is measured by Hadamard tests, as in section 5.1 of the paper."""
        zeta = angles[self.theta_size :].reshape(self.zeta_shape)
        return ModelTerms(zeta, importance)

    def measured_lambdas(self, lambdas: Array) -> Array:
        """Hadamard tests give both parts of a complex feature, so all of λ counts."""
        return lambdas

    def features_of(self, estimator: KnitEstimator, observables: Query) -> Array:
        """Term by term, each observable's weighted sum of its Pauli terms."""
        summands = estimator.term_values(observables) * observables.weights[:, None]  # (rows, summands, terms)
        first_summands = group_starts(observables.output_of_summand)
        features: Array = np.add.reduceat(summands, first_summands, axis=1)
        return features

    def initial_weights(self, theta: Array, seed: int, zeta_spread: float | None) -> Weights:
        """The exact sum if there is room for all its terms, and otherwise every term near the neutral one."""
        if self.terms * 2 * max(1, self.slots) > _MOST_ZETAS:
            raise LimitError(f"{self.terms:,} terms are over the limit of {_MOST_ZETAS:,} values of ζ in all.")
        generator = np.random.default_rng([seed, Stream.INITIAL_ZETA])
        spread = _DEFAULT_ZETA_SPREAD if zeta_spread is None else zeta_spread
        zeta = self.partition.neutral(theta) + generator.normal(0, spread, self.zeta_shape)
        lambdas = np.full(self.terms, 1 / self.terms, complex)

        exact = exact_sum(self.partition, theta, most_terms=self.terms)
        if exact is not None:
            count = len(exact.lambdas)
            zeta[:count] = exact.zeta
            lambdas[:count] = exact.lambdas
            lambdas[count:] = 0
        return Weights.unscaled(theta, zeta, np.tile(lambdas, (len(self.observables), 1)))

    def has_every_term(self, theta: Array) -> bool:
        """Whether the exact sum has at most L terms."""
        return exact_sum(self.partition, theta, most_terms=self.terms) is not None

    def subset_weights(self, weights: Weights, inputs: Array, targets: Array, settings: Settings, seed: int) -> Weights:
        """The subset model of definition 3.2."""
        candidates = candidate_terms(self.partition, weights.theta, self.terms, seed)
        return fit_subset(self, weights, candidates, inputs, targets, settings)

    def check_shared_observable(self, task: LearningTask) -> None:
        """Each output has its own λ, so one observable is enough."""

    def check_imitation(self) -> None:
        """It has its program's exact output to come closer to."""

    def check_start(self) -> None:
        """It has terms to choose."""

    def check_cutreg(self) -> None:
        """It has no cut gates left to sample."""
        raise InputError(
            f"{option_name('cutreg')} lowers the overhead of exact cuts, which a reduced model does not pay. "
            f"Leave out {option_setting('terms', 'L')}."
        )
