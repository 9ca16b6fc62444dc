"""What PennyLane does to a tape before the device sees it.

Each step is a PennyLane transform: from one tape to a list of tapes, and a function that joins their results.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import pennylane as qml
from pennylane.devices import preprocess
from pennylane.measurements import CountsMP, ExpectationMP, MeasurementProcess, ProbabilityMP, SampleMP, VarianceMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from qknit.interop.pennylane.observables import dense_matrix, pauli_sum
from qknit.interop.pennylane.shadows import ShadowMeasurement
from qknit.interop.pennylane.tapes import is_native

_Transformed: TypeAlias = tuple[Sequence[QuantumScript], Callable[[Sequence[Any]], Any]]


def preprocessing_steps(wires: Wires | None, device_name: str) -> qml.CompilePipeline:
    """The steps that leave only tapes which the device can run, and that refuse the rest."""
    steps = qml.CompilePipeline()
    steps.add_transform(_drop_snapshots)
    steps.add_transform(qml.defer_measurements, allow_postselect=False)
    if wires:
        steps.add_transform(preprocess.validate_device_wires, wires, name=device_name)
    else:
        steps.add_transform(_name_every_wire)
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
    """The same measurement, of an observable that PennyLane can rotate into the computational basis.

    It would sample any other as if that were diagonal already.
    """
    observable = measurement.obs
    if observable is None:
        return measurement
    parts = list(_parts_of(observable))
    has_bases = all(part.has_diagonalizing_gates for part in parts if not _is_composite(part))

    if isinstance(measurement, ExpectationMP):  # a mean may be taken term by term
        if has_bases:
            return measurement
        terms = pauli_sum(observable)
        return ExpectationMP(qml.dot([weight.real for weight in terms.values()], [word.operation() for word in terms]))

    if has_bases and not any(isinstance(part, qml.ops.Sum) for part in parts):
        return measurement
    as_one_matrix = copy.copy(measurement)
    as_one_matrix.obs = qml.Hermitian(dense_matrix(observable), observable.wires)
    return as_one_matrix


def _is_composite(operator: Operator) -> bool:
    return isinstance(operator, qml.ops.CompositeOp | qml.ops.SProd)


def _parts_of(operator: Operator) -> Iterator[Operator]:
    """An operator, and all those of which it is a sum, a product or a multiple."""
    yield operator
    if isinstance(operator, qml.ops.SProd):
        yield from _parts_of(operator.base)
    elif isinstance(operator, qml.ops.CompositeOp):
        for operand in operator.operands:
            yield from _parts_of(operand)


@qml.transform  # type: ignore[untyped-decorator]
def _name_every_wire(tape: QuantumScript) -> _Transformed:
    """On a device without wires, a measurement that names none means all of the tape's, in default.qubit's order.

    That is the order of first use, with the wires of gates first; unless those are the numbers from 0, and the wires
    that are only measured are the next ones.
    """
    gate_wires = Wires.all_wires([operator.wires for operator in tape.operations])
    wires = gate_wires + tape.wires
    if all(set(some) == set(range(len(some))) for some in (gate_wires, wires)):
        wires = Wires(sorted(wires))
    transformed: _Transformed = preprocess.validate_device_wires(tape, wires)
    return transformed


def _only_result(results: Sequence[Any]) -> Any:
    return results[0]
