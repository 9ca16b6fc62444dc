import zipfile
from functools import reduce

import numpy as np
import pytest

import qknit
from qknit.circuit.gates import PAULIS
from qknit.circuit.observables import pauli_code_table
from qknit.methods.shadows.likelihood import pauli_table
from tests import oracle
from tests.places import EXAMPLES


def exact_choi_state(template, channel):
    """From the Bell-pair circuit with every measurement in Z, through Qiskit."""
    from qknit.circuit.bindings import with_values
    from qknit.interop.qiskit import to_qiskit

    circuit = to_qiskit(with_values(template.program, {True: np.zeros(2 * len(channel.wires))}))
    state = oracle.state_of(circuit).reshape((2,) * circuit.num_qubits).transpose(template.measured).ravel()
    return np.outer(state, state.conj())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["cascade", "clustered", "mixed_cuts"])
def test_exact_choi_states_recombine_to_the_uncut_value(name, seed):
    rng = np.random.default_rng(seed)
    text = (
        (EXAMPLES / f"{name}.qk").read_text().replace("haar(10 + f)", f"haar({seed} * 9 + f)").replace("cut crz", "crz")
    )
    program = qknit.parse(text, {"seed": seed} if name == "clustered" else {})
    shadow = qknit.shadows(program, 50, ancillas=True)
    channels, recombiner = shadow._channels, shadow._recombiner
    strings = ["".join(rng.choice(list("IXYZ"), program.qubits, p=[0.4, 0.1, 0.4, 0.1])) for _ in range(12)]
    letters = pauli_code_table([tuple(enumerate(string)) for string in strings], program.qubits)
    parts, tensors = list(recombiner.parts(letters)), []
    for part in parts:
        channel = channels.channels[part.at]
        table = pauli_table(exact_choi_state(channels.templates(True)[part.at], channel)).reshape(
            4 ** len(channel.cuts), -1
        )
        tensors.append(table[:, part.letters @ 4 ** np.arange(len(channel.qubits))[::-1]].T[None])
    expected = [qknit.run(program, observe=string).values[string] for string in strings]
    np.testing.assert_allclose(recombiner.knit(parts, tensors, 12)[0][0], expected, atol=1e-10)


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


@pytest.mark.parametrize("form", [{}, {"ancillas": True}, {"fixed_cuts": True}], ids=str)
def test_snapshots_converge_as_one_over_the_root_and_errors_cover_the_truth(form):
    program = qknit.parse(
        "qubits q[3]; haar(1) q[0..2]; cut q[1]; haar(2) q[1..3]; "
        "observe a = Y(q[0]) * X(q[2]); observe b = P1(q[1]) - Z(q[0])"
    )
    truth, spreads = np.array(list(qknit.run(program).values.values())), []
    first = qknit.shadows(program, 8000, **form)
    for shots in (500, 8000):
        results = []
        for seed in range(200):
            shadow = qknit.Shadow(first._channels, first._form._replace(seed=seed), first._settings)
            shadow._simulator, shadow._knitter = first._simulator, first._knitter  # planned once
            results.append(shadow.extend(shots).estimate())
        values, errors = (
            np.array([list(getattr(result, part).values()) for result in results]) for part in ("values", "errors")
        )
        assert (np.mean(np.abs(values - truth) <= 2 * errors, axis=0) >= 0.9).all()
        assert (errors.mean(axis=0) < 1.5 * values.std(axis=0)).all()
        spreads.append(np.sqrt(np.mean((values - truth) ** 2)))
    assert spreads[0] / spreads[1] == pytest.approx(4, rel=0.2)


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
    assert "leave out: seed" in cli("shadows", "a.qkz", "--shots", 5, "-o", "b.qkz", "--seed", 1).err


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
