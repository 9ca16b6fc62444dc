"""`Device`: any Qiskit SamplerV2 as what runs qknit's circuits.

Each circuit of a round becomes a request with a key in the journal. `qknit.devices.job_plan` gathers what the journal
lacks into jobs, `jobs` runs those, and the answer is then read from the journal alone.
"""

import logging
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import dill  # type: ignore[import-untyped]
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.transpiler import PassManager, TranspilerError, generate_preset_pass_manager

from qknit.checks import whole_number
from qknit.circuit.instructions import Measure, Operation
from qknit.devices.exchange import checked_histogram, circuit_texts, counts_from_histograms
from qknit.devices.interface import CircuitBatch
from qknit.devices.job_plan import CircuitRequest
from qknit.devices.journal import Journal
from qknit.devices.levels import JobLimits
from qknit.devices.rounds import one_attempt, undo_on_failure
from qknit.devices.single_shots import deal_out_shots, merge_equal_rows
from qknit.engine.paths.cache import cache_folder
from qknit.errors import InputError
from qknit.formats.files import PathLike
from qknit.interop.qiskit.backend import (
    AER_INDEPENDENT_SHOTS,
    IDEAL_SIMULATOR,
    backend_of,
    configuration_of,
    identity,
    is_twirled,
    job_limits,
    job_retriever,
    mimicked_device,
    runs_jobs_on_aer,
    with_gates_of_aer,
)
from qknit.interop.qiskit.jobs import JobRunner, mid_circuit_error
from qknit.interop.qiskit.writer import device_circuit
from qknit.simulation.counts import Counts
from qknit.wording import option_setting

_OPTIMIZATION_LEVEL = 1  # of the default pass manager


