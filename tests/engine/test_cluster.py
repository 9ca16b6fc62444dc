"""Runs on a local Dask cluster give the answers of runs in one process, even when a worker is lost."""

import os
import socket
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
from distributed import Client, get_task_stream

import qknit
from qknit import progress
from qknit.engine.backends import cluster, remote
from tests.places import EXAMPLES

RING = qknit.load(EXAMPLES / "ring.qk")
DEEP = qknit.parse("qubits q[14]; for l in 0..4 { for i in 0..14 { haar(20 * l + i) q[i], q[(i + 1 + 2 * l) % 14] } }")


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1", silence_logs=50) as made:
        yield made


@contextmanager
def killing_a_worker(client, stage):
    """Kill a worker the first time that this stage of the work advances. Dask then starts another."""
    client.wait_for_workers(2)
    address, process_id = client.run(os.getpid).popitem()
    victims = [psutil.Process(process_id)]

    @contextmanager
    def display(description, total):
        def advance(amount, *_, **__):
            if description == stage and amount and victims:
                victims.pop().kill()

        yield advance

    token = progress.display.set(display)
    yield
    progress.display.reset(token)
    assert not victims

    # A local cluster that is closed while a worker is starting raises an error of its own, so wait for the new one.
    deadline = time.monotonic() + 60
    while address in client.nthreads() and time.monotonic() < deadline:
        time.sleep(0.05)
    client.wait_for_workers(2, timeout=60)


@pytest.mark.parametrize(
    "options",
    [{"rows": 50}, {"method": "knit", "dtype": "complex64"}, {"blocks": 12, "shots": 5000, "rows": 3}],
    ids=str,
)
def test_rows_fragments_and_circuits_run_on_the_workers(client, options):
    with get_task_stream(client) as stream:
        spread = qknit.run(RING, executor=client, **options).values["parity"]
    np.testing.assert_allclose(spread, qknit.run(RING, **options).values["parity"], rtol=1e-5)
    assert sum("work" in task["key"] for task in stream.data) >= 2


def test_a_sliced_contraction_survives_a_killed_worker_and_its_plan_is_sent_once(client, monkeypatch):
    options = {"amplitude": "0" * 14, "memory": "150kB", "threads": 1}
    monkeypatch.setattr(remote, "_TASK_SECONDS", 1e-3)
    shared = []
    share = cluster.Cluster.share

    def recording_share(self, data):
        shared.append(data)
        return share(self, data)

    monkeypatch.setattr(cluster.Cluster, "share", recording_share)
    assert qknit.cost(DEEP, **options).slices >= 8
    with killing_a_worker(client, "contracting"):
        spread = qknit.run(DEEP, cluster=client.scheduler.address, **options)
    assert spread.amplitudes == pytest.approx(qknit.run(DEEP, amplitude="0" * 14).amplitudes, rel=1e-10)
    assert len(shared) == 1


@pytest.mark.slow
def test_training_survives_a_killed_worker(client):
    X = np.random.default_rng(0).uniform(0, 1, (96, 12))
    with killing_a_worker(client, "training"):
        spread = qknit.Model(RING, 2, dtype="complex128", cluster=client).fit(X, X[:, 0], epochs=2)
    alone = qknit.Model(RING, 2, dtype="complex128").fit(X, X[:, 0], epochs=2)
    np.testing.assert_allclose(spread.predict(X), alone.predict(X), atol=1e-7)


def test_an_unreachable_scheduler_is_named(cli, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECTING_SECONDS", 0.3)
    with socket.socket() as closed:  # bound by this test, and never listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        outcome = cli("run", EXAMPLES / "bell.qk", "--cluster", address)
    assert outcome.status == 2
    assert f"no Dask scheduler answers at {address}" in outcome.err
