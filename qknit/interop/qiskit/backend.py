"""What a sampler runs on: which back end that is, what a job on it may hold, and how a job is found there again."""

import hashlib
import json
from abc import ABC
from collections.abc import Callable
from typing import Any, Generic, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2

from qknit.checks import is_from, whole_number
from qknit.devices.levels import JobLimits
from qknit.interop.qiskit.insides import contents, parts_of, runs_circuits
from qknit.interop.qiskit.seeding import seeds_each_circuit_alike

IDEAL_SIMULATOR = "an ideal simulator"

# From a provider's id to its job, or to None if that job is gone.
RetrieveJob: TypeAlias = Callable[[str], Any]

_DEFAULT_MAX_CIRCUITS = 300  # in a job; fewer if the back end says so
_MOST_EXECUTIONS = 10**7  # circuits times shots, which is IBM's limit for a job
_MOST_TWIRLED_EXECUTIONS = 9_600_000  # IBM then rounds a circuit's shots up, by as many as 64 or a 32nd

# Where Aer simulates shot by shot, it seeds shot k of a job's circuit i with seed + 2113 · i + k. With more shots than
# that, each circuit would repeat the random numbers of the one before it.
AER_INDEPENDENT_SHOTS = 2113


def backend_of(sampler: BaseSamplerV2) -> BackendV2:
    """The sampler's back end, or None. It is a property of Qiskit's samplers, and a method of IBM's."""
    backend = getattr(sampler, "backend", None)
    return backend() if callable(backend) else backend


def mimicked_device(sampler: BaseSamplerV2) -> BackendV2:
    """The simulator inside Aer's own sampler, if it has the gates and couplings of a device; or None."""
    simulator = _simulator_in_aer_sampler(sampler)
    return simulator if getattr(configuration_of(simulator), "coupling_map", None) else None