class Device:
    """Runs qknit's circuits on a Qiskit sampler: ``qknit.run(program, shots=N, device=Device(sampler))``.

    All the jobs of a round are submitted before any is waited for, and each job has one number of shots. A device can
    be copied and pickled if its sampler can. The copy goes on from where the original stood, with the same seed and the
    same counts, and appends to the same file.

    Parameters
    ----------
    sampler
        Any SamplerV2, such as IBM's on a back end or in a Batch. If it has a fixed seed, each job gets a new one that
        follows from it.
    pass_manager
        What transpiles the circuits. Default: Qiskit's preset of level 1, if the sampler has a back end.
    max_circuits
        The most circuits in one job. Default: 300, or the back end's limit if that is lower.
    max_shots
        The most shots of a circuit in one job. Default: the back end's limit. No job has over 10 million in all.
    retries
        How often a job is submitted again after a fault of the device. One that was cancelled, hit its time cap or was
        invalid never is, and nor is one that merely cannot be reached.
    store
        The file to which each job's id is appended as it is submitted, and its counts as they arrive. A later device
        with the same file and back end collects those jobs, and submits only what is missing. Default: a new file in
        qknit's cache folder.
    retrieve
        A function from a job's id to that job, or to None if it is gone, for jobs that an earlier process submitted.
        Default: ``job`` of the sampler's service, as IBM has it, or ``retrieve_job`` of its back end.

    Raises
    ------
    InputError
        If an argument is wrong, or the file cannot be written or belongs to another back end.

    Examples
    --------
    >>> import qknit
    >>> from qiskit.primitives import StatevectorSampler
    >>> from qknit.interop.qiskit import Device
    >>> device = Device(StatevectorSampler(seed=0), store="counts.jsonl")
    >>> device
    <Device on StatevectorSampler, with its counts in counts.jsonl>
    >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]; observe zz = Z(q)")
    >>> result = qknit.run(bell, method="hadamard", shots=4000, device=device)
    >>> abs(result.values["zz"] - 1) < 5 * result.errors["zz"]
    True
    """

    def __init__(
        self,
        sampler: BaseSamplerV2,
        pass_manager: PassManager | None = None,
        *,
        max_circuits: int | None = None,
        max_shots: int | None = None,
        retries: int = 2,
        store: PathLike | None = None,
        retrieve: Callable[[str], Any] | None = None,
    ):
        if not hasattr(sampler, "run"):
            raise InputError(f"expected a Qiskit SamplerV2, but this is {type(sampler).__name__}.")
        if retrieve is not None and not callable(retrieve):
            raise InputError(f"retrieve must be a function from a job's id to the job, but it is {retrieve!r}.")
        self._sampler = sampler
        self._retries = whole_number("retries", retries, least=0)
        self._retrieve = retrieve
        self._limits = job_limits(sampler, max_circuits, max_shots)

        backend = backend_of(sampler) or mimicked_device(sampler)
        self._pass_manager = pass_manager
        if backend and not pass_manager:
            self._pass_manager = generate_preset_pass_manager(_OPTIMIZATION_LEVEL, backend, seed_transpiler=0)
        self._qubit_count: int | None = getattr(backend, "num_qubits", None)
        self._can_measure_mid_circuit = getattr(configuration_of(backend), "multi_meas_enabled", True)
        if isinstance(sampler, StatevectorSampler):
            self._can_measure_mid_circuit = False

        self._given_store = store
        self._journal = self._open_journal(identity(sampler))
        if is_twirled(sampler):
            logging.getLogger("qknit").warning(
                "with twirling, IBM rounds each circuit's shots up to blocks of 64 or more, so a run of few shots "
                "may cost more than it reports"
            )

    @property
    def store(self) -> Path | None:
        """The file of jobs and counts; None if none was given and qknit's cache is switched off."""
        return self._journal.path

    def run(self, batches: Sequence[CircuitBatch]) -> list[Counts]:
        """Run batches of circuits. qknit calls this; pass the device to `qknit.run` and its like.

        Parameters
        ----------
        batches
            The circuits of each fragment, with their shots.

        Returns
        -------
        list
            The counts of each batch.

        Raises
        ------
        InputError
            If a circuit is too wide for the back end, or measures in mid-circuit where the sampler cannot.
        QknitError
            If a job gives no counts. The other jobs are not lost.
        """
        merged_batches = [merge_equal_rows(batch) for batch in batches]
        for merged in merged_batches:
            self._check_runnable(merged.batch)  # all of them, before any job is paid for

        present_backend = identity(self._sampler)
        if present_backend != self._journal.backend:  # as when a simulator was given another noise model
            self._journal = self._open_journal(present_backend)
        self._journal.check_not_taken()

        with one_attempt():
            requests_by_batch = [self._requests_of(merged.batch) for merged in merged_batches]
            all_requests = list(chain.from_iterable(requests_by_batch))
            self._journal.note_reuse(request.key for request in all_requests)
            runner = JobRunner(
                sampler=self._sampler,
                journal=self._journal,
                limits=self._limits_for([merged.batch for merged in merged_batches]),
                retries=self._retries,
                retrieve=self._retrieve or job_retriever(self._sampler),
                circuits_of=self._transpiled,
            )
            runner.run(all_requests)

        results = []
        for batch, merged, requests in zip(batches, merged_batches, requests_by_batch, strict=True):
            counts = self._counts_from_journal(merged.batch, requests)
            if batch.first_snapshot is not None:
                counts = deal_out_shots(counts, merged.circuit_of_row, [*batch.seed, batch.first_snapshot])
            results.append(counts)
        return results

    def __repr__(self) -> str:
        description = f"Device on {type(self._sampler).__name__}"
        if self.store is not None:
            description += f", with its counts in {self.store}"
        return f"<{description}>"

    def __getstate__(self) -> dict[str, Any]:
        """A pass manager holds local functions, which pickle refuses. Qiskit requires dill, and uses it for this."""
        return {**vars(self), "_pass_manager": dill.dumps(self._pass_manager)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._pass_manager = dill.loads(state["_pass_manager"])

    def _open_journal(self, backend: str) -> Journal:
        return Journal(_new_journal_path() if self._given_store is None else self._given_store, backend)

    def _check_runnable(self, batch: CircuitBatch) -> None:
        width = batch.template.program.qubits
        if self._qubit_count and width > self._qubit_count:
            raise InputError(
                f"fragment {batch.template.name} needs {width} qubits, but the back end has {self._qubit_count}. "
                f"Pass {option_setting('max_qubits', self._qubit_count)}."
            )
        if not self._can_measure_mid_circuit and _measures_mid_circuit(batch):
            raise mid_circuit_error()

    def _requests_of(self, batch: CircuitBatch) -> list[CircuitRequest]:
        requests = []
        for circuit, (text, shots) in enumerate(zip(circuit_texts(batch), batch.shots.tolist(), strict=True)):
            key = self._journal.next_key(text, shots)
            requests.append(CircuitRequest(key=key, batch=batch, circuit=circuit, shots=shots))
        undo_on_failure(partial(self._journal.release, [request.key for request in requests]))
        return requests

    def _limits_for(self, batches: Sequence[CircuitBatch]) -> JobLimits:
        """The limits of a job, with few enough shots that Aer gives each of its circuits noise of its own."""
        if not runs_jobs_on_aer(self._sampler) or self._limits.circuits == 1:
            return self._limits
        goes_shot_by_shot = self._journal.backend != IDEAL_SIMULATOR or any(map(_measures_mid_circuit, batches))
        if not goes_shot_by_shot:
            return self._limits
        return self._limits._replace(shots=min(self._limits.shots, AER_INDEPENDENT_SHOTS))

    def _transpiled(self, requests: Sequence[CircuitRequest]) -> list[QuantumCircuit]:
        circuits = [device_circuit(request.batch, request.circuit) for request in requests]
        if not self._pass_manager:
            return with_gates_of_aer(self._sampler, circuits)
        try:
            return list(self._pass_manager.run(circuits, num_processes=1))
        except TranspilerError as error:
            raise InputError(f"the circuits cannot be transpiled for this back end: {error.message}") from error

    def _counts_from_journal(self, batch: CircuitBatch, requests: list[CircuitRequest]) -> Counts:
        """The counts of a batch, with the runs of each circuit added up."""
        bit_count = batch.template.bit_count
        totals = []
        for request in requests:
            total: Counter[str] = Counter()
            for run in self._journal.runs(request.key):
                total.update(checked_histogram(run.counts, bit_count, run.shots, self.store or "the sampler"))
            totals.append(dict(sorted(total.items())))  # in an order that does not depend on which job came first
        return counts_from_histograms(totals, bit_count)


def _new_journal_path() -> Path | None:
    """A name that no other device has, beside the cache of paths; None if the cache is switched off."""
    folder = cache_folder()
    if folder is None:
        return None
    return folder.with_name("counts") / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:8]}.jsonl"


def _measures_mid_circuit(batch: CircuitBatch) -> bool:
    """Whether anything acts on a qubit after it has been measured, in any of the circuits."""
    if batch.template.bit_count == len(batch.template.measured_qubits):
        return False
    return any(_acts_after_measuring(batch.instructions_of(circuit)) for circuit in range(len(batch.rows)))


def _acts_after_measuring(instructions: Sequence[Operation | Measure]) -> bool:
    measured_qubits: set[int] = set()
    for instruction in instructions:
        if not measured_qubits.isdisjoint(instruction.qubits):
            return True
        if isinstance(instruction, Measure):
            measured_qubits.add(instruction.qubit)
    return False
