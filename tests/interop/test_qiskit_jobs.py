"""What a paid provider is sent, and what becomes of jobs that go wrong."""

import json
import math
import shutil
from pathlib import Path
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, PrimitiveJob, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.exceptions import (
    IBMRuntimeError,
    RuntimeInvalidStateError,
    RuntimeJobFailureError,
    RuntimeJobMaxTimeoutError,
)
from qiskit_ibm_runtime.executor.calculate_twirling_shots import calculate_twirling_shots
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qknit
from qknit.devices.levels import JobLimits, level_shots
from qknit.interop.qiskit import Device, Estimator, jobs
from qknit.interop.qiskit.backend import job_limits
from tests.interop.provider import Job, Provider
from tests.places import EXAMPLES

BELL = qknit.load(EXAMPLES / "bell.qk")
STORE_OF_FORMAT_1 = Path(__file__).parent.parent / "formats" / "version1" / "counts.jsonl"


@pytest.fixture(autouse=True)
def no_pauses_and_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jobs, "_PAUSES", (0, 0, 0, 0))


def run(provider, store=None, **options):
    device = Device(provider, max_circuits=3, store=store, **options)
    return qknit.run(BELL, observe="xx", method="hadamard", shots=2000, device=device)


@pytest.mark.parametrize("seed", range(20))
def test_levels_keep_the_total_and_add_under_a_tenth_to_any_variance(seed):
    rng = np.random.default_rng(seed)
    wanted = np.ceil(rng.lognormal(rng.uniform(0, 10), rng.uniform(0, 2), rng.integers(1, 700))).astype(int)
    limits = JobLimits(circuits=300, shots=100_000, executions=10**7)
    levels = level_shots(wanted, limits, may_round=True)
    given = sum(level.shots * level.repeats for level in levels)
    assert given.sum() == wanted.sum()
    assert (wanted / given).max() < 1.1
    assert len(levels) <= 5
    assert max(level.shots for level in levels) <= limits.shots
    assert (sum(level.shots * level.repeats for level in level_shots(wanted, limits, may_round=False)) == wanted).all()


def test_all_jobs_are_submitted_before_any_is_waited_for():
    result = run(provider := Provider())
    assert len(provider.jobs) > 1
    assert (provider.rounds, provider.shots, result.shots) == (1, 2000, 2000)
    assert abs(result.values["xx"] - 1) < 4 * result.errors["xx"]


def test_no_job_has_over_ten_million_executions():
    provider = Provider({0: [("CANCELLED", RuntimeInvalidStateError("cancelled"))]})  # so that none is simulated
    with pytest.raises(qknit.QknitError, match="cancelled"):
        qknit.run(BELL, observe="xx", method="hadamard", shots=95_000_000, device=Device(provider, store="counts"))
    assert provider.shots == 95_000_000
    assert max(job.shots for job in provider.jobs) <= 10**7


@pytest.mark.parametrize(
    ("status", "error", "message"),
    [
        ("CANCELLED", RuntimeInvalidStateError("Unable to retrieve result. Job was cancelled."), "was cancelled"),
        ("ERROR", RuntimeJobMaxTimeoutError("Error code 1305; RAN TOO LONG"), "time cap.*max_execution_time"),
        ("CANCELLED", RuntimeJobMaxTimeoutError("RAN TOO LONG"), "time cap"),
        ("ERROR", RuntimeJobFailureError("Error code 1517; Circuits do not match the target."), "invalid"),
    ],
)
def test_a_job_that_would_fail_again_is_submitted_once(status, error, message):
    run(smooth := Provider())
    provider = Provider({1: [(status, error)]})
    with pytest.raises(qknit.QknitError, match=f"job-1 .*{message}"):
        run(provider)
    assert len(provider.jobs) == len(smooth.jobs)


def test_a_fault_of_the_device_repeats_that_job_alone():
    fault = [("ERROR", RuntimeJobFailureError("Error code 9999; Internal error."))]
    run(smooth := Provider())
    run(provider := Provider({1: fault}))
    assert [job.shots for job in provider.jobs] == [job.shots for job in [*smooth.jobs, smooth.jobs[1]]]

    with pytest.raises(qknit.QknitError, match=r"failed 2 times.*Internal error.*store="):
        run(Provider({1: fault, len(smooth.jobs): fault}), "counts", retries=1)


@pytest.mark.parametrize("status", ["RUNNING", "DONE", None])
def test_a_lost_connection_submits_nothing(status):
    expected = run(smooth := Provider())
    provider = Provider({0: [(status, ConnectionError("Connection aborted"))] * 2})
    assert run(provider) == expected
    assert len(provider.jobs) == len(smooth.jobs)


