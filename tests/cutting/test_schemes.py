import json
import pickle

import numpy as np
import pytest

import qknit
from qknit.circuit.expression_batch import evaluate_angles
from qknit.circuit.expressions import Symbol
from qknit.circuit.gate_table import GATES, haar
from qknit.circuit.instructions import Measure, Operation, WireCut
from qknit.circuit.rewriting import named_operation
from qknit.cutting import overhead
from qknit.cutting.bases import MEASUREMENT_ANGLES, PREPARATION_ANGLES
from qknit.cutting.schemes import table
from qknit.cutting.schemes.base import CutScheme, Decomposition, LocalSide, Readout, constant_weights, only_first_term
from qknit.cutting.schemes.quasi import QuasiProbabilityScheme
from qknit.cutting.schemes.table import GateCuts, SchemeEntry, gammas_at, scheme_for
from tests.methods.devices import Probabilities

IGNORE, SIGN, IF_ZERO, IF_ONE = Readout
NO_INPUTS = np.empty((1, 0))
PARAMS = np.array([0.7, -2.1, 4.0, 1.3])


def rotate_to_z(qubit, setting):
    return [named_operation("u", [qubit], setting[0], 0.0, setting[1])]


def prepare(qubit, setting):
    return [named_operation("u", [qubit], *setting, 0.0)]


def phase_and_measure(qubit, setting):
    return [named_operation("p", [qubit], setting[0]), Measure(qubit, enabled=setting[1])]


class FourPreparations(CutScheme):
    """A wire cut that prepares only |0⟩, |1⟩, |+⟩ and |+i⟩, as X = 2|+⟩⟨+| − I and Y = 2|+i⟩⟨+i| − I."""

    def applies_to(self, cut):
        return isinstance(cut, WireCut)

    def decompose(self, cut):
        readouts = np.array([IF_ZERO, IF_ONE, SIGN, SIGN])
        sender = LocalSide(rotate_to_z, MEASUREMENT_ANGLES[[3, 3, 1, 2]], readouts, ends_wire=True)
        receiver = LocalSide(prepare, PREPARATION_ANGLES[[3, 3, 1, 2], [0, 1, 0, 0]], np.full(4, IGNORE))
        weights = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-0.5, -0.5, 1, 0], [-0.5, -0.5, 0, 1]])
        idle_weights = np.outer([1.0, 1, 0, 0], [1, 0, 0, 0])
        return Decomposition((sender, receiver), constant_weights(weights), idle_weights)

    def gamma(self, cut):
        return 6.0


class ProjectingCz(CutScheme):
    """A cut of cz alone, whose signed measurement of Z is two variants: one for each outcome."""

    def applies_to(self, cut):
        return isinstance(cut, Operation) and cut.gate is GATES["cz"]

    def decompose(self, cut):
        settings = np.array([[0, 0], [np.pi, 0], [np.pi / 2, 0], [-np.pi / 2, 0], [0, 1], [0, 1]])
        side = LocalSide(phase_and_measure, settings, np.array([IGNORE] * 4 + [IF_ZERO, IF_ONE]))
        identity, z, s, s_dagger, zero, one = np.eye(6)
        measured_and_turned = np.outer(zero - one, identity - z)
        weights = (np.outer(s, s) + np.outer(s_dagger, s_dagger) + measured_and_turned + measured_and_turned.T) / 2
        return Decomposition((side, side), constant_weights(weights), only_first_term(6))

    def gamma(self, cut):
        return 5.0


# Z3 is outside the cut's light cone, and so takes its idle weights.
OBSERVABLES = ["X0 Y1 Z2", "Y2", "X0", "Z3"]
WIRE = "qubits q[4]; input x ~ uniform(0, 1); haar(1) q[0..2]; cut q[1]; haar(2) q[1..3]; ry(1) q[3]"
CZ = """qubits q[4]; input x ~ uniform(0, 1); blocks of 2
haar(1) q[0..2]; ry(1) q[2..4]; cz q[1], q[2]; haar(2) q[0..2]; rx(1) q[2]"""


