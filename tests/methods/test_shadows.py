import copy
import pickle
import zipfile
from dataclasses import replace
from functools import reduce

import cloudpickle
import numpy as np
import pytest

import qknit
from qknit.api.tasks import bindings_of, make_task
from qknit.circuit.bindings import substitute_values
from qknit.circuit.matrices import PAULIS
from qknit.methods.shadows.likelihood import pauli_table
from qknit.methods.shadows.method import ShadowMethod
from qknit.methods.shadows.recombine import knit_terms, split_terms
from qknit.methods.shadows.snapshots import no_snapshots
from qknit.methods.sparse_tables import sparse_pauli_codes
from tests import oracle
from tests.places import EXAMPLES


def exact_choi_state(template, channel):
    """From the Bell-pair circuit with every measurement in Z, through Qiskit."""
    from qknit.interop.qiskit import to_qiskit

    circuit = to_qiskit(substitute_values(template.program, inputs=np.zeros(2 * channel.column_count)))
    state = oracle.state_of(circuit).reshape((2,) * circuit.num_qubits).transpose(template.measured_qubits).ravel()
    return np.outer(state, state.conj())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["cascade", "clustered", "mixed_cuts"])
def test_exact_choi_states_recombine_to_the_uncut_value(name, seed):
    rng = np.random.default_rng(seed)
    text = (
        (EXAMPLES / f"{name}.qk").read_text().replace("haar(10 + f)", f"haar({seed} * 9 + f)").replace("cut crz", "crz")
    )
    program = qknit.parse(text, {"seed": seed} if name == "clustered" else {})
    collection = qknit.shadows(program, 50, ancillas=True)._collection
    strings = ["".join(rng.choice(list("IXYZ"), program.qubits, p=[0.4, 0.1, 0.4, 0.1])) for _ in range(12)]
    pauli_codes = sparse_pauli_codes([[f for f in enumerate(text) if f[1] != "I"] for text in strings], program.qubits)
    parts = split_terms(collection.graph, pauli_codes, range(len(collection.graph.channels)))
    tensors = []
    for part in parts:
        channel = collection.graph.channels[part.fragment]
        choi_state = exact_choi_state(collection.templates[part.fragment], channel)
        table = pauli_table(choi_state).reshape(4 ** len(channel.cuts), -1)
        entries = part.pauli_codes @ 4 ** np.arange(len(channel.circuit_outputs))[::-1]
        tensors.append(table[:, entries].T[None, part.local_of_term])
    expected = [qknit.run(program, observe=string).values[string] for string in strings]
    np.testing.assert_allclose(
        knit_terms(collection.knitter, parts, np.ones(12), tensors).values[0], expected, atol=1e-10
    )


def test_the_pauli_table():
    density = np.random.default_rng(0).normal(size=(4, 4, 2)).view(complex)[..., 0]
    expected = [
        np.trace(reduce(np.kron, pair) @ density).real
        for pair in ((a, b) for a in PAULIS.values() for b in PAULIS.values())
    ]
    np.testing.assert_allclose(pauli_table(density), expected)


def test_the_papers_worked_example():
    recipes = [["XYZ".index(letter) for letter in bases] for bases in ("XYX", "ZYY", "XZY", "XYZ", "XXX")]
    signs = np.array([(1, 1, -1), (-1, -1, 1), (-1, 1, -1), (-1, 1, 1), (1, -1, 1)])
    result = qknit.Shadow.from_pennylane((1 - signs) // 2, recipes).estimate(["XYI", "IYI", "YXI"])
    assert result.values == pytest.approx({"XYI": 0, "IYI": 1 / 3, "YXI": 0})
    assert result.unobserved == {"YXI": 1}
    assert result.errors["YXI"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"ancillas": True}, {"fixed_cuts": True}], ids=str)
def test_snapshots_converge_as_one_over_the_root_and_errors_cover_the_truth(options):
    program = qknit.parse(
        "qubits q[3]; haar(1) q[0..2]; cut q[1]; haar(2) q[1..3]; "
        "observe a = Y(q[0]) * X(q[2]); observe b = P1(q[1]) - Z(q[0])"
    )
    truth = np.array(list(qknit.run(program).values.values()))
    # Every seed starts from this collection, emptied, so that its circuits are planned only once.
    planned = qknit.shadows(program, 8000, **options)._collection
    empty = tuple(no_snapshots(channel.column_count) for channel in planned.graph.channels)
    rms_errors = []
    for shots in (500, 8000):
        results = []
        for seed in range(200):
            shadow = qknit.Shadow(replace(planned, config=planned.config._replace(seed=seed), snapshots=empty))
            results.append(shadow.extend(shots).estimate())
        values, errors = (
            np.array([list(getattr(result, part).values()) for result in results]) for part in ("values", "errors")
        )
        assert (np.mean(np.abs(values - truth) <= 2 * errors, axis=0) >= 0.9).all()
        assert (errors.mean(axis=0) < 1.5 * values.std(axis=0)).all()
        rms_errors.append(np.sqrt(np.mean((values - truth) ** 2)))
    assert rms_errors[0] / rms_errors[1] == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize("estimator", ["mean", "median", "likelihood"])
def test_every_estimator_handles_cut_gates_cycles_and_marginals(estimator):
    program = qknit.parse(
        "qubits q[4]; haar(1) q[0..2]; haar(2) q[2..4]; cx q[1], q[2]; haar(3) q[0..2]; haar(4) q[2..4]; blocks of 2"
    )
    asked = {"observe": ["XYIZ", "Z0", "2 * P0(q[1..3]) - 1"], "marginal": [3, 0]}
    result, truth = (
        qknit.run(program, method="shadows", shots=60_000, estimator=estimator, **asked),
        qknit.run(program, **asked),
    )
    for key, value in (truth.values | truth.probabilities).items():
        error = (result.errors | result.probability_errors)[key]
        assert abs((result.values | result.probabilities)[key] - value) < 4 * error < 0.4


