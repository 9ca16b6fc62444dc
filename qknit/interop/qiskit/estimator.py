"""`Estimator`: Qiskit's estimator interface, on qknit.

Qiskit asks in *pubs*. A pub is one circuit, an array of observables and an array of sets of parameter values, and the
two arrays are broadcast against each other. Here the sets become the rows of a program's inputs, and the distinct
observables become its columns. One call fills that table, and the pub's answers are picked from it.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BaseEstimatorV2,
    BaseSamplerV2,
    DataBin,
    EstimatorPubLike,
    PrimitiveJob,
    PrimitiveResult,
    PubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub

import qknit
from qknit.api.argument_types import Dtype, Memory
from qknit.api.config import SHADOWS
from qknit.api.keywords import checked_options, describes_options
from qknit.api.run import plan_run
from qknit.checks import whole_number
from qknit.circuit.matrices import LARGEST_MATRIX_QUBITS
from qknit.circuit.observables import Observable
from qknit.circuit.program import Variable
from qknit.devices.rounds import Rounds, complete, together
from qknit.engine.arrays import Array
from qknit.interop.options import MACHINE_KEYWORDS, options_to_pass_on
from qknit.interop.plan_cache import ProgramCache
from qknit.interop.qiskit.device import Device
from qknit.interop.qiskit.observables import observable_of_labels
from qknit.interop.qiskit.reader import read_circuit
from qknit.interop.qiskit.stopping import StoppableJob
from qknit.interop.translation import with_observables
from qknit.methods.base import DeviceMethod
from qknit.methods.table import DEFAULT_DEVICE_METHOD, MethodName

_KEYWORDS = ("method", "seed", "blocks", "pilot", *SHADOWS, *MACHINE_KEYWORDS)
_WIDEST_TO_BREAK_DOWN = 4  # qubits; a matrix on so many takes about a hundred CNOTs
_PRECISION_WITH_A_SAMPLER = 0.02  # where the precision is 0, which shots cannot give


class _PubProgram(NamedTuple):
    """A pub in qknit's terms."""

    program: qknit.Program  # it declares each distinct observable once
    rows: Array | None  # (sets of values, parameters); None if there are no parameters or no sets
    columns: Array  # in the shape of the pub's observables: the place of each among the program's


