"""Qiskit's estimator interface, on qknit."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveJob, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

import qknit
from qknit.circuit.observables import Observable
from qknit.circuit.program import Variable
from qknit.interop.plan_cache import Recent, structure_key
from qknit.interop.qiskit.circuits import program_of
from qknit.interop.qiskit.device import Device

_PRECISION_WITH_A_SAMPLER = 0.02
_LABELS: dict[str, list[tuple[float, str]]] = {
    **{letter: [(1.0, letter)] for letter in "IXYZ"},
    **{bit: [(1.0, f"P{bit}")] for bit in "01"},
    **{label: [(0.5, "I"), (sign, axis)] for label, sign, axis in zip("+-rl", (0.5, -0.5) * 2, "XXYY", strict=True)},
}


class Estimator(BaseEstimatorV2):  # type: ignore[misc]
    """Exact at precision 0. Above 0 it takes shots until each standard error is about that size.

    ``max_qubits`` cuts each circuit to that width first. ``sampler`` is a SamplerV2 or a `Device` for the shots; by
    default they come from qknit's ideal sampler. Other keywords are those of `qknit.run`, such as ``method``.
    """

    def __init__(
        self,
        *,
        max_qubits: int | None = None,
        sampler: Any = None,
        default_precision: float | None = None,
        **options: Any,
    ):
        self._device = sampler if sampler is None or isinstance(sampler, Device) else Device(sampler)
        self.default_precision = (
            (0.0 if sampler is None else _PRECISION_WITH_A_SAMPLER) if default_precision is None else default_precision
        )
        self._max_qubits, self._options, self._seed = max_qubits, options, options.pop("seed", 0)
        self._recent = Recent()

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        coerced = [EstimatorPub.coerce(pub, self.default_precision if precision is None else precision) for pub in pubs]
        job = PrimitiveJob(lambda: PrimitiveResult([self._run_pub(pub) for pub in coerced], metadata={"version": 2}))
        job._submit()
        return job

    def _run_pub(self, pub: Any) -> Any:
        parameters = list(pub.circuit.parameters)
        row = Variable("parameters", (len(parameters),), 0, per_row=True)
        program = program_of(pub.circuit, dict(zip(parameters, row.symbols(), strict=True)), (row,) * bool(parameters))
        observables = [_observable(pub.observables[index]) for index in np.ndindex(*pub.observables.shape)]
        column_of = {own: column for column, own in enumerate(dict.fromkeys(observables))}
        program = replace(program, declared=tuple((f"o{column}", own) for own, column in column_of.items()))
        sets = pub.parameter_values
        rows = sets.as_array(parameters).reshape(sets.size, -1) if parameters and sets.size else None
        values = errors = np.zeros((sets.size, len(column_of)))
        metadata = {"target_precision": pub.precision, "circuit_metadata": pub.circuit.metadata}
        if values.size and not (pub.precision or self._device):
            values = values + self._recent.get(structure_key(program), lambda: self._plan(program, rows))(None, rows)
        elif values.size:
            key: Hashable = (structure_key(program), "cut")
            small, self._seed = self._recent.get(key, lambda: self._cut(program, rows)), self._seed + 1
            epsilon = pub.precision or _PRECISION_WITH_A_SAMPLER
            result = qknit.run(
                small, inputs=rows, epsilon=epsilon, device=self._device, seed=self._seed, **self._options
            )
            values, errors = (values + np.column_stack(list(own.values())) for own in (result.values, result.errors))
            metadata["shots"] = result.shots
        chosen = (
            np.arange(sets.size).reshape(sets.shape),
            np.array([column_of[own] for own in observables], int).reshape(pub.observables.shape),
        )
        return PubResult(
            DataBin(evs=np.asarray(values[chosen]), stds=np.asarray(errors[chosen]), shape=pub.shape), metadata=metadata
        )

    def _cut(self, program: qknit.Program, rows: Any) -> qknit.Program:
        if self._max_qubits is None:
            return program
        return qknit.cut(program, self._max_qubits, inputs=rows, method=self._options.get("method", "quasi"))

    def _plan(self, program: qknit.Program, rows: Any) -> qknit.Plan:
        return qknit.compile(self._cut(program, rows), **self._options)


def _observable(terms: Mapping[str, float]) -> Observable:
    """Qiskit's labels have qubit 0 rightmost."""
    expanded = []
    for label, coefficient in terms.items():
        qubits = [qubit for qubit, letter in enumerate(label[::-1]) if letter != "I"]
        for choice in product(*(_LABELS[label[~qubit]] for qubit in qubits)):
            expanded.append(
                (
                    coefficient * prod(size for size, _ in choice),
                    list(zip(qubits, (name for _, name in choice), strict=True)),
                )
            )
    return Observable.of(expanded)