@pytest.fixture
def add_line(monkeypatch):
    """Puts a kind of cut at the top of the table, which is all that its author has to do."""

    def add(scheme):
        monkeypatch.setattr(table, "SCHEMES", [SchemeEntry(scheme, {GateCuts.QUASI_PROBABILITY}), *table.SCHEMES])
        overhead.cheapest_rewriting.cache_clear()

    yield add
    overhead.cheapest_rewriting.cache_clear()


@pytest.fixture(params=[(FourPreparations, WIRE), (ProjectingCz, CZ)], ids=["wire", "cz"])
def trial(request, add_line):
    """A trial kind of cut that is in the table, and a program with one such cut."""
    scheme_class, text = request.param
    scheme = scheme_class()
    add_line(scheme)
    return scheme, qknit.parse(text)


def uncut_values(program):
    return qknit.run(program, observe=OBSERVABLES).values


def weights_of(decomposition):
    return decomposition.weights(evaluate_angles(decomposition.angles, PARAMS, NO_INPUTS))[0]


def test_a_trial_kind_gives_the_uncut_values_and_marginals(trial):
    _, program = trial
    options = {"observe": OBSERVABLES, "marginal": [2, 0]}
    found = qknit.run(program, shots=10**12, device=Probabilities(), **options)
    expected = qknit.run(program, **options)
    assert found.values == pytest.approx(expected.values, abs=1e-10)
    assert found.probabilities == pytest.approx(expected.probabilities, abs=1e-10)


def test_a_trial_kind_has_honest_errors(trial):
    _, program = trial
    rows = 200  # of an input that nothing reads, so each is an independent run
    result = qknit.run(program, observe=OBSERVABLES, shots=3000, inputs=np.zeros((rows, 1)))
    for name, truth in uncut_values(program).items():
        values = result.values[name]
        assert abs(values.mean() - truth) < 3.5 * values.std() / np.sqrt(rows)
        assert 0.8 < result.errors[name].mean() / values.std() < 1.25


def test_the_cost_report_has_the_gamma_of_a_trial_kinds_weights(trial):
    scheme, program = trial
    weights = weights_of(scheme.decompose(None))
    gamma = np.abs(weights).sum()
    assert gamma not in (3, 4)  # those of the kinds that it replaces
    report = qknit.cost(program, observe=OBSERVABLES, method="quasi")
    assert report.cuts[0]["gamma"] == pytest.approx(gamma)
    assert report.log10_overhead == pytest.approx(2 * np.log10(gamma))
    assert report.methods["quasi"]["log10_overhead"] == pytest.approx(2 * np.log10(gamma))
    assert report.methods["quasi"]["terms"] == np.count_nonzero(weights)


def test_a_trial_kind_shapes_the_fragments(trial):
    scheme, program = trial
    fragments = qknit.fragments(program, observe=OBSERVABLES)
    legs = [size for fragment in fragments for size in fragment.shape[1:]]
    assert tuple(legs) == weights_of(scheme.decompose(None)).shape
    knitted = fragments.knit([fragment.tensor() for fragment in fragments])
    assert knitted.values == pytest.approx(uncut_values(program), abs=1e-10)


def test_a_trial_kind_is_exported_and_reconstructed_without_its_line(trial, tmp_path, monkeypatch):
    from qiskit import qasm3
    from qiskit_aer import AerSimulator

    _, program = trial
    folder = tmp_path / "circuits"
    qknit.export(program, folder, observe=OBSERVABLES, shots=50_000)
    monkeypatch.setattr(table, "SCHEMES", [])
    for number, entry in enumerate(json.loads((folder / "manifest.json").read_text())["circuits"]):
        path = folder / entry["file"]
        circuit = qasm3.load(str(path)).decompose()
        counts = AerSimulator().run(circuit, shots=entry["shots"], seed_simulator=number << 20).result().get_counts()
        path.with_suffix(".counts.json").write_text(json.dumps(counts))
    result = qknit.reconstruct(folder)
    for name, truth in uncut_values(program).items():
        assert abs(result.values[name] - truth) < 4 * result.errors[name] < 0.2


