"""What PennyLane does to a tape before the device sees it.

Each step is a PennyLane transform: from one tape to a list of tapes, and a function that joins their results.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import pennylane as qml
from pennylane.devices import preprocess
from pennylane.measurements import CountsMP, ExpectationMP, MeasurementProcess, ProbabilityMP, SampleMP, VarianceMP
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from qknit.interop.pennylane.observables import pauli_sum
from qknit.interop.pennylane.shadows import ShadowMeasurement
from qknit.interop.pennylane.tapes import is_native

_Transformed: TypeAlias = tuple[Sequence[QuantumScript], Callable[[Sequence[Any]], Any]]


def preprocessing_steps(wires: Wires | None, device_name: str) -> qml.CompilePipeline:
    """The steps that leave only tapes which the device can run, and that refuse the rest."""
    steps = qml.CompilePipeline()
    steps.add_transform(_drop_snapshots)
    steps.add_transform(qml.defer_measurements, allow_postselect=False)
    steps.add_transform(preprocess.validate_device_wires, wires, name=device_name)
    steps.add_transform(
        preprocess.validate_measurements,
        analytic_measurements=_is_supported_exactly,
        sample_measurements=_is_supported_with_shots,
        name=device_name,
    )
    steps.add_transform(_split_into_bases)
    steps.add_transform(qml.transforms.broadcast_expand)
    steps.add_transform(
        preprocess.decompose, stopping_condition=is_native, skip_initial_state_prep=False, name=device_name
    )
    return steps


def _is_supported_exactly(measurement: MeasurementProcess) -> bool:
    return isinstance(measurement, ExpectationMP | VarianceMP | ProbabilityMP)


def _is_supported_with_shots(measurement: MeasurementProcess) -> bool:
    return _is_supported_exactly(measurement) or isinstance(measurement, SampleMP | CountsMP | ShadowMeasurement)


@qml.transform  # type: ignore[untyped-decorator]
def _drop_snapshots(tape: QuantumScript) -> _Transformed:
    """A snapshot does nothing outside ``qml.snapshots``, which splits the tape before it comes here."""
    operators = [operator for operator in tape.operations if not isinstance(operator, qml.Snapshot)]
    if len(operators) < len(tape.operations):
        tape = tape.copy(operations=operators)
    return [tape], _only_result


@qml.transform  # type: ignore[untyped-decorator]
def _split_into_bases(tape: QuantumScript) -> _Transformed:
    """Samples are taken in one basis at a time, so with shots each basis gets a tape of its own."""
    if not tape.shots:
        return [tape], _only_result
    tape = tape.copy(measurements=list(map(_with_a_basis, tape.measurements)))
    transformed: _Transformed = qml.transforms.split_non_commuting(tape)
    return transformed


def _with_a_basis(measurement: MeasurementProcess) -> MeasurementProcess:
    """A sparse matrix has no basis to be measured in, but its Pauli terms have."""
    if isinstance(measurement, ExpectationMP) and isinstance(measurement.obs, qml.SparseHamiltonian):
        terms = pauli_sum(measurement.obs)
        return ExpectationMP(qml.dot([weight.real for weight in terms.values()], [word.operation() for word in terms]))
    return measurement


def _only_result(results: Sequence[Any]) -> Any:
    return results[0]