@pytest.mark.parametrize(
    ("faults", "raised"),
    [([KeyboardInterrupt()], KeyboardInterrupt), ([ConnectionError("no network")] * 5, qknit.QknitError)],
    ids=["Ctrl-C", "offline"],
)
def test_the_store_collects_the_jobs_of_a_run_that_was_cut_off(faults, raised):
    expected = run(smooth := Provider())
    provider = Provider({1: [("RUNNING", fault) for fault in faults]})
    with pytest.raises(raised):
        run(provider, "counts")
    stored_ids = [json.loads(line).get("id") for line in Path("counts").read_text().split("\n") if line]
    assert {job.job_id() for job in provider.jobs} <= set(stored_ids)

    jobs._live_jobs.clear()  # as in a new process
    with Path("counts").open("a") as file:
        file.write('\n{"finished": "cut sh')
    assert run(provider, "counts") == expected
    assert len(provider.jobs) == len(smooth.jobs)

    provider.events.clear()
    assert run(provider, "counts") == expected
    assert not provider.events


def test_the_same_device_goes_on_after_ctrl_c_and_then_takes_new_shots():
    provider = Provider({0: [("QUEUED", KeyboardInterrupt())]})
    options = {"observe": "xx", "method": "hadamard", "shots": 2000, "device": Device(provider)}
    with pytest.raises(KeyboardInterrupt):
        qknit.run(BELL, **options)
    first = qknit.run(BELL, **options)
    assert provider.shots == 2000
    assert qknit.run(BELL, **options) != first
    assert provider.shots == 4000


@pytest.mark.parametrize("error", [json.JSONDecodeError("Expecting value", "<html>", 0), RuntimeError("Invalid token")])
def test_no_error_writes_off_a_job_whose_status_is_unknown(error):
    expected = run(smooth := Provider())
    provider = Provider({0: [(None, error)] * 5})
    with pytest.raises(qknit.QknitError, match="job-0 could not be reached"):
        run(provider, "counts")
    assert run(provider, "counts") == expected
    assert provider.shots == smooth.shots


@pytest.mark.parametrize(
    ("words", "message", "submissions"),
    [
        ("Connection broken: IncompleteRead(10 bytes read)", "may have accepted it", 1),
        ("Response ended prematurely", "may have accepted it", 1),
        ("Max retries exceeded (Caused by ResponseError('too many 504 error responses'))", "may have accepted it", 1),
        ("400 Client Error: Bad Request", "refused as invalid", 1),
        ("Max retries exceeded (Caused by NewConnectionError('Network is unreachable'))", "failed 3 times", 3),
    ],
)
def test_a_submission_that_may_have_arrived_is_not_repeated(words, message, submissions, mocker):
    provider = Provider()
    mocker.patch.object(provider, "run", side_effect=IBMRuntimeError(f"Failed to run program: {words}"))
    with pytest.raises(qknit.QknitError, match=message):
        run(provider)
    assert provider.run.call_count == submissions


def test_a_job_with_an_empty_result_can_be_replaced_alone(monkeypatch):
    run(smooth := Provider())
    whole_result = Job.result
    monkeypatch.setattr(Job, "status", lambda job: "DONE")
    monkeypatch.setattr(Job, "result", lambda job: whole_result(job) if job.number else None)
    provider = Provider()
    with pytest.raises(qknit.QknitError, match=r"job-0 gave no counts.*retrieve=lambda"):
        run(provider, "counts")
    run(provider, "counts", retrieve=lambda job_id: None)
    assert provider.shots == smooth.shots + smooth.jobs[0].shots


def test_ctrl_c_stops_an_estimator_and_its_next_try_pays_for_nothing_again(monkeypatch):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    pubs = [(circuit, ["ZI", "XI"])]
    expected = Estimator(sampler=(smooth := Provider())).run(pubs, precision=0.05).result()[0].data.evs

    whole_result, is_waiting, may_end = Job.result, Event(), Event()

    def queued_result(job):
        is_waiting.set()
        may_end.wait()
        return whole_result(job)

    def interrupted_wait(job):
        is_waiting.wait()
        raise KeyboardInterrupt

    monkeypatch.setattr(Job, "result", queued_result)
    estimator = Estimator(sampler=(provider := Provider()))
    with monkeypatch.context() as patch:
        patch.setattr(PrimitiveJob, "result", interrupted_wait)
        with pytest.raises(KeyboardInterrupt):
            estimator.run(pubs, precision=0.05).result()
    may_end.set()
    assert (estimator.run(pubs, precision=0.05).result()[0].data.evs == expected).all()
    assert provider.shots == smooth.shots


def noisy_aer(strength):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 1), ["h"])
    return AerSampler(options={"backend_options": {"noise_model": model}})


def generic(seed):
    return BackendSamplerV2(backend=GenericBackendV2(3, seed=seed))