def test_a_line_serves_only_the_methods_that_it_names(add_line):
    add_line(ProjectingCz())
    report = qknit.cost(qknit.parse(CZ), observe=OBSERVABLES, method="hadamard")
    assert report.methods["hadamard"]["log10_overhead"] == pytest.approx(2 * np.log10(3))


def test_wire_cuts_around_a_wide_gate_are_priced_by_the_table(add_line):
    add_line(FourPreparations())
    report = qknit.cost(qknit.parse("qubits q[5]; block a = q[0]; mcx q"))
    assert report.cuts[0]["gamma"] == pytest.approx(6**2)


def every_cut():
    symbols = tuple(Symbol("t", (k,), k, False) for k in range(len(PARAMS)))
    gates = [*(gate for gate in GATES.values() if gate.qubits == 2), haar(5, 2)]
    return [WireCut(0), *(Operation(gate, (0, 1), symbols[: gate.angle_count]) for gate in gates)]


@pytest.mark.parametrize("gate_cuts", GateCuts)
def test_each_kinds_gamma_is_the_norm_of_its_weights(gate_cuts):
    cuts = every_cut()
    schemes = [scheme_for(cut, gate_cuts) for cut in cuts]
    norms = [np.abs(weights_of(scheme.decompose(cut))).sum() for scheme, cut in zip(schemes, cuts, strict=True)]
    expressions = [scheme.gamma(cut) for scheme, cut in zip(schemes, cuts, strict=True)]
    np.testing.assert_allclose(evaluate_angles(expressions, PARAMS, NO_INPUTS)[:, 0], norms)
    np.testing.assert_allclose(gammas_at(cuts, gate_cuts, PARAMS, NO_INPUTS)[:, 0], norms)


@pytest.mark.parametrize("gate_cuts", GateCuts)
def test_decompositions_can_be_pickled(gate_cuts):
    for cut in every_cut():
        decomposition = scheme_for(cut, gate_cuts).decompose(cut)
        np.testing.assert_array_equal(weights_of(pickle.loads(pickle.dumps(decomposition))), weights_of(decomposition))


@pytest.mark.parametrize("unknown", ["hadamard", None])
def test_an_unknown_way_to_cut_gates_is_refused(unknown):
    with pytest.raises(LookupError, match="no line of SCHEMES"):
        scheme_for(named_operation("cz", [0, 1]), unknown)


@pytest.mark.parametrize(
    ("instructions", "readouts", "ends_wire", "message"),
    [
        (rotate_to_z, [IGNORE, SIGN], True, "share a circuit"),
        (rotate_to_z, [SIGN, SIGN], False, "measures nothing"),
        (phase_and_measure, [SIGN, SIGN], True, "only one bit"),
    ],
)
def test_a_side_that_would_be_misread_is_refused(instructions, readouts, ends_wire, message):
    with pytest.raises(ValueError, match=message):
        LocalSide(instructions, np.zeros((2, 2)), np.array(readouts), ends_wire)


class DearGates(QuasiProbabilityScheme):
    """A price at which the wires around a Toffoli gate are cheaper to cut than the gate."""

    def gamma(self, cut):
        return 5.0


def test_the_finder_copes_with_gates_that_cost_more_than_the_wires_around_them(add_line):
    add_line(DearGates())
    program = qknit.parse("qubits q[4]; h q[0..3]; cz q[0], q[1]; ccx q[1], q[2], q[3]; observe o = X(q[0]) * Z(q[1])")
    for width, gamma in ((3, 4), (2, 25)):  # a wire; or, with no room for the Toffoli gate, at least two gates
        cut = qknit.cut(program, width)
        report = qknit.cost(cut)
        assert max(fragment["qubits"] for fragment in report.fragments) <= width
        assert 10 ** (report.log10_overhead / 2) >= gamma - 1e-9
        assert qknit.run(cut, method="knit").values["o"] == pytest.approx(1)
