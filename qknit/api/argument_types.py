"""The types of the arguments that several public functions share.

Signatures name the long ones in quotation marks, so that ``help`` shows the name and not the whole union.
"""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from os import PathLike
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from qknit.circuit.bindings import Inputs, Params
from qknit.circuit.program import Program


class DaskClient(Protocol):
    """A ``distributed.Client``, or anything else that takes tasks as an executor does."""

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """Start a task, and return its future."""


class QiskitCircuit(Protocol):
    """A ``qiskit.QuantumCircuit``."""

    def to_instruction(self) -> Any:
        """The circuit as one instruction."""


class QuimbCircuit(Protocol):
    """A ``quimb.tensor.Circuit``, or one of its relatives."""

    def apply_gates(self, gates: Any, /) -> Any:
        """Add gates at the end."""


class QiskitOperator(Protocol):
    """A ``SparsePauliOp``, a ``SparseObservable``, a ``Pauli`` or an ``Operator``."""

    @property
    def num_qubits(self) -> int | None:
        """Its width."""


class PennyLaneOperator(Protocol):
    """An observable of PennyLane, whose wires are the numbers of qubits."""

    @property
    def wires(self) -> Any:
        """Those that it acts on."""


class PathOptimizer(Protocol):
    """An optimiser of cotengra or opt_einsum."""

    def __call__(self, inputs: Any, output: Any, size_dict: Any, memory_limit: Any = None, /) -> Any:
        """The path for a network."""


Circuit: TypeAlias = Program | QiskitCircuit | QuimbCircuit
WeightedSum: TypeAlias = Mapping[str, complex] | Sequence[tuple[str, complex]]
OneObservable: TypeAlias = str | PathLike[str] | WeightedSum | QiskitOperator | PennyLaneOperator
Observe: TypeAlias = OneObservable | Sequence[OneObservable] | Mapping[str, OneObservable] | None
ParamsOrFile: TypeAlias = Params | str | PathLike[str]
InputsOrFile: TypeAlias = Inputs | str | PathLike[str]
ColumnChoice: TypeAlias = str | Sequence[str | int] | None
Amplitude: TypeAlias = str | Sequence[str] | None
Marginal: TypeAlias = int | str | Iterable[int] | None
Dtype: TypeAlias = Literal["complex64", "complex128"] | type[np.complex64] | type[np.complex128] | np.dtype | None
Memory: TypeAlias = int | str | None
PathFinder: TypeAlias = str | PathOptimizer | None
ClusterChoice: TypeAlias = str | Executor | DaskClient | None
