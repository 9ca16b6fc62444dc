"""`Device`: any Qiskit SamplerV2 as what runs qknit's circuits.

A circuit that has more shots than the back end allows is split into several *runs*. Each run has a key in the journal
of counts. The runs that the journal lacks are gathered into jobs, and the answer is then read from the journal alone.
"""

import logging
import time
import uuid
from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import dill  # type: ignore[import-untyped]
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from qknit import progress
from qknit.checks import whole_number
from qknit.circuit.instructions import Measure, Operation
from qknit.devices.exchange import Histogram, checked_histogram, circuit_texts, counts_from_histograms
from qknit.devices.interface import CircuitBatch
from qknit.devices.journal import Journal
from qknit.devices.single_shots import deal_out_shots, merge_equal_rows
from qknit.engine.paths.cache import cache_folder
from qknit.errors import InputError, QknitError
from qknit.formats.files import PathLike
from qknit.interop.qiskit.seeding import advance_seed, fixed_seed
from qknit.interop.qiskit.writer import OUTCOME_REGISTER, device_circuit
from qknit.simulation.counts import Counts
from qknit.wording import counted, option_setting

_DEFAULT_MAX_CIRCUITS = 300  # in a job; fewer if the back end says so
_DEFAULT_MAX_SHOTS = 10**7  # of a circuit, where the back end states no limit
_OPTIMIZATION_LEVEL = 1  # of the default pass manager


class _CircuitRun(NamedTuple):
    """One circuit, with no more shots than the back end takes at once."""

    key: str  # of its counts in the journal
    batch: CircuitBatch
    circuit: int  # its number in the batch
    shots: int