def with_gates_of_aer(sampler: BaseSamplerV2, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
    """The circuits, with any gate that Aer's own sampler does not know replaced by its definition."""
    simulator = _simulator_in_aer_sampler(sampler)
    if simulator is None:
        return circuits
    known_gates = set(type(simulator)().operation_names)  # of a new one, since a noise model shortens the list
    translated = []
    for circuit in circuits:
        unknown_gates = list(circuit.count_ops().keys() - known_gates)
        translated.append(circuit.decompose(unknown_gates) if unknown_gates else circuit)
    return translated


def _simulator_in_aer_sampler(sampler: BaseSamplerV2) -> BackendV2:
    if not is_from(sampler, "qiskit_aer"):
        return None
    return next((runner for runner in _runners(sampler) if isinstance(runner, BackendV2)), None)


def configuration_of(backend: BackendV2) -> Any:
    """The older form of a back end's limits, which not all have; or None."""
    return backend.configuration() if hasattr(backend, "configuration") else None


def job_limits(sampler: BaseSamplerV2, max_circuits: int | None, max_shots: int | None) -> JobLimits:
    """The user's limits, or else the back end's. Back ends differ in which they state."""
    backend = backend_of(sampler)
    if not max_circuits:
        max_circuits = min(getattr(backend, "max_circuits", None) or _DEFAULT_MAX_CIRCUITS, _DEFAULT_MAX_CIRCUITS)
    if not max_shots:
        max_shots = getattr(configuration_of(backend), "max_shots", None) or _MOST_EXECUTIONS
    limits = JobLimits(
        circuits=whole_number("max_circuits", max_circuits),
        shots=whole_number("max_shots", max_shots),
        executions=_MOST_TWIRLED_EXECUTIONS if is_twirled(sampler) else _MOST_EXECUTIONS,
    )
    if seeds_each_circuit_alike(sampler):
        return limits._replace(circuits=1)
    return limits


def is_twirled(sampler: BaseSamplerV2) -> bool:
    """Whether IBM's Pauli twirling is switched on, for gates or for measurements."""
    twirling = getattr(getattr(sampler, "options", None), "twirling", None)
    return any(getattr(twirling, name, None) is True for name in ("enable_gates", "enable_measure"))


def identity(sampler: BaseSamplerV2) -> str:
    """A name that differs between samplers whose counts must not be mixed. Stores hold it, so it must stay the same.

    A real device is known by its name alone, as its calibration changes daily. Simulators share their names, so those
    are told apart by their noise.
    """
    runners = _runners(sampler)
    backends = [backend_of(sampler), *(runner for runner in runners if isinstance(runner, BackendV2))]
    backends = [backend for backend in backends if isinstance(getattr(backend, "name", None), str)]
    names = {backend.name for backend in backends if not _is_plain_simulator(backend)}
    is_a_back_end_known = bool(names) or bool(backends and backend_of(sampler))
    if not is_a_back_end_known:
        # All that is known of someone's own sampler is its class, and it may do anything to the counts.
        names |= {_first_class_name(runner) for runner in runners if not _is_known(runner)}

    noise = _noise_description(sampler, backends)
    if not noise:
        return " on ".join(sorted(names)) or IDEAL_SIMULATOR
    digest = hashlib.sha256(json.dumps(noise, default=_plain).encode()).hexdigest()[:8]
    return f"{' on '.join(sorted(names)) or 'a simulator'} with the noise model {digest}"


def runs_jobs_on_aer(sampler: BaseSamplerV2) -> bool:
    """Whether all the circuits of a job go to Aer in one call. IBM's newer sampler makes a call for each."""
    runners = _runners(sampler)
    if any(is_from(runner, "qiskit_ibm_runtime.executor") for runner in runners):
        return False
    return any(is_from(runner, "qiskit_aer") or hasattr(type(runner), "_setup_sim") for runner in runners)


def prepare_simulators(sampler: BaseSamplerV2) -> None:
    """Have a fake back end make its simulator now. A job that came while it does so would run without the noise."""
    if not runs_jobs_on_aer(sampler):
        return
    for runner in _runners(sampler):
        if hasattr(type(runner), "_setup_sim") and not any(map(runs_circuits, contents(runner).values())):
            runner._setup_sim()


def job_retriever(sampler: BaseSamplerV2) -> RetrieveJob | None:
    """The provider's way to find a job from its id, if there is one."""
    if isinstance(sampler, BackendSamplerV2):  # its jobs are threads of this process, which hide the provider's own
        return None
    holders = [sampler, backend_of(sampler), *_runners(sampler)]
    for holder in holders:
        for service in (getattr(holder, "service", None), getattr(holder, "_service", None)):
            if callable(getattr(service, "job", None)):
                retrieve: RetrieveJob = service.job  # type: ignore[union-attr]
                return retrieve
    return next((holder.retrieve_job for holder in holders if hasattr(holder, "retrieve_job")), None)


def _runners(sampler: BaseSamplerV2) -> list[Any]:
    """The sampler, and the samplers and back ends inside it."""
    return [sampler, *(part.value for part in parts_of(sampler) if runs_circuits(part.value))]


def _is_plain_simulator(backend: BackendV2) -> bool:
    """Whether it has no noise but what its options give it."""
    return isinstance(backend, BasicSimulator) or is_from(backend, "qiskit_aer")


def _is_known(runner: Any) -> bool:
    return isinstance(runner, StatevectorSampler | BackendSamplerV2 | BackendV2) or is_from(runner, "qiskit_aer")


def _first_class_name(sampler: Any) -> str:
    """The name of the class from which a family of samplers descends."""
    abstract = (object, ABC, Generic, BaseSamplerV2)
    name: str = [base for base in type(sampler).__mro__ if base not in abstract][-1].__name__
    return name


def _noise_description(sampler: BaseSamplerV2, backends: list[BackendV2]) -> list[Any]:
    """The noise that the user has given a simulator, in plain data. It is empty if there is none."""
    models = {}
    for part in parts_of(sampler):
        # A fake back end notes its own noise among its options, but only from its first job on.
        is_in_a_fake = any(hasattr(type(holder), "_setup_sim") for holder in part.holders)
        if part.names[-1].endswith("noise_model") and part.value and not is_in_a_fake:
            models[id(part.value)] = part.value

    description: list[Any] = []
    for model in models.values():
        if isinstance(model, list):  # IBM's pairs of a layer and its Pauli-Lindblad noise
            description += [noise.to_sparse_list() for _, noise in model]
        elif hasattr(model, "to_dict"):  # Aer's, whose errors each have a random id
            description += [error | {"id": None} for error in model.to_dict()["errors"]]
        elif isinstance(model, str):  # the name of one that a provider keeps
            description.append(model)

    generic_backends = {id(backend): backend for backend in backends if isinstance(backend, GenericBackendV2)}
    for backend in generic_backends.values():  # its errors are drawn from its seed
        for _, properties_by_qubits in sorted(backend.target.items()):
            description.append([getattr(properties, "error", None) for properties in properties_by_qubits.values()])
    return description


def _plain(value: Any) -> Any:
    """What JSON lacks, to ten digits, which is what the same model gives on any machine."""
    if isinstance(value, np.ndarray):
        return (np.round(np.stack([value.real, value.imag]), 10) + 0.0).tolist()
    return str(value)
