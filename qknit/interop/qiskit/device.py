"""Any Qiskit SamplerV2 as a device."""

import copy
import logging
import time
import uuid
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.transpiler import generate_preset_pass_manager

from qknit import progress
from qknit.checks import whole_number
from qknit.circuit.instructions import Measure, Operation
from qknit.devices.exchange import as_counts, checked_counts, circuit_text, gate_writer
from qknit.devices.interface import CircuitBatch, dealt, merged
from qknit.devices.journal import Journal
from qknit.engine.paths.cache import cache_folder
from qknit.errors import InputError, QknitError
from qknit.formats.files import PathLike
from qknit.interop.qiskit.circuits import circuit_of
from qknit.simulation.counts import Counts
from qknit.wording import counted

_CIRCUITS_IN_A_JOB = 300
_NO_MID_CIRCUIT = (
    "a gate cut by quasi-probabilities measures in mid-circuit, which this sampler cannot do. "
    "Use --method hadamard (method='hadamard'), which measures only at the end."
)


class _Task(NamedTuple):
    """A circuit with at most as many shots as the back end takes."""

    key: str
    circuits: CircuitBatch
    number: int
    shots: int


class Device:
    """Runs qknit's circuits on a SamplerV2: ``qknit.run(program, shots=..., device=Device(sampler))``.

    The pass manager and the limits default to those of the sampler's back end. Counts are appended to the file
    ``store`` as they arrive, and a later Device with the same ``store`` runs only the circuits that are not in it.
    """

    def __init__(
        self,
        sampler: Any,
        pass_manager: Any = None,
        *,
        max_circuits: int | None = None,
        max_shots: int | None = None,
        retries: int = 2,
        store: PathLike | None = None,
    ):
        if not hasattr(sampler, "run"):
            raise InputError(f"expected a Qiskit SamplerV2, but this is {type(sampler).__name__}.")
        backend: Any = getattr(sampler, "backend", None)
        backend = backend() if callable(backend) else backend
        limits = backend.configuration() if hasattr(backend, "configuration") else None
        self._sampler, self._retries = sampler, whole_number("retries", retries, least=0)
        self._passes = pass_manager or (backend and generate_preset_pass_manager(1, backend, seed_transpiler=0))
        self._width = getattr(backend, "num_qubits", None)
        self._max_circuits = whole_number(
            "max_circuits", max_circuits or min(getattr(backend, "max_circuits", None) or np.inf, _CIRCUITS_IN_A_JOB)
        )
        self._max_shots = whole_number("max_shots", max_shots or getattr(limits, "max_shots", None) or 10**7)
        self._mid_circuit = not isinstance(sampler, StatevectorSampler) and getattr(limits, "multi_meas_enabled", True)
        if store is None and (folder := cache_folder()):
            store = folder.with_name("counts") / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:8]}.jsonl"
        self._journal = Journal(store)

    @property
    def store(self) -> PathLike | None:
        """The file that holds the counts. By default it is a new one in qknit's cache folder."""
        return self._journal.path

    def run(self, batches: Sequence[CircuitBatch]) -> list[Counts]:
        """The interface that qknit calls."""
        distinct = [merged(circuits) for circuits in batches]
        self._check([circuits for circuits, _ in distinct])
        tasks = [list(self._tasks(circuits)) for circuits, _ in distinct]
        waiting = [task for own in tasks for task in own if self._journal.get(task.key) is None]
        try:
            with progress.task("running circuits", len(waiting)) as advance:
                for job in self._jobs(waiting):
                    self._submit(job)
                    advance(len(job))
        except BaseException:
            self._journal.release([task.key for own in tasks for task in own])
            raise
        results = []
        for batch, own, (circuits, circuit_of_row) in zip(batches, tasks, distinct, strict=True):
            bits, summed = circuits.template.bits, [dict[str, float]() for _ in circuits.rows]
            for task in own:
                for outcome, count in checked_counts(self._journal.get(task.key), bits, task.shots, self.store).items():
                    summed[task.number][outcome] = summed[task.number].get(outcome, 0) + count
            counts = as_counts(summed, bits)
            results.append(counts if batch.first is None else dealt(counts, circuit_of_row, [*batch.seed, batch.first]))
        return results

    def _check(self, batches: Sequence[CircuitBatch]) -> None:
        """Before any job is paid for."""
        for circuits in batches:
            if self._width and (width := circuits.template.program.qubits) > self._width:
                raise InputError(
                    f"fragment {circuits.template.name} needs {width} qubits, but the back end has {self._width}. "
                    f"Pass max_qubits={self._width}."
                )
            if not self._mid_circuit and any(_measures_midway(circuits.bound(k)) for k in range(len(circuits.rows))):
                raise InputError(_NO_MID_CIRCUIT)

    def _tasks(self, circuits: CircuitBatch) -> Iterator[_Task]:
        gates = gate_writer()
        for number, shots in enumerate(circuits.shots.tolist()):
            text = circuit_text(circuits, number, gates)
            for done in range(0, shots, self._max_shots):
                own = min(self._max_shots, shots - done)
                yield _Task(self._journal.key(text, own), circuits, number, own)

    def _jobs(self, tasks: list[_Task]) -> Iterator[list[_Task]]:
        """Circuits with like shots go together, as some samplers make one job for each number of shots."""
        tasks = sorted(tasks, key=lambda task: task.shots)
        seeded = _fixed_seed(self._sampler) is not None  # and would use its one seed for each such job
        for _, alike in groupby(tasks, lambda task: task.shots * seeded):
            while job := list(islice(alike, self._max_circuits)):
                yield job

    def _submit(self, job: list[_Task]) -> None:
        circuits = []
        for task in job:
            template = task.circuits.template
            empty = QuantumCircuit(QuantumRegister(template.program.qubits, "q"), ClassicalRegister(template.bits, "c"))
            circuits.append(circuit_of(task.circuits.bound(task.number), empty))
        circuits = self._passes.run(circuits, num_processes=1) if self._passes else circuits
        for attempt in range(self._retries + 1):
            try:
                results = (
                    self._reseeded()
                    .run([(circuit, None, task.shots) for circuit, task in zip(circuits, job, strict=True)])
                    .result()
                )
                self._journal.add(
                    {task.key: result.data.c.get_counts() for task, result in zip(job, results, strict=True)}
                )
                return
            except QknitError:
                raise
            except Exception as error:  # a provider may raise anything
                if "mid-circuit" in str(error):
                    raise InputError(_NO_MID_CIRCUIT) from None
                if attempt == self._retries:
                    kept = (
                        f" The counts so far are kept: pass store='{self.store}' to run only the rest."
                        if self.store
                        else ""
                    )
                    raise QknitError(
                        f"a job failed {counted(attempt + 1, 'time')}, the last with: {error}.{kept}"
                    ) from error
                logging.getLogger("qknit").warning(
                    "a job of %s failed, and is repeated: %s", counted(len(job), "circuit"), error
                )

    def _reseeded(self) -> Any:
        """A simulator with a fixed seed would give every job the same noise, and so correlate the circuits."""
        sampler = self._sampler
        if (seed := _fixed_seed(sampler)) is not None:
            following, self._sampler = int(np.random.default_rng(seed).integers(2**31)), copy.copy(sampler)
            if isinstance(sampler, StatevectorSampler):  # which starts each circuit afresh, unless given a generator
                self._sampler = sampler = StatevectorSampler(seed=np.random.default_rng(seed))
            elif isinstance(sampler, BackendSamplerV2):
                options = {"seed_simulator": following, "run_options": sampler.options.run_options}
                self._sampler = type(sampler)(backend=sampler.backend, options=options)
            else:
                self._sampler._seed = following  # Aer's, which has no way to set it
        return sampler


def _fixed_seed(sampler: Any) -> int | None:
    if isinstance(sampler, BackendSamplerV2):
        seed = sampler.options.seed_simulator
    elif (seed := getattr(sampler, "_seed", None)) is None and hasattr(sampler, "_seed"):
        seed = getattr(getattr(sampler, "options", None), "run_options", {}).get("seed_simulator")
    return int(seed) if isinstance(seed, Integral) else None


def _measures_midway(operations: Sequence[Operation | Measure]) -> bool:
    measured: set[int] = set()
    for operation in operations:
        if measured.intersection(operation.qubits):
            return True
        measured.update(operation.qubits * (isinstance(operation, Measure)))
    return False