class Device:
    """Runs qknit's circuits on a Qiskit sampler: ``qknit.run(program, shots=N, device=Device(sampler))``.

    A device can be copied and pickled if its sampler can. The copy goes on from where the original stood, with the
    same seed and the same counts, and appends to the same file.

    Parameters
    ----------
    sampler
        Any SamplerV2. If it has a fixed seed, each job gets a new one that follows from it.
    pass_manager
        What transpiles the circuits. Default: Qiskit's preset of level 1, if the sampler has a back end.
    max_circuits
        The most circuits in one job. Default: 300, or the back end's limit if that is lower.
    max_shots
        The most shots of a circuit in one job. Default: the back end's limit.
    retries
        How often a job that fails is tried again.
    store
        The file to which counts are appended as they arrive. A later device with the same file runs only the circuits
        that are not in it. Default: a new file in qknit's cache folder.

    Raises
    ------
    InputError
        If an argument is wrong, or the file cannot be written.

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
    ):
        if not hasattr(sampler, "run"):
            raise InputError(f"expected a Qiskit SamplerV2, but this is {type(sampler).__name__}.")
        self._sampler = sampler
        self._retries = whole_number("retries", retries, least=0)

        backend = _backend_of(sampler)
        self._pass_manager = pass_manager
        if backend and not pass_manager:
            self._pass_manager = generate_preset_pass_manager(_OPTIMIZATION_LEVEL, backend, seed_transpiler=0)

        # Back ends differ in which of these limits they state, and a sampler may have no back end at all.
        configuration = backend.configuration() if hasattr(backend, "configuration") else None
        self._qubit_count: int | None = getattr(backend, "num_qubits", None)
        if not max_circuits:
            backend_limit = getattr(backend, "max_circuits", None) or _DEFAULT_MAX_CIRCUITS
            max_circuits = min(backend_limit, _DEFAULT_MAX_CIRCUITS)
        self._max_circuits = whole_number("max_circuits", max_circuits)
        if not max_shots:
            max_shots = getattr(configuration, "max_shots", None) or _DEFAULT_MAX_SHOTS
        self._max_shots = whole_number("max_shots", max_shots)
        self._can_measure_mid_circuit = getattr(configuration, "multi_meas_enabled", True)
        if isinstance(sampler, StatevectorSampler):
            self._can_measure_mid_circuit = False

        self._journal = Journal(_new_journal_path() if store is None else store)

    @property
    def store(self) -> Path | None:
        """The file that holds the counts; None if none was given and qknit's cache is switched off."""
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
            If a job fails on every try.
        """
        merged_batches = [merge_equal_rows(batch) for batch in batches]
        for merged in merged_batches:
            self._check_runnable(merged.batch)  # all of them, before any job is paid for

        runs_by_batch = [self._split_into_runs(merged.batch) for merged in merged_batches]
        self._fill_journal(list(chain.from_iterable(runs_by_batch)))

        results = []
        for batch, merged, runs in zip(batches, merged_batches, runs_by_batch, strict=True):
            counts = self._counts_from_journal(merged.batch, runs)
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

    def _check_runnable(self, batch: CircuitBatch) -> None:
        width = batch.template.program.qubits
        if self._qubit_count and width > self._qubit_count:
            raise InputError(
                f"fragment {batch.template.name} needs {width} qubits, but the back end has {self._qubit_count}. "
                f"Pass {option_setting('max_qubits', self._qubit_count)}."
            )
        if self._can_measure_mid_circuit:
            return
        for circuit in range(len(batch.rows)):
            if _measures_mid_circuit(batch.instructions_of(circuit)):
                raise _mid_circuit_error()

    def _split_into_runs(self, batch: CircuitBatch) -> list[_CircuitRun]:
        runs = []
        for circuit, (text, total_shots) in enumerate(zip(circuit_texts(batch), batch.shots.tolist(), strict=True)):
            for shots_done in range(0, total_shots, self._max_shots):
                shots = min(self._max_shots, total_shots - shots_done)
                key = self._journal.next_key(text, shots)
                runs.append(_CircuitRun(key=key, batch=batch, circuit=circuit, shots=shots))
        return runs

    def _fill_journal(self, runs: list[_CircuitRun]) -> None:
        """Submit the runs whose counts the journal does not have yet."""
        waiting = [run for run in runs if self._journal.get(run.key) is None]
        try:
            with progress.task("running circuits", len(waiting)) as advance:
                for job in self._gather_into_jobs(waiting):
                    self._submit_with_retries(job)
                    advance(len(job))
        except BaseException:  # Ctrl-C too
            self._journal.release([run.key for run in runs])
            raise

    def _gather_into_jobs(self, runs: list[_CircuitRun]) -> Iterator[list[_CircuitRun]]:
        """Runs with like shots go together, because some samplers split a job into one for each number of shots."""
        runs = sorted(runs, key=lambda run: run.shots)
        groups = [runs]
        if fixed_seed(self._sampler) is not None:
            # Such a sampler would give all the parts of a split job one seed, so it gets no job that it would split.
            groups = [list(group) for _, group in groupby(runs, key=lambda run: run.shots)]
        for group in groups:
            for start in range(0, len(group), self._max_circuits):
                yield group[start : start + self._max_circuits]

    def _submit_with_retries(self, job: list[_CircuitRun]) -> None:
        circuits = [device_circuit(run.batch, run.circuit) for run in job]
        if self._pass_manager:
            circuits = self._pass_manager.run(circuits, num_processes=1)

        attempts = self._retries + 1
        for attempt in range(1, attempts + 1):
            try:
                self._submit(job, circuits)
                return
            except QknitError:
                raise
            except Exception as error:  # a provider may raise anything
                if "mid-circuit" in str(error):
                    raise _mid_circuit_error() from None
                if attempt == attempts:
                    raise self._failed_job_error(attempts, error) from error
                logging.getLogger("qknit").warning(
                    "a job of %s failed, and is repeated: %s", counted(len(job), "circuit"), error
                )

    def _submit(self, job: list[_CircuitRun], circuits: list[QuantumCircuit]) -> None:
        """Run one job, wait for it, and write its counts in the journal."""
        samplers = advance_seed(self._sampler)
        self._sampler = samplers.next_job
        # A sampler takes each circuit with its parameters' values, of which there are none, and its shots.
        pubs = [(circuit, None, run.shots) for circuit, run in zip(circuits, job, strict=True)]
        results = samplers.this_job.run(pubs).result()

        counts_by_key = {}
        for run, result in zip(job, results, strict=True):
            counts_by_key[run.key] = getattr(result.data, OUTCOME_REGISTER).get_counts()
        self._journal.add(counts_by_key)

    def _failed_job_error(self, attempts: int, last_error: Exception) -> QknitError:
        message = f"a job failed {counted(attempts, 'time')}, the last with: {last_error}."
        if self.store is not None:
            same_file = option_setting("store", str(self.store))
            message += f" The counts so far are kept: pass {same_file} to run only the rest."
        return QknitError(message)

    def _counts_from_journal(self, batch: CircuitBatch, runs: list[_CircuitRun]) -> Counts:
        """The counts of a batch, with the runs of each circuit added up."""
        bit_count = batch.template.bit_count
        totals: list[Histogram] = [{} for _ in batch.rows]
        for run in runs:
            histogram = checked_histogram(self._journal.get(run.key), bit_count, run.shots, self.store)
            total = totals[run.circuit]
            for outcome, count in histogram.items():
                total[outcome] = total.get(outcome, 0) + count
        return counts_from_histograms(totals, bit_count)


def _backend_of(sampler: BaseSamplerV2) -> BackendV2:
    """The sampler's back end, or None. It is a property of Qiskit's samplers, and a method of IBM's."""
    backend = getattr(sampler, "backend", None)
    return backend() if callable(backend) else backend


def _new_journal_path() -> Path | None:
    """A name that no other device has, beside the cache of paths; None if the cache is switched off."""
    folder = cache_folder()
    if folder is None:
        return None
    return folder.with_name("counts") / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:8]}.jsonl"


def _measures_mid_circuit(instructions: Sequence[Operation | Measure]) -> bool:
    """Whether anything acts on a qubit after it has been measured."""
    measured_qubits: set[int] = set()
    for instruction in instructions:
        if not measured_qubits.isdisjoint(instruction.qubits):
            return True
        if isinstance(instruction, Measure):
            measured_qubits.add(instruction.qubit)
    return False


def _mid_circuit_error() -> InputError:
    return InputError(
        "a gate cut by quasi-probabilities measures in mid-circuit, which this sampler cannot do. "
        f"Use {option_setting('method', 'hadamard')}, which measures only at the end."
    )
