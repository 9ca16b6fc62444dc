"""The quantum part of a model: which circuit gives its features, apart from the numbers that go into it.

For each row of inputs x, each observable M and each term i there is one complex feature,

    Fᵢ(θ, ζᵢ, x) = ⟨0| U†(θ, ζᵢ′, x) M U(θ, ζᵢ, x) |0⟩

where θ is the program's parameters, and ζᵢ and ζᵢ′ set the partition gates of the ket and of the bra. `ExactModel` has
one term and no ζ. `ReducedModel` has L terms. All that differs between them is behind this interface.

The *angles* of a model are one real vector: θ, and then ζ of shape (terms, ket and bra, slots), flattened.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

from qknit.circuit.instructions import Instruction
from qknit.circuit.kak import Kak
from qknit.circuit.observables import Observable, PauliTerm
from qknit.circuit.program import Program, Variable
from qknit.cutting.layout import Layout
from qknit.engine.arrays import Array
from qknit.engine.graph.nodes import Node
from qknit.engine.paths.planner import Planner
from qknit.learn.tasks import LearningTask
from qknit.learn.weights import Weights
from qknit.methods.shots.design import ModelTerms
from qknit.methods.shots.estimate import KnitEstimator
from qknit.methods.shots.query import Query
from qknit.network.braket import Braket, MeasurementOperator
from qknit.network.feed import Feed
from qknit.simulation.settings import Settings


class PauliMeasurement(NamedTuple):
    """A product of Paulis that stands between a model's ket and bra."""

    pauli_term: PauliTerm
    block: int | None = None  # a block's number, if only that block's partition gates count

    def operator(self, braket: Braket) -> MeasurementOperator:
        """Its tensors, in the graph of ``braket``."""
        return braket.pauli_operator(self.pauli_term)._replace(only_fragment=self.block)


@dataclass(frozen=True, eq=False)
class QuantumModel(ABC):
    """A program with its observables, and the way in which its cuts are treated. It is immutable."""

    program: Program
    observables: Mapping[str, Observable]  # by name
    terms: int  # L, the number of features of each observable

    trains_lambdas: ClassVar[bool]  # whether training may change λ, even without a head

    # Its structure.

    @property
    def theta_size(self) -> int:
        """The number of the program's own parameters."""
        return self.program.param_size

    @property
    def slots(self) -> int:
        """The number of partition gates, each of which has a ζ in the ket and in the bra of every term."""
        return len(self.block_of_slot)

    @property
    def zeta_shape(self) -> tuple[int, int, int]:
        """(terms, ket and bra, slots)."""
        return self.terms, 2, self.slots

    @property
    @abstractmethod
    def block_of_slot(self) -> Sequence[int]:
        """The number of the block in which each partition gate lies."""

    @property
    @abstractmethod
    def layout(self) -> Layout:
        """The circuit that is run, divided into its fragments. Training calls a fragment a block."""

    @property
    @abstractmethod
    def instructions(self) -> Sequence[Instruction]:
        """The circuit that is run, as a list."""

    @abstractmethod
    def with_instructions(self, instructions: Sequence[Instruction]) -> Self:
        """The model with each of its `instructions` replaced by another on the same qubits."""

    def with_extra_input(self, name: str, size: int) -> Self:
        """The model with one more input, whose entries follow the others in a row."""
        program = self.program
        extra_input = Variable(name, (size,), program.input_size, per_row=True)
        return replace(self, program=replace(program, variables=(*program.variables, extra_input)))

    @property
    @abstractmethod
    def description(self) -> str:
        """A word or two for a repr."""

    # What a checkpoint needs in order to make it again.

    @property
    @abstractmethod
    def terms_option(self) -> int | None:
        """The value of the option ``terms`` that asks for this model."""

    @property
    @abstractmethod
    def cut_forms(self) -> Sequence[Kak]:
        """The Cartan forms that were chosen for cut gates without a closed form. ζ means nothing without them."""

    # Its features, by contraction and from shots.

    @abstractmethod
    def add_networks(self, measurements: Sequence[PauliMeasurement], planner: Planner, feed: Feed) -> list[Node]:
        """Add a contraction for each measurement to the planner's graph, and return their output nodes.

        A node has an entry for each term, or a single entry if there is no partition gate to tell the terms apart.
        """

    @abstractmethod
    def terms_to_measure(self, angles: Array, importance: Array) -> ModelTerms | None:
        """ζ and each term's claim on the shots, for Hadamard tests; or None if the cuts themselves are sampled."""

    @abstractmethod
    def measured_lambdas(self, lambdas: Array) -> Array:
        """The part of λ that multiplies what the shots estimate."""

    @abstractmethod
    def features_of(self, estimator: KnitEstimator, observables: Query) -> Array:
        """The features, of shape (rows, observables, terms), from the counts of a run."""

    # Where training starts.

    @abstractmethod
    def initial_weights(self, theta: Array, seed: int, zeta_spread: float | None) -> Weights:
        """The weights of an untrained model, which has one output for each observable."""

    @abstractmethod
    def has_every_term(self, theta: Array) -> bool:
        """Whether the initial weights give exactly the uncut circuit's values."""

    @abstractmethod
    def subset_weights(self, weights: Weights, inputs: Array, targets: Array, settings: Settings, seed: int) -> Weights:
        """The weights with the terms of the exact sum that best fit ``targets``, of shape (rows, outputs)."""

    # What it can be trained to do. Each of these raises an `InputError` that says what to do instead.

    @abstractmethod
    def check_shared_observable(self, task: LearningTask) -> None:
        """Refuse, unless one observable can serve all of the task's outputs."""

    @abstractmethod
    def check_imitation(self) -> None:
        """Refuse, unless the model can be trained to imitate its program."""

    @abstractmethod
    def check_start(self) -> None:
        """Refuse, unless the option ``start`` has terms to choose."""

    @abstractmethod
    def check_cutreg(self) -> None:
        """Refuse, unless the model pays the sampling overhead that ``cutreg`` lowers."""