@describes_options
class Estimator(BaseEstimatorV2):  # type: ignore[misc]
    """A Qiskit ``BaseEstimatorV2`` that can cut its circuits.

    At precision 0 it is exact. Above 0 it takes the shots that bring each standard error to about that size, and a
    sampler gets the circuits of all pubs together. A circuit that comes again, with whatever values of its parameters,
    is not planned or cut again. An estimator can be copied and pickled, and the copy goes on as the original would.

    Parameters
    ----------
    max_qubits
        Cut each circuit first, so that no fragment is wider.
    sampler
        A SamplerV2 or a `Device`, which takes the shots. With one, nothing is exact, and precision 0 stands for 0.02.
        Default: qknit's ideal sampler.
    default_precision
        For a pub and a call of `run` that state none. Default: 0, or 0.02 with a sampler.
    method
        exact (the default) or knit at precision 0; quasi (the default), hadamard or shadows above it.
    seed
        Of the shots. Each pub that takes shots moves on to the next seed.
    {options}
    **options
        The rarer keywords of `qknit.run`: ``blocks``, ``pilot``, ``estimator``, ``ancillas``, ``fixed_cuts``,
        ``cluster``, ``executor`` and ``force``.

    Raises
    ------
    InputError
        If an option is wrong or unknown.

    Examples
    --------
    >>> from qiskit import QuantumCircuit
    >>> from qknit.interop.qiskit import Estimator
    >>> ghz = QuantumCircuit(4)
    >>> _ = ghz.h(0), ghz.cx([0, 1, 2], [1, 2, 3])
    >>> estimator = Estimator(max_qubits=2)
    >>> estimator
    Estimator(max_qubits=2, default_precision=0.0)
    >>> estimator.run([(ghz, ["XXXX", "YYXX"])]).result()[0].data.evs.round(9).tolist()
    [1.0, -1.0]
    >>> data = estimator.run([(ghz, "XXXX")], precision=0.05).result()[0].data
    >>> bool(abs(data.evs - 1) < 5 * data.stds)
    True
    """

    def __init__(
        self,
        *,
        max_qubits: int | None = None,
        sampler: BaseSamplerV2 | Device | None = None,
        default_precision: float | None = None,
        method: MethodName | None = None,
        seed: int = 0,
        dtype: Dtype = None,
        memory: Memory = None,
        threads: int | None = None,
        **options: Any,
    ):
        self._options = options_to_pass_on(locals(), _KEYWORDS)
        self._seed: int = self._options.pop("seed", 0)
        self._max_qubits = None if max_qubits is None else whole_number("max_qubits", max_qubits)

        self._device: Device | None = sampler
        if sampler is not None and not isinstance(sampler, Device):
            self._device = Device(sampler)
        if default_precision is None:
            default_precision = 0.0 if sampler is None else _PRECISION_WITH_A_SAMPLER
        self.default_precision = default_precision

        self._plans: ProgramCache[qknit.Plan] = ProgramCache()  # for exact answers
        self._cut_programs: ProgramCache[qknit.Program] = ProgramCache()  # for answers from shots

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> PrimitiveJob:
        """Start a job that estimates expectation values.

        Parameters
        ----------
        pubs
            Each is a circuit, its observables, and if it has parameters their values, as for any Qiskit estimator.
        precision
            The standard error to aim for, in the pubs that state none. Default: ``default_precision``.

        Returns
        -------
        qiskit.primitives.PrimitiveJob
            Its result has, for each pub, the values in ``data.evs`` and their standard errors in ``data.stds``. If
            shots were taken, ``metadata["shots"]`` says how many.
        """
        if precision is None:
            precision = self.default_precision
        checked_pubs = [EstimatorPub.coerce(pub, precision) for pub in pubs]
        work = partial(self._answer_all, checked_pubs)
        job = PrimitiveJob(work) if self._device is None else StoppableJob(work)
        job._submit()  # as Qiskit's own estimators do; there is no public way to start a PrimitiveJob
        return job

    def __repr__(self) -> str:
        arguments = {
            "max_qubits": self._max_qubits,
            "sampler": self._device,
            "default_precision": self.default_precision,
            **self._options,
        }
        given = [f"{name}={value!r}" for name, value in arguments.items() if value is not None]
        return f"Estimator({', '.join(given)})"

    def _answer_all(self, pubs: list[EstimatorPub]) -> PrimitiveResult:
        first_seed = self._seed
        work = together([self._answer(pub) for pub in pubs])
        try:
            results = complete(work, self._device)
        except BaseException:
            self._seed = first_seed  # so that another try asks for the same circuits, and finds those that have run
            raise
        return PrimitiveResult(results, metadata={"version": 2})

    @property
    def _widest_evolution(self) -> int:
        """An exact evolution is one gate, which must fit a fragment, and which a device has to break down."""
        is_broken_down = self._device is not None or "blocks" in self._options
        widest = _WIDEST_TO_BREAK_DOWN if is_broken_down else LARGEST_MATRIX_QUBITS
        return min(widest, self._max_qubits or widest)

    def _answer(self, pub: EstimatorPub) -> Rounds[PubResult]:
        program, rows, columns = _translate(pub, self._widest_evolution)
        value_sets = pub.parameter_values
        table_shape = (value_sets.size, len(program.observables))
        # Answers are added to these, so that the one row of a circuit without parameters is repeated for each set.
        values = np.zeros(table_shape)
        errors = np.zeros(table_shape)
        metadata = {"target_precision": pub.precision, "circuit_metadata": pub.circuit.metadata}

        takes_shots = bool(pub.precision) or self._device is not None
        if values.size and takes_shots:
            result = yield from self._run_with_shots(program, rows, pub.precision or _PRECISION_WITH_A_SAMPLER)
            values += np.column_stack(list(result.values.values()))
            errors += np.column_stack(list(result.errors.values()))
            metadata["shots"] = result.shots
        elif values.size:
            plan = self._plans.get(program, lambda: qknit.compile(self._cut(program, rows), **self._options))
            values += plan(None, rows)

        # Indexing with two arrays broadcasts them against each other, just as the pub does.
        row_numbers = np.arange(value_sets.size).reshape(value_sets.shape)
        data = DataBin(
            evs=np.asarray(values[row_numbers, columns]), stds=np.asarray(errors[row_numbers, columns]), shape=pub.shape
        )
        return PubResult(data, metadata=metadata)

    def _run_with_shots(self, program: qknit.Program, rows: Array | None, precision: float) -> Rounds[qknit.Result]:
        cut_program = self._cut_programs.get(program, lambda: self._cut(program, rows))
        self._seed += 1
        options = {"inputs": rows, "epsilon": precision, "device": self._device, "seed": self._seed, **self._options}
        planned, bindings = plan_run(cut_program, checked_options(options))
        assert isinstance(planned, DeviceMethod)  # any other has refused the epsilon
        if self._device is None:  # a simulator has no queue
            return planned.run(bindings)
        return (yield from planned.rounds(bindings))

    def _cut(self, program: qknit.Program, rows: Array | None) -> qknit.Program:
        if self._max_qubits is None:
            return program
        method = self._options.get("method", DEFAULT_DEVICE_METHOD)
        return qknit.cut(program, self._max_qubits, inputs=rows, method=method)


def _translate(pub: EstimatorPub, widest_evolution: int) -> _PubProgram:
    column_of_observable: dict[Observable, int] = {}
    columns = np.empty(pub.observables.shape, int)
    for index in np.ndindex(*columns.shape):
        observable = observable_of_labels(pub.observables[index])
        columns[index] = column_of_observable.setdefault(observable, len(column_of_observable))
    program = with_observables(_program_with_inputs(pub.circuit, widest_evolution), column_of_observable)

    parameters = list(pub.circuit.parameters)
    value_sets = pub.parameter_values
    rows = None
    if parameters and value_sets.size:
        rows = value_sets.as_array(parameters).reshape(value_sets.size, -1)
    return _PubProgram(program, rows, columns)


def _program_with_inputs(circuit: QuantumCircuit, widest_evolution: int) -> qknit.Program:
    """The circuit with all its parameters as one array of inputs, in Qiskit's order."""
    parameters = list(circuit.parameters)
    if not parameters:
        return read_circuit(circuit, {}, [], widest_evolution)
    inputs = Variable(name="parameters", shape=(len(parameters),), offset=0, per_row=True)
    return read_circuit(circuit, dict(zip(parameters, inputs.symbols(), strict=True)), [inputs], widest_evolution)