def test_the_likelihood_fit_beats_the_mean_and_answering_zero():
    program, rng = qknit.load(EXAMPLES / "clustered.qk"), np.random.default_rng(0)
    strings = [" ".join(f"{rng.choice(list('XYZ'))}{q}" for q in rng.choice(12, 7, replace=False)) for _ in range(40)]
    truth, shadow = np.array(list(qknit.run(program, observe=strings).values.values())), qknit.shadows(program, 12_000)
    mean, fit = (
        np.abs(list(shadow.estimate(strings, estimator=name).values.values()) - truth).mean()
        for name in ("mean", "likelihood")
    )
    assert fit < 0.01
    assert fit < np.abs(truth).mean() < mean


def test_a_stored_shadow_is_packed_and_more_shots_continue_its_stream(cli):
    path = EXAMPLES / "cascade.qk"
    assert cli("shadows", path, "--shots", 4001, "-o", "a.qkz", "--seed", 4).status == 0
    assert cli("shadows", "a.qkz", "--shots", 3999, "-o", "a.qkz", "--json").json["shots"] == 8000
    whole = cli("run", path, "--method", "shadows", "--shots", 8000, "--seed", 4, "--json").json
    assert cli("estimate", "a.qkz", "--json").json == whole
    assert sum(member.file_size for member in zipfile.ZipFile("a.qkz").infolist()) < 8000 * 4 * 3 / 8 + 2500
    assert "leave out: --seed" in cli("shadows", "a.qkz", "--shots", 5, "-o", "b.qkz", "--seed", 1).err


COPIERS = {
    "pickle": lambda shadow: pickle.loads(pickle.dumps(shadow)),
    "cloudpickle": lambda shadow: cloudpickle.loads(cloudpickle.dumps(shadow)),
    "deepcopy": copy.deepcopy,
    "copy": copy.copy,
}


@pytest.mark.parametrize("copier", COPIERS)
@pytest.mark.parametrize("estimator", [None, "mean", "likelihood"], ids="after {}".format)
def test_a_copy_gives_the_same_answers_and_grows_on_its_own(copier, estimator):
    program = qknit.parse("qubits q[2]; h q[0]; cut q[0]; haar(1) q[0..2]; observe o = X(q[0]) + Z(q)")
    original = qknit.shadows(program, 300, seed=2)
    if estimator:
        original.estimate(estimator=estimator)
    twin = COPIERS[copier](original)
    before = original.estimate(estimator=estimator)
    assert twin.estimate(estimator=estimator) == before

    assert twin.extend(200).estimate() == qknit.shadows(program, 500, seed=2).estimate()
    assert original.shots == 300
    assert original.estimate(estimator=estimator) == before


@pytest.mark.parametrize("copier", COPIERS)
def test_snapshots_from_elsewhere_can_be_copied(copier):
    shadow = qknit.Shadow.from_pennylane([[0, 1], [1, 1]], [[2, 0], [2, 0]])
    assert COPIERS[copier](shadow).estimate("IX").values == {"IX": -1}


def test_the_cost_on_a_device_leaves_out_the_simulator():
    program = qknit.load(EXAMPLES / "cascade.qk")
    options = {"method": "shadows", "shots": 1000}
    method = ShadowMethod.plan(make_task(program, options))
    bindings = bindings_of(program, options)
    on_device = method.device_cost(bindings)
    simulated = method.cost(bindings)
    assert on_device.items() <= simulated.items()
    assert on_device["shots"] == 1000
    assert "seconds" in simulated
    assert not {"seconds", "flops", "memory_bytes"} & on_device.keys()


def test_a_remedy_names_the_keyword_in_python_and_the_flag_in_a_command(cli):
    shadow = qknit.shadows(qknit.parse("qubits q[13]"), 10)
    with pytest.raises(qknit.LimitError, match='Use estimator="mean"'):
        shadow.estimate("Z0", estimator="likelihood")
    shadow.save("wide.qkz")
    assert "Use --estimator mean" in cli("estimate", "wide.qkz", "--observe", "Z0", "--estimator", "likelihood").err


def test_what_was_never_observed_is_said(cli):
    np.savez("p.npz", bits=np.zeros((3, 2), int), recipes=np.full((3, 2), 2))
    outcome = cli("estimate", "p.npz", "--observe", "ZZ", "--observe", "XZ", "--json")
    assert (outcome.json["values"], outcome.json["unobserved"]) == ({"ZZ": 1, "XZ": 0}, {"XZ": 1})
    assert "never observed" in outcome.err


def test_a_cascade_of_a_hundred_qubits():
    text = (EXAMPLES / "cascade.qk").read_text().replace("2 * f", "4 * f").replace("+ 3]", "+ 5]")
    program, rng = qknit.parse(text, {"fragments": 25}), np.random.default_rng(0)
    strings = list(
        {f"{rng.choice(list('XYZ'))}{q} {rng.choice(list('XYZ'))}{q + 1}" for q in rng.integers(100, size=300)}
    )
    result, truth = qknit.shadows(program, 100_000).estimate(strings), qknit.run(program, observe=strings[:40]).values
    assert np.mean([abs(result.values[key] - value) <= 2 * result.errors[key] for key, value in truth.items()]) >= 0.85