@pytest.mark.parametrize(
    ("first", "other"),
    [
        (StatevectorSampler, lambda: generic(1)),
        (AerSampler, lambda: noisy_aer(0.1)),
        (lambda: noisy_aer(0.1), lambda: noisy_aer(0.2)),
        (lambda: generic(1), lambda: generic(2)),
    ],
)
def test_a_store_knows_its_back_end(first, other):
    result = run(first(), "counts")
    assert run(first(), "counts") == result
    with pytest.raises(qknit.InputError, match="counts: this store is for another back end"):
        Device(other(), store="counts")


def test_two_back_ends_cannot_share_a_new_store():
    ideal, noisy = (Device(sampler, store="counts") for sampler in (AerSampler(), noisy_aer(0.1)))
    qknit.run(BELL, shots=100, device=ideal)
    with pytest.raises(qknit.InputError, match="another back end"):
        qknit.run(BELL, shots=100, device=noisy)


def test_a_simulator_that_is_given_noise_later_is_another_back_end():
    backend = AerSimulator()
    named, unnamed = (Device(BackendSamplerV2(backend=backend), store=store) for store in ("counts", None))
    qknit.run(BELL, shots=100, device=named)
    first_store = unnamed.store
    backend.set_options(**noisy_aer(0.1).options.backend_options)
    with pytest.raises(qknit.InputError, match="another back end"):
        qknit.run(BELL, shots=100, device=named)
    assert qknit.run(BELL, shots=100, device=unnamed).shots == 100
    assert first_store is None or unnamed.store != first_store


def test_counts_that_are_used_again_are_said_to_be(caplog):
    run(Provider(), "counts")
    assert "used again" not in caplog.text
    run(Provider(), "counts")
    assert caplog.text.count("used again") == 1


def test_a_twirled_job_stays_within_the_limit_after_ibm_has_rounded_its_shots():
    sampler = SamplerV2(FakeManilaV2(), options={"twirling": {"enable_measure": True}})
    limits = job_limits(sampler, max_circuits=None, max_shots=100_000)
    for shots in (33_333, 50_000, 99_999):
        assert limits.circuits_at(shots) * math.prod(calculate_twirling_shots(shots, "auto", "auto")) <= 10**7


def test_a_store_of_format_1_is_used_whole(caplog):
    shutil.copy(STORE_OF_FORMAT_1, "counts")
    result = run(provider := Provider(), "counts")
    assert not provider.jobs
    assert "does not say which back end" in caplog.text
    stored = json.loads(STORE_OF_FORMAT_1.with_name("values.json").read_text())
    assert result.values["xx"] == pytest.approx(stored["counts"], abs=1e-12)


def test_the_pubs_of_an_estimator_share_their_rounds():
    pubs = []
    for angle in np.linspace(0.5, 2.5, 10):
        circuit = QuantumCircuit(2)
        circuit.ry(angle, 0)
        circuit.cx(0, 1)
        pubs.append((circuit, "ZI"))
    results = Estimator(sampler=(provider := Provider())).run(pubs, precision=0.05).result()
    assert provider.rounds <= 2  # the run, and perhaps a top-up
    assert len(provider.jobs) <= 6
    assert [result.data.evs for result in results] == pytest.approx(np.cos(np.linspace(0.5, 2.5, 10)), abs=0.2)


@pytest.mark.parametrize("gradient", ["parameter-shift", "finite-differences"])
def test_a_training_step_waits_no_more_often_for_more_angles(gradient):
    def rounds(angles):
        text = f"qubits q[1]; input x; param t[{angles}] = 1; ry(x) q; for k in 0..{angles} {{ rx(t[k]) q }}"
        model, provider = qknit.Model(qknit.parse(f"{text}; observe o = Z(q)")), Provider()
        model.fit([[0.1], [0.9]], [0, 1], shots=20, device=Device(provider), gradient=gradient, epochs=1, validation=0)
        return provider.rounds

    assert rounds(1) == rounds(4)


class SeededElsewhere(Provider):
    """Starts every job from a seed that it keeps deep in its own options."""

    def __init__(self):
        super().__init__()
        self.config = {"engine": SimpleNamespace(rng_seed=7)}

    def run(self, pubs):
        return StatevectorSampler(seed=self.config["engine"].rng_seed).run(pubs)


@pytest.mark.parametrize(
    "make_sampler",
    [
        SeededElsewhere,
        lambda: StatevectorSampler(seed=7),
        lambda: BackendSamplerV2(backend=GenericBackendV2(2, seed=0), options={"seed_simulator": 7}),
        lambda: BackendSamplerV2(backend=AerSimulator(seed_simulator=7)),
    ],
    ids=["nested", "statevector", "sampler's options", "back end's options"],
)
def test_a_fixed_seed_does_not_give_every_job_the_same_noise(make_sampler):
    coin = qknit.parse("qubits q[1]; h q; observe o = Z(q)")
    first, again = (
        qknit.run(coin, shots=24, device=Device(make_sampler(), max_shots=1, max_circuits=1)).values["o"]
        for _ in range(2)
    )
    assert first == again
    assert abs(first) < 0.8  # one seed for every job would give ±1
